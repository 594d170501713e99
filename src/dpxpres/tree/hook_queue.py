"""Per-sequence events wait on disk until every hook has taken them: at least once, and in order for a film."""

import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from dpxpres.config import Settings
from dpxpres.formats import stored
from dpxpres.system import audience, hashing, listings
from dpxpres.system.errors import BusyError, DpxpresError, FormatError, ToolError
from dpxpres.system.storage import Storage, listing
from dpxpres.tree import access, holds
from dpxpres.tree.layout import Layout
from dpxpres.tree.names import Part
from dpxpres.tree.record import now


class HookError(ToolError):
    """It quotes what the hook printed, which may be anything that the hook was given."""

    subject: access.Subject | None = None  # Of the event. None where that is about the whole tree.


@dataclass(frozen=True)
class _Queued:
    at: datetime
    film: str
    event: Mapping[str, object]
    taken_by: tuple[str, ...] = ()  # Commands, as JSON.


def add(
    settings: Settings, layout: Layout, storage: Storage, event: str, identity: str, details: Mapping[str, object]
) -> None:
    if not any(hook.event == event for hook in settings.hooks):
        return
    from dpxpres.tree import hooks

    identifier = hashing.md5_of(ascii((event, identity)).encode())
    path = layout.hook_queue / f"{identifier}.json"
    if not path.exists():
        happened = hooks.event(event, settings, id=identifier, **details)
        name = str(details["name"] or "")
        # A hold's event is queued before the hold, so for a new delivery no record speaks yet.
        allowed = access.audience_for_news(layout, name)
        for place in layout.places_of(name) if event == "held" else ():
            allowed &= holds.audience_for(layout, place, name, holds.Reason(details["reason"]))
        storage.limited_to(allowed).write(path, stored.render(_Queued(now(), Part.of(name).film, happened)))


def is_empty(layout: Layout) -> bool:
    return not listing(layout.hook_queue, ".json")


@dataclass
class Failures:
    """What has failed in one run, and is not tried again in it."""

    hooks: set[tuple[str, str]] = field(default_factory=set)  # Each command, with the film that it failed for.
    events: set[str] = field(default_factory=set)  # The names of the files that stay in the queue.
    next_look: float = 0  # A monotonic time. A queue with very many of those is not listed again before it.
    has_looked: bool = False


def send(settings: Settings, layout: Layout, storage: Storage, failed: Failures) -> Iterator[DpxpresError]:
    """Give the waiting events to their hooks, and yield an error for each failure."""
    if (began := time.monotonic()) < failed.next_look:
        return
    if failed.has_looked and not settings.hooks:  # With no hooks, nothing is added to the queue.
        return
    names, failed.has_looked = listing(layout.hook_queue, ".json"), True
    if len(failed.events) >= listings.FEWEST_KEPT:
        failed.next_look = listings.kept_until(began)
    if failed.events.issuperset(names):
        return
    if storage.skips("give the waiting events to the hooks"):
        return
    from dpxpres.tree import hooks

    try:
        with storage.lock(layout.locks / "hooks.lock"):
            waiting = {}
            for name in sorted({*listing(layout.hook_queue, ".json")} - failed.events):
                try:
                    if queued := stored.read(_Queued, layout.hook_queue / name):
                        waiting[layout.hook_queue / name] = queued
                except PermissionError:  # It is about a private delivery, and its user's next run sends it.
                    failed.events.add(name)
                except stored.NewerFormatError as error:
                    yield error
                except FormatError as error:
                    storage.replace(layout.hook_queue / name, layout.hook_queue / f"{name}.damaged")
                    yield FormatError(f"An event for the hooks is lost: {error.problem}", about=name)
            for path, queued in sorted(waiting.items(), key=lambda item: item[1].at):
                owed = False
                for hook in hooks.listening(settings, str(queued.event["event"])):
                    command = json.dumps(hook.command)
                    if command in queued.taken_by:
                        continue
                    if (command, queued.film) in failed.hooks:
                        owed = True
                    elif failure := hooks.call(hook, queued.event, settings):
                        owed = True
                        failed.hooks.add((command, queued.film))
                        name = str(queued.event["name"] or "")
                        problem = f"{name and f'{name}: '}{failure.rstrip('.')}. The next run tries it again."
                        allowed = access.readers_of(path) or audience.EVERYONE
                        yield hooks.failed(hook, problem, access.Subject(name or "hooks", allowed))
                    else:
                        queued = replace(queued, taken_by=(*queued.taken_by, command))
                if not owed:
                    storage.remove_file(path)
                    continue
                failed.events.add(path.name)
                if queued != waiting[path]:
                    storage.limited_to(audience.of((), behind=[path])).write(
                        path, stored.render(queued), replace=True
                    )
    except BusyError:
        return  # Another stage is sending them.

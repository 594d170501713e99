"""Tells a person once of each trouble and hold, and keeps every wait's reason for `status`.

A run meets again whatever is still wrong. A trouble that is stored here has been reported, and one that a whole
run did not meet has ended. A hold outlasts runs, so it has a mark only until it is reported.
"""

import fnmatch
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

from dpxpres.formats import stored
from dpxpres.system import hashing
from dpxpres.system.errors import BusyError, DpxpresError, FormatError
from dpxpres.system.storage import Storage, is_full, listing
from dpxpres.tree import access, hook_queue, logs
from dpxpres.tree.context import Awaited, Context, NewlyHeld, NotYet
from dpxpres.tree.holds import Hold
from dpxpres.tree.layout import Chore, Layout, Place, Stage
from dpxpres.tree.record import now

# The topics besides the stages' own.
HOOKS = "hooks"
WATCH = "watch"
AUDIT = Chore.AUDIT.value


def topic_of(stage: Stage | Chore) -> str:
    """`assess` runs `split`, and `split` assesses, so what one of them has reported the other must not repeat."""
    return Stage.ASSESS.value if stage is Stage.SPLIT else stage.value


@dataclass(frozen=True)
class Cause:
    """What a trouble is known by, with its subject and cure. Its words may hold times and temporary names."""

    error: str  # The class of the error.
    about: str  # The thing at fault, or else the function that found the fault.

    @classmethod
    def of(cls, context: Context, error: DpxpresError) -> "Cause":
        about, step = error.about, error.__traceback__
        if os.path.isabs(about):
            about = str(_known_folder(context, Path(about)))
        while step and not error.about:
            about, step = step.tb_frame.f_code.co_name, step.tb_next
        return cls(type(error).__name__, about)


def _known_folder(context: Context, path: Path) -> Path:
    """The nearest folder above a path that the settings or the tree name. What lies below may be temporary."""
    settings, layout = context.settings, context.layout
    known = {
        settings.ingest_dir,
        settings.checksum_dir,
        settings.lock_dir,
        settings.access_dir,
        *settings.copy_dirs,
    }
    known |= {settings.ingest_log, layout.root, *layout.operator_folders, *layout.bookkeeping_folders}
    return next((folder for folder in (path, *path.parents) if folder in known), Path(path.anchor))


@dataclass(frozen=True)
class Wait:
    """Why something is waiting or failing, and since when."""

    FORMAT_VERSION: ClassVar[int] = 2

    topic: str  # What meets it again on every run, for as long as it lasts.
    subject: str  # A sequence or a film; empty for a whole stage.
    problem: str
    cure: str
    since: datetime
    is_trouble: bool
    cause: Cause | None = None  # Of a trouble, unless version 1 stored it.
    awaited: Awaited | None = None

    @staticmethod
    def upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 said what was awaited only in words."""
        openings = {"waits for its copies": Awaited.COPIES, "waits for `dpxpres confirm`": Awaited.OPERATOR}
        found = (awaited.value for words, awaited in openings.items() if content["problem"].startswith(words))
        return {**content, "awaited": next(found, None)}

    def __str__(self) -> str:
        return f"{self.subject and f'{self.subject}: '}{self.problem} {self.cure}".strip()


@dataclass(frozen=True)
class Waits:
    """One small file for each. Losing one only repeats a message, so none is synced and no failure is raised."""

    layout: Layout
    storage: Storage

    def path(self, topic: str, subject: str, key: str) -> Path:
        digest = hashing.md5_of(os.fsencode(f"{subject}\0{key}"))
        return self.layout.waits / f"{topic}.{digest}.json"

    def paths(self, topic: str = "") -> list[Path]:
        names = listing(self.layout.waits, ".json")
        return [self.layout.waits / name for name in names if not topic or name.startswith(f"{topic}.")]

    def get(self, path: Path) -> Wait | None:
        """None also for a file that is damaged, or that a full disk left empty."""
        try:
            return stored.read(Wait, path)
        except (FormatError, OSError):
            return None

    def all(self) -> list[Wait]:
        return list(filter(None, map(self.get, self.paths())))

    def put(self, path: Path, wait: Wait, about: access.Subject | None = None) -> None:
        try:
            self.storage.make_folder(self.layout.waits)
            _, allowed = about or access.subject(self.layout, wait.subject)
            self.storage.limited_to(allowed).jot(path, stored.render(wait))
        except OSError as error:
            if is_full(error):  # An empty file takes no space, and still shows that the trouble was reported.
                with suppress(OSError):
                    self.storage.append(path, b"")

    def tidied(self, topic: str) -> list[Path]:
        """Its `paths`. What a crash left half written is removed, as that wait may never be stored again."""
        try:
            names = sorted(os.listdir(self.layout.waits))
        except FileNotFoundError:
            return []
        for name in fnmatch.filter(names, f".{topic}.*.partial"):
            self.end(self.layout.waits / name)
        return [self.layout.waits / name for name in fnmatch.filter(names, f"{topic}.*.json")]

    def end(self, path: Path) -> None:
        with suppress(OSError):
            self.storage.remove_file(path)


@dataclass
class Troubles:
    """The troubles and waits that one command meets, through all of its stages."""

    new: int = 0
    _began: datetime = field(default_factory=now)
    _met: set[Path] = field(default_factory=set)
    _unvisited: set[tuple[str, str]] = field(default_factory=set)
    _found: dict[str, dict[str, dict[Path, Wait]]] = field(default_factory=dict)  # By topic and subject.

    def waits(self, context: Context, topic: str, subject: str, why: NotYet) -> None:
        """Store why it waits. Its reason may change without starting the wait again."""
        store = Waits(context.layout, context.storage)
        wait = Wait(topic, subject, why.problem, why.cure, now(), is_trouble=False, awaited=why.awaited)
        self._keep(store, store.path(topic, subject, ""), wait)

    def report(
        self,
        context: Context,
        topic: str,
        subject: str,
        error: DpxpresError,
        *,
        level: int = logging.ERROR,
        command: str | None = None,
        keys: tuple[str, ...] = (),
        names: Sequence[str] = (),
    ) -> None:
        """Say it at `level` if it is new, and only to the log otherwise. An error, if new, fails the command.

        A trouble is known by its cause, or by `keys` where those are given: it is new if any of them is.
        `names` are the sequences that it tells of, besides its subject.
        """
        about = _subject_of(context.layout, error, (subject, *names))
        store, cause = Waits(context.layout, context.storage), Cause.of(context, error)
        trouble = Wait(topic, subject, error.problem, error.cure, now(), is_trouble=True, cause=cause)
        paths = [store.path(topic, subject, key) for key in keys] or [self._path_of(store, trouble, cause)]
        if all(path in self._met or os.path.lexists(path) for path in paths):
            context.note(f"{trouble} (This was reported before.)", about=about)
        else:
            self._tell(context, f"{trouble} {command or ''}".strip(), level, about)
            if level >= logging.ERROR:
                _announce(context, trouble, command, about)
        for path in paths:
            self._keep(store, path, trouble, about)

    def report_hold(self, context: Context, name: str, held: NewlyHeld) -> None:
        allowed = access.readers_of(context.layout.errors_log(name))  # That is as closed as the hold.
        about = access.Subject(name, allowed or access.audience_for_news(context.layout, name))
        self._tell(context, f"{name}: {held}", logging.ERROR, about)
        for stage in Stage:  # A killed run of another stage may have been about to say the same.
            mark_told(context, stage, name)

    def not_visited(self, topic: str, subject: str) -> None:
        """Another run has the sequence, so its troubles were not met, but have not ended."""
        self._unvisited.add((topic, subject))

    def not_looked_at(self, stored: Path) -> None:
        """That one trouble was not met, but has not ended."""
        self._met.add(stored)

    def end_the_rest(self, context: Context, topic: str, looked_at: Callable[[str], bool] | None = None) -> None:
        """Call after a whole pass over a topic. `looked_at` says which subjects, where it was not all of them."""
        store = Waits(context.layout, context.storage)
        for path in store.tidied(topic):
            if path not in self._met:
                subject = wait.subject if (wait := store.get(path)) else ""
                if (topic, subject) not in self._unvisited and (looked_at is None or looked_at(subject)):
                    store.end(path)

    def end_those_of_hooks(self, context: Context) -> None:
        """Call after a whole command. Overlapping runs share the hooks, so not meeting a failure proves little.

        Another run may have had the waiting events, or have met a failure since this one tried that hook.
        """
        store = Waits(context.layout, context.storage)
        stored = filter(None, map(store.get, store.paths(HOOKS)))
        if hook_queue.is_empty(context.layout) and all(wait.since < self._began for wait in stored):
            self.end_the_rest(context, HOOKS)

    def _tell(self, context: Context, message: str, level: int, about: access.Subject) -> None:
        context.note(message, level, about)
        self.new += level >= logging.ERROR

    def _path_of(self, store: Waits, trouble: Wait, cause: Cause) -> Path:
        """Its own file, or the one in which another release stored the same trouble under another name."""
        own = store.path(trouble.topic, trouble.subject, "\0".join((cause.error, cause.about, trouble.cure)))
        if own in self._met or os.path.lexists(own):
            return own
        if trouble.topic not in self._found:
            self._found[trouble.topic] = by_subject = defaultdict[str, dict[Path, Wait]](dict)
            for path in store.paths(trouble.topic):
                if wait := store.get(path):
                    by_subject[wait.subject][path] = wait
        found = self._found[trouble.topic][trouble.subject]
        alike = {path: one for path, one in found.items() if one.is_trouble and one.cure == trouble.cure}
        same = [path for path, one in alike.items() if one.cause == cause or one.problem == trouble.problem]
        same += [path for path, one in alike.items() if one.cause is None]
        if not same:
            return own
        found[same[0]] = trouble
        return same[0]

    def _keep(self, store: Waits, path: Path, wait: Wait, about: access.Subject | None = None) -> None:
        self._met.add(path)
        earlier = store.get(path)
        if earlier is None or earlier != replace(wait, since=earlier.since):
            store.put(path, replace(wait, since=earlier.since) if earlier else wait, about)


def untold_holds(context: Context, files: list[str]) -> Iterator[Hold]:
    """The holds that this stage stored and never reported, as when it was killed in between.

    `files` are `Holds.files`.
    """
    ending = context.layout.untold_mark(context.stage, "").name
    for name in (file.removesuffix(ending) for file in files if file.endswith(ending)):
        if hold := next(filter(None, (context.holds.get(place, name) for place in Place)), None):
            yield hold
        else:
            with suppress(BusyError, NotYet, OSError), context.claim(name):
                context.holds.drop_stale_explanation(name)  # The hold itself was never stored.
            mark_told(context, context.stage, name)


def mark_told(context: Context, stage: Stage | Chore, name: str) -> None:
    with suppress(OSError):  # That only repeats a message.
        context.storage.remove_file(context.layout.untold_mark(stage, name))


def _subject_of(layout: Layout, error: DpxpresError, names: Sequence[str]) -> access.Subject:
    if isinstance(error, hook_queue.HookError):
        return error.subject or access.Subject(HOOKS, access.audience_for_everything(layout))
    return access.subject(layout, *names) if any(names) else logs.subject_of(layout, error.problem)


def _announce(context: Context, trouble: Wait, command: str | None, about: access.Subject) -> None:
    closed = replace(context, storage=context.storage.limited_to(about.allowed))
    details = {
        "name": trouble.subject or None,
        "problem": trouble.problem,
        "cure": trouble.cure,
        "command": command,
    }
    try:
        closed.announce("trouble", f"{trouble}.{trouble.since.isoformat()}", stage=context.stage.value, **details)
    except OSError:  # The disk cannot queue it, and that may be the very trouble.
        from dpxpres.tree import hooks

        event = hooks.event("trouble", context.settings, id=None, stage=context.stage.value, **details)
        for failure in hooks.fire(event, context.settings):
            context.note(failure, logging.WARNING, about)

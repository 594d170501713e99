"""Runs an archive's own commands on events."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from dpxpres.config import Hook, Settings
from dpxpres.system.errors import ToolError, printable
from dpxpres.system.units import size_text
from dpxpres.tools import runner
from dpxpres.tree.access import Subject
from dpxpres.tree.hook_queue import HookError

VERSION = 1
# These are told in the opening and closing lines, or are of use only to programs.
_NOT_LISTED = {"version", "event", "id", "time", "root", "name", "stage", "problem", "cure", "command", "place",
               "pieces", "exit_code", "package", "deposit", "outcome", "error",
               "needs_person", "summary", "held", "awaiting_acceptance", "bad_news", "stopped_stages",
               "unreadable", "troubles", "warned"}  # fmt: skip
_LABELS = {"md5": "MD5", "sha256": "SHA-256", "mets": "METS", "ingested": "Ingested on"}
_DEPOSIT_OUTCOMES = {"done": "is finished", "infected": "holds infected files", "failed": "has failed"}


def event(name: str, settings: Settings, /, **details: object) -> dict[str, object]:
    """What a hook reads on standard input."""
    time = datetime.now().astimezone().isoformat(timespec="seconds")
    root = str(settings.root) if settings.root else None
    return {"version": VERSION, "event": name, "time": time, "root": root, **details}


def listening(settings: Settings, name: str) -> list[Hook]:
    return [hook for hook in settings.hooks if hook.event == name]


def call(hook: Hook, happened: Mapping[str, object], settings: Settings) -> str | None:
    """Run one hook, from the root. Returns why it failed, or None."""
    given = render(happened) if hook.format == "text" else json.dumps(happened) + "\n"
    try:
        result = runner.run(
            hook.command,
            stdin=given.encode(),
            timeout=hook.timeout or None,
            cwd=settings.root,
        )
    except ToolError as error:
        return f"The {hook.event} hook failed: {error}"
    return f"The {hook.event} hook failed: {hook.command[0]} {result.complaint}" if result.status else None


def failed(hook: Hook, problem: str, subject: Subject | None = None) -> HookError:
    """A hook's failure as a trouble, which is the same one whatever the hook prints and whatever it was given."""
    error = HookError(problem, about=json.dumps([hook.event, *hook.command]))
    error.subject = subject
    return error


def fire(happened: Mapping[str, object], settings: Settings) -> list[str]:
    """Run every hook for the event, once. Returns the failures."""
    failures = (call(hook, happened, settings) for hook in listening(settings, str(happened["event"])))
    return [failure for failure in failures if failure]


def render(event: Mapping[str, Any]) -> str:
    """The event in plain words, for a hook with `format: text`."""
    advice = [str(event[key]) for key in ("summary", "problem", "error", "cure") if event.get(key)]
    command = event.get("command") if event["event"] in ("held", "trouble") else None
    details = {key: value for key, value in event.items() if key not in _NOT_LISTED}
    paragraphs = (
        [_opening(event)],
        advice,
        [f"    {command}"] if command else [],
        list(_listed({**details, "root": event.get("root"), "time": event.get("time")})),
    )
    return "\n".join("".join(f"{printable(line)}\n" for line in lines) for lines in paragraphs if lines)


def _opening(event: Mapping[str, Any]) -> str:
    name = event.get("name")
    match event["event"]:
        case "held":
            return f"{name} is held in {event['place']}, and needs a person."
        case "trouble":
            return f"`dpxpres {event['stage']}` has met a problem{f' with {name}' if name else ''}."
        case "warning":
            return f"There is a warning about {name}."
        case "split":
            return f"{name} was cut into {', '.join(event['pieces'])}."
        case "handed_over":
            return f"{name} was verified and handed over to ingest."
        case "deleted":
            return f"The frames of {name} were deleted, as its ingest is confirmed."
        case "run_started":
            return f"`dpxpres {event['command']}` has started."
        case "run_finished":
            return f"`dpxpres {event['command']}` has finished, with exit code {event['exit_code']}."
        case "package_ingested":
            return f"The package {event['package']} was ingested."
        case "deposit_finished":
            return f"The deposit {event['deposit']} {_DEPOSIT_OUTCOMES[event['outcome']]}."
    return f"dpxpres reports the event `{event['event']}`."


def _listed(values: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """A line for each value that is there. Keys below the top are the user's own, and stay as they are."""
    for key, value in values.items():
        label = f"{indent}{key}" if indent else _LABELS.get(key, key.replace("_", " ").capitalize())
        if isinstance(value, Mapping | list | tuple):
            if value:
                yield f"{label}:"
                yield from _below(value, indent + "  ")
        elif value not in (None, ""):
            is_size = not indent and key in ("size", "bytes")
            yield f"{label}: {size_text(value) if is_size else value}"


def _below(value: Any, indent: str) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield from _listed(value, indent)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _below(item, indent)
    else:
        yield f"{indent}{value}"

"""`deposit run`: identify, then METS, then the hook. A deposit that has not changed since is left alone."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from dpxpres.companions.deposit import identify, layout, outputs, revision
from dpxpres.companions.deposit.describe import Summary, describe
from dpxpres.companions.deposit.holdings import Holdings
from dpxpres.config import Settings
from dpxpres.system.errors import BusyError, DpxpresError, ToolError, UsageError, explain
from dpxpres.system.storage import Storage
from dpxpres.tools import clamav, execution
from dpxpres.tree import hooks

VERSION = 1
EVENT = "deposit_finished"
_NOTE = f"{layout.WORK}/finished.json"
_WAIT_SECONDS = 60  # For the lock, to note that the hook has been told.


@dataclass(frozen=True)
class DepositOptions:
    database: Path | None = None
    accept: tuple[str, ...] = ()
    force: bool = False
    settle_seconds: float = 0


@dataclass(frozen=True)
class Finished:
    fingerprint: str  # Of the deposit as the run left it.
    summary: Summary
    announced: bool = False  # Whether the hook has been told. Until it has, every run tries again.


@dataclass(frozen=True)
class DepositResult:
    path: Path
    finished: Finished | None  # None when it failed, or is still arriving.
    errors: Sequence[DpxpresError] = ()


def run_one(options: DepositOptions, path: Path, threads: int) -> Finished | None:
    """Identify and describe one deposit. If the task runs twice, the second finds the first one's note."""
    storage = Storage()
    with revision.opened(storage, path) as deposit:
        holdings = Holdings(deposit)
        before = _read(deposit.root)
        again = options.force or options.accept or identify.must_scan_again(holdings)
        if before and before.fingerprint == _fingerprint(holdings, options) and not again:
            return before
        if options.settle_seconds and _quiet_seconds(holdings) < options.settle_seconds:
            return None
        if again or not identify.is_current(holdings, options.database):
            identify.identify(storage, holdings, options.database, threads)
        seen = holdings.files
        summary = describe(storage, holdings, options.accept)
        holdings.refresh()
        # A file that arrived meanwhile is not in the METS, and must make the next run work.
        inputs = set(holdings.content) - {deposit.mets.name}
        current = all(seen.get(name, ())[:3] == holdings.files[name][:3] for name in inputs)
        finished = Finished(_fingerprint(holdings, options) if current else "", summary)
        _write(storage, deposit.root, finished)
        return finished


def run_all(settings: Settings, paths: Sequence[Path], options: DepositOptions) -> Iterator[DepositResult]:
    """Run each deposit as one task. Hooks run here, not on the workers."""
    deposits = []
    for path in dict.fromkeys(path.resolve() for path in paths):
        try:
            deposits.append(path if revision.is_unfinished(path) else layout.require(path).root)
        except (DpxpresError, OSError) as error:
            yield DepositResult(path, None, [explain(error)])
    if not deposits:
        return
    needs = execution.Needs(
        folders=tuple(deposits),
        sources=(options.database,) if options.database else (),
        programs=(clamav.PROGRAM,) if options.database else (),
    )
    with execution.executor(settings.scheduler, settings.jobs, needs) as executor:
        for outcome in executor.run(partial(run_one, options), list(dict.fromkeys(deposits))):
            result = outcome.result
            if settings.scheduler and isinstance(result, Finished) and result.summary.unscanned:
                # The worker may have no ClamAV. If this machine has one, it makes the scan.
                here = partial(run_one, replace(options, force=False, accept=(), settle_seconds=0))
                result = execution.attempt(here, outcome.item, 1) if clamav.PROGRAM.find() else result
            yield _announce(settings, outcome.item, result)


def _announce(settings: Settings, root: Path, result: Finished | DpxpresError | None) -> DepositResult:
    if isinstance(result, BusyError | UsageError):
        return DepositResult(root, None, [result])
    if isinstance(result, DpxpresError):
        happened = hooks.event(EVENT, settings, deposit=str(root), outcome="failed", error=str(result))
        return DepositResult(root, None, [result, *map(ToolError, hooks.fire(happened, settings))])
    if result is None or result.announced:
        return DepositResult(root, result)
    summary = result.summary
    happened = hooks.event(
        EVENT,
        settings,
        deposit=str(root),
        outcome="infected" if summary.infected else "incomplete" if summary.missing else "done",
        mets=summary.mets,
        outputs=summary.outputs,
        files=summary.files,
        unidentified=len(summary.unidentified),
        unscanned=len(summary.unscanned),
        infected=summary.infected,
        warnings=summary.warnings,
    )
    if failures := hooks.fire(happened, settings):
        return DepositResult(
            root, result, [ToolError(failure, "The next run tries it again.") for failure in failures]
        )
    storage = Storage()
    try:
        with revision.locked(storage, root, _WAIT_SECONDS):
            if (noted := _read(root)) and noted.fingerprint == result.fingerprint:
                _write(storage, root, replace(noted, announced=True))
    except (DpxpresError, OSError) as error:
        return DepositResult(root, result, [explain(error)])
    return DepositResult(root, result)


def _fingerprint(holdings: Holdings, options: DepositOptions) -> str:
    return f"{holdings.fingerprint(holdings.files)} {len(holdings.links)} {options.database or ''}"


def _quiet_seconds(holdings: Holdings) -> float:
    """Seconds since a file last changed. Change times count too, as a copy may keep old modification times.

    A file that is dated over a day ahead is ignored, or the deposit would not settle until that date.
    """
    times = (max(entry.mtime_ns, entry.ctime_ns) for entry in holdings.files.values())
    now = time.time_ns()
    return (now - max((one for one in times if one < now + 86400 * 10**9), default=0)) / 1e9


def _read(root: Path) -> Finished | None:
    note: Any = outputs.read_note(root / _NOTE, VERSION)
    try:
        summary = replace(Summary(**note["summary"]), mets=str(layout.shape_of(root).mets))  # It may have moved.
        return Finished(note["fingerprint"], summary, note["announced"])
    except (KeyError, TypeError):
        return None


def _write(storage: Storage, root: Path, finished: Finished) -> None:
    with revision.revising(storage, root) as revised:
        revised.write(_NOTE, json.dumps({"version": VERSION, **asdict(finished)}).encode())
        revised.commit()

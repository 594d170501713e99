"""`deposit identify`: runs Siegfried and ClamAV, and keeps their output in `metadata/pipelines/TIMESTAMP/`."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from dpxpres import __version__
from dpxpres.companions.deposit import outputs, revision
from dpxpres.companions.deposit.bag import bag_of
from dpxpres.companions.deposit.holdings import SHA256, Holdings
from dpxpres.system import progress
from dpxpres.system.storage import Storage
from dpxpres.tools import clamav, siegfried
from dpxpres.tools.clamav import Infection, parse

REPORT = "siegfried/siegfried.yaml"
VIRUS_LOG = "clamav/viruscheck-log.txt"


@dataclass(frozen=True)
class Identified:
    files: int
    report: Path | None  # None when there are no objects.
    virus_log: Path | None  # None when ClamAV or its database is missing.
    infected: dict[str, str]


def is_current(holdings: Holdings, database: Path | None) -> bool:
    """Whether our latest run saw the objects as they are now, and scanned them if a database is named."""
    for run, fingerprint in outputs.our_runs(holdings):
        wanted = (REPORT, VIRUS_LOG) if database else (REPORT,)
        kept = all(f"{run}/{name}" in holdings.files for name in wanted)
        return kept and fingerprint == holdings.fingerprint(holdings.objects)
    return False


def must_scan_again(holdings: Holdings) -> bool:
    """Whether a virus scan is due although the objects may not have changed.

    It is if our latest run had no ClamAV and now there is one, or was by an earlier release, which called an
    encrypted file clean.
    """
    for run, _ in outputs.our_runs(holdings) if holdings.objects else ():
        if f"{run}/{VIRUS_LOG}" not in holdings.files:
            return clamav.is_ready()
        note = outputs.read_note(holdings.deposit.content / run / outputs.RUN_NOTE, outputs.RUN_VERSION) or {}
        return not note.get("alerts_encrypted")
    return False


def identify(storage: Storage, holdings: Holdings, database: Path | None = None, threads: int = 1) -> Identified:
    """Identify the objects and scan them for viruses. The caller must hold the deposit's lock."""
    holdings.refuse_links()
    deposit, objects, bag = holdings.deposit, holdings.objects, bag_of(holdings)
    if not objects:
        return Identified(0, None, None, {})
    run = _new_run(holdings)
    note = {
        "version": outputs.RUN_VERSION,
        "software": f"dpxpres {__version__}",
        "files": len(objects),
        "fingerprint": holdings.fingerprint(objects),
        "alerts_encrypted": True,
    }
    with revision.revising(storage, deposit.root) as revised:
        with progress.meter("Scanning for viruses", len(objects), "files") as advance:
            log = clamav.scan(deposit.content, deposit.objects.name, database, advance)
        if log is not None:
            revised.write(holdings.to_root(f"{run}/{VIRUS_LOG}"), log)

        def sha256s(paths: list[str]) -> dict[str, str]:
            holdings.hash(paths, {SHA256, *(bag.algorithms if bag else ())})  # `deposit run` wants these next.
            return {path: holdings.digest(path) for path in paths}

        with (
            revised.file(holdings.to_root(f"{run}/{REPORT}")) as file,
            progress.meter("Identifying", len(objects), "files") as advance,
        ):
            file.writelines(
                siegfried.scan(deposit.content, objects, sha256s=sha256s, threads=threads, advance=advance)
            )
        revised.write(holdings.to_root(f"{run}/{outputs.RUN_NOTE}"), json.dumps(note, indent=2).encode() + b"\n")
        if bag:
            bag.revise(revised)
        holdings.require_unchanged([*objects, *holdings.tag_files])
        revised.commit()
    holdings.refresh()
    folder = deposit.content / run
    results = parse(log or b"", folder / VIRUS_LOG).results
    hits = {result.path: result.virus for result in results if result.verdict is Infection.INFECTED}
    return Identified(len(objects), folder / REPORT, None if log is None else folder / VIRUS_LOG, hits)


def _new_run(holdings: Holdings) -> str:
    """The folder for a new run. Its timestamp has no colons, which SMB and Windows refuse."""
    first = f"{outputs.PIPELINES}/{datetime.now(UTC):%Y-%m-%dT%H%M%SZ}"
    names = (f"{first}-{number}" if number > 1 else first for number in count(1))
    return next(name for name in names if not (holdings.deposit.content / name).exists())

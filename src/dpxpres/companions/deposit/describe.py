"""`deposit mets`: records in the METS what the files, the tool output and the bag agree on."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from dpxpres.companions.deposit.bag import Bag, bag_of
from dpxpres.companions.deposit.evidence import Evidence
from dpxpres.companions.deposit.holdings import SHA256, Holdings
from dpxpres.companions.deposit.layout import METADATA
from dpxpres.companions.deposit.mets.document import Mets
from dpxpres.companions.deposit.mets.embedded_premis import MODIFICATION, Recorded
from dpxpres.companions.deposit.recording import differences, read_mets, save
from dpxpres.formats import premis
from dpxpres.system import progress
from dpxpres.system.errors import UsageError, VerificationError, some_of
from dpxpres.system.storage import Storage


@dataclass(frozen=True)
class Summary:
    """The state of the METS afterwards, whichever run put it there."""

    mets: str
    changed: bool
    files: int
    outputs: Sequence[str]
    unidentified: Sequence[str]
    unscanned: Sequence[str]
    infected: dict[str, str]
    warnings: Sequence[str]
    missing: int = 0  # How many files that the METS or the bag lists are not there.


def describe(storage: Storage, holdings: Holdings, accept: Collection[str] = ()) -> Summary:
    """Bring the METS up to date, under the caller's lock. `accept` lists paths changed on purpose."""
    objects = holdings.objects
    holdings.refuse_links()
    bag, evidence = bag_of(holdings), Evidence(holdings)
    holdings.hash(objects, {SHA256, *evidence.algorithms, *(bag.algorithms if bag else ())})
    evidence.read()  # Before the METS, so that the two are never in memory together.
    mets = read_mets(holdings)
    accepted = _accepted(holdings, mets, bag, accept)
    recorded = {path: mets.recorded(path) for path in objects if path in mets.files}
    holdings.hash(recorded, {algorithm for record in recorded.values() for algorithm, _ in record.digests})

    replaced = {path: found for path, record in recorded.items() if (found := differences(holdings, path, record))}
    vouched_for = accepted | {path for path, record in recorded.items() if record.digests and path not in replaced}
    disagreements = [
        *evidence.disagreements,
        *(said for path, said in evidence.earlier_disagreements.items() if path not in vouched_for),
        *(found[0] for path, found in replaced.items() if path not in accepted),
        *(said for _, said in (bag.disagreements(set(objects) - accepted) if bag else ())),
    ]
    if disagreements:
        raise VerificationError(
            f"In {holdings.deposit.content}, {some_of(sorted(disagreements), separator='; ')}.",
            "The METS is as it was. Restore each file or, if it was changed on purpose, "
            "use `dpxpres deposit run --accept PATH`.",
        )

    mets.forget(sorted(accepted & mets.absent.keys()))
    unidentified: list[str] = []
    unscanned: list[str] = []
    infected = dict(evidence.unplaced_hits)
    with progress.meter("Describing", len(objects), "files") as advance:
        for path in objects:
            _record(mets, holdings, evidence, path, recorded[path] if path in replaced else None)
            record = mets.recorded(path)
            unidentified += [] if record.identified else [path]
            unscanned += [] if record.scanned and path not in evidence.unopened else [path]
            infected |= {path: record.virus} if record.virus else {}
            advance(1)
    warnings = [*evidence.warnings, *_gaps(holdings, mets, bag, accepted)]
    missing = len({*mets.absent, *_missing_from_bag(holdings, bag, accepted)})
    changed = save(storage, holdings, mets, bag, sorted(accepted), relied_on=objects)
    path = str(holdings.deposit.mets)
    used = evidence.used
    return Summary(path, changed, len(objects), used, unidentified, unscanned, infected, warnings, missing)


def _record(mets: Mets, holdings: Holdings, evidence: Evidence, path: str, former: Recorded | None) -> None:
    matches = evidence.formats.get(path, ())
    known = [match for match in matches if match.puid]
    formats = tuple(premis.PremisFormat(match.name, match.version, match.puid, match.warning) for match in known)
    if matches and not known:
        formats = (premis.PremisFormat(premis.UNKNOWN.name, note=matches[0].warning),)
    value = premis.FileObject(path, holdings.files[path].size, {SHA256: holdings.digest(path)}, formats, path)
    mets.describe(value, known[0].mime.partition(",")[0] if known else "", replaced=former is not None)
    if former is not None:
        was = ", ".join(f"{algorithm} {digest}" for algorithm, digest in former.digests) or f"{former.size} bytes"
        detail = f"Accepted in place of the file that had {was}"
        mets.add_event(
            path, premis.PremisEvent(MODIFICATION, datetime.now(UTC), "", detail, objects=(premis.Link(path),))
        )
    if path in evidence.unopened:
        mets.withdraw_passes(path)
    if scan := evidence.scans.get(path):
        mets.add_event(path, scan.event(path))


def _gaps(holdings: Holdings, mets: Mets, bag: Bag | None, accepted: Collection[str]) -> Iterator[str]:
    """Warnings of missing and unlisted files. They are no errors, as a deposit may still be growing.

    `deposit validate` is stricter.
    """
    cure = "If that is on purpose, give them to --accept."
    name, root = holdings.deposit.mets.name, holdings.deposit.root
    if not (holdings.objects or mets.files):
        elsewhere = [path for path in holdings.content if path != name and not path.startswith(f"{METADATA}/")]
        if elsewhere:
            yield f"Only files in {holdings.deposit.objects} are described. Move there: {some_of(elsewhere)}."
    if mets.absent:
        yield f"{holdings.deposit.mets} lists files that are not there: {some_of(sorted(mets.absent))}. {cure}"
    if bag is None:
        return
    if missing := sorted(_missing_from_bag(holdings, bag, accepted)):
        yield f"The bag {root} lacks files that its manifest lists: {some_of(missing)}. {cure}"
    if extra := sorted(set(holdings.content).difference(_listed(bag), accepted, [name])):
        yield f"The bag {root} holds files that its manifest does not list: {some_of(extra)}. {cure}"
    yield from bag.mets_warnings()


def _listed(bag: Bag | None) -> set[str]:
    return {path for manifest in (bag.payload if bag else ()) for path in manifest.paths}


def _missing_from_bag(holdings: Holdings, bag: Bag | None, accepted: Collection[str]) -> set[str]:
    return _listed(bag).difference(holdings.files, accepted, [holdings.deposit.mets.name])


def _accepted(holdings: Holdings, mets: Mets, bag: Bag | None, given: Collection[str]) -> set[str]:
    """The files that --accept names, by paths from the content, the bag, `objects/` or the current folder."""
    deposit, accepted = holdings.deposit, set()
    known = {*holdings.content, *mets.absent, *_listed(bag)} if given else set()
    for written in given:
        if not written.strip():  # As from a script's unset variable. It would mean the whole deposit.
            raise UsageError("--accept was given no path.", "Give a file or a folder, or `.` for everything.")
        for base in (deposit.content, deposit.root, deposit.objects, os.curdir):
            path = os.path.relpath(os.path.realpath(os.path.join(base, written)), deposit.content.resolve())
            if found := {one for one in known if path in (one, os.curdir) or one.startswith(f"{path}/")}:
                accepted |= found
                break
        else:
            raise UsageError(
                f"--accept {written}: {deposit.root} neither holds nor lists that.",
                "Give a file or a folder, such as objects/letters/a.pdf.",
            )
    return accepted

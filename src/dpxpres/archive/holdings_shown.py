"""What `holdings` and `where` print: columns for programs, and lines for people."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from dpxpres.archive import proofs
from dpxpres.archive.audit.fixity import Latest
from dpxpres.archive.holdings import HeldFile
from dpxpres.archive.observations import AUDIT, KnownCopy, Outcome
from dpxpres.formats import csv
from dpxpres.system.errors import printable
from dpxpres.system.units import size_text

VERSION = 1
# Other programs rely on these. One may be added at the end; removing or changing one takes a new VERSION.
COLUMNS = (
    *("name", "film", "file", "format", "picture", "frames", "source_bytes", "output_bytes", "md5", "sha256"),
    *("packed", "handed_over", "path", "confirmed", "confirmed_by", "evidence", "frames_deleted"),
    *("last_proved", "condition", "bad_news", "good_copies", "volumes", "oldest_proof"),
)
_WIDTH = 80
_LEAST_FOR_VOLUMES = 13

Holding = dict[str, str | int | list[str] | None]


def columns(held: HeldFile) -> Holding:
    record, standing = held.record, held.standing
    condition, news = held.condition
    audits = (one for one in (standing.observations if standing else ()) if one.by == AUDIT)
    found: Holding = dict.fromkeys(COLUMNS)
    found |= {
        "name": held.name,
        "film": held.film,
        "file": held.file_name,
        "output_bytes": _size(held),
        "md5": held.md5 or None,
        "last_proved": _time(max((one.at for one in audits if one.outcome is Outcome.PROVED), default=None)),
        "condition": condition,
        "bad_news": news or None,
        "good_copies": len(held.good_copies) if standing else None,
        "volumes": _volumes(held),
        "oldest_proof": _time(held.oldest_proof),
    }
    if not (record and record.output and record.hand_over):
        return found
    found |= {
        "format": record.output.route.value,
        "sha256": record.output.sha256 or None,
        "packed": _time(record.output.finished),
        "handed_over": _time(record.hand_over.at),
        "path": str(record.hand_over.file),
        "frames_deleted": _time(next((event.at for event in record.history if event.kind == "deleted"), None)),
    }
    if assessed := record.assessment:
        picture = "; ".join(dict.fromkeys(scan.format for scan in assessed.scans))
        found |= {"picture": picture, "frames": assessed.frames, "source_bytes": assessed.size}
    proof = record.confirmation
    if proof and not (standing and not record.deletion and standing.objection_to(proof)):
        found |= {"confirmed": _time(proof.at), "confirmed_by": proof.by, "evidence": proof.evidence}
    return found


def _size(held: HeldFile) -> int | None:
    if held.record and held.record.output:
        return held.record.output.size
    passed = (one for copy in held.copies for one in copy.history if not one.outcome.is_bad)
    return next((one.file.size for one in passed if one.file), None)


def _volumes(held: HeldFile) -> list[str]:
    """Those with a good copy. An earlier release stored only the folder."""
    return sorted({copy.labelled.volume_name or str(copy.where.folder) for copy in held.copies if copy.is_good})


def _time(time: datetime | None) -> str | None:
    return time.isoformat(timespec="seconds") if time else None


def as_csv(held: Sequence[HeldFile]) -> str:
    def cell(value: str | int | list[str] | None) -> str:
        return "; ".join(value) if isinstance(value, list) else "" if value is None else str(value)

    rows = [list(map(cell, columns(one).values())) for one in held]
    return "".join(csv.line(row) + "\r\n" for row in (COLUMNS, *rows))


def as_table(held: Sequence[HeldFile], wanted: int) -> Iterator[str]:
    """No name is cut: one that is too long for its column has a line of its own."""
    rows = [("File", "Size", "Good", "Proved", "Condition", "Volumes"), *(_row(one, wanted) for one in held)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
    widths[0] = min(widths[0], _WIDTH - _LEAST_FOR_VOLUMES - sum(widths[1:]) - 2 * len(widths))
    for name, *cells, volumes in rows:
        if len(name) > widths[0]:
            yield name
            name = ""
        line = "".join(f"{cell:{width}}  " for cell, width in zip((name, *cells), widths, strict=True))
        if len(line + volumes) <= _WIDTH:
            yield (line + volumes).rstrip()
        else:
            yield line.rstrip()
            yield f"  on {volumes}"


def _row(held: HeldFile, wanted: int) -> tuple[str, ...]:
    condition, size = held.condition[0], _size(held)
    return (
        printable(held.file_name),
        size_text(size) if size else "",
        str(len(held.good_copies)) if held.standing else "?",
        f"{held.oldest_proof:%Y-%m-%d}" if held.oldest_proof else "never",
        "too few" if condition == "good" and held.is_at_risk(wanted) else condition.replace("_", " "),
        printable(", ".join(_volumes(held))),
    )


def whereabouts(held: HeldFile, wanted: int) -> dict[str, object]:
    """One entry of `where --json`."""
    row = columns(held)
    return {
        **{key: row[key] for key in ("name", "film", "file", "md5", "condition", "bad_news", "good_copies")},
        "at_risk": held.is_at_risk(wanted),
        "copies": [_copy(copy) for copy in held.copies],
        "replacements": [
            {"time": _time(one.at), "md5": one.md5, "evidence": one.evidence} for one in held.replacements
        ],
    }


def _copy(copy: KnownCopy) -> dict[str, object]:
    where = copy.labelled
    return {
        "path": str(where.path),
        "volume": where.volume_name or None,
        "volume_uuid": where.uuid or None,
        "volume_kind": where.kind or None,
        "good": copy.is_good,
        "outcome": copy.latest.outcome.value,
        "last_checked": _time(copy.latest.at),
        "last_proved": _time(copy.last_proved),
        "md5": copy.latest.md5 or None,
    }


def whereabouts_lines(held: HeldFile, wanted: int) -> Iterator[str]:
    good = len(held.good_copies)
    count = f"{good or 'no'} good {'copies' if good > 1 else 'copy'}" if held.standing else "unknown"
    delivery = " (an earlier delivery)" if held.is_superseded else ""
    yield f"{held.file_name}{delivery}: {count}{f', of {wanted} wanted' if held.is_at_risk(wanted) else ''}"
    for copy in held.copies:
        is_replacement = any(one.md5 == copy.latest.md5 for one in held.replacements)
        volume = copy.labelled.on_which.removeprefix(" on ").removeprefix("the ") or copy.labelled.volume_name
        yield f"  {volume or 'an unnamed volume'}"
        yield f"    {copy.where.path}{' (a replacement)' if is_replacement else ''}"
        yield f"    {proofs.phrase(Latest.of(copy))}"
    if good < sum(copy.is_good for copy in held.copies):
        yield "  Copies count as one if they share a tape or a label, or may be one file."
    if held.record and not held.copies:
        proof = held.record.confirmation
        yield f"  No copy has been read. {proof.evidence if proof else 'It has not been confirmed.'}"

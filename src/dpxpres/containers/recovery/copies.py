"""Combines the lists of files that several copies of a film state."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations, pairwise
from pathlib import Path
from typing import Protocol

from dpxpres.containers.recovery import selection
from dpxpres.containers.recovery.restored_files import Harvest
from dpxpres.system.errors import FormatError, UsageError, some_of

_START, _END = "/start", "/end"  # No stored name starts with a slash.


@dataclass
class StatedContents:
    file: Path
    writer: str  # Files with one writer list a folder in one order.
    md5s: dict[str, str] = field(default_factory=dict)  # The names that it is sure of. "" where it has no MD5.
    order: list[str | None] = field(default_factory=list)  # Those names, with None where some may be lost.
    guesses: dict[str, str] = field(default_factory=dict)  # Names that count once a file proves them.
    garbled: list[str] = field(default_factory=list)  # Names in damaged records, which are only reported.
    objections: dict[str, str] = field(default_factory=dict)  # By name, how a list among the files disagrees.
    folders: list[str] = field(default_factory=list)
    is_sealed: bool = False  # Each name and MD5 has a checksum of its own.
    is_suspect: bool = False  # A checksum over all of the names fails.
    needs_rawcooked: FormatError | None = None  # Says what it holds that only RAWcooked restores.

    @property
    def is_whole(self) -> bool:
        return bool(self.order) and None not in self.order


class OpenCopy(Protocol):
    claims: StatedContents

    def supply(self, harvest: Harvest, copies: Sequence["OpenCopy"]) -> None:
        """Offer whatever the harvest wants and this copy has, with the help of the others' records."""

    @property
    def may_skip_starts(self) -> bool:
        """Whether each of its `starts` costs a read, and nothing says that its timecodes jump."""

    def starts(self, names: Sequence[str]) -> Iterator[tuple[str, bytes]]:
        """Each of these frames' names with the start of its file, unproved. Not for a salvage."""

    def rate_of(self, name: str) -> Fraction | None:
        """The rate of the track that has this frame, which `--fps` may have set."""

    def doubts_its_names(self) -> bool:
        """After `supply`: whether there is damage that may lie in a name, since it has shown nowhere else."""


def authorities(claims: Sequence[StatedContents]) -> list[StatedContents]:
    """The lists to go by: the whole and undoubted ones, if there are any."""
    return [one for one in claims if one.is_whole and not one.is_suspect] or list(claims)


def stated_md5s(claims: Sequence[StatedContents]) -> dict[str, set[str]]:
    """A suspect list counts only for the names that no other has an MD5 for: its own may have slipped."""
    stated: dict[bool, dict[str, set[str]]] = {True: defaultdict(set), False: defaultdict(set)}
    for one in claims:
        for name, md5 in one.md5s.items():
            if md5:
                stated[one.is_suspect][name].add(md5)
    return {**stated[True], **stated[False]}


def require_one_film(claims: Sequence[StatedContents]) -> None:
    for first, second in combinations(claims, 2):
        if difference := _difference(first, second) or _difference(second, first):
            raise UsageError(
                f"{first.file} and {second.file} are not copies of one film: {difference}.",
                "Restore each by itself. If they are the pieces of a split, give --join.",
            )


def _difference(first: StatedContents, second: StatedContents) -> str:
    """Damage can change a few names or MD5s, unless they are sealed. It cannot change most of them."""
    if not (first.md5s and second.md5s):
        return ""
    if first.is_suspect or second.is_suspect:
        ours, theirs = ({*one.md5s.values()} - {""} for one in (first, second))
        if 2 * len(ours & theirs) > min(len(ours), len(theirs)):
            return ""
    tops = [{name.partition("/")[0] for name in one.md5s} for one in (first, second)]
    if tops[0].isdisjoint(tops[1]):
        return f"one holds {min(tops[0])} and the other {min(tops[1])}"
    frames = [frame.path for scan in selection.scans_in(second.md5s)[0] for frame in scan.frames]
    extra = [name for name in frames if name not in first.md5s] if first.is_whole else []
    shared = [name for name, md5 in second.md5s.items() if md5 and first.md5s.get(name)]
    differing = [name for name in shared if first.md5s[name] != second.md5s[name]]
    is_exact = first.is_sealed and second.is_sealed
    if differing and (is_exact or (len(differing) > 2 and 2 * len(differing) > len(shared))):
        return f"their checksums differ for {some_of(differing, 3)}"
    if extra and not first.is_suspect and (second.is_sealed or second.writer == "tar" or len(extra) > 2):
        return f"only one of them holds {some_of(extra, 3)}"
    return ""


def gaps(claims: Sequence[StatedContents]) -> Iterator[str]:
    """A sentence for each place where files may be missing that no copy can name."""
    if any(one.is_whole for one in claims):
        return
    following: dict[str, dict[str, str]] = defaultdict(dict)
    for one in claims:
        pairs = pairwise((_START, *(one.order or [None]), _END))
        following[one.writer] |= {before: after for before, after in pairs if before and after}
    if any(_reach(steps, _START) == _END for steps in following.values()):
        return
    for one in claims:
        names, steps = [_START, *filter(None, one.order), _END], following[one.writer]
        if len(names) == 2:
            yield f"{one.file} has no legible list of its files, so none could be named or proved."
            continue
        for before, after in pairwise(names):
            if (last := _reach(steps, before, after)) != after:
                where = [f"after {last}"] * (last != _START) + [f"before {after}"] * (after != _END)
                yield f"The list of files in {one.file} is damaged {' and '.join(where)}: any file there is lost."


def _reach(steps: dict[str, str], name: str, goal: str = _END) -> str:
    """How far the names are known to follow each other."""
    for _ in steps:
        if name == goal or name not in steps:
            break
        name = steps[name]
    return name

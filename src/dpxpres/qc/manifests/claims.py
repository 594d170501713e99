"""What a folder's manifests claim of its files, and which claims hold. It reads no file itself.

A folder on disk, a TAR, a Matroska file and a package are all judged here, so the same rules apply to each.
"""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from dpxpres.formats import text
from dpxpres.qc import manifests
from dpxpres.qc.manifests import Checksum, ChecksumList, checksums, signs
from dpxpres.qc.manifests.compressed import OversizeList, is_document
from dpxpres.qc.manifests.lines import is_like_an_entry
from dpxpres.qc.manifests.matcher import Fit
from dpxpres.qc.manifests.reader import UnreadList
from dpxpres.qc.manifests.signs import Glimpse
from dpxpres.qc.manifests.twins import AmbiguousLine, Twins
from dpxpres.system import hashing
from dpxpres.system.errors import FormatError, some_of
from dpxpres.tree.findings import Check, Finding
from dpxpres.tree.inventory import has_junk_name
from dpxpres.tree.names import Part
from dpxpres.tree.scans import is_frame

_CUT_OFF_CHECKSUM = re.compile(r"\s*[0-9a-fA-F]{4,}\s*")
# A frame's name without its suffix: `7` or `reel_0007`, but not `mix_001.wav`.
_NUMBERED_STEM = re.compile(r"[0-9]+|.*[0-9]{3}[^.]*(?:\.[0-9][^.]*)?")
_SAVE_AGAIN = "Save it as CSV, with a column of paths and one of checksums."
_WORD_ENDS = re.compile(r"""[\s,;:"'()<>|]+""")


class Claim(NamedTuple):
    """One checksum in a list, and the files here that it may be for."""

    manifest: str
    checksum: Checksum
    paths: tuple[str, ...]  # Several where a bare frame name fits more than one scan.
    is_close: bool = True  # See `Fit.is_close`.
    elsewhere: int = 0  # How many frames it would also fit, which may be in other pieces.


class AbsentFile(NamedTuple):
    """A line of a list for which there is no file."""

    manifest: str
    written: str
    is_owed: bool  # False for another piece's frame, and for a file that may not be meant for this folder.

    def __str__(self) -> str:
        return f"{self.manifest} lists {self.written}, which is not here"


class _Unread(NamedTuple):
    why: str  # A sentence with no full stop.
    md5: str
    digests: set[str]  # Those that can be seen in it.
    is_doubtful: bool  # It may be no list at all.


@dataclass
class ClaimResults:
    differing: list[Claim] = field(default_factory=list)  # Each with only the paths that are in doubt.
    absent: list[AbsentFile] = field(default_factory=list)
    # Files that a list knows only as damaged, each with that list.
    failed: dict[str, str] = field(default_factory=dict)
    vouched: set[str] = field(default_factory=set)
    counts: Counter[str] = field(default_factory=Counter)  # How many files each list vouched for.


class Claims:
    """`names` are those that the folder has had. A piece's lists also have the frames of the other pieces."""

    def __init__(self, paths: Iterable[str], names: Sequence[str] = (), *, is_piece: bool = False) -> None:
        self._paths, self._names, self._is_piece = paths, names, is_piece
        self._absent: list[AbsentFile] = []
        self._shared: dict[str, manifests.Matcher] = {}
        self._failed: dict[str, str] = {}
        self._by_list: dict[str, list[Claim]] = {}
        self._generations: dict[str, ChecksumList] = {}  # Of ASC MHL. They wait, as later ones amend them.
        self._unread: dict[str, _Unread] = {}
        self.passed_over: dict[str, str] = {}  # Why a file with checksums in it is no list of these files.

    @property
    def by_list(self) -> dict[str, list[Claim]]:
        if generations := self._generations:
            from dpxpres.qc.manifests import xml_lists

            self._generations = {}
            for path, listed in sorted(xml_lists.as_they_stand(generations).items()):
                self._add_entries(path, listed, None)
        return self._by_list

    @property
    def unreadable(self) -> dict[str, str]:
        """Why each list cannot be read. A report that only repeats the checksums of other lists is left out."""
        stated = {claim.checksum.digest for claim in self} if self._unread else set()
        return {path: one.why for path, one in self._unread.items() if not (one.digests and one.digests <= stated)}

    def __iter__(self) -> Iterator[Claim]:
        return (claim for claims in self.by_list.values() for claim in claims)

    @cached_property
    def _matcher(self) -> manifests.Matcher:
        return manifests.Matcher(self._paths)

    @cached_property
    def _frame_folders(self) -> set[str]:
        return {path[: path.rfind("/") + 1] for path in self._paths if is_frame(path)}

    def add(
        self, path: str, data: bytes, *, called: str | None = None, size: int = 0, shared: Sequence[str] = ()
    ) -> None:
        """Take in a file that may be a list. Where its `size` is past the limit, `data` need only be its start.

        For one from beside the folder, `called` is the folder's name in it, or "" if all of it is for the folder.
        `shared` are the files of the film's other parts that answer to it too, so this one does not owe those.
        """
        if shared:
            self._shared[path] = manifests.Matcher(shared)
        is_meant = called is not None or manifests.is_named_as_one(path)
        try:
            if size > manifests.LARGEST:
                raise OversizeList(path)
            listed = manifests.read(data, path)
        except FormatError as error:
            self._add_unread(path, data, error, is_meant or isinstance(error, UnreadList))
            return
        if listed.lists_no_files:
            self.passed_over[path] = listed.lists_no_files
        elif not (is_meant or self._is_about_these_files(path, listed)):
            unknown = FormatError(f"{path} has checksums in a form that dpxpres does not know.", _SAVE_AGAIN)
            self._add_unread(path, data, unknown, _has_only_numbers(listed))
            return
        elif fault := self._fault(path, listed, is_meant):
            if is_meant and not listed.entries and listed.unreadable:
                self._add_unread(path, data, FormatError(fault), True)
            else:
                self._unread[path] = _Unread(fault, hashing.md5_of(data), set(), False)
        if listed.starts_above:
            self._generations[path] = listed
        elif listed.entries:
            self._add_entries(path, listed, called, is_log=not is_meant and _is_a_log(path, listed))

    def _add_unread(self, path: str, data: bytes, error: FormatError, is_a_list: bool) -> None:
        """For a file that gave no entries: it is an unread list if its name or its content looks like one."""
        seen, is_whole = Glimpse.of(data), not isinstance(error, OversizeList)
        is_hidden = not (is_whole and data.strip() and (signs.is_text(data) or is_document(data)))
        is_named = signs.speaks_of_checksums(path) and (is_hidden or is_document(data) or len(seen.digests) > 1)
        is_sure = is_a_list or is_named or (bool(seen.digests) and seen.lists(*self._words_and_frames))
        if is_sure or (is_hidden and signs.may_speak_of_checksums(path)):
            why, digests = str(error).rstrip("."), seen.digests if is_whole else set()
            self._unread[path] = _Unread(why, hashing.md5_of(data), digests, not is_sure)
        elif seen.digests and seen.quotes(self._words_and_frames[0]):
            self.passed_over[path] = "quotes checksums, but is not a list"

    @cached_property
    def _words_and_frames(self) -> tuple[set[str], int]:
        return set(map(signs.last_word, self._paths)), sum(map(is_frame, self._paths))

    def findings(
        self, verdict: ClaimResults, md5s: Mapping[str, str], digests: Mapping[str, Mapping[str, str]] = {}
    ) -> tuple[Finding, ...]:
        """What a person has to judge. `digests` has any other checksums that were computed, by path.

        A fault is known by the content that is in doubt, so one that was accepted does not cover other damage.
        """
        found, unreadable = [], self.unreadable
        for doubtful, opening in (
            (False, "A manifest cannot be used"),
            (True, "What may be a manifest was not read"),
        ):
            if unread := {
                path: self._unread[path] for path in unreadable if self._unread[path].is_doubtful is doubtful
            }:
                said = f"{opening}: {some_of([one.why for one in unread.values()], 5, '; ')}."
                each = tuple(f"{path} with the MD5 {one.md5} was not read" for path, one in unread.items())
                found.append(Finding(Check.UNREAD_LIST, said, tuple(unread), each, doubtful))
        owed = [absent for absent in verdict.absent if absent.is_owed]
        phrases, faults = list(map(str, owed)), [f"{absent.written} is listed and absent" for absent in owed]
        for claim in verdict.differing:
            first = claim.paths[0]
            phrases.append(difference(claim, digests.get(first) or {"md5": md5s.get(first, "")}))
            faults += (
                f"{path} with the MD5 {md5s.get(path)} is not {claim.checksum.digest}" for path in claim.paths
            )
        for path, manifest in verdict.failed.items():
            phrases.append(f"{manifest} says that {path} failed a check, and no list has its right checksum")
            faults.append(f"{path} with the MD5 {md5s.get(path)} failed a check")
        if phrases:
            said = f"It differs from its manifest: {some_of([*dict.fromkeys(phrases)], 20, '; ')}."
            files = dict.fromkeys(path for claim in verdict.differing for path in claim.paths) | verdict.failed
            found.append(Finding(Check.MANIFEST, said, tuple(files), tuple(dict.fromkeys(faults))))
        return tuple(found)

    def _fault(self, path: str, listed: ChecksumList, is_meant: bool) -> str:
        """Why the list cannot be relied on. A heading or a total among its lines is no fault."""
        if not listed.unreadable:
            return "" if listed.entries else f"{path} is empty: it lists no files"
        checked, is_log = (
            {signs.last_word(entry.path.strip()) for entry in listed.entries},
            _is_a_log(path, listed),
        )

        def is_damaged(line: str) -> bool:
            frames = {signs.last_word(word) for word in _WORD_ENDS.split(line) if is_frame(word)}
            if is_like_an_entry(line):
                return is_meant or bool(frames) or line.rstrip().endswith(("...", "…"))
            if is_meant:
                return bool(frames - checked or _CUT_OFF_CHECKSUM.fullmatch(line))
            return not is_log and not (frames - checked).isdisjoint(self._words_and_frames[0])

        first = None if listed.entries else listed.unreadable[0]
        if not (damaged := next((one for one in listed.unreadable if is_damaged(one[1])), first)):
            return ""
        where = f"line {damaged[0]} of {path}" if damaged[0] else f"an entry in {path}"
        return f"{where} is no checksum and whole file name: {damaged[1].strip()[:200]}"

    def _is_about_these_files(self, path: str, listed: ChecksumList) -> bool:
        """For a file that is not named as a list. A log may have one job's number beside every frame."""
        if _is_a_log(path, listed) and len({entry.digest for entry in listed.entries}) < 2:
            return False
        written = (entry.path or manifests.subject_of(path) for entry in listed.entries)
        return any(is_frame(one.strip()) or self._matcher.fit(one) for one in written)

    def _add_entries(
        self, manifest: str, listed: ChecksumList, called: str | None, *, is_log: bool = False
    ) -> None:
        """A log may tell of files that were never meant to be sent, so none of its files is owed."""
        home = manifest[: manifest.rfind("/") + 1] if called is None else ""
        home = home.removesuffix("ascmhl/") if listed.starts_above else home
        failed = set(listed.failed)
        fitted: list[tuple[Checksum, Fit | None, bool]] = []
        best: dict[str, tuple[bool, int]] = {}
        is_bare = self._may_mean_subfolders(listed.entries, home)
        for entry, written, is_ours in self._for_this_folder(self._lines_for(listed, called), home, called):
            may_have_left = self._is_piece and (called is not None or _may_be_for_a_frame(manifest, written))
            imagined_in = self._frame_folders if may_have_left and is_frame(written) else ()
            at_any_depth = is_bare and is_frame(written)
            fit = self._matcher.fit(written, home, imagined_in, at_any_depth=at_any_depth) if written else None
            if called is None and (not written or (fit is None and len(listed.entries) == 1)):
                fit = self._subject(manifest, home, by_stem=not written)
            if fit and fit.paths == (manifest,):
                continue
            if fit and len(listed.entries) > 1:
                for path in fit.paths:
                    best[path] = max(best.get(path, (False, 0)), (fit.is_exact, fit.shared))
            is_owed = is_frame(written) or (is_ours and not _climbs_out(home, written))
            fitted.append((entry, fit, is_owed and not (may_have_left or is_log)))
        claims = self._by_list[manifest] = []
        for entry, fit, is_owed in fitted:
            # A file belongs to the lines that fit it best: `b/1.dpx` is absent, and does not mean `a/1.dpx`.
            rank = (fit.is_exact, fit.shared) if fit else None
            paths = tuple(path for path in fit.paths if best.get(path, rank) == rank) if fit else ()
            here = tuple(path for path in paths if path in self._matcher)
            if fit and here and entry.algorithms:
                claims.append(Claim(manifest, entry, here, fit.is_close, len(paths) - len(here)))
            elif here and entry.path in failed:
                self._failed |= dict.fromkeys(here, manifest)
            elif not here and not has_junk_name(manifests.tidy(entry.path)):
                written = entry.path or manifests.subject_of(manifest)
                is_owed = is_owed and not self._is_in_another_part(manifest, written)
                self._absent.append(
                    AbsentFile(manifest, home + written if listed.starts_above else written, is_owed)
                )

    def _lines_for(self, listed: ChecksumList, called: str | None) -> Sequence[Checksum]:
        """Spares `_for_this_folder` the lines that it would leave out, as a list may cover many folders."""
        near = listed.mentioning(called) if called else []
        outside = (entry.path for entry in near if entry.path not in self._matcher)
        is_named = called and any(position_in(folder_of(path), called) is not None for path in outside)
        return near if is_named else listed.entries

    def _is_in_another_part(self, manifest: str, written: str) -> bool:
        return manifest in self._shared and self._shared[manifest].fit(written) is not None

    def _may_mean_subfolders(self, entries: Sequence[Checksum], home: str) -> bool:
        """Whether a list names its frames with no folder, and has frames both beside it and below it."""
        if len(entries) < 2 or home not in self._frame_folders:
            return False
        has_subfolder = any(folder != home and folder.startswith(home) for folder in self._frame_folders)
        return has_subfolder and not any(re.search(r"[/\\]", one.path) and is_frame(one.path) for one in entries)

    def _subject(self, manifest: str, home: str, *, by_stem: bool) -> Fit | None:
        """The file that a list is named after. `1.md5` with only a checksum in it is for `1.dpx`."""
        subject = manifests.subject_of(manifest)
        if (fit := self._matcher.fit(subject, home)) or not by_stem:
            return fit
        namesakes = [path for path in self._matcher.with_stem(subject) if not manifests.is_named_as_one(path)]
        paths = [path for path in namesakes if path.startswith(home)] or namesakes
        return Fit(tuple(sorted(paths)), False, 1, True) if paths else None

    def _for_this_folder(
        self, entries: Sequence[Checksum], home: str, called: str | None
    ) -> Iterator[tuple[Checksum, str, bool]]:
        """Leave out the lines for other reels, where the list names this folder.

        Yields each line that is left, its path from here, and whether it is surely meant for this folder.
        """
        names = [called] if called else [one for one in self._names if not self._has_subfolder(one, home)]
        folders = {folder_of(entry.path) for entry in entries if home + entry.path not in self._matcher}
        name = next((one for one in names if any(position_in(path, one) is not None for path in folders)), None)
        if name is None:
            yield from ((entry, entry.path, True) for entry in entries)
            return
        places = {folder: position_in(folder, name) for folder in {folder_of(entry.path) for entry in entries}}
        tops = {tuple(folder.split("/")[:at]) for folder, at in places.items() if at is not None}
        for entry in entries:
            folder = folder_of(entry.path)
            at, steps = places[folder], folder.split("/") if folder else []
            if called is None and home + manifests.tidy(entry.path) in self._matcher:
                yield entry, entry.path, True
            elif at is not None:
                below = manifests.tidy(entry.path).split("/", at + 1)[-1]
                yield entry, below.removeprefix(home) if below.startswith(home) else entry.path, True
            elif not called and not any(Part.of(step).film == Part.of(name).film for step in steps):
                is_next_door = any(len(steps) > len(top) and tuple(steps[: len(top)]) == top for top in tops)
                if not (is_next_door and is_frame(entry.path)):
                    yield entry, entry.path, False

    def _has_subfolder(self, name: str, home: str) -> bool:
        """Whether that name in a list could mean a subfolder, whose neighbours are then no other reels."""
        return position_in(home, name) is None and any(
            position_in(folder, name) is not None for folder in self._frame_folders
        )

    def needed(
        self, is_met: Callable[[Claim, str], bool], was_read: Callable[[Claim, str], bool] = lambda *_: False
    ) -> dict[str, tuple[str, ...]]:
        """The algorithms to compute for each file, for the claims on it that are not yet known to be met.

        `was_read` tells whether `is_met` knows the file's checksums in a claim's algorithms, met or not.
        """
        wanted: dict[str, tuple[str, ...]] = {}
        for claims in self.by_list.values():
            matched = {path for one in claims if len(one.paths) > 1 for path in one.paths if is_met(one, path)}
            for claim in claims:
                paths = claim.paths
                if any(is_met(claim, path) for path in paths):  # Its twins must still be looked at.
                    twins = paths if len(paths) > 1 else ()
                    paths = tuple(path for path in twins if not (path in matched or was_read(claim, path)))
                for path in paths:
                    earlier, more = wanted.get(path), claim.checksum.algorithms
                    wanted[path] = more if earlier in (None, more) else tuple({*(earlier or ()), *more})
        return wanted

    def judge(self, is_met: Callable[[Claim, str], bool]) -> ClaimResults:
        verdict = ClaimResults()
        unmet: list[tuple[list[Claim], set[str]]] = []
        for manifest, claims in self.by_list.items():
            matched: set[str] = set()
            failed = []
            for claim in claims:
                if meeting := [path for path in claim.paths if is_met(claim, path)]:
                    matched.update(meeting)
                else:
                    failed.append(claim)
            verdict.vouched |= matched
            verdict.counts[manifest] = len(matched)
            if failed:
                unmet.append((failed, matched))
        verdict.absent += self._absent
        claimed = {path for claim in self for path in claim.paths} if self._failed else set()
        verdict.failed = {path: manifest for path, manifest in self._failed.items() if path not in claimed}
        twins = {manifest: self._twins(manifest, is_met) for manifest in self.by_list}
        for failed, matched in unmet:
            covered = {folder for _, each in twins[failed[0].manifest] for folder in each.covered}
            self._explain(failed, matched, covered or set(map(folder_of, matched)), verdict)
        for claims, each in chain.from_iterable(twins.values()):
            wrong = each.wrong_frames(verdict.vouched)
            verdict.differing += (claims[at]._replace(paths=paths) for at, paths in wrong)
        verdict.vouched -= {path for claim in verdict.differing for path in claim.paths}
        return verdict

    def missing(self) -> list[AbsentFile]:
        """The listed files that are not here, by names alone. Lines that share a name are counted."""
        digests = defaultdict(set)
        for claim in self:
            if claim.is_close and is_frame(claim.paths[0]):
                digests[claim.manifest, claim.checksum.path, claim.paths, claim.checksum.algorithms].add(
                    claim.checksum.digest
                )
        surplus = [
            AbsentFile(manifest, f"{written} with another checksum", True)
            for (manifest, written, paths, _), found in digests.items()
            if len(found) > len(paths)
        ]
        return [absent for absent in self._absent if absent.is_owed] + surplus

    def _twins(self, manifest: str, is_met: Callable[[Claim, str], bool]) -> list[tuple[list[Claim], Twins]]:
        """One list's claims on frames, for each algorithm in which some lines or some frames share a name."""
        by_algorithm, found = defaultdict(list), []
        for claim in self.by_list[manifest]:
            by_algorithm[claim.checksum.algorithms].append(claim)
        for every in by_algorithm.values():
            if len({claim.paths for claim in every if len(claim.paths) == 1}) < len(every):
                claims = [claim for claim in every if claim.is_close and is_frame(claim.checksum.path.strip())]
                lines = [
                    AmbiguousLine(
                        one.checksum.digest, one.paths, [path for path in one.paths if is_met(one, path)]
                    )
                    for one in claims
                ]
                found.append((claims, Twins(lines, folder_of(manifest.removeprefix("../")))))
        return found

    def _explain(self, failed: list[Claim], matched: set[str], covered: set[str], verdict: ClaimResults) -> None:
        """Sort one list's unmet claims into files that differ and files that are absent.

        `covered` has the folders that the list is known to be for.
        """
        on_one_line = {(claim.checksum.number, claim.checksum.path) for claim in failed}
        digests: defaultdict[tuple[str, ...], set[Checksum]] = defaultdict(set)
        lines: Counter[tuple[int, str]] = Counter()
        for claim in self.by_list[failed[0].manifest]:
            if claim.elsewhere:
                digests[claim.paths].add(claim.checksum)
            if (line := (claim.checksum.number, claim.checksum.path)) in on_one_line:
                lines[line] += 1
        for claim in failed:
            paths = tuple(path for path in claim.paths if path not in matched)
            if not paths and lines[claim.checksum.number, claim.checksum.path] > 1:
                paths = claim.paths  # The line gives several checksums, and only some are right.
            if not claim.is_close:
                paths = tuple(path for path in paths if path not in verdict.vouched)
            if claim.elsewhere and len(digests[claim.paths]) < len(claim.paths) + claim.elsewhere:
                paths = tuple(path for path in paths if folder_of(path) in covered)
            if len(paths) > 1:
                paths = tuple(path for path in paths if folder_of(path) in covered) or paths
            if paths:
                verdict.differing.append(claim._replace(paths=paths))
            else:
                may_have_left = self._is_piece and is_frame(claim.paths[0])
                written = claim.checksum.path + ("" if may_have_left else " with another checksum")
                verdict.absent.append(AbsentFile(claim.manifest, written, not may_have_left))


def difference(claim: Claim, digests: Mapping[str, str]) -> str:
    """A phrase for a claim that is not met. `digests` are those of its first file."""
    algorithm = claim.checksum.algorithms[0]
    if len(claim.paths) == 1 and algorithm in digests:
        found = f" has the {checksums.label(algorithm)} {digests[algorithm]}, and"
    else:
        found = " differs:"
    return f"{' or '.join(claim.paths)}{found} {claim.manifest} says {claim.checksum.digest}"


def folder_of(written: str) -> str:
    return manifests.tidy(written).rpartition("/")[0]


def position_in(folder: str, name: str) -> int | None:
    """Which step of a written folder has that name, in any letter case or code page.

    For a name of several steps, such as `Reel1/dpx`, it is the last of them.
    """
    steps, above = folder.split("/"), name.count("/")
    for at in range(above, len(steps)):
        if text.same_name("/".join(steps[at - above : at + 1]), name, any_case=True):
            return at
    return None


def _may_be_for_a_frame(manifest: str, written: str) -> bool:
    """A checksum with no path is for the file that its list is named after: `1.dpx.md5`, or just `1.md5`."""
    if written:
        return is_frame(written)
    subject = manifests.subject_of(manifest)
    return is_frame(subject) or _NUMBERED_STEM.fullmatch(subject) is not None


def _climbs_out(home: str, written: str) -> bool:
    return ".." in written and posixpath.normpath(home + manifests.tidy(written)).startswith("../")


def _is_a_log(path: str, listed: ChecksumList) -> bool:
    is_mostly_prose = len(listed.unreadable) > 10 * len(listed.entries)
    return path.lower().endswith(".log") or is_mostly_prose


def _has_only_numbers(listed: ChecksumList) -> bool:
    """Whether it gives checksums with frames' numbers or with nothing, in place of their names."""
    numbered = {entry.digest for entry in listed.entries if _NUMBERED_STEM.fullmatch(entry.path)}
    alone = {line for _, line in listed.unreadable if len(line) >= 32 and checksums.as_hex(line)}
    return len(numbered) > 2 or len(alone) > max(2, len(listed.unreadable) // 2)

"""Supplies chosen or surviving files from one TAR."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress

from dpxpres.containers import destination, enclosed_manifests
from dpxpres.containers.enclosed_manifests import Enclosed
from dpxpres.containers.recovery import tar_finding
from dpxpres.containers.recovery.copies import OpenCopy, StatedContents
from dpxpres.containers.recovery.restored_files import Harvest
from dpxpres.containers.recovery.source import ArchiveBytes
from dpxpres.containers.recovery.tar_finding import BLOCK, Found, Gap
from dpxpres.containers.tar import other_manifests, own_manifest
from dpxpres.containers.tar.members import held_twice
from dpxpres.formats import ebml
from dpxpres.formats.frames import HEADER_BYTES
from dpxpres.qc import manifests
from dpxpres.system import hashing
from dpxpres.system.errors import DpxpresError, FormatError, VerificationError
from dpxpres.tree import scans

_WHOLE_LINE = re.compile(rb"\\?[0-9a-f]{32}  [^\0\n]+\n")
_HEADER_BLOCKS = (1, 3, 4)  # A plain header, or one after a long name.


def _as_second(member: Found) -> str:
    return f"a second {member.name} at byte {member.at:,}"


class TarCopy:
    """Unless it `salvages`, a damaged header on the way to a wanted file is an error."""

    def __init__(self, source: ArchiveBytes, *, salvages: bool, reads_every_header: bool = False) -> None:
        self._source, self._salvages = source, salvages
        self._reads_every_header = reads_every_header
        self.claims = StatedContents(source.file, "tar")
        self._members: list[Found] | None = None
        self._gaps: list[tuple[Gap, int]] = []  # Each with the size of the file before it.
        self._unnamed: list[Found] = []  # Members whose long names are damaged.
        self._own: dict[str, Collection[str]] = {}  # The MD5s that would prove a member, where it is not just one.
        self._vendors: dict[str, list[manifests.Checksum]] = {}
        self._strays: dict[str, str] = {}  # By MD5, the names in our manifest that no header has.
        self._absent: dict[str, str] = {}  # What a vendor's list has and the TAR lacks, with a phrase for each.
        manifest = None if salvages or reads_every_header else tar_finding.closing_manifest(source)
        if manifest is None:
            self._survey()
        else:
            md5s = own_manifest.parse(manifest, source.file)
            self.claims.md5s = {destination.tidy(name, source.file): md5 for name, md5 in md5s.items()}
            self.claims.order = [*self.claims.md5s]

    def members(self) -> list[Found]:
        """Every file's header, which takes a read for each."""
        if self._members is None:
            self._survey()
        return self._members or []

    @property
    def may_skip_starts(self) -> bool:
        return not own_manifest.says_timecodes_jump(self._source.read(0, BLOCK))

    def starts(self, names: Sequence[str]) -> Iterator[tuple[str, bytes]]:
        def start(member: Found) -> bytes:
            return self._source.read(member.start, min(member.size, HEADER_BYTES))

        wanted = set(names)
        if wanted and self._members is None:
            for member in tar_finding.locate(self._source, [*self.claims.md5s], names):
                if member.same_as is None:
                    wanted.discard(member.name)
                    yield member.name, start(member)
        by_name = {member.name: member for member in self.members()} if wanted else {}
        for name, member in by_name.items():
            if name in wanted:
                yield name, start(by_name.get(member.same_as or name, member))

    def rate_of(self, name: str) -> None:
        return None

    def doubts_its_names(self) -> bool:
        return False

    def supply(self, harvest: Harvest, copies: Sequence[OpenCopy]) -> None:
        if self._members is None:
            order = [*self.claims.md5s]
            for member in tar_finding.locate(self._source, order, [name for name in order if harvest.wants(name)]):
                if member.same_as is None:
                    self._offer(harvest, member.name, member)
            if all(name in harvest.faults or not harvest.wants(name) for name in order):
                return
        members = self.members()
        for name, fault in self._absent.items():
            harvest.fail(name, fault)
        needed = {name for one in members if harvest.wants(one.name) for name in (one.name, one.same_as)}
        for repeat in self._repeats():
            if repeat.name in needed and not self._salvages:
                raise held_twice(self._source.file, repeat.name)
            harvest.fail(_as_second(repeat), "was left out, where `tar -xf` would keep it in place of the first")
        self._source.read_ahead(2 * sum(harvest.wants(member.name) for member in members) > len(members))
        by_name = {member.name: member for member in reversed(members)}
        for member in members:
            if harvest.wants(member.name):
                self._offer(harvest, member.name, by_name.get(member.same_as or "", member))
        self._supply_nameless(harvest, copies)

    def _repeats(self) -> Iterator[Found]:
        """Each member that has the name of an earlier one, as after `tar -r`."""
        first: dict[str, Found] = {}
        return (one for one in self._members or () if first.setdefault(one.name, one) is not one)

    def _offer(self, harvest: Harvest, name: str, member: Found) -> None:
        if member.same_as is None:
            chunks = ebml.chunks(self._source.read, member.start, member.start + member.size)
            harvest.offer(name, chunks, self._proofs(name, member), member.mtime)

    def _supply_nameless(self, harvest: Harvest, copies: Sequence[OpenCopy]) -> None:
        """Data whose header is lost belongs to whichever missing file has its MD5."""
        named = {member.name for member in self._members or ()}
        owners = {md5: name for copy in copies for name, md5 in copy.claims.md5s.items() if name not in named}
        owners = {md5: name for md5, name in (self._strays | owners).items() if md5 and harvest.wants(name)}
        extents = [(member.start, member.start + member.size, member.next) for member in self._unnamed]
        for gap, likely_size in self._gaps:
            starts = {
                *(gap.at + blocks * BLOCK for blocks in _HEADER_BLOCKS),
                gap.next - likely_size - -likely_size % BLOCK,
            }
            extents += [
                (start, max(start, gap.next - BLOCK), gap.next) for start in starts if gap.at < start <= gap.next
            ]
        for start, least_end, most_end in extents if owners else ():
            if most_end <= self._source.size:
                for end, md5 in self._md5s(start, least_end, most_end):
                    if md5 in owners and harvest.wants(owners[md5]):
                        harvest.offer(owners[md5], ebml.chunks(self._source.read, start, end), (md5,))

    def _md5s(self, start: int, least_end: int, most_end: int) -> Iterator[tuple[int, str]]:
        """The MD5 for each place where the data may end: its last block is padded."""
        digest = hashing.new("md5")
        for chunk in ebml.chunks(self._source.read, start, least_end):
            digest.update(chunk)
        yield least_end, digest.hexdigest()
        for end, byte in enumerate(self._source.read(least_end, most_end - least_end), least_end + 1):
            digest.update(bytes([byte]))
            yield end, digest.hexdigest()

    def _survey(self) -> None:
        source = self._source
        self.claims.md5s, self.claims.order = {}, []
        found = []
        for one in tar_finding.sweep(source, expects_damage=self._salvages):
            found.append(one)
            if isinstance(one, Found) and self._reads_every_header:
                source.remember(one.start, min(one.size, HEADER_BYTES))
        gaps = [one for one in found if isinstance(one, Gap)]
        if gaps and not self._salvages:
            raise FormatError(f"{source.file} is damaged or cut short at byte {gaps[0].at:,}.", own_manifest.CURE)
        members = [one for one in found if isinstance(one, Found) and one.name]
        self.claims.folders = [
            one.name
            for one in members
            if one.is_folder and (not self._salvages or tar_finding.has_checked_name(source, one))
        ]
        manifest = next((one for one in reversed(members) if own_manifest.is_one(one.name, source.file)), None)
        lines, is_legible = self._own_lines(manifest, gaps[-1] if gaps and gaps[-1] is found[-1] else None)
        self._members, previous = [], None
        for one in found:
            if isinstance(one, Gap):
                self._gaps.append((one, self._members[-1].size if self._members else 0))
                self.claims.order.append(None)
            elif one.name and not one.is_folder and one is not manifest:
                if self._has_lost_its_name(one, lines, isinstance(previous, Gap)):
                    self._unnamed.append(one)
                    self.claims.order.append(None)
                else:
                    self._members.append(one)
                    self.claims.order.append(one.name)
            elif not one.name and not one.is_folder:
                self.claims.garbled.append(f"the link, special file or unsafe name at byte {one.at:,}")
            previous = one
        if manifest is None and not gaps and own_manifest.is_marked(source.read(0, BLOCK)):
            if not self._salvages:
                raise own_manifest.lost(source.file)
            self.claims.order.append(None)
        self.claims.md5s = {member.name: "" for member in self._members}
        if lines:
            self._adopt(lines, is_legible)
        else:
            self._adopt_other_manifests()
        if self._salvages:  # It takes the first, unless a checksum says which is right.
            self.claims.garbled += [
                _as_second(one)
                for one in self._repeats()
                if one.same_as != one.name and not (one.name in self._own or one.name in self._vendors)
            ]

    def _has_lost_its_name(self, member: Found, lines: Collection[str], follows_gap: bool) -> bool:
        if (
            not (self._salvages and lines)
            or member.name in lines
            or tar_finding.has_checked_name(self._source, member)
        ):
            return False
        short = self._source.read(member.start - BLOCK, 100).rstrip(b"\0")
        return follows_gap or not member.name.encode("utf-8", "surrogateescape").startswith(short)

    def _own_lines(self, manifest: Found | None, ending: Gap | None) -> tuple[dict[str, set[str]], bool]:
        """The MD5s that our manifest has for each name, and whether all of it could be read."""
        source, data = self._source, b""
        if manifest:
            data = source.read(manifest.start, min(manifest.size, own_manifest.LARGEST))
        elif ending:  # Its header may be what is damaged.
            data = source.read(start := max(ending.at, source.size - own_manifest.LARGEST), source.size - start)
        texts = _WHOLE_LINE.findall(data)
        is_legible = manifest is not None and sum(map(len, texts)) == manifest.size
        if manifest and not (is_legible or self._salvages):
            raise VerificationError(f"The manifest in {source.file} is garbled.", own_manifest.CURE)
        lines = defaultdict(set)
        for name, md5 in self._parsed(texts):
            with suppress(FormatError):
                lines[destination.tidy(name, source.file)].add(md5)
        return dict(lines), is_legible

    def _parsed(self, texts: Sequence[bytes]) -> Iterable[tuple[str, str]]:
        """Read the lines together, or in halves until the garbled and the repeated ones stand alone."""
        with suppress(DpxpresError):
            parsed = own_manifest.parse(b"".join(texts), self._source.file) if texts else {}
            if len(parsed) == len(texts):
                return parsed.items()
        half = len(texts) // 2
        return [*self._parsed(texts[:half]), *self._parsed(texts[half:])] if half else []

    def _adopt(self, lines: dict[str, set[str]], is_legible: bool) -> None:
        """A header's name has a checksum and a line's has none, so where they differ the header is right."""
        claims = self.claims
        unlisted = [member for member in self._members or () if member.name not in lines]
        strays = {name: md5s for name, md5s in lines.items() if name not in claims.md5s}
        spare = {md5 for name, md5s in lines.items() if name in strays or len(md5s) > 1 for md5 in md5s}
        for name in claims.md5s.keys() & lines.keys():
            self._own[name] = lines[name]
            claims.md5s[name] = min(lines[name]) if len(lines[name]) == 1 else ""
        for member in unlisted if self._salvages and spare else ():
            if tar_finding.has_checked_name(self._source, member) and member.next <= self._source.size:
                end = member.start + member.size
                md5 = next(self._md5s(member.start, end, end))[1]
                if md5 in spare:  # Only the name on its line is garbled.
                    claims.md5s[member.name] = md5
                    strays = {name: md5s for name, md5s in strays.items() if md5s != {md5}}
        self._strays = {md5: name for name, md5s in strays.items() for md5 in md5s}
        if is_legible and not unlisted:
            claims.md5s |= {name: min(md5s) for name, md5s in strays.items()}
            claims.order = [*claims.md5s]
        elif not claims.is_whole:
            claims.guesses = {name: min(md5s) for name, md5s in strays.items()}
            claims.garbled += strays

    def _adopt_other_manifests(self) -> None:
        read, texts, room = self._source.read, dict[str, bytes](), own_manifest.LARGEST
        for member in self._members or ():
            if enclosed_manifests.may_be_junk(member.name, member.size):
                texts |= enclosed_manifests.as_junk(member.name, read(member.start, member.size))
                continue
            if member.size > room or scans.is_frame(member.name):
                continue
            if enclosed_manifests.may_be_one(member.name, read(member.start, min(member.size, manifests.START))):
                texts[member.name], room = read(member.start, member.size), room - member.size
        enclosed = Enclosed(self.claims.md5s, texts.items())
        if self.claims.is_whole:
            self._absent = enclosed.absent(enclosed.claims.judge(lambda *_: True))
            self.claims.garbled += self._absent
        for claim in enclosed.claims:
            for name in claim.paths if claim.checksum.algorithms else ():
                self._vendors.setdefault(name, []).append(claim.checksum)
        self.claims.md5s |= other_manifests.listing(self._source.file, self.claims.md5s, texts).md5s

    def _proofs(self, name: str, member: Found) -> Collection[str]:
        """The MD5s that would prove a member. A vendor's other kind of checksum takes a read of its own."""
        stated = self._vendors.get(name, ())
        if not stated or all("md5" in one.algorithms for one in stated):
            return self._own.get(name) or [one.digest for one in stated]
        hashers = hashing.Digests({"md5", *(kind for one in stated for kind in one.algorithms)})
        with suppress(ebml.Malformed):
            for chunk in ebml.chunks(self._source.read, member.start, member.start + member.size):
                hashers.update(chunk)
        digests = hashers.hexdigests()
        return [digests["md5"]] if any(one.is_among(digests) for one in stated) else [one.digest for one in stated]

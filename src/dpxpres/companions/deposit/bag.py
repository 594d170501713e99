"""A deposit's bag: which file each manifest line means, and keeping the manifests right as we add to it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from dpxpres.companions.deposit.holdings import Holdings
from dpxpres.companions.deposit.mets.embedded_premis import algorithm_named
from dpxpres.companions.deposit.revision import Revision
from dpxpres.formats import bagit
from dpxpres.formats.bagit import ManifestEntry
from dpxpres.qc.manifests import Matcher, tidy
from dpxpres.system import hashing
from dpxpres.system.errors import FormatError


@dataclass(frozen=True)
class BagManifest:
    name: str
    algorithm: str
    lines: list[ManifestEntry]
    paths: list[str]  # For each line, the path in the holdings that it means, whether or not that exists.

    def digests(self) -> Iterable[tuple[str, str]]:
        return zip(self.paths, (line.digest for line in self.lines), strict=True)


class Bag:
    def __init__(self, holdings: Holdings) -> None:
        """Raises FormatError when the declaration or a manifest cannot be read."""
        self.holdings = holdings
        self.root = holdings.deposit.root
        if f"../{bagit.DECLARATION}" not in holdings.files:
            raise FormatError(f"{self.root} has a bag's manifests but no {bagit.DECLARATION}.", "Restore it.")
        declaration = self.root / bagit.DECLARATION
        self.declaration = bagit.parse_declaration(declaration.read_bytes(), declaration)
        self.payload: list[BagManifest] = []
        self.tags: list[BagManifest] = []
        matcher = Matcher(entry.path for entry in holdings.files.values())
        for name in map(holdings.to_root, holdings.tag_files):
            if named := bagit.MANIFEST_NAME.fullmatch(name):
                if not (algorithm := algorithm_named(named[2])):
                    raise FormatError(f"{self.root / name} uses {named[2]}, a hash that Python does not have.")
                lines = bagit.parse_manifest(self.text_of(name), self.root / name)
                paths = [self._meant(line.written, matcher) for line in lines]
                (self.tags if named[1] else self.payload).append(BagManifest(name, algorithm, lines, paths))
        if not self.payload:
            raise FormatError(f"{self.root} has no manifest of its payload.", "Finish copying the bag.")
        self.info = next((name for name in bagit.INFO_FILES if f"../{name}" in holdings.files), None)

    @property
    def algorithms(self) -> set[str]:
        return {manifest.algorithm for manifest in self.payload}

    def text_of(self, name: str) -> str:
        return self.declaration.decode((self.root / name).read_bytes(), self.root / name)

    def _meant(self, written: str, matcher: Matcher) -> str:
        readings = self.declaration.readings(written)
        exact = (one for one in readings if self.holdings.from_root(one) in self.holdings.files)
        # A file system may change a name's Unicode form, but another letter case is another name.
        alike = filter(None, (matcher.find(one, any_case=False) for one in readings))
        return self.holdings.from_root(next(exact, None) or next(alike, tidy(readings[0])))

    def is_resaved(self, name: str, algorithm: str, digest: str) -> bool:
        """Whether a tag file matches `digest` apart from its encoding or line endings."""
        if not (bagit.MANIFEST_NAME.fullmatch(name) or name in (*bagit.INFO_FILES, bagit.DECLARATION)):
            return False
        lines = [line for line in self.text_of(name).split("\n") if line.strip()]
        for ending in ("\n", "\r\n"):
            for last in (ending, ""):
                resaved = (ending.join(lines) + last).encode("utf-8", "surrogateescape")
                if bagit.digest_of(resaved, algorithm) == digest:
                    return True
        return False

    def disagreements(self, paths: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each of these files, which must exist, that differs from a payload manifest, and how."""
        for manifest in self.payload:
            for path, digest in manifest.digests():
                if path in paths and (found := self.holdings.digest(path, manifest.algorithm)) != digest:
                    yield path, f"{path} has the {manifest.algorithm} {found}, but {digest} in {manifest.name}"

    def mets_warnings(self) -> list[str]:
        """Warn if the METS was edited since bagging, before the manifest is rewritten to accept it."""
        mets = self.holdings.deposit.mets
        if mets.name in self.holdings.files and any(self.disagreements([mets.name])):
            return [f"{mets} had been edited since it was bagged. The manifest now has it as it is."]
        return []

    def changed_tag_files(self) -> list[str]:
        """The manifests and bag-info that do not match the tag manifests. Rewriting them would hide that."""
        rewritten = {f"../{name}" for name in (self.info, *(manifest.name for manifest in self.payload))}
        return [
            f"{path[3:]} does not match {manifest.name}"
            for manifest in self.tags
            for path, digest in manifest.digests()
            if path in rewritten
            and self.holdings.digest(path, manifest.algorithm) != digest
            and not self.is_resaved(path[3:], manifest.algorithm, digest)
        ]

    def revise(self, revision: Revision, accepted: Collection[str] = ()) -> None:
        """Stage the tag files that list the staged payload, and the `accepted` paths as they now are."""
        files, from_root = self.holdings.files, self.holdings.from_root
        sources: dict[str, Path | None] = {
            path: self.root / files[path].path if path in files else None for path in accepted
        }
        sources |= {from_root(target): staged for target, staged in revision.staged.items()}
        if not sources:
            return
        for manifest in self.payload:
            self._stage(revision, manifest, sources)
        if self.info and revision.staged:
            self._stage_oxum(revision, self.info, sources)
        tag_files = {from_root(target): staged for target, staged in revision.staged.items()}
        for manifest in self.tags:
            self._stage(
                revision, manifest, {path: tag_files[path] for path in manifest.paths if path in tag_files}
            )

    def _stage(self, revision: Revision, manifest: BagManifest, sources: Mapping[str, Path | None]) -> None:
        def line_for(path: str, source: Path) -> ManifestEntry:
            if source in revision.staged.values():
                digest = hashing.digest_file(source, [manifest.algorithm])[manifest.algorithm]
            else:
                digest = self.holdings.digest(path, manifest.algorithm)
            return ManifestEntry(digest, self.declaration.escape(self.holdings.to_root(path)))

        fresh = {path: line_for(path, source) for path, source in sources.items() if source}
        lines = []
        for path, line in zip(manifest.paths, manifest.lines, strict=True):
            if path not in sources:
                lines.append(line)
            elif path in fresh:
                lines.append(fresh.pop(path))
        lines += fresh.values()
        if lines != manifest.lines:
            content = self.declaration.encode(bagit.render_manifest(lines), self.root / manifest.name)
            revision.write(manifest.name, content)

    def _stage_oxum(self, revision: Revision, name: str, sources: Mapping[str, Path | None]) -> None:
        info, files = self.text_of(name), self.holdings.files
        listed = {path for manifest in self.payload for path in manifest.paths}
        sizes = [source.stat().st_size for source in sources.values() if source]
        kept = listed - sources.keys()
        if kept <= files.keys():
            oxum = bagit.oxum([*sizes, *(files[path].size for path in kept)])
        else:  # Part of the payload is yet to come, and only the stated figure knows its size.
            stated = (bagit.stated_oxum(info) or "").partition(".")[0]
            replaced = sum(files[path].size for path in listed & sources.keys() & files.keys())
            total = (int(stated) if stated.isdecimal() else 0) - replaced + sum(sizes)
            oxum = f"{total}.{len(kept) + len(sizes)}"
        if (revised := bagit.with_oxum(info, oxum)) != info:
            revision.write(name, self.declaration.encode(revised, self.root / name))


def bag_of(holdings: Holdings) -> Bag | None:
    """The bag, for a caller that is about to revise it. None when the deposit is not one."""
    if not holdings.deposit.is_bag:
        return None
    found = Bag(holdings)
    if changed := found.changed_tag_files():
        raise FormatError(
            f"In {found.root}, {changed[0]}.",
            "Restore it or, if it was edited on purpose, take its line out of the tag manifest.",
        )
    return found

"""A package's manifest: making it, and comparing the files with it."""

from collections.abc import Mapping
from dataclasses import dataclass

from dpxpres import progress
from dpxpres.errors import FormatError, some_of
from dpxpres.formats import manifests
from dpxpres.packages import logs
from dpxpres.packages.findings import Finding, Outcome
from dpxpres.packages.folder import DATA, MANIFEST, Package
from dpxpres.sequence.inventory import is_junk
from dpxpres.storage import Storage, hashing


@dataclass(frozen=True)
class Listing:
    """What the manifest says, matched to the files that are there."""

    md5s: Mapping[str, str]
    findings: list[Finding]


def compute(package: Package) -> dict[str, str]:
    with progress.meter(f"Hashing {package.name}", package.data.size) as advance:
        md5s = hashing.md5_files(package.folder, package.paths, advance)
    package.require_unchanged()
    return md5s


def create_manifest(storage: Storage, package: Package) -> dict[str, str]:
    if faults := [f"{finding.path}: {finding.rule}" for finding in package.faults()]:
        raise FormatError(f"No manifest can be made for {package.folder}: {some_of(faults, separator='; ')}.")
    md5s = compute(package)
    storage.write(package.folder / MANIFEST, manifests.render(md5s), replace=True)
    return md5s


def absence(package: Package) -> list[Finding]:
    rule = "the package must have a manifest, as `dpxpres package create-manifest` writes"
    return [] if logs.is_there(package, MANIFEST) else [Finding("MISSING", MANIFEST, rule)]


def listing(package: Package) -> Listing:
    """Compare names only, which takes no time."""
    findings = package.faults()
    if missing := absence(package):
        return Listing({}, findings + missing)
    path = package.folder / MANIFEST
    manifest = manifests.parse(path.read_bytes(), path)
    for number, written in manifest.unreadable:
        findings.append(
            Finding("BAD_MANIFEST", MANIFEST, f"line {number} must be an MD5 and a path", written[:200])
        )
    if not manifest.lines:
        return Listing({}, [*findings, Finding("BAD_MANIFEST", MANIFEST, "it must list files with their MD5s")])
    matcher = manifests.Matcher(package.paths)
    md5s: dict[str, str] = {}
    for line in manifest.lines:
        if found := _find(matcher, line.path):
            if md5s.setdefault(found, line.md5) != line.md5:
                rule = f"line {line.number} of the manifest must agree with an earlier one, {md5s[found]}"
                findings.append(Finding("BAD_MANIFEST", found, rule, line.md5))
        elif not _is_beside_data(package, manifests.tidy(line.path)):
            findings.append(Finding("NO_SUCH_FILE", line.path, f"line {line.number} of the manifest lists it"))
    rule = "the manifest must list every file"
    findings += [Finding("NOT_IN_MANIFEST", path, rule) for path in package.paths if path not in md5s]
    return Listing(md5s, findings)


def check(package: Package, listed: Listing, known: Mapping[str, str] | None = None) -> Outcome:
    """Names and content. Every file is read, unless this run has just done so and their MD5s are `known`."""
    actual = known or (compute(package) if listed.md5s else {})
    differing = [
        Finding("BAD_CHECKSUM", path, f"its MD5 must be {md5}, as in the manifest", actual[path])
        for path, md5 in listed.md5s.items()
        if actual[path] != md5
    ]
    return Outcome("checksums", package.paths, [*listed.findings, *differing])


def _find(matcher: manifests.Matcher, written: str) -> str | None:
    """Suppliers also write paths from inside data/, or from the top of their own disk."""
    if found := matcher.find(written):
        return found
    path = manifests.tidy(written)
    starts = (start for start in range(len(path)) if path.startswith("/" + DATA, start))
    return next(filter(None, map(matcher.find, (DATA + path, *(path[start + 1 :] for start in starts)))), None)


def _is_beside_data(package: Package, path: str) -> bool:
    """A manifest of the whole folder also lists junk, logs and itself. None of them is delivered data."""
    name = path.rpartition("/")[2]
    return is_junk(name) or (DATA not in path and logs.is_there(package, name))

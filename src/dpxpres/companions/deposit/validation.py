"""`deposit validate`: checks a bag, a METS or both against the files. It writes nothing and fetches nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dpxpres.companions.deposit import layout, revision
from dpxpres.companions.deposit.bag import Bag, BagManifest
from dpxpres.companions.deposit.holdings import SHA256, Holdings
from dpxpres.companions.deposit.mets import validation
from dpxpres.companions.deposit.mets.document import Mets
from dpxpres.companions.deposit.recording import differences
from dpxpres.formats import bagit, text
from dpxpres.system.errors import FormatError, VerificationError


@dataclass
class Validation:
    subject: str  # "bag" or "METS".
    files: int = 0
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)  # Those errors in which a file differs from the METS.
    infected: list[str] = field(default_factory=list)  # Those warnings in which the METS records a virus.


def settled_holdings(path: Path) -> Holdings:
    """The deposit's files, for commands that take no lock. Raises while a change to it is unfinished."""
    layout.require_folder(path)
    deposit = layout.shape_of(path)
    if revision.is_unfinished(deposit.root):
        raise VerificationError(
            f"A change to {deposit.root} is under way, or was interrupted.",
            "Wait for it, or run that command again to finish it.",
        )
    return Holdings(deposit)


def validate(path: Path) -> list[Validation]:
    layout.require_folder(path)
    deposit = layout.shape_of(path)
    if not (deposit.is_bag or deposit.mets.exists() or revision.is_unfinished(deposit.root)):
        raise VerificationError(
            f"{path} holds neither a bag nor a METS.", "Make one with `dpxpres deposit bag` or `deposit run`."
        )
    holdings = settled_holdings(path)
    found = [check_bag(holdings)] if deposit.is_bag else []
    if deposit.mets.exists():
        found.append(check_mets(holdings, schema=True))
    found[0].errors += [f"{link} is a link or a special file" for link in holdings.links]
    return found


def check_bag(holdings: Holdings) -> Validation:
    findings = Validation("bag", len(holdings.content))
    try:
        bag = Bag(holdings)
        if not holdings.deposit.content.is_dir():
            findings.errors.append(f"the {layout.PAYLOAD} folder is missing")
        for manifest in (*bag.payload, *bag.tags):
            _check_names(bag, manifest, findings)
        findings.errors += _unlisted(bag)
        # SHA-256 is what a METS and an export ask for next.
        wanted = bag.algorithms | ({SHA256} if holdings.deposit.mets.exists() else set())
        holdings.hash(holdings.content, wanted)
        for manifest in (*bag.payload, *bag.tags):
            _check_digests(bag, manifest, findings)
        stated = bagit.stated_oxum(bag.text_of(bag.info)) if bag.info else None
        oxum = bagit.oxum(holdings.files[path].size for path in holdings.content)
        if stated not in (None, oxum):
            findings.errors.append(f"{bag.info} gives the Payload-Oxum (bytes.files) {stated}, and it is {oxum}")
    except FormatError as error:
        findings.errors.append(str(error).removesuffix("."))
    return findings


def _check_names(bag: Bag, manifest: BagManifest, findings: Validation) -> None:
    holdings = bag.holdings
    seen: set[str] = set()
    for path, line in zip(manifest.paths, manifest.lines, strict=True):
        if path in seen:  # If the hashes differ, one of them fails as well.
            twice = findings.errors if bag.declaration.version >= (1, 0) else findings.warnings
            twice.append(f"{line.written} is listed twice in {manifest.name}")
        elif path not in holdings.files:
            holey = " (fetch.txt is never followed)" if "../fetch.txt" in holdings.files else ""
            findings.errors.append(f"{line.written} is in {manifest.name}, and missing{holey}")
        elif path.startswith("../") and not manifest.name.startswith("tag"):
            findings.errors.append(f"{line.written} is in {manifest.name}, and outside {layout.PAYLOAD}/")
        elif holdings.to_root(path) not in bag.declaration.readings(line.written):
            findings.warnings.append(f"{holdings.to_root(path)} is spelt {line.written} in {manifest.name}")
        seen.add(path)
    with open(bag.root / manifest.name, "rb") as file:
        mark = text.mark_of(file.read(4))
    if mark and not bag.declaration.encoding.lower().startswith("utf-16"):
        findings.warnings.append(
            f"{manifest.name} is UTF-16 or has a byte-order mark, which other BagIt tools may refuse"
        )


def _unlisted(bag: Bag) -> Iterator[str]:
    """The files that a manifest leaves out. Before BagIt 1.0, being in one manifest was enough."""
    listed = {manifest.name: set(manifest.paths) for manifest in bag.payload}
    for path in bag.holdings.content:
        lacking = [name for name, paths in listed.items() if path not in paths]
        if len(lacking) == len(listed) or (lacking and bag.declaration.version >= (1, 0)):
            yield f"{bag.holdings.to_root(path)} is not in {' or '.join(lacking)}"


def _check_digests(bag: Bag, manifest: BagManifest, findings: Validation) -> None:
    holdings, algorithm = bag.holdings, manifest.algorithm
    for path, digest in manifest.digests():
        if path not in holdings.files or (found := holdings.digest(path, algorithm)) == digest:
            continue
        name = holdings.to_root(path)
        if path.startswith("../") and bag.is_resaved(name, algorithm, digest):
            findings.warnings.append(
                f"{name} was saved again with the same text; other BagIt tools will refuse it"
            )
        else:
            findings.errors.append(f"{name} has the {algorithm} {found}, but {digest} in {manifest.name}")


def check_mets(holdings: Holdings, *, schema: bool) -> Validation:
    path = holdings.deposit.mets
    findings = Validation("METS")
    if path.name not in holdings.files:
        findings.errors.append(f"{path.name} is not a plain file")
        return findings
    try:
        _compare(holdings, Mets(path, holdings.files), findings)
        if schema:
            findings.errors += [f"{path.name}: {one.removesuffix('.')}" for one in validation.problems(path)]
    except FormatError as error:
        findings.errors.append(str(error).removesuffix("."))
    return findings


def _compare(holdings: Holdings, mets: Mets, findings: Validation) -> None:
    name = holdings.deposit.mets.name
    findings.files = len(mets.files)
    findings.errors += [f"{path} is in {name}, and missing" for path in sorted(mets.absent)]
    if mets.files or mets.absent:
        findings.errors += [f"{path} is not in {name}" for path in holdings.objects if path not in mets.files]
    elif holdings.objects:
        findings.warnings.append(f"{name} describes no file yet: run `dpxpres deposit run`")
    recorded = {path: mets.recorded(path) for path in mets.files}
    holdings.hash(recorded, {algorithm for record in recorded.values() for algorithm, _ in record.digests})
    for path, record in recorded.items():
        findings.changed += (found := differences(holdings, path, record))
        findings.errors += found
        if not record.digests:
            findings.warnings.append(f"{path} has no hash in {name}")
        if record.virus:
            findings.infected.append(f"{path} has {record.virus}, according to {name}")
            findings.warnings.append(findings.infected[-1])

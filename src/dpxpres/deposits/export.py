"""`deposit export`: a verified copy in the layout without `data/`, as a repository keeps it."""

import os
from pathlib import Path

from dpxpres import progress
from dpxpres.deposits import layout, validation
from dpxpres.deposits.holdings import SHA256, Holdings
from dpxpres.deposits.outputs import FORMER_BAG
from dpxpres.errors import StorageError, UsageError, VerificationError, some_of
from dpxpres.storage import Storage, hashing, in_place
from dpxpres.storage.disk import partial_name
from dpxpres.storage.overlap import overlapped


def export(storage: Storage, path: Path, target: Path) -> int:
    """Copy to `target`, which appears only once it is whole. Returns the number of files."""
    holdings = validation.settled_holdings(layout.require(path).root)
    holdings.refuse_links()
    deposit, target = holdings.deposit, target.resolve()
    if deposit.root.resolve() in (target, *target.parents):
        raise UsageError(f"{target} is inside the deposit.", "Export to a folder outside it.")
    if target.exists() and (not target.is_dir() or os.listdir(target)):
        raise UsageError(f"{target} exists.", "Nothing is ever overwritten: name a new folder.")
    layout.require_folder(target.parent)
    places = _places(holdings)
    size = sum(entry.size for entry in holdings.files.values())
    _require_intact(holdings)
    partial = partial_name(target)
    with in_place.machine_lock(storage, target):
        storage.remove_tree(partial)
        storage.require_space(target.parent, size)
        storage.make_folder(partial)
        try:
            empty = [folder for folder in holdings.empty_folders if not folder.startswith("../")]
            folders = {*empty, layout.OBJECTS, layout.METADATA, *map(os.path.dirname, places.values())}
            for folder in sorted(folders):
                storage.make_folder(partial / folder, below=partial)
            with progress.meter("Exporting", size) as advance:
                list(overlapped(lambda one: _copy(storage, holdings, one, partial / places[one], advance), places))
            for folder in folders:
                storage.sync(partial / folder)
            holdings.require_unchanged(places, and_no_more=True)
            storage.remove_empty_folder(target)
            storage.move(partial, target)
        finally:
            storage.remove_tree(partial)
    return len(places)


def _require_intact(holdings: Holdings) -> None:
    """Fixity only: a METS from another system is exported whether or not it fits the schema."""
    deposit = holdings.deposit
    errors = validation.check_bag(holdings).errors if deposit.is_bag else []
    errors += validation.check_mets(holdings, schema=False).errors if deposit.mets.exists() else []
    if errors:
        raise VerificationError(
            f"{deposit.root} was not exported: {some_of(errors, separator='; ')}.",
            "`dpxpres deposit validate` lists every fault.",
        )
    holdings.hash(holdings.files, [SHA256])


def _places(holdings: Holdings) -> dict[str, str]:
    """Where each file goes. The text files of a bag from an earlier export make way, into `earlier/`."""
    places = {path: path for path in holdings.content}
    if holdings.tag_files:
        for path in (path for path in holdings.content if path.startswith(f"{FORMER_BAG}/")):
            places[path] = path.replace(FORMER_BAG, f"{FORMER_BAG}/earlier", 1)
        places |= {path: f"{FORMER_BAG}/{holdings.to_root(path)}" for path in holdings.tag_files}
    return places


def _copy(storage: Storage, holdings: Holdings, source: str, target: Path, advance: progress.Advance) -> None:
    entry = holdings.files[source]
    with open(holdings.deposit.root / entry.path, "rb") as original, storage.new_file(target) as file:
        while block := original.read(hashing.BLOCK):
            file.write(block)
            advance(len(block))
    if hashing.digest_file(target, [SHA256], uncached=True)[SHA256] != holdings.digest(source):
        raise StorageError(f"The copy of {source} in {target.parent} reads back differently.", "Check both disks.")
    storage.set_mtime(target, entry.mtime_ns / 1e9)

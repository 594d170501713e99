"""`deposit export`: a verified copy in the layout without `data/`, as a repository keeps it."""

import os
from contextlib import suppress
from pathlib import Path

from dpxpres.companions import transfer
from dpxpres.companions.deposit import layout, validation
from dpxpres.companions.deposit.bag import Bag
from dpxpres.companions.deposit.holdings import SHA256, Holdings
from dpxpres.companions.deposit.outputs import FORMER_BAG
from dpxpres.system import in_place
from dpxpres.system.errors import FormatError, UsageError, VerificationError, some_of
from dpxpres.system.storage import Storage, partial_name

_MD5 = "md5"


def export(storage: Storage, path: Path, target: Path) -> int:
    """Copy to `target`, which appears only once it is whole. Returns the number of files."""
    holdings = validation.settled_holdings(layout.require(path).root)
    holdings.refuse_links()
    deposit, target = holdings.deposit, target.resolve()
    transfer.require_outside(target, deposit.root)
    if target.exists() and (not target.is_dir() or os.listdir(target)):
        raise UsageError(f"{target} exists.", "Nothing is ever overwritten: name a new folder.")
    layout.require_folder(target.parent)
    places = _places(holdings)
    _require_intact(holdings)
    plan = {
        place: transfer.FileToCopy(
            deposit.root / holdings.files[path].path, holdings.digest(path, _MD5), deposit.root
        )
        for path, place in places.items()
    }
    partial = partial_name(target)
    with in_place.machine_lock(storage, target):
        storage.remove_tree(partial)
        storage.make_folder(partial)
        try:
            empty = [folder for folder in holdings.empty_folders if not folder.startswith("../")]
            transfer.copy_into(storage, plan, partial, target, [*empty, layout.OBJECTS, layout.METADATA])
            holdings.require_unchanged(places, and_no_more=True)
            storage.remove_empty_folder(target)
            storage.move(partial, target)
        finally:
            storage.remove_tree(partial)
    return len(places)


def _require_intact(holdings: Holdings) -> None:
    """Raise unless the files match the bag and the METS, and have no known virus. The schema is not checked."""
    deposit = holdings.deposit
    algorithms = {_MD5, SHA256}
    with suppress(FormatError):  # `check_bag` reports it.
        algorithms |= Bag(holdings).algorithms if deposit.is_bag else set()
    # One read gives every digest, so the MD5 that each copy must have is of the bytes that are checked here.
    holdings.hash(holdings.files, algorithms)
    errors = validation.check_bag(holdings).errors if deposit.is_bag else []
    if deposit.mets.exists():
        found = validation.check_mets(holdings, schema=False)
        errors += [*found.errors, *found.infected]
    if errors:
        raise VerificationError(
            f"{deposit.root} was not exported: {some_of(errors, separator='; ')}.",
            "`dpxpres deposit validate` lists every fault.",
        )


def _places(holdings: Holdings) -> dict[str, str]:
    """Each file's path in the export. Tag files kept from an earlier export move into `earlier/`."""
    places = {path: path for path in holdings.content}
    if holdings.tag_files:
        for path in (path for path in holdings.content if path.startswith(f"{FORMER_BAG}/")):
            places[path] = path.replace(FORMER_BAG, f"{FORMER_BAG}/earlier", 1)
        places |= {path: f"{FORMER_BAG}/{holdings.to_root(path)}" for path in holdings.tag_files}
    return places

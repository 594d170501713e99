"""Reads a deposit's METS, adds other commands' events to it, and saves it together with the bag's manifests."""

import logging
from collections.abc import Collection, Mapping, Sequence

from dpxpres.companions.deposit import revision
from dpxpres.companions.deposit.bag import Bag, bag_of
from dpxpres.companions.deposit.holdings import Holdings
from dpxpres.companions.deposit.layout import Deposit
from dpxpres.companions.deposit.mets.document import Mets
from dpxpres.companions.deposit.mets.embedded_premis import Recorded
from dpxpres.formats.premis import FileObject, PremisEvent
from dpxpres.system.errors import UsageError
from dpxpres.system.storage import Storage

log = logging.getLogger(__name__)
_WAIT_SECONDS = 600


def read_mets(holdings: Holdings) -> Mets:
    holdings.refuse_links()
    return Mets(holdings.deposit.mets, holdings.files, title=holdings.deposit.root.resolve().name)


def save(
    storage: Storage,
    holdings: Holdings,
    mets: Mets,
    bag: Bag | None,
    accepted: Collection[str],
    *,
    relied_on: Collection[str],
) -> bool:
    """Write what has changed, and say whether the METS has.

    The lock does not stop a person or an upload, so nothing is written if the METS, the bag's text files or a
    file in `relied_on` is no longer as it was read.
    """
    deposit, changed = holdings.deposit, mets.changed
    name = deposit.mets.name
    with revision.revising(storage, deposit.root) as revised:
        if changed:
            with revised.file(holdings.to_root(name)) as file:
                mets.write(file)
        if bag:
            bag.revise(revised, [*accepted, name])
        holdings.require_unchanged([name, *holdings.tag_files, *accepted, *relied_on])
        revised.commit()
    return changed


def differences(holdings: Holdings, path: str, recorded: Recorded) -> list[str]:
    """How a file differs from what the METS says of it. The size counts only where there is no hash."""
    name, size = holdings.deposit.mets.name, holdings.files[path].size
    if not recorded.digests and recorded.size not in (None, size):
        return [f"{path} has {size:,} bytes, but {recorded.size:,} in {name}"]
    return [
        f"{path} has the {algorithm} {found}, but {digest} in {name}"
        for algorithm, digest in recorded.digests
        if (found := holdings.digest(path, algorithm)) != digest
    ]


def damage(storage: Storage, deposit: Deposit, paths: Collection[str]) -> dict[str, str]:
    """How each of these files differs from its checksum in the METS or the bag. One that has none is not read."""
    with revision.opened(storage, deposit.root, _WAIT_SECONDS) as deposit:
        holdings = Holdings(deposit)
        bag, mets = bag_of(holdings), read_mets(holdings)
    present = holdings.files.keys() & paths
    found = dict(bag.disagreements(present)) if bag else {}
    for path in present & mets.files.keys():
        if (recorded := mets.recorded(path)).digests and (said := differences(holdings, path, recorded)):
            found[path] = said[0]
    return found


def add_events(storage: Storage, deposit: Deposit, events: Mapping[str, Sequence[PremisEvent]]) -> None:
    """Add each file's events to the METS, once. Paths start at `deposit.content` (`objects/a.tif`).

    A file that the METS lacks is entered with no hash: a hash there vouches for the file, and only `describe`
    compares it with the tool output and the bag.
    """
    if not events or storage.skips(f"record events in {deposit.mets}"):
        return
    with revision.opened(storage, deposit.root, _WAIT_SECONDS) as deposit:
        holdings = Holdings(deposit)
        bag, mets = bag_of(holdings), read_mets(holdings)
        if strangers := sorted(events.keys() - set(holdings.content)):
            raise UsageError(f"{strangers[0]} is not a file in {deposit.content}.")
        entered = sorted(events.keys() - mets.files.keys())
        for path in entered:
            mets.describe(FileObject(path, holdings.files[path].size, original_name=path))
        for path, listed in events.items():
            for event in listed:
                mets.add_event(path, event)
        warnings = bag.mets_warnings() if bag else []
        save(storage, holdings, mets, bag, (), relied_on=entered)
    for warning in warnings:
        log.warning("%s", warning)

"""Lets other commands record in a deposit's METS what they did to its files."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from dpxpres.deposits import revision
from dpxpres.deposits.bag import bag_of
from dpxpres.deposits.holdings import SHA256, Holdings
from dpxpres.deposits.layout import Deposit
from dpxpres.deposits.recording import differences, read_mets, save
from dpxpres.errors import UsageError
from dpxpres.formats.premis import Event, FileObject
from dpxpres.storage import Storage

_WAIT_SECONDS = 600


def add_events(
    storage: Storage,
    deposit: Deposit,
    events: Mapping[str, Sequence[Event]],
    *,
    made: Collection[str | Path] = (),
) -> None:
    """Add each file's events to the METS. Paths start at `deposit.content` (`objects/a.tif`), or are absolute.

    A file that the METS lacks is described first, and an event whose identifier is there is not added again.
    `made` are files that the caller has written or rewritten: a bag's manifests, and a METS that has them,
    take them as they now are. Those outside the deposit are passed over.
    """
    if not (events or made) or storage.skips(f"record events in {deposit.mets}"):
        return
    with revision.opened(storage, deposit.root, _WAIT_SECONDS) as deposit:
        holdings = Holdings(deposit)
        bag, mets = bag_of(holdings), read_mets(holdings)
        present = set(holdings.content)
        written = present.intersection(_inside(deposit, path) for path in made)
        happened = {_inside(deposit, path): listed for path, listed in events.items()}
        if strangers := sorted(happened.keys() - present):
            raise UsageError(f"{strangers[0]} is not a file in {deposit.content}.")
        described = sorted((happened.keys() - mets.files.keys()) | (written & mets.files.keys()))
        holdings.hash([*written.union(described)], {SHA256, *(bag.algorithms if bag else ())})
        for path in described:
            digests = {SHA256: holdings.digest(path)}
            replaced = bool(differences(holdings, path, mets.recorded(path)))
            value = FileObject(path, holdings.files[path].size, digests, original_name=path)
            mets.describe(value, replaced=replaced)
        for path, listed in happened.items():
            for event in listed:
                mets.add_event(path, event)
        save(storage, holdings, mets, bag, sorted(written), relied_on=described)


def _inside(deposit: Deposit, path: str | Path) -> str:
    return os.path.relpath(os.path.realpath(deposit.content / path), os.path.realpath(deposit.content))

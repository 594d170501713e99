"""What every step works with: the settings, the tree and its logs, and a sequence's lock, record and hold."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

from dpxpres.config import Settings
from dpxpres.system.errors import DpxpresError, FormatError
from dpxpres.system.storage import Storage, free_space
from dpxpres.tree import access, films, hook_queue, inventory, journal, logs, names
from dpxpres.tree.holds import Hold, Holds, Reason
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import DONE, Chore, Layout, Place, Stage
from dpxpres.tree.record import Record, now
from dpxpres.tree.records import ROUTE_AT, FinishedRecord, Records

log = logging.getLogger(__name__)

# Looking again would take a day's encode, so a nightly `chmod` must not ask for it.
_COSTLY = (Reason.FAILED, Reason.REFUSED, Reason.OVERSIZE_OUTPUT)
_SPARE_ROOM = 512 << 10


class Awaited(Enum):
    """What has to confirm a file, where that is not the ingest system."""

    COPIES = "copies"
    OPERATOR = "operator"


class NotYet(DpxpresError):
    """The sequence waits, and nothing is wrong unless the wait goes on for too long."""

    def __init__(self, problem: str, cure: str = "", *, awaited: Awaited | None = None) -> None:
        super().__init__(problem, cure)
        self.awaited = awaited


class PassedOver(NotYet):
    """This stage has nothing to do for the sequence: it is held, or has moved on."""


class NewlyHeld(DpxpresError):
    """The sequence has just been held, and nobody has been told yet."""

    @classmethod
    def of(cls, hold: Hold, root: Path) -> "NewlyHeld":
        return cls(
            f"held in {hold.place.label}. {hold.problem}", f"{hold.cure} {hold.command(root) or ''}".strip()
        )


@dataclass(frozen=True)
class Context:
    """Holds no state, so that it can be sent to another machine."""

    settings: Settings
    layout: Layout
    storage: Storage
    stage: Stage | Chore
    finished: tuple[FinishedRecord, ...] | None = None  # As `Records.listed`.

    @property
    def records(self) -> Records:
        return Records(self.layout, self.storage, self.finished)

    @property
    def holds(self) -> Holds:
        return Holds(self.layout, self.storage)

    def note(self, message: str, level: int = logging.INFO, about: access.Subject | None = None) -> None:
        """Write a line to the stage's log, and show it to whoever is watching."""
        log.log(level, "%s", message)
        logs.write(self.layout, self.storage, self.layout.stage_log(self.stage), message, level, "", about)
        if level >= logging.ERROR:
            errors = self.layout.encoding_errors_log
            logs.write(self.layout, self.storage, errors, message, level, f"{self.stage.value}: ", about)

    def write_log(self, path: Path, message: str, level: int = logging.INFO) -> None:
        logs.write(self.layout, self.storage, path, message, level)

    def announce(self, event: str, identity: str, **details: object) -> None:
        """Queue an event for the hooks. Do it before the change's last step, so that a crash cannot lose it."""
        hook_queue.add(self.settings, self.layout, self.storage, event, identity, details)

    def keep_spare_room(self) -> None:
        """Keep a file to give up when the disk is full, so that `clean-up` can still record a deletion."""
        path = self.layout.spare_room
        with suppress(OSError):
            if not path.exists() and free_space(path.parent) > 2 * _SPARE_ROOM:
                self.storage.jot(path, os.urandom(_SPARE_ROOM))  # Zeros take no room on a disk that compresses.

    @contextmanager
    def claim(self, name: str, *, wait: float = 0) -> Iterator[None]:
        """Take a sequence's lock. Raises BusyError, or PassedOver while an unfinished split involves it."""
        with self.storage.lock(self.layout.sequence_lock(name), wait=wait, inherited=True):
            if journal.path(self.layout, names.Part.of(name).film).exists():
                raise PassedOver(
                    "a split of its film is unfinished, and the next `split` or `assess` completes it."
                )
            yield

    def admit(self, place: Place, name: str) -> Record | None:
        """The record of a claimed sequence that may be worked on. Raises NotYet or NewlyHeld if it may not."""
        folder = self.layout.sequence(place, name)
        if not os.path.lexists(folder):
            raise PassedOver(f"it has left {place.label}.")
        if folder.is_symlink():
            raise self.hold(
                place, name, Reason.LINKS, f"{folder} is a link, and links are never followed.", Inventory(())
            )
        try:
            record, damage = self.records.load(name), None
        except FormatError as error:
            record, damage = None, error
        self._require_unique_name(place, name, record)
        record = self.require_not_rejected(place, record)
        hold = self.holds.get(place, name)
        if hold and not hold.rechecked:
            listed = inventory.take(folder)
            is_still_short = hold.reason is Reason.FRAMES_GONE and hold.shape == listed.shape
            if is_still_short or _mark(listed, hold.reason) == hold.fingerprint:
                raise PassedOver(f"still held ({hold.reason.value}).")
            if hold.reason in _COSTLY or hold.shape not in ("", listed.shape):
                self.lift(place, name, hold.reason)
        if damage:
            raise self.hold(place, name, Reason.DAMAGED_RECORD, str(damage))
        if hold:
            if not (record and record.has_inventory):
                self.lift(place, name, Reason.DAMAGED_RECORD)
            self.lift(place, name, Reason.EARLIER_UNCONFIRMED)
        return record

    def is_rejected(self, place: Place, record: Record, listed: Inventory) -> bool:
        """Whether this is the folder that was rejected, mended or not, or a copy of it."""
        if record.rejection is None or record.rejection.shape == listed.shape:
            return record.rejection is not None
        inode = self.layout.sequence(place, record.name).stat().st_ino
        return (
            inode == record.inode and not record.rejection.has_left and self._has_old_files(place, record, listed)
        )

    def _has_old_files(self, place: Place, record: Record, listed: Inventory) -> bool:
        known = self.inventory_of(place, record)
        return known is None or bool(listed.unwritten_since(known))

    def require_not_rejected(self, place: Place, record: Record | None) -> Record | None:
        """Hold a rejected folder, wherever it is dragged. One with none of its files starts with no record."""
        if record is None or record.rejection is None:
            return record
        name, listed = record.name, inventory.take(self.layout.sequence(place, record.name))
        if self.is_rejected(place, record, listed):
            raise self.hold(place, name, Reason.REJECTED, str(record.rejection))
        if self._has_old_files(place, record, listed):
            problem = f"Some of its files were in an earlier {name}. {record.rejection}"
            raise self.hold(place, name, Reason.PARTLY_REJECTED, problem)
        if self.storage.skips(f"take {name} for a new delivery, as it is not the one that was rejected"):
            raise PassedOver("")
        self.lift(place, name, Reason.REJECTED, Reason.PARTLY_REJECTED)
        self.records.retire(record)
        return None

    def require_unique_name(self, place: Place, record: Record) -> None:
        """Look again for a namesake, just before a step that cannot be undone."""
        self._require_unique_name(place, record.name, record)

    def _require_unique_name(self, place: Place, name: str, record: Record | None) -> None:
        if not (others := films.in_tree(self.records, place, name, record)):
            self.lift(place, name, Reason.NAME_IN_USE)
            return
        seen_twice = (
            "The name is in the tree twice"
            if others[0][1] == name
            else "A split has renamed a folder, and its old name has come again"
        )
        problem = f"{seen_twice}, so each waits: {films.compared(self.records, [(place, name), *others])}."
        error = self.hold(place, name, Reason.NAME_IN_USE, problem)
        if hold := self.holds.get(place, name):  # One message speaks for every folder that has had this name.
            for other, other_name in films.with_theirs(self.records, others):
                earlier, shared = self.holds.get(other, other_name), replace(hold, place=other, name=other_name)
                lasting = (hold.reason, Reason.REJECTED, Reason.PARTLY_REJECTED)
                has_its_own = other_name != name and earlier and earlier.reason in lasting
                if other is not Place.OVERSIZED and earlier != shared and not has_its_own:
                    self.holds.put(shared)
        raise error

    def inventory_of(self, place: Place, record: Record | None) -> Inventory | None:
        """All that is known of the sequence's files, or None before its first assessment."""
        if record is None or not record.has_inventory:
            return None
        try:
            known = self.records.load_inventory(record)
        except FormatError as error:
            raise self.hold(place, record.name, Reason.DAMAGED_RECORD, str(error)) from None
        self.lift(place, record.name, Reason.DAMAGED_RECORD)
        return known

    def hold(
        self,
        place: Place,
        name: str,
        reason: Reason,
        problem: str,
        listed: Inventory | None = None,
        mend: str = "",
        files: Sequence[str] = (),
    ) -> DpxpresError:
        """Hold a sequence, and return the error to raise: NewlyHeld the first time, PassedOver from then on.

        `files` are those at fault, which a person may now replace.
        """
        if files and (record := self.records.load(name)) and not {*files} <= {*record.mendable}:
            self.records.save(replace(record, mendable=tuple(sorted({*record.mendable, *files}))))
        hold, earlier = Hold(name, place, reason, problem, now(), "", mend=mend), self.holds.get(place, name)
        if not hold.rechecked:
            folder = self.layout.sequence(place, name)
            listed = listed or (inventory.take(folder) if folder.is_dir() else Inventory(()))
            hold = replace(hold, fingerprint=_mark(listed, reason), shape=listed.shape)
        if earlier and earlier.reason is reason:
            if earlier != replace(hold, at=earlier.at):
                self.holds.put(replace(hold, at=earlier.at))
            return PassedOver(f"still held ({reason.value}).")
        if self.storage.skips(f"hold {name}: {problem}"):
            return PassedOver("")
        command = hold.command(self.layout.root)
        details = {"place": place.label, "reason": reason.value, "problem": problem, "cure": hold.cure}
        self.announce("held", f"{name}.{hold.at.isoformat()}", name=name, command=command, **details)
        self.storage.append(self.layout.untold_mark(self.stage, name), b"")  # `troubles` removes it.
        self.holds.put(hold)
        if reason not in (Reason.NAME_IN_USE, Reason.REJECTED):  # The record may be another's, or says so itself.
            with suppress(FormatError, OSError):  # The hold matters more than its line in the history.
                if record := self.records.load(name):
                    self.records.save(record.noting("held", problem))
        return NewlyHeld.of(hold, self.layout.root)

    def found_intact(self, place: Place, name: str, *cured: Reason) -> None:
        """End any hold for a fault in the folder, which a step has just looked for and not found.

        `cured` are other reasons that the step has ruled out.
        """
        hold = self.holds.get(place, name)
        if hold and (hold.reason in cured or not hold.rechecked):
            self.lift(place, name, hold.reason)

    def lift(self, place: Place, name: str, *reasons: Reason) -> None:
        """End a hold, if it was for one of those reasons."""
        hold = self.holds.get(place, name)
        if hold and hold.reason in reasons:
            self.holds.lift(place, name)
            cause = "its cause is gone" if hold.rechecked else "the folder has changed"
            self.note(f"{name}: no longer held ({hold.reason.value}), as {cause}.")

    def move(self, name: str, origin: Place, target: Place) -> bool:
        """Move a sequence's folder, which ends any hold on it. Returns False in a dry run."""
        if self.storage.skips(f"move {name} from {origin.label} to {target.label}"):
            return False
        self.storage.make_folder(self.layout.folder(target))
        self.storage.move(self.layout.sequence(origin, name), self.layout.sequence(target, name))
        self.holds.lift(origin, name)
        # Only after the move: a record that said so too early would make the folder look dragged.
        record = None if target in DONE else self.records.load(name)
        if record and record.route_seen is not ROUTE_AT.get(target):
            self.records.save(replace(record, route_seen=ROUTE_AT.get(target)))
        return True


def _mark(listed: Inventory, reason: Reason) -> str:
    """What has to change before a held folder is looked at again."""
    return listed.shape if reason in _COSTLY else listed.fingerprint

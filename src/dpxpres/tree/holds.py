"""A held sequence waits, whole and in its place, for a person.

A hold belongs to a folder at a place, not to a record: two folders can share a name, and the record may
be the very thing that is damaged. Dragging the folder elsewhere therefore ends its hold.

A hold names files, so it is as closed as the delivery. Other users read a copy that leaves out the problem.
"""

import shlex
from dataclasses import dataclass, replace
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any, ClassVar

from dpxpres.formats import stored
from dpxpres.system.audience import Audience
from dpxpres.system.errors import FormatError, printable
from dpxpres.system.storage import Storage, listing
from dpxpres.tree import access
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.names import Part

FOR_OTHERS = ".public"  # The suffix of that copy.


class Reason(Enum):
    GAP = "gap"
    BAD_FRAMES = "bad_frames"
    NO_FRAMES = "no_frames"
    EMPTY = "empty"
    FRAMES_GONE = "frames_gone"
    LINKS = "links"
    MANIFEST = "manifest"
    BAD_NAME = "bad_name"
    NAME_IN_USE = "name_in_use"
    EARLIER_UNCONFIRMED = "earlier_unconfirmed"  # Version 1 only.
    PART_CONFLICT = "part_conflict"
    PARTS_MOVED_ON = "parts_moved_on"
    PIECE_NAMES_IN_USE = "piece_names_in_use"
    OVERSIZED = "oversized"
    REFUSED = "refused"
    FAILED = "failed"
    OVERSIZE_OUTPUT = "oversize_output"
    INGEST_NAME_TAKEN = "ingest_name_taken"
    SOURCE_CHANGED = "source_changed"
    DAMAGED_RECORD = "damaged_record"
    CONTENT_CHANGED = "content_changed"
    HALF_DELETED = "half_deleted"
    UNFINISHED_COPY = "unfinished_copy"
    PERMISSIONS = "permissions"
    NAME_FINISHED = "name_finished"
    INGEST_REFUSED = "ingest_refused"
    DOUBTFUL_CONFIRMATION = "doubtful_confirmation"
    COPY_DIFFERS = "copy_differs"
    FINDING = "finding"  # Of any check that has no reason of its own.
    FILE_CHANGED = "file_changed"
    REWRITTEN = "rewritten"
    NESTED = "nested"
    REJECTED = "rejected"
    PARTLY_REJECTED = "partly_rejected"
    AWAITS_ACCEPTANCE = "awaits_acceptance"


@dataclass(frozen=True)
class _Advice:
    cure: str
    retry: str | None  # The options of the `retry` that resolves it; None where none does.
    rechecked: bool = False  # Its cause lies outside the folder, so every run looks again.


_ADVICE = {
    Reason.GAP: _Advice("Add the missing frames, or accept the gaps if they are deliberate.", "--accept-gaps"),
    Reason.BAD_FRAMES: _Advice("Replace those frames, or accept them, which keeps the folder in a TAR.", "--tar"),
    Reason.FINDING: _Advice(
        "Have what is named here sent again, and it goes on by itself. Or `dpxpres reject` it. If it is meant to "
        "be so, accept it.",
        "",
    ),
    Reason.AWAITS_ACCEPTANCE: _Advice(
        "Look at the scan. If it will not do, `dpxpres reject` it. Otherwise accept it.", None, rechecked=True
    ),
    Reason.NO_FRAMES: _Advice("Add the frames, take the folder away, or keep its files in a TAR.", "--tar"),
    Reason.EMPTY: _Advice("Add the frames, or take the folder away.", None),
    Reason.FRAMES_GONE: _Advice(
        "Put back what is gone (`unwrap` restores it from an output, if any), or retry to accept the loss.",
        "",
    ),
    Reason.CONTENT_CHANGED: _Advice(
        "Check the disk, and copy those files again from the vendor or a backup. Or retry to accept them as they "
        "are.",
        "",
    ),
    Reason.REWRITTEN: _Advice(
        "Put back the files that it had, with their dates, and it goes on by itself. Or accept them as they now "
        "are.",
        "",
    ),
    Reason.NESTED: _Advice(
        "Move it back out, and both go on by themselves. If it belongs here, `dpxpres accept` its own name.",
        None,
        rechecked=True,
    ),
    Reason.REJECTED: _Advice(
        "Send the vendor its report, which is in QC_files. Then move the folder out of the tree, to free its name "
        "for a new scan.",
        None,
        rechecked=True,
    ),
    Reason.PARTLY_REJECTED: _Advice(
        "Take it out of the tree. Or, if the vendor has mended that scan and sent it again, retry to have it "
        "inspected.",
        "",
        rechecked=True,
    ),
    Reason.HALF_DELETED: _Advice(
        "The archive has the whole film, and `unwrap` gets the frames back from its file. To finish the deletion, "
        "take out any new or changed files, and leave the rest in to_delete. If it has been renamed, "
        "remove it by hand.",
        None,
    ),
    Reason.UNFINISHED_COPY: _Advice("Finish the copy, or accept those files if they are meant to be there.", ""),
    Reason.PERMISSIONS: _Advice("It goes on by itself once that is mended.", None, rechecked=True),
    Reason.NAME_FINISHED: _Advice(
        "If this is another film, rename it. If it is the rest of that one, join them: `unwrap` the archive's "
        "file and move its files into this folder. To replace the earlier file with this folder, retry.",
        "",
    ),
    Reason.INGEST_REFUSED: _Advice(
        "It goes on by itself if ingest takes the file after all. If the archive does have the file, record that "
        "with `dpxpres confirm NAME --trust`. Otherwise mend the cause, and retry to hand it over again.",
        "",
        rechecked=True,
    ),
    Reason.DOUBTFUL_CONFIRMATION: _Advice(
        "Look in the archive for the file, whose MD5 `dpxpres status NAME` gives. If it is not there, "
        "`dpxpres retry` hands it over again. If it is there, confirm it.",
        "",
        rechecked=True,
    ),
    Reason.COPY_DIFFERS: _Advice(
        "Copy the handed-over file to the archive again, and it goes on by itself. If a good copy is elsewhere, "
        "name it with `dpxpres confirm NAME --copy PATH`. If there is none, have it packed and handed over again.",
        "",
        rechecked=True,
    ),
    Reason.FILE_CHANGED: _Advice(
        "If the archive has a good copy, name it with `dpxpres confirm NAME --copy PATH`. Otherwise remove the "
        "changed file, and have it packed and handed over again.",
        "",
        rechecked=True,
    ),
    Reason.LINKS: _Advice("Replace each one with the real file, or remove it.", None),
    Reason.MANIFEST: _Advice(
        "Ask the vendor for what is named here again, or go on if it is the manifest that is wrong.",
        "--ignore-manifest",
    ),
    Reason.BAD_NAME: _Advice("Rename the folder, as in N_123456_01of02.", None),
    Reason.NAME_IN_USE: _Advice(
        "To join them, move the files of one into the other and remove the empty folder. To replace the earlier "
        "one, take it out of the tree. If they are different films, rename one.",
        None,
        rechecked=True,
    ),
    Reason.EARLIER_UNCONFIRMED: _Advice("It goes on by itself in the next run.", None, rechecked=True),
    Reason.PART_CONFLICT: _Advice("Rename or take away the folder that is wrong.", None, rechecked=True),
    Reason.PARTS_MOVED_ON: _Advice(
        "Move those parts back to dpx_to_assess (`unwrap` restores deleted frames), and withdraw their files from "
        "ingest. Or have it cut anyway, and correct their numbers in the catalogue.",
        "",
        rechecked=True,
    ),
    Reason.PIECE_NAMES_IN_USE: _Advice(
        "It goes on by itself once those have been ingested and deleted.", None, rechecked=True
    ),
    Reason.OVERSIZED: _Advice(
        "Divide it by hand into parts for dpx_to_assess, or raise split_rgb, split_other or max_output and retry.",
        "",
    ),
    Reason.REFUSED: _Advice("Mend what RAWcooked objects to, or use the other engine.", "--engine builtin"),
    Reason.FAILED: _Advice("Read its log, mend the cause and retry; --engine or --tar tries another way.", ""),
    Reason.OVERSIZE_OUTPUT: _Advice(
        "Move any other parts of the film that are in dpx_completed back to dpx_to_assess, and retry: it is then "
        "cut by its real size. Once the new parts are ingested, remove the film from part_whole_search.log.",
        "",
    ),
    Reason.INGEST_NAME_TAKEN: _Advice(
        "It goes on by itself once ingest has taken that file; or take that file away.", None, rechecked=True
    ),
    Reason.SOURCE_CHANGED: _Advice(
        "Undo the change. Or have the folder packed and ingested again, accepting the loss of what is gone.",
        "",
    ),
    Reason.DAMAGED_RECORD: _Advice(
        "Restore that file from a backup, or set it aside and start the sequence afresh.", "", rechecked=True
    ),
}


_OF_THE_DELIVERY = (
    *(Reason.GAP, Reason.BAD_FRAMES, Reason.NO_FRAMES, Reason.UNFINISHED_COPY, Reason.FINDING, Reason.MANIFEST),
    *(Reason.FRAMES_GONE, Reason.CONTENT_CHANGED, Reason.REWRITTEN),
)
_CURED_BY_ACCEPT = (
    *(Reason.GAP, Reason.BAD_FRAMES, Reason.UNFINISHED_COPY, Reason.FINDING, Reason.MANIFEST),
    *(Reason.REWRITTEN, Reason.AWAITS_ACCEPTANCE),
)


def audience_for(layout: Layout, place: Place, name: str, reason: Reason) -> Audience:
    """Who may read a hold. One for a name describes the other folders that have had it."""
    allowed = access.audience_for_a_hold(layout, place, name)
    if reason in (Reason.NAME_IN_USE, Reason.NAME_FINISHED):
        allowed &= access.audience_for_a_film(layout, Part.of(name).film)
    return allowed


def cure_for(reason: Reason) -> str:
    return _ADVICE[reason].cure


@dataclass(frozen=True)
class Hold:
    FORMAT_VERSION: ClassVar[int] = 2

    name: str
    place: Place
    reason: Reason
    problem: str
    at: datetime
    fingerprint: str  # Of the folder when it was held. Once that changes, it is looked at again.
    # `Inventory.shape` at that time. While it is the same, the hold stands until a step finds it cured.
    shape: str = ""
    mend: str = ""  # A shell command that cures it, in the place of `retry`.

    @staticmethod
    def upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 2 only adds reasons and fields."""
        return content

    @property
    def ends_by_retry(self) -> bool:
        return _ADVICE[self.reason].retry is not None

    @property
    def is_about_the_delivery(self) -> bool:
        """So it is the vendor's business, and a person can accept it."""
        return self.reason in _OF_THE_DELIVERY

    @property
    def rechecked(self) -> bool:
        return _ADVICE[self.reason].rechecked

    @property
    def cure(self) -> str:
        return _ADVICE[self.reason].cure

    def for_others(self) -> "Hold":
        return replace(self, problem="The details are for those who may read the delivery.")

    def command(self, root: Path) -> str | None:
        """What to type, ready for a shell."""
        options = _ADVICE[self.reason].retry
        if self.reason in _CURED_BY_ACCEPT:
            return command_for(root, "accept", self.name)
        if self.mend or options is None:
            return self.mend or None
        if self.reason is Reason.DOUBTFUL_CONFIRMATION:
            return command_for(root, "confirm", self.name, "--trust")
        return command_for(root, "retry", self.name, *options.split())


def command_for(root: Path, command: str, name: str, *options: str) -> str:
    words = [*options, "--", name] if name.startswith("-") else [name, *options]
    return shlex.join(["dpxpres", "--root", str(root), command, *words])


@dataclass(frozen=True)
class Holds:
    layout: Layout
    storage: Storage

    def get(self, place: Place, name: str) -> Hold | None:
        return _read(self.path(place, name))

    def all(self) -> list[Hold]:
        """Every hold, including any whose folder has left since a stage last ran."""
        return self.among(self.files())

    def files(self) -> list[str]:
        """The names of the holds' files, and of their `untold_mark`s."""
        return listing(self.layout.holds, "")

    def among(self, files: list[str]) -> list[Hold]:
        return list(filter(None, (_read(self.layout.holds / file) for file in files if file.endswith(".json"))))

    def put(self, hold: Hold) -> None:
        path, allowed = self.path(hold.place, hold.name), self._audience(hold)
        self._explain(hold.name, [*self._others(hold.place, hold.name), (hold, allowed)])
        if not allowed.is_public:
            self.storage.write(path.with_suffix(FOR_OTHERS), stored.render(hold.for_others()), replace=True)
        self.storage.limited_to(allowed).write(path, stored.render(hold), replace=True)
        if allowed.is_public:
            self.storage.remove_file(path.with_suffix(FOR_OTHERS))

    def lift(self, place: Place, name: str) -> None:
        if self.path(place, name).exists():
            self._explain(name, self._others(place, name))
            self.storage.remove_file(self.path(place, name))
            self.storage.remove_file(self.path(place, name).with_suffix(FOR_OTHERS))

    def drop_stale_explanation(self, name: str) -> None:
        if not any(self.get(place, name) for place in Place):
            self._explain(name, [])

    def _audience(self, hold: Hold) -> Audience:
        return audience_for(self.layout, hold.place, hold.name, hold.reason)

    def _others(self, place: Place, name: str) -> list[tuple[Hold, Audience]]:
        found = filter(None, (self.get(other, name) for other in Place if other is not place))
        return [(hold, self._audience(hold)) for hold in found]

    def _explain(self, name: str, holds: list[tuple[Hold, Audience]]) -> None:
        lines, storage = [], self.storage
        for hold, allowed in holds:
            storage = storage.limited_to(allowed)
            lines += [f"{hold.at:%Y-%m-%d %H:%M:%S} {name} is held in {hold.place.label} ({hold.reason.value})."]
            lines += [hold.problem, hold.cure, *filter(None, [hold.command(self.layout.root)]), ""]
        if lines:
            storage.write(self.layout.errors_log(name), "\n".join(map(printable, lines)), replace=True)
        else:
            self.storage.remove_file(self.layout.errors_log(name))

    def path(self, place: Place, name: str) -> Path:
        return self.layout.holds / f"{place.name.lower()}.{name}.json"


def _read(path: Path) -> Hold | None:
    try:
        return stored.read(Hold, path)
    except PermissionError:
        if path.suffix == FOR_OTHERS or not path.with_suffix(FOR_OTHERS).exists():
            raise
        return _read(path.with_suffix(FOR_OTHERS))
    except stored.NewerFormatError:
        raise
    except FormatError:
        return None  # A hold permits nothing. Without it, the stage finds the fault again.

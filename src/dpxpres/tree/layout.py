"""The folder tree below a root. A sequence's place in it is its state."""

import itertools
import os
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from dpxpres.system import listings, threads
from dpxpres.system.errors import UsageError
from dpxpres.tree.names import Part


class Place(Enum):
    """Where a sequence's folder can be, in the order of its journey."""

    ASSESS = "encoding/dpx_to_assess"
    OVERSIZED = "current_errors/oversized_sequences"
    WAIT_FFV1 = "encoding/part_whole_split/rawcook"
    WAIT_TAR = "encoding/part_whole_split/tar"
    COOK = "encoding/rawcooked/dpx_to_cook"
    WRAP = "encoding/tar_preservation/dpx_to_wrap"
    COMPLETED = "encoding/dpx_completed"
    TO_DELETE = "encoding/to_delete"

    @property
    def label(self) -> str:
        """The end of its path, as operators say it."""
        parts = self.value.split("/")
        return "/".join(parts[1:]) if parts[1] == "part_whole_split" else parts[-1]


WAITING_PLACES = (Place.ASSESS, Place.OVERSIZED, Place.WAIT_FFV1, Place.WAIT_TAR)
DONE = (Place.COMPLETED, Place.TO_DELETE)


class Stage(Enum):
    ASSESS = "assess"
    SPLIT = "split"
    RAWCOOK = "rawcook"
    POST_RAWCOOK = "post-rawcook"
    TAR = "tar"
    STORE = "store"
    CLEAN_UP = "clean-up"


class Chore(Enum):
    """Work for cron that has a lock and a log as a stage does, but moves no sequence."""

    AUDIT = "audit"


# The stages that pack, each with its queue.
QUEUES = {Stage.RAWCOOK: Place.COOK, Stage.TAR: Place.WRAP}
_STAGE_LOGS: dict[Stage | Chore, str] = {
    Chore.AUDIT: "dpx_audit.log",
    Stage.ASSESS: "dpx_assessment.log",
    Stage.SPLIT: "DPX_splitting.log",
    Stage.RAWCOOK: "dpx_rawcook.log",
    Stage.POST_RAWCOOK: "dpx_post_rawcook.log",
    Stage.TAR: "dpx_tar_script.log",
    Stage.STORE: "dpx_store.log",
    Stage.CLEAN_UP: "dpx_clean_up.log",
}
# What NAS software and desktops add to any shared folder.
NOT_SEQUENCES = (
    "@eaDir",
    "@Recycle",
    "@Recently-Snapshot",
    "#recycle",
    "#snapshot",
    "lost+found",
    "$RECYCLE.BIN",
)


def _sequences_in(folder: Path, film: str = "", *, optional: bool) -> list[str]:
    try:
        if film:
            named = listings.starting(folder, f"{film}/", f"{film}_")
            found = [name for name in named if (folder / name).is_dir()]
        else:
            with os.scandir(folder) as listing:
                found = [child.name for child in listing if child.is_dir()]
    except FileNotFoundError:
        if optional:
            return []
        raise
    return sorted(name for name in found if not name.startswith(".") and name not in NOT_SEQUENCES)


class _Below:
    def __init__(self, relative: str) -> None:
        self._relative = relative

    def __get__(self, layout: "Layout", _owner: type) -> Path:
        return layout.root / self._relative


@dataclass(frozen=True)
class Layout:
    root: Path

    current_errors = _Below("current_errors")
    encoding_errors_log = _Below("current_errors/dpx_encoding_errors.log")
    part_whole_search = _Below("current_errors/part_whole_search.log")
    cutting = _Below("encoding/part_whole_split/cutting")
    mkv_cooked = _Below("encoding/rawcooked/encoded/mkv_cooked")
    mkv_killed = _Below("encoding/rawcooked/encoded/killed")
    mkv_logs = _Below("encoding/rawcooked/encoded/logs")
    mkv_failures = _Below("encoding/rawcooked/failures")
    tarred_files = _Below("encoding/tar_preservation/tarred_files")
    tar_failures = _Below("encoding/tar_preservation/failures")
    tar_logs = _Below("encoding/tar_preservation/logs")
    qc_files = _Below("QC_files")
    script_logs = _Below("encoding/script_logs")
    splitting_document = _Below("encoding/script_logs/splitting_document.csv")
    records = _Below("encoding/script_logs/records")
    finished_records = _Below("encoding/script_logs/finished")
    assessments = _Below("encoding/script_logs/assessments")
    holds = _Below("encoding/script_logs/holds")
    private_logs = _Below("encoding/script_logs/private")
    journals = _Below("encoding/script_logs/journals")
    spent_rows = _Below("encoding/script_logs/spent_rows")
    unconfirmed = _Below("encoding/script_logs/unconfirmed")
    waits = _Below("encoding/script_logs/waits")
    volumes = _Below("encoding/script_logs/volumes.json")
    spare_room = _Below("encoding/script_logs/runs/spare_room")
    hook_queue = _Below("encoding/script_logs/hook_queue")
    audit = _Below("encoding/script_logs/audit")
    account = _Below("encoding/script_logs/account")
    runs = _Below("encoding/script_logs/runs")
    locks = _Below("encoding/script_logs/locks")

    def folder(self, place: Place) -> Path:
        return self.root / place.value

    def sequence(self, place: Place, name: str) -> Path:
        return self.root / place.value / name

    def names(self, place: Place) -> list[str]:
        """The sequences at a place. A link to a folder is listed, so that it can be refused."""
        return _sequences_in(self.folder(place), optional=place is Place.OVERSIZED)

    def sequences(self) -> list[tuple[Place, str]]:
        """Those at every place. One that is just being moved may be missed, so ask `places_of` for proof."""
        found = zip(Place, threads.side_by_side(self.names, Place), strict=True)
        return [(place, name) for place, names in found for name in names]

    def names_of_film(self, place: Place, film: str) -> list[str]:
        found = _sequences_in(self.folder(place), film, optional=place is Place.OVERSIZED)
        return [name for name in found if Part.of(name).film == film]

    def being_cut(self) -> list[str]:
        return _sequences_in(self.cutting, optional=True)

    def places_of(self, name: str) -> list[Place]:
        return [place for place in Place if os.path.isdir(f"{self.root}/{place.value}/{name}")]

    def other_places_of(self, place: Place, name: str) -> list[Place]:
        """Like `places_of`, for a name whose lock is held. No run can move its folders, so any order will do."""
        others = [other for other in Place if other is not place]
        found = threads.side_by_side(os.path.isdir, (self.sequence(other, name) for other in others))
        return list(itertools.compress(others, found))

    def stage_log(self, stage: Stage | Chore) -> Path:
        return self.script_logs / _STAGE_LOGS[stage]

    def errors_log(self, name: str) -> Path:
        return self.current_errors / f"{name}_errors.log"

    def untold_mark(self, stage: Stage | Chore, name: str) -> Path:
        """It exists from just before a hold is stored until a person has been told of that hold."""
        return self.holds / f"{name}.{stage.value}.untold"

    def stage_lock(self, stage: Stage | Chore) -> Path:
        return self.locks / f"stage.{stage.value}.lock"

    def sequence_lock(self, name: str) -> Path:
        return self.locks / f"sequence.{name}.lock"

    @property
    def operator_folders(self) -> list[Path]:
        """The tree that operators know. Only `init` makes it."""
        places = [self.folder(place) for place in Place if place is not Place.OVERSIZED]
        outputs = [self.mkv_cooked, self.mkv_killed, self.mkv_logs, self.mkv_failures]
        outputs += [self.tarred_files, self.tar_failures, self.tar_logs]
        return [self.current_errors, self.script_logs, *places, *outputs, self.qc_files]

    @property
    def bookkeeping_folders(self) -> list[Path]:
        """Ours alone. Any stage makes them, so a tree from the old scripts works as it is."""
        records = [self.records, self.finished_records, self.assessments, self.holds, self.waits]
        return [*records, self.journals, self.spent_rows, self.hook_queue, self.runs, self.locks]

    def require(self) -> None:
        """A missing tree is most likely an unmounted volume, so it is never made anew."""
        folders = (self.root, *self.operator_folders)
        for folder, is_there in zip(folders, threads.side_by_side(Path.is_dir, folders), strict=True):
            if not is_there:
                raise UsageError(
                    f"{folder} is missing, so {self.root} is not a whole dpxpres tree.",
                    "Mount its volume, check --root, or make the tree with `dpxpres init DIR`.",
                )


def turn_lock(lock_dir: Path, stage: Stage) -> Path:
    """The lock by which roots that share a `lock_dir` take turns at packing."""
    return lock_dir / f"dpxpres_{stage.value}.turn"

"""One run of `store`: writes what each file lacks to the places that are ready, proves it, and records it.

A disk's copy is proved at once. A tape's copies are all written first, and then read back in one pass.
"""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from dpxpres.archive import places, volumes
from dpxpres.archive.account import CopyAccount
from dpxpres.archive.by_copies import Copies
from dpxpres.archive.looking import CopyLook
from dpxpres.archive.observations import Location, Observation, Outcome
from dpxpres.archive.places import NewCopy, Proof
from dpxpres.archive.volumes import Volume
from dpxpres.pipeline.store import bad_copies, feeding, originals
from dpxpres.pipeline.store.originals import Original
from dpxpres.system import hashing, ltfs
from dpxpres.system.errors import DpxpresError, VerificationError, explain
from dpxpres.system.identity import Identity
from dpxpres.system.storage import is_full
from dpxpres.system.units import size_text
from dpxpres.tree.context import Awaited, NotYet
from dpxpres.tree.record import Output, Record
from dpxpres.tree.stage_run import Run
from dpxpres.tree.volumes import require_present

_IN_THE_WAY = (Outcome.FAILED, Outcome.UNFINISHED, Outcome.UNREADABLE)


@dataclass
class _Need:
    """One file that lacks copies, and what has kept it from getting them."""

    look: CopyLook
    output: Output
    lacking: list[Path]
    obstacles: list[DpxpresError] = field(default_factory=list)
    samples: str = ""
    is_given_up: bool = False  # A person has removed every copy on purpose, or none was ever known.

    @contextmanager
    def trying(self, entry: Path) -> Iterator[None]:
        """Whatever goes wrong inside stops only this copy."""
        try:
            yield
        except (OSError, DpxpresError) as error:
            self.stopped_by(entry, error)

    def stopped_by(self, entry: Path, error: Exception) -> None:
        if is_full(error) and Path(getattr(error, "filename", None) or entry).is_relative_to(entry):
            room = size_text(self.output.size)
            error = NotYet(f"{entry} has filled up.", f"Make room, or load a tape or disk with over {room} free.")
        self.obstacles.append(explain(error))


class Storing:
    def __init__(self, run: Run, account: CopyAccount, records: Sequence[Record]) -> None:
        self._run, self._context, self._account, self._records = run, run.context, account, records
        self._copies = Copies(run.context, [record.name for record in records], account)
        self._place = cache(partial(places.at, run.context))
        self._on_tape: dict[tuple[Path, Volume], list[tuple[_Need, NewCopy]]] = defaultdict(list)  # To read back.
        self._mended: set[Location] = set()  # The bad copies that are replaced or removed.
        self._unfinished: set[str] = set()  # File names, which several films may have had.

    def run(self) -> None:
        needs, context = [], self._context
        require_present(context.layout, "ingest_dir", context.settings.ingest_dir)
        for record in self._records:
            with self._run.guard(record.name):
                needs.append(self._need_of(record))
        for need in ltfs.in_order([need for need in needs if need.lacking], self._file_to_read):
            try:
                self._write(need)
            except Exception as error:
                need.obstacles.append(explain(error))
        for (entry, volume), written in self._on_tape.items():
            self._prove(entry, volume, written)
        self.tidy()
        for need in needs:
            with self._run.guard(need.look.record.name):
                self._conclude(need)
        bad_copies.end_audits_troubles(context, self._mended)

    def tidy(self) -> None:
        for entry in dict.fromkeys(self._context.settings.copy_dirs):
            with self._run.guard(""):
                self._place(entry).tidy()

    def _need_of(self, record: Record) -> _Need:
        """A copy that is there already counts, whether a person made it or a run that was killed."""
        look = CopyLook(self._context, self._account, record, self._copies.find)
        if not record.deletion:
            look.at_own_file()
        look.at_known_copies()
        if lacking := self._copies.lacking(look.standing.copies):
            self._copies.search(look)
            lacking = self._copies.lacking(look.standing.copies)
        self._account.save()
        return _Need(look, originals.to_copy(look), lacking)

    def _file_to_read(self, need: _Need) -> Path:
        with suppress(OSError, DpxpresError, IndexError):
            return originals.within_reach(need.look, need.output, self._place)[0].where.file
        return self._context.layout.root

    def _write(self, need: _Need) -> None:
        look, output, storage = need.look, need.output, self._context.storage
        if not (within_reach := originals.within_reach(look, output, self._place)):
            if not look.record.deletion or any(one.is_good or one.bad_since for one in look.standing.copies):
                raise originals.none_within_reach(look, output)
            need.is_given_up = True
            return
        ready = self._ready(need)
        if ready and storage.skips(*(f"copy {output.file_name} to {entry}" for entry in ready)):
            return
        replaced = self._bad_ones_to_replace(need, ready)
        for original in within_reach:
            if not ready or self._copy(need, original, ready, replaced):
                break
        else:
            raise originals.none_within_reach(look, output)
        self._carry_to_the_next_tape(need, ready)

    def _ready(self, need: _Need) -> dict[Path, Volume]:
        """The entries that lack a copy, and have a volume with none of its own and with room."""
        ready: dict[Path, Volume] = {}
        known = need.look.standing.copies
        for entry in dict.fromkeys(need.lacking):
            with need.trying(entry):
                volume = self._place(entry).volume(need.output.size)
                taken = [copy.where.volume for copy in known if copy.is_good and copy.is_accepted]
                if volume.id in (*taken, *(one.id for one in ready.values())):
                    raise _another_volume(entry, volume, need.output)
                for seen in (one.latest for one in known if not one.last_proved and one.where.volume == volume.id):
                    if seen.outcome in _IN_THE_WAY and not need.look.record.deletion:
                        cure = "Nothing is ever overwritten. If it is no copy of this film, move it away."
                        raise NotYet(f"another file has its name. {seen.sentence}", cure)
                if self._failure_of(volume).exists() and not self._run.only:
                    again = shlex.join(["dpxpres", "store", need.look.record.name])
                    cure = f"Load another tape. Or have the drive checked, and try this one again with `{again}`."
                    raise NotYet(f"the tape {volume.label} in {entry} has failed to take a copy.", cure)
                self._place(entry).require_room(need.output)
                ready[entry] = volume
        return ready

    def _failure_of(self, volume: Volume) -> Path:
        """An empty mark for a tape that has failed. A tape does not give back the room of each attempt."""
        return self._context.layout.account / "failed_tapes" / hashing.md5_of(volume.id.encode())

    def _note_failure(self, volume: Volume, error: Exception) -> None:
        if volume.kind == volumes.TAPE and not isinstance(error, NotYet) and not is_full(error):
            self._context.storage.make_folder(
                self._failure_of(volume).parent, below=self._context.layout.script_logs
            )
            self._context.storage.write(self._failure_of(volume), b"", replace=True)

    def _bad_ones_to_replace(self, need: _Need, ready: dict[Path, Volume]) -> dict[Path, Observation]:
        """By entry. An entry whose copy turns out to be good after all is no longer `ready`."""
        replaced: dict[Path, Observation] = {}
        for copy in bad_copies.written_by_us(need.look, need.output):
            entry = next((one.folder for one in copy.places if one.folder in ready), None)
            if entry is None or all(one.volume != ready[entry].id for one in copy.places):
                continue
            if not self._place(entry).has(copy.where):
                replaced |= {entry: copy.latest} if copy.latest.outcome is Outcome.MISSING else {}
            elif bad := bad_copies.judged(need.look, need.output, self._place(entry), copy):
                replaced[entry] = bad
            elif (again := need.look.standing.copy_at(copy.where)) and again.is_good:
                del ready[entry]
        return replaced

    def _copy(
        self, need: _Need, original: Original, ready: dict[Path, Volume], replaced: dict[Path, Observation]
    ) -> bool:
        """Returns False if the original turns out to be bad, in which case nothing of it is kept."""
        output, new = need.output, dict[Path, NewCopy]()
        parcel = originals.parcel(need.look, output, original)
        try:
            for entry in ready:
                with need.trying(entry):
                    new[entry] = self._place(entry).open(parcel, replaced.get(entry))
            if not new:
                return True
            found, blocks = original.read()
            fed = feeding.feed(f"Copying {output.file_name}", blocks, output.size, new)
            for entry, error in fed.write_errors.items():
                new.pop(entry).abandon()
                need.stopped_by(entry, error)
                self._note_failure(ready[entry], error)
            if new and fed.md5 != output.md5:
                self._give_up(need, original, found, fed)
                return False
            need.samples = fed.samples
            for entry in list(new):
                with need.trying(entry):
                    try:
                        new[entry].close()
                    except OSError as error:
                        self._note_failure(ready[entry], error)
                        raise
                    if ready[entry].kind == volumes.TAPE:
                        self._on_tape[entry, ready[entry]].append((need, new.pop(entry)))
                    else:
                        self._prove(entry, ready[entry], [(need, new[entry])])
        finally:
            for unfinished in new.values():
                unfinished.abandon()
        return True

    def _give_up(self, need: _Need, original: Original, found: Identity, fed: feeding.Feed) -> None:
        where = original.where
        if isinstance(fed.read_error, FileNotFoundError | PermissionError):  # That says nothing of its bytes.
            raise fed.read_error
        if original.by is None:
            self._context.storage.remove_tree(where.folder)
            return
        seen = bad_copies.note_reading(need.look, where, found, fed, need.output, original.by)
        need.obstacles.append(VerificationError(f"{seen.note} Nothing was copied from it.", about=str(where.path)))

    def _prove(self, entry: Path, volume: Volume, written: Sequence[tuple[_Need, NewCopy]]) -> None:
        try:
            proofs: list[Proof] = self._place(entry).prove([new for _, new in written])
        except (OSError, DpxpresError) as error:
            proofs = [error] * len(written)
        for (need, _), proof in zip(written, proofs, strict=True):
            with need.trying(entry):
                if isinstance(proof, Exception):
                    self._note_failure(volume, proof)
                    raise proof
                if not any(isinstance(one, Exception) for one in proofs):
                    self._context.storage.remove_file(self._failure_of(volume))
                where, found = proof
                was_known = need.look.standing.copy_at(where)
                need.look.at_new_copy(where, found, need.samples, need.output.md5)
                self._account.save()
                on = f" on the tape {where.label}" if where.kind == volumes.TAPE else ""
                done = "is replaced and proved" if was_known else "is written and proved"
                self._context.note(f"{need.look.record.name}: the copy {where.path}{on} {done}.")
                if was_known:
                    self._mended.update(was_known.places)

    def _carry_to_the_next_tape(self, need: _Need, served: dict[Path, Volume]) -> None:
        """Keep the file on our own disk if its only original is in the drive that the next tape needs."""
        look, output = need.look, need.output
        within_reach = originals.within_reach(look, output, self._place)
        drives = {entry.resolve() for entry in need.lacking if entry not in served}
        if not within_reach or any(one.where.folder.resolve() not in drives for one in within_reach):
            return
        original, kept = within_reach[0], originals.in_transit(self._context, look.record, output)
        if self._context.storage.skips(f"keep {output.file_name} in {kept.parent} until the next tape is loaded"):
            return
        storage = originals.parcel(look, output, original).storage
        storage.require_space(self._context.settings.ingest_dir, output.size)
        storage.make_folder(kept.parent, below=self._context.settings.ingest_dir)
        found, blocks = original.read()
        with storage.atomic_file(kept) as file:
            fed = feeding.feed(f"Fetching {output.file_name}", blocks, output.size, {kept: file})
            if error := fed.write_errors.get(kept):
                raise error
            if fed.md5 != output.md5:
                self._give_up(need, original, found, fed)
                raise originals.none_within_reach(look, output)

    def _conclude(self, need: _Need) -> None:
        look, name, context = need.look, need.output.file_name, self._context
        self._account.save()  # Nothing is removed on the strength of a copy that is not recorded.
        judged = self._account.named(name)
        lacking = [] if need.is_given_up else self._copies.lacking(look.standing.copies)
        # A replacement fills a place, but may lack frames, so nothing of the original is removed for its sake.
        is_in_every_place = not lacking and not self._copies.lacking(
            [copy for copy in look.standing.copies if copy.latest.md5 == need.output.md5]
        )
        if is_in_every_place or not (lacking or originals.in_transit(context, look.record, need.output).exists()):
            context.storage.remove_tree(originals.transit_folder(context, look.record))
        if (
            lacking
            or (is_in_every_place and not bad_copies.clear_away(look, need.output, self._place, self._mended))
            or name in self._unfinished
        ):
            self._unfinished.add(name)
            if look.record.deletion:
                self._account.mark_to_mend(name)
        else:
            self._account.unmark(name, judged)
        waits = [one for one in need.obstacles if isinstance(one, NotYet)]
        for entry in dict.fromkeys(lacking):
            if need.lacking.count(entry) > lacking.count(entry):  # It has had one copy, and is listed again.
                with suppress(NotYet):
                    waits.append(_another_volume(entry, self._place(entry).volume(0), need.output))
        for error in need.obstacles:
            if not isinstance(error, NotYet):
                self._run.report(look.record.name, error)
        if waits and lacking:
            problems = "; ".join(dict.fromkeys(wait.problem.rstrip(".") for wait in waits))
            cures = " ".join(dict.fromkeys(wait.cure for wait in waits if wait.cure))
            raise NotYet(f"waits for a copy: {problems}.", cures, awaited=Awaited.COPIES)


def _another_volume(entry: Path, volume: Volume, output: Output) -> NotYet:
    room = size_text(output.size)
    if volume.kind == volumes.TAPE:
        return NotYet(
            f"the tape {volume.label} in {entry} has one already.", f"Load another tape with {room} free."
        )
    if volume.kind == volumes.BUCKET:
        return NotYet(f"the bucket {volume.label} has one already.", "Name each bucket only once in copy_dirs.")
    return NotYet(f"the disk at {entry} has one already.", f"Mount another there with {room} free.")

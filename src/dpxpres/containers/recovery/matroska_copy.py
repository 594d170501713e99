"""Supplies chosen or surviving files from one Matroska file."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from dpxpres.containers import destination, enclosed_manifests
from dpxpres.containers.enclosed_manifests import Enclosed
from dpxpres.containers.ffv1 import choosing
from dpxpres.containers.matroska import dates, opening, pictures, reversibility, structure
from dpxpres.containers.matroska.opening import MatroskaFile
from dpxpres.containers.matroska.pictures import Pictures
from dpxpres.containers.matroska.reversibility import RAWCOOKED_CURE, Catalogue, FileRecord
from dpxpres.containers.matroska.structure import Packet, Track
from dpxpres.containers.recovery import carving, frames, sounds, track_records
from dpxpres.containers.recovery.carving import Remains
from dpxpres.containers.recovery.copies import OpenCopy, StatedContents
from dpxpres.containers.recovery.frames import Matching, Placed
from dpxpres.containers.recovery.restored_files import Harvest
from dpxpres.containers.recovery.source import ArchiveBytes
from dpxpres.containers.recovery.track_records import TrackRecords
from dpxpres.containers.tar import other_manifests
from dpxpres.formats import ebml
from dpxpres.formats.ebml import Element, Malformed
from dpxpres.formats.frames import HEADER_BYTES
from dpxpres.formats.frames.raster import Raster
from dpxpres.qc import manifests
from dpxpres.system import hashing, signals
from dpxpres.system.errors import FormatError
from dpxpres.system.threads import cpu_count

_MOST_HELD = 16 << 20
_MOST_GATHERED = 1 << 30


def survey(source: ArchiveBytes) -> MatroskaFile:
    """The file's own account of itself, for which its reversibility data is read once. Raises Malformed."""
    if source.is_on_tape:
        structure.fetch_ends(source.read, source.size, source.pin)
    layout = structure.survey(source.read, source.size)
    attached = [data for name, data in layout.attachments if name == reversibility.ATTACHMENT_NAME]
    start, end = (attached[0].start, attached[0].end) if attached else (layout.segment.end, source.size)
    if end - start <= _MOST_HELD:
        source.hold(start, end)
    return opening.survey(source.file, source.read, source.size)


class MatroskaCopy:
    """Unless it `salvages`, damage to the file's structure is an error."""

    def __init__(self, source: ArchiveBytes, vector: str, *, salvages: bool) -> None:
        self._source, self._read, self._vector, self._salvages = source, source.read, vector, salvages
        self._archive: MatroskaFile | None = None
        self._remains: Remains | None = None
        self._has_misfit, refusal = False, None
        try:
            self._archive = archive = survey(source)
        except Malformed as error:
            if not salvages:
                raise opening.explained(source.file, error) from None
            refusal = error
        except FormatError:  # An unsafe name.
            if not salvages:
                raise
        ours = bool(self._archive and archive.catalogue.ours)
        is_suspect = not ours and self._attachments_fail()
        if is_suspect and not salvages:
            raise opening.explained(source.file, Malformed("is damaged: the CRC of its attachments fails"))
        if self._archive and (ours or not salvages):
            self._catalogue, self._reels = archive.catalogue, track_records.of_catalogue(archive.catalogue)
            md5s = archive.stated_md5s()
            self.claims = StatedContents(source.file, "", md5s, [*md5s], folders=archive.catalogue.empty_folders)
        else:
            self._remains = self._carve()
            ours = self._remains.ours
            self._catalogue = Catalogue(
                self._read, source.size, lambda name: destination.tidy(name, source.file), ours
            )
            self._reels, self.claims = [], StatedContents(source.file, "", is_suspect=is_suspect and not ours)
        self.claims.writer, self.claims.is_sealed = "dpxpres" if ours else "RAWcooked", ours
        if refusal:
            self._note_if_no_damage(refusal)

    def _note_if_no_damage(self, error: Malformed) -> None:
        if error.cure == RAWCOOKED_CURE and not self.claims.needs_rawcooked:
            with suppress(OSError):  # A sector that cannot be read is damage.
                if (explained := opening.explained(self._source.file, error)).cure == RAWCOOKED_CURE:
                    self.claims.needs_rawcooked = explained

    def count_tracks(self, copies: Sequence["MatroskaCopy"]) -> None:
        """The first step in reading damaged records, for which another copy's track list may stand in."""
        if self._remains:
            tracks = self._intact_tracks(copies)
            is_consistent = self._archive and self._remains.reaches_end
            count = len(tracks or (self._opening.tracks if is_consistent else ()))
            carving.number_tracks(self._remains, count or None)

    def name_records(self, copies: Sequence["MatroskaCopy"]) -> None:
        """The second step, once every copy has taken the first."""
        if not self._remains:
            return
        spare: dict[int, FileRecord] = {}
        for other in copies:
            if other.claims.writer == self.claims.writer and other._remains:
                spare |= track_records.masks_in(other._remains, other._catalogue)
            elif other.claims.writer == self.claims.writer:
                spare |= {reel.number: reel.listed.record for reel in other._reels}
        sound_tracks = [track.number for track in self._intact_tracks(copies) if track.codec.startswith("A_")]
        self._reels = track_records.Sorter(
            self._remains, self._catalogue, self.claims, spare, sound_tracks
        ).reels()
        if self._archive and self.claims.is_whole and not self.claims.is_suspect:
            # Before 2020, RAWcooked did not list every sidecar.
            self.claims.md5s |= dict.fromkeys(self._archive.attachments.keys() - self.claims.md5s.keys(), "")

    def consult_lists(self) -> None:
        """The last step. Vendors' lists supply MD5s that RAWcooked did not store, and may contradict others."""
        claims = self.claims
        if claims.is_sealed or claims.is_suspect or not claims.is_whole:
            return
        if not (texts := dict(self._lists())) or dates.are_in(self._read, self._source.size):
            return
        listed = other_manifests.listing(claims.file, claims.md5s, texts).md5s
        claims.md5s = {name: md5 or listed[name] for name, md5 in claims.md5s.items()}
        enclosed = Enclosed(claims.md5s, texts.items())
        verdict = enclosed.verdict(claims.md5s, md5_only=True)
        claims.objections = enclosed.absent(verdict) | {
            claim.paths[0]: f"differs from {claim.manifest}"
            for claim in verdict.differing
            if all(claims.md5s[name] for name in claim.paths)
        }

    def _lists(self) -> Iterator[tuple[str, bytes]]:
        """The attached files that may be lists of checksums, and are not damaged."""
        for name, data in self._attachments().items():
            if name not in self.claims.md5s or data.size > manifests.LARGEST:
                continue
            if enclosed_manifests.may_be_one(name, self._read(data.start, min(data.size, manifests.START))):
                text = self._read(data.start, data.size)
                if self.claims.md5s[name] in ("", hashing.md5_of(text)):
                    yield name, text

    @property
    def may_skip_starts(self) -> bool:
        return not all(self._source.holds(reel.listed.record.element.at) for reel in self._reels)

    def starts(self, names: Sequence[str]) -> Iterator[tuple[str, bytes]]:
        wanted, attached = set(names), self._attachments()
        try:
            for reel in self._reels:
                for index, name in enumerate(reel.listed.names):
                    if name in wanted:
                        signals.check()
                        yield name, reel.catalogue.wrapping(reel.listed, index, 0).header[:HEADER_BYTES]
        except Malformed as error:
            raise opening.explained(self._source.file, error) from None
        for name in wanted & attached.keys():
            yield name, self._read(attached[name].start, min(attached[name].size, HEADER_BYTES))

    def rate_of(self, name: str) -> Fraction | None:
        rates = {track.number: track.rate for track in self._archive.layout.tracks} if self._archive else {}
        return next((rates.get(reel.number) for reel in self._reels if name in reel.listed.names), None)

    def doubts_its_names(self) -> bool:
        return self.claims.is_suspect and self.claims.is_whole and not self._has_misfit

    def supply(self, harvest: Harvest, copies: Sequence[OpenCopy]) -> None:
        every = [self, *(copy for copy in copies if isinstance(copy, MatroskaCopy) and copy is not self)]
        harvest.dates = harvest.dates or self._dates
        self._supply_sidecars(harvest, every)
        try:
            self._seek(harvest)
        except Malformed as error:
            if not self._salvages:
                raise opening.explained(self._source.file, error) from None
        if not self._salvages:
            return
        for owner in every:
            for reel in owner._reels:
                if reel.listed.blocks:
                    self._salvage_frames(harvest, reel, every, is_own=owner is self)
                else:
                    self._salvage_sound(harvest, reel, every, is_own=owner is self)

    # What the file says of itself.

    @cached_property
    def _opening(self) -> carving.Opening:
        return carving.opening(self._read, self._source.size)

    @cached_property
    def _dates(self) -> dict[str, int]:
        return dates.stored_in(self._source.file, self._read, self._source.size)

    @cached_property
    def _sweep(self) -> carving.Sweep:
        self._source.read_ahead(True)
        return carving.Sweep(self._read, self._opening.intact_until, self._source.size)

    def _intact_tracks(self, copies: Sequence["MatroskaCopy"]) -> tuple[Track, ...]:
        alike = (copy for copy in (self, *copies) if copy.claims.writer == self.claims.writer)
        return next((copy._opening.tracks for copy in alike if copy._opening.tracks_intact), ())

    def _attachments_fail(self) -> bool:
        if self._archive:
            layout = self._archive.layout
            sections = layout.opening if layout.segment.end == self._source.size else ()
            return any(one.id == structure.ATTACHMENTS and ebml.crc_fails(self._read, one) for one in sections)
        end = self._opening.segment_end
        is_version_2 = end is not None and carving.starts_records(self._read, end)
        return not is_version_2 and carving.attachments_fail(self._read, self._opening)

    def _carve(self) -> Remains:
        """Version 1 has its records before the clusters, and version 2 after them."""
        read, size, found = self._read, self._source.size, self._opening
        end = found.segment_end
        if end is None or not carving.starts_records(read, end):
            remains = carving.carve(
                read,
                0,
                found.end,
                found.records.end if found.records else None,
                [data for _, data in found.attachments],
            )
            if remains.runs:
                return remains
            end = self._sweep.end()
        remains = carving.carve(read, end, size, size)
        with suppress(Malformed):  # A file may be cut off just where a record ends.
            root = ebml.element_at(read, ebml.element_at(read, end, size).end, ebml.ANY_SIZE)
            remains.reaches_end &= root.id != reversibility.ROOT or root.end <= size
        return remains

    # Sidecars.

    def _supply_sidecars(self, harvest: Harvest, every: Sequence["MatroskaCopy"]) -> None:
        attached = self._attachments()
        known = {name for copy in every for name in copy.claims.md5s}
        nameless = [data for name, data in attached.items() if name not in known]
        for name in dict.fromkeys([*(name for copy in every for name in copy._catalogue.sidecars), *attached]):
            listed = self._catalogue.sidecars.get(name)
            if not harvest.wants(name):
                continue
            record = self._catalogue.record(listed) if listed else None
            offers: list[Iterable[bytes]] = []
            if content := reversibility.sidecar_content(self._read, attached.get(name), record):
                offers.append(content)
            elif record and (harvest.can_prove(name) or not record.stated_size):
                offers.append(())
            if harvest.can_prove(name):
                offers += [ebml.chunks(self._read, data.start, data.end) for data in nameless]
            self._has_misfit |= not any(harvest.offer(name, chunks) for chunks in offers)

    def _attachments(self) -> dict[str, Element]:
        if self._archive:
            return self._archive.attachments
        found = {}
        for index, (stored, data) in enumerate(self._opening.attachments):
            try:
                found[self._catalogue.name(stored)] = data
            except FormatError:
                found[f"/{index}"] = data
        return found

    # Going straight to what is wanted, in a file whose structure can be trusted.

    def _seek(self, harvest: Harvest) -> None:
        if not self._archive:
            return
        layout = self._archive.layout
        tracks = {track.number: track for track in layout.tracks}
        index = self._gather(harvest, layout) if self._source.is_on_tape else None
        for reel in self._reels:
            wanted = [at for at, name in enumerate(reel.listed.names) if harvest.wants(name)]
            if not wanted or (self._salvages and 2 * len(wanted) > len(reel.listed.names) > 1):
                continue  # A sweep is the quicker way to most of a scan.
            if reel.number not in tracks:
                raise Malformed(f"has no track {reel.number}")
            if not reel.listed.blocks:
                if not self._salvages:
                    packets = frames.of_track(
                        structure.walk(self._read, layout.segment, self._source.fetch), reel.number
                    )
                    stored = ((self._read, packet) for packet in packets)
                    harvest.offer(reel.listed.names[0], sounds.chunks(reel, tracks[reel.number], stored))
                continue
            index = index or structure.Index(self._read, layout)
            if index.count(reel.number) == reel.places[-1] + 1:
                found: Iterable[Placed] = _indexed(index, reel, wanted, self._source.fetch)
            else:
                walked = structure.walk(self._read, layout.segment, self._source.fetch)
                found = frames.placed(frames.of_track(walked, reel.number, reel.places[wanted[-1]] + 1), 0)
            self._match(harvest, reel, tracks[reel.number], found)

    def _gather(self, harvest: Harvest, layout: structure.SegmentMap) -> structure.Index | None:
        """Scans are restored one by one, but lie interleaved. So a few frames of several are fetched together."""
        wanted = [
            (reel, reel.places[at])
            for reel in self._reels
            for at, name in enumerate(reel.listed.names)
            if reel.listed.blocks and harvest.wants(name)
        ]
        share = len(wanted) / max(1, sum(len(reel.listed.blocks) for reel in self._reels))
        if len({reel.number for reel, _ in wanted}) < 2 or share * self._source.size > _MOST_GATHERED:
            return None
        index = structure.Index(self._read, layout)
        indexed = [(reel.number, place) for reel, place in wanted if place < index.count(reel.number)]
        with suppress(Malformed):  # The restore reports that.
            for number, place in sorted(indexed, key=lambda one: index.position(*one)):
                packet = index.packet(number, place)
                self._source.fetch(packet.start, packet.end)
        return index

    def _match(
        self, harvest: Harvest, reel: TrackRecords, track: Track, packets: Iterable[Placed], *, tries: bool = False
    ) -> None:
        threads = cpu_count()
        decoder = Pictures(reel.catalogue, reel.listed, track, threads, self._vector)
        matching = Matching(self._read, reel, decoder, harvest, threads)
        matching.at_likely_places(packets, in_turn=self._source.is_on_tape)
        if tries:
            matching.by_trying()
        self._has_misfit |= matching.has_misfit and reel.catalogue is self._catalogue

    # Sweeping the whole file for what is still missing.

    def _numbers(self, reel: TrackRecords, every: Sequence["MatroskaCopy"], kind: str, is_own: bool) -> list[int]:
        """The tracks that may hold the reel. Another writer may have put them in another order."""
        others = (track.number for track in self._intact_tracks(every) if track.codec.startswith(kind))
        return list(dict.fromkeys([reel.number, *(() if is_own else others)]))

    def _headers(self, number: int, every: Sequence["MatroskaCopy"], kind: str) -> list[Track]:
        found = (track for copy in every for track in copy._opening.tracks)
        return list(dict.fromkeys(one for one in found if one.number == number and one.codec.startswith(kind)))

    def _salvage_frames(
        self, harvest: Harvest, reel: TrackRecords, every: Sequence["MatroskaCopy"], *, is_own: bool
    ) -> None:
        for number in self._numbers(reel, every, "V_", is_own):
            for usable, track in self._picture_headers(harvest, reel, number, every):
                if not any(map(harvest.wants, usable.listed.names)):
                    return
                with suppress(Malformed):
                    packets = frames.placed(frames.of_track(self._sweep, number), track.frame_nanoseconds)
                    self._match(harvest, usable, track, packets, tries=True)

    def _picture_headers(
        self, harvest: Harvest, reel: TrackRecords, number: int, every: Sequence["MatroskaCopy"]
    ) -> Iterator[tuple[TrackRecords, Track]]:
        """The track's header, or else those that may stand in for it, each with the records that it fits."""
        headers = self._headers(number, every, "V_")
        if self._opening.tracks_intact:
            headers = [track for track in self._opening.tracks if track.number == number]
        pixels = next((one.width * one.height for one in headers), 0)
        for skipped in range(min(3, len(reel.listed.names))):  # The first frame's own header may be damaged.
            listed = replace(reel.listed, names=reel.listed.names[skipped:], blocks=reel.listed.blocks[skipped:])
            try:
                raster = pictures.stored_raster(reel.catalogue, listed, pixels)
            except Malformed as error:
                self._note_if_no_damage(error)
                for name in listed.names if error.cure else listed.names[:1]:
                    harvest.fail(name, f"cannot be rebuilt by dpxpres: the file {error.problem}")
                continue
            usable = replace(reel, listed=listed, places=reel.places[skipped:])
            fitted = {one.private: replace(one, width=raster.width, height=raster.height) for one in headers}
            for private, track in fitted.items():
                if self._opening.tracks_intact or (private and structure.slices_intact(memoryview(private))):
                    yield usable, track
            if not self._opening.tracks_intact and any(map(harvest.wants, listed.names)):
                made = self._made_headers(usable, number, raster)
                yield from ((usable, track) for track in made if track.private not in fitted)
            return

    def _made_headers(self, reel: TrackRecords, number: int, raster: Raster) -> list[Track]:
        """Of the headers that dpxpres writes, those that prove the most of a few frames: all, if none proves any.

        Each one that is returned costs a pass over the track.
        """
        some = frames.some_intact(self._read, reel, frames.placed(frames.of_track(self._sweep, number), 0))
        proved = {}
        for extradata in choosing.every_extradata(raster):
            track = Track(number, "V_FFV1", extradata, raster.width, raster.height)
            proved[track] = 0
            with suppress(Malformed):
                decoder = Pictures(reel.catalogue, reel.listed, track, cpu_count(), self._vector)
                for data, index in some:
                    trials = decoder.trials(data, [index])
                    proved[track] += sum("" != one.md5 == reel.catalogue.md5s[one.name] for _, one in trials)
        return [track for track, count in proved.items() if count == max(proved.values())]

    def _salvage_sound(
        self, harvest: Harvest, reel: TrackRecords, every: Sequence["MatroskaCopy"], *, is_own: bool
    ) -> None:
        name = reel.listed.names[0]
        for number in self._numbers(reel, every, "A_", is_own):
            headers = self._headers(number, every, "A_")
            if self._opening.tracks_intact:
                headers = [one for one in headers[:1] if one in self._opening.tracks]
            else:
                headers += [Track(number, codec, b"", 0, 0) for codec in ("A_FLAC", "A_PCM/")]
            for track in headers:
                if not harvest.wants(name):
                    return
                packets = self._sound(number, track)
                is_undamaged = bool(packets) and self._sweep.is_unbroken(self._opening.segment_end)
                if (is_undamaged or harvest.can_prove(name)) and harvest.offer(
                    name, sounds.chunks(reel, track, packets)
                ):
                    return
                self._has_misfit |= is_undamaged and is_own
                if len(every) > 1 and harvest.can_prove(name):
                    harvest.offer(
                        name,
                        sounds.chunks(reel, track, sounds.merged([copy._sound(number, track) for copy in every])),
                    )

    def _sound(self, number: int, track: Track) -> list[sounds.Stored]:
        return sounds.credible(self._read, frames.of_track(self._sweep, number), track)


def _indexed(
    index: structure.Index, reel: TrackRecords, wanted: Sequence[int], fetch: structure.Fetch
) -> Iterator[tuple[Packet, int]]:
    for at in wanted:
        packet = index.packet(reel.number, reel.places[at])
        fetch(packet.start, packet.end)
        yield packet, reel.places[at]

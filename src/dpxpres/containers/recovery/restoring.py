"""Restores the chosen files of one archive, or every intact file of one or more damaged copies."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from dpxpres.config import Settings
from dpxpres.containers import choice
from dpxpres.containers.recovery import copies, source
from dpxpres.containers.recovery.copies import OpenCopy, StatedContents
from dpxpres.containers.recovery.restored_files import Harvest, Restored
from dpxpres.containers.recovery.tar_copy import TarCopy
from dpxpres.containers.tar.reader import TarReader
from dpxpres.system import progress
from dpxpres.system.errors import VerificationError, printable, some_of
from dpxpres.system.storage import Storage
from dpxpres.system.units import count_text


@dataclass(frozen=True)
class OpenCopies:
    """One file, or several copies of one, opened."""

    _copies: Sequence[OpenCopy]
    _salvages: bool

    @cached_property
    def _claims(self) -> list[StatedContents]:
        return [copy.claims for copy in self._copies]

    @cached_property
    def gaps(self) -> tuple[str, ...]:
        """A sentence for each place where files may be missing that no copy can name."""
        return tuple(copies.gaps(self._claims))

    @cached_property
    def _kinds_of_name(self) -> tuple[set[str], set[str], set[str]]:
        """The sure names, those that count if they prove, and those that are only reported."""
        listing = copies.authorities(self._claims)
        sure = {name for one in listing for name in one.md5s}
        guesses = {name for one in listing for name in one.guesses}
        garbled = {name for one in listing if self.gaps or one.is_whole for name in one.garbled}
        return sure, guesses - sure, garbled - sure

    @property
    def sure_names(self) -> set[str]:
        return self._kinds_of_name[0]

    @property
    def names(self) -> set[str]:
        return {name for kind in self._kinds_of_name for name in kind}

    @property
    def may_skip_starts(self) -> bool:
        return self._copies[0].may_skip_starts

    def starts(self, names: Sequence[str]) -> Iterator[tuple[str, bytes]]:
        return self._copies[0].starts(names)

    def rate_of(self, name: str) -> Fraction | None:
        return self._copies[0].rate_of(name)

    def restore(self, into: Path, storage: Storage, chosen: Collection[str] | None = None) -> Restored:
        """Write into an empty folder. Unless this is a salvage, a wanted file that is damaged is an error."""
        claims, gaps, (sure, guesses, garbled) = self._claims, self.gaps, self._kinds_of_name
        wanted = self.names if chosen is None else set(chosen)
        file = claims[0].file
        with progress.meter(f"Restoring {file.name}", len(wanted), "files") as advance:
            harvest = Harvest(into, storage, wanted & (sure | guesses), copies.stated_md5s(claims), advance)
            for copy in sorted(self._copies, key=lambda copy: not copy.claims.is_whole):
                copy.supply(harvest, self._copies)
            harvest.copy_twins(name for one in claims if one.writer != "tar" for name in one.md5s)
        for name in self._doubtful_names(harvest):
            harvest.doubt(name)
        missing = (wanted - (guesses - garbled)) - harvest.md5s.keys() - harvest.unproved.keys()
        lost = {
            name: harvest.faults.get(name, "could not be found" if name in sure else "has a damaged record")
            for name in sorted(missing)
        }
        objections = tuple(
            {
                f"{file} does not match the manifest in it: {printable(name)} {fault}.": None
                for one in claims
                for name, fault in one.objections.items()
                if chosen is None or name in wanted
            }
        )
        if not self._salvages:
            if objections:
                raise VerificationError(objections[0], "The fault is older than the file.")
            return _all_or_nothing(file, harvest, lost)
        refusals = [one.needs_rawcooked for one in claims if one.needs_rawcooked and (lost or gaps)]
        if refusals and not (harvest.md5s or harvest.unproved):
            raise refusals[0]
        has_files = harvest.md5s and chosen is None
        harvest.settle(folder for one in copies.authorities(claims) for folder in one.folders if has_files)
        size = sum(harvest.sizes[name] for name in harvest.md5s)
        md5s, unproved = dict(sorted(harvest.md5s.items())), tuple(sorted(harvest.unproved))
        warnings = tuple(map(str, refusals))
        return Restored(md5s, size, warnings, not objections, lost=lost, unproved=unproved, gaps=gaps + objections)

    def _doubtful_names(self, harvest: Harvest) -> set[str]:
        """The restored names that may be garbled, and that no other copy confirms.

        A doubtful copy with the very same list confirms nothing: it may have been copied after the damage.
        """
        doubtful, names = [copy.claims for copy in self._copies if copy.doubts_its_names()], set[str]()
        for one in doubtful:
            others = (other for other in self._claims if other not in doubtful or other.md5s != one.md5s)
            confirmed = {item for other in others for item in other.md5s.items()}
            names |= {name for name, _ in (harvest.md5s.items() & one.md5s.items()) - confirmed}
        return names


def _all_or_nothing(file: Path, harvest: Harvest, lost: Mapping[str, str]) -> Restored:
    if lost:
        faults = some_of([f"{name} {fault}" for name, fault in lost.items()], separator="; ")
        raise VerificationError(f"{file} is damaged: {printable(faults)}.", "Get another copy of the file.")
    harvest.accept_unproved()
    harvest.settle()
    md5s, unproved = dict(sorted((harvest.md5s | harvest.unproved).items())), sorted(harvest.unproved)
    warning = f"{file} holds no MD5 for {count_text(len(unproved), 'file')}: {some_of(unproved)}."
    return Restored(md5s, sum(harvest.sizes[name] for name in md5s), (warning,) * bool(unproved), not unproved)


@contextmanager
def opened(files: Sequence[Path], settings: Settings | None, *, salvages: bool) -> Iterator[OpenCopies]:
    """Raises UsageError unless they are copies of one film."""
    with ExitStack() as stack:
        found = [_opened_copy(stack, file, settings, salvages=salvages) for file in files]
        yield _film_of(found, salvages=salvages)


def _opened_copy(stack: ExitStack, file: Path, settings: Settings | None, *, salvages: bool) -> OpenCopy:
    stored = stack.enter_context(source.opened(file, forgiving=salvages))
    if isinstance(choice.reader_by_start(file, stored.read(0, 512), settings), TarReader):
        return TarCopy(stored, salvages=salvages)
    from dpxpres.containers.recovery.matroska_copy import MatroskaCopy

    return MatroskaCopy(stored, settings.vector if settings else "auto", salvages=salvages)


def _film_of(found: Sequence[OpenCopy], *, salvages: bool) -> OpenCopies:
    if not all(isinstance(copy, TarCopy) for copy in found):
        from dpxpres.containers.recovery.matroska_copy import MatroskaCopy

        matroskas = [copy for copy in found if isinstance(copy, MatroskaCopy)]
        for step in (MatroskaCopy.count_tracks, MatroskaCopy.name_records):
            for copy in matroskas:
                step(copy, matroskas)
        for copy in matroskas:
            copy.consult_lists()
    copies.require_one_film([copy.claims for copy in found])
    return OpenCopies(found, salvages)

"""Decides which bad copies `store` may replace or remove: those that it wrote, and has itself read as bad."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from dpxpres.archive import checksums, locations
from dpxpres.archive.looking import CopyLook
from dpxpres.archive.observations import AUDIT, STORE, KnownCopy, Location, Observation, Outcome, difference
from dpxpres.archive.places import CopyPlace
from dpxpres.pipeline.store import feeding
from dpxpres.system import ltfs
from dpxpres.system.errors import FormatError, VerificationError, is_bad_medium
from dpxpres.system.identity import Identity
from dpxpres.tree import troubles
from dpxpres.tree.context import Context, NotYet
from dpxpres.tree.record import Output, now


def written_by_us(look: CopyLook, output: Output) -> list[KnownCopy]:
    """The bad copies that `store` once wrote of that very file. Something else may lie at their paths by now.

    So a damaged original never gives way to a replacement, which may lack frames that the original still has.
    """
    return [copy for copy in look.standing.copies if copy.bad_since and _written_samples(copy, output)]


def _written_samples(copy: KnownCopy, output: Output) -> str:
    written = next((one for one in reversed(copy.history) if one.samples and not one.outcome.is_bad), None)
    return written.samples if written and written.md5 == output.md5 else ""


def judged(look: CopyLook, output: Output, place: CopyPlace, copy: KnownCopy) -> Observation | None:
    """The reading that shows the file there to be our own copy, and damaged. None if it is good, or another's."""
    seen = copy.latest
    found, blocks = place.read(copy.where)
    if not (seen.by == STORE and seen.samples and seen.file and found.is_unchanged_since(seen.file)):
        fed = feeding.feed(f"Reading {copy.where.path}", blocks, output.size, {})
        seen = note_reading(look, copy.where, found, fed, output)
    if not seen.outcome.is_bad or found.size > output.size:
        return None
    if any(seen.found_md5 == earlier.md5 for earlier in checksums.earlier_files(look.context, look.record)):
        return None
    if found.size and (
        not feeding.are_alike(_written_samples(copy, output), seen.samples) or _is_another_film(look, copy)
    ):
        return None
    return seen


def _is_another_film(look: CopyLook, copy: KnownCopy) -> bool:
    """Whether it is intact by its own checksums, and holds other files. A corrected scan has the same samples."""
    from dpxpres.archive import replacing
    from dpxpres.containers import verify, whole_file
    from dpxpres.containers.matroska.reversibility import RAWCOOKED_CURE

    if not isinstance(path := locations.find_again(copy.where), Path):
        raise NotYet(f"{copy.where.path} is no longer there.")
    try:
        with ltfs.alone([path]):
            contents = verify.verify(path, None, look.context.settings, whole_file.Expected(heeds_lists=False))
    except (FormatError, VerificationError) as error:
        return error.cure == RAWCOOKED_CURE  # Beyond our reader, and so not shown to be damaged.
    except OSError as error:
        if not is_bad_medium(error):
            raise
        return False
    return not replacing.holds_the_files_of(look.context, look.record, path, contents)


def note_reading(
    look: CopyLook, where: Location, found: Identity, fed: feeding.Feed, output: Output, by: str = STORE
) -> Observation:
    outcome, note = Outcome.FAILED, difference(where.path, found.size, fed.md5, output)
    if fed.read_error:
        outcome, note = Outcome.UNREADABLE, f"The copy {where.path} cannot be read: {fed.read_error.strerror}."
    elif fed.md5 == output.md5:
        outcome, note = Outcome.PROVED, f"The copy {where.path} has the MD5 {fed.md5}."
    seen = Observation(now(), by, outcome, note, output.md5, where, found, fed.md5)
    look.account.add(look.record, seen := replace(seen, samples=fed.samples) if outcome.is_bad else seen)
    look.account.save()
    return seen


def clear_away(
    look: CopyLook, output: Output, place_at: Callable[[Path], CopyPlace], removed: set[Location]
) -> bool:
    """Once the file has all its copies, remove our bad ones, and add them to `removed`.

    Returns False while one of them is on the shelf.
    """
    context, is_done = look.context, True
    for copy in written_by_us(look, output):
        place, path = place_at(copy.where.folder), copy.where.path
        if place.has(copy.where):
            if context.storage.skips(f"read {path}, and remove it if it is our copy and is bad"):
                continue
            if bad := judged(look, output, place, copy):
                place.remove(bad, output)
                _forget(look, copy, "It was bad, and `store` removed it once it had made another copy.")
                removed.update(copy.places)
                context.note(f"{look.record.name}: the bad copy {path} is removed.")
        elif copy.latest.outcome is Outcome.MISSING:
            _forget(look, copy, "It had gone, and `store` has made another copy.")
            removed.update(copy.places)
        else:
            is_done = False
    return is_done


def _forget(look: CopyLook, copy: KnownCopy, note: str) -> None:
    assert look.record.output is not None
    by = AUDIT if any(one.by == AUDIT for one in copy.history) else STORE  # An audit must not look for it again.
    look.account.add(
        look.record, Observation(now(), by, Outcome.FORGOTTEN, note, look.record.output.md5, copy.where)
    )
    look.account.save()


def end_audits_troubles(context: Context, mended: set[Location]) -> None:
    """So that `status` does not ask for what has been done. Another tape may have a bad copy at the same path."""
    waits = troubles.Waits(context.layout, context.storage)
    for stored in waits.paths(troubles.AUDIT) if mended else ():
        if (wait := waits.get(stored)) and wait.cause:
            ours = (where for where in mended if str(where.path) == wait.subject)
            if any(wait.cause.about == where.volume_id for where in ours):
                waits.end(stored)

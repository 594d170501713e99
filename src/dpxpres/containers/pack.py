"""Packs one folder outside any tree, for `pack`."""

import logging
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from fractions import Fraction
from pathlib import Path

from dpxpres.config import Settings
from dpxpres.containers import choice
from dpxpres.containers.interface import Checksums, Job, OwedLists, Packed, Source
from dpxpres.containers.matroska.engine import BuiltinEngine
from dpxpres.formats import checksum_files
from dpxpres.qc import inspection, pictures, policies, survey
from dpxpres.qc.manifests import loose_manifests, vendor_manifests
from dpxpres.system import ltfs, progress, tape_files
from dpxpres.system.errors import (
    FormatError,
    ListMismatchError,
    UnsupportedError,
    UsageError,
    some_of,
)
from dpxpres.system.storage import Storage, require_free, scratch_folder, workplace
from dpxpres.system.threads import cpu_count
from dpxpres.tree import findings, inventory, scans
from dpxpres.tree.findings import Check, Finding, Level
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.record import Decisions

log = logging.getLogger(__name__)


def pack(
    folder: Path,
    output: Path,
    settings: Settings,
    *,
    accept: Collection[Check] = (),
    fps: Fraction | None = None,
    checksum_file: bool = False,
    ignore_manifest: bool = False,
) -> tuple[Inventory, Packed]:
    storage = Storage()
    folder, output = Path(os.path.abspath(folder)), Path(os.path.abspath(output))
    is_tar = output.suffix.lower() == ".tar"
    if not is_tar and output.suffix.lower() != ".mkv":
        raise UsageError(f"{output} must end in .mkv or .tar.")
    if folder.resolve() in (output.parent.resolve(), *output.parent.resolve().parents):
        raise UsageError(f"{output} is inside the folder to pack.", "Write it somewhere else.")
    algorithms = settings.checksums if checksum_file else ()
    beside = {
        algorithm: checksum_files.path_for(output.parent, output.name, algorithm) for algorithm in algorithms
    }
    for path in (output, *beside.values()):
        require_free(path)
    engines = choice.tar_engines(settings) if is_tar else choice.ffv1_engines(settings)
    listed = inventory.regular_files(folder)
    inventory.require_not_half_deleted(folder, listed)
    if not listed.files:
        raise FormatError(f"{folder} holds no files.", "Check the path.")
    inspected = inspection.inspect(folder.name, listed, survey.in_folder(folder), Decisions(fps=fps))
    found = (*inspected.findings, *policies.broken_terms(settings, folder, inspected))
    if not is_tar and any(surveyed.faults for surveyed in inspected.surveys):
        faulty = next(finding for finding in found if finding.check is Check.BAD_FRAMES)
        raise FormatError(
            f"{folder} was not packed. {faulty.text}",
            "Replace those frames, or pack it to a .tar with --accept bad_frames.",
        )
    _require_accepted(folder, found, settings, accept)
    checked = vendor_manifests.ManifestCheck()

    def check_lists(computed: Checksums | None = None) -> Inventory:
        nonlocal listed, checked
        # A tape never gets back the room that a refused output took.
        may_wait = computed is None and engines[0].shares_its_read and not ltfs.tape_of(output.parent)
        checked = _against_its_lists(folder, listed, may_wait, computed)
        _require_accepted(folder, checked.findings, settings, accept)
        listed = checked.added_to(listed)
        return listed

    if not ignore_manifest:
        check_lists()
    for remark in left_out(listed, keeps_empty_folders=is_tar):
        log.warning("%s", remark)
    storage.make_folder(output.parent, below=Path("/"))
    storage.require_space(output.parent, listed.size)
    # RAWcooked and 7z go to and fro in what they write, so for a tape they work elsewhere if there is room.
    is_outside = settings.tar_tool == "7z" if is_tar else settings.engine == "rawcooked"
    is_copied = is_outside and ltfs.tape_of(output.parent) and tape_files.has_room(listed.size)
    with (
        workplace(storage, output) as work,
        scratch_folder() if is_copied else nullcontext(work) as bench,
        progress.meter(f"Packing {folder.name}", listed.size) as advance,
    ):
        source = Source(folder, listed, any(finding.check is Check.GAP for finding in found), fps, found)
        job = Job(source, bench / output.name, storage, cpu_count(), lambda line: log.debug("%s", line), advance)
        lists = OwedLists(checked.owed, check_lists) if checked.owed else None
        try:
            _, packed = choice.pack(
                engines, replace(job, wants_sha256="sha256" in settings.checksums, lists=lists)
            )
        except UnsupportedError as error:
            raise UnsupportedError(error.problem, error.cure or _cure_for_refusal(source, settings)) from None
        inventory.require_unchanged(folder, listed.with_md5s(packed.source_md5s))
        found += (*checked.findings, *pictures.findings(job.gauge, folder.name, listed, fps))
        _require_accepted(folder, found, settings, accept)
        if is_copied:
            storage.copy(job.output, work / output.name, md5=packed.md5)
        storage.move(work / output.name, output)
    # The BFI's form is for its ingest, so outside the pipeline it has to be asked for.
    form = "md5sum" if settings.origins["checksum_format"] == "default" else settings.checksum_format
    for algorithm, path in beside.items():
        digest = packed.md5 if algorithm == "md5" else packed.sha256
        storage.limited_to(source.audience).write(path, checksum_files.render(form, digest, output, date.today()))
    if ltfs.tape_of(output):
        ltfs.write_index(storage, output)
    said = (finding.text for finding in found if findings.level(finding, settings) is not Level.IGNORE)
    return listed, replace(packed, warnings=(*said, *packed.warnings))


def _require_accepted(
    folder: Path, found: Sequence[Finding], settings: Settings, accept: Collection[Check]
) -> None:
    """Refuse what the pipeline would hold."""
    if held := [one for one in findings.at_level(Level.HOLD, found, settings) if one.check not in accept]:
        options = " ".join(f"--accept {check}" for check in dict.fromkeys(one.check for one in held))
        raise FormatError(
            f"{folder} was not packed. {' '.join(one.text for one in held)}",
            f"Mend that, or give {options} if it is meant to be so.",
        )


def _cure_for_refusal(source: Source, settings: Settings) -> str:
    if settings.engine == "rawcooked" or BuiltinEngine(portable=False).obstacle(source):
        return "Pack it to a .tar instead."
    return (
        "Pack it to a .tar instead. Or, for a Matroska file that only dpxpres can restore, "
        "set `ffv1_flavours: all` or DPXPRES_FFV1_FLAVOURS=all."
    )


def _against_its_lists(
    folder: Path, listed: Inventory, may_wait: bool, computed: Checksums | None
) -> vendor_manifests.ManifestCheck:
    """Raises if a file differs from the vendor's lists, or is absent."""
    beside = [
        vendor_manifests.Beside(loose.file, "")
        for loose in loose_manifests.find(folder.parent, named_for=folder.name)
    ]
    others = scans.find(listed.files)[1]
    checked = vendor_manifests.check(folder, listed, others, beside=beside, may_wait=may_wait, computed=computed)
    for note in checked.notes:
        log.info("%s: %s.", folder.name, note)
    if any(finding.check is Check.MANIFEST for finding in checked.findings):
        raise ListMismatchError(
            f"{folder} was not packed. {checked.problem}",
            "Ask the vendor for what is named here again, or give --ignore-manifest if the manifest is wrong.",
        )
    return checked


def left_out(listed: Inventory, *, keeps_empty_folders: bool) -> Iterator[str]:
    if listed.junk:
        yield f"Left out as junk: {some_of(listed.junk, 100)}."
    if listed.empty_folders and not keeps_empty_folders:
        yield f"RAWcooked does not restore these empty folders: {some_of(listed.empty_folders, 100)}."

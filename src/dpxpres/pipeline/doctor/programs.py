"""Which programs and libraries are installed, and so which engines will be used."""

import platform
import shutil
from collections.abc import Callable, Iterator

from dpxpres import __version__
from dpxpres.companions.convert import programs
from dpxpres.companions.convert.reading import media
from dpxpres.config import Settings
from dpxpres.containers import choice
from dpxpres.containers.ffv1 import library
from dpxpres.containers.rawcooked import path_obstacle
from dpxpres.pipeline.doctor.findings import Diagnosis, failure, fault, note, ok, problem
from dpxpres.system.errors import ToolError
from dpxpres.tools import clamav, exiftool, ffmpeg, mediaconch, mediainfo, rawcooked, sevenzip, siegfried
from dpxpres.tools.program import Program

_REINSTALL = "Install dpxpres again, with its dependencies."


def found(settings: Settings) -> Iterator[Diagnosis]:
    by_name = settings.engine == "rawcooked"
    yield ok("dpxpres", f"{__version__}, on Python {platform.python_version()}")
    yield _embedded("PyAV", _pyav_version)
    if by_name or rawcooked.PROGRAM.find():
        yield _outside(rawcooked.PROGRAM, by_name, "The built-in engine encodes without it.")
    else:
        yield ok("rawcooked", "Not installed, and not needed.")
    yield _outside(ffmpeg.PROGRAM, by_name, "Only RAWcooked and `convert` use it.")
    yield _mediaconch()
    yield _embedded("MediaInfo", mediainfo.version, needed=False)
    if siegfried.PROGRAM.find():
        yield _outside(siegfried.PROGRAM, False, "The embedded Siegfried is used instead.")
    else:
        yield _embedded("sf", siegfried.version, needed=False)
    yield _outside(sevenzip.PROGRAM, settings.tar_tool == "7z", "TAR files are written and verified without it.")
    yield _outside(exiftool.PROGRAM, False, "The stages do not use it.")
    yield _outside(clamav.PROGRAM, False, "`deposit` scans for viruses only once it is installed.")
    yield from _for_convert()
    if settings.root and not shutil.which("flock"):
        cure = "Install it with `apt install util-linux`."
        yield note("flock", "flock is not on PATH, and the lines that `crontab` prints use it.", cure)


def _for_convert() -> Iterator[Diagnosis]:
    if media.missing_readers(*media.Medium):
        yield note("readers", "`convert` cannot compare pictures and documents with their copies.", media.INSTALL)
    if ffmpeg.PROGRAM.find():
        yield _outside(ffmpeg.PROBE, False, "Without it, `convert` makes no preservation copy of most video.")
    if not programs.LIBREOFFICE.find():
        text = "soffice is not on PATH. Only `convert` uses it, for office documents."
        yield note("soffice", text, programs.LIBREOFFICE.install)


def _outside(program: Program, needed: bool, without: str = "") -> Diagnosis:
    """Report an outside program. `without` says how dpxpres manages if it is missing and not `needed`."""
    try:
        path = program.require()
        return ok(program.name, f"{program.version()} at {path}")
    except ToolError as error:
        text = error.problem if needed else f"{error.problem} {without}"
        return fault(needed, program.name, text, program.install)


def _embedded(name: str, version: Callable[[], str], needed: bool = True) -> Diagnosis:
    try:
        return ok(name, f"{version()}, embedded")
    except ImportError as error:
        return fault(needed, name, f"It cannot be loaded: {error}.", _REINSTALL)
    except ToolError as error:
        return failure(name, error, _REINSTALL, needed)


def _mediaconch() -> Diagnosis:
    """Report the installed program, or else the embedded library. The program is used even if it is broken."""
    if mediaconch.PROGRAM.find():
        return _outside(mediaconch.PROGRAM, True)
    return _embedded(mediaconch.PROGRAM.name, lambda: mediaconch.version().removesuffix(" (embedded)"))


def _pyav_version() -> str:
    from dpxpres.containers.ffv1 import interface

    versions = interface.library_versions()
    return f"{versions['PyAV']} with FFmpeg {versions['FFmpeg']}"


def engine(settings: Settings) -> Iterator[Diagnosis]:
    yield _ffv1_engine(settings)
    yield _code_path(settings.vector)
    because = f"as tar_tool is `{settings.tar_tool}`"
    if settings.tar_tool == "builtin":
        yield ok("TAR", f"builtin, {because}.")
    elif sevenzip.PROGRAM.find():
        yield ok("TAR", f"7z, {because}.")
    else:
        yield problem("TAR", f"None, {because} and 7z is missing.", "Install 7z, or set `tar_tool: builtin`.")


def _code_path(vector: str) -> Diagnosis:
    try:
        choice.require_vector(vector)
    except ToolError as error:
        return problem("codec", error.problem, error.cure)
    if vector == "off":
        return ok("codec", "libavcodec, as vector is `off`.")
    if obstacle := library.obstacle():
        cure = "" if "CPU" in obstacle or "x86-64" in obstacle else "Install a C compiler, then dpxpres again."
        return note("codec", f"libavcodec, which is slower. The vector codec cannot be used: {obstacle}.", cure)
    path = "avx2" if library.level(vector) == library.InstructionSet.AVX2 else "avx512"
    return ok("codec", f"The vector codec on {path}, as vector is `{vector}`.")


def _ffv1_engine(settings: Settings) -> Diagnosis:
    because = f"as engine is `{settings.engine}`"
    if settings.engine == "builtin" or (settings.engine == "auto" and not rawcooked.PROGRAM.find()):
        return ok("FFV1", f"builtin, {because}.")
    obstacle, cure = None, "Give the root a path without that character."
    try:
        choice.require_rawcooked()
        if settings.root and (found := path_obstacle(str(settings.root), accept_gaps=False)):
            obstacle = f"{found}."
    except ToolError as error:
        obstacle, cure = error.problem, error.cure
    if obstacle and settings.engine == "auto":
        return note("FFV1", f"builtin, {because}. RAWcooked cannot stand in for it: {obstacle}", cure)
    if obstacle:
        return problem("FFV1", f"None, {because} and RAWcooked cannot be used: {obstacle}", cure)
    if settings.engine == "auto":
        return ok("FFV1", f"builtin, {because}. RAWcooked takes what only it can carry, and second attempts.")
    return ok("FFV1", f"rawcooked, {because}.")

"""The settings: one definition of each, which gives its checks, the sample file and the table in the manual.

A value comes from an option, the environment, the settings file or the default, in that order.
"""

import logging
import math
import os
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from dpxpres.formats import yaml
from dpxpres.formats.yaml import Section, Value, single
from dpxpres.system import shipped, units
from dpxpres.system.errors import DpxpresError, UsageError
from dpxpres.system.s3 import S3Path, path_from
from dpxpres.system.threads import cpu_count

FILE_NAME = "dpxpres.yaml"
SEQUENCE_EVENTS = ("split", "handed_over", "held", "trouble", "warning", "deleted")
EVENTS = (*SEQUENCE_EVENTS, "run_started", "run_finished", "package_ingested", "deposit_finished")
_HOOK_SECONDS = 60
NO_LIMIT = 2**63 - 1  # `max_output: none`. No file can be larger.
_QC_LEVELS = {
    **dict.fromkeys(("gap", "bad_frames", "zeroed", "leftover", "broken_sound", "short_scan"), "hold"),
    "unread_list": "hold",
    **dict.fromkeys(("frozen", "blank", "padded_bits", "clipping", "timecode", "header_change"), "warn"),
    **dict.fromkeys(("no_rate", "sound_length", "silence"), "warn"),
    "fadgi": "ignore",
}
VIEW_LOOKS = ("auto", "none", "log", "negative")
PRESETS = {
    "standalone": {
        "confirm_by": "operator",
        "checksums": "[md5, sha256]",
        "checksum_format": "md5sum",
        "max_output": "none",
    }
}

# Takes the value as written and the folder where relative paths start. Raises ValueError with the cure.
_Parser = Callable[[Value, Path], object]


@dataclass(frozen=True)
class Hook:
    event: str
    command: tuple[str, ...]
    timeout: float = _HOOK_SECONDS
    format: str = "json"  # Or "text".


@dataclass(frozen=True)
class Definition:
    parse: _Parser
    default: str  # As a user would write it. If it is empty, `parse` supplies the default.
    meaning: str
    example: str = ""  # For the sample file, where the default is empty.
    shown_default: str = ""
    old_variable: str = ""  # From the BFI's scripts.


def _choice(*choices: str) -> _Parser:
    return lambda value, _base: yaml.choice(value, choices)


def _flag(value: Value, _base: Path) -> bool:
    return yaml.flag(value)


def _path(value: Value, base: Path) -> Path | None:
    written = single(value)
    if re.match(r"[A-Za-z]:[\\/]|\\\\|[A-Za-z][A-Za-z0-9]*://", written):
        raise ValueError("that is a Windows path or a URL; give the path as this machine mounts it")
    if re.match(r"\$[{A-Za-z_]|%\w+%", written):
        raise ValueError("variables are not expanded; write the path out")
    if os.path.expanduser(written).startswith("~"):
        raise ValueError("there is no such user; write the path out")
    return Path(os.path.normpath(base / os.path.expanduser(written))) if written else None


def _path_or_none(value: Value, base: Path) -> Path | None:
    return None if single(value).lower() in ("none", "no", "off", "false") else _path(value, base)


def _policy(name: str) -> _Parser:
    return lambda value, base: (
        shipped.policy(name) if single(value).lower() in ("", "shipped") else _path(value, base)
    )


def _look(value: Value, base: Path) -> str:
    if single(value).lower().endswith(".cube"):
        return str(_path(value, base))
    if single(value).lower() not in VIEW_LOOKS:
        raise ValueError(f"give one of {', '.join(VIEW_LOOKS)}, or a .cube file")
    return single(value).lower()


def _size(value: Value, _base: Path) -> int:
    if re.fullmatch(r"[0-9]+\.[0-9]*[1-9][0-9]*|[0-9]{1,3}\.000", single(value)):
        raise ValueError("add a unit, as in 1.3 TB, or write bytes with digits only")
    if (size := units.parse_size(single(value))) < 1:
        raise ValueError("give a size above zero")
    return size


def _size_or_none(value: Value, base: Path) -> int:
    return NO_LIMIT if single(value).lower() == "none" else _size(value, base)


def _seconds(value: Value, _base: Path) -> float:
    return yaml.seconds(value)


def _days(value: Value, _base: Path) -> float:
    if not (days := re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?)(?: ?(?:d|days?))?", single(value).lower())):
        raise ValueError("give a number of days")
    return float(days[1])


def _days_or_forever(value: Value, base: Path) -> float:
    try:
        return math.inf if single(value).lower() == "forever" else _days(value, base)
    except ValueError:
        raise ValueError("give a number of days, or forever") from None


def _folders(value: Value, base: Path, parse: Callable[[Value, Path], Path | None] = _path) -> tuple[Path, ...]:
    """A variable cannot hold a list, so its folders are separated as in PATH."""
    if isinstance(value, str) and re.search(r",\s*(?:[/~]|s3://)|\A\s*\[", value):
        raise ValueError("write a list in the settings file, as in [/mnt/ltfs, /mnt/disk]")
    if isinstance(value, str):
        value = [*re.split(r":(?=/(?!/)|s3://)(?<!\A[A-Za-z]:)", value)] if value.lower() != "none" else []
    if not isinstance(value, list):
        raise ValueError("write a list of folders, as in [/mnt/ltfs, /mnt/disk]")
    return tuple(filter(None, (parse(one, base) for one in value)))


def _places(value: Value, base: Path) -> tuple[Path, ...]:
    return _folders(value, base, _folder_or_prefix)


def _folder_or_prefix(value: Value, base: Path) -> Path | None:
    try:
        place = path_from(single(value))
    except DpxpresError as error:
        raise ValueError(str(error).rstrip(".")) from None
    return place if isinstance(place, S3Path) else _path(value, base)


def _algorithms(value: Value, _base: Path) -> tuple[str, ...]:
    written = " ".join(map(single, value)) if isinstance(value, list) else single(value)
    chosen = set(re.findall(r"[^\s,\[\]]+", written.lower().replace("-", "")))
    if not chosen or chosen - {"md5", "sha256"}:
        raise ValueError("write [md5] or [md5, sha256]")
    return tuple(sorted({"md5", *chosen}))


_BFI_PROGRESS = (
    "(?i)^(?:(?:WARN(?:ING)?: )?Skip object(?: as previous part not yet ingested(?: or queued for ingest)?)?"
    "|Moved ingest-ready file(?: to BlackPearl ingest folder)?|Persistence checks passed: delete file)[.]?$"
)


def _pattern(value: Value, _base: Path) -> str | None:
    if not isinstance(value, str):
        raise ValueError("put the pattern in single quotes")
    if value.strip().lower() in ("", "bfi"):
        return None
    written = re.sub(r"(?<!\\)\(\?<(?=[A-Za-z_])", "(?P<", value)  # As other languages name a group.
    groups = yaml.pattern(written).groupindex
    if "file" not in groups:
        raise ValueError("mark the file's name with the group `file`, as in 'stored (?P<file>\\S+)'")
    for group in groups.keys() - {"checksum"}:
        if re.search("(?i)sum|md5|sha(?![a-z])|hash|digest", group):  # It would silently not be compared.
            raise ValueError(f"name the group `{group}` `checksum`, so that it is compared")
    return written


def _harmless(value: Value, _base: Path) -> str | None:
    if not isinstance(value, str):
        raise ValueError("put the pattern in single quotes")
    if value.strip().lower() in ("", "none"):
        return None
    written = _BFI_PROGRESS if value.strip().lower() == "bfi" else value
    if yaml.pattern(written).search(""):
        raise ValueError("it would match every line. Spell out the words of the harmless ones")
    return written


def _confirm_command(value: Value, _base: Path) -> Hook | None:
    if not value or value == "none":
        return None
    return _hook("confirm_command", value, "0")  # Reading a film back can take a day.


def _jobs(value: Value, _base: Path) -> int:
    if single(value).lower() in ("", "auto"):
        return max(1, cpu_count() // 8)
    if not re.fullmatch(r"0*[1-9][0-9]{0,3}", single(value)):
        raise ValueError("give a whole number from 1 up")
    return int(single(value))


def _host_name(value: Value, _base: Path) -> str | None:
    return single(value) or None


def _scheduler(value: Value, _base: Path) -> str | None:
    if (address := single(value)).lower() in ("", "local"):
        return None
    port = re.fullmatch(r"(?:tcp|tls)://\S+:([0-9]{1,5})", address)
    if not port or not 0 < int(port[1]) < 65536:
        raise ValueError("write tls://HOST:PORT, tcp://127.0.0.1:PORT or local")
    return address


def _levels(value: Value, _base: Path) -> dict[str, str]:
    """A variable cannot hold a mapping, so it is written as `frozen=hold,blank=ignore`."""
    if isinstance(value, str) and re.fullmatch(r"(?:\s*\w+\s*[=:]\s*\w+\s*(?:,|\Z))*", value):
        value = dict(re.findall(r"(\w+)\s*[=:]\s*(\w+)", value))
    if not isinstance(value, dict):
        raise ValueError("give each check a level, as in {frozen: hold, no_rate: ignore}")
    given = Section(value, "qc", _QC_LEVELS, "check")
    chosen = [check for check, level in given.values.items() if level]
    return _QC_LEVELS | {check: given.choice(check, "hold", "warn", "ignore") for check in chosen}


def _hooks(value: Value, _base: Path) -> tuple[Hook, ...]:
    if not value:
        return ()
    if not isinstance(value, dict):
        raise ValueError("in the settings file, write each event below `hooks:` as `held: [program, argument]`")
    hooks = []
    for event, given in value.items():
        if event.lower() not in EVENTS:
            raise ValueError(f"`{event}` is no event; choose from {', '.join(EVENTS)}")
        several = given if isinstance(given, list) and not any(isinstance(one, str) for one in given) else [given]
        hooks += [_hook(event.lower(), one) for one in several]
    return tuple(hooks)


def _hook(event: str, given: Value, timeout: str = str(_HOOK_SECONDS)) -> Hook:
    keys = ("command", "timeout", "format") if event in EVENTS else ("command", "timeout")
    hook = Section(given if isinstance(given, dict) else {"command": given}, f"the hook for `{event}`", keys)
    command = hook.values.get("command")
    if not command or not isinstance(command, list) or not all(isinstance(word, str) for word in command):
        raise ValueError(f"no shell is run, so write the command for `{event}` as a list: [program, argument]")
    seconds = hook.get("timeout", yaml.seconds, timeout)
    return Hook(event, tuple(map(str, command)), seconds, hook.choice("format", "json", "text"))


def _setting(parse: _Parser, default: str, meaning: str, **more: str) -> Any:
    return field(metadata={"definition": Definition(parse, default, meaning, **more)})


@dataclass(frozen=True)
class Settings:
    root: Path | None
    file: Path | None  # The settings file that was read.
    origins: Mapping[str, str]  # Where each value came from.

    engine: str = _setting(
        _choice("auto", "rawcooked", "builtin"),
        "auto",
        "What encodes FFV1: `rawcooked`, `builtin`, or `auto`, which takes the built-in engine. Where "
        "RAWcooked is installed, `auto` gives it what only it can carry, and the second attempt after a failure.",
    )
    vector: str = _setting(
        _choice("auto", "avx512", "avx2", "off"),
        "auto",
        "Which of the CPU's vector instructions code FFV1 and hash frames: `avx512`, `avx2`, or `auto` for the "
        "best that it has. With `off`, libavcodec does the work, more slowly.",
    )
    cross_check: str = _setting(
        _choice("sample", "all"),
        "sample",
        "Which frames libavcodec decodes as well, as a second opinion: `sample`, which is the middle frame of "
        "each scan and one in every hundred, or `all`.",
    )
    ffv1_flavours: str = _setting(
        _choice("portable", "all"),
        "portable",
        "Which frame flavours the built-in engine encodes. With `portable`, the few that stock RAWcooked cannot "
        "restore go to TAR, and `pack` refuses them. With `all` they go to FFV1 with a warning.",
    )
    tar_tool: str = _setting(_choice("builtin", "7z"), "builtin", "What writes TAR files: `builtin` or `7z`.")
    ingest_dir: Path = _setting(_path, "autoingest", "Where finished files are handed over.")
    ingest_log: Path = _setting(
        _path, "encoding/script_logs/global.log", "The ingest system's log.", old_variable="GLOBAL_LOG"
    )
    ingest_log_pattern: str | None = _setting(
        _pattern,
        "",
        "A regular expression for the log's success line, with the group `file` and optionally `checksum`.",
        example=r"'stored (?P<file>\S+) md5=(?P<checksum>\w+)'",
        shown_default="the BFI's format",
    )
    ingest_log_harmless: str | None = _setting(
        _harmless,
        "bfi",
        "A regular expression for the log's lines that may follow a success; `bfi` for the BFI's progress lines; "
        "or `none`. Any other line asks a person.",
        example="'^(Proxy made|Catalogue updated)$'",
    )
    confirm_by: str = _setting(
        _choice("log", "copies", "command", "operator"),
        "log",
        "What shows that the archive has a file: `log`, `copies`, `command` or `operator`.",
    )
    copy_dirs: tuple[Path, ...] = _setting(
        _places,
        "",
        "A list of folders or `s3://` addresses. Under `confirm_by: copies`, each must hold a matching copy.",
        example="[/mnt/ltfs, /mnt/second_disk]",
    )
    make_copies: bool = _setting(
        _flag,
        "false",
        "Have `store` write each file to every entry of `copy_dirs`, and `clean-up` then delete the one in the "
        "ingest folder. It implies `confirm_by: copies`.",
    )
    trusted_mounts: tuple[Path, ...] = _setting(
        _folders,
        "",
        "A list of mount points of other kinds than disks, tapes and shares, which you know to read from their "
        "medium and not from a cache. A copy on any other such mount proves nothing.",
        example="[/mnt/vault]",
    )
    confirm_command: Hook | None = _setting(
        _confirm_command,
        "",
        "Under `confirm_by: command`, a list of arguments. Given the hand-over as JSON, the command prints the "
        "checksum of the repository's copy, or nothing yet.",
        example="[/usr/local/bin/checksum-in-repository]",
    )
    keep_days: float = _setting(
        _days_or_forever, "0", "How many days the frames stay after confirmation. `forever` deletes nothing."
    )
    hand_over: str = _setting(
        _choice("file", "bag"),
        "file",
        "What ingest receives: the `file`, or a BagIt `bag` with the file, its PREMIS and its metadata.",
    )
    checksums: tuple[str, ...] = _setting(
        _algorithms, "[md5]", "The checksums of each whole output: `[md5]` or `[md5, sha256]`."
    )
    checksum_format: str = _setting(
        _choice("bfi", "md5sum"),
        "bfi",
        "The form of checksum files: `bfi`, or `md5sum`, which `md5sum -c` and `sha256sum -c` read.",
    )
    checksum_dir: Path = _setting(
        _path, "checksums", "Where each output's checksum and PREMIS files go.", old_variable="MD5_PATH"
    )
    lock_dir: Path = _setting(
        _path, "locks", "Lock files for the crontab's `flock`. Roots that share it take turns at packing."
    )
    only_machine: str | None = _setting(
        _host_name,
        "",
        "The host name of the one machine that may work on the tree, for storage whose locks others do not see.",
        example="encoder1",
    )
    settle_seconds: float = _setting(
        _seconds, "600", "How long a folder must have been unchanged before it is assessed. 0 means no wait."
    )
    stall_seconds: float = _setting(
        _seconds,
        "900",
        "How long an encoder may go with no CPU use, I/O or output before it is stopped. 0 means no limit.",
    )
    attention_days: float = _setting(
        _days,
        "7",
        "How long any wait may last, such as for a missing part or for ingest, before it needs a person.",
    )
    max_output: int = _setting(
        _size_or_none, "1048560MiB", "The largest file that ingest takes. With `none`, nothing is split."
    )
    split_rgb: int = _setting(
        _size,
        "1395864370KiB",
        "The largest piece of an RGB scan under 4K. Unless it is set, it follows `max_output` in proportion.",
    )
    split_other: int = _setting(
        _size,
        "1073741823KiB",
        "The largest piece of a luma, 4K or TAR sequence. Unless it is set, it follows `max_output` too.",
    )
    jobs: int = _setting(
        _jobs,
        "",
        "Sequences at once. The CPUs are shared out between them.",
        example="2",
        shown_default="one per 8 CPUs",
    )
    qc: Mapping[str, str] = _setting(
        _levels,
        "",
        "A level for each check of a delivery: `hold`, `warn` or `ignore`. Checks that you leave out keep theirs.",
        example="{frozen: hold, no_rate: ignore}",
        shown_default="each check's own",
    )
    acceptance_policy: Path | None = _setting(
        _path_or_none,
        "",
        "A MediaConch policy for frames, such as a contract's terms. A scan that fails it is held.",
        example="policies/contract.xml",
        shown_default="none",
    )
    require_acceptance: bool = _setting(
        _flag, "false", "Hand nothing over until a person has typed `dpxpres accept`."
    )
    dpx_policy: Path = _setting(
        _policy("dpx.xml"),
        "",
        "The MediaConch policy for DPX frames. A scan that fails it goes to TAR.",
        example="policies/dpx.xml",
        shown_default="shipped",
        old_variable="POLICY_DPX",
    )
    tiff_policy: Path = _setting(
        _policy("tiff.xml"),
        "",
        "The MediaConch policy for TIFF frames. A scan that fails it goes to TAR.",
        example="policies/tiff.xml",
        shown_default="shipped",
    )
    mkv_policy: Path = _setting(
        _policy("mkv.xml"),
        "",
        "The MediaConch policy for Matroska files.",
        example="policies/mkv.xml",
        shown_default="shipped",
        old_variable="POLICY_RAWCOOK",
    )
    access_dir: Path | None = _setting(
        _path_or_none, "", "Where each MKV's viewing copy goes. Unset, none is made.", example="access"
    )
    view_look: str = _setting(
        _look, "auto", "How viewing copies show the picture: `auto`, `none`, `log`, `negative` or a `.cube` file."
    )
    conversion_policy: Path = _setting(
        _policy("conversion.yaml"),
        "",
        "The policies for `convert` and for viewing copies.",
        example="policies/conversion.yaml",
        shown_default="shipped",
    )
    scheduler: str | None = _setting(
        _scheduler,
        "local",
        "Where the work runs: `local`, or a Dask scheduler as `tls://HOST:PORT` or `tcp://127.0.0.1:PORT`.",
    )
    hooks: tuple[Hook, ...] = _setting(
        _hooks,
        "",
        "Commands to run on events, each as a list of arguments, with the event as JSON on standard input. "
        f"Events: {', '.join(f'`{event}`' for event in EVENTS)}.",
        example="\n  held: {command: [mail, -s, dpxpres held a sequence, root], format: text}"
        "\n  split: {command: [/usr/local/bin/update-catalogue], timeout: 300}",
    )


DEFINITIONS: dict[str, Definition] = {f.name: f.metadata["definition"] for f in fields(Settings) if f.metadata}


def default_size(key: str) -> int:
    return units.parse_size(DEFINITIONS[key].default)


def load(
    root: Path | None = None,
    file: Path | None = None,
    options: Mapping[str, object] | None = None,
    environment: Mapping[str, str] = os.environ,
) -> Settings:
    """Read the settings. With no root named, it is the settings file's folder or the current one, if a tree."""
    root = root or (Path(environment["DPXPRES_ROOT"]) if environment.get("DPXPRES_ROOT") else None)
    near = Path(os.path.abspath(file)).parent if file else Path.cwd()
    if root is None and (near / "encoding" / "dpx_to_assess").is_dir():
        root = near
    root = root and Path(os.path.abspath(root))
    if file is None and root is not None and os.path.lexists(root / FILE_NAME):
        file = root / FILE_NAME
    file = file and Path(os.path.abspath(file))
    in_file = Section(yaml.read(file), str(file), DEFINITIONS, "setting").values if file else {}

    values: dict[str, Any] = {}
    origins = {}
    for key, definition in DEFINITIONS.items():
        option = (options or {}).get(key)
        variable = f"DPXPRES_{key.upper()}"
        candidates: list[tuple[str, Value | None]] = [
            (f"--{key.replace('_', '-')}", None if option is None else str(option)),
            (variable, environment.get(variable)),
            (definition.old_variable, environment.get(definition.old_variable)),
            (str(file), in_file.get(key)),
        ]
        given = [(origin, value) for origin, value in candidates if value and str(value).strip()]
        origins[key], written = given[0] if given else ("default", definition.default)
        values[key] = Section({key: written}, origins[key]).get(key, partial(_parsed, definition, root or near))
    for band in ("split_rgb", "split_other"):
        if origins[band] == "default":
            values[band] = _in_proportion(values[band], values["max_output"])
    if values["make_copies"]:
        if origins["confirm_by"] != "default" and values["confirm_by"] != "copies":
            raise UsageError(
                f"{origins['make_copies']}: make_copies is set, but confirm_by is `{values['confirm_by']}`.",
                "Set `confirm_by: copies`, so that the frames stay until every copy is made.",
            )
        values["confirm_by"] = "copies"
        if not values["copy_dirs"]:
            cure = f"Set it, as in `copy_dirs: {DEFINITIONS['copy_dirs'].example}`."
            raise UsageError(f"{origins['make_copies']}: make_copies is set, but copy_dirs is not.", cure)
    needed = {"copies": "copy_dirs", "command": "confirm_command"}.get(values["confirm_by"])
    if needed and not values[needed]:
        raise UsageError(
            f"{origins['confirm_by']}: confirm_by is `{values['confirm_by']}`, but {needed} is not set.",
            f"Set it, as in `{needed}: {DEFINITIONS[needed].example}`.",
        )
    return Settings(root, file, origins, **values)


def settings_for_reading(usual: Callable[[], Settings]) -> Settings:
    """The settings for `verify` and `unwrap`. A mistake in one that they do not use never stops a restore."""
    try:
        return usual()
    except UsageError as error:
        used = {name: os.environ.get(name, "") for name in ("DPXPRES_VECTOR", "DPXPRES_CROSS_CHECK")}
        defaults = load(Path(os.devnull), environment=used)
        logging.getLogger(__name__).warning("%s Going on with the default settings.", error.problem)
        return defaults


def _parsed(definition: Definition, base: Path, value: Value) -> object:
    return definition.parse(value, base)


def _in_proportion(band: int, max_output: int) -> int:
    return NO_LIMIT if max_output == NO_LIMIT else max(1, band * max_output // default_size("max_output"))


def sample_file(chosen: Mapping[str, str] | None = None) -> str:
    """Every setting is commented out, but for those that are `chosen`."""
    blocks = [
        "# dpxpres settings. Remove the # before a key to change it.\n"
        "# Relative paths start at this tree's root. Sizes take bytes or units (900GiB, 1.3 TB).\n"
        "# A variable DPXPRES_<KEY> in the environment overrides this file."
    ]
    for key, definition in DEFINITIONS.items():
        meaning = definition.meaning.replace("`", "")
        if definition.shown_default:
            meaning += f" Default: {definition.shown_default}."
        line = f"{key}: {definition.default or definition.example}".replace(": \n", ":\n")
        comment = textwrap.fill(meaning, 96, initial_indent="# ", subsequent_indent="# ")
        line = f"{key}: {chosen[key]}" if chosen and key in chosen else textwrap.indent(line, "#")
        blocks.append(f"{comment}\n{line}")
    return "\n\n".join(blocks) + "\n"


def table() -> str:
    """The manual's table of settings. A test keeps the two equal."""
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for key, definition in DEFINITIONS.items():
        default = f"`{definition.default}`" if definition.default else definition.shown_default or "none"
        old = f" Also read from `{definition.old_variable}`." if definition.old_variable else ""
        rows.append(f"| `{key}` | {default} | {definition.meaning}{old} |")
    return "\n".join(rows) + "\n"

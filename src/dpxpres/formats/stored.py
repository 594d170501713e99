"""Our own JSON files: a frozen dataclass, with a format version and a checksum.

A field may be added with a default at any time, and is never renamed. For any other change, raise the
dataclass's version and give it a migration:

    FORMAT_VERSION: ClassVar[int] = 2

    @staticmethod
    def upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
        ...  # Turn the JSON of `version` into that of the next version.

A dataclass inside another keeps its own version, so a record is migrated inside a journal too.
"""

import dataclasses
import functools
import json
import types
import typing
import zlib
from collections.abc import Callable
from datetime import datetime
from enum import Enum
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

from dpxpres.system.errors import FormatError
from dpxpres.system.s3 import path_from

VERSION = 1  # Of a dataclass that states no FORMAT_VERSION.
_SMALL = 16 << 10
_AS_THEY_ARE = {str, int, bool, float, type(None)}

_Value = TypeVar("_Value")


class NewerFormatError(FormatError):
    """The file is intact, but only a later dpxpres can read all of it."""


class _TooNew(Exception):
    """Holds a phrase to put after the file's name."""


def render(value: object) -> bytes:
    content = plain(value)
    version = content.pop("version", VERSION)
    return json.dumps({"version": version, **content, "crc32": _checksum(content)}, indent=1).encode() + b"\n"


def read(
    kind: type[_Value],
    path: Path,
    reader: Callable[[Path], bytes] = Path.read_bytes,
    *,
    only: tuple[str, ...] = (),
    cure: str = "",
) -> _Value | None:
    """None where there is no such file. Raises FormatError for one that is too new, or damaged (with `cure`).

    With `only`, all other fields have their defaults. That is quicker, but such a value must never be saved.
    """
    try:
        data = reader(path)
    except FileNotFoundError:
        return None
    try:
        value: _Value = (_recently_parsed if len(data) <= _SMALL else _parsed)(kind, data, only)
    except _TooNew as error:
        raise NewerFormatError(f"{path} {error}: upgrade dpxpres to read it.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise FormatError(f"{path} is damaged: {cause}.", cure) from None
    return value


def _parsed(kind: Any, data: bytes, only: tuple[str, ...]) -> Any:
    content = json.loads(data)
    version = _readable_version(kind, content.pop("version"))  # First: a later checksum may differ in kind.
    if content.pop("crc32") != _checksum(content):
        raise ValueError("its checksum does not match")
    return _instance(kind, content, version, only)


# A run reads each record several times. The values are frozen, so the same bytes can share one.
_recently_parsed: Callable[..., Any] = functools.lru_cache(maxsize=2048)(_parsed)
_recent_path = functools.lru_cache(maxsize=256)(path_from)  # One file names the same few paths many times.


def plain(value: object) -> Any:
    """The value as JSON holds it."""
    if type(value) in _AS_THEY_ARE:
        return value
    if dataclasses.is_dataclass(value):
        content = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return content if _version(value) == VERSION else {"version": _version(value), **content}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value) if isinstance(value, Fraction | Path) else value


def _checksum(content: object) -> str:
    return f"{zlib.crc32(json.dumps(content, sort_keys=True, check_circular=False).encode()):08x}"


def _version(kind: object) -> int:
    return getattr(kind, "FORMAT_VERSION", VERSION)


def _readable_version(kind: type, version: object) -> int:
    if type(version) is not int or version < VERSION:
        raise ValueError(f"{version!r} is not a format version")
    if version > _version(kind):
        raise _TooNew(f"has format version {version}, and this dpxpres reads up to version {_version(kind)}")
    return version


@functools.cache
def _field_readers(kind: type) -> dict[str, Callable[[Any], Any]]:
    hints = typing.get_type_hints(kind)
    return {field.name: _reader(hints[field.name]) for field in dataclasses.fields(kind)}


def _instance(kind: Any, content: dict[str, Any], version: int, only: tuple[str, ...] = ()) -> Any:
    for older in range(version, _version(kind)):
        content = kind.upgraded(content, older)
    fields = _field_readers(kind)
    # To ignore a field would lose it at the next save, and would load a renamed one as its default.
    if not content.keys() <= fields.keys():
        raise _TooNew(f"has the field `{min(content.keys() - fields.keys())}`, which this dpxpres does not know")
    if only:
        content = {name: content[name] for name in only if name in content}
    return kind(**{name: fields[name](value) for name, value in content.items()})


def _reader(kind: Any) -> Callable[[Any], Any]:
    """The function that turns JSON's value into one of that type."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        present = _reader(arguments[0])
        return lambda value: None if value is None else present(value)
    if origin is tuple:
        item = _reader(arguments[0])
        return lambda value: tuple(map(item, value))
    if origin is not None:
        return dict
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return lambda value: _instance(kind, value, _readable_version(kind, value.pop("version", VERSION)))
    if kind is Path:
        return _recent_path
    return datetime.fromisoformat if kind is datetime else typing.cast(Callable[[Any], Any], kind)

"""The rules that a package must meet. `profile_file` reads them from YAML."""

import re
from dataclasses import dataclass

from dpxpres.formats.text import composed


@dataclass(frozen=True)
class Form:
    pattern: re.Pattern[str]
    must_be: str  # The pattern in words.

    def fits(self, text: str) -> bool:
        return self.pattern.fullmatch(composed(text)) is not None


@dataclass(frozen=True)
class Field:
    name: str
    code: str
    form: Form
    optional: bool


@dataclass(frozen=True)
class FileType:
    name: str
    extensions: tuple[str, ...]
    misspelt: tuple[str, ...]
    content: str  # What ExifTool must take the file for. Empty: anything.


@dataclass(frozen=True)
class TagRule:
    tags: tuple[str, ...]  # Any one of them will do.
    keywords: tuple[str, ...]
    one_of: tuple[str, ...]
    number: bool
    types: tuple[str, ...]  # Empty: every file type.


@dataclass(frozen=True)
class Profile:
    name: str
    package_name: Form | None
    needs_delivery_logs: bool
    file_types: tuple[FileType, ...]
    accepts_other_files: bool
    separator: str
    fields: tuple[Field, ...]
    metadata: tuple[TagRule, ...]
    sequence_name: Form | None  # Set for film scans only.
    accepts_gaps: bool

    def type_of(self, path: str) -> FileType | None:
        """The type that the extension stands for, even where it is misspelt."""
        extension = split_name(path)[1].lower()
        for kind in self.file_types:
            if extension in map(str.lower, kind.extensions + kind.misspelt):
                return kind
        return None

    def rules_for(self, kind: FileType) -> list[TagRule]:
        return [rule for rule in self.metadata if not rule.types or kind.name in rule.types]

    def needs_tags(self, path: str) -> bool:
        kind = self.type_of(path)
        return kind is not None and bool(kind.content or self.rules_for(kind))


def split_name(path: str) -> tuple[str, str]:
    """A file's name without its extension, and the extension without its dot."""
    stem, dot, extension = path.rpartition("/")[2].rpartition(".")
    return (stem, extension) if dot else (extension, "")

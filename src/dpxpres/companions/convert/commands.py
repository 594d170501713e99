"""Command lines as templates: split into arguments first, then filled in one pass, so a name is never syntax."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

# What is known only when a file is converted. Every other variable comes from the policy file.
RUN_TIME = (
    "input",
    "ffmpeg_input",
    "output",
    "title",
    "extension",
    "input_dir",
    "output_dir",
    "work_dir",
    "threads",
    "file_uuid",
    "event_uuid",
    "date",
)
# Each of these is a list of arguments that depends on what the source holds.
TAILORED = (
    "ffmpeg_credits",
    "ffmpeg_pcm",
    "ffmpeg_stereo",
    "ffmpeg_stereo_tracks",
    "ffmpeg_shown_tracks",
    "ffmpeg_lossless_tracks",
    "office_as_saved",
    "office_as_final",
    "imagemagick_as_shown",
    "pdf_as_shown",
)
# These depend on it too. Each is a filter, which can be part of an argument.
FILTERS = ("ffmpeg_crop", "ffmpeg_to_bt709")
NAME = r"[A-Za-z_][A-Za-z0-9_]*"

Variables = Mapping[str, str | tuple[str, ...]]

_PLACEHOLDER = re.compile(rf"\$\$|\$\{{({NAME})\}}")
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
_SHELL_SYNTAX = re.compile(r"(?<!\S)(?:\|\|?|&&?|;|<|[12&]?>>?)|;(?!\S)")
_MOST_CHARACTERS = 100_000


@dataclass(frozen=True)
class Command:
    words: tuple[str, ...]
    shell_syntax: str = ""  # The first unquoted operator, such as `|`.

    @classmethod
    def split(cls, line: str) -> "Command":
        """Split with a shell's quoting and nothing else of a shell. Raises ValueError."""
        operator = _SHELL_SYNTAX.search(_QUOTED.sub("x", line))
        return cls(tuple(shlex.split(line)), operator[0] if operator else "")

    def using(self, variables: Variables) -> "Command":
        """Put in the policy file's variables. A list becomes several arguments. Raises ValueError."""
        return Command(tuple(_expand(self.words, variables, ())), self.shell_syntax)

    def fill(self, values: Mapping[str, str]) -> list[str]:
        """The arguments for one file. A value is never expanded in turn, whatever it holds."""

        def value(found: re.Match[str]) -> str:
            return values.get(found[1], found[0]) if found[1] else "$"

        return [_PLACEHOLDER.sub(value, word) for word in self.words]

    @property
    def tailored(self) -> list[str]:
        """The tailored variables that it uses."""
        used = {name for word in self.words for name in _PLACEHOLDER.findall(word)}
        return [name for name in (*TAILORED, *FILTERS) if name in used]

    def tailor(self, arguments: Mapping[str, Sequence[str]]) -> "Command":
        lists = {f"${{{name}}}": [*map(literal, words)] for name, words in arguments.items()}

        def tailored(word: str) -> list[str]:
            return (
                lists[word]
                if word in lists
                else [_PLACEHOLDER.sub(lambda one: lists.get(one[0], [one[0]])[0], word)]
            )

        return Command(tuple(one for word in self.words for one in tailored(word)), self.shell_syntax)

    @property
    def program(self) -> str:
        return self.fill({})[0]

    @property
    def fault(self) -> str:
        """Why the command cannot run, if it cannot. Real policies hold such commands as unused fallbacks."""
        for word in self.words:
            for name in _PLACEHOLDER.findall(word):
                if name in TAILORED and word != f"${{{name}}}":
                    return f"${{{name}}} is a list of arguments, so it needs a space on each side"
                if name and name not in (*RUN_TIME, *TAILORED, *FILTERS):
                    return f"${{{name}}} is not defined under `variables`"
        if self.shell_syntax:
            return f"`{self.shell_syntax}` needs a shell and none is run, so put the command in a script"
        return ""


def literal(text: str) -> str:
    """`text`, escaped so that no part of it is taken for a variable."""
    return re.sub(r"\$(?=[${]|\Z)", "$$", text)


def _expand(words: Sequence[str], variables: Variables, within: tuple[str, ...]) -> list[str]:
    def meaning(name: str) -> list[str]:
        if name in within:
            raise ValueError(f"its variables refer to each other in a circle: {' -> '.join((*within, name))}")
        given = variables[name]
        return _expand([given] if isinstance(given, str) else given, variables, (*within, name))

    def inside_word(found: re.Match[str]) -> str:
        if found[1] not in variables:
            return found[0]
        if not isinstance(variables[found[1]], str):
            raise ValueError(f"{found[0]} is a list of arguments, so it needs a space on each side")
        return " ".join(meaning(found[1]))

    expanded: list[str] = []
    for word in words:
        alone = _PLACEHOLDER.fullmatch(word)
        expanded += meaning(alone[1]) if alone and alone[1] in variables else [_PLACEHOLDER.sub(inside_word, word)]
        if sum(len(one) + 1 for one in expanded) > _MOST_CHARACTERS:
            raise ValueError(f"its variables expand to over {_MOST_CHARACTERS:,} characters")
    return expanded

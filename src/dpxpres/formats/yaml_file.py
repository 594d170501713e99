"""YAML that people edit. Every scalar stays text, so `no`, `010` and `1.10` mean what was typed."""

import re
from pathlib import Path

import yaml

from dpxpres.errors import UsageError
from dpxpres.formats import text

Value = str | list["Value"] | dict[str, "Value"]

_UNDECODED = "\ufffd"
_MOST_VALUES = 100_000


def read(path: Path) -> dict[str, Value]:
    """The file's top-level mapping. Raises UsageError, naming the line."""
    # Legacy bytes are harmless in a comment; `_value` refuses them anywhere else.
    source = re.sub("[\udc80-\udcff]", _UNDECODED, text.read(path)).replace("\xa0", " ")
    source = re.sub(r"(?m)[ \t]+$", "", source)
    try:
        top = yaml.compose(source, Loader=yaml.BaseLoader)
        value = {} if top is None else _value(top, path, [_MOST_VALUES])
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise UsageError(
            f"{path}{line}: {error.problem}.",
            "Write `key: value`, indent with spaces, and put text with `:`, `#` or `\\` in single quotes.",
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise UsageError(f"{path} is not YAML text.", "Save it again as plain UTF-8 text.") from None
    if not value:
        return {}
    if not isinstance(value, dict):
        raise UsageError(
            f"{path} holds no settings.", "Write one `key: value` a line, with a space after the colon."
        )
    return value


def _value(node: yaml.Node, path: Path, budget: list[int]) -> Value:
    where = f"{path}, line {node.start_mark.line + 1}"
    budget[0] -= 1
    if budget[0] < 0:
        raise UsageError(f"{where}: aliases expand to over {_MOST_VALUES:,} values.", "Write the values out.")
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, path, budget) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        mapping: dict[str, Value] = {}
        for key_node, value_node in node.value:
            key = str(_value(key_node, path, budget))
            if key in mapping:
                line = key_node.start_mark.line + 1
                raise UsageError(f"{path}, line {line}: `{key}` is given twice.", "Keep one of them.")
            mapping[key] = _value(value_node, path, budget)
        return mapping
    if _UNDECODED in node.value:
        raise UsageError(f"{where}: `{node.value}` is in a legacy code page.", "Save the file again as UTF-8.")
    return str(node.value)

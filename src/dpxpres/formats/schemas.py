"""Validation against METS 1.12.1 and PREMIS 3, from the shipped schemas and with no network."""

import re
from pathlib import Path

from lxml import etree

from dpxpres import shipped
from dpxpres.formats import safe_xml

# XLink comes first, so that the import by URL inside mets.xsd is skipped as a repeat.
_FILES = {
    "http://www.w3.org/1999/xlink": "xlink.xsd",
    "http://www.loc.gov/METS/": "mets.xsd",
    "http://www.loc.gov/premis/v3": "premis-v3-0.xsd",
}


def schema() -> etree.XMLSchema:
    """Both in one, so that the PREMIS inside a METS is checked too. Not cached: it holds its caller's errors."""
    folder = shipped.policy("schemas")
    imports = "".join(
        f'<import namespace="{namespace}" schemaLocation="{(folder / name).as_uri()}"/>'
        for namespace, name in _FILES.items()
    )
    source = f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>'
    return etree.XMLSchema(etree.fromstring(source, etree.XMLParser(no_network=True)))


def problems(data: bytes, origin: Path | str = "The XML") -> list[str]:
    """Each way in which a METS or PREMIS document breaks its schema. FormatError if it is not well-formed."""
    validator = schema()
    validator.validate(safe_xml.parse(data, origin))
    return [worded(error.line, error.message) for error in validator.error_log]


def worded(line: int, message: str) -> str:
    short = re.sub(r"\{https?://[^}]*\}", "", message).strip()
    return f"line {line}: {short}" if line else short

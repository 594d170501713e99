"""What the tests of `dpxpres convert` share."""

import json
import os
import subprocess
from pathlib import Path

import yaml
from lxml import etree

from dpxpres.formats import premis, schemas
from support.command import contents, dpxpres


def write_policy(path, routines, policies=None, **more):
    """With no `policies`, every routine makes an access copy of text files."""
    policies = policies or {"text": {"extensions": ["txt"], "access": list(routines)}}
    path.write_text(yaml.safe_dump({"routines": routines, "policies": policies, **more}, sort_keys=False))
    return path


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else os.fsencode(content))
    return folder


def copies(folder):
    """The files that a user sees in an output folder, its PREMIS aside."""
    return {name: data for name, data in contents(folder).items() if not name.startswith((".dpxpres", "premis/"))}


def leftovers(folder):
    return list((folder / ".dpxpres-convert" / "work").iterdir())


def planned(path, *options):
    """Each file's instructions, by its name."""
    files = json.loads(dpxpres("convert", "plan", path, "--json", *options).stdout)["files"]
    return {file["source"]: file["instructions"] for file in files}


def events_in(*files):
    """Each PREMIS event as the texts of its elements, by their names."""
    found = []
    for file in files:
        for event in etree.parse(file).iter(premis.tag("event")):
            texts = {}
            for element in event.iter():
                texts.setdefault(etree.QName(element).localname, []).append(element.text)
            found.append(texts)
    return found


def events_beside(folder):
    files = sorted(Path(folder).glob("premis/*.xml"))
    for file in files:
        assert schemas.problems(file.read_bytes()) == []
    return events_in(*files)


def tool(*arguments):
    return subprocess.run([*map(str, arguments)], check=True, capture_output=True).stdout


def streams(file):
    return json.loads(tool("ffprobe", "-v", "error", "-show_streams", "-of", "json", file))["streams"]

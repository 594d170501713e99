import functools
from pathlib import Path

import pytest
from model.world import Clock

from dpxpres.containers import preview
from dpxpres.formats.frames import synthetic
from dpxpres.tools import mediaconch, mediainfo, siegfried
from dpxpres.tree import record

_ANSWERS = {}


def _kind_of(argument):
    if isinstance(argument, list):
        return tuple(map(_kind_of, argument))
    if isinstance(argument, Path) and argument.suffix == ".dpx":
        return argument.read_bytes()[: synthetic.HEADER_SIZE]
    return ".mkv" if isinstance(argument, Path) and argument.suffix == ".mkv" else argument


def _asked_once(ask, *arguments):
    question = (ask.__module__, ask.__name__, *map(_kind_of, arguments))
    if question not in _ANSWERS:
        _ANSWERS[question] = ask(*arguments)
    return _ANSWERS[question]


@pytest.fixture(autouse=True)
def _a_clock_and_quick_judges(monkeypatch):
    """No two frames here have the same picture, so the real programs judge each kind of file once."""
    monkeypatch.setattr(record, "datetime", Clock)
    monkeypatch.setattr(Clock, "ahead", Clock.ahead)
    judges = {
        mediaconch: ("check", "version"),
        mediainfo: ("version_and_report", "version"),
        siegfried: ("identify", "version"),
        preview: ("preview",),
    }
    for module, names in judges.items():
        for name in names:
            monkeypatch.setattr(module, name, functools.partial(_asked_once, getattr(module, name)))

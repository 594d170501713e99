"""Near misses, options in any position, and several names."""

import os
import re

import click
import pytest
from support.command import dpxpres

from dpxpres.cli import terminal
from dpxpres.cli.main import cli


def every_command(group=cli):
    context = click.Context(group)
    for name in group.list_commands(context):
        yield (command := group.get_command(context, name))
        if isinstance(command, click.Group):
            yield from every_command(command)


def test_every_command_takes_each_global_option_once():
    for command in every_command():
        flags = [flag for parameter in command.params for flag in parameter.opts]
        assert [flags.count(flag) for flag in ("--root", "--config", "-v", "-q")] == [1] * 4, command.name


def test_global_options_work_after_a_command_or_subcommand(tree, tmp_path):
    assert str(tree.root) in dpxpres("status", "--root", tree.root).stdout
    assert tree("status", "-q").stdout == ""
    assert "not both" in tree("-v", "status", "-q", expect=2).stderr
    assert "absent.yaml" in tree("status", "--config", tmp_path / "absent.yaml", expect=2).stderr
    assert dpxpres("deposit", "init", tmp_path / "loud").stdout
    assert dpxpres("deposit", "init", tmp_path / "quiet", "-q").stdout == ""


def test_completion_sees_a_root_after_the_command(tree):
    tree.deliver("N_1_01of01")
    env = {
        "_DPXPRES_COMPLETE": "bash_complete",
        "COMP_WORDS": f"dpxpres retry --root {tree.root} N",
        "COMP_CWORD": 4,
    }
    assert dpxpres(env=env).stdout.split() == ["plain,N_1_01of01"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("cleanup", "clean-up"),
        ("post", "post-rawcook"),
        ("STATUS", "status"),
        ("deposit identfy", "identify"),
        ("tar n_1_1of1", "N_1_01of01"),
    ],
)
def test_a_near_miss_gets_a_suggestion(tree, typed, meant):
    tree.deliver("N_1_01of01")
    assert meant in tree(*typed.split(), expect=2).stderr.partition("Did you mean")[2]


def test_help_groups_the_commands():
    sections = {part.split(":")[0]: part for part in dpxpres("--help").stdout.split("\n\n")}
    assert "\n  init " in sections["Set up"] and "\n  retry " in sections["Watch and decide"]


def test_every_help_screen_fits_80_columns_whole():
    def screens(command, name, parent=None):
        context = click.Context(command, parent, name, terminal_width=78)  # What click takes of 80.
        yield command.get_help(context)
        for inner in command.list_commands(context) if isinstance(command, click.Group) else ():
            yield from screens(command.get_command(context, inner), inner, context)

    lines = [line for screen in screens(cli, "dpxpres") for line in screen.splitlines()]
    assert [line for line in lines if len(line) > 80 or re.search(r"[a-z,]\.\.\.$", line)] == []


def test_retry_goes_on_past_a_name_that_fails(tree):
    for name in "AC":
        next(tree.deliver(name).rglob("*2.dpx")).unlink()
    tree("assess", expect=1)
    assert "no sequence `B`" in tree("retry", "A", "B", "C", "--accept-gaps", expect=1).stderr
    assert tree.held() == {}


def test_a_message_wraps_at_words_but_never_inside_a_command(monkeypatch):
    monkeypatch.setattr(terminal, "is_terminal", lambda _: True)
    monkeypatch.setattr("os.get_terminal_size", lambda _: os.terminal_size((30, 24)))
    command = "dpxpres --root /mnt/film retry N_1_01of01 --tar"
    with open(__file__) as stream:
        lines = terminal.fitted(stream, f"Replace the faulty frames, or wrap it. {command}", 2).splitlines()
    assert lines == ["Replace the faulty frames, or", "  wrap it.", f"  {command}"]


@pytest.mark.parametrize("whole", ["2026-12-22 14:47", "1,234.5 MB"])
def test_a_time_or_a_size_is_not_broken_across_lines(monkeypatch, whole):
    monkeypatch.setattr(terminal, "is_terminal", lambda _: True)
    monkeypatch.setattr("os.get_terminal_size", lambda _: os.terminal_size((28 + len(whole), 24)))
    with open(__file__) as stream:
        lines = terminal.fitted(stream, f"{'x' * 28} {whole}", 2).splitlines()
    assert lines == ["x" * 28, f"  {whole}"]


@pytest.mark.parametrize(("length", "indent"), [(49, 31), (50, 30), (76, 4), (100, 4)])
def test_a_path_that_is_too_long_for_its_column_starts_further_left(monkeypatch, length, indent):
    monkeypatch.setattr(terminal, "is_terminal", lambda _: True)
    monkeypatch.setattr("os.get_terminal_size", lambda _: os.terminal_size((80, 24)))
    start, path = f"{'  copy_dirs':<31}A copy goes to", "/mnt/".ljust(length, "x")
    with open(__file__) as stream:
        lines = terminal.fitted(stream, f"{start} {path} next.", 31).splitlines()
    assert lines == [start, " " * indent + path, " " * 31 + "next."]

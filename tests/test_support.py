"""What makes the tests quick changes no result."""

import os

import pytest
from support import answers, command
from support.command import dpxpres

from dpxpres.formats.frames import synthetic
from dpxpres.tools import mediaconch, runner


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["--version"], ["verify", os.fsdecode(b"caf\xe9.mkv")], ["status"], ["x"]])
def test_the_forked_command_does_as_the_installed_one(arguments, tmp_path, monkeypatch):
    options = {"expect": None, "cwd": tmp_path, "env": {"DPXPRES_ROOT": "elsewhere"}}
    forked = dpxpres(*arguments, **options)
    monkeypatch.setattr(command, "warm_server", None)
    assert vars(forked) == vars(dpxpres(*arguments, **options))


@pytest.mark.slow
@pytest.mark.unaided
def test_a_verdict_is_reused_only_for_the_same_policy_and_file(tree, tmp_path, monkeypatch):
    asked, real = [], runner.run

    def counting(arguments, **options):
        asked.extend(["policy.xml"] if "policy.xml" in arguments else [])
        return real(arguments, **options)

    monkeypatch.setattr(runner, "run", counting)
    answers.remember(tmp_path, monkeypatch.setattr)

    def verdict(policy, content):
        (tmp_path / "1.dpx").write_bytes(content)
        return mediaconch.check(policy, [tmp_path / "1.dpx"])[0].passed, len(asked)

    assert verdict(tree.settings.dpx_policy, synthetic.frame(1)) == (True, 1)
    assert verdict(tree.settings.dpx_policy, synthetic.frame(1)) == (True, 1)
    assert verdict(tree.settings.dpx_policy, synthetic.frame(1, flavour="alpha8")) == (False, 2)
    assert verdict(tree.settings.mkv_policy, synthetic.frame(1)) == (False, 3)


def test_two_encodes_count_as_one_file_until_any_byte_of_the_header_is_damaged(tmp_path):
    synthetic.write_scan(tmp_path / "N_1", 1, width=16, height=16)
    encodes = []
    for date, folder in enumerate((tmp_path / "a", tmp_path / "b"), 1_700_000_008):
        folder.mkdir()
        for path in (tmp_path / "N_1", tmp_path / "N_1/0000001.dpx"):
            os.utime(path, (date, date))
        dpxpres("pack", tmp_path / "N_1", "-o", folder / "N_1.mkv", env={"DPXPRES_ENGINE": "builtin"})
        encodes.append((folder / "N_1.mkv").read_bytes())
    first, second = map(answers._evened_out, encodes)
    assert first == second
    for position in range(1000):
        damaged = bytearray(encodes[0])
        damaged[position] ^= 1
        assert answers._evened_out(bytes(damaged)) != first, position

"""`deposit run`, as cron calls it."""

import errno
import fcntl
import json
import os
import pickle
import sys
from functools import partial

import pytest
from support.command import contents, dpxpres
from support.deposits import AWKWARD, described, faults, fill, make, run_mets, without_rename
from support.manual import run_example

from dpxpres.companions.deposit import revision
from dpxpres.companions.deposit.creation import make_bag
from dpxpres.companions.deposit.run import DepositOptions, run_one
from dpxpres.system import hashing
from dpxpres.system.errors import BusyError
from dpxpres.system.storage import Storage


@pytest.fixture
def hooked(tmp_path):
    """Runs `deposit run` with a hook. Returns its result, and the events that the hook has had so far."""
    heard, broken = tmp_path / "heard", tmp_path / "broken"
    heard.touch()
    source = f"import os, sys; os.path.exists({str(broken)!r}) and sys.exit(3)"
    source += f"; open({str(heard)!r}, 'a').write(input() + chr(10))"
    (tmp_path / "settings.yaml").write_text(
        f"hooks:\n  deposit_finished: {json.dumps([sys.executable, '-c', source])}\n"
    )

    def run(*arguments, expect=0):
        result = dpxpres("--config", tmp_path / "settings.yaml", "deposit", "run", *arguments, expect=expect)
        return result, [json.loads(line) for line in heard.read_text().splitlines()]

    return run


@pytest.mark.slow
def test_a_run_is_silent_tells_the_hook_once_and_then_leaves_the_deposit_alone(tmp_path, hooked):
    deposit = make(tmp_path / "d")
    result, (event,) = hooked(deposit.root, deposit.root / "objects/..")
    assert (result.stdout, result.stderr) == ("", "")
    assert event.items() >= {"event": "deposit_finished", "outcome": "done", "mets": str(deposit.mets)}.items()
    assert (event["files"], event["unidentified"], event["unscanned"]) == (3, 0, 3)
    before = contents(deposit.root)
    result, events = hooked(deposit.root)
    assert (result.stderr, len(events), contents(deposit.root)) == ("", 1, before)
    fill(deposit.objects, {"new.txt": b"New."})
    assert hooked(deposit.root)[1][1]["files"] == 4


@pytest.mark.slow
@pytest.mark.parametrize("bagged", [False, True])
def test_the_hook_is_not_told_that_a_deposit_is_done_while_listed_files_are_missing(tmp_path, hooked, bagged):
    deposit = make(tmp_path / "d", bagit=bagged)
    make_bag(Storage(), deposit.root, (), ()) if bagged else run_mets(deposit.root)
    (deposit.objects / "letter.pdf").rename(tmp_path / "letter.pdf")
    hooked(deposit.root)
    (tmp_path / "letter.pdf").rename(deposit.objects / "letter.pdf")
    assert [event["outcome"] for event in hooked(deposit.root)[1]] == ["incomplete", "done"]


def test_a_failed_hook_is_tried_again_without_identifying_again(tmp_path, hooked):
    deposit = make(tmp_path / "d")
    (tmp_path / "broken").touch()
    assert "hook failed" in hooked(deposit.root, expect=1)[0].stderr
    (tmp_path / "broken").unlink()
    assert len(hooked(deposit.root)[1]) == 1
    assert len(os.listdir(deposit.metadata / "pipelines")) == 1


def test_one_bad_deposit_stops_only_itself_and_does_not_pile_up_output(tmp_path, hooked):
    bad, good = make(tmp_path / "bad"), make(tmp_path / "good")
    bad.mets.write_text("<broken")
    for _ in range(2):
        result, events = hooked(bad.root, tmp_path / "absent", good.root, expect=1)
    assert [line.split()[1] for line in result.stderr.splitlines()] == [str(tmp_path / "absent"), str(bad.mets)]
    assert sorted(event["outcome"] for event in events) == ["done", "failed", "failed"]
    assert (len(described(good.mets)), len(os.listdir(bad.metadata / "pipelines"))) == (3, 1)


@pytest.mark.parametrize("command", ["run", "mets"])
def test_a_deposit_that_another_run_holds_exits_75(tmp_path, command):
    root = make(tmp_path / "d").root
    with revision.locked(Storage(), root):
        dpxpres("deposit", command, root, expect=75)


def test_a_deposit_still_arriving_is_left_for_later_though_its_files_look_old(tmp_path):
    deposit = make(tmp_path / "d")
    for path in deposit.root.rglob("*"):
        os.utime(path, (1e9, 1e9))
    assert run_one(DepositOptions(settle_seconds=600), deposit.root, 1) is None
    assert run_one(DepositOptions(settle_seconds=1e-6), deposit.root, 1).summary.files == 3


def test_the_task_pickles_leaves_one_result_when_run_twice_and_hashes_each_object_once(tmp_path, monkeypatch):
    deposit = make(tmp_path / "d")
    read, real = [], hashing.digest_file
    monkeypatch.setattr(
        hashing, "digest_file", lambda path, *a, **k: read.append(str(path)) or real(path, *a, **k)
    )
    task = pickle.loads(pickle.dumps(partial(run_one, DepositOptions())))
    first = pickle.loads(pickle.dumps(task(deposit.root, 1)))
    assert task(deposit.root, 1) == first
    assert len([path for path in read if "/objects/" in path]) == 3
    run_one(DepositOptions(force=True), deposit.root, 1)
    assert len(os.listdir(deposit.metadata / "pipelines")) == 2


def test_a_bag_on_a_mount_with_no_rename_and_no_locks_is_run_and_stays_valid(tmp_path, monkeypatch):
    root, real = tmp_path / "bucket", fcntl.flock

    def flock(descriptor, operation):
        if os.readlink(f"/proc/self/fd/{descriptor}").startswith(str(root)):
            raise OSError(errno.ENOSYS, "Function not implemented")
        real(descriptor, operation)

    without_rename(monkeypatch)
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    make_bag(Storage(), make(root, bagit=True).root, (), ())
    assert run_one(DepositOptions(), root, 1).summary.unidentified == []
    assert faults(root) == []
    with revision.locked(Storage(), root), pytest.raises(BusyError):
        run_one(DepositOptions(), root, 1)


@pytest.mark.slow
def test_a_deposit_is_the_same_to_a_run_in_an_ascii_locale(tmp_path):
    deposit = make(tmp_path / "d", AWKWARD, bagit=True)
    run_mets(deposit.root)
    make_bag(Storage(), deposit.root, (), ())
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert dpxpres("deposit", "run", deposit.root, env=ascii_only).stderr == ""
    assert [found["puids"] for found in described(deposit.mets).values()] == [["x-fmt/111"]] * len(AWKWARD)
    assert faults(deposit.root) == []


@pytest.mark.slow
def test_the_manuals_example_works(tmp_path, whole_path):
    run_example("companions/deposit.md", tmp_path)

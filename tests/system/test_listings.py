"""A long folder's listing is kept, and still shows what a fresh one would."""

import math
import os
import threading
import time
from pathlib import Path

import pytest

from dpxpres.system import listings, watches
from dpxpres.system.storage import Storage

only_local = pytest.mark.parametrize("folder", ["local"], indirect=True)
only_remote = pytest.mark.parametrize("folder", ["remote"], indirect=True)


@pytest.fixture(params=["local", "remote"])
def folder(tmp_path, monkeypatch, request):
    """A long folder whose listing is kept, and does not age. A remote one is not watched."""
    if request.param == "remote":
        monkeypatch.setattr(watches, "_LOCAL", set())
    monkeypatch.setattr(listings, "_LONGEST_LEARNT_SECONDS", math.inf)
    monkeypatch.setattr(listings, "_KEPT_SECONDS", math.inf)
    (folder := tmp_path / "long").mkdir()
    for number in range(listings.FEWEST_KEPT):
        (folder / f"N_{number}").mkdir()
    time.sleep(0.02)
    assert listings.version(folder) is listings.version(folder)
    return folder


def test_a_name_is_found_by_its_start_or_as_a_whole(folder):
    (folder / "N_1_01of02").mkdir()
    assert listings.starting(folder, "N_1/", "N_1_") == ["N_1", "N_1_01of02"]
    assert len(listings.starting(folder, "N_1")) == 12


def test_our_own_changes_are_entered_without_a_new_listing(folder, tmp_path):
    storage, before = Storage(), listings.version(folder)
    storage.move(folder / "N_1", tmp_path / "N_1")
    time.sleep(0.02)
    storage.append(folder / "log", b"")
    storage.append(folder / "log", b"")
    assert listings.version(folder) is before
    storage.write(folder / "record", b"")
    storage.remove_tree(folder / "N_2")
    with pytest.raises(FileExistsError):
        storage.move(folder / "N_3", folder / "N_4")
    assert listings.starting(folder, "") == sorted(os.listdir(folder))
    assert listings.files(folder) == ["log", "record"]


@pytest.mark.parametrize("then_ours", [False, True])
def test_a_change_by_anyone_else_shows_at_once(folder, then_ours):
    (folder / "N_1").rename(folder / "dragged")
    if then_ours:
        Storage().make_folder(folder / "ours")
    assert listings.starting(folder, "dragged", "N_1/") == ["dragged"]


@only_remote
def test_a_folder_with_times_in_whole_seconds_is_listed_every_time(folder):
    os.utime(folder, (1e9, 1e9))
    time.sleep(0.02)
    assert listings.version(folder) is not listings.version(folder)


@only_remote
def test_a_change_that_the_times_hide_shows_once_the_listing_has_aged(folder, monkeypatch):
    monkeypatch.setattr(listings, "_KEPT_SECONDS", 1)
    monkeypatch.setattr(listings, "_stamp", lambda _: (1, 1, 1, 1))
    assert listings.files(folder) == []
    (folder / "hidden").touch()
    later = time.monotonic() + 3600
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert listings.files(folder) == ["hidden"]


@only_local
def test_a_local_folder_needs_no_fine_times(folder, monkeypatch):
    monkeypatch.setattr(listings, "_stamp", lambda _: (1, 1, 0, 0))
    before = listings.version(folder)
    Storage().make_folder(folder / "ours")
    assert listings.version(folder) is before
    (folder / "theirs").touch()
    assert listings.files(folder) == ["theirs"]


def test_a_file_that_comes_during_our_own_change_shows_after_another_look(folder):
    with listings.changing(folder / "ours"):
        (folder / "ours").mkdir()
        (folder / "late.md5").touch()
    listings.look_again(folder)
    assert listings.files(folder) == ["late.md5"]


def test_one_threads_change_is_not_lost_while_another_is_being_entered(folder):
    thread = threading.Thread(target=Storage().make_folder, args=[folder / "second"])
    with listings.changing(folder / "first"):
        (folder / "first").mkdir()
        thread.start()
        thread.join(0.05)  # It has to wait for its turn.
    thread.join()
    assert listings.starting(folder, "first", "second") == ["first", "second"]


def texts(folder, names):
    return {name: (folder / name).read_text() for name in names}


def fill(folder):
    for number in range(listings.FEWEST_KEPT):
        (folder / f"{number}.md5").write_text("old")
    time.sleep(0.02)
    assert listings.of_its_files(folder, texts) is listings.of_its_files(folder, texts)


@pytest.mark.parametrize("way", ["in place", "through a link", "by a rename"])
def test_a_rewritten_file_shows_after_another_look(folder, tmp_path, way):
    fill(folder)
    file, other = folder / "7.md5", tmp_path / "other"
    if way == "through a link":
        other.hardlink_to(file)
        listings.look_again(folder)
    (file if way == "in place" else other).write_text("newer")
    if way == "by a rename":
        other.replace(file)
    listings.look_again(folder)
    assert listings.of_its_files(folder, texts)["7.md5"] == "newer"


@only_local
def test_another_look_at_an_unchanged_local_folder_asks_nothing_of_its_files(folder, monkeypatch):
    fill(folder)
    before = listings.of_its_files(folder, texts)
    with monkeypatch.context() as patch:
        patch.delattr(os, "lstat")
        patch.delattr(os, "scandir")
        listings.look_again(folder)
        after = listings.of_its_files(folder, texts)
    assert after is before


@pytest.mark.slow
@only_local
def test_no_change_is_missed_when_the_kernel_has_too_many_to_report(folder, monkeypatch):
    monkeypatch.setattr(listings, "_stamp", lambda _: (1, 1, 0, 0))
    (busy := folder.parent / "busy").mkdir()
    assert watches.watcher().watch_folder(str(busy))
    assert listings.files(folder) == []
    for _ in range(int(Path("/proc/sys/fs/inotify/max_queued_events").read_text()) // 2 + 1):
        (busy / "file").touch()
        (busy / "file").unlink()
    (folder / "late.md5").touch()
    assert listings.files(folder) == ["late.md5"]

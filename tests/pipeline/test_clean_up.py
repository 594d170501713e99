"""Deletion needs evidence."""

import os
import shutil
from datetime import datetime, timedelta

import pytest
from support.command import contents
from support.junk import DS_STORE
from support.tree import SCAN, restored

from dpxpres.archive.confirming import Inquiry
from dpxpres.archive.ingest_log import reader
from dpxpres.formats.frames import synthetic
from dpxpres.tree.layout import Place, Stage

NAME = "N_12_01of01"
FILE = f"{NAME}.mkv"


@pytest.fixture
def folder(tree):
    """A sequence whose file ingest has taken, and not yet logged."""
    tree.deliver(NAME)
    assert tree.run_here() == 0
    (tree.settings.ingest_dir / FILE).unlink()
    return tree.layout.sequence(Place.COMPLETED, NAME)


def clean(tree):
    return tree.run_here(Stage.CLEAN_UP)


def test_nothing_but_a_new_line_for_the_exact_file_deletes(tree):
    tree.confirm("other.mkv")
    delivered, folder = contents(tree.deliver(NAME)), tree.layout.sequence(Place.COMPLETED, NAME)
    tree.run_here()
    (tree.settings.ingest_dir / FILE).unlink()
    for other in ("N_123_01of01.mkv", f"X{FILE}", f"{FILE}.md5", f"{NAME}.tar", NAME):
        tree.confirm(other)
    assert (clean(tree), contents(folder)) == (0, delivered)
    assert tree.log(Stage.CLEAN_UP).endswith(f"{NAME}: not seen by ingest.\n")

    tree.confirm(FILE, "Skip object, still in the queue")
    assert (clean(tree), contents(folder)) == (0, delivered)
    assert f"{NAME}: still being ingested: the log says `Skip object" in tree.log(Stage.CLEAN_UP)

    tree.confirm(FILE, "SUCCESSFULLY DELETED FILE")
    assert (clean(tree), tree.layout.places_of(NAME)) == (0, [])
    assert f"{NAME}: ingested on" in tree.log(Stage.CLEAN_UP)


def test_an_unreadable_line_never_deletes_and_is_reported(tree, folder):
    tree.confirm("other.mkv")
    with open(tree.settings.ingest_log, "a") as log:
        log.write(f"01/02/2099 10:00:00\tINFO\t/x\tX:\\x\t{FILE}\tSuccessfully deleted file\n")
    assert "more than one way" in tree("clean-up", expect=1).stderr
    assert folder.exists()


def test_a_log_with_no_readable_line_is_an_error(tree, folder):
    tree.settings.ingest_log.write_text(f"<html>{FILE} Successfully deleted file</html>\n")
    assert "global.log" in tree("clean-up", expect=1).stderr
    assert folder.exists()


def test_a_log_that_stays_missing_is_an_error(tree, folder, monkeypatch):
    assert clean(tree) == 0
    monkeypatch.setattr(reader, "_GRACE", timedelta(0))
    assert (clean(tree), folder.exists()) == (1, True)


def test_a_log_saved_on_windows_deletes_as_the_clean_one_does(tree, folder):
    tree.confirm(FILE)
    log = tree.settings.ingest_log
    log.write_bytes(("Ingest log\n\n" + log.read_text()).replace("\n", "\r\n").encode("utf-16"))
    assert (clean(tree), folder.exists()) == (0, False)


def repair_keeping_the_mtime(folder):
    frame = folder / SCAN / "0000002.dpx"
    before = frame.stat()
    frame.write_bytes(synthetic.frame(2, seed=5))
    os.utime(frame, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        repair_keeping_the_mtime,
        lambda folder: (folder / SCAN / "0000004.dpx").write_bytes(synthetic.frame(4)),
        lambda folder: (folder / ".notes").write_text("late"),
        lambda folder: (folder / SCAN / "0000003.dpx").unlink(),
    ],
    ids=["repaired frame", "late frame", "dot-file", "frame taken"],
)
def test_a_changed_source_is_held_and_can_be_packed_again(tree, tmp_path, folder, change):
    tree.confirm(FILE)
    change(folder)
    changed = contents(folder)

    assert (clean(tree), tree.held(), contents(folder)) == (1, {NAME: "source_changed"}, changed)
    assert (clean(tree), contents(folder)) == (0, changed)

    tree("retry", NAME)
    assert tree.run_here() == 0
    assert contents(folder) == changed, "the line for the first file must not delete the second's frames"
    assert restored(tree.ingest(tmp_path / "second")[0], tmp_path / "back") == changed
    assert (clean(tree), tree.held()) == (1, {NAME: "doubtful_confirmation"})
    tree("confirm", NAME, "--trust")
    assert (clean(tree), folder.exists()) == (0, False)


def test_new_permissions_times_and_junk_are_no_change(tree, folder):
    tree.confirm(FILE)
    (folder / ".DS_Store").write_bytes(DS_STORE)
    for frame in folder.rglob("*.dpx"):
        frame.touch()
        frame.chmod(0o444)
    (folder / SCAN).chmod(0o555)
    assert (clean(tree), tree.layout.places_of(NAME)) == (0, [])


def test_a_film_in_part_whole_search_log_is_left_alone(tree, folder):
    tree.confirm(FILE)
    tree.layout.part_whole_search.write_bytes("N_123\r\nn_12 \r\n".encode("utf-8-sig"))
    assert (clean(tree), folder.exists()) == (0, True)
    tree.layout.part_whole_search.write_text("N_123\nN_1\n")
    assert (clean(tree), folder.exists()) == (0, False)


def test_a_film_that_is_listed_during_the_checks_is_left_alone(tree, folder, monkeypatch):
    tree.confirm(FILE)
    monkeypatch.setattr(Inquiry, "require_no_objection", lambda *_: tree.layout.part_whole_search.write_text(NAME))
    assert (clean(tree), folder.exists()) == (0, True)


def test_a_folder_from_the_old_scripts_needs_trust_log_and_a_recent_exact_line(tree, tmp_path):
    last_month = datetime.now().replace(day=1) - timedelta(days=1)
    for name in ("N_1_01of01", "N_2_01of01", "N_3_01of01"):
        tree.deliver(name, place=Place.COMPLETED)
    synthetic.write_scan(tmp_path / "outside", 1)
    (tree.folder("N_1_01of01") / "link").symlink_to(tmp_path / "outside")
    tree.confirm("N_1_01of01.tar", when=last_month.replace(day=1, hour=0, minute=0))
    tree.confirm("N_2_01of01.mkv", when=last_month.replace(day=1) - timedelta(days=1))
    tree.confirm("N_33_01of01.mkv")

    assert "--trust-log" in tree("clean-up", expect=1).stderr
    assert len(tree.at(Place.COMPLETED)) == 3
    tree("clean-up", "--trust-log")
    assert tree.at(Place.COMPLETED) == ["N_2_01of01", "N_3_01of01"]
    assert (tmp_path / "outside/0000001.dpx").exists()


def test_trust_log_does_not_spend_one_line_twice(tree, folder):
    tree.confirm(FILE)
    clean(tree)
    tree.deliver(NAME, place=Place.COMPLETED, seed=2)
    tree("clean-up", "--trust-log", expect=1)
    assert folder.exists()


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "one digit", "inventory", "newer"])
def test_a_damaged_record_never_deletes_even_under_trust_log(tree, folder, damage):
    tree.confirm(FILE)
    record, path = tree.records.load(NAME), tree.records.path(NAME)
    if damage == "inventory":
        path = tree.records.files_of(record) / "inventory.jsonl"
    good = path.read_bytes()
    edits = {"one digit": (b'"at": "2', b'"at": "1'), "newer": (b'"version": 2', b'"version": 3')}
    path.write_bytes(good.replace(*edits[damage]) if damage in edits else good[: good.rindex(b"[")])

    assert path.name in tree("clean-up", "--trust-log", expect=1).stderr
    assert (tree.held(), folder.exists()) == ({NAME: "damaged_record"}, True)
    assert tree("clean-up", "--trust-log").stderr == ""

    path.write_bytes(good)
    assert (clean(tree), folder.exists(), tree.held()) == (0, False, {})


def test_a_folder_dragged_ahead_is_never_deleted(tree, folder):
    tree.deliver("N_2_01of01")
    tree.run_here(Stage.ASSESS, Stage.RAWCOOK)
    tree.drag("N_2_01of01", Place.COMPLETED)
    tree.drag(NAME, Place.TO_DELETE)
    tree.deliver("N_3_01of01", place=Place.TO_DELETE)
    for name in (NAME, "N_2_01of01", "N_3_01of01"):
        tree.confirm(f"{name}.mkv")

    assert "Stuck in to_delete" in tree("clean-up", "--trust-log", expect=1).stderr
    assert (tree.at(Place.COMPLETED), tree.at(Place.TO_DELETE)) == (["N_2_01of01"], [NAME, "N_3_01of01"])


def test_a_folder_swapped_for_a_link_is_not_deleted_through_it(tree, tmp_path, folder):
    tree.confirm(FILE)
    shutil.move(folder, tmp_path / "moved")
    folder.symlink_to(tmp_path / "moved")
    assert clean(tree) == 1
    assert len(contents(tmp_path / "moved")) == 3


@pytest.mark.slow
def test_a_log_whose_clock_runs_ahead_does_not_delete_a_redelivery_on_the_earlier_line(tree, folder):
    tree.confirm(FILE, when=datetime.now() + timedelta(hours=5))
    assert (clean(tree), folder.exists()) == (0, False)

    tree.deliver(NAME, seed=1)
    assert (tree.run_here(), tree.held()) == (1, {NAME: "name_finished"})
    tree("retry", NAME)
    assert tree.run_here() == 0
    (tree.settings.ingest_dir / FILE).unlink()
    assert (clean(tree), folder.exists(), tree.held()) == (0, True, {})


def test_a_line_logged_as_an_error_never_deletes(tree, folder):
    tree.confirm("other.mkv")
    tree.confirm(FILE)
    *others, last = tree.settings.ingest_log.read_text().splitlines(keepends=True)
    tree.settings.ingest_log.write_text("".join([*others, last.replace("INFO", "ERROR")]))
    assert (clean(tree), folder.exists(), tree.held()) == (1, True, {NAME: "doubtful_confirmation"})

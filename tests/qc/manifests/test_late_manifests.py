"""No film is handed over or deleted against a vendor's list that lies beside it, however late the list comes."""

import hashlib
import os
import shutil

import pytest
from support.command import contents
from support.tree import FRAME_SIZE, SCAN

from dpxpres.formats.frames import synthetic
from dpxpres.pipeline import deletion
from dpxpres.qc.manifests import LARGEST, vendor_manifests
from dpxpres.tree import inventory
from dpxpres.tree.layout import Place, Stage

NAME = "N_1_01of01"
FRAME = f"{SCAN}/0000001.dpx"
SMALL = {"frames": 2, "width": 16, "height": 16}


class Delivery:
    """A scan whose first frame was damaged on its way. The vendor's list has not come yet."""

    def __init__(self, tree, place, *, damaged=True):
        self.tree, self.list = tree, tree.layout.folder(Place.ASSESS) / f"{NAME}.md5"
        frame = tree.deliver(NAME, place=place, **SMALL) / FRAME
        self.intact = frame.read_bytes()
        if damaged:
            frame.write_bytes(self.intact[:-1] + bytes([self.intact[-1] ^ 0x10]))

    @property
    def frame(self):
        return self.tree.folder(NAME) / FRAME

    def send_list(self):
        self.list.write_text(f"{hashlib.md5(self.intact).hexdigest()}  {FRAME}\n")


def ingested(tree, **options):
    delivery = Delivery(tree, Place.WRAP, **options)
    assert tree.run_here(Stage.TAR) == 0
    tree.take(f"{NAME}.tar")
    delivery.send_list()
    return delivery


def encoded(tree):
    delivery = Delivery(tree, Place.COOK)
    assert tree.run_here(Stage.RAWCOOK) == 0
    delivery.send_list()
    return delivery


@pytest.mark.slow
@pytest.mark.parametrize(("prepare", "stage"), [(encoded, Stage.POST_RAWCOOK), (ingested, Stage.CLEAN_UP)])
def test_it_is_checked_although_assess_has_not_run_and_a_chmod_ends_no_hold(tree, prepare, stage):
    delivery = prepare(tree)
    assert (tree.run_here(stage), tree.held()) == (1, {NAME: "manifest"})
    delivery.frame.chmod(0o600)
    assert (tree.run_here(stage), tree.held(), tree.handed_over()) == (0, {NAME: "manifest"}, [])


def test_the_frames_stay_while_it_may_still_be_arriving(tree):
    ingested(tree)
    tree.configure(settle_seconds=600)
    assert (tree.run_here(), tree.at(Place.COMPLETED)) == (0, [NAME])


def test_its_hold_outlasts_a_namesake_that_comes_and_goes(tree):
    ingested(tree)
    assert tree.run_here(Stage.ASSESS) == 1
    namesake = tree.deliver(NAME, **SMALL)
    tree.run_here()
    shutil.rmtree(namesake)
    tree.run_here()
    assert (tree.at(Place.COMPLETED), tree.held()) == ([NAME], {NAME: "manifest"})


def test_one_that_clean_up_has_checked_is_kept_and_cleared_away(tree):
    delivery = ingested(tree, damaged=False)
    assert (tree.run_here(Stage.CLEAN_UP), tree.at(Place.COMPLETED)) == (0, [])
    assert (tree.run_here(Stage.ASSESS), delivery.list.exists()) == (0, False)
    assert [file.name for file in tree.layout.assessments.glob("*/manifests/*")] == [delivery.list.name]


def test_one_that_is_sent_again_after_the_deletion_waits_for_the_new_delivery(tree, tmp_path):
    delivery = ingested(tree, damaged=False)
    shutil.copy2(delivery.list, tmp_path / "vendor")
    assert (tree.run_here(), tree.at(Place.COMPLETED), delivery.list.exists()) == (0, [], False)
    shutil.copy2(tmp_path / "vendor", delivery.list)
    assert (tree.run_here(Stage.ASSESS), delivery.list.exists()) == (0, True)


def test_a_dry_run_foresees_the_hold_and_changes_nothing(tree):
    ingested(tree)
    before = contents(tree.root)
    said = tree("clean-up", "--dry-run").stdout
    assert "Would hold" in said and "Would delete" not in said and contents(tree.root) == before


@pytest.mark.parametrize("decision", [("retry", NAME, "--ignore-manifest"), ("accept", NAME)])
def test_ignoring_it_hands_nothing_over_a_second_time(tree, decision):
    delivery = ingested(tree)
    assert tree.run_here(Stage.ASSESS) == 1
    tree(*decision)
    assert tree.run_here() == 0
    assert (tree.layout.places_of(NAME), tree.handed_over(), delivery.list.exists()) == ([], [], False)


def test_a_folder_that_was_mended_and_moved_back_is_judged_as_it_is_now(tree):
    delivery = ingested(tree)
    tree.drag(NAME, Place.ASSESS)
    delivery.frame.write_bytes(delivery.intact)
    assert (tree.run_here(Stage.ASSESS), tree.at(Place.COOK)) == (0, [NAME])


def test_a_frame_that_is_copied_again_with_its_old_date_is_not_said_to_differ(tree):
    delivery = encoded(tree)
    assert tree.run_here(Stage.ASSESS) == 1
    times = delivery.frame.stat()
    delivery.frame.write_bytes(delivery.intact)
    os.utime(delivery.frame, ns=(times.st_atime_ns, times.st_mtime_ns))
    tree.run_here(Stage.POST_RAWCOOK, Stage.RAWCOOK)
    assert tree.held() == {NAME: "content_changed"}
    tree("retry", NAME)
    assert (tree.run_here(Stage.RAWCOOK), tree.held()) == (0, {})


def test_renaming_a_folder_does_not_shake_off_its_list(tree):
    delivery = Delivery(tree, Place.ASSESS)
    delivery.send_list()
    assert tree.run_here(Stage.ASSESS) == 1
    folder = tree.folder(NAME).rename(tree.layout.sequence(Place.ASSESS, "N_2_01of01"))
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {folder.name: "manifest"})
    (folder / FRAME).write_bytes(delivery.intact)
    assert (tree.run_here(Stage.ASSESS), tree.held(), delivery.list.exists()) == (0, {}, False)


@pytest.mark.parametrize("written", ["Reel{}/dpx", "/mnt/{}/scan/dpx"])
def test_renamed_reels_are_told_apart_where_their_listed_paths_end_alike(tree, written):
    lines = []
    for reel in (1, 2):
        folder = tree.layout.sequence(Place.ASSESS, f"N_{reel}_01of01")
        folder.mkdir()
        for number in range(1, 6):
            frame = synthetic.frame(10 * reel + number)
            lines.append(f"{hashlib.md5(frame).hexdigest()}  {written.format(reel)}/{number:07}.dpx\n")
            (folder / f"{number:07}.dpx").write_bytes(frame[:-1] + b"\x55" if (reel, number) == (2, 5) else frame)
    (tree.layout.folder(Place.ASSESS) / "delivery.md5").write_text("".join(lines))
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {"N_2_01of01": "manifest"})
    assert "0000005.dpx" in tree.why("N_2_01of01") and "0000004.dpx" not in tree.why("N_2_01of01")
    assert [one.vouched_for for one in tree.records.load(NAME).manifests] == [5]


def test_one_that_was_put_where_the_folder_lay_earlier_keeps_the_frames(tree):
    delivery = ingested(tree)
    delivery.list.rename(tree.layout.folder(Place.WRAP) / delivery.list.name)
    assert (tree.run_here(Stage.CLEAN_UP), tree.held()) == (1, {NAME: "manifest"})


def test_a_scan_with_the_same_frame_names_as_the_listed_one_is_read_for_it_only_once(tree):
    folder = tree.layout.sequence(Place.ASSESS, NAME)
    for scan, seed in (("a", 0), ("b", 10)):
        (folder / scan).mkdir(parents=True)
        for number in (1, 2):
            (folder / scan / f"{number}.dpx").write_bytes(synthetic.frame(seed + number))
    lines = (f"{hashlib.sha256(frame).hexdigest()}  {name}\n" for name, frame in contents(folder / "a").items())
    (file := folder.with_suffix(".sha256")).write_text("".join(lines))
    listed, beside = inventory.take(folder), [vendor_manifests.Beside(file, "")]
    first = vendor_manifests.check(folder, listed, (), beside=beside)
    packed = listed.with_md5s({path: hashlib.md5(frame).hexdigest() for path, frame in contents(folder).items()})
    shutil.rmtree(folder)
    again = vendor_manifests.check(folder, packed, (), beside=beside, pairs=first.pairs)
    assert (again.problem, sorted(again.matched)) == ("", ["a/1.dpx", "a/2.dpx"])


@pytest.mark.parametrize("hidden_by", ["another film's", "one of its own"])
def test_a_list_beside_the_folder_does_not_hide_one_of_its_name_in_the_inbox(tree, hidden_by):
    delivery = ingested(tree)
    inbox = delivery.list.rename(delivery.list.with_name("checksums.md5"))
    inbox.write_text(inbox.read_text().replace("  ", f"  {NAME}/"))
    second = delivery.frame.with_name("0000002.dpx")
    line = f"{hashlib.md5(second.read_bytes()).hexdigest()}  {NAME}/{SCAN}/{second.name}\n\n"
    beside = tree.layout.folder(Place.COMPLETED) / inbox.name
    beside.write_text(line if hidden_by == "one of its own" else f"{'0' * 32}  N_2_01of01/a/7.dpx\n")
    assert (tree.run_here(Stage.CLEAN_UP), tree.held()) == (1, {NAME: "manifest"})
    assert FRAME in tree.why(NAME)
    kept = {file.read_text() for file in tree.layout.assessments.glob("*/manifests/*.md5")}
    assert kept == {inbox.read_text(), *[line] * (hidden_by == "one of its own")}


@pytest.mark.slow
def test_two_good_lists_of_one_name_are_both_checked_and_cleared_away(tree):
    folder = tree.deliver(NAME, place=Place.WRAP, **SMALL)
    for number, place in enumerate((Place.ASSESS, Place.WRAP), 1):
        frame = folder / SCAN / f"{number:07d}.dpx"
        line = f"{hashlib.md5(frame.read_bytes()).hexdigest()}  {NAME}/{SCAN}/{frame.name}"
        (tree.layout.folder(place) / "checksums.md5").write_text(line + "\n" * number)
    assert tree.run_here(Stage.TAR) == 0
    assert sum(one.vouched_for for one in tree.records.load(NAME).manifests) == 2
    assert tree.run_here(Stage.ASSESS) == 0
    assert [file.parent.name for file in tree.root.rglob("*checksums.md5")] == ["manifests"] * 2


def put(file, line):
    file.write_text(line)
    os.utime(file, (1_700_000_000, 1_700_000_000))


@pytest.mark.parametrize("twin_lies", [Place.ASSESS, Place.COMPLETED])
@pytest.mark.parametrize("twin_is_for", [NAME, "N_2_01of01"])
def test_a_list_is_not_taken_for_another_of_its_name_size_and_date(tree, twin_lies, twin_is_for):
    frame = tree.deliver(NAME, place=Place.WRAP, **SMALL) / FRAME
    line = f"{hashlib.md5(frame.read_bytes()).hexdigest()}  {twin_is_for}/{FRAME}\n"
    put(tree.layout.folder(twin_lies) / "checksums.md5", line)
    tree.run_here(Stage.TAR)
    tree.take(f"{NAME}.tar")
    put(tree.layout.folder(Place.ASSESS) / "checksums.md5", f"{'0' * 32}  {NAME}/{FRAME}\n")
    assert (tree.run_here(Stage.CLEAN_UP), tree.held()) == (1, {NAME: "manifest"})


def test_a_list_that_was_ignored_does_not_become_new_by_a_move(tree):
    delivery = ingested(tree)
    assert tree.run_here(Stage.ASSESS) == 1
    tree("retry", NAME, "--ignore-manifest")
    delivery.list.rename(tree.layout.folder(Place.COMPLETED) / delivery.list.name)
    assert (tree.run_here(Stage.CLEAN_UP), tree.at(Place.COMPLETED)) == (0, [])


def test_a_list_that_comes_during_the_last_look_at_the_copy_stops_the_deletion(tree, monkeypatch):
    def delete_frames(context, record, packed, last_look):
        real(context, record, packed, lambda *arguments: (last_look(*arguments), delivery.send_list()))

    (delivery := ingested(tree)).list.unlink()
    real = deletion.delete_frames
    monkeypatch.setattr(deletion, "delete_frames", delete_frames)
    assert (tree.run_here(Stage.CLEAN_UP), tree.held()) == (1, {NAME: "manifest"})


@pytest.mark.parametrize("size", [None, LARGEST + 1], ids=["kept", "too large to keep"])
def test_a_list_that_was_ignored_does_not_become_new_by_a_chmod(tree, size):
    delivery = ingested(tree)
    if size:
        os.truncate(delivery.list, size)
    assert tree.run_here(Stage.ASSESS) == 1
    tree("retry", NAME, "--ignore-manifest")
    delivery.list.chmod(0o640)
    assert (tree.run_here(Stage.CLEAN_UP), tree.at(Place.COMPLETED)) == (0, [])


def test_a_list_stays_while_a_piece_that_it_lists_has_a_damaged_record(tree):
    tree.configure(split_rgb=3 * FRAME_SIZE)
    folder = tree.deliver(NAME, frames=4)
    md5s = {frame: hashlib.md5(frame.read_bytes()).hexdigest() for frame in sorted(folder.rglob("*.dpx"))}
    md5s[max(md5s)] = "0" * 32
    assert tree.run_here(Stage.ASSESS) == 0
    lines = (f"{md5}  {frame.relative_to(folder.parent)}\n" for frame, md5 in md5s.items())
    (file := folder.with_suffix(".md5")).write_text("".join(lines))
    for name in tree.at(Place.COOK):
        tree.drag(name, Place.ASSESS)
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {"N_1_02of02": "manifest"})
    tree.records.path("N_1_02of02").write_text("{")
    assert (tree.run_here(Stage.ASSESS), file.exists()) == (1, True)


def test_a_missing_frame_is_not_excused_by_another_reels_list_of_that_name_size_and_date(tree):
    for seed, name in enumerate(["N_1_01of02", "N_1_02of02"]):
        folder = tree.deliver(name, frames=5, width=16, height=16, seed=seed)
        frames = sorted(folder.rglob("*.dpx"))
        lines = (f"{hashlib.md5(one.read_bytes()).hexdigest()}  {one.relative_to(folder)}\n" for one in frames)
        put(folder.parent / "checksums.md5", "".join(lines))
        if seed:
            frames[-1].unlink()
        tree.run_here(Stage.ASSESS)
    assert tree.held() == {"N_1_02of02": "manifest"}


def test_a_list_that_comes_after_the_deletion_is_not_taken_for_one_of_its_name_size_and_date(tree):
    delivery = ingested(tree, damaged=False)
    put(delivery.list, line := delivery.list.read_text())
    assert (tree.run_here(Stage.ASSESS, Stage.CLEAN_UP), delivery.list.exists()) == (0, False)
    put(delivery.list, "0" * 32 + line[32:])
    assert tree.run_here(Stage.ASSESS) == 1 and "came after the frames" in tree.log(Stage.ASSESS)

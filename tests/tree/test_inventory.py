"""What is known of a sequence's files is kept, and compared ever after."""

import hashlib
import os
import shutil

import pytest
from support.command import contents
from support.tree import FRAME_SIZE, SCAN, restored
from support.wav_files import wav

from dpxpres.formats.frames import synthetic
from dpxpres.pipeline import deletion
from dpxpres.system import syscalls
from dpxpres.system.signals import Stopped
from dpxpres.tree.layout import Place, Stage

NAME = "N_1_01of01"
THIRD = f"{SCAN}/0000003.dpx"


def add_manifest(folder, *more):
    lines = [f"{hashlib.md5(data).hexdigest()}  {path}" for path, data in contents(folder).items()]
    (folder / "reel.md5").write_text("\n".join([*lines, *(f"{'0' * 32}  {path}" for path in more), ""]))


def decay(file):
    """Flip one bit, and leave the size and the mtime as they were. Doing it again puts it right."""
    before, data = file.stat(), bytearray(file.read_bytes())
    data[5000] ^= 0x10
    file.write_bytes(data)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("place", [Place.COOK, Place.WRAP])
def test_a_frame_that_decays_after_the_vendors_checksum_matched_is_held_until_it_is_intact(tree, place):
    add_manifest(tree.deliver(NAME))
    tree.run_here(Stage.ASSESS)
    decay(tree.drag(NAME, place) / THIRD)
    assert (tree.run_here(), tree.held(), tree.handed_over()) == (1, {NAME: "content_changed"}, [])
    assert THIRD in tree.why(NAME) and "0000002.dpx" not in tree.why(NAME)

    decay(tree.folder(NAME) / THIRD)
    assert (tree.run_here(), tree.held(), len(tree.handed_over())) == (0, {}, 1)


def test_the_vendors_checksums_follow_a_frame_through_a_cut_and_a_renumbering(tree):
    tree.configure(split_rgb=2 * FRAME_SIZE + 1000)
    add_manifest(tree.deliver("N_1_02of02", frames=4))
    tree.run_here(Stage.ASSESS)
    tree.deliver("N_1_01of02", frames=3, seed=1)
    tree.run_here(Stage.ASSESS)
    decay(tree.folder("N_1_04of04") / THIRD)
    assert (tree.run_here(Stage.RAWCOOK), tree.held()) == (1, {"N_1_04of04": "content_changed"})


def test_a_checksum_from_packing_outlives_the_hand_over(tree):
    tree.deliver(NAME, place=Place.WRAP)
    tree.run_here()
    (tree.settings.ingest_dir / f"{NAME}.tar").unlink()
    decay(tree.drag(NAME, Place.WRAP) / THIRD)
    assert (tree.run_here(), tree.held(), tree.handed_over()) == (1, {NAME: "content_changed"}, [])

    assert THIRD in tree("retry", NAME).stderr
    assert (tree.run_here(), tree.handed_over()) == (0, [f"{NAME}.tar"])


@pytest.mark.parametrize("path", [THIRD, "sound/mix.wav", "notes.txt"])
@pytest.mark.parametrize("when", ["queued", "moved back after hand-over"])
def test_any_file_that_goes_holds_the_sequence_until_it_is_back(tree, path, when):
    folder = tree.deliver(NAME)
    (folder / "sound").mkdir()
    (folder / "sound/mix.wav").write_bytes(wav())
    (folder / "notes.txt").write_text("notes")
    tree.run_here(Stage.ASSESS)
    tree.drag(NAME, Place.WRAP)
    if when != "queued":
        tree.run_here(Stage.TAR)
        tree.take(f"{NAME}.tar")
        tree.drag(NAME, Place.WRAP)
    file = tree.folder(NAME) / path
    data = file.read_bytes()
    file.unlink()
    assert (tree.run_here(Stage.TAR), tree.held(), tree.handed_over()) == (1, {NAME: "frames_gone"}, [])
    assert f"It has lost 1 file: {path}." in tree.why(NAME)

    file.write_bytes(data)
    assert (tree.run_here(Stage.TAR), tree.handed_over()) == (0, [f"{NAME}.tar"])


def test_only_retry_accepts_a_loss_and_only_the_loss_that_it_has_named(tree, tmp_path):
    tree.deliver(NAME, frames=4)
    tree.run_here(Stage.ASSESS)
    (tree.folder(NAME) / SCAN / "0000004.dpx").unlink()
    for place in (Place.ASSESS, Place.WRAP):
        tree.drag(NAME, place)
        assert (tree.run_here(), tree.held()) == (1, {NAME: "frames_gone"})

    (tree.folder(NAME) / THIRD).unlink()
    assert "It has lost 2 files" in tree("retry", NAME, expect=1).stderr
    assert (tree.run_here(), tree.handed_over()) == (0, [])

    assert f"accepts a loss for good. It has lost 2 files: {THIRD}" in tree("retry", NAME).stderr
    assert tree.run_here() == 0
    assert len(restored(tree.ingest(tmp_path / "archive")[0], tmp_path / "back")) == 2


@pytest.mark.parametrize("has_a_new_file", [False, True])
def test_a_file_that_goes_after_a_deletion_was_stopped_counts_as_deleted(handed_over, monkeypatch, has_a_new_file):
    tree = handed_over().tree
    tree.take(f"{NAME}.mkv")

    def stop(*_):
        raise Stopped

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(deletion, "_remove", stop)
        tree.run_here(Stage.CLEAN_UP)
    next(tree.folder(NAME).rglob("*.dpx")).unlink()
    if has_a_new_file:
        (tree.folder(NAME) / "new.txt").write_text("Not in the archive.")
    tree.run_here(Stage.CLEAN_UP)
    expected = ({NAME: "half_deleted"}, [NAME]) if has_a_new_file else ({}, [])
    assert (tree.held(), tree.at(Place.TO_DELETE)) == expected


@pytest.mark.parametrize(
    ("place", "name"), [(Place.TO_DELETE, NAME), (Place.ASSESS, NAME), (Place.WRAP, "N_2_01of01")]
)
def test_a_half_deleted_folder_is_never_packed_wherever_it_goes(tree, monkeypatch, place, name):
    tree.deliver(NAME, place=Place.WRAP)
    tree.run_here()
    tree.take(f"{NAME}.tar")
    unlink, deleted = syscalls.unlink, []

    def stop_at_the_second_frame(path, *more):
        if str(path).endswith(".dpx"):
            if deleted:
                raise Stopped
            deleted.append(path)
        unlink(path, *more)

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(syscalls, "unlink", stop_at_the_second_frame)
        tree.run_here(Stage.CLEAN_UP)
    remnant = tree.folder(NAME).rename(tree.layout.sequence(place, name))
    (remnant / "why is this here.txt").write_text("Asked IT.")

    assert (tree.run_here(), tree.held()) == (1, {name: "half_deleted"})
    assert "cannot resolve" in tree("retry", name, "--tar", expect=1).stderr
    assert "had begun to delete" in tree("pack", remnant, "-o", tree.root / "out.tar", expect=1).stderr
    assert (tree.run_here(), tree.handed_over()) == (0, [])

    if name == NAME:
        (remnant / "why is this here.txt").unlink()
        remnant.rename(tree.layout.sequence(Place.TO_DELETE, NAME))
    else:
        shutil.rmtree(remnant)
    assert (tree.run_here(), tree.layout.places_of(NAME), tree.held()) == (0, [], {})


@pytest.mark.parametrize(("dragged", "suffix"), [(False, ".tar"), (True, ".mkv")])
def test_frames_that_change_meet_the_policy_again_and_only_a_drag_overrules_it(tree, tmp_path, dragged, suffix):
    policy = tmp_path / "policy.xml"
    policy.write_text(
        '<policy type="and" name="House"><rule name="Ten bits" value="BitDepth" tracktype="Image" occurrence="*" '
        'operator="=">10</rule></policy>'
    )
    tree.configure(dpx_policy=policy)
    tree.deliver(NAME, frames=1)
    tree.run_here(Stage.ASSESS)
    (tree.layout.sequence(Place.COOK, NAME) / SCAN / "0000001.dpx").write_bytes(
        synthetic.frame(1, flavour="rgb16")
    )
    assert tree.run_here(Stage.RAWCOOK) == 1
    tree("accept", NAME)
    tree.run_here(Stage.ASSESS)
    assert (tree.run_here(Stage.RAWCOOK), tree.at(Place.WRAP)) == (0, [NAME])
    if dragged:
        tree.drag(NAME, Place.COOK)
    assert (tree.run_here(), tree.handed_over()) == (0, [NAME + suffix])


def test_a_piece_is_checked_against_what_its_manifest_lists_of_it(tree):
    folder = tree.deliver(NAME, frames=4)
    add_manifest(folder)
    (folder / "splitting_information.txt").write_text("Cut last year.")
    (folder / SCAN / "0000004.dpx").unlink()
    decay(folder / THIRD)
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {NAME: "manifest"})
    assert THIRD in tree.why(NAME) and "0000004.dpx" not in tree.why(NAME)


@pytest.mark.parametrize(("absent", "held"), [("mix.wav", True), (".DS_Store", False), (f"{SCAN}/._1.dpx", False)])
def test_a_file_that_the_vendor_lists_and_did_not_send_holds_the_sequence_unless_it_is_junk(tree, absent, held):
    add_manifest(tree.deliver(NAME), absent)
    tree.run_here(Stage.ASSESS)
    assert tree.held() == ({NAME: "manifest"} if held else {})
    assert not held or absent in tree.why(NAME)


@pytest.mark.parametrize(
    ("ending", "held"), [("finished", {}), ("meant", {}), ("tidied away", {NAME: "frames_gone"})]
)
def test_a_temporary_file_holds_the_sequence_until_its_copy_is_finished(tree, ending, held):
    temporary = tree.deliver(NAME, frames=2) / SCAN / ".0000003.dpx.Xy12Zq"
    temporary.write_bytes(synthetic.frame(3))
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {NAME: "unfinished_copy"})
    assert temporary.name in tree.why(NAME)

    if ending == "meant":
        tree("retry", NAME)
    else:
        shutil.move(temporary, tree.folder(NAME) / THIRD if ending == "finished" else tree.root)
    tree.run_here(Stage.ASSESS)
    assert (tree.held(), tree.at(Place.COOK)) == (held, [] if held else [NAME])

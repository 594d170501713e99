"""A delivery's extended attributes outlive its frames."""

import errno
import os

import pytest
from support.tree import SCAN

from dpxpres.pipeline import deletion
from dpxpres.system.signals import Stopped
from dpxpres.system.storage import Storage
from dpxpres.tree import attributes
from dpxpres.tree.layout import Place, Stage

NAME = "N_1_01of01"
FRAME = f"{SCAN}/0000001.dpx"
FORK = "user.DosStream.AFP_Resource:$DATA"


def ingested(tree):
    tree.deliver(NAME, frames=2, place=Place.WRAP, width=16, height=16)
    assert tree.run_here(Stage.TAR) == 0
    tree.take(f"{NAME}.tar")
    return tree.folder(NAME)


def saved(tree):
    return [file.read_text() for file in tree.layout.assessments.glob(f"*/{attributes.FILE_NAME}")]


def test_they_are_saved_before_the_deletion_even_if_they_came_after_packing(tree):
    os.setxattr(folder := ingested(tree), "user.a=b\n", b"")
    os.setxattr(folder / FRAME, FORK, b"\0fork")
    assert (tree.run_here(Stage.CLEAN_UP), tree.layout.places_of(NAME)) == (0, [])
    assert saved(tree) == [f'# file: .\nuser.a\\075b\\012=""\n\n# file: {FRAME}\n{FORK}=0sAGZvcms=\n\n']
    assert attributes.FILE_NAME in tree.log(Stage.CLEAN_UP)


def test_a_delivery_with_only_sambas_flags_leaves_no_file(tree):
    os.setxattr(ingested(tree) / FRAME, "user.DOSATTRIB", b"0x20")
    assert (tree.run_here(Stage.CLEAN_UP), tree.layout.places_of(NAME), saved(tree)) == (0, [], [])


def test_a_deletion_that_is_resumed_keeps_those_of_the_files_that_have_gone(tree, monkeypatch):
    def remove_one(_storage, folder, **_):
        (folder / FRAME).unlink()
        raise Stopped

    for frame in ingested(tree).rglob("*.dpx"):
        os.setxattr(frame, FORK, b"fork")
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(Storage, "remove_tree", remove_one)
        tree.run_here(Stage.CLEAN_UP)
    assert (tree.run_here(Stage.CLEAN_UP), tree.layout.places_of(NAME)) == (0, [])
    assert [text.count(FORK) for text in saved(tree)] == [2]


def test_the_frames_stay_if_they_cannot_be_saved(tree):
    os.setxattr(ingested(tree) / FRAME, FORK, b"fork")
    (tree.records.files_of(tree.records.load(NAME)) / attributes.FILE_NAME).mkdir()
    assert tree.run_here(Stage.CLEAN_UP) == 1 and (tree.folder(NAME) / FRAME).exists()
    assert tree.layout.places_of(NAME) == [Place.COMPLETED] and not tree.records.load(NAME).deletion


@pytest.mark.parametrize(("code", "places"), [(errno.ENOTSUP, []), (errno.E2BIG, [Place.COMPLETED])])
def test_a_file_whose_attributes_are_refused_goes_only_if_its_disk_keeps_none(tree, monkeypatch, code, places):
    def listxattr(path):
        if str(path).endswith(FRAME):
            raise OSError(code, os.strerror(code), path)
        return []

    ingested(tree)
    monkeypatch.setattr(os, "listxattr", listxattr)
    assert (tree.run_here(Stage.CLEAN_UP), tree.layout.places_of(NAME)) == (len(places), places)
    assert (f"{FRAME} cannot be read" in tree.log(Stage.CLEAN_UP)) == bool(places)


def test_those_of_a_folder_with_no_record_are_saved_too(tree):
    os.setxattr(tree.deliver(NAME, frames=2, place=Place.COMPLETED) / FRAME, FORK, b"fork")
    tree.confirm(f"{NAME}.mkv")
    tree("clean-up", "--trust-log")
    assert (tree.layout.places_of(NAME), [text.count(FORK) for text in saved(tree)]) == ([], [1])


def test_one_that_comes_during_the_last_look_at_the_copy_is_saved(tree, monkeypatch):
    def delete_frames(context, record, packed, last_look):
        real(context, record, packed, lambda *_: os.setxattr(frame, FORK, b"fork"))

    frame, real = ingested(tree) / FRAME, deletion.delete_frames
    # With a list to look at, the folder is not presumed untouched.
    (tree.layout.folder(Place.ASSESS) / "N_2_01of01.md5").write_text(f"{'0' * 32}  N_2_01of01/{FRAME}\n")
    monkeypatch.setattr(deletion, "delete_frames", delete_frames)
    assert (tree.run_here(Stage.CLEAN_UP), [text.count(FORK) for text in saved(tree)]) == (0, [1])

"""`unwrap --join`."""

import hashlib
import os
import random
import re
import shutil
import tarfile
from dataclasses import replace

import pytest
from support import dpx_files
from support.command import contents, dpxpres
from support.films import flipped, zeroed
from support.matroska_files import records_of
from support.tree import FRAME_SIZE
from support.wav_files import wav

import dpxpres as api
from dpxpres.formats.frames import synthetic
from dpxpres.tree import inventory, piece_notes, scans
from dpxpres.tree.names import Part


def deliver(folder, seed=0):
    synthetic.write_scan(folder / "scan01", 8, seed=seed)
    (folder / "notes.txt").write_text("From the lab.\n")
    return folder


def cut(folder, count):
    """Divide a folder as a split does, and return the pieces."""
    listed, part = inventory.take(folder), Part.of(folder.name)
    (scan,), others = scans.find(listed.files)
    first = part.after_cut(part, count)
    pieces = [folder.with_name(Part(first.film, first.number + n, first.whole).name) for n in range(count)]
    folder.rename(pieces[0])
    shares = [
        scan.frames[n * len(scan.frames) // count : (n + 1) * len(scan.frames) // count] for n in range(count)
    ]
    noted = [[replace(scan, frames=share)] for share in shares]
    texts = piece_notes.texts(folder.name, [one.name for one in pieces], noted, others)
    for index, piece in enumerate(pieces):
        (piece / "scan01").mkdir(parents=True, exist_ok=True)
        for frame in shares[index]:
            (pieces[0] / frame.path).rename(piece / frame.path)
        (piece / piece_notes.file_name(listed)).write_text(texts[index])
    return pieces


def packed(folders):
    """As MKV and TAR in turn, under names that say nothing."""
    names = (f"{9 - index}{('.mkv', '.tar')[index % 2]}" for index in range(9))
    return [api.pack(folder, folder.with_name(next(names)), engine="builtin").file for folder in folders]


@pytest.mark.slow
def test_the_pipelines_pieces_give_back_the_delivered_folders_under_their_first_names(tree, tmp_path):
    tree.configure(split_rgb=3 * FRAME_SIZE + 5000, split_other=3 * FRAME_SIZE + 5000)
    delivered = {
        name: contents(tree.deliver(name, 5, seed=n)) for n, name in enumerate(("N_1_01of02", "N_1_02of02"))
    }
    assert tree.run_here() == 0
    files = tree.ingest(tmp_path / "archive")
    assert [file.stem for file in files] == [f"N_1_0{n}of04" for n in (1, 2, 3, 4)]
    for name, pieces in zip(delivered, (files[:2], files[2:]), strict=True):
        dpxpres("unwrap", "--join", *reversed(pieces), "-o", tmp_path / "out")
        assert contents(tmp_path / "out" / name) == delivered[name]
    assert "different folders" in dpxpres("unwrap", "--join", *files, "-o", tmp_path / "all", expect=1).stderr
    assert "N_1_02of04" in dpxpres("unwrap", "--join", files[0], "-o", tmp_path / "all", expect=1).stderr
    assert os.listdir(tmp_path / "all") == []


def test_pieces_that_were_cut_again_join_in_any_order_and_a_vendors_note_stays(tmp_path):
    folder = deliver(tmp_path / "N_1_01of01")
    (folder / "splitting_information.txt").write_text("The vendor's own words.\n")
    delivered = contents(folder)
    first, second = cut(folder, 2)
    second, third = cut(second, 2)
    files = packed([first, second, *cut(third, 2)])
    random.Random(1).shuffle(files)
    result = api.unwrap(files, tmp_path / "out", join=True)
    assert os.listdir(tmp_path / "out") == [folder.name] and contents(result.paths[0]) == delivered
    assert result.size == sum(map(len, delivered.values())) and len(result.md5s) == len(delivered)
    with pytest.raises(api.DpxpresError, match="nothing is ever overwritten"):
        api.unwrap(files, tmp_path / "out", join=True)
    assert set(api.unwrap(files, tmp_path / "two", join=True, frames="4-5").md5s) == {
        f"{folder.name}/scan01/000000{n}.dpx" for n in (4, 5)
    }
    with pytest.raises(api.DpxpresError, match=r"N_1_01of02.* is missing"):
        api.unwrap([file for file in files if file.name != "9.mkv"], tmp_path / "short", join=True)


def test_the_old_scripts_pieces_join(tmp_path):
    delivered = contents(folder := deliver(tmp_path / "N_1_02of03"))
    pieces = cut(folder, 3)
    for second, piece in enumerate(pieces):
        (piece / "splitting_information.txt").write_text(
            f"-------------- Splitting activity: 2022-03-04 10:00:0{second} --------------\n"
            "DPX folder required splitting: N_1_02of03\nDPX folder size: 3000000000 kb required 3 divisions\n"
        )
    files = packed(pieces)
    assert (
        "N_1_03of05 is missing"
        in dpxpres("unwrap", "--join", files[0], files[2], "-o", tmp_path / "out", expect=1).stderr
    )
    assert "not verified" in dpxpres("unwrap", "--join", *files, "-o", tmp_path / "out", expect=1).stdout
    assert contents(tmp_path / "out/N_1_02of03") == delivered


def stored_pieces(home, seed, reword=str, *, listed=False):
    """The two files of one cut, with notes that `reword` has changed."""
    folder = deliver(home / str(seed) / "N_1_01of01", seed)
    if listed:
        lines = (f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in contents(folder).items())
        (folder / "lab.sha256").write_text("".join(lines))
    for piece in (pieces := cut(folder, 2)):
        note = piece / "splitting_information.txt"
        note.write_text(reword(note.read_text()))
    return packed(pieces)


def as_version_1(note):
    return note[: note.index("\nThis note is in version")]


def as_the_bfis(size):
    passage = f"DPX folder required splitting: N_1_01of01\nDPX folder size: {size} kb required 2 divisions\n"
    return lambda _: passage


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (str, str),
        (str, as_version_1),
        (as_version_1, lambda note: re.sub(r" on [0-9-]+\.", " on 2020-01-01.", as_version_1(note))),
        (as_the_bfis(3000), as_the_bfis(3004)),
    ],
    ids=["identities", "releases", "days", "sizes"],
)
def test_the_pieces_of_two_cuts_of_one_name_are_not_mixed(first, second, tmp_path):
    files = stored_pieces(tmp_path, 1, first)[0], stored_pieces(tmp_path, 2, second)[1]
    for options in ({}, {"salvage": True}, {"frames": "4-5"}):
        with pytest.raises(api.DpxpresError, match="different cuts of N_1_01of01"):
            api.unwrap(files, tmp_path / "out", join=True, **options)
    assert os.listdir(tmp_path / "out") == []


def test_older_pieces_are_proved_to_be_of_one_cut_only_by_a_manifest(tmp_path):
    one, other = (stored_pieces(tmp_path, seed, as_version_1, listed=True) for seed in (1, 2))
    with pytest.raises(api.VerificationError, match="different deliveries"):
        api.unwrap([one[0], other[1]], tmp_path / "out", join=True)
    result = api.unwrap(one, tmp_path / "out", join=True)
    assert (result.proved, result.warnings) == (True, ())
    unlisted = stored_pieces(tmp_path, 3, as_version_1)
    said = dpxpres("unwrap", "--join", *unlisted, "-o", tmp_path / "unlisted", expect=1)
    assert "not verified" in said.stdout and "one cut" in said.stderr


@pytest.mark.parametrize("reword", [str, as_the_bfis(3000)], ids=["our note", "the BFI's note"])
def test_a_piece_may_lack_the_listed_frames_of_the_others_but_not_its_own(reword, tmp_path):
    files = stored_pieces(tmp_path, 1, reword, listed=True)
    assert api.verify(files[0]).warnings == ()

    def wrapped_by_tar():
        with tarfile.open(file := tmp_path / "other.tar", "w") as archive:
            archive.add(tmp_path / "1/N_1_01of02", "N_1_01of02")
        return file

    assert api.verify(wrapped_by_tar()).proved
    (tmp_path / "1/N_1_01of02/scan01/0000002.dpx").unlink()
    with pytest.raises(api.VerificationError, match=r"0000002\.dpx is listed in"):
        api.verify(wrapped_by_tar())


def test_a_listed_frame_that_none_of_the_bfis_pieces_holds_is_a_failure(tmp_path):
    first, _ = stored_pieces(tmp_path, 1, as_the_bfis(3000), listed=True)
    (tmp_path / "1/N_1_02of02/scan01/0000008.dpx").unlink()
    second = api.pack(tmp_path / "1/N_1_02of02", tmp_path / "short.tar").file
    with pytest.raises(api.VerificationError, match=r"No piece holds scan01/0000008\.dpx"):
        api.unwrap([first, second], tmp_path / "out", join=True)


def test_each_piece_must_match_its_checksum_file(tmp_path):
    files = stored_pieces(tmp_path, 1)
    files[1].with_suffix(".tar.md5").write_text(32 * "0")
    with pytest.raises(api.VerificationError, match="does not match its checksum"):
        api.unwrap(files, tmp_path / "out", join=True)


def test_a_renumbered_sibling_is_not_a_piece(tmp_path):
    files = packed([*cut(deliver(tmp_path / "N_1_01of02"), 2), deliver(tmp_path / "N_1_03of03")])
    assert (
        f"{files[2]} is not a piece"
        in dpxpres("unwrap", "--join", *files, "-o", tmp_path / "out", expect=1).stderr
    )
    assert "--join" in dpxpres("unwrap", *files, "-o", tmp_path / "out", expect=2).stderr


def test_one_pieces_file_never_replaces_anothers(tmp_path):
    pieces = cut(deliver(tmp_path / "N_1_01of01"), 2)
    (pieces[1] / "notes.txt").write_text("Other words.\n")
    assert (
        "different notes.txt"
        in dpxpres("unwrap", "--join", *packed(pieces), "-o", tmp_path / "out", expect=1).stderr
    )
    assert os.listdir(tmp_path / "out") == []


def test_damaged_pieces_are_salvaged_and_joined(tmp_path):
    delivered = contents(folder := deliver(tmp_path / "N_1_01of01"))
    first, second = packed(cut(folder, 2))
    spare = shutil.copy(second, tmp_path / "spare.tar")
    second.write_bytes(flipped(second.read_bytes(), 9000))
    assert "--salvage" in dpxpres("unwrap", "--join", first, second, "-o", tmp_path / "a", expect=1).stderr
    said = dpxpres("unwrap", "--join", "--salvage", first, second, "-o", tmp_path / "a", expect=1).stderr
    assert "Lost: N_1_01of01/scan01/0000005.dpx" in said
    dpxpres("unwrap", "--join", "--salvage", first, second, spare, "-o", tmp_path / "b")
    assert contents(tmp_path / "b" / folder.name) == delivered


def test_a_chosen_frame_whose_name_is_lost_is_not_passed_over(tmp_path):
    first, second = packed(cut(deliver(tmp_path / "N_1_01of01"), 2))
    record = records_of(data := first.read_bytes())[0]["N_1_01of02/scan01/0000002.dpx"]
    first.write_bytes(zeroed(data, record.at, record.end))
    result = api.unwrap([first, second], tmp_path / "out", join=True, salvage=True, frames="2,7")
    assert list(result.md5s) == ["N_1_01of01/scan01/0000007.dpx"]
    assert not result.is_whole and "0000001.dpx" in result.gaps[0]


def test_a_garbled_folder_name_in_one_record_costs_a_piece_only_that_file(tmp_path):
    delivered = contents(folder := deliver(tmp_path / "N_1_01of01"))
    first, second = packed(cut(folder, 2))
    data = first.read_bytes()
    first.write_bytes(flipped(data, data.rindex(b"N_1_01of02/notes.txt"), 1))
    result = api.unwrap([first, second], tmp_path / "out", join=True, salvage=True)
    assert not result.is_whole
    assert contents(tmp_path / "out" / folder.name).keys() == delivered.keys() - {"notes.txt"}


@pytest.mark.slow
@pytest.mark.needs("ltfs")
def test_pieces_on_one_tape_are_restored_as_they_lie(mounts, tmp_path):
    folder = tmp_path / "N_1_01of01"
    synthetic.write_scan(folder / "scan01", 12, width=512, height=384)
    delivered, tape = contents(folder), mounts.tape()
    files = [shutil.copyfile(file, tape / file.name) for file in reversed(packed(cut(folder, 3)))]
    with mounts.watching_tape() as drive:
        dpxpres("unwrap", "--join", *reversed(files), "-o", tmp_path / "out")
    assert contents(tmp_path / "out" / folder.name) == delivered
    assert drive.seeks_back <= 1 and len(drive.read) <= 1.02 * len(set(drive.read)), drive


@pytest.mark.slow
def test_a_shot_and_its_sound_are_taken_across_the_cut(tmp_path):
    frames = [dpx_files.noise(seed=n, patch=[(1920, "I", 0x01000000 + n)]) for n in range(6)]
    folder = dpx_files.write_frames(tmp_path / "N_1_01of01/scan01", frames).parent
    (folder / "mix.wav").write_bytes(sound := wav(0.25))
    pieces = packed(cut(folder, 2))
    result = api.unwrap(pieces, tmp_path / "out", join=True, timecode="01:00:00:02-01:00:00:04", sound=True)
    assert contents(tmp_path / "out" / folder.name) == {f"scan01/000{n + 1}.dpx": frames[n] for n in (2, 3, 4)}
    assert result.excerpts[0].read_bytes().endswith(sound[44 + 2 * 8000 : 44 + 5 * 8000]) and not result.warnings

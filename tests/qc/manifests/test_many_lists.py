"""Among more loose lists than are all tried, each folder still finds its own."""

import hashlib
import os
from pathlib import Path

import pytest
from support.tree import SCAN

from dpxpres.qc.manifests import loose_index, loose_manifests
from dpxpres.system import hashing, listings, watches
from dpxpres.tree import inventory
from dpxpres.tree.inventory import Entry, Inventory
from dpxpres.tree.layout import Place, Stage

SMALL = {"frames": 2, "width": 16, "height": 16}
LEADER = 20


def md5(reel, number):
    return hashing.md5_of(b"black" if number <= LEADER else f"{reel} {number}".encode())


def lines(reel, numbers, folder=""):
    return "".join(f"{md5(reel, number)}  {folder}{number:07d}.dpx\n" for number in numbers).encode()


def add_others(folder):
    for reel in range(loose_index.FEW + 1):
        (folder / f"other{reel}.md5").write_bytes(lines(reel, range(1, 200 + 37 * reel)))


@pytest.mark.parametrize(
    ("name", "file_name", "data"),
    [
        ("N_1", "reel.md5", lines("ours", range(1, 301))),
        ("N_1", "longer.md5", lines("ours", range(1, 5000), "Reel/dpx/")),
        ("N_1", "a_few.md5", lines("ours", range(31, 37))),
        ("N_1", "spot_checks.md5", lines("ours", range(33, 290, 50))),
        ("N_1", "overlap.md5", lines("ours", range(297, 9000))),
        ("N_1", "n_1_checksums.txt", lines("another", range(30, 40))),
        ("N_1_01of02", "paths.md5", lines("another", range(30, 40), "n_1_01OF02\\")),
        ("Été 1", "code_page.md5", lines("another", [30], "Été 1/").decode().encode("cp1252")),
        ("Été 1", "mac.md5", lines("another", [30], "E\u0301te\u0301 1/")),
        ("N_1", "checksums.md5", b"\0\1\2"),
        ("Reel 1", "unread.md5", b"See Reel 1/0000001.dpx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_index_picks_the_one_list_that_trying_them_all_would(tmp_path, name, file_name, data):
    add_others(tmp_path)
    (tmp_path / file_name).write_bytes(data)
    listed = Inventory(tuple(Entry(f"{number:07d}.dpx", 1, 1, 1) for number in range(1, 301)))

    def digests_of(path, _):
        return {"md5": md5("ours", int(Path(path).stem))}

    lying = loose_index.lying_in(tmp_path)
    assert loose_manifests.called_in(tmp_path / file_name, listed, [name], digests_of, is_beside=True) is not None
    assert [one.file.name for one in lying.likely([name], listed, digests_of)] == [file_name]


def send_list(tree, folder, name):
    written = "".join(f"{hashing.md5_file(one)}  {one.name}\n" for one in sorted((folder / SCAN).iterdir()))
    (file := tree.layout.folder(Place.ASSESS) / name).write_text(written)
    return file


@pytest.mark.slow
def test_renamed_folders_are_checked_and_their_lists_cleared_and_the_next_run_lists_no_frames(tree, monkeypatch):
    add_others(inbox := tree.layout.folder(Place.ASSESS))
    for seed, name in enumerate(("N_1_01of02", "N_1_02of02", "N_2_01of01")):
        send_list(tree, folder := tree.deliver(name, seed=seed, **SMALL | {"frames": 5}), f"reel{seed}.md5")
    with open(folder / SCAN / "0000001.dpx", "r+b") as frame:
        frame.seek(-8, os.SEEK_END)
        frame.write(b"damage")
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {"N_2_01of01": "manifest"})
    assert [one.vouched_for for one in tree.records.load("N_1_02of02").manifests] == [5]
    for _ in range(2):  # A part looks at the list that a later part has claimed, and then at what is left.
        tree.run_here(Stage.ASSESS)
    assert [one.name for one in inbox.glob("reel*")] == ["reel2.md5"]
    taken, real = [], inventory.take
    monkeypatch.setattr(inventory, "take", lambda folder: taken.append(folder.name) or real(folder))
    tree.run_here(Stage.ASSESS)
    assert "N_1_01of02" not in taken


@pytest.mark.slow
@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_list_that_is_corrected_late_is_compared_before_or_after_the_deletion(tree, is_deleted):
    add_others(tree.layout.folder(Place.ASSESS))
    folder = tree.deliver("N_1_01of01", place=Place.WRAP, **SMALL | {"frames": 5})
    right = (late := send_list(tree, folder, "reel.md5")).read_text()
    late.write_bytes(lines("another", range(30, 40)))
    assert tree.run_here(Stage.TAR) == 0
    tree.take("N_1_01of01.tar")
    if is_deleted:
        assert tree.run_here(Stage.CLEAN_UP) == 0
    late.write_text("0" * 32 + right[32:])
    assert tree.run_here(Stage.ASSESS if is_deleted else Stage.CLEAN_UP) == 1
    assert tree.held() == ({} if is_deleted else {"N_1_01of01": "manifest"})


def fits(tmp_path, numbers, damaged):
    """Whether the one list of these frames is picked, where trying every list would find it."""
    add_others(tmp_path)
    (tmp_path / "reel.md5").write_bytes(lines("ours", numbers))
    listed = Inventory(tuple(Entry(f"{number:07d}.dpx", 1, 1, 1) for number in range(1001, 1301)))

    def digests_of(path, _):
        return {"md5": md5("damaged" if int(path[:7]) == damaged else "ours", int(path[:7]))}

    assert loose_manifests.called_in(tmp_path / "reel.md5", listed, ["N_1"], digests_of) is not None
    return [one.file.name for one in loose_index.lying_in(tmp_path).likely(["N_1"], listed, digests_of)]


@pytest.mark.parametrize(
    ("numbers", "damaged"), [(range(1290, 9000), 1300), (range(30, 1010), 1001), (range(1001, 1301), 1151)]
)
def test_one_damaged_frame_does_not_hide_the_list_that_would_show_it(tmp_path, numbers, damaged):
    assert fits(tmp_path, numbers, damaged) == ["reel.md5"]


@pytest.mark.slow
def test_a_list_that_was_away_for_a_moment_is_still_compared(tree, monkeypatch):
    add_others(tree.layout.folder(Place.ASSESS))
    folder = tree.deliver("N_1_01of01", place=Place.WRAP, **SMALL | {"frames": 5})
    assert tree.run_here(Stage.TAR) == 0
    late, real = send_list(tree, folder := tree.folder(folder.name), "reel.md5"), loose_manifests.read
    late.write_text("0" * 32 + late.read_text()[32:])

    def while_away(file):
        away = late.rename(tree.root / late.name)
        try:
            return real(file)
        finally:
            away.rename(late)

    with monkeypatch.context() as patch:
        patch.setattr(loose_manifests, "read", while_away)
        tree.run_here(Stage.ASSESS)
    tree.take("N_1_01of01.tar")
    assert (tree.run_here(Stage.CLEAN_UP), tree.held()) == (1, {folder.name: "manifest"})


@pytest.mark.slow
@pytest.mark.parametrize(("place", "stage"), [(Place.COOK, Stage.POST_RAWCOOK), (Place.WRAP, Stage.CLEAN_UP)])
@pytest.mark.parametrize("is_local", [True, False])
def test_a_list_that_has_just_been_rewritten_stops_a_hand_over_and_a_deletion(
    tree, monkeypatch, place, stage, is_local
):
    if not is_local:
        monkeypatch.setattr(watches, "_LOCAL", set())
    for name, value in ("FEWEST_KEPT", 0), ("_TICK_NS", 0), ("_KEPT_SECONDS", 99), ("_LONGEST_LEARNT_SECONDS", 99):
        monkeypatch.setattr(listings, name, value)
    add_others(tree.layout.folder(Place.ASSESS))
    folder = tree.deliver("N_1_01of01", place=place, **SMALL | {"frames": 5})
    right = (late := send_list(tree, folder, "reel.md5")).read_text()
    late.write_bytes(lines("another", range(30, 40)))
    assert tree.run_here(Stage.RAWCOOK, Stage.TAR) == 0
    if place is Place.WRAP:
        tree.take("N_1_01of01.tar")
    late.write_text("0" * 32 + right[32:])
    assert (tree.run_here(stage), tree.held(), tree.handed_over()) == (1, {folder.name: "manifest"}, [])


@pytest.mark.slow
def test_a_list_that_was_being_copied_again_is_not_judged_by_its_start(tree, monkeypatch):
    add_others(tree.layout.folder(Place.ASSESS))
    folder = tree.deliver("N_1_01of01", place=Place.WRAP, **SMALL | {"frames": 5})
    assert tree.run_here(Stage.TAR) == 0
    late = send_list(tree, tree.folder(folder.name), "reel.md5")
    late.write_text(whole := "0" * 32 + late.read_text()[32:])
    date, real = late.stat().st_mtime_ns, loose_index.Lying.likely

    def once_the_copy_has_begun(*arguments):
        late.write_text("")
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(loose_index.Lying, "likely", once_the_copy_has_begun)
        tree.run_here(Stage.ASSESS)
    late.write_text(whole)
    os.utime(late, ns=(date, date))
    tree.take("N_1_01of01.tar")
    assert (tree.run_here(Stage.CLEAN_UP), tree.held()) == (1, {folder.name: "manifest"})


def test_a_list_of_only_the_stills_is_picked(tmp_path):
    add_others(tmp_path)
    (tmp_path / "can.md5").write_text(f"{md5('can', 99)}  can.tif\n")
    listed = Inventory(tuple(Entry(path, 1, 1, 1) for path in ("0000001.dpx", "0000002.dpx", "can.tif")))
    picked = loose_index.lying_in(tmp_path).likely(["N_1"], listed, lambda path, _: {"md5": md5(path[:3], 99)})
    assert [one.file.name for one in picked] == ["can.md5"]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["md5", "sha1"])
def test_a_spot_check_that_every_sample_misses_is_compared_before_the_deletion(tree, algorithm):
    add_others(inbox := tree.layout.folder(Place.ASSESS))
    folder = tree.deliver("N_1_01of01", place=Place.WRAP, first=5001, **SMALL | {"frames": 16})
    sums = dict.fromkeys(range(1000, 4000, 10), hashlib.new(algorithm).hexdigest())  # It lacks these.
    for number in (5003, 5004, 5006, 5007):
        sums[number] = hashlib.new(algorithm, (folder / SCAN / f"{number:07d}.dpx").read_bytes()).hexdigest()
    (inbox / f"spots.{algorithm}").write_text("".join(f"{one}  {at:07d}.dpx\n" for at, one in sums.items()))
    tree.run_here(Stage.TAR)
    for file in tree.handed_over():
        tree.take(file)
    tree.run_here(Stage.CLEAN_UP)
    assert tree.held() == {"N_1_01of01": "manifest"} and f"spots.{algorithm} lists 0001000.dpx" in tree.why(
        "N_1_01of01"
    )

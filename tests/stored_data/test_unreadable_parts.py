"""While one part's record cannot be read, no other part of its film goes on as if there were none."""

import pytest
from support.tree import FRAME_SIZE

from dpxpres.pipeline import reject, run
from dpxpres.system.errors import DpxpresError
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Place, Stage

FIRST, SECOND = "N_1_01of02", "N_1_02of02"

pytestmark = pytest.mark.parametrize("content", ['{"version": 99}', "{"], ids=["newer", "damaged"])


def spoil(path, content):
    """Returns the function that mends it."""
    intact = path.read_bytes()
    path.write_text(content)
    return lambda: path.write_bytes(intact)


def cut_in_two(tree):
    tree.configure(split_rgb=3 * FRAME_SIZE)
    tree.deliver("N_1_01of01", frames=4)
    assert (tree.run_here(Stage.ASSESS), tree.at(Place.COOK)) == (0, [FIRST, SECOND])


def test_no_part_is_handed_over_and_other_films_are(tree, content):
    for name in FIRST, SECOND, "N_2_01of01":
        tree.deliver(name, frames=1, place=Place.WAIT_TAR)
    tree.run_here(Stage.ASSESS)
    mend = spoil(tree.records.path(SECOND), content)
    assert (tree.run_here(Stage.TAR), tree.handed_over()) == (1, ["N_2_01of01.tar"])
    assert tree.held() == {SECOND: "damaged_record"}
    assert f"{FIRST}: Its film waits" in tree.log(Stage.TAR)
    mend()
    assert (tree.run_here(Stage.TAR), len(tree.handed_over())) == (0, 3)


def test_the_name_of_a_folder_that_was_cut_is_not_free(tree, content):
    cut_in_two(tree)
    for name in FIRST, SECOND:
        spoil(tree.records.path(name), content)
    tree.deliver("N_1_01of01", frames=1)
    assert (tree.run_here(Stage.ASSESS, Stage.RAWCOOK), tree.at(Place.ASSESS)) == (1, ["N_1_01of01"])
    assert tree.held() == {FIRST: "damaged_record", SECOND: "damaged_record"}
    assert f"N_1_01of01: Its film waits for a record that cannot be read. {tree.layout.records}" in tree.log(
        Stage.ASSESS
    )


def test_half_of_a_delivery_is_not_rejected_alone(tree, content):
    cut_in_two(tree)
    spoil(tree.records.path(SECOND), content)
    with pytest.raises(DpxpresError, match=SECOND):
        reject.reject(run.open_context(tree.settings, Storage(), Stage.ASSESS), FIRST, "Scratched.")
    assert tree.records.load(FIRST).rejection is None


def test_a_part_that_never_went_to_ingest_does_not_make_the_film_whole(tree, content):
    folder = tree.deliver(FIRST, frames=1)
    tree.run_here(Stage.ASSESS)
    tree.records.retire(tree.records.load(FIRST))
    tree.folder(FIRST).rename(tree.root.parent / folder.name)
    spoil(next(tree.layout.finished_records.iterdir()), content)
    tree.deliver(SECOND, frames=1)
    assert (tree.run_here(Stage.ASSESS), tree.at(Place.COOK)) == (1, [])


@pytest.mark.parametrize("place", [Place.WAIT_FFV1, Place.OVERSIZED], ids=lambda place: place.name)
def test_no_part_is_cut(tree, content, place):
    tree.deliver(SECOND, frames=1)
    tree.run_here(Stage.ASSESS)
    tree.layout.folder(place).mkdir(exist_ok=True)
    tree.drag(SECOND, place)
    mend = spoil(tree.records.path(SECOND), content)
    tree.configure(split_rgb=3 * FRAME_SIZE)
    tree.deliver(FIRST, frames=4)
    assert (tree.run_here(Stage.SPLIT), tree.at(Place.ASSESS), tree.layout.being_cut()) == (1, [FIRST], [])
    assert tree.records.path(SECOND).read_text() == content
    mend()
    tree.run_here(Stage.ASSESS)
    assert tree.layout.places_of("N_1_03of03")

"""A stored file that is damaged or too new is never taken for an absent one, where that would permit anything."""

import pytest
from support.handed_over import FILE, NAME

from dpxpres.system.errors import FormatError
from dpxpres.system.storage import Storage
from dpxpres.tree import renumbering
from dpxpres.tree.layout import Place, Stage

pytestmark = pytest.mark.parametrize(
    ("content", "cure"), [('{"version": 99}', "upgrade dpxpres"), ("{", "Restore it")], ids=["newer", "damaged"]
)


@pytest.mark.slow
def test_nothing_is_handed_over_while_the_mount_points_are_unknown(tree, content, cure):
    tree.layout.volumes.write_text(content)
    tree.deliver(NAME, frames=1, place=Place.WRAP)
    assert (tree.run_here(Stage.TAR), tree.handed_over(), tree.held()) == (1, [], {})
    assert cure in tree.attention()["stage_problems"]["problem"]
    assert tree.layout.volumes.read_text() == content
    tree.layout.volumes.unlink()
    assert (tree.run_here(Stage.TAR), tree.handed_over()) == (0, [f"{NAME}.tar"])


def test_the_rows_of_a_finished_film_do_not_apply_again(tree, content, cure):
    tree.layout.splitting_document.write_text("N_1_02of02,N_1_03of03,2026-01-01\n")
    renumbering.close(Storage(), tree.layout, "N_1")
    (spent,) = tree.layout.spent_rows.iterdir()
    spent.write_text(content)
    renumbering.close(Storage(), tree.layout, "N_1")
    with pytest.raises(FormatError, match=cure):
        renumbering.rows_in_force(tree.layout, "N_1")
    assert (spent.read_text(), renumbering.rows_in_force(tree.layout, "N_2")) == (content, [])


@pytest.mark.slow
def test_the_frames_stay_while_an_earlier_audits_history_of_their_file_is_unread(handed_over, content, cure):
    film = handed_over()
    history = film.tree.layout.audit / "files" / f"{FILE}.{'0' * 32}.json"
    history.parent.mkdir(parents=True)
    history.write_text(content)
    film.tree.take(FILE)
    film.clean_up(code=1)
    assert cure in film.tree.attention()["stage_problems"]["problem"]
    history.unlink()
    film.clean_up(deletes=True)

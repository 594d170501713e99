"""Folders and lock files that belong to another user. Root plays cron's user by giving up its privileges."""

import os
import shlex
import subprocess

import pytest
from support.command import COMMAND, contents
from support.tree import FRAME_SIZE, SCAN

from dpxpres.tree.layout import Place, Stage

NAME = "N_1_01of01"
STRANGER = 4321

pytestmark = [
    pytest.mark.needs("setpriv"),
    pytest.mark.skipif(os.geteuid() != 0, reason="only root can play two users"),
]


def cron(tree, stage):
    """The exit code and the mail of a run that has no right to override permissions."""
    command = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", COMMAND, "--root", tree.root, stage]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


def give_away(path, mode):
    os.chown(path, STRANGER, STRANGER)
    path.chmod(mode)


def mend(mail):
    """Run the commands that end the message."""
    start = mail.index("sudo chown" if "sudo chown" in mail else "chmod -R")
    for command in mail[start:].split("&&"):
        subprocess.run([word for word in shlex.split(command) if word != "sudo"], check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("close", "phrase"),
    [
        (lambda folder: give_away(folder / SCAN / "0000002.dpx", 0o600), "may not read"),
        (lambda folder: give_away(folder / SCAN, 0o700), "may not read"),
        (lambda folder: folder.chmod(0o555), "may not move"),
    ],
    ids=["a stranger's frame", "a stranger's folder", "a copy from a disc"],
)
def test_a_folder_that_cannot_be_read_or_moved_is_held_once_with_the_command_that_mends_it(tree, close, phrase):
    close(tree.deliver(NAME))
    code, mail = cron(tree, "assess")
    assert (code, tree.held()) == (1, {NAME: "permissions"}) and phrase in mail
    assert cron(tree, "assess") == (0, "")
    mend(mail)
    assert (cron(tree, "assess"), tree.at(Place.COOK), tree.held()) == ((0, ""), [NAME], {})


@pytest.mark.slow
def test_a_read_only_scan_is_not_left_half_cut(tree):
    tree.configure(split_rgb=2 * FRAME_SIZE)
    delivered = contents(tree.deliver(NAME))
    (tree.folder(NAME) / SCAN).chmod(0o555)
    code, mail = cron(tree, "assess")
    assert code == 1 and "chmod -R u+rwX" in mail
    assert (cron(tree, "assess"), contents(tree.folder(NAME))) == ((0, ""), delivered)


@pytest.mark.slow
def test_a_folder_that_cannot_be_deleted_is_told_at_assessment_and_kept_whole(tree):
    tree.deliver(NAME, frames=1, scan="a")
    delivered = contents(tree.deliver(NAME, frames=1, scan="b"))
    give_away(tree.folder(NAME) / "b", 0o755)
    code, mail = cron(tree, "assess")
    assert code == 1 and "cannot be deleted after ingest" in mail

    tree.drag(NAME, Place.WRAP)
    assert cron(tree, "tar") == (0, "")
    tree.take(f"{NAME}.tar")
    assert (cron(tree, "clean-up"), contents(tree.folder(NAME))) == ((0, ""), delivered)

    os.chown(tree.folder(NAME) / "b", 0, 0)
    assert (cron(tree, "clean-up"), tree.layout.places_of(NAME)) == ((0, ""), [])


def test_another_users_lock_files_stop_nothing(tree):
    tree.deliver(NAME, frames=1, place=Place.WRAP)
    tree.run_here(Stage.TAR)
    tree.take(f"{NAME}.tar")
    for lock in tree.layout.locks.iterdir():
        assert lock.stat().st_mode & 0o777 == 0o666
        give_away(lock, 0o644)
    assert (cron(tree, "run"), tree.layout.places_of(NAME)) == ((0, ""), [])


@pytest.mark.slow
def test_a_list_beside_the_folder_is_checked_once_it_may_be_read(tree):
    tree.deliver(NAME)
    (listed := tree.layout.folder(Place.ASSESS) / "drive.md5").write_text(
        f"{'a' * 32}  {NAME}/{SCAN}/0000001.dpx\n"
    )
    give_away(listed, 0o600)
    cron(tree, "assess")
    listed.chmod(0o644)
    assert (cron(tree, "run")[0], tree.held(), tree.handed_over()) == (1, {NAME: "manifest"}, [])


@pytest.mark.slow
def test_status_answers_although_it_may_not_look_into_a_folder_that_cannot_be_deleted(tree):
    give_away(tree.deliver(NAME) / SCAN, 0o755)
    cron(tree, "assess")
    give_away(tree.folder(NAME), 0o700)
    code, shown = cron(tree, "status")
    assert code == 0 and f"{NAME} cannot be deleted after ingest" in shown


def test_a_list_that_cannot_be_read_is_reported_and_is_checked_once_it_can_be(tree):
    tree.deliver(NAME, frames=1, width=16, height=16)
    assert tree.run_here(Stage.ASSESS) == 0
    (loose := tree.layout.folder(Place.ASSESS) / "drive 7.md5").write_text(
        f"{'0' * 32}  {NAME}/{SCAN}/0000001.dpx\n"
    )
    give_away(loose, 0o600)
    code, mail = cron(tree, "assess")
    assert code == 1 and f"{loose}: Permission denied" in mail
    loose.chmod(0o644)
    assert (tree.run_here(Stage.ASSESS, Stage.RAWCOOK), tree.held()) == (1, {NAME: "manifest"})


@pytest.mark.slow
def test_status_and_the_report_show_others_only_the_kind_of_a_private_hold(tree, tmp_path):
    (folder := tree.deliver(NAME, scan="secret", width=16, height=16)).chmod(0o700)
    (folder / "secret/0000002.dpx").unlink()
    tree.run_here(Stage.ASSESS)
    assert "secret" in cron(tree, "status")[1]
    tree("report", "-o", page := tmp_path / "report.html")
    assert page.stat().st_mode & 0o004 and "(gap)" in page.read_text() and "secret" not in page.read_text()
    for path in tree.root.rglob("*"):
        os.chown(path, STRANGER, STRANGER)
    code, shown = cron(tree, "status")
    assert code == 0 and f"{NAME}  in dpx_to_assess" in shown and "(gap)" in shown and "secret" not in shown


@pytest.mark.slow
def test_a_hold_that_was_closed_by_hand_still_shows_as_one(tree):
    (tree.deliver(NAME, width=16, height=16) / SCAN / "0000002.dpx").unlink()
    tree.run_here(Stage.ASSESS)
    give_away(next(tree.layout.holds.iterdir()), 0o600)
    code, shown = cron(tree, "status")
    assert code == 0 and f"{NAME} is held in dpx_to_assess" in shown and "denied" not in shown


@pytest.mark.slow
def test_status_tells_others_of_a_bad_copy_with_one_line_for_the_closed_records(tree, tmp_path):
    for name in (NAME, "N_2_01of01"):
        tree.deliver(name, frames=1, place=Place.WRAP, width=16, height=16).chmod(0o700)
    tree.run_here(Stage.TAR)
    (copy := tmp_path / f"{NAME}.tar").write_bytes(b"damaged")
    tree("audit", copy, expect=1)
    for path in (*tree.layout.records.glob("*.json"), *tree.layout.waits.glob("audit.*")):
        give_away(path, 0o600)
    _, shown = cron(tree, "status")
    assert "has failed its check" in shown and "may not read 2 records" in shown and "denied" not in shown

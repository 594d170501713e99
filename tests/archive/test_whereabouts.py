"""Copies by volume, `where`, `holdings`, `confirm --all`, and files that were repaired or packed afresh."""

import json
import os
import shutil
from datetime import timedelta

import pytest
from support.command import dpxpres
from support.films import flipped
from support.handed_over import FILE, NAME

from dpxpres.archive import earlier_accounts, holdings, holdings_shown
from dpxpres.archive.audit import auditing
from dpxpres.archive.observations import Outcome
from dpxpres.formats import stored
from dpxpres.pipeline import confirm, confirm_all, run
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Chore, Stage
from dpxpres.tree.record import now

pytestmark = pytest.mark.slow


def context(tree, stage=Stage.CLEAN_UP):
    return run.open_context(tree.settings, Storage(), stage)


def audit(tree, *folders):
    return auditing.run(context(tree, Chore.AUDIT), folders, None)


def where(tree, name):
    return json.loads(tree("where", name, "--json").stdout)["files"]


def copies(tree, name):
    return sorted((one["volume"], one["outcome"]) for file in where(tree, name) for one in file["copies"])


def troubles(tree):
    return [one["problem"] for one in json.loads(tree("status", "--json").stdout)["attention"]]


def conditions(tree):
    return [(one.condition[0], len(one.good_copies)) for one in holdings.gather(tree.layout)[0]]


@pytest.fixture
def film(handed_over):
    return handed_over(confirm_by="operator")


@pytest.fixture
def kept(film):
    """Two audited copies, and nothing else left of the film."""
    paths = [film.copy_to(disk) for disk in ("one", "two")]
    confirm.by_copy(context(film.tree), NAME, paths[0])
    film.clean_up(deletes=True)
    film.file.unlink()
    assert audit(film.tree, *(path.parent for path in paths)) == 0
    return paths


def pack_afresh(file, *, without=None):
    dpxpres("unwrap", file, "-o", restored := file.parent.with_name("restored"))
    if without is not None:
        sorted(restored.rglob("*.dpx"))[without].unlink()
    file.unlink()
    dpxpres("pack", restored / file.stem, "-o", file, *(["--fps", "25"] if file.suffix == ".mkv" else []))


@pytest.mark.needs("ltfs")
def test_tapes_share_a_mount_point_and_each_keeps_its_own_troubles(tree, films, mounts):
    for label, names in (("A00017", "ab"), ("B00017", "bc")):
        drive = mounts.tape(label)
        for name in names:
            shutil.copyfile(films["tar"], drive / f"{name}.tar")
        assert audit(tree, drive) == 0
    assert copies(tree, "b") == [("A00017", "proved"), ("B00017", "proved")]
    assert holdings.risk(tree.layout, ()).films == ("a", "c")
    (drive / "b.tar").unlink()
    assert "on tape B00017" in tree("audit", drive, expect=1).stderr
    assert audit(tree, mounts.tape("A00017")) == 0 and len(troubles(tree)) == 1
    assert copies(tree, "b") == [("A00017", "proved"), ("B00017", "missing")]
    (drive / "b.tar").unlink()
    assert audit(tree, drive) == 1 and len(troubles(tree)) == 2
    tree("audit", "--forget", drive)
    assert copies(tree, "b") == [("B00017", "missing")] and len(troubles(tree)) == 1
    assert "Forgot 2 files" in tree("audit", "--forget", "--volume", "B00017").stdout
    assert troubles(tree) == [] and [one.name for one in holdings.gather(tree.layout)[0]] == ["a"]


@pytest.mark.needs("ltfs")
def test_an_earlier_releases_history_under_a_link_follows_its_tape(tree, films, mounts, tmp_path):
    drive, link, earlier = mounts.tape("A00017"), tmp_path / "A00017", earlier_accounts
    shutil.copyfile(films["tar"], drive / "a.tar")
    (tree.layout.audit / "files").mkdir(parents=True)
    media = earlier._Media({str(link): os.getxattr(drive, "user.ltfs.volumeUUID").decode()})
    (tree.layout.audit / "media.json").write_bytes(stored.render(media))
    check = earlier.FixityCheck(now() - timedelta(days=9), Outcome.PROVED, "It matches.")
    history = earlier.Audited(link / "a.tar", (check,), "0" * 32)
    (tree.layout.audit / "files/a.tar.0.json").write_bytes(stored.render(history))
    shutil.copyfile(films["tar"], mounts.tape("B00017") / "b.tar")
    assert audit(tree, drive) == 0
    assert "first audit" in tree("audit", mounts.tape("A00017"), expect=1).stderr
    assert copies(tree, "a") == [("A00017", "failed")]


@pytest.mark.needs("ltfs")
def test_confirm_all_takes_a_tape_in_its_order_and_names_it_everywhere(film, mounts):
    tree, drive = film.tree, mounts.tape("A00017")
    for name in ("N_2_01of02", "N_2_02of02"):
        tree.deliver(name, frames=2, width=16, height=16)
    assert tree.run_here(Stage.ASSESS, Stage.RAWCOOK, Stage.POST_RAWCOOK) == 0
    order = ["N_2_02of02", NAME, "N_2_01of02"]
    for name in order:
        shutil.copyfile(film.file.with_stem(name), drive / f"{name}.mkv")
        os.setxattr(drive, "user.ltfs.sync", b"1")
    *lines, total = tree("confirm", "--all", "--copy", drive).stdout.splitlines()
    assert [line.partition(":")[0] for line in lines] == order and total.startswith("Confirmed 3 files")
    uuid = os.getxattr(drive, "user.ltfs.volumeUUID").decode()
    film.clean_up(deletes=True)
    mounts.end(drive)
    for shown in (tree("where", "N_1").stdout, tree("status", NAME).stdout, film.premis()):
        assert f"tape A00017 ({uuid})" in " ".join(shown.split())
    assert [one["name"] for one in where(tree, "N_2")] == ["N_2_01of02", "N_2_02of02"]


def test_a_label_lasts_and_one_copy_is_too_few(film):
    tree, label = film.tree, "The grey disk, on the second shelf of the vault"
    first, second = film.copy_to("one"), film.copy_to("two", film.damaged)
    tree("confirm", "--all", "--copy", first.parent, "--label", label)
    film.clean_up(deletes=True)
    audit(tree, first.parent)
    assert copies(tree, FILE) == [(label, "proved")] and label in tree("status").stdout
    table = tree("holdings", "--at-risk").stdout
    assert FILE in table and "too few" in table and max(map(len, table.splitlines())) <= 80
    (error,) = confirm_all.on_volume(context(tree), second.parent, "")
    assert "Nothing is confirmed" in str(error) and conditions(tree) == [("at_risk", 1)]
    second.write_bytes(film.bytes)
    tree("confirm", "--all", "--copy", second.parent)
    assert json.loads(tree("holdings", "--at-risk", "--json").stdout)["holdings"] == []
    risk = holdings.risk(tree.layout, ())
    assert risk.films == () and risk.oldest_proof < now()
    assert holdings.risk(tree.layout, [first.parent] * 3).films == ("N_1",)
    assert "holdings" in tree("where", "N_11", expect=1).stderr


def test_two_names_of_one_file_are_one_copy(tree, films, tmp_path):
    for folder in ("one", "two"):
        (tmp_path / folder).mkdir()
    os.link(shutil.copyfile(films["tar"], tmp_path / "one/a.tar"), tmp_path / "two/a.tar")
    audit(tree, tmp_path / "one", tmp_path / "two")
    assert conditions(tree) == [("good", 1)]


def test_a_repaired_file_passes_its_next_audit_and_ends_the_bad_news(film, kept):
    tree, folders = film.tree, [path.parent for path in kept]
    for path, share in zip(kept, (0.5, 0.8), strict=True):
        path.write_bytes(flipped(film.bytes, int(len(film.bytes) * share)))
    assert "dpxpres repair" in tree("audit", *folders, expect=1).stderr
    assert "dpxpres repair" in tree("verify", kept[0], expect=1).stderr
    assert conditions(tree) == [("no_good_copy", 0)]
    tree("repair", *kept, "-o", mended := film.home / FILE)
    shutil.copyfile(mended, kept[0])
    mended.rename(kept[1])
    assert audit(tree, *folders) == 0 and troubles(tree) == [] and conditions(tree) == [("good", 2)]


@pytest.mark.parametrize("command", ["audit", "confirm"])
def test_a_file_that_was_packed_afresh_replaces_the_old_one_on_a_persons_command(film, kept, command):
    tree, folders = film.tree, [path.parent for path in kept]
    pack_afresh(kept[0])
    assert [audit(tree, *folders) for _ in range(2)] == [1, 0] and conditions(tree) == [("at_risk", 1)]
    if command == "audit":
        tree("audit", "--forget", kept[0])
    else:
        assert "stored inventory" in tree("confirm", NAME, "--copy", kept[0], "--replacement").stdout
    assert [audit(tree, *folders) for _ in range(2)] == [0, 0] and troubles(tree) == []
    assert conditions(tree) == [("good", 2)] and "(a replacement)" in tree("where", NAME).stdout
    shutil.copyfile(kept[0], kept[1])
    assert audit(tree, *folders) == 0 and conditions(tree) == [("good", 2)]
    tree("verify", kept[1])


def test_a_file_that_lacks_a_frame_replaces_the_old_one_only_on_a_persons_word(film, kept):
    tree = film.tree
    pack_afresh(kept[0], without=-1)
    tree("audit", "--forget", kept[0])
    assert "is missing from it" in tree("audit", kept[0].parent, expect=1).stderr
    tree("confirm", NAME, "--copy", kept[0], "--replacement", expect=1)
    tree("confirm", NAME, "--copy", kept[0], "--replacement", "--trust")
    assert audit(tree, kept[0].parent) == 0
    (replacement,) = where(tree, NAME)[0]["replacements"]
    assert "on the word of" in replacement["evidence"] and "is missing from it" in replacement["evidence"]


def test_the_frame_that_a_private_replacement_lacks_is_not_named_for_all_to_read(film, kept):
    pack_afresh(kept[0], without=-1)
    kept[0].chmod(0o600)
    film.tree("confirm", NAME, "--copy", kept[0], "--replacement", "--trust")
    (replacement,) = where(film.tree, NAME)[0]["replacements"]
    assert "on the word of" in replacement["evidence"] and ".dpx" not in replacement["evidence"]


def test_a_file_that_only_audits_know_is_replaced_on_what_they_found_in_it(tree, tmp_path):
    (shelf := tmp_path / "shelf").mkdir()
    dpxpres("pack", tree.deliver("old", frames=2, width=16, height=16), "-o", file := shelf / "old.mkv")
    audit(tree, shelf)
    pack_afresh(file)
    assert "that an audit found" in tree("confirm", "old", "--copy", shelf, "--replacement").stdout
    assert audit(tree, shelf) == 0 and conditions(tree) == [("good", 1)]


def test_no_replacement_lets_frames_be_deleted(film):
    pack_afresh(copy := film.copy_to("one"))
    assert "retry" in film.tree("confirm", NAME, "--copy", copy, "--replacement", "--trust", expect=1).stderr
    film.clean_up()


@pytest.mark.needs("ltfs")
def test_a_tape_keeps_its_history_and_ends_its_trouble_at_another_path(tree, films, mounts, tmp_path):
    drive, other = mounts.tape("A00017"), tmp_path / "other_drive"
    other.symlink_to(drive)
    for name in ("a.tar", "b.tar"):
        shutil.copyfile(films["tar"], drive / name)
    assert audit(tree, drive) == 0
    (drive / "b.tar").unlink()
    assert audit(tree, other) == 1
    shutil.copyfile(films["tar"], drive / "b.tar")
    assert audit(tree, drive) == 0 and troubles(tree) == [] and copies(tree, "b") == [("A00017", "proved")]


def test_a_brief_reading_of_the_records_shows_the_same_table(worked):
    (whole, _), (brief, _) = (holdings.gather(worked.layout, brief=brief) for brief in (False, True))
    assert [*holdings_shown.as_table(brief, 2)] == [*holdings_shown.as_table(whole, 2)]
    assert [one.standing for one in brief] == [one.standing for one in whole]
    assert whole[0].record.assessment and not brief[0].record.assessment

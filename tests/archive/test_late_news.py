"""News against a file is heard wherever the file lies, however the log names it, and whatever confirmed it."""

import errno
import gzip
import io
import json
import os
import tarfile
from datetime import timedelta

import pytest
from support.command import dpxpres
from support.handed_over import FILE, NAME
from support.ingest_log import bfi_line, heard
from support.tree import Tree

from dpxpres.archive import looking
from dpxpres.archive.ingest_log import INGESTED, rotation, scanner
from dpxpres.pipeline import clean_up
from dpxpres.pipeline.assess import manifests
from dpxpres.system import hashing, identity
from dpxpres.system.storage import Storage
from dpxpres.tree import access
from dpxpres.tree.context import Context
from dpxpres.tree.layout import Place, Stage
from dpxpres.tree.record import Says, now
from dpxpres.tree.stage_run import Run

LOST = "Tape write failed"
PATTERN = r"stored (?P<file>\S+)$"
slow = pytest.mark.slow


def moved(film, how):
    path = film.file.parent / "queue" / ("0017.bin" if how == "renamed" else FILE)
    path.parent.mkdir()
    if how == "copied":
        path.write_bytes(film.bytes)
        film.file.unlink()
    else:
        film.file.rename(path)
    return path


@slow
@pytest.mark.parametrize("how", ["moved", "renamed", "copied"])
@pytest.mark.parametrize("is_damaged", [False, True])
def test_our_file_is_watched_anywhere_below_the_ingest_folder(handed_over, how, is_damaged):
    film = handed_over()
    path = moved(film, how)
    if is_damaged:
        times = path.stat()
        path.write_bytes(film.damaged)
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    film.clean_up(code=is_damaged)
    path.unlink()
    film.tree.confirm(FILE)
    film.clean_up(deletes=not is_damaged)
    assert film.tree.held() == ({NAME: "file_changed"} if is_damaged else {})


@slow
def test_an_older_file_of_its_name_below_the_ingest_folder_is_not_ours(handed_over):
    film = handed_over(confirm_by="operator")
    os.utime(film.copy_to(film.file.parent / "rejected", b"an earlier one"), (0, 0))
    film.file.unlink()
    assert film.waits_for()


@pytest.fixture(params=[False, True], ids=["small log", "large log"])
def says(request, tmp_path, monkeypatch):
    if request.param:
        monkeypatch.setattr(scanner, "_WORTH_NUMPY", 0)

    def says(line, name=FILE, pattern=None):
        (log := tmp_path / "global.log").write_text(line)
        return [one.says for one in heard(log, [name], pattern).get(name, ())]

    return says


@pytest.mark.parametrize("name", [FILE, "Metropolis.mkv", "Été_1956.tar"])
@pytest.mark.parametrize("spell", [str.upper, str.lower, lambda name: name[:-4]])
def test_a_stem_or_another_letter_case_can_refuse_a_file_but_not_confirm_it(says, name, spell):
    assert says(bfi_line(now(), spell(name), LOST), name) == [Says.REFUSAL]
    assert says(bfi_line(now(), spell(name), INGESTED), name) == []
    assert says(f"{spell(name)}: Datei verworfen\n", name, PATTERN) == [Says.REMARK]
    assert says(f"stored {spell(name)}\n", name, PATTERN) == []


@pytest.mark.parametrize("other", [f"{NAME}.mp4", f"{NAME}-b.mkv", f"{NAME}0.mkv", f"A{NAME}"])
def test_a_line_about_a_similar_name_says_nothing(says, other):
    assert says(bfi_line(now(), other, LOST)) == says(f"{other} failed\n", FILE, PATTERN) == []


@pytest.mark.parametrize("other", [f"{NAME}.mp4", f"{FILE}.md5", "notes on it.txt"])
@pytest.mark.parametrize("message", ["Proxy made", LOST])
def test_a_line_about_another_file_in_a_folder_of_its_stem_says_nothing(says, other, message):
    line = bfi_line(now(), other, message).replace("autoingest/", f"autoingest/{NAME}/")
    assert says(line.replace("autoingest\\", f"autoingest\\{NAME}\\")) == []
    assert says(f"{message}: /proxies/{NAME}/{NAME}.mp4\n", FILE, PATTERN) == []
    assert says(f"{LOST}: /vault/{NAME}/\n", FILE, PATTERN) == [Says.REFUSAL]


def test_a_film_that_is_called_tape_is_not_every_tape(says):
    assert says(bfi_line(now(), FILE, LOST), "Tape.mkv") == []
    assert says(f"{LOST}: {FILE}\nthe tape is full\n", "Tape.mkv", PATTERN) == []
    assert says(f"stored /vault/{NAME}/{FILE}.md5\n", FILE, PATTERN) == []


@pytest.mark.parametrize("name", ["global.old", "global.1.gz", "global-Mon.log"])
def test_more_names_of_rotations(tmp_path, name):
    for file in (name, "global.conf", "global_monitor.log"):
        (tmp_path / file).write_text("x")
    assert rotation.files(tmp_path / "global.log") == [tmp_path / name]


def confirm_otherwise(film, way):
    copy = film.copy_to("vault")
    command = json.dumps(["echo", film.md5])
    film.tree.configure(confirm_by=way, copy_dirs=f"[{copy.parent}]", confirm_command=command, keep_days=1)
    if way == "operator":
        film.tree("confirm", NAME, "--copy", copy)
    film.clean_up()
    assert film.record.confirmation
    film.tree.configure(keep_days=0)


@slow
@pytest.mark.parametrize("way", ["operator", "copies", "command"])
def test_the_logs_refusal_is_heard_whatever_confirmed_the_file(handed_over, way):
    film = handed_over(confirm_by="operator")
    confirm_otherwise(film, way)
    film.tree.confirm(FILE, LOST)
    assert LOST in film.is_held_once("ingest_refused")
    film.tree("confirm", NAME, "--trust")
    film.clean_up(deletes=True)
    film.clean_up(deletes=True)
    film.tree.confirm(FILE, "Second tape is corrupt")
    film.clean_up(deletes=True, code=1)
    film.clean_up(deletes=True)
    assert "bad_news" in film.tree.attention()


@slow
def test_a_log_that_cannot_be_read_is_reported_once_whatever_confirms(handed_over):
    film = handed_over(confirm_by="operator")
    film.log(f"no such log, {FILE}")
    film.clean_up(code=1)
    film.clean_up()
    assert "no line that can be read" in film.tree("status").stdout
    film.tree("confirm", NAME, "--trust")
    assert "the ingest log cannot be read" in film.waits_for()
    film.tree.settings.ingest_log.unlink()
    film.clean_up(deletes=True)
    assert film.tree.attention() == {}


@slow
def test_copies_wait_for_a_rotation_that_cannot_be_read_and_then_hear_its_bad_news(handed_over):
    film = handed_over(confirm_by="operator")
    packed = gzip.compress(bfi_line(now(), FILE, LOST).encode())
    rotated = film.tree.settings.ingest_log.with_name("global.log.1.gz")
    confirm_otherwise(film, "copies")
    rotated.write_bytes(packed[:20])
    film.clean_up(code=1)
    rotated.write_bytes(packed)
    film.is_held_once("ingest_refused")


@slow
def test_a_log_that_is_spoilt_while_the_frames_are_compared_keeps_them(handed_over, monkeypatch):
    film, compare_and_delete = handed_over(confirm_by="operator"), clean_up.deletion.delete_frames
    film.log(bfi_line(now(), FILE, "Queued"))
    film.tree("confirm", NAME, "--trust")

    def spoil_the_log_first(*arguments):
        film.tree.settings.ingest_log.write_text(f"no such log, {FILE}\n")
        compare_and_delete(*arguments)

    with monkeypatch.context() as patched:
        patched.setattr(clean_up.deletion, "delete_frames", spoil_the_log_first)
        film.clean_up()
    film.tree.settings.ingest_log.unlink()
    film.clean_up(deletes=True)


@slow
def test_a_log_with_no_bad_news_does_not_stop_copies(handed_over):
    film = handed_over(confirm_by="operator")
    film.log(bfi_line(now(), FILE, "Queued"))
    confirm_otherwise(film, "copies")
    film.clean_up(deletes=True)
    film.log("more")
    film.clean_up(deletes=True)


@slow
def test_a_new_success_ends_the_logs_objection_to_copies(handed_over):
    film = handed_over(confirm_by="operator")
    confirm_otherwise(film, "copies")
    film.tree.confirm(FILE, LOST)
    film.is_held_once("ingest_refused")
    film.tree.confirm(FILE)
    film.clean_up(deletes=True)


@slow
def test_a_refusal_that_comes_while_the_frames_are_compared_stops_the_deletion(handed_over, monkeypatch):
    film, real = handed_over(), manifests.require_agreement
    film.tree.take(FILE)
    monkeypatch.setattr(
        manifests, "require_agreement", lambda *given: film.tree.confirm(FILE, LOST) or real(*given)
    )
    assert LOST in film.is_held_once("ingest_refused")


@slow
def test_the_log_is_followed_after_it_alone_was_trusted(tree):
    tree.deliver(NAME, frames=1, place=Place.COMPLETED)
    tree.confirm(FILE)
    tree("clean-up", "--trust-log")
    assert tree.at(Place.COMPLETED) == [] and tree.run_here(Stage.CLEAN_UP) == 0
    tree.confirm(FILE, "Datei verworfen")
    assert [tree.run_here(Stage.CLEAN_UP) for _ in range(2)] == [1, 0]
    assert "--trust" in tree.attention()["bad_news"]["cure"]
    for command in (["holdings", "--json"], ["holdings", "--at-risk"], ["where", NAME]):
        assert NAME in tree(*command, expect=None).stdout
    assert "Datei verworfen" in tree("holdings", "--json", expect=None).stdout
    tree("confirm", NAME, "--trust")
    assert NAME not in tree("holdings", "--json").stdout
    tree.confirm("other.mkv")
    assert tree.run_here(Stage.CLEAN_UP) == 0 and tree.attention() == {}


@slow
@pytest.mark.parametrize("has_decayed", [False, True])
def test_a_copy_that_was_proved_long_ago_is_read_before_the_deletion(handed_over, monkeypatch, has_decayed):
    film = handed_over(confirm_by="operator")
    copy = film.copy_to("vault")
    film.tree("confirm", NAME, "--copy", copy)
    as_it_was, real = identity.of(copy), identity.of
    if has_decayed:  # No program can change a file and leave its ctime.
        copy.write_bytes(film.damaged)
        monkeypatch.setattr(identity, "of", lambda path: as_it_was if path == copy else real(path))
    monkeypatch.setattr(looking, "_FRESH", timedelta())
    film.clean_up(deletes=not has_decayed, code=has_decayed)


@slow
def test_a_folder_whose_contents_show_that_it_is_no_archive_is_refused(handed_over):
    film = handed_over(confirm_by="operator")
    other = Tree(film.home / "other")
    marks = {"Papierkorb/info/films.trashinfo": "Papierkorb/files/films", "staging/CACHEDIR.TAG": "staging/a"}
    for mark in marks:
        (film.home / mark).parent.mkdir(parents=True)
        (film.home / mark).touch()
    for folder in (*marks.values(), other.layout.folder(Place.TO_DELETE), other.settings.ingest_dir):
        assert "is no copy" in film.tree("confirm", NAME, "--copy", film.copy_to(folder), expect=1).stderr


@slow
@pytest.mark.needs("sshfs")
def test_a_dry_run_finds_no_fault_with_a_copy_on_a_share(handed_over, mounts):
    film = handed_over(confirm_by="operator")
    film.tree("confirm", NAME, "--copy", mounts.sshfs(film.copy_to("nas", film.bytes).parent))
    result = film.tree("clean-up", "--dry-run")
    assert f"Would delete {NAME}" in result.stdout + result.stderr


@slow
def test_a_hold_that_could_not_be_stored_leaves_no_explanation(handed_over, monkeypatch):
    film, real = handed_over(), Storage.write
    film.tree.confirm(FILE, LOST)

    def write(self, path, *rest, **more):
        if path.parent == film.tree.layout.holds:
            raise OSError(errno.EIO, "Input/output error", str(path))
        real(self, path, *rest, **more)

    monkeypatch.setattr(Storage, "write", write)
    film.clean_up(code=1)
    assert film.tree.held() == {} and not film.tree.layout.errors_log(NAME).exists()


@slow
@pytest.mark.parametrize(("content", "code"), [(b"\0\0\0\1Bud1", 0), (b"The grader's notes", 1)])
def test_an_unlisted_file_is_excused_by_its_content_and_not_by_its_name(tmp_path, content, code):
    files = {"a.txt": b"a", ".DS_Store": content, "list.md5": f"{hashing.md5_of(b'a')}  a.txt\n".encode()}
    with tarfile.open(tmp_path / "film.tar", "w") as tar:
        for name, data in files.items():
            member = tarfile.TarInfo(f"film/{name}")
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    dpxpres("verify", tmp_path / "film.tar", expect=code)


@slow
def test_a_name_that_was_trusted_stays_used_when_its_folder_starts_again(tree, monkeypatch):
    tree.deliver(NAME, frames=1, place=Place.COMPLETED)
    tree.confirm(FILE)
    with monkeypatch.context() as patch:
        patch.setattr(access, "undeletable", lambda *_: ("",))
        clean_up.run(Run(Context(tree.settings, tree.layout, Storage(), Stage.CLEAN_UP)), trust_log=True)
    tree.drag(NAME, Place.WRAP)
    tree.settings.ingest_log.write_text(bfi_line(now(), "other.mkv", "Queued"))
    assert tree.run_here(Stage.TAR) == 0
    assert tree.records.load(NAME).hand_over.name_used_before


@slow
@pytest.mark.parametrize("way", ["copies", "operator"])
def test_a_line_that_is_still_being_written_keeps_the_frames_whatever_confirmed_them(handed_over, way):
    film = handed_over(confirm_by="operator")
    log, refusal = film.tree.settings.ingest_log, bfi_line(now(), FILE, LOST)
    earlier = bfi_line(now(), "other.mkv", "Queued")
    confirm_otherwise(film, way)
    log.write_text(earlier + refusal.partition(f"\t{LOST}")[0])
    os.utime(log, (later := now().timestamp() + 5, later))
    film.tree.configure(keep_days=0)
    assert "cut short" in film.waits_for()
    log.write_text(earlier + refusal)
    film.is_held_once("ingest_refused")


@slow
def test_a_person_overrules_a_last_line_that_is_never_finished(handed_over):
    film = handed_over()
    log = film.tree.settings.ingest_log
    log.write_text(bfi_line(now(), "other.mkv", "Queued") + f"2026-01-01 10:00:00,000\tINFO\t/in/{FILE}")
    os.utime(log, (earlier := now().timestamp() - 5, earlier))
    film.tree("confirm", NAME, "--trust")
    film.clean_up(deletes=True)


@slow
def test_a_log_that_appears_while_the_frames_are_compared_is_heard(handed_over, monkeypatch):
    film, compare_and_delete = handed_over(confirm_by="operator"), clean_up.deletion.delete_frames
    film.tree("confirm", NAME, "--trust")

    def refuse_first(*arguments):
        film.tree.settings.ingest_log.write_text(bfi_line(now(), FILE, LOST))
        compare_and_delete(*arguments)

    monkeypatch.setattr(clean_up.deletion, "delete_frames", refuse_first)
    film.is_held_once("ingest_refused")


@slow
def test_a_finished_record_that_keeps_the_log_from_being_followed_is_reported_once(handed_over):
    film = handed_over()
    film.tree.take(FILE)
    film.clean_up(deletes=True)
    (record,) = film.tree.layout.finished_records.glob("*.json")
    whole = record.read_bytes()
    record.write_text('{"version": 99}')
    film.tree.confirm(FILE, LOST)
    film.clean_up(deletes=True, code=1)
    film.clean_up(deletes=True)
    record.write_bytes(whole)
    film.clean_up(deletes=True, code=1)
    assert LOST in film.tree.attention()["bad_news"]["problem"]

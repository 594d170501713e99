"""`audit`."""

import errno
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from types import SimpleNamespace

import pytest
from lxml import etree
from support.command import COMMAND, dpxpres
from support.films import extent, flipped, frame_name

from dpxpres.archive.account import CopyAccount
from dpxpres.archive.audit import auditing, checking, ledger
from dpxpres.containers.matroska import reversibility
from dpxpres.formats import premis, xml
from dpxpres.pipeline import run
from dpxpres.pipeline.status import needs, page
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Chore, Place, Stage
from dpxpres.tree.troubles import Waits


@pytest.fixture
def shelf(films, tmp_path):
    (tmp_path / "shelf/mounted").mkdir(parents=True)
    for name, kind in (("a.mkv", "v1"), ("b.tar", "tar"), ("mounted/c.tar", "tar"), ("mounted/d.tar", "tar")):
        shutil.copy(films[kind], tmp_path / "shelf" / name)
    return tmp_path / "shelf"


def silent(result):
    return result.stdout + result.stderr == ""


def status(tree):
    return json.loads(tree("status", "--json").stdout)


def troubles(tree):
    return [one["problem"] for one in status(tree)["attention"] if one["kind"] == "audit"]


def outcomes(tree, file):
    document = etree.parse(ledger.premis_path(tree.layout, file))
    xml.schema().assertValid(document)
    return [one.text for one in document.iter(premis.tag("eventOutcome"))]


def audit_here(tree, folder, seconds=None):
    return auditing.run(run.open_context(tree.settings, Storage(), Chore.AUDIT), [folder], seconds)


def test_it_is_silent_when_all_is_well_and_keeps_each_result(tree, shelf):
    assert silent(tree("audit", shelf)) and silent(tree("audit", shelf, shelf / "mounted", "--jobs", 2))
    assert outcomes(tree, shelf / "a.mkv") == outcomes(tree, shelf / "mounted/c.tar") == ["success"] * 2
    assert [one["outcome"] for one in status(tree)["audited"]] == ["proved"] * 4


def test_it_takes_the_least_recently_checked_first_and_starts_none_after_the_time(tree, shelf, monkeypatch):
    tree.configure(jobs=1)
    taken, verify = [], checking.verify.verify
    clock = SimpleNamespace(time=lambda: time.time() + 3600 * len(taken))
    monkeypatch.setattr(
        checking.verify,
        "verify",
        lambda file, *more, **named: taken.append(file.name) or verify(file, *more, **named),
    )
    for module in (auditing, checking):
        monkeypatch.setattr(module, "time", clock)
    for _ in range(2):
        assert audit_here(tree, shelf, 2.5 * 3600) == 0
    assert taken == ["a.mkv", "b.tar", "c.tar", "d.tar", "a.mkv", "b.tar"]


@pytest.mark.slow
def test_a_damaged_file_is_told_once_and_needs_attention_until_it_is_replaced(tree, shelf, films, tmp_path):
    script = (
        f"import sys; open({str(tmp_path / 'told')!r}, 'a').write(sys.stdin.read().replace(chr(10), '') + chr(10))"
    )
    tree.configure(hooks=json.dumps({"trouble": [sys.executable, "-c", script]}))
    tree("audit", shelf)
    (shelf / "a.mkv").write_bytes(flipped(films["v1"].read_bytes(), extent(films["v1"], frame_name(2))[0] + 50))
    assert frame_name(2) in tree("audit", shelf, expect=1).stderr
    assert (
        silent(tree("audit", shelf))
        and silent(tree("audit", shelf, "--for", "0s"))
        and silent(tree("audit", shelf / "mounted"))
    )
    (told,) = map(json.loads, (tmp_path / "told").read_text().splitlines())
    assert (told["stage"], told["name"]) == ("audit", str(shelf / "a.mkv")) and len(troubles(tree)) == 1
    shutil.copy(films["v1"], shelf / "a.mkv")
    assert silent(tree("audit", shelf)) and troubles(tree) == []
    assert outcomes(tree, shelf / "a.mkv") == ["success", "fail", "fail", "success"]


def open_files_naming(tree, word):
    files = [path for path in tree.root.rglob("*") if path.is_file() and word.encode() in path.read_bytes()]
    steps = {file: [file, *(up for up in file.parents if up.is_relative_to(tree.root))] for file in files}
    return [file.name for file in files if all(step.stat().st_mode & 0o005 for step in steps[file])]


def write_report(tree):
    content, allowed = page.render(needs.gather(tree.settings, tree.layout), all_thumbnails=False)
    page.save(content, tree.root / "report.html", allowed)


@pytest.mark.parametrize(
    ("name", "mode"), [("N_1_01of01.tar", 0o644), ("no_record.tar", 0o600), ("no_record.TAR", 0o600)]
)
def test_only_those_who_may_read_a_damaged_film_learn_its_files_names(tree, tmp_path, caplog, name, mode):
    folder = tree.deliver("N_1_01of01", frames=1, place=Place.WRAP, scan="secret", width=16, height=16)
    frame = next(folder.rglob("*.dpx")).read_bytes()
    folder.chmod(0o700)
    tree.run_here(Stage.TAR)
    packed = (tree.settings.ingest_dir / "N_1_01of01.tar").read_bytes()
    (copy := tmp_path / "shelf" / name).parent.mkdir()
    copy.write_bytes(flipped(packed, packed.index(frame) + len(frame) - 1))
    copy.chmod(mode)
    assert (audit_here(tree, copy), audit_here(tree, copy, 0)) == (1, 0)
    write_report(tree)
    assert open_files_naming(tree, "secret") == []
    assert len(open_files_naming(tree, "It has failed its check.")) >= 2  # The account and the PREMIS file.
    (trouble,) = Waits(tree.layout, Storage()).all()
    assert "secret" in trouble.problem and "secret" in caplog.text


@pytest.mark.slow
def test_a_file_that_is_gone_needs_a_person_until_it_is_forgotten(tree, shelf):
    tree("audit", shelf)
    (shelf / "b.tar").unlink()
    assert f"audit --forget {shelf / 'b.tar'}" in tree("audit", shelf, expect=1).stderr
    assert silent(tree("audit", shelf)) and troubles(tree) == [f"{shelf / 'b.tar'}: It is gone."]
    tree("audit", "--forget", shelf / "mistyped.tar", expect=2)
    tree("audit", "--forget", shelf / "b.tar")
    assert troubles(tree) == [] and silent(tree("audit", shelf)) and len(status(tree)["audited"]) == 3


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["", "mounted"])
@pytest.mark.parametrize("leaves_mount_point", [False, True])
def test_an_unmounted_folder_is_one_trouble_and_no_file_is_called_lost(
    tree, shelf, lost, leaves_mount_point, tmp_path
):
    tree("audit", shelf)
    (shelf / lost).rename(tmp_path / "away")
    if leaves_mount_point:
        (shelf / lost).mkdir()
    assert len(tree("audit", shelf, expect=1).stderr.splitlines()) == 1
    assert silent(tree("audit", shelf)) and len(troubles(tree)) == 1
    assert outcomes(tree, shelf / "mounted/c.tar") == ["success"]
    (tmp_path / "away").rename(shelf / lost)
    assert silent(tree("audit", shelf)) and troubles(tree) == []


def test_a_folder_that_was_emptied_on_purpose_is_forgotten_as_one(tree, shelf):
    tree("audit", shelf)
    shutil.rmtree(shelf / "mounted")
    tree("audit", shelf, expect=1)
    assert "Forgot 2 files" in tree("audit", "--forget", shelf / "mounted").stdout
    assert troubles(tree) == [] and silent(tree("audit", shelf))


def test_a_tar_with_no_checksums_is_held_to_its_first_audit(tree, films, tmp_path):
    (tmp_path / "shelf").mkdir()
    file = tmp_path / "shelf/bare.tar"
    with tarfile.open(file, "w") as archive:
        archive.add(films.folder, films.folder.name)
    for _ in range(2):
        tree("audit", file.parent)
    file.write_bytes(flipped(file.read_bytes(), extent(file, frame_name(2))[0]))
    assert "first audit" in tree("audit", file.parent, expect=1).stderr
    tree("audit", "--forget", file)
    assert silent(tree("audit", file.parent))
    assert outcomes(tree, file) == ["warning", "warning", "fail", "success", "warning"]


def test_a_listed_file_that_no_audit_ever_saw_is_told_once(tree, shelf, films):
    md5 = hashlib.md5(films["tar"].read_bytes()).hexdigest()
    (shelf / "MD5SUMS").write_text(f"{md5}  b.tar\n{md5}  mounted/lost.tar\n")
    assert [audit_here(tree, shelf) for _ in range(2)] == [1, 0]
    (trouble,) = troubles(tree)
    assert f"{shelf / 'mounted/lost.tar'} is absent" in trouble
    shutil.copy(films["tar"], shelf / "mounted/lost.tar")
    (shelf / "b.tar").unlink()
    assert audit_here(tree, shelf) == 1 and troubles(tree) == [f"{shelf / 'b.tar'}: It is gone."]


def test_status_holdings_and_the_report_show_when_a_file_was_last_proved(tree, tmp_path):
    tree.deliver("N_1_01of01")
    assert tree.run_here() == 0
    (file,) = tree.ingest(tmp_path / "archive")
    assert json.loads(tree("holdings", "--json").stdout)["holdings"][0]["last_proved"] is None
    tree("audit", file.parent)
    proved = status(tree)["audited"][0]["last_proved"]
    assert json.loads(tree("holdings", "--json").stdout)["holdings"][0]["last_proved"] == proved
    tree("report", "-o", tmp_path / "report.html")
    for shown in (tree("status").stdout, tree("status", "N_1").stdout, (tmp_path / "report.html").read_text()):
        assert str(file) in shown and f"last proved on {proved[:10]}" in shown


def test_a_second_audit_steps_back_and_one_needs_a_tree(tree, shelf):
    tree("audit", shelf, "--for", "0s")
    with Storage().lock(tree.layout.stage_lock(Chore.AUDIT)):
        assert silent(tree("audit", shelf, expect=75))
    assert "dpxpres init" in dpxpres("audit", shelf, expect=2, cwd=shelf).stderr


def test_a_run_that_dies_at_any_write_leaves_what_the_next_can_finish(tree, shelf, monkeypatch):
    class Killed(BaseException):
        pass

    replace = Storage.replace
    for survived in range(5):
        for folder in (tree.layout.audit, tree.layout.account):
            shutil.rmtree(folder, ignore_errors=True)
        left = iter(range(survived))

        def dying(storage, source, target, left=left):
            if next(left, None) is None:
                raise Killed
            replace(storage, source, target)

        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(Storage, "replace", dying)
            audit_here(tree, shelf / "mounted")
        assert audit_here(tree, shelf / "mounted") == 0
        assert outcomes(tree, shelf / "mounted/c.tar") == ["success"] * (1 + (survived >= 2))


def test_a_damaged_history_is_told_once_and_left_for_a_person(tree, shelf):
    tree("audit", shelf)
    page = CopyAccount(tree.layout, Storage()).path_for("b.tar")
    page.write_bytes(page.read_bytes()[:40])
    assert f"{page} is damaged" in tree("audit", shelf, expect=1).stderr
    assert audit_here(tree, shelf) == 0 and len(troubles(tree)) == 1 and page.stat().st_size == 40
    page.unlink()
    assert audit_here(tree, shelf) == 0 and troubles(tree) == []
    assert outcomes(tree, shelf / "b.tar") == ["success"] and len(list(tree.layout.audit.rglob("*.earlier"))) == 1


@pytest.mark.slow
@pytest.mark.needs("rclone")
def test_a_cache_proves_nothing_unless_its_mount_is_trusted(tree, films, mounts, tmp_path):
    cached = mounts.rclone(tmp_path / "bucket")
    shutil.copyfile(films["tar"], cached / "b.tar")
    assert f"add {cached} to trusted_mounts" in tree("audit", cached, expect=1).stderr
    assert status(tree)["audited"] == []
    tree.configure(trusted_mounts=f"[{cached}]")
    assert silent(tree("audit", cached)) and outcomes(tree, cached / "b.tar") == ["success"]


def test_what_stops_every_check_is_one_trouble_and_no_verdict(tree, shelf, monkeypatch):
    def stale(file, *_more, **_named):
        raise OSError(errno.ESTALE, "Stale file handle", str(file))

    with monkeypatch.context() as patch:
        patch.setattr(checking.verify, "verify", stale)
        assert [audit_here(tree, shelf) for _ in range(2)] == [1, 0]
    (trouble,) = troubles(tree)
    assert "4 files could not be checked" in trouble and status(tree)["audited"] == []
    assert audit_here(tree, shelf) == 0 and troubles(tree) == []


def test_a_file_that_only_rawcooked_can_decode_is_held_to_its_whole_checksum(tree, films, tmp_path):
    (tmp_path / "shelf").mkdir()
    file, header = tmp_path / "shelf/later.mkv", reversibility.file_header
    file.write_bytes(films["v2"].read_bytes().replace(header(2), header(3)))
    assert [audit_here(tree, file.parent) for _ in range(2)] == [0, 0]
    file.write_bytes(flipped(file.read_bytes(), 50_000))
    assert audit_here(tree, file.parent) == 1 and outcomes(tree, file) == ["warning", "warning", "fail"]


def unprivileged_audit(tree, *folders):
    """The exit code and the mail of an audit that has no right to override permissions."""
    give_up = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    command = [*give_up, COMMAND, "--root", tree.root, "audit", *folders]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


@pytest.mark.slow
@pytest.mark.needs("setpriv")
@pytest.mark.parametrize("closed", ["the folder above", "a folder inside"])
def test_a_folder_that_cannot_be_looked_at_is_told_once_and_stops_no_other(tree, shelf, tmp_path, closed):
    other = shutil.copytree(shelf, tmp_path / "other/copy")
    folder = other.parent if closed == "the folder above" else other / "mounted"
    folder.chmod(0o444)
    code, mail = unprivileged_audit(tree, other, shelf)
    assert code == 1 and "Permission denied" in mail and outcomes(tree, shelf / "a.mkv") == ["success"]
    assert unprivileged_audit(tree, other, shelf) == (0, "") and len(troubles(tree)) == 1
    folder.chmod(0o755)
    assert unprivileged_audit(tree, other, shelf) == (0, "") and troubles(tree) == []


@pytest.mark.slow
@pytest.mark.needs("setpriv")
def test_each_file_that_cannot_be_checked_is_told_once_whatever_else_is_audited(tree, shelf, tmp_path):
    other = shutil.copytree(shelf / "mounted", tmp_path / "other")
    for name in ("a.mkv", "b.tar"):
        (shelf / name).chmod(0)
        code, mail = unprivileged_audit(tree, shelf)
        assert code == 1 and name in mail
    assert [unprivileged_audit(tree, folder) for folder in (other, shelf)] == [(0, "")] * 2
    (trouble,) = troubles(tree)
    assert "2 files could not be checked" in trouble


def test_a_replacement_that_fails_too_is_told_again(tree, shelf, films):
    file, intact = shelf / "mounted/c.tar", films["tar"].read_bytes()
    for number in (1, 2):
        file.write_bytes(flipped(intact, extent(films["tar"], frame_name(number))[0]))
        assert [audit_here(tree, file.parent) for _ in range(2)] == [1, 0]
        (trouble,) = troubles(tree)
        assert frame_name(number) in trouble


def test_a_file_that_cannot_be_looked_at_hides_no_other_from_verify_or_audit(tree, shelf):
    (shelf / "a0.tar").symlink_to("too long for a name" * 20)
    found = json.loads(dpxpres("verify", "--json", shelf, expect=1).stdout)["files"]
    assert [one["ok"] for one in found] == [True, False, True, True, True]
    assert [audit_here(tree, shelf) for _ in range(2)] == [1, 0]
    (trouble,) = troubles(tree)
    assert "a0.tar" in trouble and outcomes(tree, shelf / "mounted/d.tar") == ["success"] * 2


def test_disks_that_take_turns_at_one_path_have_a_history_each(tree, shelf, tmp_path):
    drive, first, second = tmp_path / "drive", shelf / "mounted", tmp_path / "second"
    second.mkdir()
    shutil.copy(shelf / "b.tar", second / "c.tar")

    def audit_of(disk):
        drive.unlink(missing_ok=True)
        drive.symlink_to(disk)
        return audit_here(tree, drive)

    assert [audit_of(disk) for disk in (first, second, first, second)] == [0] * 4
    assert outcomes(tree, drive / "c.tar") == ["success"] * 2 and len(status(tree)["audited"]) == 3
    (first / "d.tar").unlink()
    assert [audit_of(disk) for disk in (first, second, first)] == [1, 0, 0] and len(troubles(tree)) == 1


def test_a_folder_that_was_put_back_without_a_file_is_no_other_volume(tree, shelf, tmp_path):
    audit_here(tree, shelf)
    shutil.copytree(shelf, tmp_path / "backup", ignore=shutil.ignore_patterns("b.tar"))
    shutil.rmtree(shelf)
    (tmp_path / "backup").rename(shelf)
    assert audit_here(tree, shelf) == 1 and troubles(tree) == [f"{shelf / 'b.tar'}: It is gone."]
    assert outcomes(tree, shelf / "a.mkv") == ["success"] * 2 and len(status(tree)["audited"]) == 4


def test_a_proved_file_gets_one_line_and_its_event_has_the_evidence(tree, shelf):
    assert f"{shelf / 'a.mkv'}: proved.\n" in tree("-v", "audit", shelf).stderr
    (events,) = tree.root.glob("encoding/script_logs/audit/**/a.mkv*.premis.xml")
    assert "It matches the stored MD5s" in events.read_text()

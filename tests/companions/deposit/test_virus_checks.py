import json
import os
import shutil
import subprocess
from contextlib import nullcontext
from functools import partial

import pytest
from support.command import dpxpres, stand_in
from support.deposits import (
    AWKWARD,
    FILES,
    MARKER,
    WORSE,
    described,
    faults,
    fill,
    make,
    report_csv,
    run_identify,
    run_mets,
    virus_log,
)

from dpxpres import config
from dpxpres.companions.deposit import identify, run
from dpxpres.companions.deposit.export import export
from dpxpres.system.errors import ToolError, VerificationError
from dpxpres.system.storage import Storage
from dpxpres.tools import clamav, execution

LOG = "clamav/scan.txt"
PASSED, FAILED = [("virus check", "Pass")], [("virus check", "Fail")]
OBJECTS = [f"objects/{name}" for name in FILES]


def events(deposit):
    return {path: found["events"] for path, found in described(deposit.mets).items()}


@pytest.mark.slow
@pytest.mark.needs("clamscan")
def test_a_real_scan_fails_the_infected_file_alone_whatever_the_names(tmp_path, database):
    clean = {**AWKWARD, **WORSE, "empty": b"", "x: Fake FOUND": b"Clean.", "a/" * 20 + "deep.txt": b"Clean."}
    deposit = make(tmp_path / "d", clean | {"bad: OK": MARKER})
    result = dpxpres("deposit", "run", deposit.root, "--virus-database", database, expect=1)
    assert "objects/bad: OK has Test.Marker" in result.stderr
    assert events(deposit) == {f"objects/{name}": PASSED for name in clean} | {"objects/bad: OK": FAILED}
    assert faults(deposit.root) == []
    dpxpres("deposit", "run", deposit.root, "--virus-database", database, expect=1)
    (deposit.objects / "bad: OK").write_text("Disinfected.")
    dpxpres("deposit", "run", deposit.root, "--virus-database", database, "--accept", "bad: OK")
    assert events(deposit)["objects/bad: OK"] == [*FAILED, ("modification", ""), *PASSED]


@pytest.mark.needs("clamscan")
def test_a_file_over_clamavs_limit_is_not_scanned_rather_than_clean_or_infected(tmp_path, database):
    deposit = make(tmp_path / "d", FILES | {"large.bin": MARKER})
    os.truncate(deposit.objects / "large.bin", 3 << 30)
    fill(deposit.metadata, {LOG: clamav.scan(deposit.content, "objects", database)})
    os.truncate(deposit.objects / "large.bin", 100)  # To spare the hashing.
    summary = run_mets(deposit.root)
    assert (summary.unscanned, summary.infected) == (["objects/large.bin"], {})


@pytest.mark.slow
@pytest.mark.needs("clamscan", "7z")
def test_a_locked_archive_is_not_scanned_and_hides_no_hit_beside_it(tmp_path, database):
    deposit = make(tmp_path / "d")
    fill(tmp_path, {"a.txt": b"Clean.", "b.bin": MARKER})
    for line in ("locked.zip -px ../../b.bin", "locked.7z -px ../../b.bin", "mixed.zip -px ../../a.txt"):
        subprocess.run(["7z", "a", *line.split()], cwd=deposit.objects, check=True, capture_output=True)
    subprocess.run(["7z", "a", deposit.objects / "mixed.zip", tmp_path / "b.bin"], check=True, capture_output=True)
    fill(deposit.metadata, {LOG: virus_log(6)})  # An earlier scan, which called everything clean.
    run_identify(deposit.root, database)
    summary = run_mets(deposit.root)
    assert sorted(summary.unscanned) == ["objects/locked.7z", "objects/locked.zip"]
    assert list(summary.infected) == ["objects/mixed.zip"] and "locked.zip" in summary.warnings[-1]


@pytest.mark.slow
@pytest.mark.needs("clamscan", "7z")
def test_an_earlier_releases_pass_for_a_locked_archive_leaves_the_mets(tmp_path, database, monkeypatch):
    deposit, options = make(tmp_path / "d"), run.DepositOptions(database)
    subprocess.run(["7z", "a", "a.zip", "-px", "letter.pdf"], cwd=deposit.objects, check=True, capture_output=True)
    with monkeypatch.context() as earlier:
        earlier.setattr(clamav, "_OPTIONS", [one for one in clamav._OPTIONS if "encrypted" not in one])
        earlier.setattr(identify.json, "dumps", lambda note, dumps=json.dumps, **_: dumps(without_alerts(note)))
        run.run_one(options, deposit.root, 1)
    assert events(deposit)["objects/a.zip"] == PASSED
    finished = run.run_one(options, deposit.root, 1)
    assert finished.summary.unscanned == ["objects/a.zip"] and faults(deposit.root) == []
    assert events(deposit) == {"objects/a.zip": []} | dict.fromkeys(OBJECTS, PASSED * 2)
    assert run.run_one(options, deposit.root, 1) == finished and not run_mets(deposit.root).changed


@pytest.fixture
def install_database(tmp_path, database, monkeypatch):
    """From then on, clamscan has a database without being told of one."""

    def install():
        real, option = shutil.which("clamscan"), f"--database={database}"
        source = f"import os, sys; os.execv({real!r}, [{real!r}, {option!r}, *sys.argv[1:]])"
        monkeypatch.setenv("PATH", str(stand_in(tmp_path / "bin", "clamscan", source).parent))

    return install


def run_without_clamav(monkeypatch, task, item):
    with monkeypatch.context() as bare:
        bare.setenv("PATH", "")
        return task(item, 1)


@pytest.mark.needs("clamscan")
def test_a_deposit_finished_without_clamav_is_scanned_once_there_is_one(tmp_path, monkeypatch, install_database):
    deposit, task = make(tmp_path / "d", FILES | {"bad": MARKER}), partial(run.run_one, run.DepositOptions())
    unscanned = run_without_clamav(monkeypatch, task, deposit.root)
    assert run_without_clamav(monkeypatch, task, deposit.root) == unscanned and not unscanned.summary.infected
    install_database()
    scanned = task(deposit.root, 1)
    assert (list(scanned.summary.infected), scanned.summary.unscanned) == (["objects/bad"], [])
    assert task(deposit.root, 1) == scanned and len(os.listdir(deposit.metadata / "pipelines")) == 2


@pytest.mark.needs("clamscan")
def test_this_machine_scans_what_a_worker_could_not(tmp_path, monkeypatch, install_database):
    class Worker:
        def run(self, task, items):
            return [execution.TaskResult(item, run_without_clamav(monkeypatch, task, item)) for item in items]

    install_database()
    monkeypatch.setattr(execution, "executor", lambda *_: nullcontext(Worker()))
    deposit, settings = (
        make(tmp_path / "d", {"bad": MARKER}),
        config.load(options={"scheduler": "tcp://127.0.0.1:1"}),
    )
    [result] = run.run_all(settings, [deposit.root], run.DepositOptions())
    assert list(result.finished.summary.infected) == ["objects/bad"]


@pytest.mark.needs("clamscan")
def test_a_deposit_with_a_known_virus_is_not_exported(tmp_path, database):
    deposit = make(tmp_path / "d", FILES | {"bad": MARKER})
    run.run_one(run.DepositOptions(database), deposit.root, 1)
    with pytest.raises(VerificationError, match=r"objects/bad has Test\.Marker"):
        export(Storage(), deposit.root, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def without_alerts(note):
    return {key: value for key, value in note.items() if key != "alerts_encrypted"}


@pytest.mark.needs("clamscan")
@pytest.mark.parametrize("name", ["a\rb", "letter.pdf: OK\nb", "a\nERROR\nb"])
def test_no_name_hides_a_hit(tmp_path, database, name):
    deposit = make(tmp_path / "d", FILES | {name: MARKER})
    run_identify(deposit.root, database)
    assert list(run_mets(deposit.root).infected.values()) == ["Test.Marker.UNOFFICIAL"]


@pytest.mark.needs("clamscan")
def test_an_earlier_scan_does_not_clear_a_file_that_has_changed_since(tmp_path, database, monkeypatch):
    deposit = make(tmp_path / "d")
    run_identify(deposit.root, database)
    fill(deposit.objects, {"notes/a.txt": MARKER})
    monkeypatch.setenv("PATH", "")
    assert run_identify(deposit.root).virus_log is None
    assert run_mets(deposit.root).unscanned == ["objects/notes/a.txt"]


@pytest.mark.needs("clamscan")
def test_a_database_that_does_not_load_is_an_error_and_leaves_no_output(tmp_path, database):
    deposit = make(tmp_path / "d")
    database.write_text("not a signature\n")
    with pytest.raises(ToolError, match="clamscan did not scan"):
        run_identify(deposit.root, database)
    assert (os.listdir(deposit.metadata), os.listdir(deposit.root / ".dpxpres")) == ([], ["lock"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_leeds_log_gives_its_one_hit(samples, tmp_path, encoding):
    deposit = make(tmp_path / "d", {"virus_test_file.txt": b"x", "other.txt": b"y"})
    log = (samples / "leeds/clamav/infected-from-rfc.txt").read_text().replace("\n", "\r\n").encode(encoding)
    fill(deposit.metadata, {"brunnhilde/logs/viruscheck-log.txt": log})
    assert run_mets(deposit.root).infected == {"objects/virus_test_file.txt": "Eicar-Signature"}
    assert events(deposit) == {"objects/other.txt": PASSED, "objects/virus_test_file.txt": FAILED}


@pytest.mark.parametrize(
    ("log", "unscanned"),
    [
        (virus_log(3), []),
        (virus_log(2), OBJECTS),
        (b"", OBJECTS),
        (b"/x/letter.pdf: OK\n", OBJECTS),
        (b"/x/letter.pdf: Test-Signature FOUND\n", OBJECTS[1:]),
        (b"C:\\x\\notes\\a.txt: OK\n" + virus_log(3), [OBJECTS[0], OBJECTS[2]]),
        (virus_log(3).replace(b"Infected files: 0", b"Infected files: 1"), OBJECTS),
        (virus_log(3).replace(b"8707575", b"0"), OBJECTS),
        (virus_log(4, ["/x/renamed since.pdf"]), OBJECTS),
    ],
)
def test_a_log_clears_only_the_files_that_it_shows_were_scanned(tmp_path, log, unscanned):
    deposit = make(tmp_path / "d")
    fill(deposit.metadata, {LOG: log})
    assert run_mets(deposit.root).unscanned == unscanned


def test_brunnhildes_log_clears_neither_a_later_file_nor_one_over_the_default_limit(tmp_path):
    large = {"large.bin": bytes((25 << 20) + 1)}
    deposit = make(tmp_path / "d", FILES | large | {"later.txt": b"Later."})
    log = virus_log(4).replace(b"1.4.3", b"0.103.2")
    fill(
        deposit.metadata / "brunnhilde",
        {"siegfried.csv": report_csv(FILES | large), "logs/viruscheck-log.txt": log},
    )
    assert run_mets(deposit.root).unscanned == ["objects/large.bin", "objects/later.txt"]


def test_a_later_scan_is_added_to_the_history_and_decides(tmp_path):
    deposit = make(tmp_path / "d")
    fill(deposit.metadata, {LOG: virus_log(3, ["objects/letter.pdf"], day=18)})
    assert run_mets(deposit.root).infected == {"objects/letter.pdf": "Test-Signature"}
    fill(deposit.metadata, {"clamav/again.txt": virus_log(3)})
    assert run_mets(deposit.root).infected == {}
    assert events(deposit)["objects/letter.pdf"] == FAILED + PASSED


def test_a_log_with_no_date_makes_one_event_however_often_it_is_copied(tmp_path):
    deposit = make(tmp_path / "d")
    fill(deposit.metadata, {LOG: virus_log(3).partition(b"End Date")[0]})
    assert run_mets(deposit.root).unscanned == []
    os.utime(deposit.metadata / LOG, (1e9, 1e9))
    assert not run_mets(deposit.root).changed

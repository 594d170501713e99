"""The engine, with small real programs as converters."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
from support.command import COMMAND, contents, dpxpres
from support.conversions import copies, events_beside, events_in, leftovers, planned, write_files, write_policy

from dpxpres import config
from dpxpres.companions.convert import converter_input, run, sources
from dpxpres.companions.convert.outputs import OutputFolder
from dpxpres.companions.convert.policies import Purpose
from dpxpres.formats.xml import problems
from dpxpres.system import hashing, storage, syscalls
from dpxpres.system.errors import UsageError
from dpxpres.system.storage import Storage
from dpxpres.tools import execution
from dpxpres.tree import inventory

UPPER = {"format": "txt", "command": "dd if=${input} of=${output} conv=ucase"}
ONLY = "Only words here.\n"


def script(source):
    return [
        sys.executable,
        "-c",
        f"import os, sys, time\nsource, result = sys.argv[1:]\n{source}",
        "${input}",
        "${output}",
    ]


class Bench:
    def __init__(self, folder):
        self.source, self.out, self.policy = folder / "in", folder / "out", folder / "policy.yaml"
        write_files(self.source, {"a.txt": ONLY})
        self.use(upper=UPPER)

    def use(self, policies=None, **routines):
        write_policy(self.policy, routines, policies)

    def run(self, path=None, purposes=tuple(Purpose)):
        settings = config.load(options={"conversion_policy": self.policy})
        tally = run.run(Storage(), settings, path or self.source, self.out, purposes)
        return tally.made, tally.up_to_date, tally.failed

    def arguments(self):
        return ["convert", "run", self.source, "-o", self.out, "--policy", self.policy]


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def test_a_rerun_makes_only_what_is_missing_altered_or_changed(bench):
    write_files(bench.source, {f"{name}.txt": f"{name} words\n" for name in ("b", "c", "sub/d")})
    assert bench.run() == (4, 0, 0)
    assert bench.run() == (0, 4, 0)
    (bench.out / "access/a.txt").unlink()
    (bench.out / "access/b.txt").write_text("X WORDS\n")
    before = os.stat(bench.source / "c.txt")
    (bench.source / "c.txt").write_text("z words\n")
    os.utime(bench.source / "c.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    states = {name: one["state"] for name, [one] in planned(*bench.arguments()[2:]).items()}
    assert states == {"a.txt": "missing", "b.txt": "altered", "c.txt": "source changed", "sub/d.txt": "up to date"}
    assert bench.run() == (3, 1, 0)
    assert list(map(copies(bench.out).get, ["access/b.txt", "access/c.txt"])) == [b"B WORDS\n", b"Z WORDS\n"]
    assert len(events_beside(bench.out)) == 7


def test_a_copy_that_someone_has_edited_is_kept_when_it_is_made_again(bench, caplog):
    bench.out = bench.source / "copies"
    bench.run()
    for edit in ("Retouched", "Retouched again"):
        (bench.out / "access/a.txt").write_text(edit)
        assert bench.run() == (1, 0, 0)
    assert copies(bench.out) == {
        "access/a.txt": ONLY.upper().encode(),
        "replaced/access/a.txt": b"Retouched",
        "replaced/access/a.2.txt": b"Retouched again",
    }
    assert "replaced/access/a.2.txt" in caplog.text


def test_the_preservation_copy_of_a_source_that_has_since_changed_is_kept(bench):
    bench.use({"text": {"extensions": ["txt"], "preservation": ["upper"], "access": ["upper"]}}, upper=UPPER)
    bench.run()
    os.utime(bench.source / "a.txt", (0, 0))
    assert bench.run() == (2, 0, 0) and len(copies(bench.out)) == 2
    write_files(bench.source, {"a.txt": "Only wo"})
    assert bench.run() == (2, 0, 0)
    assert copies(bench.out) == {
        "access/a.txt": b"ONLY WO",
        "preservation/a.txt": b"ONLY WO",
        "replaced/preservation/a.txt": ONLY.upper().encode(),
    }


def edit_keeping_size_and_date(file):
    before = file.stat()
    while file.stat().st_ctime_ns == before.st_ctime_ns:  # The file system's clock may not have ticked yet.
        with open(file, "r+b") as opened:
            opened.seek(before.st_size // 2)
            opened.write(b"edit")
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("edited", ["in/a.txt", "out/preservation/a.txt"])
def test_an_edit_that_keeps_the_size_the_date_and_the_ends_is_noticed(bench, tmp_path, edited):
    write_files(bench.source, {"a.txt": ONLY * 10_000})
    bench.use({"text": {"extensions": ["txt"], "preservation": ["upper"]}}, upper=UPPER)
    bench.run()
    edit_keeping_size_and_date(tmp_path / edited)
    former = copies(bench.out)["preservation/a.txt"]
    assert [bench.run(), bench.run()] == [(1, 0, 0), (0, 1, 0)]
    assert copies(bench.out) == {
        "preservation/a.txt": (bench.source / "a.txt").read_bytes().upper(),
        "replaced/preservation/a.txt": former,
    }


def test_a_file_is_read_again_only_when_its_change_time_is_new_and_then_once(bench, monkeypatch):
    def read_by_a_run():
        sources._sha256.cache_clear()
        read.clear()
        assert bench.run() == (0, 1, 0)
        return read

    bench.run()
    read, real, file = [], hashing.sha256_file, bench.source / "a.txt"
    monkeypatch.setattr(hashing, "sha256_file", lambda path: read.append(path) or real(path))
    assert read_by_a_run() == []
    before = file.stat().st_ctime_ns
    while file.stat().st_ctime_ns == before:
        file.chmod(0o644)
    assert read_by_a_run() == [file]
    assert read_by_a_run() == []


def test_a_receipt_with_no_checksum_of_its_source_gains_one(bench):
    write_files(bench.source, {"a.txt": ONLY * 10_000})
    bench.run()
    [receipt] = (folder := OutputFolder(bench.out)).receipts()
    folder.keep(Storage(), replace(receipt, content=None, product=replace(receipt.product, ctime_ns=0)))
    assert bench.run() == (0, 1, 0) and folder.receipts() == [receipt]


@pytest.mark.parametrize("command", ["run", "bag"])
def test_a_deposits_object_that_has_lost_its_checksum_gets_no_copy(bench, tmp_path, caplog, command):
    dpxpres("deposit", "init", deposit := tmp_path / "deposit")
    write_files(deposit, {"objects/a.txt": ONLY, "objects/b.txt": ONLY})
    dpxpres("deposit", command, deposit, env={"PATH": ""})
    next(deposit.rglob("a.txt")).write_text(ONLY.lower())
    assert bench.run(deposit) == (1, 0, 1)
    assert list(copies(bench.out)) == ["access/b.txt"] and "objects/a.txt has the sha256" in caplog.text


def test_a_changed_command_regenerates_but_a_new_name_or_time_limit_does_not(bench):
    bench.run()
    bench.use(renamed=UPPER | {"timeout": "99"})
    assert bench.run() == (0, 1, 0)
    bench.use(lower=UPPER | {"command": "dd if=${input} of=${output} conv=lcase"})
    assert bench.run() == (1, 0, 0)
    assert copies(bench.out) == {"access/a.txt": b"only words here.\n"}


def test_a_new_format_is_migrated_to_and_a_failure_leaves_the_earlier_copy(bench, caplog):
    bench.run()
    bench.use(upper=UPPER | {"command": "false"}, gzip={"format": "gz", "command": script(
        "import gzip; open(result, 'wb').write(gzip.compress(open(source, 'rb').read()))"
    )})  # fmt: skip
    assert bench.run() == (1, 0, 1)
    assert sorted(copies(bench.out)) == ["access/a.gz", "access/a.txt"]
    assert copies(bench.out)["access/a.txt"] == ONLY.upper().encode()
    assert "The earlier copy stays." in caplog.text


def test_moving_the_sources_or_copying_the_output_folder_redoes_nothing(bench, tmp_path):
    bench.run()
    moved = bench.source.rename(tmp_path / "moved")
    bench.out = shutil.copytree(bench.out, tmp_path / "elsewhere", copy_function=shutil.copyfile)
    assert bench.run(moved) == (0, 1, 0)
    write_files(moved, {"a.txt": "new words\n"})
    assert bench.run(moved) == (1, 0, 0)
    assert copies(bench.out) == {"access/a.txt": b"NEW WORDS\n"}


def test_two_sources_never_share_a_name_and_a_copy_keeps_its_name(bench, tmp_path):
    bench.use({"text": {"puids": ["x-fmt/111"], "access": ["upper"]}}, upper=UPPER)
    write_files(bench.source, {"b.uno": "b one\n"})
    bench.run()
    write_files(bench.out, {"access/theirs.txt": "Not ours"})
    later = (
        "b.txt",
        "c.uno",
        "c.dos",
        "C.dos",
        "d.uno",
        "d.txt/e.uno",
        "theirs.uno",
        "x" * 251 + ".uno",
        "x" * 251 + ".dos",
    )
    write_files(bench.source, {name: f"words of {name}{'!' * name[0].isupper()}\n" for name in later})
    assert bench.run() == (len(later), 2, 0)
    assert bench.run(write_files(tmp_path / "other", {"a.txt": "another a\n"})) == (1, 0, 0)
    made = copies(bench.out)
    assert len({name.lower() for name in made}) == len(set(made.values())) == len(later) + 4
    assert made["access/b.txt"] == b"B ONE\n" and made["access/c.uno.txt"] == b"WORDS OF C.UNO\n"
    assert made["access/a.txt"] == ONLY.upper().encode() and made["access/theirs.txt"] == b"Not ours"
    assert bench.run() == (0, len(later) + 2, 0)


def test_several_policies_fire_on_one_file_and_purpose_picks_among_them(bench):
    policies = {
        "one": {"puids": ["x-fmt/111"], "preservation": ["keep"], "access": ["upper"]},
        "two": {"puids": ["x-fmt/111"], "access": ["upper", "keep"]},
    }
    bench.use(policies, upper=UPPER, keep={"strategy": "copy"})
    assert bench.run(purposes=[Purpose.PRESERVATION]) == (1, 0, 0)
    assert copies(bench.out) == {"preservation/a.txt": ONLY.encode()}
    assert bench.run() == (2, 1, 0)
    assert sorted(copies(bench.out).values()) == sorted([ONLY.encode(), ONLY.encode(), ONLY.upper().encode()])


@pytest.mark.parametrize(
    ("routine", "message"),
    [
        ({"command": "touch ${output}"}, "The result is empty."),
        ({"format": "jpg"}, "not a .jpg file."),
        ({"expect": ["fmt/43"]}, "The result is Plain Text File (x-fmt/111), not fmt/43."),
        (
            {"command": script("open(result, 'w').write('RIFF....WAVE'); os.truncate(result, 5 << 30)")},
            "larger than a WAV header can say",
        ),
        ({"command": "true"}, "true wrote no result"),
        ({"command": "cp ${input} ${output_dir}/a-0.txt"}, "wrote a-0.txt in place of one result"),
        ({"command": "ln -s ${input} ${output}"}, "The result is a link or a folder"),
        ({"command": "no-such-converter ${input}"}, "no-such-converter is not installed."),
        ({"command": "${xenaPath}"}, "${xenaPath} is not defined"),
        ({"command": "cat ${input} > ${output}"}, "`>` needs a shell"),
        ({"command": "sleep 60", "timeout": "0.2"}, "sleep did not finish within"),
        ({"fails_if": "records out"}, "dd reported: 0+1 records out."),
        ({"command": script("open(result, 'w').write('half'); sys.exit('broke')")}, "exited with 1: broke."),
        ({"command": script("open(result, 'w').write('a b'); open(source, 'w')")}, "writes to its input."),
    ],
)
def test_a_bad_result_fails_with_its_cause_and_never_appears(bench, caplog, routine, message):
    bench.use(bad=UPPER | routine)
    assert bench.run() == (0, 0, 1)
    assert message in caplog.text and "a.txt: no access copy (bad)" in caplog.text
    assert (copies(bench.out), leftovers(bench.out)) == ({}, [])
    assert contents(bench.source) == {"a.txt": ONLY.encode()}
    [event] = events_beside(bench.out)
    assert event["eventOutcome"] == ["fail"] and message in event["eventOutcomeDetailNote"][0]


def test_fallbacks_are_tried_in_turn_and_one_never_reached_may_be_undefined(bench):
    bench.use(upper=UPPER | {"command": "touch ${output}", "fallbacks": [UPPER["command"], "${xenaPath}"]})
    assert bench.run() == (1, 0, 0)
    [event] = events_beside(bench.out)
    assert "A fallback was used, after: The result is empty." in event["eventOutcomeDetailNote"][0]
    assert f"dd if={bench.source}/a.txt of={bench.out}/access/a.txt" in event["eventDetail"][0]


def test_a_program_that_writes_to_its_input_cannot_harm_a_large_source(bench, monkeypatch, caplog):
    monkeypatch.setattr(converter_input, "_SMALL_BYTES", 0)
    bench.use(upper=UPPER | {"command": script("open(result, 'w').write('a b'); open(source, 'w')")})
    assert bench.run() == (0, 0, 1)
    assert contents(bench.source) == {"a.txt": ONLY.encode()}
    assert "writes to its input." in caplog.text and leftovers(bench.out) == []


def test_a_source_that_there_is_no_room_to_copy_is_given_to_no_program(bench, monkeypatch, caplog):
    monkeypatch.setattr(converter_input, "_SMALL_BYTES", 0)
    monkeypatch.setattr(storage, "free_space", lambda _: 1)
    bench.use(upper=UPPER | {"command": script("open(result, 'w').write('a b'); open(source, 'w')")})
    assert bench.run() == (0, 0, 1)
    assert contents(bench.source) == {"a.txt": ONLY.encode()}
    assert "Free some space" in caplog.text


def test_a_large_source_fails_if_it_changes_meanwhile(bench, monkeypatch, caplog):
    monkeypatch.setattr(converter_input, "_SMALL_BYTES", 0)
    assert bench.run() == (1, 0, 0)
    still_arriving = f"open(result, 'w').write('a b'); open({str(bench.source / 'a.txt')!r}, 'a').write('more')"
    bench.use(upper=UPPER | {"command": script(still_arriving)})
    assert bench.run() == (0, 0, 1)
    assert "The source changed during the run." in caplog.text


def test_one_failure_stops_no_other_file_and_the_exit_code_is_1(bench):
    write_files(bench.source, {"empty.txt": "", "other.bin": b"\0\1", ".DS_Store": ""})
    (bench.source / "link.txt").symlink_to("a.txt")
    result = dpxpres(*bench.arguments(), expect=1)
    assert result.stdout == "1 made, 0 up to date, 1 failed. The policies call for no copy of 1 file.\n"
    assert "empty.txt: no access copy (upper). The result is empty." in result.stderr
    assert "passed over: link.txt" in result.stderr


def test_a_file_that_cannot_be_read_fails_alone(bench, monkeypatch, caplog):
    write_files(bench.source, {"b.txt": ONLY, "c.txt": ONLY})
    listed = inventory.take(bench.source)
    (bench.source / "b.txt").unlink()
    monkeypatch.setattr(inventory, "take", lambda _: listed)
    assert bench.run() == (2, 0, 1)
    assert "b.txt" in caplog.text


def test_files_are_converted_at_the_same_time(bench, tmp_path):
    write_files(bench.source, {"b.txt": ONLY})
    (meeting := tmp_path / "meeting").mkdir()
    meet = f"os.chdir({str(meeting)!r}); os.mkdir(str(os.getpid()))\nwhile len(os.listdir()) < 2: time.sleep(0.01)"
    bench.use(meet=UPPER | {"command": script(f"{meet}\nopen(result, 'w').write('We met.')"), "timeout": "60"})
    assert dpxpres(*bench.arguments(), "--jobs", 2).stdout.startswith("2 made")


def test_an_output_folder_inside_the_source_is_not_converted_in_turn(bench):
    bench.out = bench.source / "copies"
    assert (bench.run(), bench.run()) == ((1, 0, 0), (0, 1, 0))


@pytest.mark.parametrize(("source", "out"), [("in", "in"), ("access", "."), ("in", "unmounted/out")])
def test_an_unfit_output_folder_is_refused_before_anything_is_written(bench, tmp_path, source, out):
    (tmp_path / "access").mkdir()
    bench.out, before = tmp_path / out, sorted(tmp_path.rglob("*"))
    with pytest.raises(UsageError):
        bench.run(tmp_path / source)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_second_run_into_the_same_folder_exits_75(bench):
    bench.out.mkdir()
    with OutputFolder(bench.out).workspace(Storage()) as workspace:
        dpxpres(*bench.arguments(), expect=75)
        assert workspace.is_dir()


@pytest.mark.slow
def test_a_killed_run_shows_no_half_copy_and_the_next_clears_its_leftovers(bench, tmp_path):
    started = tmp_path / "started"
    hang = f"open(result, 'w').write('Half'); os.symlink(str(os.getpid()), {str(started)!r}); time.sleep(60)"
    bench.use(upper=UPPER | {"command": script(hang)})
    with subprocess.Popen([COMMAND, *bench.arguments()], env={**os.environ, "TMPDIR": str(tmp_path)}) as process:
        while not started.is_symlink() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    try:
        assert copies(bench.out) == {} and leftovers(bench.out)
        bench.use(upper=UPPER)
        assert bench.run() == (1, 0, 0)
        assert leftovers(bench.out) == []
    finally:
        os.kill(int(os.readlink(started)), signal.SIGKILL)


class Crash(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("regenerating", [False, True])
def test_a_crash_at_any_rename_is_finished_by_the_next_run_with_one_event(tmp_path, monkeypatch, regenerating):
    real = {"rename": syscalls.rename, "replace": syscalls.replace}
    for fatal in range(4):  # The receipt, the copy, the events, and the receipt's tick.
        bench, calls = Bench(tmp_path / str(fatal)), iter(range(99))
        if regenerating:
            bench.run()
            write_files(bench.source, {"a.txt": ONLY * 2})
        with monkeypatch.context() as patch, pytest.raises(Crash):
            for name, call in real.items():

                def crashing(*arguments, call=call, calls=calls, fatal=fatal):
                    if next(calls) == fatal:
                        raise Crash
                    call(*arguments)

                patch.setattr(syscalls, name, crashing)
            bench.run()
        assert bench.run()[2] == 0
        found = copies(bench.out)
        if regenerating and fatal == 1:  # The new receipt does not fit the old copy, which might be an edit.
            assert found.pop("replaced/access/a.txt") == ONLY.upper().encode()
        assert found == {"access/a.txt": (ONLY * (1 + regenerating)).upper().encode()}
        assert len(events_beside(bench.out)) == 1 + regenerating


def test_a_task_that_runs_twice_or_late_leaves_one_result(bench, monkeypatch):
    sent = []

    class Unreliable:
        def run(self, task, items):
            for item in items:
                sent.append(pickle.dumps((task, item)))
                results = [copied(its_item, 1) for copied, its_item in map(pickle.loads, sent[-1:] * 2)]
                yield execution.TaskResult(item, pickle.loads(pickle.dumps(results[0])))

    monkeypatch.setattr(execution, "executor", contextmanager(lambda *_: iter([Unreliable()])))
    assert bench.run() == (1, 0, 0)
    before = contents(bench.out)
    task, item = pickle.loads(sent[0])
    assert task(item, 1)[0].file is None
    assert contents(bench.out) == before and leftovers(bench.out) == []
    assert list(copies(bench.out)) == ["access/a.txt"] and len(events_beside(bench.out)) == 1


def test_a_damaged_receipt_never_leads_to_an_overwrite(bench):
    bench.run()
    [receipt] = (bench.out / ".dpxpres-convert/receipts").iterdir()
    receipt.write_text(json.dumps({"version": 1, "output": 3}))
    (bench.out / "access/a.txt").write_text("Edited")
    assert bench.run() == (1, 0, 0)
    assert sorted(copies(bench.out).values()) == [b"Edited", ONLY.upper().encode()]


@pytest.mark.parametrize("bagged", [False, True])
def test_a_deposit_gets_its_events_in_its_mets_once(bench, tmp_path, bagged):
    deposit = tmp_path / "deposit"
    dpxpres("deposit", "init", deposit)
    write_files(deposit, {"objects/sub/a.txt": ONLY, "objects/empty.txt": "", "metadata/notes.txt": ONLY})
    if bagged:
        dpxpres("deposit", "bag", deposit)
    bench.use({"text": {"extensions": ["txt"], "preservation": ["upper"]}}, upper=UPPER)
    assert bench.run(deposit) == (1, 0, 1)
    bench.run(deposit)
    assert list(copies(bench.out)) == ["preservation/sub/a.txt"] and events_beside(bench.out) == []
    [mets] = deposit.rglob("mets.xml")
    assert problems(mets.read_bytes()) == []
    ours = [event for event in events_in(mets) if event["eventType"] == ["normalization"]]
    [made] = [event for event in ours if event["eventOutcome"] == ["success"]]
    assert made["linkingObjectIdentifierValue"] == ["objects/sub/a.txt", str(bench.out / "preservation/sub/a.txt")]
    assert len(ours) == 3
    if bagged:
        import bagit

        bagit.Bag(str(deposit)).validate()
    bench.out = mets.parent / "objects" / "copies"
    with pytest.raises(UsageError, match="is part of the deposit"):
        bench.run(deposit)


@pytest.mark.parametrize("bagged, out", [(False, "objects/c"), (False, "metadata"), (True, "data/c"), (True, "c")])
def test_copies_never_land_in_a_deposit_whatever_is_converted(bench, tmp_path, bagged, out):
    deposit = tmp_path / "deposit"
    for command in ("init", "bag")[: 1 + bagged]:
        dpxpres("deposit", command, deposit)
    before, bench.out = contents(deposit), deposit / out
    with pytest.raises(UsageError, match="is part of the deposit"):
        bench.run()
    assert contents(deposit) == before


def test_an_empty_source_is_no_copy_in_a_named_format(bench):
    write_files(bench.source, {"a.txt": ""})
    bench.use(upper=UPPER | {"if_already": "copy"})
    assert bench.run() == (0, 0, 1)


def test_plan_runs_and_writes_nothing(bench, tmp_path):
    bench.use(upper=UPPER | {"command": ["touch", str(tmp_path / "ran")]})
    before = sorted(tmp_path.rglob("*"))
    [instruction] = planned(*bench.arguments()[2:])["a.txt"]
    assert (instruction["output"], instruction["state"]) == ("access/a.txt", "new")
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.slow
def test_the_self_test_tells_a_pass_from_a_failure_a_missing_program_and_no_sample(bench, tmp_path):
    policies = {
        "good": {"extensions": ["txt"], "access": ["upper"]},
        "wrong": {"extensions": ["csv"], "access": ["wrong"]},
        "absent": {"extensions": ["pst"], "access": ["absent"]},
        "rare": {"extensions": ["rare"], "access": ["upper"]},
    }
    bench.use(policies, upper=UPPER, wrong=UPPER | {"format": "png"}, absent=UPPER | {"command": "no-such-tool"})
    printed = " ".join(dpxpres("convert", "test", "--policy", bench.policy, expect=1).stdout.split())
    for line in (
        "found dd ",
        "MISSING no-such-tool.",
        "ok policy good",
        "FAILED policy wrong",
        "FAILED policy absent",
    ):
        assert line in printed
    assert "untested policy rare" in printed and "1 passed, 2 failed, 1 untested." in printed
    samples = write_files(tmp_path / "samples", {"mine.rare": ONLY})
    printed = dpxpres("convert", "test", "--policy", bench.policy, "--samples", samples, expect=1).stdout
    assert "policy rare, on mine.rare" in printed and "2 passed, 2 failed, 0 untested." in printed

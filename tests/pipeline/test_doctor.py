import errno
import fcntl
import os
import re
import socket
import time
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from support.command import dpxpres, path_with_only, stand_in

from dpxpres import config
from dpxpres.containers import unwrap as unwrapping
from dpxpres.containers.ffv1 import library
from dpxpres.pipeline.doctor import confirmation, folders, policies, programs, round_trips, setup
from dpxpres.pipeline.doctor.findings import Severity, checked
from dpxpres.system import syscalls
from dpxpres.tree.layout import Place

POLICY = (
    '<policy type="and" name="Ours"><rule name="{}" value="{}" tracktype="{}" occurrence="*" operator="{}">{}'
    "</rule></policy>"
)


def verdicts(text):
    return {subject: level for level, subject in re.findall(r"^  (ok|note|PROBLEM) +(.+?)  ", text, re.MULTILINE)}


def at(level, findings):
    """Each finding of that level, in full. Every problem must come with a cure."""
    found = [one for one in checked("check", findings) if one.level is level]
    assert level is not Severity.PROBLEM or all(one.cure for one in found)
    return [f"{one.subject}: {one.text} {one.cure}" for one in found]


@pytest.mark.slow
def test_a_new_tree_with_no_outside_programs_is_healthy_and_left_as_it_was(tree, tmp_path):
    tree.configure(engine="auto")
    before = sorted(tree.root.rglob("*"))
    text = tree("doctor", env={"PATH": path_with_only(tmp_path / "bin"), "DPXPRES_JOBS": 3}).stdout
    found = verdicts(text)
    assert {
        found[one] for one in ("builtin", "dpx_policy", "tiff_policy", "mkv_policy", "locks", "file system")
    } == {"ok"}
    assert (found["rawcooked"], found["7z"]) == ("ok", "note") and "apt install p7zip-full" in text
    assert "builtin, as engine is `auto`." in text and "mediaarea.net/RAWcooked" not in text
    assert re.search(r"jobs +3  \(DPXPRES_JOBS\)", text) and re.search(
        r"settle_seconds +0  \(settings file\)", text
    )
    assert sorted(tree.root.rglob("*")) == before


def test_it_works_without_a_root(tmp_path):
    found = verdicts(dpxpres("doctor", cwd=tmp_path, env={"PATH": path_with_only(tmp_path / "bin")}).stdout)
    assert (found["tree"], found["builtin"]) == ("note", "ok")


@pytest.mark.needs("ffmpeg")
def test_an_ffmpeg_without_its_ffprobe_is_noted(tree, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", path_with_only(tmp_path / "bin", "ffmpeg"))
    assert any(one.startswith("ffprobe: ") for one in at(Severity.NOTE, programs.found(tree.settings)))


def test_settings_are_shown_as_they_are_typed(tree):
    tree.configure(qc="{frozen: hold, gap: hold}")
    shown = {found.subject: found.text for found in setup.values(tree.settings)}
    assert [shown[key] for key in ("qc", "make_copies", "ingest_log_harmless")] == [
        "frozen: hold  (settings file)",
        "false  (default)",
        "bfi  (default)",
    ]


def test_wrong_settings_are_a_problem_which_is_all_that_quiet_prints(tree, tmp_path):
    tree.configure(engin="auto")
    result = tree("-q", "doctor", expect=1, env={"PATH": path_with_only(tmp_path / "bin")})
    (line,) = result.stderr.splitlines()
    assert result.stdout == "" and "Did you mean `engine`?" in line


def test_a_program_that_the_settings_name_is_a_problem_when_it_is_missing(tree, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", path_with_only(tmp_path / "bin"))
    tree.configure(engine="rawcooked", tar_tool="7z")
    problems = at(Severity.PROBLEM, [*programs.found(tree.settings), *programs.engine(tree.settings)])
    assert [one.partition(":")[0] for one in problems] == ["rawcooked", "ffmpeg", "7z", "FFV1", "TAR"]


@pytest.mark.needs("rawcooked", "ffmpeg")
def test_it_says_when_the_roots_path_rules_rawcooked_out(tmp_path):
    (remark,) = at(Severity.NOTE, programs.engine(config.load(tmp_path / "100%")))
    assert remark.startswith("FFV1: builtin") and "holds %" in remark


@pytest.mark.slow
@pytest.mark.parametrize(
    "engine",
    [
        pytest.param("rawcooked", marks=pytest.mark.needs("rawcooked", "ffmpeg")),
        pytest.param("TAR by 7z", marks=pytest.mark.needs("7z")),
    ],
)
def test_an_installed_engine_gets_a_round_trip(tree, tmp_path, monkeypatch, engine):
    wanted = ["7z"] if "7z" in engine else ["rawcooked", "ffmpeg"]
    monkeypatch.setenv("PATH", path_with_only(tmp_path / "bin", *wanted, "sh"))
    assert any(
        one.startswith(f"{engine}: Frames, sound")
        for one in at(Severity.OK, round_trips.every(tree.settings, tmp_path))
    )


def test_a_round_trip_that_changes_a_byte_is_a_problem(tree, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", path_with_only(tmp_path / "bin"))
    unwrap = unwrapping.unwrap

    def faulty(file, into, settings):
        result = unwrap(file, into, settings)
        next(into.rglob("notes.txt")).write_text("changed")
        return result

    monkeypatch.setattr(unwrapping, "unwrap", faulty)
    problems = at(Severity.PROBLEM, round_trips.every(tree.settings, tmp_path))
    assert len(problems) == 2 and all("differ" in one for one in problems)


@pytest.mark.slow
def test_policies_that_fail_everything_or_pass_everything_are_found_out(tree, tmp_path, monkeypatch):
    monkeypatch.setattr(policies, "_GOOD_SHAPES", policies._GOOD_SHAPES[:1])
    (tree.root / "lax.xml").write_text(POLICY.format("Any", "FileSize", "General", "&gt;", 0))
    (tree.root / "strict.xml").write_text(POLICY.format("Is AVI", "Format", "General", "=", "AVI"))
    tree.configure(dpx_policy="lax.xml", mkv_policy="strict.xml")
    frames, files = policies.tried(tree.settings, tmp_path)
    assert (frames.level, files.level) == (Severity.NOTE, Severity.PROBLEM)
    assert "passes an alpha matte" in frames.text and "Is AVI" in files.text


@pytest.mark.slow
def test_a_policy_may_ask_for_a_real_picture_size_but_must_be_readable(tree, tmp_path):
    (tree.root / "wide.xml").write_text(POLICY.format("2K", "Width", "Image", "&gt;=", 2048))
    tree.configure(dpx_policy="wide.xml", mkv_policy="absent.xml")
    frames, files = policies.tried(tree.settings, tmp_path)
    assert (frames.level, files.level) == (Severity.OK, Severity.PROBLEM) and "absent.xml" in files.text


def test_a_mediaconch_that_gives_no_verdict_is_blamed_rather_than_the_policy(tree, tmp_path, monkeypatch):
    stand_in(tmp_path / "bin", "mediaconch", "import sys\nprint('MediaConch 23.03' * ('--version' in sys.argv))")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    problems = at(Severity.PROBLEM, policies.tried(tree.settings, tmp_path))
    assert len(problems) == 2 and all("Install MediaConch again" in one for one in problems)


def test_missing_folders_are_named_and_not_made(tree):
    tree.settings.ingest_dir.rmdir()
    (problem,) = at(Severity.PROBLEM, folders.permissions(tree.settings, tree.layout))
    assert problem.startswith("ingest_dir:") and not tree.settings.ingest_dir.exists()
    tree.layout.mkv_logs.rmdir()
    assert "lacks encoding/rawcooked/encoded/logs" in folders.missing(tree.layout).text


@pytest.mark.unprivileged
def test_a_folder_or_lock_that_cannot_be_written_is_a_problem(tree):
    tree.layout.mkv_cooked.chmod(0o555)
    assert (
        "mkv_cooked: Permission denied" in at(Severity.PROBLEM, folders.permissions(tree.settings, tree.layout))[0]
    )
    tree.layout.mkv_cooked.chmod(0o755)
    (tree.layout.locks / "stage.tar.lock").touch(0o444)
    assert "stage.tar.lock" in at(Severity.PROBLEM, folders.permissions(tree.settings, tree.layout))[0]


def test_a_stage_folder_on_another_mount_is_a_problem(tree, monkeypatch):
    rename = syscalls.rename

    def across_mounts(source, target):
        if "dpx_completed" in str(target):
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
        rename(source, target)

    monkeypatch.setattr(syscalls, "rename", across_mounts)
    (problem,) = at(Severity.PROBLEM, folders.one_file_system(tree.layout))
    assert "dpx_completed: they are on different mounts" in problem


@pytest.mark.parametrize("refuses", [True, False])
def test_a_volume_whose_locks_fail_or_do_nothing_is_a_problem(tree, monkeypatch, refuses):
    def flock(*_):
        if refuses:
            raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", flock)
    (problem,) = at(Severity.PROBLEM, folders.locking(tree.settings, tree.layout))
    assert "locking turned on" in problem and not os.listdir(tree.layout.locks)


@pytest.mark.slow
def test_a_queued_sequence_that_cannot_fit_is_a_problem(worked):
    assert not at(Severity.PROBLEM, folders.space(worked.settings, worked.layout))
    worked.change("N_3_01of01", assessment=replace(worked.records.load("N_3_01of01").assessment, size=10**17))
    assert "N_3_01of01 needs 100.0 PB" in at(Severity.PROBLEM, folders.space(worked.settings, worked.layout))[0]


def test_a_stale_ingest_log_becomes_a_problem_once_it_holds_frames_up(tree, monkeypatch):
    def level():
        (found,) = checked("ingest log", confirmation.log(tree.settings, tree.layout))
        return found.level

    assert level() is Severity.NOTE
    tree.confirm("N_1_01of01.mkv", when=datetime.now() - timedelta(hours=20))
    assert level() is Severity.OK
    later = time.time() + 3 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    assert level() is Severity.NOTE
    tree.layout.sequence(Place.COMPLETED, "N_2_01of01").mkdir()
    assert level() is Severity.PROBLEM


def test_a_file_that_is_no_ingest_log_is_a_problem(tree):
    tree.settings.ingest_log.write_text("Dear colleague,\n")
    assert "separated by tabs" in at(Severity.PROBLEM, confirmation.log(tree.settings, tree.layout))[0]


def test_hook_programs_must_exist_and_are_not_run(tree):
    stand_in(tree.root, "notify", "open('ran', 'w')")
    (tree.root / "plain").touch()
    tree.configure(hooks="{held: [./notify], split: [./plain], deleted: [no-such-program]}")
    assert at(Severity.OK, setup.hooks(tree.settings)) == [f"held: {tree.root}/notify "]
    split, deleted = at(Severity.PROBLEM, setup.hooks(tree.settings))
    assert "not executable" in split and "not on PATH" in deleted and not (tree.root / "ran").exists()


def test_a_scheduler_that_does_not_answer_is_a_problem(tree):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        tree.configure(scheduler=address)
        assert address in at(Severity.PROBLEM, setup.scheduler(tree.settings, tree.layout))[0]


def test_a_writer_that_gets_only_sound_wrong_fails_the_round_trip(tree, tmp_path, monkeypatch):
    from dpxpres.containers.matroska.sound import SoundEncoder

    real = SoundEncoder._flac_packets
    monkeypatch.setattr(SoundEncoder, "_flac_packets", lambda self, frame: real(self, frame) if frame else [])
    monkeypatch.setenv("PATH", path_with_only(tmp_path / "bin"))
    (problem,) = at(Severity.PROBLEM, round_trips.every(tree.settings, tmp_path))
    assert problem.startswith("builtin: ") and "sound.wav" in problem


def test_it_names_the_code_path_or_says_why_there_is_no_vector_codec(monkeypatch):
    def codec(vector):
        return next(
            one for one in programs.engine(replace(config.load(), vector=vector)) if one.subject == "codec"
        )

    assert codec("off").text == "libavcodec, as vector is `off`."
    if not library.obstacle():
        assert codec("avx2").text.startswith("The vector codec on avx2")
    monkeypatch.setattr(library, "obstacle", lambda: "it failed to compile (no such header)")
    assert (codec("auto").level, codec("avx2").level) == (Severity.NOTE, Severity.PROBLEM)
    assert "libavcodec" in codec("auto").text and "no such header" in codec("auto").text

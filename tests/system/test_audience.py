"""What is made from a delivery gives other users no access that the delivery did not give them."""

import os
import stat
import struct
import tarfile

import pytest
from support.command import dpxpres
from support.tree import FRAME_SIZE, SCAN

from dpxpres.companions import transfer
from dpxpres.formats.frames import synthetic
from dpxpres.pipeline.split import moves
from dpxpres.pipeline.status import gathering
from dpxpres.qc import inspection
from dpxpres.system import audience
from dpxpres.system.errors import DpxpresError
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Place, Stage
from dpxpres.tree.record import Route
from dpxpres.tree.records import paths_for
from dpxpres.tree.stage_run import last_run

NAME = "N_1_01of01"
ACL = "system.posix_acl_access"


@pytest.fixture(autouse=True)
def shared_umask():
    before = os.umask(0o002)
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def open_to_others(*paths):
    return [path for path in paths if mode(path) & 0o077]


def made_from(tmp_path, folder_mode, *file_modes):
    """The modes of a new file while it is being written, and of a new folder."""
    folder = tmp_path / "delivery"
    folder.mkdir()
    for number, bits in enumerate(file_modes):
        (folder / str(number)).touch()
        (folder / str(number)).chmod(bits)
    folder.chmod(folder_mode)
    storage = Storage().limited_to(audience.of(folder.iterdir(), behind=[folder]))
    storage.make_folder(tmp_path / "folder")
    with storage.new_file(tmp_path / "file"):
        return mode(tmp_path / "file"), mode(tmp_path / "folder")


@pytest.mark.parametrize(
    ("delivered", "made"),
    [
        ((0o775, 0o664), (0o664, 0o775)),
        ((0o777, 0o666), (0o664, 0o775)),
        ((0o555, 0o444), (0o644, 0o775)),
        ((0o700, 0o644), (0o600, 0o700)),
        ((0o755, 0o644, 0o600), (0o600, 0o700)),
        ((0o750, 0o644), (0o640, 0o770)),
        ((0o770, 0o660), (0o660, 0o770)),
        ((0o744, 0o644), (0o600, 0o700)),
        ((0o755, 0o604), (0o600, 0o700)),
    ],
)
def test_the_most_closed_file_or_folder_decides(tmp_path, delivered, made):
    assert made_from(tmp_path, *delivered) == made


def of_group(path, group):
    """The audience of a file of mode 640 in any group. Only root could really make one."""
    path.touch()
    path.chmod(0o640)
    status = list(path.stat())
    status[stat.ST_GID] = group
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "stat", lambda _: os.stat_result(status))
        return audience.of([path])


def test_a_groups_access_never_passes_to_another_group(tmp_path):
    first, second = of_group(tmp_path / "a", 4001), of_group(tmp_path / "b", 4002)
    Storage().limited_to(first).write(tmp_path / "one", "")
    Storage().limited_to(first & second).write(tmp_path / "both", "")
    expected = (4001, 0o640) if os.geteuid() == 0 else (os.getegid(), 0o600)
    assert ((tmp_path / "one").stat().st_gid, mode(tmp_path / "one")) == expected
    assert mode(tmp_path / "both") == 0o600


def acl(own_group, others, **users):
    named = [(2, bits, int(name[1:])) for name, bits in users.items()]
    entries = [(1, 6, -1), *named, (4, own_group, -1), (16, 6, -1), (32, others, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def test_an_inherited_acl_keeps_only_those_whom_the_deliverys_acl_names(tmp_path):
    (tmp_path / "frame").touch()
    os.setxattr(tmp_path / "frame", ACL, acl(0, 0, u4001=4))
    os.setxattr(tmp_path, "system.posix_acl_default", acl(4, 4, u4001=6, u4002=6))
    Storage().copy(tmp_path / "frame", tmp_path / "copy")
    assert os.getxattr(tmp_path / "copy", ACL) == acl(0, 0, u4001=4, u4002=0)


def test_a_copied_folder_is_as_closed_as_its_original(tmp_path):
    synthetic.write_scan(tmp_path / "in/scan", 1)
    (tmp_path / "in").chmod(0o700)
    plan = {file.name: transfer.FileToCopy(file, None, tmp_path / "in") for file in tmp_path.glob("in/scan/*")}
    transfer.copy_folder(Storage(), plan, tmp_path / "out")
    assert not open_to_others(tmp_path / "out", *(tmp_path / "out" / name for name in plan))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "setting"),
    [("mkv", "ENGINE=builtin"), ("mkv", "ENGINE=rawcooked"), ("tar", "TAR_TOOL=builtin"), ("tar", "TAR_TOOL=7z")],
)
def test_pack_and_unwrap_keep_a_private_folder_private(tmp_path, suffix, setting):
    synthetic.write_scan(tmp_path / NAME / SCAN, 2)
    (tmp_path / NAME).chmod(0o700)
    file, (key, value) = tmp_path / "out" / f"{NAME}.{suffix}", setting.split("=")
    dpxpres("pack", tmp_path / NAME, "-o", file, "--checksum-file", env={f"DPXPRES_{key}": value})
    dpxpres("unwrap", file, "-o", tmp_path / "out")
    assert len(made := list(file.parent.rglob("*"))) > 5
    assert not open_to_others(*made)
    if suffix == "tar":
        with tarfile.open(file) as tar:
            assert tar.getmember(NAME).mode == 0o700


@pytest.mark.slow
@pytest.mark.parametrize("hand_over", ["file", "bag"])
def test_all_that_the_pipeline_makes_of_a_private_film_is_private(tree, tmp_path, hand_over):
    (tmp_path / "viewing").mkdir()
    tree.configure(hand_over=hand_over, access_dir=tmp_path / "viewing")
    (tree.deliver(NAME) / SCAN / "0000002.dpx").chmod(0o600)

    assert tree.run_here() == 0
    tree("report", "-o", tmp_path / "report.html", "--all-thumbnails")

    kinds = [
        [*tree.settings.ingest_dir.rglob("*")],
        [*tree.settings.checksum_dir.glob(f"{NAME}*")],
        [*tree.layout.assessments.iterdir(), *tree.root.rglob("*.jpg")],
        [*(tmp_path / "viewing").rglob("*.mp4")],
        [*(tmp_path / "viewing").rglob("*.xml"), tmp_path / "report.html"],
    ]
    assert all(kinds)
    assert not open_to_others(*(path for kind in kinds for path in kind))


@pytest.mark.slow
def test_a_film_that_is_closed_after_packing_is_handed_over_closed(tree):
    tree.deliver(NAME)
    tree.run_here(Stage.ASSESS, Stage.SPLIT, Stage.RAWCOOK)
    assert mode(next(tree.root.rglob("*.mkv"))) == 0o664
    tree.folder(NAME).chmod(0o750)
    assert tree.run_here() == 0
    assert mode(tree.settings.ingest_dir / f"{NAME}.mkv") == 0o660


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["fails its check", "is rejected"])
def test_a_film_that_is_closed_after_packing_is_closed_in_failures(tree, ending):
    tree.deliver(NAME)
    tree.run_here(Stage.ASSESS, Stage.SPLIT, Stage.RAWCOOK)
    paths = paths_for(tree.layout, Route.FFV1)
    (tree.folder(NAME) / SCAN / "0000002.dpx").chmod(0o600)
    if ending == "is rejected":
        tree("reject", NAME, "--note", "The wrong reel.")
    else:
        os.truncate(paths.output(NAME), 100)
        assert tree.run_here(Stage.POST_RAWCOOK) == 1
    (log,) = paths.logs.glob(f"*{NAME}*")
    record = tree.records.path(NAME), tree.records.files_of(tree.records.load(NAME))
    assert not open_to_others(paths.failures / f"{NAME}.mkv", log, *record)


@pytest.mark.slow
def test_each_piece_of_a_split_is_as_closed_as_the_whole(tree):
    folder = tree.deliver(NAME, 12)
    tree.configure(max_output=sum(file.stat().st_size for file in folder.rglob("*.dpx")) * 2 // 3)
    folder.chmod(0o750)
    (folder / SCAN).chmod(0o700)

    tree.run_here()

    pieces = [tree.folder(name) for name in tree.at(Place.COMPLETED)]
    assert len(pieces) > 1
    assert {(mode(piece), mode(piece / SCAN)) for piece in pieces} == {(0o750, 0o700)}
    assert not open_to_others(*tree.settings.ingest_dir.glob("N_*"), *tree.layout.assessments.iterdir())


def naming(tree, word):
    """The tree's own files that hold this word, and that other users can reach."""
    files = [path for path in tree.root.rglob("*") if path.is_file() and word.encode() in path.read_bytes()]
    steps = {file: [file, *(up for up in file.parents if up.is_relative_to(tree.root))] for file in files}
    return [file.name for file in files if all(mode(step) & 0o005 for step in steps[file])]


def with_a_gap(tree, name=NAME):
    folder = tree.deliver(name, scan="secret", width=16, height=16)
    (folder / "secret/0000002.dpx").unlink()
    return folder


@pytest.mark.parametrize("is_private", [True, False])
def test_no_log_hold_or_waiting_event_names_a_private_deliverys_files(tree, is_private):
    tree.configure(hooks='{held: ["false"]}')
    (with_a_gap(tree) / "secret/0000003.dpx").chmod(0o600 if is_private else 0o644)
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {NAME: "gap"})
    assert "secret" in tree.why(NAME) and len([*tree.layout.hook_queue.iterdir()]) == 1
    if is_private:
        assert naming(tree, "secret") == []
        assert f"ERROR: {NAME}: see encoding/script_logs/private/{NAME}.dpx_assessment.log" in tree.log(
            Stage.ASSESS
        )
        assert "secret" in (tree.layout.private_logs / f"{NAME}.dpx_assessment.log").read_text()
    else:
        assert {"dpx_assessment.log", "dpx_encoding_errors.log", f"{NAME}_errors.log"} < {*naming(tree, "secret")}
        assert not tree.layout.private_logs.exists()


def test_a_name_may_have_a_colon_in_it(tree, monkeypatch):
    def fail(*_):
        raise DpxpresError("secret/0000001.dpx cannot be read.")

    tree.deliver("Film", frames=1, width=16, height=16)
    with_a_gap(tree, "Film: one").chmod(0o700)
    tree.run_here(Stage.ASSESS)
    assert "Film: one: see " in tree.log(Stage.ASSESS)
    tree.deliver("Film: two", frames=1, width=16, height=16).chmod(0o700)
    monkeypatch.setattr(inspection, "inspect", fail)
    assert (tree.run_here(Stage.ASSESS), naming(tree, "secret")) == (1, [])


@pytest.mark.parametrize("event", ["held", "run_finished"])
def test_what_a_failing_hook_printed_is_as_closed_as_its_event(tree, event):
    tree.configure(hooks=f'{{{event}: [sh, -c, "echo $0$1 >&2; exit 1", sec, ret]}}')
    with_a_gap(tree).chmod(0o700)
    tree.run_here(Stage.ASSESS)
    assert naming(tree, "secret") == []
    assert any("hook failed" in log.read_text() for log in tree.layout.private_logs.iterdir())


def test_a_private_delivery_that_has_vanished_stays_private(tree, tmp_path):
    tree.configure(hooks='{trouble: [sh, -c, "cat >&2; exit 1"]}')
    tree.deliver(NAME, scan="secret", width=16, height=16).chmod(0o700)
    tree.run_here(Stage.ASSESS)
    tree.folder(NAME).rename(tmp_path / NAME)
    assert (tree.run_here(Stage.ASSESS), naming(tree, "secret")) == (1, [])
    assert "secret" in (tree.layout.private_logs / f"{NAME}.dpx_assessment.log").read_text()


@pytest.mark.parametrize("reason", ["name_in_use", "name_finished"])
def test_a_public_folders_hold_does_not_describe_its_private_namesake(tree, tmp_path, reason):
    tree.configure(hooks='{held: ["false"]}')
    tree.deliver(NAME, frames=1, place=Place.WRAP, scan="secret", width=16, height=16).chmod(0o700)
    if reason == "name_finished":
        tree.run_here(Stage.TAR)
        tree.ingest(tmp_path / "archive")
        tree.run_here(Stage.CLEAN_UP)
    tree.deliver(NAME, width=16, height=16)
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {NAME: reason})
    assert "secret" in tree.why(NAME) and naming(tree, "secret") == []


def test_a_log_that_is_as_closed_as_the_delivery_has_every_line(tree):
    os.umask(0o027)
    with_a_gap(tree)
    tree.run_here(Stage.ASSESS)
    assert "secret" in tree.log(Stage.ASSESS) and not tree.layout.private_logs.exists()


@pytest.mark.unprivileged
def test_a_hold_that_comes_before_any_record_is_closed_too(tree):
    (closed := tree.deliver(NAME, scan="secret", width=16, height=16) / "secret").chmod(0)
    assert (tree.run_here(Stage.ASSESS), tree.held()) == (1, {NAME: "permissions"})
    closed.chmod(0o700)
    assert "secret" in tree.why(NAME) and naming(tree, "secret") == []


def test_a_private_deliverys_trouble_is_closed_but_still_fails_the_stage(tree, monkeypatch):
    def fail(*_):
        raise DpxpresError("secret/0000001.dpx cannot be read.")

    tree.deliver(NAME, width=16, height=16).chmod(0o700)
    monkeypatch.setattr(inspection, "inspect", fail)
    assert tree.run_here(Stage.ASSESS) == 1
    assert naming(tree, "secret") == [] and last_run(tree.layout, Stage.ASSESS).has_failed
    (concern,) = gathering.gather(tree.settings, tree.layout).concerns
    assert "secret" in concern.problem


def test_the_journal_of_a_private_films_split_is_closed(tree, monkeypatch):
    def stop(*_):
        raise DpxpresError("Stopped.")

    tree.configure(split_rgb=2 * FRAME_SIZE)
    tree.deliver(NAME, scan="secret").chmod(0o700)
    monkeypatch.setattr(moves, "complete", stop)
    tree.run_here(Stage.ASSESS)
    assert "secret" in next(tree.layout.journals.iterdir()).read_text() and naming(tree, "secret") == []


@pytest.mark.slow
def test_a_list_that_comes_after_a_private_films_deletion_puts_no_names_in_the_logs(tree):
    tree.deliver(NAME, frames=1, place=Place.WRAP, scan="secret", width=16, height=16).chmod(0o700)
    tree.run_here(Stage.TAR)
    tree.take(f"{NAME}.tar")
    tree.run_here(Stage.CLEAN_UP)
    (late := tree.layout.folder(Place.ASSESS) / f"{NAME}.md5").write_text(f"{'1' * 32}  secret/0000001.dpx\n")
    late.chmod(0o600)
    assert tree.run_here(Stage.ASSESS) == 1 and naming(tree, "secret") == []
    (faults,) = tree.layout.assessments.glob("*/*.faults.txt")
    assert "secret/0000001.dpx" in faults.read_text() and str(faults) in tree.log(Stage.ASSESS)

import errno
import fcntl
import os
import threading
import time

import pytest

from dpxpres.system import buffers, locks, syscalls, uncached
from dpxpres.system.errors import BusyError, VerificationError, explain, printable
from dpxpres.system.storage import Storage
from dpxpres.system.threads import each, side_by_side


@pytest.fixture(params=["exclusive rename", "NFS"])
def storage(request, monkeypatch):
    if request.param == "NFS":
        monkeypatch.setattr(syscalls, "_renameat2", lambda: lambda source, target: errno.EINVAL)
    return Storage()


def test_a_move_never_overwrites_a_file_or_nests_in_a_folder(storage, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / f"{name}.txt").write_text(name)
    for source, target in (("a", "b"), ("a.txt", "b.txt")):
        with pytest.raises(FileExistsError):
            storage.move(tmp_path / source, tmp_path / target)
    storage.move(tmp_path / "a.txt", tmp_path / "c.txt")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "b", "b.txt", "c.txt"]
    assert (tmp_path / "b.txt").read_text() == "b"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(storage, tmp_path):
    storage.write(tmp_path / "file", "old")
    with pytest.raises(ZeroDivisionError), storage.atomic_file(tmp_path / "file", replace=True) as file:
        file.write(b"new")
        raise ZeroDivisionError
    with pytest.raises(FileExistsError):
        storage.write(tmp_path / "file", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "old")]


def test_a_copy_of_a_changed_file_never_appears(tmp_path):
    (tmp_path / "source").write_text("changed")
    with pytest.raises(VerificationError):
        Storage().copy(tmp_path / "source", tmp_path / "copy", md5="0" * 32)
    assert os.listdir(tmp_path) == ["source"]


def test_folders_are_not_made_on_a_volume_that_is_not_mounted(tmp_path):
    with pytest.raises(FileNotFoundError):
        Storage().make_folder(tmp_path / "nas/a/b", below=tmp_path / "nas")
    assert os.listdir(tmp_path) == []


def test_removing_a_folder_removes_its_links_and_not_what_they_point_to(tmp_path):
    (tmp_path / "doomed/inner").mkdir(parents=True)
    (tmp_path / "kept").mkdir()
    (tmp_path / "kept/frame").touch()
    (tmp_path / "doomed/inner/link").symlink_to(tmp_path / "kept")
    (tmp_path / "link").symlink_to(tmp_path / "kept")
    Storage().remove_tree(tmp_path / "doomed")
    Storage().remove_tree(tmp_path / "link")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["frame", "kept"]


def test_a_lock_excludes_even_its_own_process_and_can_be_looked_at(tmp_path):
    lock = tmp_path / "lock"
    assert not locks.is_held(lock) and not lock.exists()
    with locks.exclusive(lock):
        assert locks.is_held(lock)
        with pytest.raises(BusyError), locks.exclusive(lock):
            pass
    assert not locks.is_held(lock)


def test_slow_reads_are_overlapped_and_stay_in_order():
    def read(item):
        time.sleep(0.002)
        return item, threading.get_ident()

    items, threads = zip(*each(read, range(200)), strict=True)
    assert items == tuple(range(200)) and threads.count(threading.get_ident()) < 10


def test_looks_go_side_by_side_once_one_has_had_to_wait():
    meeting = threading.Barrier(3, timeout=30)

    def look(item):
        meeting.wait() if item else time.sleep(0.01)
        return item

    assert side_by_side(look, range(4)) == [0, 1, 2, 3]


@pytest.mark.parametrize("write", ["write", "jot"])
def test_what_a_crash_left_is_cleared_and_never_written_through(storage, tmp_path, write):
    (tmp_path / "other").write_text("kept")
    (tmp_path / ".a.partial").symlink_to("other")
    getattr(storage, write)(tmp_path / "a", b"new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "new", "other": "kept"}


def test_a_system_error_names_the_file_the_cause_and_the_cure():
    error = explain(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), "/nas/a.mkv"))
    assert str(error) == "/nas/a.mkv: No space left on device. Free some space there and run again."


def test_a_name_cannot_forge_a_line_or_move_the_cursor():
    assert printable("é\n\x1b[2J\udce9") == "é\\n\\x1b[2J\\xe9"


@pytest.mark.parametrize("size", [0, 1000, 8 << 20, (16 << 20) + 12345])
@pytest.mark.parametrize("refuses_direct_writes", [False, True])
def test_a_file_written_past_the_cache_has_every_byte(tmp_path, monkeypatch, size, refuses_direct_writes):
    data, write, pool = os.urandom(size), syscalls.write, buffers.Buffers()

    def refusing(descriptor, block, path):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DIRECT:
            raise OSError(errno.EINVAL, "Invalid argument")
        return write(descriptor, block, path)

    if refuses_direct_writes:
        monkeypatch.setattr(syscalls, "write", refusing)
    with Storage().new_file(tmp_path / "file") as file:
        out = uncached.Writer(file)
        for start in range(0, size, 1 << 20):
            buffers.copy(part := data[start : start + (1 << 20)], block := pool.take_aligned(len(part)))
            out.write(block)
            assert out.written == (tmp_path / "file").stat().st_size
    assert (tmp_path / "file").read_bytes() == data


@pytest.mark.parametrize("size", [0, 1000, 1 << 17, (1 << 18) + 70_000, 1 << 19])
def test_a_file_whose_writes_are_gathered_can_be_amended_and_read(tmp_path, monkeypatch, size):
    monkeypatch.setattr(uncached, "_GATHERED", 1 << 18)
    data = os.urandom(size)
    with Storage().new_file(tmp_path / "file") as file:
        out = uncached.Gatherer(file)
        for start in range(0, size, 99_999):
            assert out.tell() == start
            out.write(data[start : start + 99_999])
        assert (tmp_path / "file").stat().st_size == size - size % (1 << 18)
        out.flush()
        out.write(b"end")
        out.seek(1)
        out.write(b"x")
        assert out.tell() == 2
        out.flush()
        whole = data + b"end"
        assert os.pread(file.fileno(), size + 9, 0) == whole[:1] + b"x" + whole[2:]


def test_a_file_written_past_the_cache_is_opened_only_once(tmp_path):
    """An rclone mount refuses a second writer, and mergerfs keeps the direct I/O that an opening asks for."""
    with Storage().new_file(tmp_path / "file") as file, open(os.dup(file.fileno()), "wb") as first_opening:
        uncached.Writer(file).write(b"tail")
        assert first_opening.tell() == 4


def test_a_deep_folder_is_removed_with_all_that_lies_beside_each_level(tmp_path):
    folder = tmp_path / "doomed"
    for _ in range(100):
        for name in "abc":
            (folder / name).mkdir(parents=True)
            (folder / f"{name}.dpx").touch()
        folder /= "b"
    Storage().remove_tree(tmp_path / "doomed")
    assert not (tmp_path / "doomed").exists()

"""A file that is read wrongly once must never be packed as if it were intact."""

import errno
import functools
import logging
import os
import shutil
import threading
from dataclasses import replace

import pytest

from dpxpres import config
from dpxpres.containers import choice, pack, source_files
from dpxpres.containers.ffv1 import hashes, library
from dpxpres.containers.matroska.engine import BuiltinEngine
from dpxpres.containers.rawcooked import RawcookedEngine
from dpxpres.containers.tar import members, writing
from dpxpres.containers.tar.engine import TarEngine
from dpxpres.system import hashing, uncached
from dpxpres.system.errors import ReadsDisagreeError, SourceChangedError, VerificationError
from dpxpres.system.progress import unwatched
from dpxpres.tree import scans


def needing(program, engine):
    return pytest.param(engine, marks=pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}"))


OURS = [BuiltinEngine(), TarEngine()]
ALL = [*OURS, needing("7z", TarEngine("7z")), needing("rawcooked", RawcookedEngine(60))]


@pytest.fixture
def frame(reel):
    return sorted(reel.rglob("*.dpx"))[2]


def spoil_one_read(monkeypatch, frame, which):
    """Flip a bit of the frame's picture in the "first" read, or in the "second", which goes past the cache."""
    real, fired, past_cache = os.preadv, [], threading.local()

    def spoiled(descriptor, wanted, offset):
        count = real(descriptor, wanted, offset)
        if fired or count < 3000 or not os.path.samestat(os.fstat(descriptor), frame.stat()):
            return count
        # A band that is read only to choose a context model does not reach the end.
        if offset + count == frame.stat().st_size and getattr(past_cache, "read", "first") == which:
            fired.append(True)
            wanted[0][count - 99] ^= 0x10
        return count

    def second(*arguments, real=uncached.UncachedReader.read_into):
        past_cache.read = "second"
        try:
            return real(*arguments)
        finally:
            del past_cache.read

    monkeypatch.setattr(os, "preadv", spoiled)
    monkeypatch.setattr(uncached.UncachedReader, "read_into", second)
    return fired


def with_proven_md5s(job):
    listed = job.source.inventory
    md5s = hashing.md5_files(job.source.folder, [entry.path for entry in listed.files])
    return replace(job, source=replace(job.source, inventory=listed.with_md5s(md5s)))


@pytest.mark.parametrize("engine", OURS)
def test_a_bad_first_read_fails_and_no_other_engine_is_tried(engine, bench, reel, frame, monkeypatch):
    spoil_one_read(monkeypatch, frame, "first")
    with pytest.raises(ReadsDisagreeError, match=frame.name):
        choice.pack([engine, engine], bench.job_for(engine, reel))


@pytest.mark.parametrize("engine", ALL)
def test_a_bad_second_read_fails(engine, bench, reel, frame, monkeypatch):
    spoil_one_read(monkeypatch, frame, "second")
    with pytest.raises(ReadsDisagreeError, match=frame.name):
        engine.pack(bench.job_for(engine, reel))


@pytest.mark.parametrize("fault", [None, "bad read", "lost frame"])
def test_long_files_are_read_ahead_for_their_second_read_and_none_stays_open(
    bench, reel, frame, monkeypatch, fault
):
    monkeypatch.setattr(hashing, "BLOCK", 1 << 16)
    for file in reel.rglob("*.dpx"):
        file.write_bytes(os.urandom(200_000))
    source, descriptors = bench.job(reel, ".tar").source, len(os.listdir("/proc/self/fd"))
    expected = {entry.path: hashing.md5_of((reel / entry.path).read_bytes()) for entry in source.inventory.files}
    if fault == "lost frame":
        frame.unlink()
        with pytest.raises(SourceChangedError, match=frame.name):
            source_files.md5s(source, 4, unwatched, uncached=True)
    else:
        if fault:
            spoil_one_read(monkeypatch, frame, "second")
        found = source_files.md5s(source, 4, unwatched, uncached=True)
        differing = [reel / path for path in expected if found[path] != expected[path]]
        assert differing == ([frame] if fault else [])
    assert len(os.listdir("/proc/self/fd")) == descriptors


def test_a_file_that_spans_blocks_of_a_tar_is_opened_once_for_its_first_read(bench, reel, frame, monkeypatch):
    real, opened = os.open, []
    monkeypatch.setattr(os, "open", lambda path, *rest, **more: opened.append(path) or real(path, *rest, **more))
    monkeypatch.setattr(members, "CHUNK", 512)
    source, written = bench.job(reel, ".tar").source, bytearray()
    descriptors = len(os.listdir("/proc/self/fd"))
    writing.write_members(source, written.extend, 4, unwatched, source_files.FirstRead())
    assert (opened.count(str(frame)), len(os.listdir("/proc/self/fd"))) == (1, descriptors)
    assert frame.read_bytes() in written


@pytest.mark.parametrize("name", ["out.mkv", "out.tar"])
def test_pack_leaves_no_file_after_a_bad_read(name, tmp_path, reel, frame, monkeypatch):
    monkeypatch.setenv("DPXPRES_ENGINE", "builtin")
    spoil_one_read(monkeypatch, frame, "first")
    with pytest.raises(ReadsDisagreeError, match=frame.name):
        pack.pack(reel, tmp_path / name, config.load(None))
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize("engine", ALL)
def test_a_proven_md5_stands_for_the_second_read(engine, bench, reel, frame, monkeypatch):
    job = with_proven_md5s(bench.job_for(engine, reel))
    fired = spoil_one_read(monkeypatch, frame, "second")
    assert engine.pack(job).source_md5s == {entry.path: entry.md5 for entry in job.source.inventory.files}
    assert not fired


@pytest.mark.parametrize("engine", OURS)
def test_a_read_that_differs_from_a_proven_md5_fails(engine, bench, reel, frame, monkeypatch):
    job = with_proven_md5s(bench.job_for(engine, reel))
    spoil_one_read(monkeypatch, frame, "first")
    with pytest.raises(SourceChangedError, match=frame.name):
        engine.pack(job)


@pytest.mark.parametrize("refusal", [errno.EINVAL, errno.EOPNOTSUPP])
def test_without_direct_reads_the_cache_is_emptied_before_and_after(reel, frame, monkeypatch, refusal):
    real, forgotten = os.open, []

    def refusing(path, flags, **more):
        if flags & os.O_DIRECT:
            raise OSError(refusal, os.strerror(refusal))
        return real(path, flags, **more)

    monkeypatch.setattr(os, "open", refusing)
    monkeypatch.setattr(uncached, "forget_cached", forgotten.append)
    found = hashing.md5_files(frame.parent, [frame.name], uncached=True)
    assert found == {frame.name: hashing.md5_of(frame.read_bytes())} and len(forgotten) == 2


def test_a_file_whose_direct_opening_refuses_every_read_is_opened_anew(frame, monkeypatch):
    """As on a FUSE mount that passes the flag on, and reads into buffers that are not aligned."""
    real, forgotten = os.preadv, []
    with uncached.opened(frame) as file:
        file.seek(1)  # Marks this opening, whatever becomes of its flags.

        def refusing(descriptor, *rest):
            if os.lseek(descriptor, 0, os.SEEK_CUR) == 1:
                raise OSError(errno.EINVAL, "Invalid argument")
            return real(descriptor, *rest)

        monkeypatch.setattr(os, "preadv", refusing)
        monkeypatch.setattr(uncached, "forget_cached", forgotten.append)
        assert b"".join(map(bytes, uncached.blocks(file.fileno(), hashing.BLOCK))) == frame.read_bytes()
        assert forgotten == [file.fileno()] * 2


@pytest.mark.parametrize("engine", OURS)
def test_direct_reads_are_asked_for_at_the_opening_as_cifs_needs(engine, bench, reel, monkeypatch):
    real, direct = os.open, set()

    def noting(path, flags, *rest, **options):
        if flags & os.O_DIRECT and flags & os.O_ACCMODE == os.O_RDONLY:
            direct.add(os.fspath(path))
        return real(path, flags, *rest, **options)

    monkeypatch.setattr(os, "open", noting)
    engine.pack(job := bench.job_for(engine, reel))
    assert direct == {str(job.output), *(f"{reel}/{entry.path}" for entry in job.source.inventory.files)}


def test_a_file_that_the_writer_overlooks_fails_the_check(bench, reel, monkeypatch):
    real = scans.find
    monkeypatch.setattr(scans, "find", lambda files: (real(files)[0], []))
    with pytest.raises(VerificationError, match=r"notes\.txt"):
        BuiltinEngine().pack(bench.job(reel, ".mkv"))


@pytest.mark.parametrize("engine", OURS)
def test_a_vector_md5_that_is_wrong_alike_in_every_pass_is_not_used(engine, bench, reel, monkeypatch, caplog):
    if library.obstacle():
        pytest.skip(library.obstacle())
    real = hashes._Lane.hexdigest
    monkeypatch.setattr(hashes._Lane, "hexdigest", lambda lane: real(lane)[::-1])
    monkeypatch.setattr(hashes, "_WORTH_A_LANE", 0)
    monkeypatch.setattr(hashes, "_passes_trial", functools.cache(hashes._passes_trial.__wrapped__))
    monkeypatch.setattr(hashes, "log", logging.getLogger("trial"))
    packed = engine.pack(bench.job_for(engine, reel))
    assert packed.source_md5s == hashing.md5_files(reel, list(packed.source_md5s))
    assert caplog.text.count("computes wrong MD5s") == 1

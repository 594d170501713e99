"""Under `run`, a vendor's list is checked in the read that packs the sequence, and nothing gets round it."""

import builtins
import fcntl
import hashlib
import io
import os
import shutil
import zlib
from collections import Counter

import pytest
import xxhash
from support.command import contents
from support.tree import FRAME_SIZE, SCAN, Tree
from support.wav_files import wav

import dpxpres
from dpxpres.containers import source_files
from dpxpres.containers.matroska.engine import BuiltinEngine
from dpxpres.formats.frames import synthetic
from dpxpres.pipeline import estimate, run
from dpxpres.pipeline.assess import manifests
from dpxpres.system import uncached
from dpxpres.system.errors import UnsupportedError, VerificationError
from dpxpres.system.storage import Storage
from dpxpres.tree.findings import Check
from dpxpres.tree.holds import Holds
from dpxpres.tree.layout import Place, Stage

NAME = "N_1_01of01"
FRAME = f"{SCAN}/0000002.dpx"
DIGESTS = {
    "md5": lambda data: hashlib.md5(data).hexdigest(),
    "sha256": lambda data: hashlib.sha256(data).hexdigest(),
    "xxh64": xxhash.xxh64_hexdigest,
    "crc32": lambda data: f"{zlib.crc32(data):08x}",
}


def write_list(folder, algorithm="md5", without=(), file=None):
    files = {path: data for path, data in sorted(contents(folder).items()) if path not in without}
    lines = (f"{DIGESTS[algorithm](data)}  {path}\n" for path, data in files.items())
    (file or folder / f"reel.{algorithm}").write_text("".join(lines))


def damage(folder):
    intact = (folder / FRAME).read_bytes()
    (folder / FRAME).write_bytes(intact[:-1] + bytes([intact[-1] ^ 0x10]))
    return intact


@pytest.fixture(params=[".mkv", ".tar"])
def suffix(request, monkeypatch):
    if request.param == ".tar":
        monkeypatch.setattr(BuiltinEngine, "obstacle", lambda *_: "this is a test of TAR")
    return request.param


@pytest.fixture
def bytes_read(monkeypatch):
    """How much this process has read of each frame and sound file, by its name."""
    counts, real_open, pread, preadv = Counter(), open, os.pread, os.preadv

    def count(descriptor, amount):
        if (name := os.path.basename(os.readlink(f"/proc/self/fd/{descriptor}"))).endswith((".dpx", ".wav")):
            counts[name] += amount
        return amount

    class Counted(io.FileIO):
        def read(self, size=-1):
            count(self.fileno(), len(data := super().read(size)))
            return data

        def readinto(self, buffer):
            return count(self.fileno(), super().readinto(buffer))

    def counted_open(file, mode="r", *more, **options):
        if mode == "rb" and str(file).endswith((".dpx", ".wav")):
            return Counted(file)
        return real_open(file, mode, *more, **options)

    def counted_pread(descriptor, size, offset):
        count(descriptor, len(data := pread(descriptor, size, offset)))
        return data

    monkeypatch.setattr(builtins, "open", counted_open)
    monkeypatch.setattr(os, "pread", counted_pread)
    monkeypatch.setattr(os, "preadv", lambda descriptor, *more: count(descriptor, preadv(descriptor, *more)))
    return counts


def interrupt_before_packing(tree, monkeypatch):
    with monkeypatch.context() as patch:
        for stage in (Stage.RAWCOOK, Stage.TAR):
            patch.setitem(run.STAGES, stage, lambda _: None)
        assert tree.run_here() == 0
    assert tree.records.load(NAME).owed_checksums


def outputs(tree):
    return [path.name for path in tree.root.rglob("*") if path.suffix in (".mkv", ".tar", ".partial")]


@pytest.fixture(scope="module")
def write_reel(tmp_path_factory):
    """The reel is long enough that the few frames which are sampled count for little."""
    reel = tmp_path_factory.mktemp("reel")
    synthetic.write_scan(reel / SCAN, 150, width=192, height=128)
    (reel / "sound.wav").write_bytes(wav(6.25, bits=24, channels=2))

    def write(folder, algorithm):
        write_list(shutil.copytree(reel, folder), algorithm)
        return sum(map(len, contents(reel).values()))

    return write


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["md5", "sha256", "xxh64"])
def test_the_whole_journey_reads_each_byte_once(tree, suffix, algorithm, bytes_read, write_reel):
    size = write_reel(tree.layout.sequence(Place.ASSESS, NAME), algorithm)
    bytes_read.clear()
    assert (tree.run_here(), tree.handed_over()) == (0, [NAME + suffix])
    assert list(map(str, tree.records.load(NAME).manifests)) == [f"reel.{algorithm} vouched for 151 files"]
    tree.take(NAME + suffix)
    assert (tree.run_here(), tree.layout.places_of(NAME)) == (0, [])
    assert 1 <= bytes_read.total() / size <= 1.1


@pytest.mark.slow
@pytest.mark.parametrize(("place", "made"), [(Place.COOK, ".mkv"), (Place.WRAP, ".tar")])
def test_so_does_one_that_is_put_straight_into_a_queue(tree, place, made, bytes_read, write_reel):
    size = write_reel(tree.layout.sequence(place, NAME), "md5")
    bytes_read.clear()
    assert (tree.run_here(), tree.handed_over()) == (0, [NAME + made])
    assert list(map(str, tree.records.load(NAME).manifests)) == ["reel.md5 vouched for 151 files"]
    assert 1 <= bytes_read.total() / size <= 1.1


@pytest.mark.slow
def test_assess_by_itself_reads_for_itself(tree, bytes_read, write_reel):
    size = write_reel(tree.layout.sequence(Place.ASSESS, NAME), "md5")
    bytes_read.clear()
    assert tree.run_here(Stage.ASSESS) == 0 and not tree.records.load(NAME).owed_checksums
    assert 1 <= bytes_read.total() / size <= 1.1
    assert tree.run_here() == 0 and 2 <= bytes_read.total() / size <= 2.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.mkv", "out.tar"])
def test_pack_reads_each_byte_once_and_leaves_nothing_after_a_mismatch(tmp_path, name, bytes_read, write_reel):
    size = write_reel(folder := tmp_path / NAME, "sha256")
    bytes_read.clear()
    dpxpres.pack(folder, tmp_path / name)
    assert 1 <= bytes_read.total() / size <= 1.1
    (tmp_path / name).unlink()
    damage(folder)
    with pytest.raises(VerificationError, match=f"{FRAME} has the SHA-256"):
        dpxpres.pack(folder, tmp_path / name)
    assert os.listdir(tmp_path) == [NAME]


@pytest.mark.slow
def test_a_file_that_no_list_vouches_for_is_read_twice(tree, suffix, bytes_read):
    folder = tree.deliver(NAME)
    for name in ("listed.wav", "unlisted.wav"):
        (folder / name).write_bytes(sound := wav(3, bits=24, channels=2))
    write_list(folder, "sha256", without=["unlisted.wav"])
    bytes_read.clear()
    assert tree.run_here() == 0
    assert [bytes_read[name] // len(sound) for name in ("listed.wav", "unlisted.wav")] == [1, 2]
    assert "unlisted.wav" not in tree.records.load_inventory(tree.records.load(NAME)).vouched


def test_a_list_in_an_algorithm_that_packing_left_out_is_checked_too(tree, suffix):
    (folder := tree.deliver(NAME)).joinpath("notes.txt").write_text("As scanned.\n")
    write_list(folder)
    (folder / "notes.txt.sha1").write_text(hashlib.sha1(b"Something else.\n").hexdigest())
    assert (tree.run_here(), tree.held(), outputs(tree)) == (1, {NAME: "manifest"}, [])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["md5", "sha256"])
def test_a_mismatch_ends_as_it_does_in_assess(tree, tmp_path, suffix, algorithm):
    other = Tree(tmp_path / "other")
    for each in (tree, other):
        write_list(folder := each.deliver(NAME), algorithm)
        damage(folder)
    assert (tree.run_here(), other.run_here(Stage.ASSESS)) == (1, 1)
    assert "queued" in [event.kind for event in tree.records.load(NAME).history]
    ours, theirs = (each.records.load(NAME) for each in (tree, other))
    assert (ours.findings, ours.manifests, ours.mendable) == (theirs.findings, theirs.manifests, theirs.mendable)
    ours, theirs = (each.sequence(NAME)["hold"] for each in (tree, other))
    assert [ours[key] for key in ("reason", "problem", "cure")] == [
        theirs[key] for key in ("reason", "problem", "cure")
    ]
    assert (tree.at(Place.ASSESS), outputs(tree), tree.records.load(NAME).failures) == ([NAME], [], 0)
    assert (tree.run_here(), tree.held()) == (0, {NAME: "manifest"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "settings", "flavour", "made"),
    [
        (Place.COOK, {}, {}, [f"{NAME}.mkv"]),
        (Place.WRAP, {}, {}, [f"{NAME}.tar"]),
        (Place.COOK, {}, {"flavour": "alpha8"}, [f"{NAME}.tar"]),
        (Place.COOK, {"split_rgb": 5 * FRAME_SIZE // 2}, {}, None),
    ],
    ids=["cook", "wrap", "goes to TAR", "is cut"],
)
def test_one_that_is_put_straight_into_a_queue_is_held_there(tree, tmp_path, place, settings, flavour, made):
    other = Tree(tmp_path / "other")
    for each in (other, tree):
        each.configure(**settings)
        write_list(folder := each.deliver(NAME, place=place, **flavour))
        intact = damage(folder)
    assert (tree.run_here(), other.run_here(Stage.RAWCOOK if place is Place.COOK else Stage.TAR)) == (1, 1)
    ours, theirs = (
        (record.findings, record.manifests, record.mendable, record.decisions, record.attempt, hold.problem)
        for each in (tree, other)
        for record, hold in [(each.records.load(NAME), Holds(each.layout, Storage()).get(place, NAME))]
    )
    assert ours == theirs and (tree.at(place), outputs(tree)) == ([NAME], [])
    assert "interrupted" not in [event.kind for event in tree.records.load(NAME).history]
    assert (tree.run_here(), tree.held()) == (0, {NAME: "manifest"})
    if made:
        (folder / FRAME).write_bytes(intact)
        assert (tree.run_here(), tree.handed_over()) == (0, made)


@pytest.mark.slow
@pytest.mark.parametrize("cure", ["replace", "accept", "retry --ignore-manifest", "correct the list"])
def test_each_cure_works(tree, cure):
    beside = tree.layout.folder(Place.ASSESS) / f"{NAME}.md5"
    write_list(folder := tree.deliver(NAME), file=beside)
    intact = damage(folder)
    assert (tree.run_here(), beside.exists()) == (1, True)
    if cure == "replace":
        (folder / FRAME).write_bytes(intact)
    elif cure == "correct the list":
        write_list(folder, file=beside)
    else:
        tree(*cure.split(), NAME)
    assert (tree.run_here(), tree.handed_over(), beside.exists()) == (0, [f"{NAME}.mkv"], False)


@pytest.mark.slow
def test_a_file_that_only_may_be_a_list_is_a_warning_and_does_not_stop_the_wait(tree, monkeypatch):
    write_list(folder := tree.deliver(NAME))
    (folder / "manifest.pdf").write_bytes(b"%PDF-1.4\n" + bytes(range(256)))
    interrupt_before_packing(tree, monkeypatch)
    assert (tree.run_here(), tree.handed_over()) == (0, [f"{NAME}.mkv"])
    assert ["manifest.pdf" in text for text in tree.records.load(NAME).told].count(True) == 1


def test_an_absent_file_holds_it_before_anything_is_packed(tree):
    write_list(folder := tree.deliver(NAME))
    (folder / SCAN / "0000003.dpx").unlink()
    assert (tree.run_here(), tree.held()) == (1, {NAME: "manifest"})
    assert "queued" not in [event.kind for event in tree.records.load(NAME).history]


def spoil_in_cache(file, patch):
    """Whole reads of the frame are wrong, until it is dropped from the cache."""
    frame, cached = file.stat(), [True]
    read_into, fadvise, real_open = source_files.read_into, os.posix_fadvise, open

    def is_ours(descriptor):
        return os.path.samestat(os.fstat(descriptor), frame)

    def spoiled(descriptor, data):
        is_wrong = cached and len(data) == FRAME_SIZE and is_ours(descriptor)
        return data[:-1] + bytes([data[-1] ^ 0x10]) if is_wrong else data

    def advised(descriptor, offset, length, advice):
        if advice == os.POSIX_FADV_DONTNEED and is_ours(descriptor):
            cached.clear()
        fadvise(descriptor, offset, length, advice)

    class Cached(io.FileIO):
        def read(self, size=-1):
            return spoiled(self.fileno(), super().read(size))

    def cached_open(file, mode="r", *more, **options):
        is_frame = mode == "rb" and str(file).endswith(FRAME) and not options.get("opener")
        return Cached(file) if is_frame else real_open(file, mode, *more, **options)

    def cached_read(into, path, descriptor, *more):
        read_into(into, path, descriptor, *more)
        into[:] = spoiled(descriptor, bytes(into))

    patch.setattr(source_files, "read_into", cached_read)
    patch.setattr(os, "posix_fadvise", advised)
    patch.setattr(builtins, "open", cached_open)


@pytest.mark.slow
def test_one_bad_read_is_reported_and_not_blamed_on_the_vendor(tree, suffix, monkeypatch):
    write_list(tree.deliver(NAME, frames=9))
    interrupt_before_packing(tree, monkeypatch)
    with monkeypatch.context() as patch:
        spoil_in_cache(tree.folder(NAME) / FRAME, patch)
        assert (tree.run_here(), tree.held(), outputs(tree)) == (1, {}, [])
    assert (tree.run_here(), tree.handed_over()) == (0, [NAME + suffix])
    assert not tree.records.load(NAME).has_finding(Check.MANIFEST)


def needing(program, *values):
    return pytest.param(*values, marks=[pytest.mark.needs(program), pytest.mark.slow])


@pytest.mark.parametrize(
    ("place", "settings", "stages"),
    [
        (Place.COOK, {}, [Stage.RAWCOOK, Stage.POST_RAWCOOK]),
        (Place.WRAP, {}, [Stage.TAR]),
        (Place.ASSESS, {}, [Stage.ASSESS]),
        (Place.WAIT_FFV1, {}, [Stage.SPLIT]),
        needing("rawcooked", Place.COOK, {"engine": "rawcooked"}, [Stage.RAWCOOK, Stage.POST_RAWCOOK]),
    ],
)
def test_whatever_follows_an_interrupted_run_checks_the_list(tree, monkeypatch, place, settings, stages):
    write_list(folder := tree.deliver(NAME))
    damage(folder)
    interrupt_before_packing(tree, monkeypatch)
    tree.drag(NAME, place)
    tree.configure(**settings)
    if place is Place.WAIT_FFV1:  # `split` only puts it back in its queue.
        assert tree.run_here(*stages) == 0
        stages = []
    assert (tree.run_here(*stages), tree.held(), outputs(tree)) == (1, {NAME: "manifest"}, [])


@pytest.mark.parametrize("is_damaged", [False, True])
@pytest.mark.parametrize(
    ("settings", "made"),
    [({}, ".tar"), needing("7z", {"tar_tool": "7z"}, ".tar"), needing("rawcooked", {"engine": "auto"}, ".mkv")],
)
def test_so_does_whatever_takes_over_from_the_built_in_engine(tree, monkeypatch, settings, made, is_damaged):
    def refuse(*_):
        raise UnsupportedError("FFV1 cannot carry it after all.")

    monkeypatch.setattr(BuiltinEngine, "pack", refuse)
    tree.configure(**settings)
    write_list(folder := tree.deliver(NAME), "sha256")
    if is_damaged:
        damage(folder)
        assert (tree.run_here(), tree.held(), outputs(tree)) == (1, {NAME: "manifest"}, [])
    else:
        assert (tree.run_here(), tree.handed_over()) == (0, [NAME + made])
        assert len(tree.records.load_inventory(tree.records.load(NAME)).vouched) == 3


@pytest.mark.parametrize(
    ("name", "settings"),
    [("N_1_01of02", {}), (NAME, {"split_rgb": 4 * FRAME_SIZE}), (NAME, {"split_rgb": FRAME_SIZE})],
    ids=["waits", "is cut", "is too large"],
)
def test_a_sequence_that_is_not_about_to_be_packed_is_checked_at_once(tree, name, settings):
    tree.configure(**settings)
    write_list(folder := tree.deliver(name, frames=6))
    damage(folder)
    assert (tree.run_here(), tree.held(), tree.at(Place.ASSESS)) == (1, {name: "manifest"}, [name])


def test_nothing_is_handed_over_while_the_check_is_owed(tree, suffix, monkeypatch):
    monkeypatch.setattr(manifests, "settle", lambda _context, _place, record, listed, *_: (record, listed))
    write_list(tree.deliver(NAME))
    assert (tree.run_here(), tree.handed_over()) == (1, [])
    assert "no check of the vendor's manifest" in tree.records.load(NAME).history[-1].text


@pytest.mark.slow
@pytest.mark.parametrize("frames_in", ["crc32", "md5"])
def test_a_32_bit_checksum_does_not_stand_for_the_second_read(tree, suffix, bytes_read, frames_in):
    write_list(folder := tree.deliver(NAME), frames_in)
    others = [*contents(folder)]
    (folder / "mix.wav").write_bytes(sound := wav(3, bits=24, channels=2))
    write_list(folder, "crc32", without=others, file=folder / "sound.crc32")
    bytes_read.clear()
    assert (tree.run_here(), bytes_read["mix.wav"] // len(sound)) == (0, 2)
    assert "mix.wav" in tree.records.load_inventory(tree.records.load(NAME)).vouched


@pytest.mark.parametrize("has_direct_io", [True, False])
def test_the_read_for_a_32_bit_checksum_shares_no_cache_with_packing(tree, monkeypatch, has_direct_io):
    """Otherwise one bad read that passed the checksum would answer for both."""
    write_list(folder := tree.deliver(NAME), "crc32")
    frame, steps, preadv = (folder / FRAME).stat(), [], os.preadv

    def note(descriptor, step):
        if os.path.samestat(os.fstat(descriptor), frame):
            steps.append(step)

    def read(descriptor, *more):
        note(descriptor, "direct" if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DIRECT else "plain")
        return preadv(descriptor, *more)

    if not has_direct_io:
        monkeypatch.setattr(uncached, "_DIRECT", 0)
    monkeypatch.setattr(os, "preadv", read)
    monkeypatch.setattr(uncached, "forget_cached", lambda descriptor: note(descriptor, "drop"))
    assert tree.run_here(Stage.ASSESS) == 0
    assert steps == ["drop", "plain", "drop"] or (has_direct_io and steps == ["direct"])


def test_a_list_that_nothing_matched_does_not_cost_a_second_encode(tree):
    folder = tree.deliver(NAME)
    (folder / "reel.md5").write_text(f"{DIGESTS['md5'](b'another frame')}  {FRAME}\n")
    assert tree.run_here() == 1
    (folder / "notes.txt").write_text("As scanned.\n")
    tree.run_here()
    assert tree.held() == {NAME: "manifest"}
    assert [event.kind for event in tree.records.load(NAME).history].count("queued") == 1


def test_a_list_that_passes_leaves_the_inbox_in_that_run(tree, suffix):
    write_list(tree.deliver(NAME), file=(beside := tree.layout.folder(Place.ASSESS) / f"{NAME}.md5"))
    assert (tree.run_here(), tree.handed_over(), beside.exists()) == (0, [NAME + suffix], False)


PARTS = ["N_1_01of02", "N_1_02of02"]


def deliver_parts(tree, monkeypatch, suffixes):
    to_tar = [name for name, suffix in zip(PARTS, suffixes, strict=True) if suffix == ".tar"]
    monkeypatch.setattr(BuiltinEngine, "obstacle", lambda _, one: "a test" if one.folder.name in to_tar else None)
    for name in PARTS:
        folder = tree.deliver(name)
        (folder / f"{name}.wav").write_bytes(sound := wav(3, bits=24, channels=2))
        write_list(folder)
    return len(sound)


@pytest.mark.slow
@pytest.mark.parametrize("suffixes", [(".tar", ".tar"), (".mkv", ".tar"), (".mkv", ".mkv")])
def test_no_part_is_handed_over_until_every_part_has_passed(tree, monkeypatch, suffixes):
    deliver_parts(tree, monkeypatch, suffixes)
    intact = damage(tree.folder(PARTS[1]))
    assert (tree.run_here(), tree.held(), tree.handed_over()) == (1, {PARTS[1]: "manifest"}, [])
    (tree.folder(PARTS[1]) / FRAME).write_bytes(intact)
    assert (tree.run_here(), len(tree.handed_over())) == (0, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("suffixes", "reads"), [((".tar", ".tar"), [1, 1]), ((".mkv", ".tar"), [1, 2])])
def test_a_healthy_film_is_handed_over_in_one_run(tree, monkeypatch, bytes_read, suffixes, reads):
    size = deliver_parts(tree, monkeypatch, suffixes)
    bytes_read.clear()
    assert (tree.run_here(), len(tree.handed_over())) == (0, 2)
    assert [bytes_read[f"{name}.wav"] // size for name in PARTS] == reads


@pytest.mark.slow
def test_a_hand_over_waits_for_the_run_that_is_packing_another_part(tree, monkeypatch):
    deliver_parts(tree, monkeypatch, (".mkv", ".tar"))
    with Storage().lock(tree.layout.stage_lock(Stage.TAR)):
        tree.run_here()
    assert tree.handed_over() == [] and tree.records.load(PARTS[1]).owed_checksums
    assert (tree.run_here(), len(tree.handed_over())) == (0, 2)


@pytest.mark.slow
def test_a_part_that_is_found_too_large_in_the_check_of_its_list_is_cut_before_any_hand_over(tree, monkeypatch):
    deliver_parts(tree, monkeypatch, (".mkv", ".mkv"))
    tree.configure(split_rgb=sum(map(len, contents(tree.folder(PARTS[1])).values())) + 20 * FRAME_SIZE)
    with monkeypatch.context() as patch:
        patch.setitem(run.STAGES, Stage.RAWCOOK, lambda _: None)
        assert tree.run_here() == 0
    assert tree.run_here(Stage.RAWCOOK, names=PARTS[:1]) == 0
    synthetic.write_scan(tree.folder(PARTS[1]) / "scan02/64x48", 40)
    tree.run_here(Stage.POST_RAWCOOK)
    assert (tree.handed_over(), tree.at(Place.ASSESS)) == ([], PARTS[1:])


def test_an_estimate_counts_one_read_of_a_listed_file(tree, suffix, monkeypatch):
    monkeypatch.setattr(estimate, "_read_speed", lambda *_: 1)
    folder = tree.deliver(NAME)
    unlisted = estimate.of(folder, tree.settings)
    write_list(folder, file=folder.with_name(f"{NAME}.md5"))
    assert unlisted.seconds - estimate.of(folder, tree.settings).seconds == unlisted.source_bytes

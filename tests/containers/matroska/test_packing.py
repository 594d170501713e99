import itertools
import os
import random
import tracemalloc
from dataclasses import replace
from fractions import Fraction

import av
import pytest
from support.dpx_files import CARRIED, Kind, header, noise, portable_width, write_frames
from support.junk import DS_STORE
from support.matroska_files import job_for, named_contents, new_folder, pack, restored, version_of
from support.wav_files import aiff, wav

from dpxpres.containers.matroska import embedding
from dpxpres.containers.matroska.engine import BuiltinEngine, MatroskaReader, compression_ratio
from dpxpres.formats.frames import synthetic
from dpxpres.system import hashing, uncached
from dpxpres.system.errors import FormatError, UnsupportedError
from dpxpres.system.storage import Storage
from dpxpres.tree import inventory, scans

EVERY_KIND = [
    *(Kind(*row) for row in itertools.product(("RGB", "RGBA", "Y"), (8, 10, 12, 16), (0, 1, 2), "><", (0, 2))),
    *(Kind(colour, 10, 1, order, device=b"Scanity") for colour in ("RGBA", "Y") for order in "><"),
]


@pytest.fixture
def folder(tmp_path):
    synthetic.write_scan(tmp_path / "N_1", 3)
    return tmp_path / "N_1"


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=pytest.mark.needs(kind)) for kind in ("sshfs", "rclone", "mergerfs")]
)
def test_a_file_that_is_written_in_blocks_to_a_fuse_mount_comes_back(tmp_path, mounts, monkeypatch, kind):
    monkeypatch.setattr(uncached, "_GATHERED", uncached.ALIGNMENT)
    synthetic.write_scan(folder := tmp_path / "N_1", 3, width=256, height=256)
    (disk := tmp_path / "disk").mkdir()
    BuiltinEngine().pack(job := replace(job_for(folder), output=getattr(mounts, kind)(disk) / "out.mkv"))
    assert job.output.stat().st_size > 2 * uncached.ALIGNMENT
    assert len(MatroskaReader().verify(job.output).md5s) == 3


def streams_of(file):
    with av.open(str(file)) as container:
        return [(each.codec_context.name, each.average_rate) for each in container.streams.video] + [
            each.codec_context.name for each in container.streams.audio
        ]


@pytest.mark.slow
@pytest.mark.parametrize("colour", ["RGB", "RGBA", "Y"])
def test_any_flavour_size_and_content_comes_back(colour, tmp_path):
    chance = random.Random(colour)
    for number, kind in enumerate(kind for kind in EVERY_KIND if kind.colour == colour):
        width, height = chance.randint(1, 70), chance.randint(1, 40)
        frames = [
            noise(kind, width, height, seed, size=chance.choice([1664, 2048, 5000])) + chance.randbytes(seed**3)
            for seed in range(3)
        ]
        frames.insert(chance.randrange(4), header(kind, width, height) + bytes(kind.image_size(width, height)))
        folder = write_frames(tmp_path / f"N_{number}", frames)
        assert restored(pack(folder, portable=False)) == named_contents(folder), (kind, width, height)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CARRIED[-3], Kind("RGB", 12, 0, orientation=2), Kind("Y", 16, 0)], ids=str)
@pytest.mark.parametrize("threads", [1, 5])
def test_frames_of_several_bands_come_back_on_any_number_of_threads(kind, threads, tmp_path):
    width = portable_width(kind, 1001)
    height = (5 << 18) // kind.image_size(width, 1)
    folder = write_frames(tmp_path / "N_1", [noise(kind, width, height, seed) for seed in range(2)])
    assert restored(pack(folder, threads=threads)) == named_contents(folder)


@pytest.mark.parametrize(("kind", "width"), [(Kind("RGB", 16, 0), 33), (Kind("RGB", 10, 2), 64)], ids=str)
def test_what_rawcooked_cannot_restore_is_packed_only_on_request_and_with_a_warning(kind, width, tmp_path):
    folder = write_frames(tmp_path / "N_1", [noise(kind, width)])
    assert "RAWcooked cannot restore" in BuiltinEngine().obstacle(job_for(folder).source)
    with pytest.raises(UnsupportedError, match=r"0001\.dpx, RAWcooked cannot restore"):
        pack(folder)
    (warning,) = BuiltinEngine(portable=False).pack(job_for(folder)).warnings
    assert warning.startswith("Only dpxpres can restore this file")


def test_a_folder_that_ffv1_cannot_carry_is_refused_with_the_reason(folder, tmp_path):
    write_frames(folder / "matte", [noise(Kind("alpha", 8, 0))])
    assert "matte/0001.dpx, the DPX is 8-bit alpha" in BuiltinEngine(portable=False).obstacle(
        job_for(folder).source
    )
    (documents := tmp_path / "N_2").mkdir()
    (documents / "notes.txt").write_text("notes")
    assert BuiltinEngine().obstacle(job_for(documents).source) == "it holds no DPX, TIFF or EXR frames"
    for number in range(127):
        write_frames(documents / f"scan{number}", [noise(Kind(), 8, 8)])
    assert "127 frame sequences" in BuiltinEngine().obstacle(job_for(documents).source)


def test_the_result_states_the_real_size_and_hashes_and_leaves_only_the_output(folder):
    (folder / "notes.txt").write_text("notes")
    (folder / "sound.wav").write_bytes(wav())
    (folder / ".DS_Store").write_bytes(DS_STORE)
    amounts = []
    job = job_for(folder, advance=amounts.append)
    packed = BuiltinEngine().pack(job)
    assert (packed.size, packed.md5) == (job.output.stat().st_size, hashing.md5_file(job.output))
    assert packed.source_md5s == hashing.md5_files(folder, [entry.path for entry in job.source.inventory.files])
    assert MatroskaReader().listing(job.output).md5s == {f"N_1/{p}": md5 for p, md5 in packed.source_md5s.items()}
    assert sum(amounts) == job.source.inventory.size
    assert os.listdir(job.output.parent) == [job.output.name]
    amounts.clear()
    assert MatroskaReader().verify(job.output, amounts.append).size == job.source.inventory.size
    assert sum(amounts) == packed.size


def test_frames_run_in_numeric_order_under_any_name(tmp_path):
    (folder := tmp_path / "N $(1) 100%").mkdir()
    names = ["a\n\udcff\\_8.dpx", "a\n\udcff\\_9.DPX", "a\n\udcff\\_10.dpx"]
    for shade, name in enumerate(names):
        (folder / name).write_bytes(header(Kind("Y", 8, 0)) + bytes([shade]) * 64 * 48)
    job = job_for(folder)
    assert "backslash" in BuiltinEngine().obstacle(job.source)
    assert "backslash" in BuiltinEngine(portable=False).pack(job).warnings[0]
    assert restored(job.output) == named_contents(folder)
    with av.open(str(job.output)) as container:
        assert [frame.to_ndarray()[0, 0] for frame in container.decode(video=0)] == [0, 1, 2]


def test_gaps_are_packed_only_when_accepted(folder):
    (folder / "0000002.dpx").unlink()
    with pytest.raises(FormatError, match=r"0000001\.dpx has gaps: 2\. .*--accept-gaps"):
        pack(folder)
    assert restored(pack(folder, accept_gaps=True)) == named_contents(folder)


@pytest.mark.parametrize(
    ("stated", "fps", "expected"),
    [(25, None, 25), (0, None, 24), (23.976, None, Fraction(24000, 1001)), (24, Fraction(18), 18)],
)
def test_the_frame_rate_is_the_operators_or_the_headers_or_24(stated, fps, expected, tmp_path):
    folder = write_frames(tmp_path / "N_1", [noise(rate=stated)] * 3)
    assert streams_of(pack(folder, fps=fps)) == [("ffv1", expected)]


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: data[:-1], "is truncated"),
        (lambda data: b"JUNK" + data[4:], "is not a DPX file"),
        (lambda data: synthetic.frame(2, width=32), "is 32x48 10-bit RGB.* the scan starts as 64x48"),
    ],
)
def test_a_bad_frame_is_named(damage, problem, folder):
    frame = folder / "0000002.dpx"
    frame.write_bytes(damage(frame.read_bytes()))
    with pytest.raises(FormatError, match=rf"0000002\.dpx {problem}"):
        pack(folder)


def test_sound_is_flac_up_to_24_bits_and_pcm_above(folder):
    for name, sound in {
        "a": wav(bits=8),
        "b": wav(bits=24, rf64=True),
        "c": wav(bits=32),
        "d": wav(rate=8000),
    }.items():
        (folder / f"{name}.wav").write_bytes(sound)
    log = []
    file = pack(folder, log=log)
    assert streams_of(file)[1:] == ["flac", "flac", "pcm_s32le"]
    assert any(line.startswith("d.wav has a format") and "kept as a sidecar" in line for line in log)
    assert restored(file) == named_contents(folder)


def test_a_sound_file_that_is_cut_short_is_kept_as_it_came(folder):
    sounds = {"a.wav": wav()[:-1], "b.wav": wav()[:30], "c.aif": aiff()[:-100], "d.wav": wav(rate=8000)}
    for name, sound in sounds.items():
        (folder / name).write_bytes(sound)
    assert restored(pack(folder)) == named_contents(folder)


def test_tracks_are_interleaved_for_playing(folder):
    synthetic.write_scan(folder / "second", 48)
    (folder / "sound.wav").write_bytes(wav(2))
    with av.open(str(pack(folder))) as container:
        times = [packet.pts * packet.time_base for packet in container.demux() if packet.pts is not None]
    assert max(times) > 1.9
    assert all(later > earlier - 0.3 for earlier, later in itertools.pairwise(times))


@pytest.mark.slow
def test_a_file_with_a_sidecar_for_every_frame_still_plays(folder):
    for number in range(1100):
        (folder / f"{number}.txt").write_text(str(number))
    file = pack(folder)
    assert (version_of(file), streams_of(file)) == (1, [("ffv1", 24)])
    assert len(MatroskaReader().verify(file).md5s) == 1103


@pytest.mark.parametrize("fps", [Fraction(1), Fraction(33, 2), Fraction(60000, 1001), Fraction(1000)], ids=str)
def test_any_frame_rate_goes_with_any_sample_rate(fps, tmp_path):
    folder = write_frames(tmp_path / "N_1", [noise(Kind(), 8, 4)] * 70)
    for rate, bits in ((44100, 16), (96000, 24), (44100, 32)):
        (folder / f"{rate}-{bits}.wav").write_bytes(wav(0.37, rate, bits))
    assert restored(pack(folder, fps=fps)) == named_contents(folder)


def test_empty_folders_are_recorded_and_come_back(folder):
    (folder / "audio/mix").mkdir(parents=True)
    MatroskaReader().restore(pack(folder), into := new_folder(folder), Storage())
    assert os.listdir(into / "N_1/audio/mix") == []


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_a_large_sidecar_streams_both_ways(version, folder, monkeypatch):
    if version == 2:
        monkeypatch.setattr(embedding, "MOST_ROOM", 1 << 20)
    (folder / "proxy.mov").write_bytes(random.Random(0).randbytes(1 << 20) * 40)
    tracemalloc.start()
    try:
        file = pack(folder)
        MatroskaReader().restore(file, into := new_folder(folder), Storage())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert version_of(file) == version
    assert peak < 20 << 20
    assert hashing.md5_file(into / "N_1/proxy.mov") == hashing.md5_file(folder / "proxy.mov")


def test_the_predicted_ratio_is_close_to_the_real_one(tmp_path):
    synthetic.write_scan(folder := tmp_path / "N_1", 12, width=320, height=240)
    listed = inventory.take(folder)
    real = pack(folder).stat().st_size / listed.size
    assert compression_ratio(folder, scans.find(listed.files)[0][0], 3) == pytest.approx(real, rel=0.02)

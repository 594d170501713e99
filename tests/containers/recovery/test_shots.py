"""`unwrap --timecode`, `--handles` and `--sound`, and the timecodes that `ls` shows."""

import json
import os
import struct
import wave

import pytest
from support import dpx_files
from support.command import contents, dpxpres
from support.films import NAME
from support.wav_files import aiff, chunk, wav

import dpxpres as api
from dpxpres.containers.interface import Source
from dpxpres.containers.recovery.shots import TimecodeSpan
from dpxpres.system.errors import DpxpresError, UsageError

both = pytest.mark.parametrize("suffix", [pytest.param(".mkv", marks=pytest.mark.slow), ".tar"])


def counted(start, count, base=24, drops=False):
    """Timecodes as a clock ticks them off, without the code under test."""
    hours, minutes, seconds, frames = (int(start[at : at + 2]) for at in (0, 3, 6, 9))
    codes = []
    for _ in range(count):
        codes.append(f"{hours:02}:{minutes:02}:{seconds:02}{start[8]}{frames:02}")
        carry, frames = divmod(frames + 1, base)
        carry, seconds = divmod(seconds + carry, 60)
        frames += 2 * bool(drops and carry and (minutes + 1) % 10)
        carry, minutes = divmod(minutes + carry, 60)
        hours = (hours + carry) % 24
    return codes


def write_scan(folder, codes, rate=24.0, first=1000, side=16):
    def frame(seed, code):
        word = int(code.replace(":", "").replace(";", ""), 16) | 0x40 * (";" in code) if code else 0xFFFFFFFF
        return dpx_files.noise(
            dpx_files.Kind(depth=16, packing=0), side, side, seed, rate=rate, patch=[(1920, "I", word)]
        )

    dpx_files.write_frames(folder, [frame(*pair) for pair in enumerate(codes, first)], first)


def packed(home, suffix, rate=24.0, **scans):
    for name, codes in scans.items():
        write_scan(home / NAME / name, codes, rate)
    return api.pack(home / NAME, home / f"{NAME}{suffix}", engine="builtin", accept="gap").file


def got(file, timecode, **options):
    """The scan and place of each frame that is restored, and the warnings."""
    into = file.with_name(f"out{len(os.listdir(file.parent))}")
    result = api.unwrap(file, into, timecode=timecode, **options)
    restored = contents(into)
    assert result.proved and all((file.parent / name).read_bytes() == restored[name] for name in restored)
    return sorted((name.split("/")[1], int(name[-8:-4]) - 1000) for name in restored), result.warnings


def places(first, last, scan="a"):
    return [(scan, place) for place in range(first, last + 1)]


def refusal(file, timecode, **options):
    with pytest.raises(DpxpresError) as raised:
        api.unwrap(file, file.with_name("refused"), timecode=timecode, **options)
    assert contents(file.with_name("refused")) == {} and raised.value.cure
    return str(raised.value)


@both
@pytest.mark.parametrize(
    ("codes", "rate"),
    [
        (counted("01:00:00:20", 40), 24),
        (counted("09:59:59:20", 40, 25), 25),
        (counted("01:00:00:20", 40), 18),
        (counted("01:00:00:20", 40, 25), 0),
        (counted("01:00:59;20", 40, 30, drops=True), 29.97),
        (counted("01:09:59;20", 40, 30, drops=True), 29.97),
        (counted("01:00:59:20", 40, 30, drops=True), 29.97),  # The flag is not set.
        (counted("23:59:59:12", 40), 24),
        (counted("00:00:00:00", 40), 24),
    ],
)
def test_a_shot_is_the_frames_whose_headers_have_its_timecodes(suffix, codes, rate, tmp_path):
    file = packed(tmp_path, suffix, rate, a=codes)
    assert got(file, f"{codes[5]}-{codes[33]}") == (places(5, 33), ())
    assert got(file, codes[12].replace(";", ":"), handles=12) == (places(0, 24), ())
    assert got(file, [codes[0], codes[-1]]) == ([("a", 0), ("a", 39)], ())


@both
def test_a_handle_stops_at_a_jump_or_the_end_and_says_so(suffix, tmp_path):
    file = packed(tmp_path, suffix, a=counted("01:00:00:00", 10) + counted("05:00:00:00", 10))
    frames, (before, after) = got(file, "05:00:00:02-05:00:00:06", handles=4)
    assert frames == places(10, 19)
    assert "2 of its 4 frames: the timecodes break off at 05:00:00:00" in before
    assert "3 of its 4 frames: the scan ends" in after
    assert got(file, (), frames="1008-1009", handles=2) == (places(6, 11), ())


@both
@pytest.mark.parametrize(
    ("codes", "typed", "said"),
    [
        (counted("01:00:00:00", 9) + counted("01:00:00:15", 9), "01:00:00:05-01:00:00:17",
         "break off after 01:00:00:08"),
        (counted("01:00:00:00", 9) + counted("01:00:00:04", 9), "01:00:00:02-01:00:00:05",
         "01:00:00:04 more than once"),
        ([f"01:00:00:0{n}" for n in (0, 1, 2, 2, 4, 5)], "01:00:00:01-01:00:00:02", "more than once"),
        ([f"01:00:00:0{n}" for n in (0, 1, 3, 2, 4, 5)], "01:00:00:01-01:00:00:04", "break off"),
        (["01:00:00:00", None, "01:00:00:02"], "01:00:00:00-01:00:00:02", "break off"),
        (["01:00:00:00"] * 5, "01:00:00:00", "more than once"),
        ([None] * 5, "00:00:00:00", "have no timecodes"),
        (["00:00:00:00"] * 5, "00:00:00:00", "have no timecodes"),
        (counted("01:00:00:00", 9), "01:00:00:05-01:00:00:09", "01:00:00:00-01:00:00:08 (frames 1000-1008)"),
        (counted("01:00:59;25", 9, 30, drops=True), "01:01:00;00-01:01:00;03", "Drop-frame timecode skips"),
    ],
)  # fmt: skip
def test_timecodes_that_do_not_name_one_run_of_frames_are_refused(
    suffix, codes, typed, said, tmp_path, monkeypatch
):
    monkeypatch.setattr(Source, "timecodes_jump", False)  # As in a TAR from elsewhere.
    assert said in refusal(packed(tmp_path, suffix, a=codes), typed)


@pytest.mark.parametrize(
    "tool", ["builtin", pytest.param("7z", marks=[pytest.mark.slow, pytest.mark.needs("7z")])]
)
def test_a_repeat_that_neither_the_ends_nor_the_shot_show_is_found_in_a_tar(tool, tmp_path, monkeypatch):
    monkeypatch.setenv("DPXPRES_TAR_TOOL", tool)
    codes = counted("01:00:00:00", 20)
    codes[12:15] = codes[2:5]
    assert "01:00:00:02 more than once" in refusal(packed(tmp_path, ".tar", a=codes), f"{codes[2]}-{codes[4]}")


@both
def test_an_insert_is_found_although_the_ends_of_the_scan_hide_it(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(Source, "timecodes_jump", False)  # As in a TAR from elsewhere.
    codes = counted("01:00:00:00", 20)
    codes[8:12] = counted("07:00:00:00", 4)
    file = packed(tmp_path, suffix, a=codes)
    assert got(file, "07:00:00:01-07:00:00:02")[0] == places(9, 10)
    assert "No frame" in refusal(file, "01:00:00:09-01:00:00:10")


@both
def test_missing_frames_shift_nothing(suffix, tmp_path):
    write_scan(tmp_path / NAME / "a", counted("01:00:00:00", 20))
    (tmp_path / NAME / "a/1005.dpx").unlink()
    file = packed(tmp_path, suffix)
    assert got(file, "01:00:00:10-01:00:00:12")[0] == places(10, 12)
    assert "break off" in refusal(file, "01:00:00:03-01:00:00:07")


@both
def test_several_scans_need_a_choice_only_where_they_share_the_timecodes(suffix, tmp_path):
    codes = counted("01:00:00:00", 30)
    file = packed(tmp_path, suffix, a=codes[:20], b=codes[:8], c=codes[20:], d=[None] * 3)
    assert f"--only '{NAME}/a'" in refusal(file, "01:00:00:02-01:00:00:04")
    assert got(file, "01:00:00:02-01:00:00:04", only="b")[0] == places(2, 4, "b")
    assert got(file, "01:00:00:18-01:00:00:21", handles=1)[0] == places(17, 19) + places(0, 2, "c")


@pytest.mark.parametrize(
    "typed",
    ["1:00:01:00 - 1:00:09:07", "01:00:01;00–01:00:09;07", " 01.00.01.00..01.00.09.07", "01:00:01:00 01:00:09:07"],
)
def test_a_range_may_be_typed_as_people_do(typed):
    assert TimecodeSpan.parse(typed) == ("01:00:01:00", "01:00:09:07")


@pytest.mark.parametrize(
    "typed", ["", "86400-86409", "01:00:01", "01:00:09:00-01:00:01:00", "24:00:00:00", "01:00:01:00-"]
)
def test_a_mistyped_range_is_refused(typed):
    with pytest.raises(UsageError, match="not a range of timecodes"):
        TimecodeSpan.parse(typed)


@pytest.mark.slow
def test_the_command_takes_a_shot(tmp_path):
    file = packed(tmp_path, ".tar", a=counted("01:00:00:00", 9))
    said = dpxpres("unwrap", file, "-o", tmp_path / "o", "--timecode", "01:00:00:01-01:00:00:03", "--handles", "2")
    assert "6 files" in said.stdout and "1 of its 2 frames" in said.stderr
    for options in (["--handles", "2"], ["--timecode", "01:00:00:01", "--salvage"]):
        dpxpres("unwrap", file, "-o", tmp_path / "p", *options, expect=2)


@pytest.mark.slow
@both
def test_a_shot_reads_what_its_frame_numbers_would(suffix, tmp_path):
    codes = counted("01:00:00:00", 2000)
    write_scan(tmp_path / NAME / "a", codes, side=64)
    file = packed(tmp_path, suffix)

    def bytes_read(into, **options):
        def so_far():
            with open("/proc/self/io") as counts:
                return int(counts.readline().split()[1])

        before = so_far()
        assert len(api.unwrap(file, tmp_path / into, **options).md5s) == 10
        return so_far() - before

    bytes_read("imports", timecode=f"{codes[0]}-{codes[9]}")
    more = bytes_read("t", timecode=f"{codes[1500]}-{codes[1509]}") - bytes_read("f", frames="2500-2509")
    print(more)
    assert more < (100 if suffix == ".mkv" else 14 * 4096)  # In a TAR: the shot's headers and four more.


def with_sounds(home, suffix, sounds, rate=24.0, **scans):
    for name, data in sounds.items():
        (home / NAME / name).parent.mkdir(parents=True, exist_ok=True)
        (home / NAME / name).write_bytes(data)
    return packed(home, suffix, rate, **scans)


def heard(file, timecode, **options):
    """The samples of each excerpt, by its name up to the original's suffix, and the warnings."""
    into = file.with_name(f"out{len(os.listdir(file.parent))}")
    result, found = api.unwrap(file, into, timecode=timecode, sound=True, **options), {}
    assert all(name.endswith(".dpx") for name in (*contents(into / NAME), *result.md5s))
    for path in result.excerpts:
        assert path.is_relative_to(into / f"{NAME}.excerpts") and b"not an original" in path.read_bytes()[:99]
        with wave.open(str(path)) as excerpt:
            found[path.name.partition(".")[0]] = excerpt.readframes(excerpt.getnframes())
    return found, result.warnings


def during(sound, first, last):
    """The samples of a 48 kHz, 16-bit stereo WAV file for these frames, at 24 fps."""
    return sound[sound.index(b"data") + 8 :][first * 8000 : (last + 1) * 8000]


def stamped(seconds, since_midnight):
    return wav(seconds, before=chunk(b"bext", bytes(338) + struct.pack("<Q", since_midnight * 48000) + bytes(256)))


@both
def test_the_sound_of_a_shot_is_a_new_file_with_the_very_samples(suffix, tmp_path):
    sounds = {"audio/mix.wav": wav(1), "audio/stem.aif": aiff(1)}
    file = with_sounds(tmp_path, suffix, sounds, a=counted("01:00:00:00", 24))
    found, warnings = heard(file, "01:00:00:05-01:00:00:09", handles=2)
    assert found["mix"] == during(wav(1), 3, 11) and not warnings
    assert (found["stem"][0::2], found["stem"][1::2]) == (found["mix"][1::2], found["mix"][0::2])
    (excerpt,) = tmp_path.glob("out*/*/audio/mix.wav.excerpt_1003-1011.wav")
    assert struct.unpack_from("<Q", excerpt.read_bytes(), 20 + 338) == (3600 * 48000 + 3 * 2000,)
    assert not list(tmp_path.glob(f"out*/{NAME}/audio"))
    assert heard(file, (), frames="1023", only="mix.wav")[0] == {"mix": during(wav(1), 23, 23)}


@pytest.mark.slow
def test_sound_is_cut_at_the_rate_that_the_film_was_packed_at(tmp_path):
    write_scan(tmp_path / NAME / "a", counted("01:00:00:00", 12))
    (tmp_path / NAME / "mix.wav").write_bytes(wav(1))
    file = api.pack(tmp_path / NAME, tmp_path / "film.mkv", engine="builtin", fps=12).file
    assert heard(file, "01:00:00:03") == ({"mix": during(wav(1), 6, 7)}, ())


def test_a_time_stamp_places_a_sound_that_starts_early(tmp_path):
    file = with_sounds(tmp_path, ".tar", {"mix.wav": stamped(2, 3599)}, a=counted("01:00:00:00", 12))
    assert heard(file, "01:00:00:03-01:00:00:04") == ({"mix": during(wav(2), 27, 28)}, ())


def test_a_short_sound_is_filled_with_silence_and_a_warning(tmp_path):
    file = with_sounds(tmp_path, ".tar", {"mix.wav": stamped(0.25, 50_000)}, a=counted("01:00:00:00", 12))
    found, (length, cover) = heard(file, "01:00:00:04-01:00:00:07")
    assert found == {"mix": during(wav(0.25), 4, 5) + bytes(16000)}
    assert "check the sync" in length and "0.08 s is silence" in cover
    assert "ends before frames 1009-1009" in refusal(file, "01:00:00:09", sound=True)


@pytest.mark.parametrize(
    ("sounds", "meant"),
    [
        ({"a/one.wav": wav(0.5), "b/two.wav": wav(0.5)}, {"two": during(wav(0.5), 2, 2)}),
        ({"one.wav": stamped(0.5, 3600), "two.wav": stamped(0.5, 7200)}, {"two": during(wav(0.5), 2, 2)}),
        ({"all.wav": wav(1)}, {"all": during(wav(1), 14, 14)}),
        ({"one.wav": wav(0.5), "two.wav": wav(0.5)}, "Name it with --only"),
        ({}, "holds no WAV or AIFF sound"),
    ],
)
def test_a_shot_never_gets_another_reels_sound(sounds, meant, tmp_path):
    file = with_sounds(tmp_path, ".tar", sounds, a=counted("01:00:00:00", 12), b=counted("02:00:00:00", 12))
    if isinstance(meant, str):
        assert meant in refusal(file, "02:00:00:02", sound=True)
    else:
        assert heard(file, "02:00:00:02") == (meant, ())


@pytest.mark.slow
@both
def test_ls_shows_each_stretch_of_timecode(suffix, tmp_path):
    codes = [*counted("01:00:59;28", 4, 30, drops=True), None, None, "05:00:00;00"]
    file = packed(tmp_path, suffix, 29.97, a=codes, b=[None] * 2)
    shown = (
        "Timecode 01:00:59;28-01:01:00;03 (frames 1000-1003), none (frames 1004-1005), 05:00:00;00 (frame 1006)"
    )
    assert shown in dpxpres("ls", file).stdout
    timed, untimed = (scan["timecodes"] for scan in json.loads(dpxpres("ls", file, "--json").stdout)["scans"])
    assert timed[0] == {"first_frame": 1000, "last_frame": 1003, "first": codes[0], "last": codes[3]}
    assert (len(timed), untimed) == (3, [])


@pytest.mark.slow
def test_ls_takes_files_and_folders_and_a_bad_file_stops_no_other(tmp_path):
    one, two = (packed(tmp_path / name, ".tar", a=[None]) for name in ("shelf/one", "two"))
    (bad := tmp_path / "shelf/bad.mkv").write_text("Not a film.")
    listed = json.loads(dpxpres("ls", tmp_path / "shelf", two, "--json", expect=1).stdout)
    assert listed["items"] == [json.loads(dpxpres("ls", file, "--json").stdout) for file in (one, two)]
    assert [error["file"] for error in listed["errors"]] == [str(bad)]
    assert "holds no .mkv or .tar" in dpxpres("ls", one.with_name(NAME), expect=1).stderr

"""The sound and video that archives hold, through the shipped policies. The values are read back with FFmpeg."""

import json

import numpy as np
import pytest
from support.conversions import check, ffmpeg, shipped_copy, slow, streams, tool

from dpxpres.companions.convert.policies import Purpose

pytestmark = pytest.mark.needs("ffmpeg", "ffprobe", "exiftool")

NOISE = "-f lavfi -i anoisesrc=d=0.6:c=pink:a=0.5:r=48000"
PICTURE = "-f lavfi -i testsrc2=d=0.6:s=96x64"
PITCHES = (150, 300, 700, 60, 1500, 3300)
SURROUND = f"-f lavfi -i aevalsrc={'|'.join(f'sin(2*PI*{pitch}*t)/3' for pitch in PITCHES)}:d=0.6:s=48000:c=5.1"
CHAPTERS = ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=500\ntitle=Opening\n"


def samples(file, track=0, channels=1):
    return np.frombuffer(ffmpeg(f"-i '{file}' -map 0:a:{track} -f f64le -"), "<f8").reshape(-1, channels)


def frames(file):
    return ffmpeg(f"-i '{file}' -map 0:V -fps_mode passthrough -f rawvideo -")


def probed(file):
    return json.loads(tool("ffprobe", "-v", "error", "-show_format", "-show_chapters", "-of", "json", file))


def strength(sound, pitch, rate):
    return abs(np.exp(-2j * np.pi * pitch * np.arange(len(sound)) / rate) @ sound).max() / len(sound)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "recipe", "codec"),
    [
        ("field.caf", "-f lavfi -i aevalsrc=2*sin(2000*t):d=0.3:s=48000 -c:a pcm_f32be", "pcm_f32le"),
        ("tape.flac", f"{NOISE} -sample_fmt s16", "pcm_s16le"),
        slow("loud.mp3", "-f lavfi -i aevalsrc=sgn(sin(2000*t)):d=0.5", "pcm_f32le"),
        slow("double.aiff", f"{NOISE} -c:a pcm_f64be", "pcm_f64le"),
        slow("deep.aiff", f"{NOISE} -c:a pcm_s32be", "pcm_s32le"),
        slow("old.aiff", f"{NOISE} -c:a pcm_s8", "pcm_u8"),
        slow("long.w64", f"{NOISE} -c:a pcm_s24le", "pcm_s24le"),
        slow("phone.au", f"{NOISE} -c:a pcm_mulaw -ar 8000", "pcm_s16le"),
        *(
            slow(f"lossy.{kind}", NOISE, "pcm_s24le")
            for kind in ("ogg", "opus", "m4a", "aac", "wma", "mp2", "ac3")
        ),
    ],
)
def test_sound_keeps_every_sample_at_its_depth(tmp_path, name, recipe, codec):
    ffmpeg(recipe, source := tmp_path / name)
    copy, account = shipped_copy(source)
    assert streams(copy)[0]["codec_name"] == codec and (account.warnings, account.note) == ((), "")
    kept, original = samples(copy), samples(source)
    assert len(kept) == (28_800 if name == "lossy.ogg" else len(original))  # FFmpeg cuts short Vorbis.
    assert np.abs(kept[: len(original)] - original).max() <= (2**-22 if "lossy" in name else 0)
    assert shipped_copy(source, "access")[1].warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "codec", "seconds"),
    [
        (name, codec, one)
        for name, codec in (("two.m4a", "alac"), ("two.ogg", "libvorbis"))
        for one in (1, 0.5, 1.3)
    ],
)
def test_several_tracks_become_the_channels_of_one_wav_and_all_are_heard(tmp_path, name, codec, seconds):
    tones = f"-f lavfi -i sine=440:d={seconds} -f lavfi -i sine=1760:d=1"
    ffmpeg(f"{tones} -map 0 -map 1 -c:a {codec}", source := tmp_path / name)
    copy, account = shipped_copy(source)
    for track, kept in enumerate(samples(copy, channels=2).T):
        length = round(44100 * (1 if track else seconds))
        original = samples(source, track)[:length, 0]  # FFmpeg 5 cuts Vorbis short, or keeps its padding.
        assert np.abs(kept[: len(original)] - original).max() <= 2**-22
        assert np.flatnonzero(kept)[-1] == length - 1
    assert b"; channels 2-2 FC, 44100 samples" in copy.read_bytes()
    assert (account.warnings, account.note) == ((), "")
    mixed = samples(shipped_copy(source, "access")[0], channels=2)
    assert min(strength(mixed, pitch, 44100) for pitch in (440, 1760)) > 0.01


@pytest.mark.slow
def test_joined_tracks_must_say_whose_speakers_their_channels_are(tmp_path):
    ffmpeg(f"{SURROUND} {NOISE} -map 0 -map 1 -c:a alac", source := tmp_path / "a.m4a")
    copy, account = shipped_copy(source)
    assert b"channels 1-6 FL FR FC LFE BL BR, 28800 samples" in copy.read_bytes() and account.warnings == ()
    (tmp_path / "b.wav").write_bytes(copy.read_bytes().replace(b"FL FR FC", b"FC FL FR"))
    check(source, tmp_path / "b.wav", Purpose.PRESERVATION, "does not say which channels were whose")


@pytest.mark.slow
def test_a_wmv_with_a_date_gets_its_copy(tmp_path):
    ffmpeg("-f lavfi -i testsrc2=d=0.2:s=96x64 -metadata creation_time=2009-05-01T10:00:00Z", tmp_path / "a.wmv")
    assert shipped_copy(tmp_path / "a.wmv")[1].warnings == ()


@pytest.mark.slow
def test_tracks_of_two_sample_rates_are_refused_with_the_cause(tmp_path, caplog):
    ffmpeg(f"{NOISE} -map 0 -map 0 -ar:a:1 32000 -c:a alac", source := tmp_path / "a.m4a")
    assert shipped_copy(source) == (None, None) and "different sample rates" in caplog.text


@pytest.mark.slow
def test_surround_sound_keeps_its_speakers_and_every_channel_is_in_the_mp3(tmp_path):
    ffmpeg(SURROUND, source := tmp_path / "a.flac")
    copy, _ = shipped_copy(source)
    assert streams(copy)[0]["channel_layout"] == "5.1" and np.array_equal(samples(copy), samples(source))
    mixed = samples(shipped_copy(source, "access")[0], channels=2)
    assert min(strength(mixed, pitch, 44100) for pitch in PITCHES) > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.mp3", slow("a.flac"), slow("a.m4a")])
def test_tags_chapters_and_cover_art_are_in_the_wav(tmp_path, name):
    ffmpeg("-f lavfi -i color=red:s=16x16 -frames:v 1", cover := tmp_path / "cover.png")
    (tmp_path / "chapters").write_text(CHAPTERS)
    tags = {"title": "Tape 7, côté B", "composer": "Bach", "album_artist": "The choir"}
    stated = " ".join(f"-metadata '{key}={value}'" for key, value in tags.items())
    inputs = f"{NOISE} -i {cover} -i {tmp_path}/chapters -map 0 -map 1 -map_chapters 2"
    ffmpeg(f"{inputs} -c:v copy -disposition:v attached_pic {stated}", source := tmp_path / name)
    copy, account = shipped_copy(source)
    found = probed(copy)
    read = tool("exiftool", "-s3", "-ID3:Title", "-ID3:Composer", "-ID3:Band", copy).decode().splitlines()
    assert (
        read == list(tags.values()) and found["format"]["tags"]["title"] == tags["title"] and not account.warnings
    )
    assert [one["tags"] for one in found["chapters"]] == [one["tags"] for one in probed(source)["chapters"]]
    assert ffmpeg(f"-i '{copy}' -map 0:v -c copy -f image2pipe -") == cover.read_bytes()


def test_a_broadcast_wav_and_an_ffv1_matroska_are_copied(tmp_path):
    ffmpeg(f"{NOISE} -write_bext 1 -metadata originator=Studio", tmp_path / "a.wav")
    ffmpeg(f"{PICTURE} -c:v ffv1", tmp_path / "a.mkv")
    for source in (tmp_path / "a.wav", tmp_path / "a.mkv"):
        assert shipped_copy(source)[0].read_bytes() == source.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        ("full-range.avi", f"{PICTURE} {NOISE} -c:v mjpeg -c:a pcm_u8"),
        slow("master.mov", f"{PICTURE} {NOISE} -c:v prores_ks -c:a pcm_s24le -timecode 10:00:00:00"),
        slow("tape.mov", f"{PICTURE} -c:v v210 -color_primaries bt470bg"),
        slow("b-frames.avi", f"{PICTURE} {NOISE} -c:v mpeg4 -bf 2"),
        slow("camera.mts", f"{PICTURE} {NOISE} -vf setfield=bff -flags +ildct -c:v libx264 -c:a ac3"),
        slow("broadcast.mxf", f"{PICTURE} {NOISE} -map 0 -map 1 -map 1 -pix_fmt yuv422p -c:a pcm_s24le"),
        slow("tape.dv", "-f lavfi -i testsrc2=d=0.2:s=720x576 -f lavfi -i sine=d=0.2 -target pal-dv"),
        slow(
            "phone.mp4", f"{PICTURE} -vf \"select='lt(n,3)+gt(n,12)'\" -fps_mode vfr -metadata creation_time=now"
        ),
        slow("late.mkv", f"{PICTURE} -itsoffset 0.6 {NOISE}"),
        *(slow(f"web.{kind}", f"{PICTURE} {NOISE} -ar 44100") for kind in ("wmv", "flv", "ogv")),
    ],
)
def test_video_keeps_every_frame_in_ffv1_and_gets_an_access_copy_with_no_warning(tmp_path, name, recipe):
    ffmpeg(recipe, source := tmp_path / name)
    copy, account = shipped_copy(source)
    assert streams(copy)[0]["codec_name"] == "ffv1" and frames(copy) == frames(source)
    assert account.warnings == shipped_copy(source, "access")[1].warnings == () and account.note == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "codec", ["rawvideo -pix_fmt bgr24", "rawvideo -pix_fmt uyvy422", "rawvideo -pix_fmt pal8", "msvideo1"]
)
def test_packed_and_palette_video_keeps_its_colours(tmp_path, codec):
    ffmpeg(f"{PICTURE} -c:v {codec}", source := tmp_path / "a.avi")
    layout = "yuv422p" if "uyvy" in codec else "bgra"
    original, kept = (
        ffmpeg(f"-i '{file}' -pix_fmt {layout} -f rawvideo -") for file in (source, shipped_copy(source)[0])
    )
    assert original == kept


@pytest.mark.slow
def test_interlaced_anamorphic_video_stays_so_and_its_access_copy_has_square_pixels(tmp_path):
    ffmpeg(
        f"{PICTURE} -vf setsar=32/27,setfield=tff -flags +ildct -aspect 16:9 -c:v mpeg2video", tmp_path / "a.mpg"
    )
    [kept], [shown] = (streams(shipped_copy(tmp_path / "a.mpg", one)[0]) for one in ("preservation", "access"))
    assert (kept["display_aspect_ratio"], kept["field_order"][0], kept["width"]) == ("16:9", "t", 96)
    assert (shown["sample_aspect_ratio"], shown["width"], shown["height"]) == ("1:1", 114, 64)


@pytest.mark.slow
def test_a_phones_video_is_turned_upright(tmp_path):
    ffmpeg(PICTURE, tmp_path / "level.mp4")
    ffmpeg(f"-i {tmp_path}/level.mp4 -c copy -metadata:s:v rotate=90", source := tmp_path / "a.mp4")
    assert frames(shipped_copy(source)[0]) == frames(source)
    assert streams(shipped_copy(source, "access")[0])[0]["height"] == 96


@pytest.mark.slow
@pytest.mark.parametrize(("name", "codecs"), [("a.mp4", "-c:s mov_text"), slow("a.mkv", "-c:a ac3")])
def test_every_track_subtitle_and_chapter_of_a_film_is_kept(tmp_path, name, codecs):
    (tmp_path / "a.srt").write_text("1\n00:00:00,100 --> 00:00:00,500\nGuten Tag\n")
    (tmp_path / "chapters").write_text(CHAPTERS)
    inputs = f"{PICTURE} {SURROUND} {NOISE} -i {tmp_path}/a.srt -i {tmp_path}/chapters -map_chapters 4"
    ffmpeg(
        f"{inputs} -map 0 -map 1 -map 2 -map 3 -metadata:s:a:1 language=deu {codecs}", source := tmp_path / name
    )
    copy, account = shipped_copy(source)
    picture, surround, commentary, *_ = streams(copy)
    assert (picture["codec_name"], surround["channel_layout"][:3], commentary["tags"]["language"]) == (
        "ffv1",
        "5.1",
        "deu",
    )
    assert probed(copy)["chapters"][0]["tags"]["title"] == "Opening" and account.warnings == ()
    for file in (copy, shipped_copy(source, "access")[0]):
        assert b"Guten Tag" in ffmpeg(f"-i '{file}' -f srt -")


@pytest.mark.parametrize(("count", "live"), [(8, {3}), slow(16, {10, 11})])
def test_sound_on_any_unlabelled_channel_is_heard_in_the_viewing_copy(tmp_path, count, live):
    channels = "|".join("sin(2*PI*400*t)/2" if at in live else "0" for at in range(count))
    ffmpeg(f"{PICTURE} -f lavfi -i aevalsrc={channels}:d=0.6:s=48000 -c:v ffv1 -c:a pcm_s24le", tmp_path / "a.mkv")
    assert strength(samples(shipped_copy(tmp_path / "a.mkv", "access")[0], channels=2), 400, 48000) > 0.05


@pytest.mark.parametrize("name", ["a.m4a", slow("a.ogg"), slow("a.wav")])
def test_an_access_mp3_names_the_work_and_tells_no_place_and_no_note(tmp_path, name):
    tags = "-metadata title=Étude -metadata artist=Ann -metadata location=+51.5-000.1/ -metadata comment=Private"
    ffmpeg(f"{NOISE} {tags}", source := tmp_path / name)
    copy, account = shipped_copy(source, "access")
    found = probed(copy)["format"]["tags"]
    assert found.keys() - {"encoder"} == {"title", "artist"} and found["title"] == "Étude"
    assert not account.note and not account.warnings

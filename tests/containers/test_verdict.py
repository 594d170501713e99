"""The one verdict of `verify`, `unwrap` and `audit`."""

import hashlib
import json
import os
import shutil
import subprocess
import tarfile
import unicodedata

import pytest
from support.command import contents, dpxpres
from support.films import extent

import dpxpres as api
from dpxpres.archive.audit import checking
from dpxpres.archive.observations import Outcome
from dpxpres.containers import whole_file
from dpxpres.containers.tar import own_manifest
from dpxpres.containers.tar.engine import TarEngine


def md5(data):
    return hashlib.md5(data).hexdigest()


def plain_tar(folder, file):
    with tarfile.open(file, "w") as archive:
        archive.add(folder, folder.name)
    return file


def enclose_list(folder):
    (folder / "lab.md5").write_text("".join(f"{md5(data)}  {name}\n" for name, data in contents(folder).items()))


def verdict(file):
    """What `audit` finds, once `verify` and `unwrap` are seen to find the same."""
    found = checking.check(None, None, checking.Due(file, whole_file.Lookup(None).of(file)), 1).outcome
    shutil.rmtree(into := file.parent / "restored", ignore_errors=True)
    if found is Outcome.FAILED:
        with pytest.raises(api.DpxpresError):
            api.unwrap(file, into)
        assert os.listdir(into) == []
    else:
        assert api.unwrap(file, into).proved == (found is Outcome.PROVED)
    if found is Outcome.PROVED:
        assert api.verify(file).proved
    else:
        with pytest.raises(api.DpxpresError):
            api.verify(file)
    return found


@pytest.mark.parametrize(
    ("sidecar", "expected"),
    [(None, Outcome.UNPROVED), ("", Outcome.UNPROVED), ("{md5}", Outcome.PROVED), (32 * "0", Outcome.FAILED)],
)
def test_a_tar_with_no_manifest_stands_or_falls_by_its_checksum_file(sidecar, expected, reel, tmp_path):
    file = plain_tar(reel, tmp_path / "film.tar")
    if sidecar is not None:
        (tmp_path / "film.tar.md5").write_text(sidecar.format(md5=md5(file.read_bytes())))
    assert verdict(file) is expected
    assert expected is not Outcome.PROVED or api.verify(file).warnings == ()


@pytest.mark.slow
def test_the_commands_say_that_a_file_with_no_checksum_is_not_verified(reel, tmp_path):
    file = plain_tar(reel, tmp_path / "film.tar")
    (found,) = json.loads(dpxpres("verify", "--json", file, expect=1).stdout)["files"]
    assert (found["ok"], found["proved"]) == (False, False) and "--against" in found["cure"]
    assert "restored, but not verified" in dpxpres("unwrap", file, "-o", tmp_path / "out", expect=1).stdout
    assert contents(tmp_path / "out" / reel.name) == contents(reel)
    assert (
        "not verified" in dpxpres("-q", "unwrap", file, "-o", tmp_path / "one", "--frames", "1", expect=1).stderr
    )


def test_a_list_proves_a_tar_only_if_it_covers_every_file(reel, tmp_path):
    enclose_list(reel)
    assert verdict(plain_tar(reel, tmp_path / "film.tar")) is Outcome.PROVED
    (reel / "sound.wav").write_bytes(b"unlisted")
    assert verdict(plain_tar(reel, tmp_path / "film.tar")) is Outcome.UNPROVED


@pytest.mark.parametrize("lost", ["scan01/0000002.dpx", "scan01/0000004.dpx", "notes.txt"])
def test_a_tar_that_lacks_a_listed_file_fails_whatever_its_checksum_file_says(lost, reel, tmp_path):
    enclose_list(reel)
    (reel / lost).unlink()
    file = plain_tar(reel, tmp_path / "film.tar")
    (tmp_path / "film.tar.md5").write_text(md5(file.read_bytes()))
    assert verdict(file) is Outcome.FAILED
    assert list(api.unwrap(file, tmp_path / "salvaged", salvage=True).lost) == [lost]
    assert len(api.unwrap(file, tmp_path / "one", frames="1").md5s) == 1
    with pytest.raises(api.VerificationError, match="is absent"):
        api.unwrap(file, tmp_path / "chosen", only=["*.dpx", "*.txt"])


@pytest.mark.parametrize("suffix", [".mkv", ".tar"])
def test_what_a_person_packed_in_spite_of_its_list_passes_with_a_warning(suffix, reel, tmp_path):
    enclose_list(reel)
    (reel / "notes.txt").unlink()
    file = api.pack(reel, tmp_path / f"film{suffix}", engine="builtin", ignore_manifest=True).file
    assert verdict(file) is Outcome.PROVED
    assert "notes.txt is listed in" in api.verify(file).warnings[0]


def test_rawcookeds_file_fails_if_its_list_contradicts_it(samples, tmp_path):
    name = "HashTest_HashInternal_BuggyFileHash.mkv"
    shutil.copy(samples / "mkv/old-and-damaged" / name, tmp_path)
    assert verdict(tmp_path / name) is Outcome.FAILED
    salvaged = api.unwrap(tmp_path / name, tmp_path / "salvaged", salvage=True)
    assert len(salvaged.md5s) == 3 and not (salvaged.is_whole or salvaged.proved)
    with pytest.raises(api.DpxpresError, match="does not match the manifest"):
        api.unwrap(tmp_path / name, tmp_path / "some", only="*")
    copy = shutil.copy(tmp_path / name, tmp_path / "copy.mkv")
    dpxpres("repair", tmp_path / name, copy, "-o", tmp_path / "repaired.mkv")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("rawcooked"), reason="rawcooked is not on PATH")
def test_what_a_person_had_packed_despite_its_list_passes_whichever_engine_encoded_it(reel, tmp_path):
    (reel / "list.md5").write_text("".join(f"{'1' * 32}  {file.name}\n" for file in reel.rglob("*.dpx")))
    file = api.pack(reel, tmp_path / "film.mkv", engine="rawcooked", ignore_manifest=True).file
    assert "in spite of its manifest" in api.verify(file).warnings[0]
    assert api.unwrap(file, tmp_path / "out", salvage=True).is_whole


@pytest.mark.parametrize("name", ["N_1_01of01", "long" * 40])
def test_a_tar_of_ours_that_has_lost_its_manifest_fails_even_if_a_vendors_list_covers_it(name, reel, tmp_path):
    enclose_list(folder := reel.rename(reel.with_name(name)))
    file = api.pack(folder, tmp_path / "film.tar").file
    with tarfile.open(file) as archive:
        *_, last, manifest = archive.getmembers()
    data = file.read_bytes()
    for damaged in (data[: manifest.offset] + bytes(1024), data[: last.offset_data].ljust(len(data), b"\0")):
        file.write_bytes(damaged)
        assert verdict(file) is Outcome.FAILED
        with pytest.raises(api.DpxpresError, match="--salvage"):
            api.unwrap(file, tmp_path / "one", frames="1")
        assert not api.unwrap(file, tmp_path / str(len(damaged)), salvage=True).is_whole


def test_an_earlier_releases_tar_opens_but_not_once_its_end_is_zeros(reel, tmp_path, monkeypatch):
    monkeypatch.setattr(own_manifest, "marked", lambda start, _: start)
    file = api.pack(reel, tmp_path / "film.tar").file
    assert verdict(file) is Outcome.PROVED
    data, kept = file.read_bytes(), extent(file, f"{reel.name}/scan01/0000003.dpx")[0] + 100
    file.write_bytes(data[:kept].ljust(len(data), b"\0"))
    assert verdict(file) is Outcome.FAILED


@pytest.mark.needs("tar", "7z")
@pytest.mark.parametrize("tool", ["builtin", "7z"])
def test_the_mark_changes_nothing_that_other_programs_extract(tool, reel, bench, tmp_path):
    TarEngine(tool).pack(job := bench.job(reel, ".tar"))
    assert own_manifest.is_marked(job.output.read_bytes())
    manifest = own_manifest.name_for(reel.name)
    for program, *options in (("tar", "-xf"), ("7z", "x")):
        (into := tmp_path / program).mkdir()
        done = subprocess.run([program, *options, job.output], cwd=into, check=True, capture_output=True)
        assert done.stderr == b"" and sorted(os.listdir(into)) == [reel.name, manifest]
        assert contents(into / reel.name) == contents(reel)
        assert (into / reel.name).stat().st_uid == os.geteuid()


@pytest.fixture
def shelf(films, tmp_path):
    for name in ("Été.tar", "sub/Été.tar", "sub/b.tar"):
        (tmp_path / "shelf" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(films["tar"], tmp_path / "shelf" / name)
    return tmp_path / "shelf"


def failures(folder):
    result = dpxpres("verify", "--json", folder, expect=None)
    failed = [os.path.relpath(one["file"], folder) for one in json.loads(result.stdout)["files"] if not one["ok"]]
    assert result.returncode == bool(failed)
    return failed


SPELLINGS = {
    "plain": ("MD5SUMS", str, "utf-8"),
    "any name": ("films 2021.md5", "./{}".format, "utf-8"),
    "from above": ("checksums.txt", "shelf/{}".format, "utf-8"),
    "from its old place": ("MD5SUMS", "/mnt/old/{}".format, "utf-8"),
    "Windows": ("MD5SUMS.txt", lambda path: "E:\\FILMS\\" + path.upper().replace("/", "\\"), "utf-16"),
    "a code page": ("MD5SUMS", str, "cp1252"),
    "a Mac": ("MD5SUMS", lambda path: unicodedata.normalize("NFD", path), "utf-8"),
    "a bag": ("../manifest-md5.txt", "shelf/{}".format, "utf-8"),
}


@pytest.mark.parametrize(("name", "spell", "encoding"), SPELLINGS.values(), ids=SPELLINGS)
def test_a_folder_fails_for_each_listed_file_that_is_absent_or_differs(name, spell, encoding, shelf):
    lines = (f"{md5(data)}  {spell(path)}\n" for path, data in contents(shelf).items())
    (shelf / name).write_text("".join(lines), encoding)
    assert failures(shelf) == []
    (shelf / "sub/Été.tar").unlink()
    with open(shelf / "Été.tar", "ab") as file:
        file.write(bytes(512))
    differing, absent = failures(shelf)
    assert differing == "Été.tar" and absent.startswith("sub/") and len(failures(shelf / "sub")) == 1


def test_a_checksum_file_shows_that_its_file_is_lost_unless_it_is_in_a_folder_of_checksums(shelf):
    for folder in ("checksums", "tape2"):
        (shelf / folder).mkdir()
        (shelf / folder / "b.tar.md5").write_text(md5((shelf / "sub/b.tar").read_bytes()))
    assert failures(shelf) == ["tape2/b.tar"]


def test_a_copys_list_is_not_met_by_the_original_that_it_names(shelf, tmp_path):
    lines = [f"{md5(data)}  {shelf / path}\n" for path, data in contents(shelf).items()]
    (shelf / "MD5SUMS").write_text("".join(lines))
    copy = shutil.copytree(shelf, tmp_path / "copy")
    (copy / "sub/b.tar").unlink()
    assert failures(copy) == ["sub/b.tar"]


@pytest.mark.parametrize("damaged", ["", "{line}0123abcd01  lost.tar\n", "{line}0123456789abcdef01"])
def test_a_damaged_list_fails_its_folder_and_a_list_of_frames_does_not(damaged, shelf):
    (shelf / "vendor.md5").write_text(f"{32 * '0'}  0000001.dpx\n{32 * '1'}  sound.wav\n")
    (shelf / "MD5SUMS").write_text(damaged.format(line=f"{md5((shelf / 'sub/b.tar').read_bytes())}  sub/b.tar\n"))
    assert failures(shelf) == ["MD5SUMS"]

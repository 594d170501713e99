import hashlib
import io
import os
import random
import subprocess
import tarfile

import pytest
from support.command import contents

import dpxpres
from dpxpres.containers.destination import tidy
from dpxpres.containers.tar import own_manifest
from dpxpres.containers.tar.engine import TarEngine
from dpxpres.containers.tar.reader import TarReader
from dpxpres.system.errors import FormatError, VerificationError
from dpxpres.system.storage import Storage


@pytest.fixture
def ours(reel, bench):
    job = bench.job(reel, ".tar")
    TarEngine().pack(job)
    return job.output


def restore(file):
    (into := file.parent / "deep/into").mkdir(parents=True)
    return TarReader().restore(file, into, Storage()), into


def plain_tar(folder, **options):
    with tarfile.open(file := folder.parents[1] / "plain.tar", "w", **options) as archive:
        archive.add(folder, folder.name)
    return file


def made_of(file, *members):
    with tarfile.open(file, "w") as archive:
        for name, kind, link in members:
            member = tarfile.TarInfo(name)
            member.type, member.linkname, member.size = kind, link, int(kind == tarfile.REGTYPE)
            archive.addfile(member, io.BytesIO(b"x"))
    return file


def write_old_manifest(scan):
    """As `md5sum` over absolute paths wrote it, before the folder was renumbered."""
    lines = [
        f"{hashlib.md5(frame.read_bytes()).hexdigest()}  /mnt/nas/N_1_01of00/{scan.name}/{frame.name}\n"
        for frame in sorted(scan.glob("*.dpx"))
    ]
    (scan / "N_1_checksums.md5").write_text("".join(lines))


@pytest.mark.slow
def test_an_archive_cut_at_any_block_before_its_end_mark_is_an_error(ours):
    data = ours.read_bytes()
    end = -(-len(data.rstrip(b"\0")) // 512) * 512 + 1024
    for length in (*range(0, end, 512), 100, end - 1):
        ours.write_bytes(data[:length])
        for look in (TarReader().verify, TarReader().listing):
            with pytest.raises(FormatError, match="cut short"):
                look(ours)


def test_a_blanked_header_is_not_taken_for_the_end(ours):
    with tarfile.open(ours) as archive:
        offset = archive.getmembers()[-2].offset
    data = ours.read_bytes()
    ours.write_bytes(data[:offset] + bytes(1024) + data[offset + 1024 :])
    with pytest.raises(FormatError, match="goes on after the end mark"):
        TarReader().verify(ours)


def test_an_unmarked_copy_that_turns_to_zeros_is_not_taken_for_a_shorter_tar(reel, bench, monkeypatch):
    """An interrupted copy to a share leaves a file of the full size. Its manifest is among what is lost."""
    monkeypatch.setattr(own_manifest, "marked", lambda start, _: start)  # As earlier releases wrote it.
    (reel / "viewing.mov").write_bytes(b"picture" * 700_000)
    TarEngine().pack(job := bench.job(reel, ".tar"))
    data = job.output.read_bytes()
    for kept in (0, 30_000):
        job.output.write_bytes(data[:kept].ljust(len(data), b"\0"))
        with pytest.raises(FormatError, match="zeros"):
            TarReader().verify(job.output)
        with pytest.raises(FormatError, match="--salvage"):
            dpxpres.unwrap(job.output, reel.parent / "out")
        with pytest.raises(FormatError, match="--salvage"):
            dpxpres.unwrap(job.output, reel.parent / "out", only="*.dpx")
        assert os.listdir(reel.parent / "out") == []


def test_a_file_of_nothing_but_zeros_is_no_tar_even_if_it_has_the_size_of_one_record(tmp_path):
    (file := tmp_path / "blank.tar").write_bytes(bytes(1 << 20))
    for look in (TarReader().verify, dpxpres.ls):
        with pytest.raises(FormatError, match="--salvage"):
            look(file)


def test_a_name_that_is_held_twice_is_never_restored_as_if_it_were_the_only_one(reel, tmp_path):
    file, name = plain_tar(reel), f"{reel.name}/scan01/0000002.dpx"
    (reel.parent / name).write_bytes(b"corrected")
    with tarfile.open(file, "a") as archive:
        archive.add(reel.parent / name, name)
    with pytest.raises(FormatError, match=f"holds {name} twice"):
        dpxpres.unwrap(file, tmp_path / "out", frames="2")
    assert len(dpxpres.unwrap(file, tmp_path / "out", frames="1").md5s) == 1
    (left_out,) = dpxpres.unwrap(file, tmp_path / "salvaged", salvage=True).lost
    assert left_out.startswith(f"a second {name}")


@pytest.mark.slow
def test_a_failed_restore_leaves_nothing_however_deep_its_folders_went(tmp_path):
    deep = "/".join("d" * 1500)
    file = made_of(tmp_path / "deep.tar", (deep, tarfile.REGTYPE, ""), ("link", tarfile.SYMTYPE, "/"))
    with pytest.raises(FormatError, match="is a link"):
        dpxpres.unwrap(file, tmp_path / "out")
    assert os.listdir(tmp_path / "out") == []


@pytest.mark.needs("tar")
@pytest.mark.parametrize("blocks", [1000, 2048, 16384])
def test_the_padding_of_a_tar_written_for_tape_is_no_damage(blocks, reel, tmp_path):
    file = tmp_path / "tape.tar"
    subprocess.run(["tar", "-b", str(blocks), "-cf", file, "-C", reel.parent, reel.name], check=True)
    assert "bytes of zeros" in TarReader().verify(file).warnings[-1]
    assert len(dpxpres.ls(file).files) == 5
    assert list(dpxpres.unwrap(file, tmp_path / "out", frames="2").md5s) == [f"{reel.name}/scan01/0000002.dpx"]


@pytest.mark.slow
def test_a_changed_byte_never_passes_as_other_contents(ours):
    data, good = ours.read_bytes(), TarReader().verify(ours)
    chance = random.Random(1)
    with tarfile.open(ours) as archive:
        places = [member.offset + chance.randrange(512 + member.size) for member in archive for _ in range(12)]
    caught = 0
    for place in places:
        ours.write_bytes(data[:place] + bytes([data[place] ^ chance.randrange(1, 256)]) + data[place + 1 :])
        try:
            assert TarReader().verify(ours) == good
        except (FormatError, VerificationError):
            caught += 1
    assert caught > 0.95 * len(places)


def test_damage_names_the_frame(ours):
    with tarfile.open(ours) as archive:
        offset = archive.getmember("N_1_01of01/scan01/0000003.dpx").offset_data
    with open(ours, "r+b") as file:
        file.seek(offset)
        file.write(b"X")
    with pytest.raises(VerificationError, match=r"N_1_01of01/scan01/0000003\.dpx differs"):
        restore(ours)


def test_progress_adds_up_to_the_size_of_the_file(ours):
    amounts = []
    TarReader().verify(ours, amounts.append)
    assert sum(amounts) == ours.stat().st_size


@pytest.mark.parametrize("form", [tarfile.USTAR_FORMAT, tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_tar_with_no_manifest_is_restored_but_not_called_proved(form, reel):
    os.link(reel / "scan01/0000001.dpx", reel / "scan01/0000005.dpx")
    found, into = restore(plain_tar(reel, format=form))
    assert contents(into / reel.name) == contents(reel)
    assert (into / reel.name / "scan01/0000005.dpx").stat().st_nlink == 1
    assert found.size == sum(map(len, contents(reel).values()))
    assert not found.proved
    assert "no MD5 manifest" in found.warnings[0]


@pytest.mark.needs("tar")
def test_a_gnu_tar_made_from_inside_the_folder_is_restored(reel, tmp_path):
    subprocess.run(["tar", "-cf", tmp_path / "dot.tar", "-C", reel, "."], check=True)
    assert contents(restore(tmp_path / "dot.tar")[1]) == contents(reel)


@pytest.mark.needs("7z")
def test_the_old_scripts_tar_is_proved_by_the_manifests_in_its_scan_folders(reel, tmp_path):
    (reel / "notes.txt").unlink()
    (reel / "scan02").mkdir()
    (reel / "scan02/0000001.dpx").write_bytes(b"same name, other frame")
    for scan in ("scan01", "scan02"):
        write_old_manifest(reel / scan)
    subprocess.run(["7z", "a", "-mx=0", old := tmp_path / "old.tar", reel], check=True, capture_output=True)
    found, into = restore(old)
    assert (found.proved, found.warnings) == (True, ())
    assert contents(into / reel.name) == contents(reel)

    old.write_bytes(old.read_bytes().replace(b"other frame", b"other flame"))
    with pytest.raises(VerificationError, match=r"scan02/0000001\.dpx differs"):
        TarReader().verify(old)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_manifest_that_leaves_out_a_file_does_not_prove_the_tar(encoding, reel):
    write_old_manifest(reel / "scan01")
    manifest = reel / "scan01/N_1_checksums.md5"
    manifest.write_text(manifest.read_text(), encoding, newline="\r\n")
    file = plain_tar(reel)
    found = TarReader().verify(file)
    assert not found.proved
    assert "no MD5 for 1 file: N_1_01of01/notes.txt" in found.warnings[0]
    frame = "N_1_01of01/scan01/0000001.dpx"
    assert TarReader().listing(file).md5s[frame] == found.md5s[frame]


FILE, FOLDER = tarfile.REGTYPE, tarfile.DIRTYPE


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([("../outside", FILE, "")], "climbs out"),
        ([("N/../../outside", FOLDER, "")], "climbs out"),
        ([("{tmp}/outside", FILE, "")], "is absolute"),
        ([("N", tarfile.SYMTYPE, ".."), ("N/outside", FILE, "")], "is a link"),
        ([("N/a", tarfile.LNKTYPE, "../../made.tar")], "climbs out"),
        ([("N/a", tarfile.LNKTYPE, "N/unknown")], "is a link"),
        ([("N/a", tarfile.CHRTYPE, "")], "special file"),
        ([("N/a", tarfile.FIFOTYPE, "")], "special file"),
        ([("N/a", FILE, ""), ("./N//a", FILE, "")], "N/a twice"),
        ([("N/a", FILE, ""), ("N/a/b", FILE, "")], "N/a twice"),
        ([("N/a/b", FILE, ""), ("N/a", FILE, "")], "N/a twice"),
        ([("N.dpxpres-2.md5", FILE, "")], "newer dpxpres"),
    ],
)
def test_an_unsafe_member_is_refused_and_nothing_lands_outside(members, message, tmp_path):
    file = made_of(tmp_path / "made.tar", *[(name.format(tmp=tmp_path), *rest) for name, *rest in members])
    for look in (TarReader().listing, TarReader().verify, restore):
        with pytest.raises(FormatError, match=message):
            look(file)
    assert sorted(os.listdir(tmp_path)) == ["deep", "made.tar"]
    assert os.listdir(tmp_path / "deep") == ["into"]


@pytest.mark.parametrize("kind", [tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE, FILE])
@pytest.mark.parametrize("size", [1 << 60, -512])
def test_an_absurd_size_is_refused_at_once(kind, size, tmp_path):
    member = tarfile.TarInfo("N/a")
    member.type, member.size = kind, size
    (tmp_path / "absurd.tar").write_bytes(member.tobuf(tarfile.GNU_FORMAT) + bytes(2048))
    with pytest.raises(FormatError, match=r"absurd\.tar"):
        TarReader().verify(tmp_path / "absurd.tar")


def test_a_compressed_tar_is_named_as_such(reel, tmp_path):
    with tarfile.open(tmp_path / "zipped.tar", "w:gz") as archive:
        archive.add(reel, "N")
    with pytest.raises(FormatError, match="not an uncompressed TAR"):
        TarReader().verify(tmp_path / "zipped.tar")


@pytest.mark.parametrize("name", ["", ".", "/etc/x", "..", "a/../b", "a\0b"])
def test_a_stored_name_that_could_lead_outside_is_refused(name):
    with pytest.raises(FormatError, match=r"film\.mkv holds the name"):
        tidy(name, "film.mkv")


def test_an_odd_but_harmless_stored_name_is_kept():
    assert tidy("./N//..a/b\\c", "film.mkv") == "N/..a/b\\c"

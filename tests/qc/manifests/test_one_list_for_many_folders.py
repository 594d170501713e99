"""One list that covers many folders is parsed once, and each folder is still judged by all its own lines."""

import pytest

from dpxpres.qc import manifests
from dpxpres.qc.manifests import loose_manifests
from dpxpres.qc.manifests.claims import Claims, folder_of, position_in
from dpxpres.system import hashing

FOLDERS = [f"Disk/N_{number}/scan" for number in range(20)]


def listing(folders, content=b""):
    md5 = hashing.md5_of(content)
    return "".join(f"{md5}  {folder}/{frame}.dpx\n" for frame in (1, 2) for folder in folders)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["N_1", "n_1", "N_1/scan", "scan", "Été", "E\u0301te\u0301", "Été/a", "strasse"])
def test_every_line_for_a_folder_is_among_those_that_mention_it(name, encoding):
    folders = [*FOLDERS, "n_1", ".\\N_1\\b", "Été/a", "Été/N_1", "Straße", "STRASSE"]
    listed = manifests.read(listing(folders).encode(encoding), "all.md5")
    wanted = [one for one in listed.entries if position_in(folder_of(one.path), name) is not None]
    assert wanted
    assert [one for one in listed.mentioning(name) if one in wanted] == wanted


def test_it_is_parsed_again_only_when_its_bytes_differ():
    first = manifests.read(listing(FOLDERS).encode(), "all.md5")
    assert manifests.read(listing(FOLDERS).encode(), "../all.md5") is first
    assert manifests.read(listing(FOLDERS, b"new").encode(), "all.md5").entries[0].digest == hashing.md5_of(b"new")


def test_a_folder_owes_its_own_lines_and_no_others():
    claims = Claims(["scan/1.dpx"], ["N_1"])
    claims.add("../all.md5", listing(FOLDERS).encode(), called="N_1")
    assert [one.checksum.path for one in claims] == ["Disk/N_1/scan/1.dpx"]
    assert [one.written for one in claims.missing()] == ["Disk/N_1/scan/2.dpx"]


def test_it_is_spent_only_when_every_folder_has_had_it(tmp_path):
    (file := tmp_path / "all.md5").write_text(listing(FOLDERS))
    called = [f"N_{number}" for number in range(20)]
    assert loose_manifests.is_all_for(file, called, ())
    assert not loose_manifests.is_all_for(file, called[1:], ())

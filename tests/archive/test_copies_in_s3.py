import json
import os
import re
import subprocess
import sys

import pytest
from support.buckets import refusal
from support.handed_over import FILE, NAME

from dpxpres import config
from dpxpres.tree.layout import Stage

KEY = f"reels/2027/{FILE}"
servers = pytest.mark.parametrize("keeps_crcs", [False, True], ids=["read back", "by CRC"])


@pytest.fixture
def film(handed_over, bucket, tmp_path):
    return handed_over(confirm_by="copies", copy_dirs=[str(tmp_path / "disk"), f"{bucket.url}/reels"])


@servers
def test_frames_are_deleted_once_the_disk_and_the_bucket_have_copies(film, bucket, keeps_crcs):
    bucket.keeps_crcs = keeps_crcs
    film.copy_to("disk")
    bucket.put(f"reels/.trash/{FILE}", film.bytes)
    assert f"{bucket.url}/reels has none yet" in film.waits_for()
    bucket.put(KEY, film.bytes)
    film.clean_up(deletes=True)
    assert bucket.downloaded == (0 if keeps_crcs else len(film.bytes))
    assert bucket.listing() == [f"reels/.trash/{FILE}", KEY]


@servers
def test_an_object_that_differs_holds_the_frames(film, bucket, keeps_crcs):
    bucket.keeps_crcs, bucket.archived = keeps_crcs, {KEY} if keeps_crcs else set()
    film.copy_to("disk")
    url = bucket.put(KEY, film.damaged)
    film.clean_up(code=1)
    assert url in film.tree.why(NAME)


@pytest.mark.parametrize("fate", ["removed", "replaced", "out of reach", "bucket deleted"])
def test_a_copy_that_was_proved_counts_only_while_the_bucket_shows_it(film, bucket, fate):
    bucket.put(KEY, film.bytes)
    assert "disk is not mounted" in film.waits_for()
    film.copy_to("disk")
    if fate == "removed":
        bucket.remove(KEY)
    elif fate == "replaced":
        bucket.put(KEY, film.damaged)
    else:
        bucket.meddle = lambda _: refusal(
            *((503, "SlowDown") if fate == "out of reach" else (404, "NoSuchBucket"))
        )
    film.tree.run_here(Stage.CLEAN_UP)
    assert film.status()["sequences"][0]["name"] == NAME
    if fate in ("out of reach", "bucket deleted"):
        assert film.tree.held() == {}
        bucket.meddle = lambda _: None
        film.clean_up(deletes=True)


def test_a_bucket_that_serves_the_ingest_folder_holds_no_copy(handed_over, bucket):
    film = handed_over()
    bucket.put(FILE, film.bytes)

    def serve_the_folder(request):
        if request.command == "HEAD" and request.key != FILE and (film.file.parent / request.key).is_file():
            return 200, {"ETag": '"0"', "Last-Modified": "Sat, 02 Jan 2027 00:00:00 GMT"}, b""
        return None

    written = bucket.client.head_object(Bucket=bucket.name, Key=FILE)["LastModified"].timestamp()
    os.utime(film.file, (written, written))
    bucket.meddle = serve_the_folder
    assert "the handed-over file itself" in film.tree("confirm", NAME, "--copy", bucket.url, expect=1).stderr


def test_confirm_takes_an_archived_object_and_audit_watches_it_with_no_download(handed_over, bucket):
    film, url = handed_over(), f"{bucket.url}/{KEY}"
    bucket.put(KEY, film.bytes)
    bucket.archived = {KEY}
    assert "restore-object" in film.tree("confirm", NAME, "--copy", url, expect=1).stderr
    bucket.keeps_crcs = True
    assert url in film.tree("confirm", NAME, "--copy", f"{bucket.url}/reels").stdout
    film.clean_up(deletes=True)
    film.tree("audit", bucket.url)
    bucket.put(KEY, film.damaged)
    assert "CRC64NVME" in film.tree("audit", bucket.url, expect=1).stderr
    assert bucket.downloaded == 0


def test_audit_reads_an_object_with_no_crc_and_notices_its_damage_and_its_loss(handed_over, bucket):
    film = handed_over()
    url, top = bucket.put(KEY, film.bytes), f"{bucket.url}/reels"
    bucket.put("reels/2027/other.mkv", film.bytes)
    film.tree("audit", top)
    assert bucket.downloaded >= 2 * len(film.bytes)
    bucket.meddle = lambda _: refusal(503, "SlowDown")
    said = film.tree("audit", top, expect=1).stderr
    assert "SlowDown" in said and "gone" not in said
    bucket.meddle = lambda _: None
    film.tree("audit", top)
    bucket.put(KEY, film.damaged)
    assert url in film.tree("audit", top, expect=1).stderr
    bucket.remove(KEY)
    assert "It is gone" in film.tree("audit", top, expect=1).stderr
    film.tree("audit", "--forget", url)
    film.tree("audit", top)
    assert "s3:/f" not in json.dumps(film.status())


def test_doctor_tries_each_bucket(film, bucket):
    assert f"{bucket.url}/reels can be listed" in film.tree("doctor", "-v", expect=None).stdout
    bucket.meddle = lambda _: refusal(404, "NoSuchBucket")
    assert "NoSuchBucket" in film.tree("doctor", expect=1).stdout


def test_an_idle_run_does_not_load_boto3(film, bucket):
    film.copy_to("disk")
    bucket.put(KEY, film.bytes)
    film.clean_up(deletes=True)
    command = [sys.executable, "-X", "importtime", "-m", "dpxpres", "--root", film.tree.settings.root, "run"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "dpxpres.pipeline" in loaded and "boto" not in loaded


def test_a_variable_lists_buckets_among_folders(monkeypatch):
    monkeypatch.setenv("DPXPRES_COPY_DIRS", "/mnt/ltfs:s3://films/reels/:/mnt/disk")
    assert list(map(str, config.load().copy_dirs)) == ["/mnt/ltfs", "s3://films/reels", "/mnt/disk"]


def make_old(bucket, decayed=None):
    """Its objects are over a year old. If one has `decayed`, the server still gives the CRC that it stored."""

    def answer(request):
        status, headers, body = request.pass_on()
        if request.key == KEY and status in (200, 206):
            headers["Last-Modified"] = "Wed, 01 Jan 2020 00:00:00 GMT"
            first = int(re.match(r"bytes (\d+)", headers.get("Content-Range", "bytes 0"))[1])
            body = decayed[first : first + len(body)] if decayed else body
        return status, headers, body

    bucket.keeps_crcs, bucket.meddle = True, answer


@pytest.mark.slow
@pytest.mark.parametrize("is_archived", [False, True])
def test_audit_reads_an_object_that_is_a_year_old_once_unless_it_is_archived(handed_over, bucket, is_archived):
    film = handed_over()
    url, bucket.archived = bucket.put(KEY, film.bytes), {KEY} if is_archived else set()
    make_old(bucket)
    film.tree("confirm", NAME, "--copy", url)
    film.tree("audit", bucket.url)
    assert bucket.downloaded == 0 if is_archived else bucket.downloaded >= len(film.bytes)
    bucket.downloaded = 0
    film.tree("audit", bucket.url)
    film.tree("audit", bucket.url)
    assert bucket.downloaded == 0


@pytest.mark.slow
def test_decay_behind_a_stored_crc_is_found_and_only_a_reading_clears_it(handed_over, bucket):
    film = handed_over()
    url = bucket.put(KEY, film.bytes)
    make_old(bucket, film.damaged)
    film.tree("confirm", NAME, "--copy", url)
    assert url in film.tree("audit", bucket.url, expect=1).stderr
    film.tree("audit", bucket.url)
    assert url in film.tree.attention()["audit"]["problem"]
    film.tree("confirm", NAME, "--copy", url, expect=1)
    make_old(bucket)
    film.tree("audit", bucket.url)
    assert "audit" not in film.tree.attention()

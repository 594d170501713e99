"""`confirm_by: command`."""

import hashlib
import json

import pytest
from support.command import stand_in
from support.handed_over import FILE, NAME

from dpxpres.tree.layout import Place


@pytest.fixture
def film(handed_over, tmp_path):
    """Its repository prints the file `answer`, and exits with the number in `code`."""
    (tmp_path / "answer").write_text("")
    (tmp_path / "code").write_text("0")
    source = f"""import os, sys
os.chdir({str(tmp_path)!r})
open("asked", "a").write(sys.stdin.read())
print(open("answer").read(), end="")
sys.exit(int(open("code").read()))
"""
    command = stand_in(tmp_path, "repository", source)
    return handed_over(confirm_by="command", confirm_command=f"[{command}]", ingest_log="/nowhere/log")


def answer(film, text, code=0):
    (film.home / "answer").write_text(text)
    (film.home / "code").write_text(str(code))


@pytest.mark.slow
def test_exit_0_alone_proves_nothing_and_the_checksum_does(film):
    assert "does not have it yet" in film.waits_for()
    asked = json.loads((film.home / "asked").read_text())
    assert (asked["name"], asked["file"], asked["size"]) == (NAME, FILE, len(film.bytes))
    answer(film, f"{hashlib.md5().hexdigest()}  -\n")
    assert "empty file" in film.waits_for()
    answer(film, f"{film.sha256.upper()}  -\r\n")
    film.clean_up(deletes=True)
    assert film.sha256 in film.premis()


def test_a_failure_or_other_output_is_reported_once_and_confirms_nothing(film):
    for text, code in (
        (film.md5, 3),
        ("OK", 0),
        (json.dumps({"md5": film.md5}), 0),
        (f"{film.md5} {film.file}", 0),
    ):
        answer(film, text, code)
        film.clean_up(code=1)
        film.clean_up()
        answer(film, "")  # A proper answer ends the trouble.
        film.clean_up()


def test_the_same_failure_in_other_words_is_not_reported_again(film):
    for text, code in (("Busy on Tuesday", 1), ("Try tomorrow", 0)):
        answer(film, text)
        film.clean_up(code=code)


def test_another_checksum_needs_a_person_even_beside_the_right_one(film):
    answer(film, f"{film.md5}\n{'0' * 64}\n")
    assert "0" * 64 in film.is_held_once("copy_differs")
    answer(film, film.md5)
    film.clean_up(deletes=True)


@pytest.mark.slow
def test_the_checksum_of_an_earlier_file_of_the_name_is_a_wait(film):
    answer(film, film.md5)
    film.again()
    assert "earlier file" in film.waits_for()


def test_it_is_not_run_in_a_dry_run_nor_while_the_frames_are_kept(film):
    film.tree("clean-up", "--dry-run")
    answer(film, film.md5)
    film.tree.configure(keep_days=1)
    film.clean_up()
    film.clean_up()
    asked = [json.loads(line)["md5"] for line in (film.home / "asked").read_text().splitlines()]
    assert asked == [film.md5, film.md5[::-1], film.md5]


@pytest.mark.needs("sleep")
def test_one_that_hangs_is_stopped(film):
    film.tree.configure(confirm_command="{command: [sleep, 60], timeout: 0.1}")
    film.clean_up(code=1)


def test_it_is_given_the_checksum_to_look_up(film):
    film.clean_up()
    assert json.loads((film.home / "asked").read_text())["md5"] == film.md5


@pytest.mark.needs("cat")
def test_one_that_echoes_what_it_was_given_confirms_nothing(film):
    film.tree.configure(confirm_command="[cat]")
    film.clean_up(code=1)
    assert film.tree.at(Place.COMPLETED)


def test_a_failure_is_not_new_for_having_another_request_id(film):
    for code, request in ((1, "K7QW2ZP9XN4B"), (0, "3f2a9c1e-77ab-4c0d-9e1f-0a1b2c3d4e5f")):
        answer(film, f"Access denied (request {request})")
        film.clean_up(code=code)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["md5", "sha256"])
def test_one_that_prints_the_checksum_that_it_was_given_confirms_nothing(handed_over, tmp_path, key):
    command = stand_in(tmp_path, "echo", f"import json, sys; print(json.load(sys.stdin)[{key!r}])")
    film = handed_over(confirm_by="command", confirm_command=f"[{command}]", checksums="[md5, sha256]")
    film.clean_up(code=1)
    assert "repeats whatever checksum" in film.tree.attention()["stage_problems"]["problem"]


@pytest.mark.parametrize("if_unknown", ["sys.exit()", "sys.exit('No such object')"])
def test_a_repository_may_be_searched_by_checksum(film, if_unknown):
    source = (
        f"import json, sys\nprint({film.md5!r}) if json.load(sys.stdin)['md5'] == {film.md5!r} else {if_unknown}"
    )
    film.tree.configure(confirm_command=f"[{stand_in(film.home, 'search', source)}]")
    film.clean_up(deletes=True)


def test_the_frames_stay_if_false_checksums_make_the_repository_throw_its_copy_out(film):
    (held := film.home / "held").write_text(film.md5)
    source = (
        f"import json, pathlib, sys\nheld = pathlib.Path({str(held)!r})\n"
        "print(held.read_text()) if json.load(sys.stdin)['md5'] == held.read_text() else held.write_text('')"
    )
    film.tree.configure(confirm_command=f"[{stand_in(film.home, 'strict', source)}]")
    assert "does not have it" in film.waits_for()

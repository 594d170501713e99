"""Which lines of the ingest log confirm a file, and that a confirmation is stored."""

import gzip
import json
import lzma
import os
import shutil
from datetime import datetime, timedelta

import pytest
from support.ingest_log import bfi_line
from support.tree import Tree

from dpxpres.archive.ingest_log import follow_up, scanner
from dpxpres.tree.layout import Place, Stage

NAME = "N_1_01of01"
FILE = f"{NAME}.tar"
DELETED, WAITS = (0, [], None), (0, [NAME], None)
REFUSED, DOUBTFUL = (1, [NAME], "ingest_refused"), (1, [NAME], "doubtful_confirmation")


def hand_over(tree):
    tree.deliver(NAME, frames=1, place=Place.WRAP)
    assert tree.run_here(Stage.TAR) == 0


@pytest.fixture
def taken(tree):
    """The log had lines at the hand-over. Ingest has taken the file, and logged nothing about it yet."""
    tree.confirm("other.mkv")
    hand_over(tree)
    (tree.settings.ingest_dir / FILE).unlink()
    return tree


def log(tree, message="Successfully deleted file", level="INFO", folder="/in", hours=0):
    when = datetime.now() + timedelta(hours=hours)
    with open(tree.settings.ingest_log, "a") as file:
        file.write(
            f"{when:%Y-%m-%d %H:%M:%S,%f}"[:-3] + f"\t{level}\t{folder}/{FILE}\tX:\\in\t{FILE}\t{message}\n"
        )


def clean(tree):
    return tree.run_here(Stage.CLEAN_UP), tree.at(Place.COMPLETED), tree.held().get(NAME)


def status(tree):
    return json.loads(tree("status", "--json").stdout)["sequences"][0]


@pytest.mark.parametrize(
    ("hours", "outcome"), [(-1, DELETED), (-12, DELETED), (14, DELETED), (9000, DELETED), (-13, DOUBTFUL)]
)
def test_a_new_line_counts_whatever_the_clock_unless_no_time_zone_explains_it(taken, hours, outcome):
    log(taken, hours=hours - datetime.now().astimezone().utcoffset() / timedelta(hours=1))
    assert clean(taken) == outcome


def test_a_line_that_was_there_at_the_hand_over_never_counts_and_makes_the_next_one_doubtful(tree):
    log(tree, hours=5)
    hand_over(tree)
    (tree.settings.ingest_dir / FILE).unlink()
    assert clean(tree) == WAITS
    log(tree, hours=6)
    assert clean(tree) == DOUBTFUL


@pytest.mark.parametrize(
    ("before", "hours", "outcome"),
    [(None, 1, DELETED), (None, -1, DOUBTFUL), (None, 9000, DOUBTFUL), ("Access denied\n", 1, DOUBTFUL)],
)
def test_a_person_is_asked_where_nothing_shows_what_the_log_held_at_the_hand_over(tree, before, hours, outcome):
    if before:
        tree.settings.ingest_log.write_text(before)
    hand_over(tree)
    (tree.settings.ingest_dir / FILE).unlink()
    log(tree, hours=hours)
    assert clean(tree) == outcome


@pytest.mark.parametrize(
    "name",
    [
        "global.log.1",
        "global.log.2.gz",
        "global.log-20260131",
        "global_2026-01-31.log",
        "global.log.bak",
        "global (1).log",
        "global-old.log",
        "2026-01-31_global.log",
    ],
)
def test_a_line_that_was_rotated_away_is_found(taken, name):
    log(taken)
    current = taken.settings.ingest_log
    lines = current.read_bytes()
    current.with_name(name).write_bytes(gzip.compress(lines) if name.endswith(".gz") else lines)
    current.write_text(bfi_line(datetime.now(), "other.mkv", "Skip object"))
    assert clean(taken) == DELETED


@pytest.mark.parametrize(("later", "outcome"), [(None, DELETED), ("Object removed from tape", REFUSED)])
def test_a_confirmation_outlives_its_line_and_a_later_error_withdraws_it(taken, later, outcome):
    log(taken)
    taken.layout.part_whole_search.write_text("N_1\n")
    assert clean(taken) == WAITS
    assert status(taken)["confirmation"]["by"] == "log"

    taken.settings.ingest_log.write_text(bfi_line(datetime.now(), "other.mkv", "Skip object"))
    taken.layout.part_whole_search.unlink()
    if later:
        log(taken, later, "ERROR")
    assert clean(taken) == outcome


def test_a_success_line_authorises_nothing_while_the_file_is_still_in_the_ingest_folder(tree):
    hand_over(tree)
    log(tree, hours=1)
    assert clean(tree) == WAITS
    assert "is still there" in status(tree)["wait"]["reason"]


def test_a_line_about_another_roots_ingest_folder_authorises_nothing(taken, tmp_path):
    log(taken, folder=Tree(tmp_path / "another root").settings.ingest_dir)
    assert clean(taken) == WAITS
    log(taken, folder=taken.settings.ingest_dir)
    assert clean(taken) == DELETED


SUCCESS = ("Successfully deleted file", "INFO")
MOVED = ("Moved ingest-ready file to BlackPearl ingest folder", "INFO")
UNKNOWN = ("Ingest incomplete", "INFO")
UNPARSED = ("Cannot parse partWhole", "WARNING")


@pytest.mark.parametrize(
    ("lines", "outcome"),
    [
        ([MOVED], WAITS),
        ([MOVED, SUCCESS], DELETED),
        ([UNPARSED], REFUSED),
        ([UNPARSED, SUCCESS], DELETED),
        ([UNPARSED, *[(f"Skip object {number}", "INFO") for number in range(30)]], REFUSED),
        ([SUCCESS, ("Checksum mismatch on tape; please resupply", "ERROR")], REFUSED),
        ([("MD5 check failed", "INFO")], REFUSED),
        ([UNKNOWN], WAITS),
        ([UNKNOWN, SUCCESS], DELETED),
        (
            [SUCCESS, MOVED, ("Skip object as previous part not yet ingested or queued for ingest", "INFO")],
            DELETED,
        ),
        ([SUCCESS, UNKNOWN], DOUBTFUL),
        ([SUCCESS, ("Échec de la vérification", "DEBUG"), MOVED], DOUBTFUL),
        ([SUCCESS, UNKNOWN, SUCCESS], DELETED),
        ([("Successfully deleted file\tFAILED", "INFO")], DOUBTFUL),
        ([("Successfully deleted file from the cache only", "INFO")], DOUBTFUL),
    ],
)
def test_the_last_word_wins(taken, lines, outcome):
    for line in lines:
        log(taken, *line)
    assert clean(taken) == outcome


def test_status_shows_the_latest_message_and_a_refusal_outlives_its_line(taken):
    log(taken, *MOVED)
    clean(taken)
    assert MOVED[0] in taken("status").stdout

    log(taken, *UNPARSED)
    assert "WARNING: Cannot parse partWhole" in taken("clean-up", expect=1).stderr
    taken.settings.ingest_log.write_text(bfi_line(datetime.now(), "other.mkv", "Skip object"))
    assert (taken("clean-up").stderr, taken.held()) == ("", {NAME: "ingest_refused"})
    assert status(taken)["ingest_message"] == "WARNING: Cannot parse partWhole"

    taken("retry", NAME)
    assert (taken.run_here(), len(taken.handed_over())) == (0, 1)


def test_an_operators_word_overrules_an_earlier_refusal_but_not_a_later_one(taken):
    log(taken, *UNPARSED)
    assert clean(taken) == REFUSED
    taken("confirm", NAME, "--trust")
    log(taken, "Object removed from tape", "ERROR")
    assert clean(taken) == REFUSED
    taken("confirm", NAME, "--trust")
    assert clean(taken) == DELETED


def test_an_operators_word_outlasts_any_number_of_harmless_lines(taken):
    log(taken, *UNPARSED)
    log(taken, "Skip object")
    taken("confirm", NAME, "--trust")
    for number in range(30):
        log(taken, "Skip object", hours=number)
    assert clean(taken) == DELETED


def test_a_confirmed_film_waits_while_a_later_line_on_it_is_cut_short(taken):
    log(taken)
    taken.configure(keep_days=1)
    assert clean(taken) == WAITS
    taken.configure(keep_days=0)
    log(taken, "Object removed from tape", "ERROR")
    whole = taken.settings.ingest_log.read_text()
    taken.settings.ingest_log.write_text(whole.removesuffix("\tObject removed from tape\n"))
    assert clean(taken) == WAITS
    taken.settings.ingest_log.write_text(whole)
    assert clean(taken) == REFUSED


def rotate(tree):
    return tree.settings.ingest_log.rename(f"{tree.settings.ingest_log}.1")


def confirm_and_keep(tree):
    log(tree)
    tree.configure(keep_days=1)
    assert clean(tree) == WAITS
    tree.configure(keep_days=0)


@pytest.mark.parametrize("is_rotated", [False, True])
def test_many_later_lines_do_not_hide_a_refusal(taken, is_rotated):
    confirm_and_keep(taken)
    log(taken, "The copy is corrupt")
    if is_rotated:
        rotate(taken)
    for number in range(150):
        log(taken, f"Seen {number}")
    assert clean(taken) == REFUSED


def test_a_refusal_that_a_success_has_undone_never_seems_new_again(taken):
    taken.configure(keep_days=1)
    log(taken, "Cannot copy it", folder="/in")
    log(taken, "Cannot copy it", folder="/in/again")
    log(taken)
    for day in range(3):
        for number in range(90):
            log(taken, "Skip object", hours=day * 90 + number)
        assert clean(taken) == WAITS


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: b"A title\n" * 999 + line.encode("utf-16-le"),
        lambda line: ("01/02/2026" + line[10:]).encode(),
        lambda line: gzip.compress(line.encode()),
        lambda line: lzma.compress(line.encode() * 99),
    ],
    ids=["two encodings", "no date that can be read", "compressed with no suffix", "compressed in an unknown way"],
)
def test_a_rotated_log_that_cannot_be_read_keeps_the_frames_and_is_reported_once(taken, spoil):
    confirm_and_keep(taken)
    rotated = rotate(taken)
    rotated.write_bytes(spoil(bfi_line(datetime.now(), FILE, "The copy is corrupt")))
    taken.confirm("other.mkv")
    assert (clean(taken), clean(taken)) == ((1, [NAME], None), WAITS)
    assert str(rotated) in taken.log(Stage.CLEAN_UP)
    rotated.write_text("A title, and no word of our file\n")
    assert clean(taken) == DELETED


@pytest.mark.parametrize("name", ["global.log.1.zst", "global.log.zip", "global.log.1"])
def test_a_rotation_that_is_packed_or_a_link_to_nowhere_confirms_nothing(taken, name):
    rotated = taken.settings.ingest_log.with_name(name)
    rotated.symlink_to("unmounted") if name.endswith("1") else rotated.write_bytes(bytes(range(256)))
    log(taken)
    assert clean(taken) == (1, [NAME], None)
    rotated.unlink()
    assert clean(taken) == DELETED


def test_a_line_that_is_declared_harmless_frees_the_film_even_once_the_log_has_lost_it(taken):
    log(taken)
    log(taken, "Proxy made")
    assert clean(taken) == DOUBTFUL
    taken.settings.ingest_log.write_text(bfi_line(datetime.now(), "other.mkv", "Skip object"))
    taken.configure(ingest_log_harmless="Proxy")
    assert clean(taken) == DELETED


@pytest.mark.parametrize("later", [("Proxy failed", "INFO"), ("Proxy made", "WARNING")])
def test_a_loose_pattern_makes_no_failure_harmless(taken, later):
    taken.configure(ingest_log_harmless="Proxy")
    log(taken)
    log(taken, *later)
    assert clean(taken) == REFUSED


def test_an_unknown_line_after_an_operators_word_holds_the_film_until_the_next(taken):
    taken("confirm", NAME, "--trust")
    log(taken, *UNKNOWN)
    assert (clean(taken), clean(taken)) == (DOUBTFUL, (0, [NAME], "doubtful_confirmation"))
    taken("confirm", NAME, "--trust")
    assert clean(taken) == DELETED


@pytest.mark.parametrize(
    ("where", "outcome"),
    [("a store", REFUSED), ("a bare autoingest", REFUSED), ("our tree again", REFUSED), ("a tree", DELETED)],
)
def test_a_refusal_is_anothers_only_in_another_trees_ingest_folder(taken, tmp_path, where, outcome):
    folder = tmp_path / where / ("cache" if where == "a store" else "autoingest")
    if where == "a tree":
        Tree(folder.parent)
    elif where == "our tree again":  # As a second mount shows it: the same files, with other inodes.
        shutil.copytree(taken.root, folder.parent)
    folder.mkdir(parents=True, exist_ok=True)
    log(taken, folder=taken.settings.ingest_dir)
    log(taken, "Checksum mismatch", "ERROR", folder=folder)
    assert clean(taken) == outcome


@pytest.mark.parametrize(
    ("moved", "outcome"),
    [(f"duplicates/2026/{FILE}", WAITS), (f".kept/{FILE}.1", WAITS), (f"#recycle/{FILE}", DELETED)],
)
def test_a_success_confirms_nothing_while_the_file_is_anywhere_below_the_ingest_folder(tree, moved, outcome):
    hand_over(tree)
    (tree.settings.ingest_dir / moved).parent.mkdir(parents=True)
    os.rename(tree.settings.ingest_dir / FILE, tree.settings.ingest_dir / moved)
    log(tree, hours=1)
    assert clean(tree) == outcome


@pytest.fixture
def deleted(taken):
    log(taken)
    assert (clean(taken), clean(taken)) == (DELETED, DELETED)
    return taken


def holding(tree, at=0):
    return json.loads(tree("holdings", "--json").stdout)["holdings"][at]


@pytest.mark.parametrize("line", [("Tape write failed", "ERROR"), UNKNOWN])
def test_bad_news_after_the_deletion_is_told_once_and_stands_until_a_new_success(deleted, line):
    log(deleted, *MOVED)
    assert clean(deleted) == DELETED
    log(deleted, *line)
    assert line[0] in deleted("clean-up", expect=1).stderr
    log(deleted, *line)
    assert clean(deleted) == DELETED
    deleted.settings.ingest_log.write_text(bfi_line(datetime.now(), "other.mkv", "Skip object"))
    assert (clean(deleted), holding(deleted)["condition"]) == (DELETED, "no_good_copy")
    log(deleted)
    assert (clean(deleted), holding(deleted)["condition"]) == (DELETED, "good")


def test_a_person_overrules_bad_news_after_the_deletion_but_not_the_next(deleted):
    log(deleted, "Tape write failed", "ERROR")
    assert clean(deleted)[0] == 1
    deleted("confirm", NAME, "--trust")
    deleted.confirm("other.mkv")
    assert clean(deleted)[0] == 0
    log(deleted, *UNKNOWN)
    assert clean(deleted)[0] == 1


@pytest.mark.parametrize(("days", "code"), [(29, 1), (31, 0)])
def test_the_log_is_read_for_30_days_after_the_deletion(deleted, monkeypatch, days, code):
    monkeypatch.setattr(follow_up, "now", lambda: datetime.now().astimezone() + timedelta(days=days))
    deleted.confirm("other.mkv")
    clean(deleted)
    log(deleted, "Tape write failed", "ERROR")
    assert clean(deleted)[0] == code


def test_a_log_that_has_not_changed_is_not_read_again_for_deleted_frames(deleted, monkeypatch):
    monkeypatch.delattr(scanner, "lines_with")
    assert clean(deleted) == DELETED


def test_a_line_about_a_later_file_of_the_name_is_no_news_of_the_earlier(deleted):
    deleted.deliver(NAME, frames=1, flavour="alpha8", seed=2)
    deleted.run_here(Stage.ASSESS)
    deleted("retry", NAME)
    assert deleted.run_here() == 0
    log(deleted, *UNPARSED)
    assert (clean(deleted), holding(deleted)["condition"]) == (REFUSED, "good")


def test_a_refusal_is_told_at_once_even_if_the_source_is_held_as_changed(taken):
    log(taken)
    (taken.folder(NAME) / "late.txt").write_text("late")
    assert clean(taken) == (1, [NAME], "source_changed")
    log(taken, "Tape write failed", "ERROR")
    assert (clean(taken), clean(taken)) == (REFUSED, (0, [NAME], "ingest_refused"))
    log(taken)
    assert clean(taken) == (1, [NAME], "source_changed")

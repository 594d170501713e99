"""`ingest_log_pattern`."""

import gzip
import re
from datetime import UTC, datetime, timedelta

import pytest
from support.handed_over import FILE, NAME
from support.ingest_log import heard

from dpxpres.archive.ingest_log import parsers
from dpxpres.tree.record import Says

PLAIN = r"'stored (?P<file>\S+)'"
WITH_CHECKSUM = r"'stored (?P<file>\S+) sum=(?P<checksum>\S+)'"


def test_a_line_with_no_date_confirms_while_the_file_is_still_there(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN)
    film.log(f"stored X{FILE}", f"stored {FILE}.md5", f"queued {FILE}")
    assert f"queued {FILE}" in film.waits_for()
    film.log(f"stored {film.home}/{FILE}")
    film.clean_up(deletes=True)
    assert film.file.exists() and f"stored {film.home}" in film.premis()


def test_a_line_from_before_the_hand_over_never_counts_wherever_it_is_rotated_to(tree, handed_over):
    log = tree.settings.ingest_log
    log.write_text(f"stored {FILE}\n")
    film = handed_over(ingest_log_pattern=r"'never (?P<file>\S+)'")
    tree.configure(ingest_log_pattern=PLAIN)
    assert film.waits_for() == "not seen by ingest."
    log.with_name("global.log.1.gz").write_bytes(gzip.compress(log.read_bytes()))
    assert film.waits_for() == "not seen by ingest."
    film.log(f"stored {FILE}")
    assert "an earlier file had that name" in film.is_held_once("doubtful_confirmation")


def test_a_line_is_judged_again_when_the_pattern_is_corrected(handed_over):
    film = handed_over(ingest_log_pattern=r"'never (?P<file>\S+)'")
    film.log(f"stored {FILE}")
    film.clean_up()
    film.tree.configure(ingest_log_pattern=PLAIN)
    film.clean_up(deletes=True)


def test_an_old_date_or_a_log_that_was_not_read_at_the_hand_over_needs_a_person(handed_over):
    film = handed_over(confirm_by="operator")
    film.tree.configure(confirm_by="log", ingest_log_pattern=PLAIN)
    film.log(f"stored {FILE}")
    assert "nothing shows" in film.is_held_once("doubtful_confirmation")
    film.log(f"2001-02-03T04:05:06Z stored {FILE}")
    film.clean_up()
    assert "days before" in film.tree.why(NAME)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_log_that_was_missing_at_the_hand_over_may_come_back_with_old_lines(handed_over, is_damaged):
    film = handed_over(ingest_log_pattern=PLAIN)
    film.log(f"stored {FILE}", "stored N_2_01of01.tar")
    film.clean_up(deletes=True)
    away = film.tree.settings.ingest_log.rename(film.home / "away")
    intact = (finished := next(film.tree.layout.finished_records.iterdir())).read_bytes()
    finished.write_bytes(b"{" if is_damaged else intact)
    film.tree.deliver("N_2_01of01", flavour="alpha8")
    assert film.tree.run_here() == int(is_damaged)
    finished.write_bytes(intact)
    away.rename(film.tree.settings.ingest_log)
    assert film.tree.run_here() == 1 and film.tree.held() == {"N_2_01of01": "doubtful_confirmation"}


@pytest.mark.slow
def test_the_checksum_is_compared_and_tells_two_files_of_one_name_apart(handed_over):
    film = handed_over(ingest_log_pattern=WITH_CHECKSUM)
    old_md5 = film.md5
    film.again()
    film.log(f"stored {FILE} sum={old_md5}")
    assert "earlier file" in film.waits_for()
    film.log(f"stored {FILE} sum={'0' * 32}")
    film.is_held_once("copy_differs")
    film.log(f"stored {FILE} sum=pending")
    film.is_held_once("doubtful_confirmation")
    film.log(f"stored {FILE} sum={film.sha256}")
    film.clean_up(deletes=True)


def test_a_line_that_says_deleted_waits_for_the_file_to_go(handed_over):
    film = handed_over(ingest_log_pattern=r"'stored (?P<file>\S+) and deleted it'")
    film.log(f"stored {FILE} and deleted it")
    assert "still there" in film.waits_for()
    film.file.unlink()
    film.clean_up(deletes=True)


def test_the_last_word_wins_until_a_person_overrules_it(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN, keep_days=1)
    film.log(f"stored {FILE}")
    film.clean_up()
    film.log(f"ERROR: 0 bytes of {FILE} are on tape")
    film.tree.configure(keep_days=0)
    film.is_held_once("ingest_refused")
    film.tree("confirm", NAME, "--copy", film.copy_to("archive"))
    film.clean_up(deletes=True)


def test_a_last_line_that_may_still_be_growing_waits(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN)
    film.tree.configure(settle_seconds=600)
    film.tree.settings.ingest_log.write_text(f"stored {FILE}")
    assert "cut short" in film.waits_for()
    film.log("")
    film.clean_up(deletes=True)


def test_an_operators_word_frees_a_film_whose_last_line_stays_cut_short(handed_over):
    film = handed_over(ingest_log_pattern=WITH_CHECKSUM)
    film.tree.settings.ingest_log.write_text(f"stored {FILE} sum={film.md5[:9]}")
    assert "cut short" in film.waits_for()
    film.tree("confirm", NAME, "--trust")
    film.clean_up(deletes=True)


def test_the_log_may_name_the_bag(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN, hand_over="bag")
    film.log(f"stored {NAME}_2")
    film.clean_up()
    film.log(f"stored /transfers/{NAME}/")
    film.clean_up(deletes=True)


def meanings(tmp_path, content, name="Lost_Café.mkv", pattern=r"stored (?P<file>\S+).*"):
    (tmp_path / "log").write_bytes(content)
    return [line.says for line in heard(tmp_path / "log", [name], pattern).get(name, ())]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    content = f"stored Lost_Café.mkv{ending}seen Lost_Café.mkv{ending}".encode(encoding)
    assert meanings(tmp_path, content) == [Says.INGESTED, Says.REMARK]


def test_a_long_log_whose_lines_end_in_carriage_returns_is_read_to_its_end(tmp_path):
    content = "stored Lost_Café.mkv\r" + "seen another\r" * 20_000 + "rejected Lost_Café.mkv\r"
    assert meanings(tmp_path, content.encode()) == [Says.INGESTED, Says.REFUSAL]


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        ("stored Lost_Café.mkv with 0 errors", Says.INGESTED),
        (r'stored "D:\errors\Lost_Café.mkv" failures=0', Says.INGESTED),
        ("not stored Lost_Café.mkv", Says.UNCLEAR),
        ("ERROR stored Lost_Café.mkv", Says.UNCLEAR),
        ("stored Lost_Café.mkv errors=2", Says.UNCLEAR),
        ("rejected Lost_Café.mkv", Says.REFUSAL),
        ("stored Lost_Café.mkv (2 copies, 0 failed)", Says.INGESTED),
        ("stored Lost_Café.mkv Errors: 0 in 3 s.", Says.INGESTED),
        ("stored Lost_Café.mkv error: none, exception: null", Says.INGESTED),
        ('stored Lost_Café.mkv {"error": null}', Says.INGESTED),
        ("stored errors/Lost_Café.mkv in s3://lost/failed and (./bad)", Says.INGESTED),
        ("\x1b[32mstored \x1b[1mLost_Café.mkv\x1b[0m", Says.INGESTED),
        ("stored Lost_Café.mkv verified=false", Says.UNCLEAR),
        ("stored Lost_Café.mkv but drive 0 failed", Says.UNCLEAR),
        pytest.param("stored Lost_Café.mkv" + " x" * 32_800 + " failed", Says.UNCLEAR, id="too long to read"),
        ("ERROR: 0 bytes of Lost_Café.mkv are on tape", Says.REFUSAL),
        ("error: none of the tapes has Lost_Café.mkv", Says.REFUSAL),
        ("[worker-0 ERROR] Lost_Café.mkv", Says.REFUSAL),
        ("[14:05:06: ERROR/MainProcess] Lost_Café.mkv", Says.REFUSAL),
        (r'{"file": "Lost_Café.mkv", "said": "fixity check\nfailed"}', Says.REFUSAL),
        ("\x1b[31merror\x1b[0m \x1b[1mLost_Café.mkv", Says.REFUSAL),
        ("FATAL Lost_Café.mkv", Says.REFUSAL),
        ("IOException on Lost_Café.mkv", Says.REFUSAL),
        ("stored Lost_Café.mkv as Lost_Café-6f1c.7z in tape/Lost_Café/objects", Says.INGESTED),
        ("stored Lost_Café.mkv after Fatal_Hour.mkv on the failover drive", Says.INGESTED),
        ("stored Lost_Café.mkv with 0 error(s), 0 missing, 0 damaged, truncated=false", Says.INGESTED),
        ("stored Lost_Café.mkv but tape 0 damaged", Says.UNCLEAR),
        ("Lost_Café.mkv: no damage found", Says.REMARK),
        ("Lost_Café.mkv size invalid: 0", Says.REFUSAL),
    ],
)
def test_words_of_failure_around_a_match_make_it_no_success(tmp_path, line, meaning):
    assert meanings(tmp_path, f"{line}\n".encode()) == [meaning]


@pytest.mark.parametrize(
    ("pattern", "line", "meaning"),
    [
        (r"stored (?P<file>\S+\.mkv)", "stored A_1.mkv.", Says.INGESTED),
        (r"stored (?P<file>\S+\.mkv)", "stored A_1.mkv.md5", Says.REMARK),
        (r"stored (?P<file>\S+\.mkv).*", "stored A_1.mkv.part", Says.REMARK),
        (r"(?P<file>\w+\.mkv) stored", "proxy-A_1.mkv stored", Says.REMARK),
        (r"(?P<file>\S+) .*archived", "A_1.mkv has been archived", Says.INGESTED),
        (r"(?P<file>\S+) .*archived", "A_1.mkv was not archived", Says.UNCLEAR),
        (r"(?P<file>\S+) .*success", "A_1.mkv unsuccessful", Says.UNCLEAR),
        (r"ingest of (?P<file>\S+).*", "ingest of A_1.mkv failed", Says.UNCLEAR),
        (r"ingest of (?P<file>\S+)", "ingest of A_1.mkv timed out", Says.UNCLEAR),
        (r"stored (?P<file>\S+) \(not encrypted\)", "stored A_1.mkv (not encrypted)", Says.INGESTED),
        (r"failover stored (?P<file>\S+)", "failover stored A_1.mkv", Says.INGESTED),
        (r"failover stored (?P<file>\S+)", "failover stored A_1.mkv failed", Says.UNCLEAR),
        (r"stored (?P<file>\S+)", "stored A_1.mkv status=UPLOAD_FAILED", Says.UNCLEAR),
        (r"stored (?P<file>\S+).*", "stored A_1.mkv error_count=0 hasErrors=false", Says.INGESTED),
        (r"stored (?P<file>\S+)", "ChecksumMismatch A_1.mkv", Says.REFUSAL),
        (r"stored (?P<file>\S+)", "stored A_1.mkv 失敗", Says.UNCLEAR),
        (r"stored (?P<file>\S+)", "stored A_1.mkv ✗", Says.UNCLEAR),
        (r"stored (?P<file>\S+)", "stored A_1.mkv 507", Says.UNCLEAR),
        (r"(?P<file>\S+) OK", "A_1.mkv OK, nicht OK", Says.UNCLEAR),
        (r"(?P<checksum>\w+) +(?P<file>\S+)", "00  A_1.mkv Schreiben fehlgeschlagen", Says.UNCLEAR),
        (r"stored (?P<file>\S+) sum=(?P<checksum>\w+)", "stored A_1.mkv sum=00 : échec", Says.UNCLEAR),
        (r"stored (?P<file>[\w.]+)", "stored A_1.mkv, stored B_1.mkv", Says.INGESTED),
        (r"stored (?P<file>[\w.]+)", "stored B_1.mkv, stored A_1.mkv", Says.INGESTED),
        (r"stored (?P<file>[\w.]+)", "nicht stored B_1.mkv, stored A_1.mkv", Says.UNCLEAR),
        (r'said": "stored (?P<file>[\w.]+)', '{"said": "stored A_1.mkv"}', Says.INGESTED),
        (r"stored (?P<file>\S+)", "2026-01-31 14:05:06,789 - INFO - stored A_1.mkv", Says.INGESTED),
        (r"stored (?P<file>\S+)", "[2026-01-31T14:05:06Z] [info] stored A_1.mkv", Says.INGESTED),
        (r"stored (?P<file>\S+)", "14:05:06 UTC|stored A_1.mkv", Says.INGESTED),
        (r"stored (?P<file>\S+)", "2026-01-31 14:05:06 FEHLER stored A_1.mkv", Says.UNCLEAR),
        (r"stored (?P<file>\S+)", "WARNING stored A_1.mkv", Says.UNCLEAR),
        (r"stored (?P<file>\S+)", "restored A_1.mkv", Says.UNCLEAR),
        (r"stored (?P<file>\S+)", "✗ stored A_1.mkv", Says.UNCLEAR),
        (r"stored (?P<file>\S+)", "507 stored A_1.mkv", Says.UNCLEAR),
        (r"OK,(?P<file>\S+)", "FAILED,/tape/A_1.mkv", Says.REFUSAL),
    ],
)
def test_a_loose_pattern_takes_no_other_file_or_failure_for_a_success(tmp_path, pattern, line, meaning):
    assert meanings(tmp_path, f"{line}\n".encode(), "A_1.mkv", pattern) == [meaning] * bool(meaning)


def test_a_film_called_damaged_is_no_bad_news_and_hides_none(tmp_path):
    content = b"stored Damaged.mkv as Damaged-6f1c.7z\nDamaged: Damaged.mkv\n"
    assert meanings(tmp_path, content, "Damaged.mkv") == [Says.INGESTED, Says.REFUSAL]


def test_many_later_lines_hide_neither_a_refusal_nor_a_success(handed_over):
    film, remarks = handed_over(ingest_log_pattern=PLAIN, keep_days=1), [f"seen {FILE}"] * 150
    film.tree.configure(ingest_log_harmless="^seen")
    film.log(f"stored {FILE}")
    film.clean_up()
    film.log(f"lost {FILE}", *remarks)
    film.tree.configure(keep_days=0)
    film.is_held_once("ingest_refused")
    film.log(f"stored {FILE}", *remarks)
    film.clean_up(deletes=True)


@pytest.mark.parametrize("written", ["A_1.mkv~", "A_1.mkv.~1~", "A_1.mkv.!sync", "~$A_1.mkv", "in/.A_1.mkv"])
def test_a_backup_or_a_temporary_file_is_not_our_file(tmp_path, written):
    content, pattern = f"stored {written}\nstored ~/A_1.mkv.\n".encode(), r"stored .*?(?P<file>\w+\.mkv)"
    assert meanings(tmp_path, content, "A_1.mkv", pattern) == [Says.REMARK, Says.INGESTED]


def test_a_pattern_may_have_tildes_between_its_fields():
    assert parsers.is_success(re.search("stored~(?P<file>[^~]+)~[0-9]", "stored~A_1.mkv~5"))


def test_a_rotated_log_in_two_encodings_keeps_the_frames(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN)
    rotated = film.tree.settings.ingest_log.with_name("global.log.1")
    rotated.write_bytes(b"started\n" * 999 + f"lost {FILE}\n".encode("utf-16-le"))
    film.log(f"stored {FILE}")
    assert (film.tree.run_here(), film.tree.run_here()) == (1, 0)
    assert film.waits_for() == "the ingest log cannot be read."


@pytest.mark.parametrize(
    "later", [f"Virus FOUND in {FILE}", f"{FILE}: Bandkopie unlesbar", f"indexed {FILE} failed"]
)
def test_any_line_after_a_success_asks_a_person_unless_it_is_harmless(handed_over, later):
    film = handed_over(ingest_log_pattern=PLAIN, ingest_log_harmless="'^indexed '")
    film.log(f"stored {FILE}", later, f"indexed {FILE}")
    film.clean_up(code=1)
    assert later in film.tree.why(NAME)
    film.log(f"stored {FILE}", f"indexed {FILE}", f"stored {FILE}.md5")
    film.clean_up(deletes=True)


def test_a_line_with_no_date_that_comes_again_after_a_rotation_is_heard_again(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN, keep_days=1)
    film.log(f"tape offline: {FILE}", f"stored {FILE}")
    film.clean_up()
    film.tree.settings.ingest_log.rename(f"{film.tree.settings.ingest_log}.1")
    film.log(f"tape offline: {FILE}")
    film.is_held_once("doubtful_confirmation")


def test_an_older_copy_of_the_log_does_not_undo_a_refusal(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN)
    film.log(f"stored {FILE}", f"lost {FILE}")
    film.is_held_once("ingest_refused")
    film.tree.settings.ingest_log.write_text(f"stored {FILE}\n")
    film.clean_up()


def test_a_date_that_names_its_zone_gets_no_allowance_for_one(handed_over):
    film = handed_over(ingest_log_pattern=WITH_CHECKSUM)
    film.log(f"{datetime.now(UTC) - timedelta(hours=2):%FT%TZ} stored {FILE} sum={film.md5}")
    assert "too long before" in film.is_held_once("doubtful_confirmation")
    film.log(f"{datetime.now(UTC):%F} stored {FILE} sum={film.md5}")
    film.clean_up(deletes=True)


@pytest.mark.parametrize("written", ["éA_1.mkv".encode("cp1252"), "表A_1.mkv".encode("cp932"), b"?A_1.mkv"])
def test_the_end_of_another_films_name_in_a_code_page_is_not_our_name(tmp_path, written):
    assert meanings(tmp_path, b"stored %b\n" % written, "A_1.mkv", r"stored .*?(?P<file>\w+\.mkv)") == [
        Says.REMARK
    ]


def test_words_before_the_pattern_ask_a_person_until_it_spells_them_out(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN)
    film.log(f"Band 7: nicht stored {FILE}")
    assert "before the start of ingest_log_pattern" in film.is_held_once("doubtful_confirmation")
    film.tree.configure(ingest_log_pattern=r"'Band \d+: stored (?P<file>\S+)'")
    film.clean_up()
    film.log(f"Band 8: stored {FILE}")
    film.clean_up(deletes=True)


def test_words_after_the_pattern_ask_a_person_until_it_spells_them_out(handed_over):
    film = handed_over(ingest_log_pattern=PLAIN)
    film.log(f"stored {FILE} fehlgeschlagen")
    assert "past the end of ingest_log_pattern" in film.is_held_once("doubtful_confirmation")
    film.log(f"stored {FILE} auf Band 7")
    film.clean_up()
    film.tree.configure(ingest_log_pattern=r"'stored (?P<file>\S+) auf Band \d+'")
    film.clean_up(deletes=True)

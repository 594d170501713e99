"""The scanner, and the parser of the BFI's format."""

import os
import random
import subprocess
import sys
import time
import tracemalloc
import unicodedata
from datetime import UTC, datetime

import pytest
from support.ingest_log import bfi_line, heard

from dpxpres.archive.ingest_log import INGESTED, scanner
from dpxpres.system.errors import FormatError
from dpxpres.tree.record import Says

NAME, OTHER = "N_123456_01of02.mkv", "N_123456_02of02.mkv"
STAMP = "2026-01-25 14:05:06,120"
WHEN = datetime(2026, 1, 25, 14, 5, 6, 120000, UTC)
SKIP = "Skip object as previous part not yet ingested"


def line(name=NAME, message=INGESTED, stamp=STAMP):
    return f"{stamp}\tINFO\t/mnt/in/{name}\t\\\\nas\\in\\{name}\t{name}\t{message}\n"


CLEAN = line() + line(OTHER, SKIP)
UNRELATED = line("N_9_01of01.tar")


@pytest.fixture(autouse=True)
def london(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "GMT0BST,M3.5.0/1,M10.5.0")
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "global.log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8", "surrogateescape"))
        return path

    return save


@pytest.fixture(params=["small log", "large log"])
def search(request, save, monkeypatch):
    if request.param == "large log":
        monkeypatch.setattr(scanner, "_WORTH_NUMPY", 0)
        monkeypatch.setattr(scanner, "BLOCK", 101)
    return lambda content, names=(NAME, OTHER): heard(save(content), names)


def meanings(found):
    return {name: [one.says for one in lines] for name, lines in found.items()}


def ingested(found):
    times = {name: [one.time for one in lines if one.says is Says.INGESTED] for name, lines in found.items()}
    return {name: found for name, found in times.items() if found}


def quoted(delimiter):
    return "".join(delimiter.join(f'"{f}"' for f in row.split("\t")) + "\r\n" for row in CLEAN.splitlines())


SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "joined files": line().encode("utf-8-sig") + line(OTHER, SKIP).encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "legacy": (line("Café.mkv") + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "mac": CLEAN.replace("\n", "\r"),
    "mac, then added to": CLEAN.replace("\n", "\r", 1),
    "no last line ending": (line(OTHER, SKIP) + line()).rstrip(),
    "semicolons": CLEAN.replace("\t", ";"),
    "semicolons, then added to": CLEAN.replace("\t", ";", 5),
    "commas": CLEAN.replace("\t", ","),
    "quoted commas": quoted(","),
    "quoted tabs": quoted("\t"),
    "padded": CLEAN.replace("\t", " \t "),
    "empty columns": "".join(f"\t{row}\t\t\n" for row in CLEAN.splitlines()),
    "titles": "Ingest log\n\nTime\tLevel\tPath\tWindows path\tFile\tMessage\n\t\t\t\t\t\n" + CLEAN + "\n \n",
    "letter case": line(message=INGESTED.upper() + ".") + line(OTHER, SKIP.lower()),
    "hole left by logrotate": "\0" * 200_000 + CLEAN,
}


@pytest.mark.parametrize("form", SAVED)
def test_the_log_as_people_save_it_gives_the_same_lines(search, form):
    found = search(SAVED[form])
    assert (ingested(found), meanings(found)) == ({NAME: [WHEN]}, {NAME: [Says.INGESTED], OTHER: [Says.PROGRESS]})


@pytest.mark.parametrize(
    "content",
    [
        line(f"X{NAME}"),
        line(f"{NAME}.md5"),
        line(f" {NAME}"),
        line('"N_123456"_01of02.mkv'),
        line(NAME.lower()),
        line("other.mkv", f"{INGESTED}: other.mkv").replace("/mnt/in", f"/mnt/{NAME}"),
        line(f"{NAME}.md5", "Cannot read it"),
        f"Traceback: X{NAME}\n",
    ],
)
def test_a_line_about_something_else_is_no_evidence(search, content):
    assert search(UNRELATED + content) == {}


@pytest.mark.parametrize(
    "content",
    [
        line(message="Not successfully deleted file"),
        line(message="Unsuccessfully deleted file"),
        line(message="Kept").replace("/mnt/in", f"/mnt/{INGESTED}"),
        line(message=f"{SKIP}\tverworfen"),
        line(message="Skip object: Prüfsumme falsch"),
        line(message="Moved ingest-ready file to the bin"),
        line(message=SKIP).replace("INFO", "ERROR"),
        line("", f"Cannot read {NAME}"),
        line(f"/mnt/in/{NAME}", "Withdrawn"),
        line("batch_7.xml", f"Withdrawn: {NAME}, and others"),
    ],
)
def test_any_other_line_that_names_the_file_is_neither_a_success_nor_harmless(search, content):
    assert meanings(search(content))[NAME] in ([Says.REMARK], [Says.REFUSAL])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (line(stamp="01/02/2026 10:00"), "the date in `01/02/2026 10:00` can be read in more than one way"),
        (line(stamp="25/01/26 10:00"), "more than one way"),
        (line(stamp="05:06.1"), "`05:06.1` is not a date and time"),
        (line(stamp="2026-02-30 10:00:00,000"), "not a date"),
        (line(stamp="0001-01-01 00:00:00,000"), "not a date"),
        (f"{STAMP}\t{NAME}\t{INGESTED}\n", "it has 3 fields, not 6"),
        (line()[:60] + "\n", "it has 4 fields"),
        (line(message=f"{INGESTED} from the cache only"), "says more than"),
        (line(message=f"{INGESTED}, not").replace("\t", ","), "7 fields"),
        (line(message=f"{INGESTED}\tFAILED"), "7 fields"),
        (line("other.mkv")[:40] + line(), "8 fields"),
        (line("other.mkv", SKIP)[:-9] + line(), "11 fields"),
        (line(f"a\tb\t{NAME}\t{INGESTED}\tc", "Bad name"), "18 fields"),
        (line(f"/mnt/in/{NAME}"), "is not its exact name"),
        (line(message=f"\0\0\0{INGESTED}"), "NUL"),
        (line(message=INGESTED + " " * 70_000 + "not"), "too long"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_an_unreadable_line_is_reported_and_never_counts(search, content, cause):
    [doubt] = search(UNRELATED + content, [NAME])[NAME]
    assert doubt.says is Says.UNCLEAR and cause in doubt.message


@pytest.mark.parametrize(
    ("stamp", "utc"),
    [
        ("2026-07-25 14:05:06,000", "2026-07-25 13:05:06"),
        ("2026-10-25 01:30:00,000", "2026-10-25 00:30"),  # The hour that comes twice.
        ("2026-03-29 01:30:00,000", "2026-03-29 00:30"),  # The hour that never comes.
        ("2026-07-25T14:05:06Z", "2026-07-25 14:05:06"),
        ("2026-01-25T14:05:06.5-05:00", "2026-01-25 19:05:06.5"),
        ("2026/1/25 14:05", "2026-01-25 14:05"),
        ("25/01/2026 14:05", "2026-01-25 14:05"),
        ("25.01.2026 14:05:06", "2026-01-25 14:05:06"),
        ("1/25/2026 2:05:06 PM", "2026-01-25 14:05:06"),
        ("02/02/2026 12:05 am", "2026-02-02 00:05"),
        ("01-Feb-26 14:05", "2026-02-01 14:05"),
        ("Sunday, February 1, 2026 2:05 PM", "2026-02-01 14:05"),
        ("1st February 2026", "2026-02-01 00:00"),
        ("46047.75", "2026-01-25 18:00"),
    ],
)
def test_a_date_with_one_meaning_is_read_as_local_time(save, stamp, utc):
    found = heard(save(line(stamp=stamp)), [NAME])
    assert ingested(found) == {NAME: [datetime.fromisoformat(utc).replace(tzinfo=UTC)]}


@pytest.mark.parametrize(
    ("logged", "encoding", "ours"),
    [
        ("Cafe\u0301.mkv", "utf-8", "Caf\xe9.mkv"),
        ("Caf\xe9.mkv", "utf-16", "Cafe\u0301.mkv"),
        ("Caf\xe9.mkv", "cp1252", "Caf\udce9.mkv"),
    ],
)
def test_a_name_is_found_however_its_letters_were_saved(search, logged, encoding, ours):
    assert ingested(search(line(logged).encode(encoding), [ours])) == {ours: [WHEN]}


@pytest.mark.parametrize("message", ["CHECKSUM_MISMATCH", "The tape copy is damaged"])
def test_a_word_of_failure_is_a_refusal_at_any_level(search, message):
    assert meanings(search(line(message=message))) == {NAME: [Says.REFUSAL]}


@pytest.mark.parametrize("pattern", [None, r"\t(?P<file>[^\t]+)\tSuccessfully deleted file"])
@pytest.mark.parametrize(
    ("ours", "another", "encoding"),
    [
        ("Café.mkv", "Cafè.mkv", "cp1252"),
        ("Cafe\u0301_01of01.mkv", "Cafè_01of01.mkv", "mac_roman"),
        ("Łódź_1.mkv", "Łódż_1.mkv", "cp1250"),
        ("Зеркало.mkv", "Сталкер.mkv", "cp1251"),
        ("Зеркало.mkv", "Сталкер.mkv", "ascii"),
        ("映画表_1.mkv", "音楽表_1.mkv", "cp932"),
    ],
)
def test_a_name_in_a_code_page_confirms_nothing_and_hides_no_refusal(save, ours, another, encoding, pattern):
    written = unicodedata.normalize("NFC", ours)
    content = UNRELATED + line(another) + line(written) + line(written, "Tape failed") + line("Ü_9.mkv", "Lost")
    found = heard(save(content.encode(encoding, "replace")), [ours, NAME], pattern)
    assert list(found) == [ours] and not ingested(found)
    assert found[ours][0].says in (Says.UNCLEAR, Says.REMARK) and found[ours][-1].says is Says.REFUSAL


def test_a_log_in_utf16_without_its_mark_is_refused(search):
    with pytest.raises(FormatError, match="byte-order mark"):
        search(CLEAN.encode("utf-16-le"), [NAME])


def test_a_name_that_could_be_either_of_two_files_counts_for_neither(search):
    mixed, composed, decomposed = "\xe9e\u0301.mkv", "\xe9\xe9.mkv", "e\u0301e\u0301.mkv"
    assert meanings(search(line(composed), [mixed, decomposed])) == {
        mixed: [Says.UNCLEAR],
        decomposed: [Says.UNCLEAR],
    }
    assert list(search(line(composed), [composed, decomposed])) == [composed]


def test_every_line_is_found_whatever_the_names_look_like(search):
    chance = random.Random(4)
    names = {
        "".join(chance.choices("ab.é\"',; ", k=chance.randint(0, 40))).strip() + chance.choice([".mkv", "x"])
        for _ in range(200)
    }
    logged = chance.choices(sorted(names), k=400)
    ours = sorted(names)[::2]
    content = "".join(bfi_line(WHEN, name, INGESTED) for name in logged) + f"see {ours[-1]}\n"
    found = search(content, ours)
    assert ingested(found) == {name: [WHEN] for name in ours if name in logged}
    assert found[ours[-1]][-1].says is Says.UNCLEAR


@pytest.mark.parametrize("form", ["N_{}_01of02.mkv", "National_Collection_{}.mkv", "{}.tar"])
def test_lines_are_found_in_blocks_that_are_full_of_like_names(save, monkeypatch, form):
    monkeypatch.setattr(scanner, "_WORTH_NUMPY", 0)
    logged = [form.format(number * 37) for number in range(3000)]
    ours, torn = logged[::3], {logged[3], logged[1500], logged[2997]}
    lines = (f"see {name}\n" if name in torn else bfi_line(WHEN, name, INGESTED) for name in logged)
    found = heard(save("".join(lines)), ours)
    assert meanings(found) == {name: [Says.UNCLEAR if name in torn else Says.INGESTED] for name in ours}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\ufeff\r\n \r\n", "is empty"),
        ("Access denied\n", "no line that can be read: it has 1 field, not 6"),
        ("a\tb\tc\td\te\tf\n" + line(stamp="01/02/2026"), "the date in `01/02/2026`"),
        (b"\x1f\x8b\x08", "gzip"),
        (UNRELATED.encode("utf-16") + line().encode(), "another encoding"),
        (line().encode("utf-16") + line(message="Tape failed").encode(), "another encoding"),
        ((UNRELATED * 20 + line()).encode() + line(message="Tape failed").encode("utf-16"), "another encoding"),
    ],
)
def test_a_file_that_is_no_readable_log_is_an_error(save, content, cause):
    with pytest.raises(FormatError, match=cause):
        heard(save(content), [NAME])


def test_a_log_with_no_line_ends_is_refused_without_being_read_to_its_end(save):
    path = save(line().rstrip() * 5000)
    os.truncate(path, 1 << 36)
    with pytest.raises(FormatError, match="no line end in 64 KiB"):
        heard(path, [NAME])
    with pytest.raises(FormatError, match="no line end in 1,024 KiB"):
        heard(save(line() + "x" * 2_000_000 + f" lost {NAME}\n"), [NAME])


def test_memory_does_not_grow_with_the_log(save):
    path = save(UNRELATED * 50_000 + "\0" * 10_000_000 + "\n" + f"{NAME}?\n" * 300 + line())
    tracemalloc.start()
    try:
        found = heard(path, [NAME])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [one.says for one in found[NAME]] == [Says.UNCLEAR, Says.INGESTED]
    assert peak < 5_000_000


def test_a_small_log_is_read_without_loading_numpy(save):
    script = (
        "import pathlib, sys; from dpxpres.archive.ingest_log import names, reader, scanner\n"
        "found = scanner.lines_with(pathlib.Path(sys.argv[1]), names.Names({sys.argv[2]: ''}))\n"
        "print(len(list(found)), 'numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, save(CLEAN), NAME], text=True) == "1 False\n"


def test_the_films_own_name_or_a_count_of_no_errors_is_no_refusal(save):
    name, messages = (
        "Fatal_Hour_01of01.mkv",
        ("Made a proxy of Fatal_Hour_01of01", "Checked with 0 errors", "Lost"),
    )
    found = heard(save("".join(line(name, one) for one in messages)), [name])
    assert [one.says for one in found[name]] == [Says.REMARK, Says.REMARK, Says.REFUSAL]


def test_no_number_of_harmless_lines_pushes_out_a_success_or_an_unknown_line(save):
    later = (line(message=SKIP, stamp=f"2026-01-26 00:00:00,{count:03}") for count in range(500))
    found = heard(save(line() + line(message="Verworfen") + "".join(later)), [NAME])
    assert [one.says for one in found[NAME]] == [Says.INGESTED, Says.REMARK, *[Says.PROGRESS] * 20]


def test_the_digests_are_those_that_records_store(save):
    content = line() + line(message="Tape  failed").replace("INFO", "ERROR") + f" see {NAME} \n"
    assert [one.digest for one in heard(save(content), [NAME])[NAME]] == [
        "3dfb2bfa885f",
        "215bffc1bd99",
        "8bd4a94c6e63",
    ]
    content = f"\x1b[1mstored {NAME} \n" * 2
    assert [one.digest for one in heard(save(content), [NAME], r"stored (?P<file>\S+)")[NAME]] == [
        "f44d22b1c81c.1",
        "f44d22b1c81c.2",
    ]

"""No command does more for each sequence because there are more of them. Calls are counted, not timed."""

import cProfile
import io
import itertools
import math
import os
import shutil
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from support.tree import Tree

from dpxpres.archive import folder_place
from dpxpres.archive.ingest_log import extracts, scanner
from dpxpres.cli import main
from dpxpres.formats import stored
from dpxpres.qc.manifests import loose_index
from dpxpres.system import hashing, listings, mounts, threads
from dpxpres.tree.layout import Place, Stage

# A function that is called for each pair of sequences shows even in small trees. Sizes are multiples of 8.
FEW, MANY = map(int, os.environ.get("GROWTH_SIZES", "8,24").split(","))
TINY = {"frames": 2, "width": 32, "height": 32}
SEEDS = itertools.count(1)


def calls_of(tree, *arguments):
    """How often the command calls each function. Each listed name, stat and read makes calls."""
    stored._recently_parsed.cache_clear()  # As in a new process.
    with cProfile.Profile() as profile, redirect_stdout(io.StringIO()), pytest.raises(SystemExit) as ended:
        main.cli(["--root", str(tree.root), *map(str, arguments)])
    assert ended.value.code in (0, 1)
    counts = Counter()
    for entry in profile.getstats():
        code = entry.code
        counts[code if isinstance(code, str) else f"{code.co_filename}: {code.co_qualname}"] += entry.callcount
    return counts


def send_list(folder, name):
    lines = (f"{hashing.md5_file(frame)}  {frame.name}\n" for frame in sorted(folder.rglob("*.dpx")))
    (folder.parent / f"{name}.md5").write_text("".join(lines))


def deliver(tree, count, batch):
    """Of each kind: whole films for each route, films in two parts, parts that wait, and scans that are held.

    Lists lie beside some: named after the folder, under another name, for a held scan, and for no scan here.
    """
    for number in range(count // 8):
        for name in "A_01of01", "B", "C_01of02", "C_02of02", "D_01of02":
            folder = tree.deliver(f"N_{batch}{number}{name}", seed=next(SEEDS), **TINY)
            send_list(folder, f"reel{batch}{number}" if name == "B" else folder.name)
        send_list(absent := tree.deliver("absent", seed=next(SEEDS), **TINY), f"absent{batch}{number}")
        shutil.rmtree(absent)
        tree.deliver(f"N_{batch}{number}E", place=Place.WRAP, **TINY)
        tree.deliver(f"N_{batch}{number}F", place=Place.WAIT_TAR, **TINY)
        send_list(held := tree.deliver(f"N_{batch}{number}G", seed=next(SEEDS), **TINY), held.name)
        min(held.rglob("*.dpx")).write_bytes(b"")
        with open(tree.layout.splitting_document, "a") as document:
            document.write(f"M_{batch}{number}_01of01,M_{batch}{number}_01of02,2020-01-01\n")


def journey(folder, count, way):
    """The calls of each command in turn. The second batch meets the finished records of the first."""
    (folder / "copies").mkdir(parents=True)
    copies = {"make_copies": "true", "copy_dirs": "[../copies]"} if way == "copies" else {}
    tree, calls = Tree(folder / "tree", jobs=1, hooks="{handed_over: [no-such-hook]}", **copies), {}
    if copies:
        (folder / "copies" / folder_place.MARK).touch()
        tree.configure(ingest_log_pattern="'(?P<file>.+) is ingested'")  # There is never a log.
    for batch, commands in enumerate((("assess", "split", "rawcook", "post-rawcook", "tar"), ("run",))):
        deliver(tree, count, batch)
        for command in (*commands, *(["store"] if copies else []), "status", "clean-up"):
            calls[f"{command} {batch}"] = calls_of(tree, command)
        if not copies:
            tree.ingest(folder / "archive")
        calls[f"clean-up after ingest {batch}"] = calls_of(tree, "clean-up")
        assert len(tree.records.finished()) == (batch + 1) * count * 6 // 8
    for command in (["run"], ["status"], ["holdings"], ["report", "-o", folder / "report.html"]):
        calls[f"{command[0]} at rest"] = calls_of(tree, *command)
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("way", ["log", "copies"])
def test_no_function_is_called_more_often_for_each_sequence_in_a_larger_tree(tmp_path, monkeypatch, way):
    monkeypatch.setattr(listings, "FEWEST_KEPT", 0)
    monkeypatch.setattr(loose_index, "FEW", 0)
    monkeypatch.setattr(listings, "_KEPT_SECONDS", math.inf)
    monkeypatch.setattr(listings, "_LONGEST_LEARNT_SECONDS", math.inf)
    monkeypatch.setattr(listings, "_TICK_NS", 0)  # Or the counts would depend on the machine's speed.
    monkeypatch.setattr(threads, "_ROUND_TRIP_SECONDS", math.inf)  # Calls in other threads are not counted.
    table = mounts._parsed(Path("/proc/self/mountinfo").read_bytes())
    monkeypatch.setattr(mounts, "_parsed", lambda _: table)  # Other tests may be mounting things.
    few, many = (journey(tmp_path / str(count), count, way) for count in (FEW, MANY))
    growing = [
        f"{command}: {function} is called {few[command][function]} and then {count} times"
        for command, counts in many.items()
        for function, count in counts.items()
        if any(word in function for word in ("dpxpres", "posix", "'str' objects", "re.Pattern"))
        if count > 1.3 * MANY / FEW * few[command][function] + MANY
    ]
    assert not growing, "\n".join(growing)


@pytest.mark.slow
def test_a_queue_shares_one_reading_of_the_ingest_log_until_that_changes(tree, monkeypatch):
    searches, real = [], scanner.lines_with
    monkeypatch.setattr(scanner, "lines_with", lambda *arguments: searches.append(1) or real(*arguments))
    monkeypatch.setattr(extracts, "_PATIENCE_SECONDS", 0)
    names = [f"N_{number}" for number in range(5)]
    for name in names:
        tree.deliver(name, place=Place.WRAP, **TINY)
    tree.confirm("N_2.tar")
    assert (tree.run_here(Stage.TAR, names=names[:4]), len(searches)) == (0, 2)
    tree.confirm("N_4.tar")
    assert tree.run_here(Stage.TAR) == 0
    assert [len(tree.records.load(name).hand_over.lines_before) for name in names] == [0, 0, 1, 0, 1]

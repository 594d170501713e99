"""Each command's CPU time must grow in step with the number of sequences, and an idle run must stay cheap.

    python benchmarks/backlog.py [--sequences 20000] [--finished 20000] [--copies] [--assess] [--one-list]

Takes a tenth of that many tiny scans through every stage, and then all. A manifest lies beside each folder, and
for half of them it has another name. A command misses if it takes over 13 times as long in the larger tree.
MediaConch and MediaInfo are asked once for each command, and their answers are used again: they cost the same for
every sequence, and would hide the rest. Last, a finished record is copied under other names, and an idle `run`
must take under 3 times as long as in an empty tree. Exits 1 on a miss.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from measuring import DPXPRES, ingested, judge, measure, scratch

from dpxpres import config
from dpxpres.archive import folder_place
from dpxpres.formats import stored
from dpxpres.formats.frames import synthetic
from dpxpres.system import hashing
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.records import Records

MOST_GROWTH = 1.3
MOST_IDLE = 3
KINDS = {"A_01of01": Place.ASSESS, "B_01of02": Place.ASSESS, "B_02of02": Place.ASSESS, "C": Place.WRAP}


def command_with_remembered_answers() -> None:
    from dpxpres.cli import main
    from dpxpres.tools import mediaconch, mediainfo

    def once(ask: Callable[..., object]) -> Callable[..., object]:
        answers: list[object] = []

        def remembered(*arguments: object) -> object:
            if not answers:
                answers.append(ask(*arguments))
            return answers[0]

        return remembered

    mediaconch.check, mediainfo.version_and_report = once(mediaconch.check), once(mediainfo.version_and_report)
    main.main()


def new_tree(folder: Path, *, copies: bool) -> Layout:
    (folder / "copies").mkdir(parents=True)
    (folder / "copies" / folder_place.MARK).touch()
    measure([DPXPRES, "init", root := folder / "tree"])
    stores = "make_copies: true\ncopy_dirs: [../copies]\n" if copies else ""
    (root / "dpxpres.yaml").write_text(f"settle_seconds: 0\nengine: builtin\n{stores}")
    return Layout(root)


def deliver(layout: Layout, count: int, *, all_to_assess: bool, one_list: bool) -> None:
    for number in range(count):
        kind, place = [*KINDS.items()][number % len(KINDS)]
        folder = layout.sequence(Place.ASSESS if all_to_assess else place, f"N_{number // len(KINDS)}{kind}")
        synthetic.write_scan(folder, 2, width=32, height=32, seed=number)
        above = f"{folder.name}/" if one_list else ""
        name = "all" if one_list else folder.name if "B" in kind else f"reel{number}"
        with open(folder.parent / f"{name}.md5", "a") as manifest:
            manifest.writelines(f"{hashing.md5_file(frame)}  {above}{frame.name}\n" for frame in folder.iterdir())


def journey(layout: Layout, count: int, options: argparse.Namespace) -> dict[str, float]:
    """The CPU seconds of each command."""
    seconds = {}

    def time(*commands: str) -> None:
        for command in commands:
            words = [command, *(["-o", layout.root.parent / "report.html"] if command == "report" else [])]
            seconds[command] = measure([sys.executable, __file__, "--root", layout.root, *words]).cpu
            print(f"  {count:,}: {command} {seconds[command]:.1f} s", flush=True)

    deliver(layout, count // len(KINDS) * len(KINDS), all_to_assess=options.assess, one_list=options.one_list)
    time("assess")
    if options.assess:
        assert not any(layout.folder(Place.ASSESS).iterdir())
        return seconds
    time("rawcook", "post-rawcook", "tar", "status")
    if options.copies:
        time("store")
    else:
        settings = config.load(layout.root)
        with open(settings.ingest_log, "a") as log:
            for file in settings.ingest_dir.glob("N_*"):
                file.unlink()
                log.write(ingested(file.name))
    time("clean-up", "holdings", "report")
    assert len(Records(layout, Storage()).finished()) == count // len(KINDS) * len(KINDS)
    return seconds


def add_finished(layout: Layout, count: int) -> None:
    records = Records(layout, Storage())
    every = records.finished()
    record = records.load_finished(every[0])
    for name in (f"M_{number}_01of01" for number in range(len(every), count)):
        copy = layout.finished_records / every[0].file_name.replace(record.name, name)
        copy.write_bytes(stored.render(replace(record, name=name)))


def idle(layout: Layout) -> float:
    return min(measure([DPXPRES, "--root", layout.root, "run"]).cpu for _ in range(3))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sequences", type=int, default=20_000)
    parser.add_argument("--finished", type=int, default=20_000)
    parser.add_argument("--copies", action="store_true", help="use `store` in place of an ingest log")
    parser.add_argument("--assess", action="store_true", help="put every scan through `assess`, and stop there")
    parser.add_argument("--one-list", action="store_true", help="have one manifest cover all the folders")
    parser.add_argument("--in", dest="place", type=Path, help="where to make the trees, such as /dev/shm")
    options = parser.parse_args()
    with scratch(options.place) as folder:
        large, small, empty = (new_tree(folder / name, copies=options.copies) for name in ("a", "b", "c"))
        few, many = journey(small, options.sequences // 10, options), journey(large, options.sequences, options)
        met = [
            judge(f"{command}: {seconds:.1f} s, {growth:.1f}x a tenth", growth <= 10 * MOST_GROWTH)
            for command, seconds in many.items()
            for growth in [seconds / few[command]]
        ]
        if options.assess:
            return all(met)
        add_finished(large, options.finished)
        full, least = idle(large), idle(empty)
        met.append(
            judge(f"an idle run: {full:.2f} s, {full / least:.1f}x an empty tree's", full < MOST_IDLE * least)
        )
    return all(met)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--root"]:
        command_with_remembered_answers()
    else:
        sys.exit(0 if main() else 1)

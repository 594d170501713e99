"""With 5,000 finished sequences, `status` must take under three times as long as an idle stage.

    python benchmarks/status.py [--finished 5000] [--in FOLDER]

One small scan goes through every stage, and its record is copied under other names. The copies have no
inventories, so reading one would fail. Also times `report` and weighs its page. Exits 1 on a miss.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from measuring import DPXPRES, in_turn, ingested, judge, measure, scratch

from dpxpres import config
from dpxpres.formats import stored
from dpxpres.formats.frames import synthetic
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.records import Records

MOST_RATIO = 3
NAME = "N_0_01of01"


def fill(layout: Layout, count: int) -> None:
    dpxpres = [DPXPRES, "--root", layout.root]
    measure([DPXPRES, "init", layout.root])
    synthetic.write_scan(layout.sequence(Place.ASSESS, NAME), 5, width=320, height=240)
    measure([*dpxpres, "run", "--engine", "builtin"], DPXPRES_SETTLE_SECONDS="0")
    confirmation = ingested(f"{NAME}.mkv")
    config.load(layout.root).ingest_log.write_text(confirmation)
    (config.load(layout.root).ingest_dir / f"{NAME}.mkv").unlink()
    measure([*dpxpres, "clean-up"])
    records = Records(layout, Storage())
    (finished,) = records.finished()
    record = records.load_finished(finished)
    (records.files_of(record) / "inventory.jsonl").unlink()
    for number in range(1, count):
        name = f"N_{number}_01of01"
        copy = layout.finished_records / finished.file_name.replace(NAME, name)
        copy.write_bytes(stored.render(replace(record, name=name)))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--finished", type=int, default=5000)
    parser.add_argument("--in", dest="place", type=Path)
    arguments = parser.parse_args()
    with scratch(arguments.place) as folder:
        fill(Layout(folder / "tree"), arguments.finished)
        dpxpres, page = [DPXPRES, "--root", folder / "tree"], folder / "report.html"
        sides = {
            "idle rawcook": lambda _: measure([*dpxpres, "rawcook"]),
            "status": lambda _: measure([*dpxpres, "status"]),
        }
        idle, status = in_turn(sides, 9, folder)
        print(f"  report: {measure([*dpxpres, 'report', '-o', page])}, page {page.stat().st_size / 1e6:.2f} MB")
    ratio = status.seconds / idle.seconds
    finding = (
        f"status takes {status.seconds:.2f} s, {ratio:.2f}x an idle stage ({status.cpu / idle.cpu:.2f}x its CPU)"
    )
    return judge(finding, ratio < MOST_RATIO)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)

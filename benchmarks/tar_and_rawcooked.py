"""The TAR route against the shell pipeline that it replaces, and the rawcooked engine against bare RAWcooked.

    python benchmarks/tar_and_rawcooked.py tar FOLDER         # 1.1x faster or better
    python benchmarks/tar_and_rawcooked.py rawcooked FOLDER   # `run` at most 10% longer
    python benchmarks/tar_and_rawcooked.py tiny               # 200,000 frames: linear, under 600 MB

FOLDER is a scan, such as 48 frames of 2K. Each pair runs in turn and medians are compared. Exits 1 on a miss.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dpxpres import synthetic

DPXPRES = (sys.executable, "-m", "dpxpres", "-q")


class Cost(NamedTuple):
    seconds: float
    cpu: float
    peak: int

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.cpu:.2f} s of CPU, {self.peak / 1e6:.0f} MB"


def measure(*commands: tuple[object, ...], quiet: bool = False, **settings: str) -> Cost:
    silenced = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_RDWR, 0) for stream in (0, 1, 2)[: 2 + quiet]]
    started, cpu, peak = time.perf_counter(), 0.0, 0
    for command in commands:
        words = [str(word) for word in command]
        _, status, usage = os.wait4(
            os.posix_spawnp(words[0], words, os.environ | settings, file_actions=silenced), 0
        )
        if status:
            sys.exit(f"Failed: {' '.join(words[:8])}")
        cpu, peak = cpu + usage.ru_utime + usage.ru_stime, max(peak, usage.ru_maxrss * 1024)
    return Cost(time.perf_counter() - started, cpu, peak)


def ratio(theirs: Callable[[Path], Cost], ours: Callable[[Path], Cost], rounds: int, place: Path) -> float:
    """Our median time over theirs."""
    seconds: dict[object, list[float]] = {theirs: [], ours: []}
    for _ in range(rounds):
        for side in (theirs, ours):
            with tempfile.TemporaryDirectory(dir=place) as scratch:
                cost = side(Path(scratch))
            seconds[side].append(cost.seconds)
            print(f"{side.__name__:10} {cost}", flush=True)
    return statistics.median(seconds[ours]) / statistics.median(seconds[theirs])


def tar(folder: Path, rounds: int, place: Path) -> bool:
    def pipeline(scratch: Path) -> Cost:
        file = scratch / "out.tar"
        frames = ("md5sum", *sorted(folder.rglob("*.dpx")))
        wrap = ("7z", "a", "-ttar", "-mx=0", file, folder)
        return measure(frames, wrap, ("7z", "t", file), ("md5sum", file), ("sync", file))

    def pack(scratch: Path) -> Cost:
        return measure((*DPXPRES, "pack", folder, "-o", scratch / "out.tar"))

    faster = 1 / ratio(pipeline, pack, rounds, place)
    print(f"pack is {faster:.2f}x as fast as the pipeline")
    return faster >= 1.1


def rawcooked(folder: Path, rounds: int, place: Path) -> bool:
    def bare(scratch: Path) -> Cost:
        return measure(("rawcooked", "-y", "--all", folder, "-o", scratch / "out.mkv"), quiet=True)

    def run(root: Path) -> Cost:
        measure((*DPXPRES, "init", root))
        shutil.copytree(folder, root / "encoding/dpx_to_assess" / folder.name, copy_function=os.link)
        cost = measure((*DPXPRES, "--root", root, "run"), DPXPRES_ENGINE="rawcooked", DPXPRES_SETTLE_SECONDS="0")
        if not (root / "autoingest" / f"{folder.name}.mkv").is_file():
            sys.exit("The run delivered no Matroska file.")
        return cost

    longer = ratio(bare, run, rounds, place)
    print(f"run takes {longer:.3f}x the time of bare rawcooked --all")
    return longer <= 1.1


def tiny(place: Path) -> bool:
    frame, costs = synthetic.frame(1, width=8, height=8), {}
    for count in (20_000, 200_000):
        with tempfile.TemporaryDirectory(dir=place) as scratch:
            (scan := Path(scratch, "N_1_01of01/scan01")).mkdir(parents=True)
            for number in range(count):
                (scan / f"{number:07}.dpx").write_bytes(frame[:-4] + number.to_bytes(4))
            file = Path(scratch, "N_1_01of01.tar")
            costs["pack", count] = measure((*DPXPRES, "pack", scan.parent, "-o", file))
            costs["unwrap", count] = measure((*DPXPRES, "unwrap", file, "-o", Path(scratch, "restored")))
    for (work, count), cost in sorted(costs.items()):
        print(f"{work:7} {count:7,} frames: {cost}")
    linear = all(costs[work, 200_000].seconds <= 12 * costs[work, 20_000].seconds for work in ("pack", "unwrap"))
    return linear and all(cost.peak < 600e6 for cost in costs.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", choices=("tar", "rawcooked", "tiny"))
    parser.add_argument("folder", nargs="?", type=lambda text: Path(text).resolve())
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if given.work == "tiny":
        met = tiny(Path(tempfile.gettempdir()))
    elif given.folder:
        met = (tar if given.work == "tar" else rawcooked)(given.folder, given.rounds, given.folder.parent)
    else:
        parser.error("give the folder of a scan")
    sys.exit(0 if met else "The target was missed.")


if __name__ == "__main__":
    main()

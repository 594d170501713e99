"""Ten times the files must take at most twelve times as long, in under 1 GB.

    python benchmarks/deposit.py [--files 100000] [--in FOLDER]

Takes a deposit of small text files, and one a tenth of its size, through every command. Where clamscan is
installed it runs with a one-signature database, so that each file gets its virus-check event. Exits 1 on a miss.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

MOST_RATIO, MOST_BYTES = 12, 10**9


def measure(*arguments: object) -> tuple[float, float, int]:
    """Seconds elapsed, seconds of CPU, and the peak resident bytes of the largest process."""
    command = [sys.executable, "-m", "dpxpres", "-q", "deposit", *map(str, arguments)]
    started = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ), 0)
    if status:
        sys.exit(f"Failed: {' '.join(command)}")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def steps(folder: Path, files: int) -> dict[str, tuple[float, float, int]]:
    root, database = folder / "deposit", folder / "one.ndb"
    database.write_text(f"Benchmark:0:*:{b'no file has this text'.hex()}\n")
    scanning = ["--virus-database", database] if shutil.which("clamscan") else []
    measure("init", root)
    for number in range(files):
        path = root / "objects" / f"box {number // 1000:03}" / f"letter {number:06}.txt"
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"Letter number {number}.\n" * 20)
    return {
        "run": measure("run", root, *scanning),
        "bag": measure("bag", root),
        "mets, unchanged": measure("mets", root),
        "run --force": measure("run", "--force", root, *scanning),
        "validate": measure("validate", root),
        "export": measure("export", root, "-o", folder / "exported"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--files", type=int, default=100_000)
    parser.add_argument("--in", dest="folder", help="where to make the deposits")
    options = parser.parse_args()
    results = []
    for files in (options.files // 10, options.files):
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            results.append(steps(Path(folder), files))
    small, large = results
    print(
        f"| Command | {options.files // 10:,} files | {options.files:,} files | Ratio | CPU ratio | Peak memory |"
    )
    print("|---|---|---|---|---|---|")
    missed = []
    for name, (seconds, cpu, peak) in large.items():
        ratio = seconds / small[name][0]
        times = f"{small[name][0]:.1f} s | {seconds:.1f} s | {ratio:.1f} | {cpu / small[name][1]:.1f}"
        print(f"| `{name}` | {times} | {peak / 1e6:.0f} MB |")
        if ratio > MOST_RATIO or peak >= MOST_BYTES:
            missed.append(name)
    if missed:
        sys.exit(f"Missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()

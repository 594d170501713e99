"""Ten times the files must take at most twelve times as long, in under 1 GB.

    python benchmarks/deposit.py [--files 100000] [--in FOLDER]

Takes a deposit of small text files, and one a tenth of its size, through every command. Where clamscan is
installed it runs with a one-signature database, so that each file gets its virus-check event. Exits 1 on a miss.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from measuring import DPXPRES, Cost, measure

MOST_RATIO, MOST_BYTES = 12, 10**9


def deposit(*arguments: object) -> Cost:
    return measure((DPXPRES, "-q", "deposit", *arguments))


def steps(folder: Path, files: int) -> dict[str, Cost]:
    root, database = folder / "deposit", folder / "one.ndb"
    database.write_text(f"Benchmark:0:*:{b'no file has this text'.hex()}\n")
    scanning = ["--virus-database", database] if shutil.which("clamscan") else []
    deposit("init", root)
    for number in range(files):
        path = root / "objects" / f"box {number // 1000:03}" / f"letter {number:06}.txt"
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"Letter number {number}.\n" * 20)
    return {
        "run": deposit("run", root, *scanning),
        "bag": deposit("bag", root),
        "mets, unchanged": deposit("mets", root),
        "run --force": deposit("run", "--force", root, *scanning),
        "validate": deposit("validate", root),
        "export": deposit("export", root, "-o", folder / "exported"),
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
    for name, (seconds, cpu, peak, _) in large.items():
        ratio = seconds / small[name].seconds
        times = f"{small[name].seconds:.1f} s | {seconds:.1f} s | {ratio:.1f} | {cpu / small[name].cpu:.1f}"
        print(f"| `{name}` | {times} | {peak / 1e6:.0f} MB |")
        if ratio > MOST_RATIO or peak >= MOST_BYTES:
            missed.append(name)
    if missed:
        sys.exit(f"Missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()

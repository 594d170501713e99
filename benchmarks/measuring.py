"""What the benchmarks share: running a command and taking its cost, running a pair in turn, judging a target."""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

DPXPRES = str(Path(sys.executable).with_name("dpxpres"))


class Cost(NamedTuple):
    seconds: float
    cpu: float  # Children included.
    peak: float  # Resident bytes of the largest process. Never below this one's, which a child inherits.
    size: float = 0  # Of what it wrote, where that is compared.

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.cpu:.2f} s of CPU, {self.peak / 1e6:.0f} MB"


class Crashed(SystemExit):
    """A command died of a signal."""


def measure(*commands: Sequence[object], **environment: str) -> Cost:
    """Run them one after another. Their output is shown only if one fails, which ends the benchmark."""
    started, cpu, peak = time.perf_counter(), 0.0, 0
    for command in commands:
        words = [str(word) for word in command]
        with tempfile.TemporaryFile() as said:
            streams = [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)]
            streams += [(os.POSIX_SPAWN_DUP2, said.fileno(), stream) for stream in (1, 2)]
            process = os.posix_spawnp(words[0], words, os.environ | environment, file_actions=streams)
            _, status, usage = os.wait4(process, 0)
            if status:
                said.seek(0)
                ending = said.read()[-2000:].decode(errors="replace")
                failure = Crashed if os.WIFSIGNALED(status) else SystemExit
                raise failure(f"{ending}\nStatus {os.waitstatus_to_exitcode(status)}: {' '.join(words[:8])}")
        cpu, peak = cpu + usage.ru_utime + usage.ru_stime, max(peak, usage.ru_maxrss * 1024)
    return Cost(time.perf_counter() - started, cpu, peak)


@contextmanager
def scratch(place: Path | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=place) as folder:
        yield Path(folder).resolve()


def in_turn(sides: dict[str, Callable[[Path], Cost]], rounds: int, place: Path) -> list[Cost]:
    """The median cost of each side. They alternate, so that a change in the machine's load meets them all."""
    costs: dict[str, list[Cost]] = {name: [] for name in sides}
    for _ in range(rounds):
        for name, side in sides.items():
            os.sync()  # Or one side would pay for flushing what the other wrote.
            with scratch(place) as folder:
                costs[name].append(side(folder))
            print(f"  {name}: {costs[name][-1]}", flush=True)
    return [Cost(*map(statistics.median, zip(*runs, strict=True))) for runs in costs.values()]


def judge(finding: str, met: bool) -> bool:
    print(f"  {'met' if met else 'MISSED'}: {finding}", flush=True)
    return met


def ingested(file_name: str) -> str:
    """The ingest log's line for a success, in the default format."""
    return f"{time.strftime('%Y-%m-%d %H:%M:%S')},999\tINFO\t-\t-\t{file_name}\tSuccessfully deleted file\n"

"""Progress bars on a terminal: amount, rate and time left."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TextColumn, TimeRemainingColumn
from rich.text import Text

from dpxpres.errors import printable
from dpxpres.progress import Advance, Unit
from dpxpres.units import size_text


class _Amount(ProgressColumn):
    def render(self, task: Task) -> Text:
        total, speed = task.total or 0, task.speed or 0
        if task.fields["unit"] == "bytes":
            return Text(f"{size_text(task.completed)} of {size_text(total)}, {size_text(speed)}/s")
        return Text(f"{task.completed:,.0f} of {total:,.0f} files, {speed:,.0f}/s")


class Bars:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            _Amount(),
            TimeRemainingColumn(),
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
        )

    @contextmanager
    def show(self, label: str, total: int, unit: Unit) -> Iterator[Advance]:
        with self._lock:
            self._progress.start()
            task = self._progress.add_task(printable(label), total=total, unit=unit)
        try:
            yield lambda amount: self._progress.advance(task, amount)
        finally:
            with self._lock:
                self._progress.remove_task(task)
                if not self._progress.tasks:
                    self._progress.stop()

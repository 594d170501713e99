"""One pass's part of a job's progress."""

import threading

from dpxpres.progress import Advance


class Share:
    """Turns a pass's own amounts, `expected` in all, into exactly `worth` of the job's."""

    def __init__(self, advance: Advance, worth: int, expected: int) -> None:
        self._advance, self._worth, self._expected = advance, worth, max(expected, 1)
        self._done = self._reported = 0
        self._lock = threading.Lock()

    def __call__(self, amount: int) -> None:
        with self._lock:
            self._done += amount
            self._report()

    def reach(self, done: int) -> None:
        """Never goes back: a repeated pass shows once it is past the last one."""
        with self._lock:
            self._done = max(self._done, done)
            self._report()

    def finish(self) -> None:
        self.reach(self._expected)

    def _report(self) -> None:
        due = min(self._done, self._expected) * self._worth // self._expected
        self._advance(due - self._reported)
        self._reported = due

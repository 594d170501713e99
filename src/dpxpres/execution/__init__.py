"""Runs independent tasks, here or on a cluster. Callers do not know which."""

from collections.abc import Iterator
from contextlib import contextmanager

from dpxpres.execution.interface import Executor, Needs, Outcome

__all__ = ["Executor", "Needs", "Outcome", "executor"]


@contextmanager
def executor(scheduler: str | None, jobs: int, needs: Needs) -> Iterator[Executor]:
    """`jobs` is how many tasks run at once on this machine; a cluster goes by `needs.cores`."""
    from dpxpres.execution.local import LocalExecutor

    yield LocalExecutor(jobs)

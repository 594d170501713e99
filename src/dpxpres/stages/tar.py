"""Wraps the sequences in dpx_to_wrap, and hands each TAR over as soon as it is verified."""

from dpxpres.sequence.record import Route
from dpxpres.stages import queue
from dpxpres.stages.running import Run


def run(run: Run) -> None:
    for name, made in queue.pack_all(run, Route.TAR):
        from dpxpres.stages import delivery

        with run.guard(name):
            delivery.deliver(run.desk, Route.TAR, name, just_verified=made)

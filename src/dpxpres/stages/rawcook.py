"""Encodes the sequences in dpx_to_cook, in part order. `post-rawcook` takes them from there."""

import logging

from dpxpres.sequence.record import Route
from dpxpres.stages import queue
from dpxpres.stages.running import Run


def run(run: Run) -> None:
    for name, made in queue.pack_all(run, Route.FFV1):
        if not made and not run.desk.storage.rehearsing:
            logging.getLogger(__name__).debug("%s: nothing to encode.", name)

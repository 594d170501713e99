"""Checks the Matroska files in mkv_cooked and hands them over."""

from contextlib import suppress

from dpxpres.errors import FormatError
from dpxpres.layout import Place
from dpxpres.sequence.record import Route
from dpxpres.stages import queue
from dpxpres.stages.lines import line_for
from dpxpres.stages.running import Run
from dpxpres.storage.disk import listing


def run(run: Run) -> None:
    desk = run.desk
    line = line_for(desk.layout, Route.FFV1)
    queue.clear_dead(run, line)
    for name in run.names(Place.COOK):
        with run.guard(name):
            with suppress(FormatError):  # `deliver` holds it for that.
                record = desk.records.load(name)
                if record is None or record.output is None:
                    continue
            from dpxpres.stages import delivery

            delivery.deliver(desk, Route.FFV1, name)
    for file in listing(line.outputs, line.suffix):
        if not desk.layout.sequence(Place.COOK, file.removesuffix(line.suffix)).exists():
            desk.note(f"{file} stays in mkv_cooked: with no source in dpx_to_cook, it cannot be checked.")

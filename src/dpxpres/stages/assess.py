"""Assesses the sequences in dpx_to_assess, then runs `split`; and again while that makes new pieces."""

from dpxpres.errors import BusyError
from dpxpres.layout import Place, Stage
from dpxpres.stages import split
from dpxpres.stages.running import Run
from dpxpres.stages.split import Assessed


def run(run: Run) -> None:
    assessed: Assessed = {}
    while True:
        for name in run.names(Place.ASSESS):
            split.assess_once(run, Place.ASSESS, name, assessed)
        try:
            with run.stage(Stage.SPLIT) as splitting:
                if not split.work(splitting, assessed):
                    return
        except BusyError:
            run.desk.note("Another `split` is running; the next run moves these sequences on.")
            return

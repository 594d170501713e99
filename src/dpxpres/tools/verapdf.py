"""Runs veraPDF, the reference validator of PDF/A. Java is slow to start, so one call takes many files."""

import os
from collections.abc import Sequence
from pathlib import Path

from lxml import etree

from dpxpres.formats import xml
from dpxpres.system.errors import FormatError, ToolError, some_of
from dpxpres.system.storage import scratch_folder
from dpxpres.tools import runner
from dpxpres.tools.program import Program

PROGRAM = Program("verapdf", "Install it from verapdf.org, or from conda-forge.")

_STALL_SECONDS = 900
# In a short run, Java's optimising compiler and its parallel collector cost as much CPU as the work itself.
_JAVA_OPTIONS = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


def objections(files: Sequence[Path]) -> list[str]:
    """For each file, why it is not the PDF/A that it claims to be. That is empty for a valid one."""
    if not files:
        return []
    with scratch_folder() as scratch:
        names = [f"{number}.pdf" for number in range(len(files))]
        for name, file in zip(names, files, strict=True):
            os.symlink(file.absolute(), scratch / name)
        done = runner.run(
            [PROGRAM.require(), "--format", "xml", *names],
            cwd=scratch,
            env={"JAVA_OPTS": os.environ.get("JAVA_OPTS", _JAVA_OPTIONS)},
            stall_seconds=_STALL_SECONDS,
        )
    try:
        report = xml.parse(done.stdout, "veraPDF's report")
    except FormatError:
        raise ToolError(f"veraPDF gave no report: it {done.complaint}.", "Mend it, or take it off PATH.") from None
    found = {os.path.basename(job.findtext("item/name", "")): _objection(job) for job in report.iter("job")}
    return [found.get(name, "it was left out of the report") for name in names]


def _objection(job: etree._Element) -> str:
    if job.find("validationReport[@isCompliant='true']") is not None:
        return ""
    broken = job.iterfind(".//rule[@status='failed']")
    rules = [f"clause {rule.get('clause')} ({rule.findtext('description', '')[:160]})" for rule in broken]
    return f"it breaks {some_of(sorted(set(rules)), 3)}" if rules else "it cannot be parsed"

"""Carries out a run's instructions. Tasks only fill a workspace; this process alone publishes what they made."""

import logging
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from dpxpres.companions.convert import validation
from dpxpres.companions.convert.attempt import Converted, Converter, new_account
from dpxpres.companions.convert.events import Conversion
from dpxpres.companions.convert.instructions import Instruction
from dpxpres.companions.convert.outputs import OutputFolder
from dpxpres.companions.convert.receipts import Receipt
from dpxpres.system import progress
from dpxpres.system.errors import DpxpresError, explain
from dpxpres.system.storage import Storage
from dpxpres.tools.execution import Executor

log = logging.getLogger(__name__)


def _results(
    due: Sequence[Instruction], converter: Converter, executor: Executor
) -> Generator[Converted, None, None]:
    by_file: dict[Path, list[Instruction]] = defaultdict(list)
    for instruction in due:
        by_file[instruction.source.path].append(instruction)
    largest_first = sorted(map(tuple, by_file.values()), key=lambda group: -group[0].stamp.size)
    with progress.meter("Converting", len(largest_first), "files") as advance:
        for outcome in executor.run(converter, largest_first):
            results = outcome.result
            if isinstance(results, DpxpresError):
                results = [Converted(one, new_account(str(results))) for one in outcome.item]
            yield from results
            advance(1)


@dataclass
class Batch:
    storage: Storage
    folder: OutputFolder
    on_failure: Callable[[str], None]
    over_strangers: bool = False  # Whether a copy may take the name of a file that has no receipt.
    made: int = 0
    up_to_date: int = 0
    failed: int = 0
    _unrecorded: list[tuple[Conversion, Receipt | None]] = field(default_factory=list)
    warned: int = 0  # How many of the copies that were made have warnings.

    def due(self, instructions: Sequence[Instruction]) -> list[Instruction]:
        """The instructions whose copies are missing or out of date."""
        due = []
        for instruction in instructions:
            receipt = self.folder.check(instruction)
            if isinstance(receipt, str):
                due.append(instruction)
                continue
            self.up_to_date += 1
            now = replace(receipt, source_path=str(instruction.source.path), routine=instruction.routine.name)
            if now != self.folder.receipt(instruction.output):
                self.folder.keep(self.storage, now)
            if not receipt.recorded:  # The run that made it was cut short.
                self._unrecorded.append((Conversion(instruction, receipt.account, receipt.product), now))
        return due

    def carry_out(self, due: Sequence[Instruction], converter: Converter, executor: Executor) -> None:
        with closing(validation.validated(due, lambda some: _results(some, converter, executor))) as results:
            for result in results:
                self._take(result)

    def refuse(self, instruction: Instruction, why: str) -> None:
        self._take(Converted(instruction, new_account(why)))

    def record(self, write: Callable[[Sequence[Conversion]], None]) -> None:
        """Write all pending events at once, as a METS is rewritten whole. Then mark their receipts as recorded."""
        if self._unrecorded:
            write([conversion for conversion, _ in self._unrecorded])
        for _, receipt in self._unrecorded:
            if receipt:
                self.folder.keep(self.storage, replace(receipt, recorded=True))
        self._unrecorded.clear()

    def _take(self, result: Converted) -> None:
        instruction, account = result.instruction, result.account
        source, routine = instruction.source, instruction.routine
        if result.file and result.product:
            origin = (str(source.path), source.name, instruction.stamp, routine.name, routine.fingerprint)
            receipt = Receipt(instruction.output, *origin, result.product, account, content=instruction.content)
            try:
                self.folder.publish(self.storage, result.file, receipt, over_strangers=self.over_strangers)
                published = (self.folder.path / instruction.output).lstat()  # The rename has set its change time.
                receipt = replace(receipt, product=replace(result.product, ctime_ns=published.st_ctime_ns))
            except (DpxpresError, OSError) as error:
                account = replace(account, note=str(explain(error)))
            else:
                self.made += 1
                self._unrecorded.append((Conversion(instruction, account, result.product), receipt))
                log.info("Made %s.", instruction.output)
                log.debug("%s", f"{account.command or 'Copied.'} {account.comparison} {account.note}".strip())
                self.warned += bool(account.warnings)
                for warning in account.warnings:
                    log.warning("%s: %s", instruction.output, warning)
                return
        self.failed += 1
        self._unrecorded.append((Conversion(instruction, account, None), None))
        stale = " The earlier copy stays." if (self.folder.path / instruction.output).is_file() else ""
        self.on_failure(f"{source.path}: no {instruction.purpose} copy ({routine.label}). {account.note}{stale}")

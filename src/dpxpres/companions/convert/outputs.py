"""The output folder. A copy is made in a hidden workspace, gets its receipt, and only then takes its name."""

import logging
import os
import stat
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dpxpres.companions.convert import receipts, sources
from dpxpres.companions.convert.instructions import Instruction
from dpxpres.companions.convert.policies import Purpose
from dpxpres.companions.convert.reading import media
from dpxpres.companions.convert.receipts import Receipt
from dpxpres.formats import stored
from dpxpres.system import hashing
from dpxpres.system.errors import BusyError
from dpxpres.system.storage import Storage, free_name

log = logging.getLogger(__name__)

STATE = ".dpxpres-convert"
PREMIS = "premis"
REPLACED = "replaced"


def folded(name: str) -> str:
    """The name in a form that is equal for all names that an SMB share or a Mac takes for one file."""
    return unicodedata.normalize("NFC", name).casefold()


@dataclass(frozen=True)
class OutputFolder:
    path: Path  # Absolute.

    @contextmanager
    def workspace(self, storage: Storage, job: str = "run", wait: float = 0) -> Iterator[Path]:
        """Lock `job` against other runs, and yield a new folder for its attempts.

        The folder's name is never used again, so an attempt that outlives its run has nowhere to write.
        """
        key, work = _key(job), self.path / STATE / "work"
        for folder in ("work", "locks", "receipts"):
            storage.make_folder(self.path / STATE / folder, below=self.path)
        for abandoned in {name.partition(".")[0] for name in os.listdir(work)}:
            with suppress(BusyError), storage.lock(self._lock(abandoned)):
                self._clear(storage, abandoned)
        with storage.lock(self._lock(key), wait=wait):
            try:
                storage.make_folder(own := work / f"{key}.{uuid.uuid4().hex}")
                yield own
            finally:
                self._clear(storage, key)

    def receipt(self, output: str) -> Receipt | None:
        return receipts.read(self._receipt(output))

    def receipts(self) -> list[Receipt]:
        return list(filter(None, map(receipts.read, sorted((self.path / STATE / "receipts").glob("*.json")))))

    def keep(self, storage: Storage, receipt: Receipt) -> None:
        storage.write(self._receipt(receipt.output), stored.render(receipt), replace=True)

    def check(self, instruction: Instruction) -> Receipt | str:
        """Why the copy has to be made. If it is up to date, its receipt, with the change times that were seen."""
        receipt = self.receipt(instruction.output)
        if receipt is None:
            return "new"
        if receipt.stamp != instruction.stamp:
            return "source changed"
        if receipt.fingerprint != instruction.routine.fingerprint:
            return "policy changed"
        if receipt.account.awaits and all(map(media.is_installed, receipt.account.awaits)):
            return "not compared"
        try:
            content = (
                None if instruction.stamp_suffices else sources.content(instruction.input.path, receipt.content)
            )
        except OSError:  # The attempt at a new copy reports it.
            return "source changed"
        if not receipt.has_same_source(instruction.stamp, content):
            return "source changed"
        file, product = self.path / instruction.output, receipt.product
        try:
            status = os.lstat(file)
        except (FileNotFoundError, NotADirectoryError):
            return "missing"
        if not stat.S_ISREG(status.st_mode) or status.st_size != product.size:
            return "altered"
        seen = replace(product, mtime_ns=status.st_mtime_ns, ctime_ns=status.st_ctime_ns)
        if seen != product and hashing.sha256_file(file) != product.sha256:
            return "altered"
        return replace(receipt, product=seen, content=content)

    def publish(self, storage: Storage, file: Path, receipt: Receipt, *, over_strangers: bool = False) -> None:
        """Put a copy in place, receipt first: after a crash, the receipt shows that the name is ours to remake."""
        target = self.path / receipt.output
        storage.make_folder(target.parent, below=self.path)
        earlier = self.receipt(receipt.output)
        ours = over_strangers or earlier is not None
        if ours and target.is_file() and (reason := _why_keep(target, earlier, receipt)):
            kept = free_name(self.path / REPLACED / receipt.output)
            storage.make_folder(kept.parent, below=self.path)
            storage.move(target, kept)
            log.warning("%s %s, so it is kept as %s.", target, reason, kept)
        self.keep(storage, receipt)
        if ours:
            storage.replace(file, target)
            return
        try:
            storage.move(file, target)
        except FileExistsError:
            storage.remove_file(self._receipt(receipt.output))
            raise

    def _receipt(self, output: str) -> Path:
        return self.path / STATE / "receipts" / f"{_key(output)}.json"

    def _lock(self, key: str) -> Path:
        return self.path / STATE / "locks" / f"{key}.lock"

    def _clear(self, storage: Storage, key: str) -> None:
        for folder in (self.path / STATE / "work").glob(f"{key}.*"):
            with suppress(OSError):  # A late attempt may still be writing there. The next run tries again.
                storage.remove_tree(folder)


def _why_keep(file: Path, earlier: Receipt | None, new: Receipt) -> str:
    """Why the file that a new copy replaces must be kept. Empty when it could be made again."""
    found = hashing.sha256_file(file)
    if found == new.product.sha256:
        return ""
    if earlier is None or found != earlier.product.sha256:
        return "is not as dpxpres made it"
    if not earlier.has_same_source(new.stamp, new.content) and new.output.startswith(f"{Purpose.PRESERVATION}/"):
        return "preserves its source as it was before a change"
    return ""


def _key(name: str) -> str:
    return hashing.md5_of(os.fsencode(name))

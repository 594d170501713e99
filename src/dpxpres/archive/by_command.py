"""`confirm_by: command`: the archive's own program prints the checksum that the repository holds."""

import json
from collections.abc import Mapping
from pathlib import Path

from dpxpres.archive import checksums, copies
from dpxpres.archive.answers import Answer, Refused, Waiting
from dpxpres.formats import checksum_files
from dpxpres.formats.checksum_files import Reported
from dpxpres.system import hashing
from dpxpres.system.errors import DpxpresError, ToolError, printable
from dpxpres.tools import runner
from dpxpres.tree import hooks
from dpxpres.tree.context import Context
from dpxpres.tree.record import Confirmation, Record, now

_CURE = "It must print the MD5 or SHA-256 of the repository's copy, or nothing if there is none yet, and exit 0."


class Repository:
    fault: DpxpresError | None = None

    def __init__(self, context: Context) -> None:
        self._context = context
        self._is_no_echo = False

    def ask(self, record: Record) -> tuple[Record, Answer]:
        stored = record.confirmation
        if record.output is None or (stored and (stored.by != "command" or self._is_kept(record, stored))):
            return record, stored or Waiting("no file of it was handed over.")
        if self._context.storage.skips(f"ask confirm_command about {record.output.file_name}"):
            return record, stored or Waiting("")
        file_name = record.output.file_name
        record, answer = self._answer(record)
        if stored and isinstance(answer, Waiting):
            return record, Refused(f"confirm_command no longer prints the checksum of {file_name}.")
        return record, stored if stored and isinstance(answer, Confirmation) else answer

    def _is_kept(self, record: Record, stored: Confirmation) -> bool:
        """The command may download a whole film, so it is asked again only when the frames are about to go."""
        from dpxpres.tree import part_whole_search

        if stored.kept_for(self._context.settings.keep_days, now()) and not record.deletion:
            return True
        return part_whole_search.read(self._context.layout.part_whole_search).covers(record.name)

    def _answer(self, record: Record) -> tuple[Record, Answer]:
        answers, asked, printed = [], record, self._checksums(record)
        for reported in printed:
            if reported.digest == hashing.new(reported.algorithm).hexdigest():  # As `fetch | md5sum` gives.
                return record, Waiting("confirm_command prints the checksum of an empty file.")
            self._require_not_ours(record, reported)
            record, answer = checksums.judge(self._context, record, reported, "command", "The repository reports")
            answers.append(answer)
        against = [answer for answer in answers if not isinstance(answer, Confirmation)]
        if answers and not against and self._may_be_echo(asked, printed):
            self._require_no_echo(asked)
            return self._answer(record)  # False checksums may have made the repository throw its copy out.
        return record, next(iter([*against, *answers]), Waiting("the repository does not have it yet."))

    def _may_be_echo(self, record: Record, printed: list[Reported]) -> bool:
        """A deletion that has begun has passed the trial, and has left no other whole copy to fall back on."""
        assert record.output is not None
        given = record.output.digests
        return not (self._is_no_echo or record.deletion) and all(one.algorithm in given for one in printed)

    def _require_no_echo(self, record: Record) -> None:
        """It is given our checksums, as a repository may be searched by them. So try it once with false ones."""
        assert record.output is not None
        false = {algorithm: digest[::-1] for algorithm, digest in record.output.digests.items()}
        lines = self._run(record, false).text.splitlines()
        if any(one.digest in false.values() for one in map(checksum_files.parse, lines) if one):
            problem = "confirm_command repeats whatever checksum it is given, so its answer proves nothing."
            raise ToolError(problem, _CURE)
        self._is_no_echo = True

    def _run(self, record: Record, instead: Mapping[str, str]) -> runner.Result:
        settings = self._context.settings
        hook = settings.confirm_command
        assert hook is not None and record.hand_over is not None
        details = {**record.hand_over_details(), "handed_over": record.hand_over.at.isoformat(timespec="seconds")}
        return runner.run(
            hook.command,
            stdin=json.dumps({**hooks.event("confirm", settings, **details), **instead}).encode() + b"\n",
            timeout=hook.timeout or None,
            stall_seconds=settings.stall_seconds or None,
            cwd=settings.root,
        )

    def _checksums(self, record: Record) -> list[Reported]:
        hook, result = self._context.settings.confirm_command, self._run(record, {})
        assert hook is not None
        if result.status:
            problem = f"confirm_command failed: {hook.command[0]} {result.complaint}."
            raise ToolError(problem, _CURE, about=f"exit code {result.status}")
        found = []
        for line in filter(str.strip, result.text.splitlines()):
            if (reported := checksum_files.parse(line)) is None:
                raise ToolError(f"confirm_command printed `{printable(line[:200])}`, which is no checksum.", _CURE)
            found.append(reported)
        return found

    def _require_not_ours(self, record: Record, reported: Reported) -> None:
        named: Path = self._context.layout.root / reported.path
        if copies.is_file(named) and (why := copies.why_no_copy(self._context, record, named)):
            raise ToolError(f"confirm_command printed the checksum of {named}, but {why}.", _CURE)

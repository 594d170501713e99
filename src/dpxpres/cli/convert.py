"""`dpxpres convert`: preservation and access copies, as policies direct."""

import logging
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dpxpres.cli.invocation import (
    Invocation,
    examples,
    pass_invocation,
    scheduler_option,
    use_utf8_names,
    write_json,
)
from dpxpres.system.errors import DpxpresError, UsageError
from dpxpres.system.units import count_text

if TYPE_CHECKING:
    from dpxpres.companions.convert.policies import Purpose

log = logging.getLogger(__name__)

_path_argument = click.argument("path", type=click.Path(exists=True, path_type=Path))
_policy_option = click.option(
    "--policy",
    type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path),
    metavar="FILE",
    help="The policy file. Default: the setting conversion_policy, or the shipped one.",
)
_purpose_option = click.option(
    "--purpose",
    type=click.Choice(["access", "preservation"], case_sensitive=False),
    help="Only copies of this kind. Default: both.",
)


def _purposes(chosen: str | None) -> "list[Purpose]":
    from dpxpres.companions.convert.policies import Purpose

    return [Purpose(chosen)] if chosen else list(Purpose)


@click.group(epilog=examples("dpxpres convert plan delivery", "dpxpres convert run delivery -o copies"))
def convert() -> None:
    """Make preservation and access copies, as policies direct."""
    use_utf8_names()


@convert.command(
    epilog=examples("dpxpres convert plan delivery", "dpxpres convert plan delivery -o copies --json")
)
@_path_argument
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), metavar="DIR",
              help="Also say which copies in DIR are up to date.")  # fmt: skip
@_purpose_option
@_policy_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@pass_invocation
def plan_command(
    invocation: Invocation,
    path: Path,
    output: Path | None,
    purpose: str | None,
    policy: Path | None,
    as_json: bool,
) -> None:
    """Print the conversions that PATH calls for, and run none."""
    from dpxpres.companions.convert import plan, policy_file
    from dpxpres.companions.convert.outputs import OutputFolder

    policies = policy_file.read(invocation.settings(conversion_policy=policy).conversion_policy)
    planned = plan.make(path, policies, _purposes(purpose), OutputFolder(output.resolve()) if output else None)
    if as_json:
        write_json(planned.as_json())
    else:
        for line in planned.lines():
            invocation.say(line)
    for problem in planned.problems:
        log.error("%s", problem)
    if planned.problems:
        raise click.exceptions.Exit(1)


@convert.command(
    epilog=examples(
        "dpxpres convert run delivery -o copies", "dpxpres convert run N_1234.mkv -o /srv/viewing --purpose access"
    )
)
@_path_argument
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), metavar="DIR", required=True,
              help="Where the copies go.")  # fmt: skip
@_purpose_option
@_policy_option
@click.option("-j", "--jobs", type=click.IntRange(1, 9999), metavar="N",
              help="Files at once. Default: the setting jobs if it is set, or one per CPU up to 8.")  # fmt: skip
@scheduler_option
@pass_invocation
def run_command(
    invocation: Invocation,
    path: Path,
    output: Path,
    purpose: str | None,
    policy: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Make the copies that PATH calls for.

    PATH is a file, a folder or a deposit. Each copy is compared with its source, and fails if it has lost
    content. A rerun makes only what is missing, or whose source or policy has changed. The exit code is 0
    only when every conversion succeeded.
    """
    from dpxpres.companions.convert.run import run
    from dpxpres.system.storage import Storage

    settings = invocation.settings(conversion_policy=policy, jobs=jobs, scheduler=scheduler)
    tally = run(Storage(), settings, path, output, _purposes(purpose))
    rest = f" The policies call for no copy of {count_text(tally.left_alone, 'file')}." if tally.left_alone else ""
    if tally.warned:
        rest = f" There are warnings for {tally.warned:,} of those made.{rest}"
    invocation.say(f"{tally.made:,} made, {tally.up_to_date:,} up to date, {tally.failed:,} failed.{rest}")
    if tally.failed:
        raise click.exceptions.Exit(1)


@convert.command(
    epilog=examples("dpxpres convert test", "dpxpres convert test --policy ours.yaml --samples tests")
)
@_policy_option
@click.option("--samples", type=click.Path(exists=True, path_type=Path), metavar="DIR",
              help="Your own sample files, tried in preference to the built-in ones.")  # fmt: skip
@pass_invocation
def test(invocation: Invocation, policy: Path | None, samples: Path | None) -> None:
    """Run every policy on a sample, on this machine.

    It lists each program with its version, and exits 1 when a policy fails.
    """
    from dpxpres.companions.convert import policy_file, trial

    settings = invocation.settings(conversion_policy=policy)
    policies = policy_file.read(settings.conversion_policy)
    invocation.say(f"Policies: {policies.file}")
    for one in trial.installations(policies):
        if one.path:
            invocation.say(f"{'found':<9}{one.name} {one.version or '(it gives no version)'} at {one.path}")
        else:
            invocation.say(f"{'MISSING':<9}{one.name}. {one.install}")
    verdicts: Counter[trial.TrialResult] = Counter()
    for tried in trial.trials(policies, samples, settings):
        verdicts[tried.verdict] += 1
        sample = f", on {tried.sample}" if tried.sample else ", for which there is no sample"
        invocation.say(f"{tried.verdict:<9}policy {tried.policy}{sample}")
        for remark in tried.remarks:
            invocation.say(f"{'':<9}{remark}")
    passed, failed, untested = (verdicts[verdict] for verdict in trial.TrialResult)
    cure = " Give files of their formats with --samples." if untested else ""
    invocation.say(f"{passed} passed, {failed} failed, {untested} untested.{cure}")
    if failed:
        raise DpxpresError(f"Not every policy in {policies.file} works on this machine.")


@convert.command(
    "import",
    epilog=examples(
        "dpxpres convert import /etc/transcoder -o ours.yaml",
        "dpxpres convert import routines.csv policies.csv -o ours.yaml",
    ),
)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), metavar="FILE",
              help="The policy file to write, which must not exist. Default: standard output.")  # fmt: skip
@pass_invocation
def import_(invocation: Invocation, paths: tuple[Path, ...], output: Path | None) -> None:
    """Write Archivematica's or DNSCore's policies as YAML.

    PATHS are the Archivematica transcoder's policy folder, with transcoderConfig.conf in it, above it or
    named too; or DNSCore's two tables as CSV, or their folder. Nothing in them is run.
    """
    from dpxpres.companions.convert import importing
    from dpxpres.system.storage import Storage

    if output and (output.exists() or not output.absolute().parent.is_dir()):
        raise UsageError(f"{output} exists already, or its folder does not.", "Give -o a new file's name.")
    draft = importing.read(paths)
    written = draft.finish(paths[0])
    for note in draft.notes:
        log.warning("%s", note)
    if output is None:
        click.echo(written.encode(), nl=False)  # UTF-8, whatever the locale.
        return
    Storage().write(output.absolute(), written)
    noun = "policy" if len(draft.policies) == 1 else "policies"
    invocation.say(
        f"Wrote {len(draft.policies)} {noun} and {count_text(len(draft.routines), 'routine')} to {output}."
    )

"""Reads the YAML that holds routines and policies. Every mistake is found here, before any file is converted."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from dpxpres.companions.convert import commands
from dpxpres.companions.convert.commands import Command, Variables
from dpxpres.companions.convert.comparison.findings import Aspect
from dpxpres.companions.convert.policies import (
    ANY_FORMAT,
    SAME_FORMAT,
    ConversionPolicy,
    CopyIf,
    IfAlready,
    Policies,
    Purpose,
    Routine,
)
from dpxpres.formats import yaml
from dpxpres.formats.yaml import Section, Value, Values
from dpxpres.system import shipped
from dpxpres.system.errors import UsageError

VERSION = 1
PUID = r"(x-)?fmt/[0-9]+"

_NAMED = ("variables", "routines", "policies")
_TOP_KEYS = ("version", "extends", "viewing_copy", "access_from", *_NAMED)
_POLICY_KEYS = ("puids", "extensions", "inherit", *Purpose)
_COMMAND_KEYS = (
    *("command", "fallbacks", "format", "expect", "fails_if", "warns_if", "harmless", "timeout", "timeout_per_gb"),
    *("copy_if", "carry_metadata", "only_shown", "may_lose"),
)
_ROUTINE_KEYS = ("strategy", "variants", "if_already", *_COMMAND_KEYS)


def read(path: Path) -> Policies:
    """Raises UsageError, naming the routine or policy at fault."""
    return interpret(yaml.read(path), path)


def interpret(document: Values, path: Path) -> Policies:
    try:
        return _policies(Section(document, str(path), _TOP_KEYS), Path(os.path.abspath(path)))
    except RecursionError:
        raise UsageError(f"{path}: its variables or policies are nested too deeply.") from None


def _policies(top: Section, path: Path) -> Policies:
    if (version := top.text("version")) not in ("", str(VERSION)):
        top.refuse(f"it is version {version}, and this dpxpres reads version {VERSION}.")
    stock = Section(yaml.read(shipped.policy("conversion.yaml")), "the shipped policies")
    if top.values.get("extends"):
        top.choice("extends", "shipped")
        merged: Values = {key: stock.section(key).values | top.section(key).values for key in _NAMED}
        top = Section(stock.values | top.values | merged, top.where)
    variables = {"policy_dir": commands.literal(str(path.parent)), **_variables(top.section("variables"))}

    routines = {}
    for name, section in top.named("routines", "routine", _ROUTINE_KEYS).items():
        with section.checking():
            routines[name] = _variants(name, section, variables, stock)
    if not (sections := top.named("policies", "policy", _POLICY_KEYS)):
        top.refuse("it has no `policies`.")
    policies = tuple(_policy(name, sections, routines) for name in sections)
    known = sorted({routine.variant for group in routines.values() for routine in group} - {""})
    viewing = tuple(top.one_of(variant, known, "variant") for variant in _names(top, "viewing_copy"))
    return Policies(path, policies, viewing, top.choice("access_from", "source", "preservation") == "preservation")


def _policy(name: str, sections: dict[str, Section], routines: dict[str, list[Routine]]) -> ConversionPolicy:
    own, line = sections[name], [name]
    while parent := sections[line[-1]].text("inherit"):
        if parent in line:
            own.refuse(f"`inherit` goes round in a cycle: {' -> '.join((*line, parent))}.")
        line.append(sections[line[-1]].one_of(parent, sections, "policy"))

    def called_for(purpose: Purpose) -> tuple[Routine, ...]:
        nearest = next((sections[one] for one in line if purpose in sections[one].values), own)
        used = (nearest.one_of(routine, routines, "routine") for routine in _names(nearest, purpose))
        return tuple(variant for routine in used for variant in routines[routine])

    extensions = tuple(extension.lower().lstrip("*.") for extension in _names(own, "extensions"))
    preservation, access = called_for(Purpose.PRESERVATION), called_for(Purpose.ACCESS)
    return ConversionPolicy(name, _puids(own, "puids"), extensions, preservation, access, tuple(line[1:]))


def _variants(name: str, section: Section, variables: Variables, stock: Section) -> list[Routine]:
    strategy = section.text("strategy").lower()
    if strategy == "copy":
        if extra := [key for key in _COMMAND_KEYS if key in section.values]:
            section.refuse(f"a copy takes no `{extra[0]}`.")
    elif strategy:
        built_in = stock.named("routines", "routine")
        chosen = built_in[section.one_of(strategy, built_in, "strategy")]
        section = Section(chosen.values | section.values, section.where)
        variables = {**_variables(stock.section("variables")), **variables}
    elif not (section.values.get("command") and section.values.get("format")):
        section.refuse("give it a `command` and a `format`, or a `strategy`.")

    routine = Routine(name) if strategy == "copy" else _routine(name, section)
    made = []
    for variant, own in (section.named("variants", "variant") or {"": Section({}, section.where)}).items():
        for label in filter(None, (name, variant)):
            if not re.fullmatch(r"\w[\w .-]{0,59}", label):
                section.refuse(f"`{label}` goes into file names, so keep it short and use letters, digits and -.")
        values = {**variables, "format": routine.format, **_variables(own)}
        filled = tuple(_anchored(command.using(values), values) for command in routine.commands)
        made.append(replace(routine, variant=variant, commands=filled))
    return made


def _routine(name: str, section: Section) -> Routine:
    def pattern(key: str) -> str:
        return section.get(key, lambda value: yaml.pattern(yaml.single(value))).pattern

    suffix = section.text("format").lower().lstrip(".")
    if suffix != SAME_FORMAT and not re.fullmatch(r"[a-z0-9_-]{1,16}(\.[a-z0-9_-]{1,16}){0,2}", suffix):
        section.refuse(f"`format` is a file suffix such as mp4, or '*' for the source's own, not `{suffix}`.")
    if not (timeout := section.get("timeout", yaml.seconds, str(Routine.timeout))):
        section.refuse("`timeout` takes a number of seconds above 0.")
    fallbacks = section.values.get("fallbacks") or []
    written = [section.values["command"], *(fallbacks if isinstance(fallbacks, list) else [fallbacks])]
    expects_any = [one.lower() for one in _names(section, "expect")] == [ANY_FORMAT]
    losses = (section.one_of(one.lower(), list(Aspect), "loss") for one in _names(section, "may_lose"))
    return Routine(
        name,
        format=suffix,
        commands=tuple(map(_command, written)),
        expect=(ANY_FORMAT,) if expects_any else _puids(section, "expect"),
        fails_if=pattern("fails_if"),
        warns_if=pattern("warns_if") or Routine.warns_if,
        harmless=pattern("harmless"),
        copy_if=CopyIf(section.choice("copy_if", *CopyIf)) if section.text("copy_if") else None,
        carry_metadata=section.flag("carry_metadata"),
        only_shown=section.flag("only_shown"),
        may_lose=tuple(map(Aspect, losses)),
        timeout=timeout,
        timeout_per_gb=section.get("timeout_per_gb", yaml.seconds, str(Routine.timeout_per_gb)),
        if_already=IfAlready(section.get("if_already", partial(yaml.choice, choices=list(IfAlready)), "convert")),
    )


def _command(written: Value) -> Command:
    if not isinstance(written, str):
        return Command(_arguments(written))
    try:
        return Command.split(written)
    except ValueError:
        raise ValueError(f"a quote is left open, or a backslash is last, in `{written.strip()}`") from None


def _anchored(command: Command, variables: Variables) -> Command:
    """A program named by a relative path lies beside the policy file."""
    if not command.words or not command.words[0].strip():
        raise ValueError("a command is empty")
    program, *arguments = command.words
    if "/" in program and not program.startswith(("/", "${")):
        program = os.path.normpath(f"{variables['policy_dir']}/{program}")
    return replace(command, words=(program, *arguments))


def _variables(section: Section) -> Variables:
    for name in section.values:
        if not re.fullmatch(commands.NAME, name):
            section.refuse(f"`{name}` cannot name a variable.", "Use letters, digits and _.")
        if name in commands.RUN_TIME:
            section.refuse(f"${{{name}}} is filled in for each file.", "Give your variable another name.")
    with section.checking():
        return {name: one if isinstance(one, str) else _arguments(one) for name, one in section.values.items()}


def _arguments(value: Value) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(word, str) for word in value):
        raise ValueError("write arguments as text or as a list, and put text that holds `: ` in single quotes")
    return tuple(map(str, value))


def _puids(section: Section, key: str) -> tuple[str, ...]:
    for puid in (written := _names(section, key)):
        if not re.fullmatch(PUID, puid.lower()):
            section.refuse(f"`{puid}` is no PUID, which looks like fmt/353 or x-fmt/392.")
    return tuple(puid.lower() for puid in written)


def _names(section: Section, key: str) -> tuple[str, ...]:
    """A list, which may also be written without its brackets."""
    if isinstance(value := section.values.get(key), str):
        return tuple(filter(None, map(str.strip, value.split(","))))
    return section.texts(key)

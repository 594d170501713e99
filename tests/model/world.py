"""A real tree, and the one door through which dpxpres is run on it. The promises are asserted at that door."""

import itertools
import random
import re
from datetime import datetime, timedelta
from typing import NamedTuple

from click.testing import CliRunner
from model.truth import Output, Truth
from support import sweep
from support.tree import Tree

from dpxpres.cli.main import cli
from dpxpres.system.errors import DpxpresError
from dpxpres.system.storage import Storage
from dpxpres.tree.holds import Holds
from dpxpres.tree.layout import Place

BAND = 13_500  # Four frames fit in a piece, and six do not.
_FILM = re.compile(r"N_[0-9]+")


class Killed(SystemExit):
    """Cron still mails what the run had printed."""


class Clock(datetime):
    """This machine's clock, which a history moves on."""

    ahead = timedelta()

    @classmethod
    def now(cls, tz=None):
        return datetime.now(tz) + cls.ahead


class Folder(NamedTuple):
    place: Place | None  # None for a piece that is being cut.
    name: str
    path: object


def film_of(name):
    return _FILM.match(name)[0]


class World:
    def __init__(self, home, seed, kind_of_ingest):
        Clock.ahead = timedelta()
        self.home, self.random, self.truth, self.history = home, random.Random(seed), Truth(), []
        self.numbers = itertools.count(1)
        self.tree = Tree(home / "automation_dpx", split_rgb=BAND, split_other=BAND, jobs=1)
        self.layout, self.ingest_dir = self.tree.layout, self.tree.settings.ingest_dir
        self.ingest = kind_of_ingest(self)
        self.keep_days = self.tree.settings.keep_days
        self.scans = []
        self.offered = {}  # What is in the ingest folder, by name.
        self.told = set()  # Each message that has been mailed, until something new happens to its film.
        self.ran = {}  # When cron last ran each command to its end.
        self.heard_of = set()  # The films that a person has been told of.

    def say(self, move, *films):
        """Add a move to the history. Whatever is then wrong with these films may be mailed as new."""
        self.history.append(move)
        self.told = {line for line in self.told if not set(map(film_of, films)) & set(_FILM.findall(line))}

    def folders(self, *places):
        found = [
            Folder(place, name, self.layout.sequence(place, name))
            for place in places or Place
            for name in self.layout.names(place)
        ]
        return found + [Folder(None, n, self.layout.cutting / n) for n in self.layout.being_cut() if not places]

    def pick_folder(self, *places):
        """Any folder but those of a split that was interrupted, which `status` says to leave as they are."""
        folders = [folder for folder in self.folders(*places) if not self.is_being_split(folder.name)]
        return self.random.choice(folders) if folders else None

    def is_being_split(self, name):
        return (self.layout.journals / f"{film_of(name)}.json").exists()

    def hold_on(self, folder):
        return folder.place and Holds(self.layout, Storage()).get(folder.place, folder.name)

    def pass_time(self, **span):
        self.say(f"{timedelta(**span)} pass")
        Clock.ahead += timedelta(**span)

    def cron(self, stage="run"):
        """Returns the lines that cron would mail."""
        code, mail = self.command(stage)
        self.history += [f"    mail: {line}" for line in mail]
        self.ran[stage] = Clock.now()
        assert code == bool(mail), f"exit {code} with {len(mail)} messages"
        for line in mail:
            is_explained = _FILM.search(line) or self.ingest.may_be_at_fault(line) or self._has_stopped(line)
            assert is_explained, "a whole stage is in trouble"
            assert line not in self.told, f"mailed again: {line}"
            self.told.add(line)
            self.heard_of.update(_FILM.findall(line))
        for folder in self.folders():
            assert not self.hold_on(folder) or film_of(folder.name) in self.heard_of, f"{folder.name}: silent hold"
        return mail

    def _has_stopped(self, line):
        """Whether it tells of a stage that cron has indeed not run for `attention_days`."""
        if not (stage := re.search(r"`(\S+)` last ran", line)):
            return False
        last = max(self.ran.get(command, datetime.min) for command in (stage[1], "run"))
        return Clock.now() - last > timedelta(days=self.tree.settings.attention_days)

    def crash(self, after):
        """A run that is killed at that write: no later write of it reaches the disk."""
        writes = itertools.count()

        def strike(_name, _arguments):
            if next(writes) >= after:
                raise Killed(137)

        self.say(f"the next run is killed at write {after}")
        restore = sweep.watch(strike)
        try:
            _, mail = self.command("run")
        finally:
            restore()
        self.told.clear()
        self.heard_of.update(_FILM.findall(" ".join(mail)))
        # A run that dies between storing a hold and printing it leaves the `held` hook and `status` to tell of it.
        self.heard_of.update(film_of(folder.name) for folder in self.folders() if self.hold_on(folder))

    def command(self, *words):
        self.history.append(f"dpxpres {' '.join(words)}")
        before = self._sources()
        try:
            result = CliRunner().invoke(cli, ["--root", str(self.tree.root), *words], catch_exceptions=False)
            code, said = result.exit_code, result.output
        except DpxpresError as error:
            code, said = error.exit_code, str(error)
        assert "Internal error" not in said and "Traceback" not in said, said
        self._judge(before, self._sources())
        return code, said.replace(str(self.home), "").splitlines()

    def in_ingest_folder(self):
        """Each file that ingest can see, by its name, whether or not it is in a bag."""
        entries = [self.ingest_dir / name for name in self.tree.handed_over()]
        files = (file for one in entries for file in (one.glob("data/objects/*") if one.is_dir() else [one]))
        return {file.name: file for file in files}

    def _sources(self):
        return {folder: set(self.truth.in_folder(folder.path)) for folder in self.folders()}

    def _judge(self, before, after):
        names = [folder.name for folder in before]
        where = {file: folder for folder, files in after.items() for file in files}
        for folder, files in before.items():
            if folder.place is Place.ASSESS and any(where.get(f, folder).place is not Place.ASSESS for f in files):
                self.truth.note_assessed(files)
        present = self.in_ingest_folder()
        for name, path in present.items():
            if name not in self.offered:
                assert names.count(path.stem) < 2, f"{name} was handed over while two folders had its name"
                self.offered[name] = Output(name, path.read_bytes(), self.truth.in_output(path), Clock.now())
                self.truth.judge_hand_over(self.offered[name], list(after.values()))
        self.ingest.after_a_command(present)
        for name, output in self.offered.items():
            assert present[name].read_bytes() == output.data, f"{name} changed in the ingest folder"
        for folder, files in before.items():
            for file in files - where.keys():
                assert names.count(folder.name) < 2, f"{file} was deleted while two folders had its name"
                self.truth.judge_deletion(file, Clock.now() - timedelta(days=self.keep_days))

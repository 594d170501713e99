"""A temporary tree, worked as an operator and an ingest system would."""

import json
import os
from dataclasses import replace
from datetime import datetime, timedelta

from dpxpres import config
from dpxpres.formats.frames import synthetic
from dpxpres.pipeline import run, setup
from dpxpres.system.storage import Storage
from dpxpres.tree.holds import Holds
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.records import Records
from support.command import contents, dpxpres
from support.ingest_log import bfi_line

SCAN = "scan01/64x48"
FRAME_SIZE = len(synthetic.frame(1))


class Tree:
    def __init__(self, root, *, new=True, **settings):
        self.root = root
        self.layout = Layout(root)
        self.records = Records(self.layout, Storage())
        self._values = {"settle_seconds": 0, "engine": "builtin"}
        if new:
            setup.init(Storage(), config.load(root))
            self.configure(**settings)

    def configure(self, **settings):
        """Values are YAML text; None removes one."""
        self._values |= settings
        lines = [f"{key}: {value}\n" for key, value in self._values.items() if value is not None]
        (self.root / "dpxpres.yaml").write_text("".join(lines))

    @property
    def settings(self):
        return config.load(self.root)

    def __call__(self, *arguments, **options):
        """Run the command on this tree."""
        return dpxpres("--root", self.root, *arguments, **options)

    def run_here(self, *stages, names=()):
        """Run stages in this process, which is much quicker. Returns the exit code."""
        return run.run(self.settings, Storage(), stages or run.EVERY_STAGE, names)

    def deliver(self, name, frames=3, place=Place.ASSESS, scan=SCAN, **options):
        folder = self.layout.sequence(place, name)
        synthetic.write_scan(folder / scan, frames, **options)
        return folder

    def at(self, place):
        return self.layout.names(place)

    def folder(self, name):
        (place,) = self.layout.places_of(name)
        return self.layout.sequence(place, name)

    def drag(self, name, place):
        return self.folder(name).rename(self.layout.sequence(place, name))

    def held(self):
        return {hold.name: hold.reason.value for hold in Holds(self.layout, Storage()).all()}

    def why(self, name):
        return self.layout.errors_log(name).read_text(errors="surrogateescape")

    def log(self, stage):
        return self.layout.stage_log(stage).read_text()

    def handed_over(self):
        return sorted(name for name in os.listdir(self.settings.ingest_dir) if not name.startswith("."))

    def confirm(self, file_name, message="Successfully deleted file", when=None):
        """Add a line to the ingest log."""
        with open(self.settings.ingest_log, "a", errors="surrogateescape") as log:
            log.write(bfi_line(when or datetime.now() + timedelta(milliseconds=1), file_name, message))

    def take(self, file_name, *line, **more):
        """Ingest takes one file, and logs that."""
        (self.settings.ingest_dir / file_name).unlink()
        self.confirm(file_name, *line, **more)

    def ingest(self, archive):
        """Take every file into `archive` and confirm it. Returns their paths."""
        archive.mkdir(exist_ok=True)
        taken = []
        for name in self.handed_over():
            assert not (archive / name).exists(), f"{name} was delivered twice"
            file = self.settings.ingest_dir / name
            (archive / name).write_bytes(file.read_bytes())
            file.unlink()
            self.confirm(name)
            taken.append(archive / name)
        return taken

    def status(self, *arguments):
        return json.loads(self("status", "--json", *arguments).stdout)

    def sequence(self, name):
        (found,) = [one for one in self.status()["sequences"] if one["name"] == name]
        return found

    def attention(self):
        return {concern["kind"]: concern for concern in self.status()["attention"]}

    def change(self, name, **fields):
        return self.records.save(replace(self.records.load(name), **fields))

    def backdate(self, name, days):
        record, back = self.records.load(name), timedelta(days=days)
        hand_over = record.hand_over and replace(record.hand_over, at=record.hand_over.at - back)
        history = tuple(replace(event, at=event.at - back) for event in record.history)
        self.change(name, hand_over=hand_over, history=history)

    def snapshot(self):
        """Differs after any change, even one that was undone."""
        paths = [self.root, *self.root.rglob("*")]
        return {path: (status.st_mtime_ns, status.st_ctime_ns) for path in paths for status in [os.lstat(path)]}


def restored(file, into):
    """What `dpxpres unwrap` gives back, by path inside the sequence."""
    dpxpres("unwrap", file, "-o", into)
    return contents(into / file.stem)

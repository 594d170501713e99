"""A tree on a share that keeps its locks to itself. No such share can be mounted here, so its line is made up."""

import os
from pathlib import Path

import pytest

from dpxpres.pipeline.doctor import folders
from dpxpres.pipeline.doctor.findings import Severity, checked
from dpxpres.system import mounts
from dpxpres.system.errors import UsageError
from dpxpres.tree.layout import Place, Stage


@pytest.fixture
def mount_as(monkeypatch):
    """Lists a folder as a share of that kind and with those options."""

    def mount_as(folder, kind, options):
        line = (
            f"{mounts.of(folder).number} 1 0:50 / {folder} rw,relatime shared:1 - {kind} nas:/films rw,{options}\n"
        )
        table = mounts._parsed(Path("/proc/self/mountinfo").read_bytes() + line.encode())
        monkeypatch.setattr(mounts, "_table", lambda: table)

    return mount_as


@pytest.mark.parametrize(
    ("kind", "options", "found"),
    [
        ("nfs", "vers=3,hard,nolock,proto=tcp,local_lock=all", "nolock"),
        ("nfs4", "vers=4.2,hard,local_lock=flock", "local_lock=flock"),
        ("nfs4", "vers=4.2,hard,nocto,local_lock=none", "nocto"),
        ("cifs", "vers=3.1.1,cache=strict,nobrl", "nobrl"),
        ("smb3", "vers=3.1.1,cache=loose", "cache=loose"),
        ("cifs", "vers=3.1.1,cache=singleclient", "cache=singleclient"),
        ("lustre", "localflock,lazystatfs", "localflock"),
        ("lustre", "flock,lazystatfs", ""),
        ("nfs4", "vers=4.2,hard,local_lock=none", ""),
        ("nfs", "vers=3,hard,local_lock=posix", ""),
        ("cifs", "vers=3.1.1,cache=strict", ""),
    ],
)
def test_the_options_that_make_a_share_unsafe_for_two_machines(tmp_path, mount_as, kind, options, found):
    mount_as(tmp_path, kind, options)
    assert mounts.one_machine_option(tmp_path) == found


def test_the_storage_is_not_asked_when_no_mount_has_such_an_option(tmp_path, monkeypatch):
    table = mounts._parsed(b"1 1 0:50 / / rw - nfs4 nas:/films rw,local_lock=none\n")
    monkeypatch.setattr(mounts, "_table", lambda: table)
    assert mounts.one_machine_option(tmp_path / "asking about this would fail") == ""


def test_such_a_tree_is_worked_on_only_by_the_machine_that_its_settings_name(tree, mount_as):
    def doctor():
        (found,) = checked("locks", folders.locking(tree.settings, tree.layout))
        return found.level

    tree.deliver("N_1", place=Place.WRAP)
    mount_as(tree.root, "nfs", "nolock")
    with pytest.raises(UsageError, match="mounted with `nolock`"):
        tree.run_here(Stage.TAR)
    assert doctor() is Severity.PROBLEM and tree.handed_over() == []
    tree.configure(only_machine=os.uname().nodename.upper())
    assert tree.run_here(Stage.TAR) == 0
    assert doctor() is Severity.OK and tree.handed_over() == ["N_1.tar"]


def test_another_machine_is_refused_although_its_own_mount_has_locks(tree):
    tree.configure(only_machine="some-other-machine")
    with pytest.raises(UsageError, match="Only some-other-machine may work on"):
        tree.run_here(Stage.ASSESS)


def test_such_a_share_elsewhere_stops_nothing(tree, tmp_path_factory, mount_as):
    mount_as(tmp_path_factory.mktemp("elsewhere"), "nfs", "nolock")
    assert tree.run_here(Stage.ASSESS) == 0

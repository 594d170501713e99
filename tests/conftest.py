import logging
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from support import answers, buckets, command, warm
from support.command import REPOSITORY

# Debian packages neither program, CPUs differ, CI may not run as root, a container may not mount, and a clone has
# no ../shared and may have no history.
_SKIPS_ALLOWED_IN_CI = (
    "rawcooked is not on PATH",
    "this CPU lacks AVX-512",
    "sf is not on PATH",
    "ltfs is not on PATH",
    "FUSE cannot be mounted",
    "root ignores file permissions",
    "only root can play two users",
    "tmpfs cannot be mounted",
    "../shared is absent",
    "this clone lacks the released commit",
)
_WARM_SERVER = pytest.StashKey()


def pytest_configure(config):
    # Without bytecode, every process that a test starts would compile the whole program again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(buckets.NOWHERE)
    if not hasattr(config, "workerinput"):  # Workers inherit the folder.
        folder = tempfile.TemporaryDirectory(prefix="dpxpres-answers-")
        config.add_cleanup(folder.cleanup)
        os.environ["REMEMBERED_ANSWERS"] = folder.name
    config.stash[_WARM_SERVER] = server = warm.Server(os.environ["REMEMBERED_ANSWERS"])
    config.add_cleanup(server.stop)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """The three savings, which a test marked `unaided` does without."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("unaided"):
            answers.remember(os.environ["REMEMBERED_ANSWERS"], patch.setattr)
            patch.setattr(command, "warm_server", item.config.stash[_WARM_SERVER])
            patch.setattr(os, "fsync", lambda descriptor: None)  # test_write_order checks that it is called.
        return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"cluster", "bucket"} & set(item.fixturenames):
            item.add_marker("slow")


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        for program in marker.args:
            if not shutil.which(program):
                pytest.skip(f"{program} is not on PATH")
    if item.get_closest_marker("unprivileged") and os.geteuid() == 0:
        pytest.skip("root ignores file permissions")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    # Captured logs hold names that are not UTF-8, which xdist cannot send between processes.
    report.sections = [(title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections]
    return _fail_skips_in_ci(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))


def _fail_skips_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        reason = str(report.longrepr[-1]).removeprefix("Skipped: ")
        if reason not in _SKIPS_ALLOWED_IN_CI:
            report.outcome, report.longrepr = "failed", f"In CI a skip is a failure: {reason}"
    return report


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in list(os.environ):
        if name.startswith("DPXPRES_") or name in ("GLOBAL_LOG", "MD5_PATH", "POLICY_DPX", "POLICY_RAWCOOK"):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _no_logging_left_behind():
    """A command that runs in this process sets the logger up, which would change what later tests capture."""
    logger = logging.getLogger("dpxpres")
    level, handlers, propagate = logger.level, [*logger.handlers], logger.propagate
    yield
    logger.setLevel(level)
    logger.handlers, logger.propagate = handlers, propagate


@pytest.fixture(scope="session")
def shared():
    """The folder of public test files beside the checkout."""
    folder = REPOSITORY.parent / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.fixture(scope="session")
def samples(shared):
    return shared / "samples"


@pytest.fixture
def tree(tmp_path):
    """A new tree that uses the built-in engine and does not wait for folders to settle."""
    from support.tree import Tree

    return Tree(tmp_path / "automation_dpx")


@pytest.fixture
def other_file_system(tmp_path):
    """A folder that no rename from tmp_path can reach."""
    for base in ("/dev/shm", "/run/shm", "/var/tmp"):
        if os.access(base, os.W_OK) and os.stat(base).st_dev != tmp_path.stat().st_dev:
            with tempfile.TemporaryDirectory(dir=base) as folder:
                yield Path(folder)
            return
    pytest.skip("there is no second writable file system")


@pytest.fixture(scope="session")
def _worked(tmp_path_factory):
    from support import worked

    return worked.work(tmp_path_factory.mktemp("worked"))


@pytest.fixture
def worked(_worked, tmp_path):
    """A tree that real stages have worked on: N_1 is finished, N_2 handed over, N_3 queued, N_4 held for a gap,
    and N_5_02of03 waits for its film."""
    from support.tree import Tree

    return Tree(shutil.copytree(_worked, tmp_path / "worked"))


@pytest.fixture(scope="session")
def films(tmp_path_factory):
    from support.films import Films

    return Films(tmp_path_factory.mktemp("films"))


@pytest.fixture
def handed_over(tree, tmp_path):
    """Takes one small film through to ingest, under the settings that it is given."""
    from support.handed_over import HandedOver

    return lambda **settings: HandedOver(tree, tmp_path, **settings)


@pytest.fixture
def mounts(tmp_path):
    from support.mounts import Mounts

    made = Mounts(tmp_path)
    yield made
    made.end_all()


@pytest.fixture(scope="session")
def _s3_server(tmp_path_factory):
    if not shutil.which("weed"):
        pytest.skip("weed is not on PATH")
    server = buckets.Server(tmp_path_factory.mktemp("seaweedfs"))
    try:
        server.wait()
        yield server
    finally:
        server.stop()


@pytest.fixture
def bucket(_s3_server, monkeypatch):
    """An empty bucket, which the AWS settings lead to."""
    with buckets.Bucket(_s3_server) as made:
        for name, value in made.environment.items():
            monkeypatch.setenv(name, value)
        yield made

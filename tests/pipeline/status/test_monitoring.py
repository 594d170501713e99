import json
import os
import re
import shutil
from dataclasses import replace
from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.command import REPOSITORY
from support.handed_over import FILE, NAME
from support.manual import run_example
from support.tree import Tree
from support.worked import COMPLETED, FINISHED, GAP

from dpxpres.formats import stored
from dpxpres.pipeline.status import gathering, needs
from dpxpres.tree.layout import Place, Stage
from dpxpres.tree.record import now
from dpxpres.tree.stage_run import last_run


def metrics(tree):
    families = text_string_to_metric_families(tree("status", "--prometheus").stdout)
    return {
        (
            one.name.removeprefix("dpxpres_"),
            *(text for key, text in one.labels.items() if key != "root"),
        ): one.value
        for family in families
        for one in family.samples
    }


def assert_needs(tree, **expected):
    """The line, the exit code, the JSON and the metrics all agree."""
    code = 1 if expected else 0
    result = tree("status", "--check", expect=code)
    found = json.loads(tree("status", "--check", "--json", expect=code).stdout)
    assert (result.stdout, result.stderr) == (found["summary"] + "\n", "") and "\n" not in found["summary"]
    assert {kind: found[kind] for kind in needs.LABELS if found[kind]} == expected
    assert {key[1]: n for key, n in metrics(tree).items() if key[0] == "needs_person" and n} == expected
    return found


@pytest.fixture
def healthy(worked):
    shutil.rmtree(worked.folder(GAP))
    return worked


@pytest.mark.slow
@pytest.mark.needs("bash", "jq")
def test_the_recipes_work_as_written(tmp_path):
    run_example("unattended.md", tmp_path)
    assert "N_1001_01of01" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["run", "rawcook"])
def test_an_old_hold_fails_the_check_and_reaches_run_finished(worked, stage):
    worked.configure(hooks="{run_finished: [tee, heard]}")
    worked(stage)
    heard, found = json.loads((worked.root / "heard").read_text()), assert_needs(worked, held=1)
    assert (heard["exit_code"], heard["needs_person"]) == (0, 1) and found.items() <= heard.items()
    shutil.rmtree(worked.folder(GAP))
    assert_needs(worked)


@pytest.mark.slow
def test_a_sequence_needs_a_person_until_it_is_accepted(tree):
    tree.configure(require_acceptance="true")
    tree.deliver("A")
    tree.run_here()
    assert_needs(tree, awaiting_acceptance=1)
    tree("accept", "A")
    assert_needs(tree)


@pytest.mark.slow
def test_a_stage_that_has_stopped_is_noticed_in_an_empty_tree(tree):
    tree.run_here()
    last = last_run(tree.layout, Stage.TAR)
    earlier = replace(last, finished=last.finished - timedelta(days=3))
    (tree.layout.runs / "tar.json").write_bytes(stored.render(earlier))
    assert_needs(tree, stopped_stages=1)
    assert tree.attention()["stage_stopped"]["problem"] == "`tar` last ran 3 d ago."
    tree.run_here()
    assert_needs(tree)


@pytest.mark.parametrize(("stage", "code"), [(Stage.CLEAN_UP, 1), (Stage.TAR, 0)])
def test_cron_tells_once_of_a_stopped_stage_that_has_work(handed_over, stage, code):
    tree = handed_over().tree
    tree.take(FILE)
    assert tree.run_here() == 0
    last = last_run(tree.layout, stage)
    earlier = replace(last, finished=last.finished - timedelta(days=8))
    (tree.layout.runs / f"{stage.value}.json").write_bytes(stored.render(earlier))
    assert [tree.run_here(Stage.ASSESS), tree.run_here(Stage.ASSESS)] == [code, 0]


@pytest.mark.slow
def test_cron_tells_once_of_a_bad_copy_that_nobody_has_dealt_with(handed_over, monkeypatch, caplog):
    film = handed_over(keep_days="forever")
    film.tree("confirm", NAME, "--copy", film.copy_to("good"))
    film.tree("confirm", NAME, "--copy", film.copy_to("bad", film.damaged), expect=1)
    assert film.tree.run_here(Stage.ASSESS) == 0
    monkeypatch.setattr(gathering, "now", lambda: now() + timedelta(days=8))
    assert [film.tree.run_here(Stage.ASSESS), film.tree.run_here(Stage.ASSESS)] == [1, 0]
    assert caplog.text.count("Replace the bad one") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cure"), [(COMPLETED, "replace"), (COMPLETED, "forget"), (FINISHED, "name another")]
)
def test_a_bad_copy_needs_a_person_until_one_has_dealt_with_it(healthy, tmp_path, name, cure):
    original = healthy.root / "archived.mkv" if name == FINISHED else healthy.settings.ingest_dir / f"{name}.mkv"
    good, bad = (tmp_path / disk / f"{name}.mkv" for disk in ("good", "bad"))
    for copy in (good, bad):
        copy.parent.mkdir()
        shutil.copy(original, copy)
        healthy("confirm", name, "--copy", copy)
    assert_needs(healthy)
    bad.write_bytes(original.read_bytes()[::-1])
    healthy("confirm", name, "--copy", bad, expect=1)
    assert_needs(healthy, bad_news=1)
    if cure == "name another":
        healthy("confirm", name, "--copy", good)
    elif cure == "replace":
        shutil.copy(original, bad)
        healthy("confirm", name, "--copy", bad)
    else:
        bad.unlink()
        healthy("audit", "--forget", bad)
    assert_needs(healthy)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["unmounted", "settings", "record", "full disk"])
def test_what_cannot_be_read_is_never_green(healthy, fault):
    if fault == "unmounted":
        healthy.root.rename(healthy.root.with_name("away"))
    elif fault == "settings":
        (healthy.root / "dpxpres.yaml").write_text("hooks: [\n")
    elif fault == "record":
        healthy.records.path(COMPLETED).write_text("{")
    else:
        healthy.layout.waits.mkdir(exist_ok=True)
        (healthy.layout.waits / "tar.0.json").touch()
    assert_needs(healthy, unreadable=1)
    assert metrics(healthy)["up",] == (fault in ("record", "full disk"))


@pytest.mark.slow
def test_a_failing_stage_keeps_the_time_of_its_last_success(tree):
    key = ("stage_last_success_timestamp_seconds", "tar")
    assert metrics(tree)[key] == 0
    tree.run_here(Stage.TAR)
    succeeded = last_run(tree.layout, Stage.TAR).finished.timestamp()
    tree.settings.ingest_dir.rmdir()
    tree.deliver("A", place=Place.WRAP)
    for _ in range(2):
        tree.run_here(Stage.TAR)
    found = metrics(tree)
    assert found[key] == succeeded < found["stage_last_run_timestamp_seconds", "tar"]
    assert_needs(tree, troubles=1)


@pytest.mark.slow
def test_the_metrics_give_the_trees_figures_and_each_is_in_the_manual(worked, tmp_path):
    worked("confirm", FINISHED, "--copy", shutil.copy(worked.root / "archived.mkv", tmp_path))
    found, status = metrics(worked), worked.status()
    assert (found["queue_sequences", "dpx_to_cook"], found["queue_sequences", "dpx_to_wrap"]) == (1, 0)
    assert found["queue_bytes", "dpx_completed"] == worked.sequence(COMPLETED)["bytes"]
    assert (found["held_sequences", "gap"], found["films_at_risk",]) == (1, 2)
    assert found["handed_over_output_bytes",] == status["totals"]["output_bytes"]
    assert 0 < found["oldest_proof_timestamp_seconds",] < found["status_timestamp_seconds",]
    table = (REPOSITORY / "docs/unattended.md").read_text().partition("| Metric |")[2].partition("\n\n")[0]
    listed = {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert listed == {key[0] for key in found}


def test_any_name_of_a_root_stays_one_label(tmp_path):
    tree = Tree(tmp_path / os.fsdecode(b'a "b"\n\xe9'))
    up, *_ = text_string_to_metric_families(tree("status", "--prometheus").stdout)
    assert up.samples[0].labels["root"].endswith(r'a "b"\n\xe9')


@pytest.mark.parametrize("options", [["--check", "A"], ["--check", "--prometheus"], ["--prometheus", "--json"]])
def test_options_that_do_not_go_together_are_refused(tree, options):
    assert tree("status", *options, expect=2).stdout == ""


@pytest.mark.slow
def test_a_long_encode_does_not_hide_a_failing_hook(tree):
    tree.configure(hooks="{handed_over: ['false']}")
    tree.deliver("A")
    tree.run_here()
    with tree.records.storage.lock(tree.layout.stage_lock(Stage.RAWCOOK)):
        assert_needs(tree, troubles=1)


def test_a_record_that_is_closed_to_the_monitor_is_not_taken_as_healthy(healthy, monkeypatch):
    closed, access = healthy.records.path(COMPLETED), os.access
    monkeypatch.setattr(os, "access", lambda path, *more, **rest: path != closed and access(path, *more, **rest))
    found = needs.of(needs.gather(healthy.settings, healthy.layout))
    assert (found.total, found.unreadable) == (1, 1) and f"the record of {COMPLETED}" in found.summary

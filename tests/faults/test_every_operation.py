"""After a fault at any storage operation every byte is there, and the next run ends as if nothing happened."""

import os
import subprocess
import sys

import pytest
from support.command import REPOSITORY

SHARDS = 12  # Short ones, so that no core idles while the last is finished.
SAMPLED_SHARD = {"full": 3, "io": 0}  # Of every four, so that the two strike different operations.
SAMPLE_EVERY = 97  # A prime, so that it falls in step with no repeated series of operations.
FAULTS = {"kill": "kill -9", "full": "a full disk", "io": "an I/O error"}


def sweep(*arguments, stories="sweep"):
    """Returns how many operations were struck."""
    command = [sys.executable, "-m", f"support.{stories}", *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": str(REPOSITORY / "tests"), "OPENBLAS_NUM_THREADS": "1"}
    result = subprocess.run(command, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return int(result.stdout)


def thinned(story, fault, *folders, every=1, stories="sweep"):
    """A kill strikes each operation, and the other faults every third, unless SWEEP_EVERYTHING is set.

    Returns about how many operations the story has.
    """
    every = 1 if os.environ.get("SWEEP_EVERYTHING") else every if fault == "kill" else max(every, 3)
    return every * sweep(story, fault, list(FAULTS).index(fault) % every, every, *folders, stories=stories)


@pytest.mark.needs("tee")
@pytest.mark.parametrize(("start", "fault"), list(enumerate(FAULTS)), ids=FAULTS.values())
def test_a_sample_of_the_operations_survives(tmp_path, other_file_system, start, fault):
    assert sweep("plain", fault, 10 + start, SAMPLE_EVERY, tmp_path, other_file_system) > 2


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize(
    ("fault", "shard"),
    [
        (fault, shard)
        for fault in FAULTS
        for shard in range(SHARDS)
        if fault == "kill" or shard % 4 == SAMPLED_SHARD[fault] or os.environ.get("SWEEP_EVERYTHING")
    ],
)
def test_a_split_both_routes_and_a_hand_over_across_file_systems_survive(
    tmp_path, other_file_system, fault, shard
):
    assert sweep("plain", fault, shard, SHARDS, tmp_path, other_file_system) > 16


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize("fault", FAULTS, ids=FAULTS.values())
def test_a_hand_over_by_rename_survives(tmp_path, fault):
    assert thinned("plain", fault, tmp_path, every=3) > 50


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize(("start", "fault"), list(enumerate(FAULTS)), ids=FAULTS.values())
def test_a_sample_of_the_operations_of_a_troubled_sequence_survives(tmp_path, start, fault):
    assert sweep("troubled", fault, 20 + start, SAMPLE_EVERY, tmp_path) > 0


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize("fault", FAULTS, ids=FAULTS.values())
def test_an_accepted_loss_a_refusal_and_a_second_hand_over_survive(tmp_path, fault):
    assert thinned("troubled", fault, tmp_path) > 50


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize("fault", FAULTS, ids=FAULTS.values())
def test_an_acceptance_and_a_rejection_survive(tmp_path, fault):
    assert thinned("decided", fault, tmp_path) > 50


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize(("story", "every"), [("listed", 7), ("mended", 3)])
def test_no_kill_lets_a_list_that_is_checked_in_packing_go_unchecked(tmp_path, story, every):
    assert thinned(story, "kill", tmp_path, every=every) > 50


WAYS = ("copies", "command", "pattern", "operator", "decay")  # The first hands over a bag.


@pytest.mark.slow
@pytest.mark.needs("tee", "cat")
@pytest.mark.parametrize(("start", "way"), list(enumerate(WAYS)), ids=WAYS)
def test_a_sample_of_the_operations_of_each_way_to_confirm_survives(tmp_path, start, way):
    assert sweep(way, "kill", 30 + 7 * start, SAMPLE_EVERY, tmp_path, stories="ingest_stories") > 0


@pytest.mark.slow
@pytest.mark.needs("tee", "cat")
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("fault", FAULTS, ids=FAULTS.values())
def test_each_way_to_confirm_survives(tmp_path, fault, way):
    assert thinned(way, fault, tmp_path, stories="ingest_stories") > 50


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize("fault", FAULTS, ids=FAULTS.values())
def test_a_bag_across_file_systems_survives(tmp_path, other_file_system, fault):
    assert thinned("copies", fault, tmp_path, other_file_system, stories="ingest_stories") > 50


@pytest.mark.slow
@pytest.mark.needs("tee")
@pytest.mark.parametrize("fault", FAULTS, ids=FAULTS.values())
@pytest.mark.parametrize(("story", "every"), [("stored", 2), ("mended", 1), ("bag", 5)])
def test_making_and_mending_copies_on_volumes_that_are_swapped_survives(tmp_path, story, every, fault):
    assert thinned(story, fault, tmp_path, every=every, stories="store_stories") > 5

"""`status --prometheus`. Dashboards and alerts rely on each name and label, which docs/unattended.md lists."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dpxpres.archive.holdings import Risk
from dpxpres.pipeline.status.needs import PersonNeeded
from dpxpres.pipeline.status.state import TreeState
from dpxpres.system.errors import printable
from dpxpres.tree.holds import Reason
from dpxpres.tree.layout import Place


def render(root: Path, needs: PersonNeeded, state: TreeState | None = None, risk: Risk | None = None) -> str:
    """A tree that cannot be read has no `state` or `risk`, and their metrics are left out rather than zero."""
    if risk:  # It reads finished records that `needs` does not, and a damaged one may hide a film at risk.
        needs = replace(needs, unreadable=max(needs.unreadable, len(risk.errors)))
    return generate_latest(_Tree(root, needs, state, risk)).decode()


@dataclass(frozen=True)
class _Tree(Collector):
    root: Path
    needs: PersonNeeded
    state: TreeState | None
    risk: Risk | None

    def collect(self) -> Iterator[Metric]:
        yield self._one("up", "1 if the tree could be opened.", self.state is not None)
        yield self._each("needs_person", "Things that need a person.", "kind", self.needs.counts)
        if self.state:
            yield from self._of_sequences(self.state)
            yield from self._of_stages(self.state)
        if risk := self.risk:
            yield self._one("films_at_risk", "Films that have a file with too few good copies.", len(risk.films))
            if risk.oldest_proof:
                text = "When the good copy that has gone longest without proof was last proved."
                yield self._one("oldest_proof_timestamp_seconds", text, risk.oldest_proof.timestamp())

    def _of_sequences(self, state: TreeState) -> Iterator[Metric]:
        places, savings = state.places, state.savings
        queues = {place.label: places.get(place, []) for place in Place}
        lengths = {label: len(folders) for label, folders in queues.items()}
        sizes = {label: sum(folder.size or 0 for folder in folders) for label, folders in queues.items()}
        reasons = [folder.hold.reason for folder in state.folders if folder.hold]
        holds = {reason.value: reasons.count(reason) for reason in Reason}
        yield self._each("queue_sequences", "Sequences in each folder of the tree.", "place", lengths)
        yield self._each("queue_bytes", "Size of the sequences in each folder, as far as known.", "place", sizes)
        yield self._each("held_sequences", "Sequences that are held.", "reason", holds)
        yield self._one("warned_sequences", "Sequences that go on with a warning.", self.needs.warned)
        # These are no counters: they fall when a sequence is packed again.
        yield self._one("handed_over_files", "Files that have been handed over.", savings.handed_over)
        yield self._one("handed_over_source_bytes", "Size of the scans in those files.", savings.source_size)
        yield self._one("handed_over_output_bytes", "Size of those files.", savings.output_size)

    def _of_stages(self, state: TreeState) -> Iterator[Metric]:
        running, ended, succeeded = dict[str, float](), dict[str, float](), dict[str, float]()
        for one in state.stages:
            name, last = one.stage.value, one.last
            running[name] = one.running
            ended[name] = last.finished.timestamp() if last else 0
            succeeded[name] = last.last_success.timestamp() if last and last.last_success else 0
        yield self._each("stage_running", "1 while the stage is running.", "stage", running)
        yield self._each("stage_last_run_timestamp_seconds", "When the stage last ended, or 0.", "stage", ended)
        text = "When the stage last ended with no problem other than a hold, or 0."
        yield self._each("stage_last_success_timestamp_seconds", text, "stage", succeeded)
        yield self._one("status_timestamp_seconds", "When the tree was read.", state.at.timestamp())

    def _one(self, name: str, text: str, value: float) -> Metric:
        family = GaugeMetricFamily(f"dpxpres_{name}", text, labels=["root"])
        family.add_metric([printable(str(self.root))], value)
        return family

    def _each(self, name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
        family = GaugeMetricFamily(f"dpxpres_{name}", text, labels=["root", label])
        for key, value in values.items():
            family.add_metric([printable(str(self.root)), key], value)
        return family

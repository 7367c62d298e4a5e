"""The figures that a node reports on itself. It serves them to Prometheus, and so does the gateway for it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

Figure = tuple[str, str, float]  # its name in the catalogue, its label's value or "", its value


class _Entry(NamedTuple):
    label: str
    meaning: str


# Names ending in _total are counters. A name that is not listed is not relayed, which bounds what a node can add.
CATALOGUE = {
    "input_samples_total": _Entry("source", "Rows of samples that a source has delivered."),
    "output_samples_total": _Entry("", "Rows of estimates that the node has made."),
    "missing_samples_total": _Entry("", "Rows of estimates that had no value."),
    "spool_batches": _Entry("", "Batches that wait for the gateway's acknowledgement."),
    "spool_bytes": _Entry("", "Space that the spool takes."),
    "gateway_connected": _Entry("", "1 while the gateway answers."),
}


def metric_families(nodes: Iterable[tuple[str, str, Iterable[Figure]]]) -> Iterator[Metric]:
    """From the (site, node, figures) of each node."""
    families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
    for site, node, figures in nodes:
        for (name, label), value in {(name, label): value for name, label, value in figures}.items():
            if (entry := CATALOGUE.get(name)) is None or bool(label) != bool(entry.label):
                continue
            if name not in families:
                kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                labels = ["site", "node", entry.label] if entry.label else ["site", "node"]
                families[name] = kind(f"spanwatch_{name}", entry.meaning, labels=labels)
            families[name].add_metric([site, node, label], value)
    return iter(families.values())

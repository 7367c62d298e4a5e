"""A node reports these metrics on itself. It serves them to Prometheus, and so does the gateway for it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from spanwatch.results.quality import CHANNEL_STATES

MetricValue = tuple[str, str, float]  # its name in the catalogue, its label's value or "", its value


PEAK_WINDOW = 120  # s: longer than any sensible scrape interval, so that no peak falls between two scrapes
_CODES = ", ".join(f"{code} {state}" for code, state in enumerate(CHANNEL_STATES))


class _Entry(NamedTuple):
    label: str  # the name of the metric's own label, or "" if it has none
    meaning: str  # its help text


# Names ending in _total are counters. A name that is not listed is not relayed, which bounds what a node can add.
CATALOGUE = {
    "input_samples_total": _Entry("source", "Rows of samples that a source has delivered."),
    "source_lost_samples_total": _Entry("source", "Samples lost between the instrument and the node."),
    "source_repeated_packets_total": _Entry("source", "Packets that came twice, or after they were given up."),
    "source_bad_bytes_total": _Entry("source", "Bytes that were in no valid frame."),
    "source_foreign_packets_total": _Entry("source", "Packets of wireless nodes that the settings do not name."),
    "source_overflows_total": _Entry("source", "Times that the instrument stopped with its buffer full."),
    "source_failures_total": _Entry("source", "Times that the conversation with the instrument failed."),
    "source_wild_stamps_total": _Entry(
        "source", "Wireless packets that were left out, as their stamp fitted no other."
    ),
    "source_clock_drift_ratio": _Entry("source", "How much faster than the node's the instrument's clock runs."),
    "wireless_signal_dbm": _Entry("address", "How strongly the base station hears a wireless node."),
    "wireless_battery_flag": _Entry("address", "A wireless node's battery: 0 good, 1 low, 2 critical."),
    "wireless_temperature_celsius": _Entry("address", "The temperature inside a wireless node."),
    "wireless_in_bursts": _Entry("address", "1 while a wireless node samples in bursts, and sees nothing in between."),
    "channel_unscaled_counts": _Entry("channel", "1 while a channel is refused, as it comes as counts with no scale."),
    "channel_fault": _Entry("channel", f"Why a channel is left out: {_CODES}."),
    "channel_late_samples_total": _Entry("channel", "Samples that came later than the node waits for live results."),
    "channel_bridged_samples_total": _Entry(
        "channel", "Lost samples that were predicted, to ride through a short gap."
    ),
    "clock_synchronized": _Entry("", "1 while the node trusts its times."),
    "output_samples_total": _Entry("", "Rows of estimates that the node has made."),
    "revised_samples_total": _Entry("", "Rows that the node has estimated again with late samples."),
    "missing_samples_total": _Entry("", "Rows of estimates that had no value."),
    "last_sample_timestamp_seconds": _Entry("", "Time of the newest estimate."),
    "filter_residual_ratio": _Entry("channel", "The share of a channel's recent RMS that the filter did not predict."),
    "channel_mismatch_ratio": _Entry("channel", "The share by which a channel differs from what the others predict."),
    "point_mismatch_ratio": _Entry("point", "The share by which strain and acceleration differ near a point."),
    "point_inconsistent": _Entry("point", "1 while the sensors contradict each other, and no one channel is to blame."),
    "results_unverified": _Entry("", "1 if the results rest on gauges whose scale nothing has confirmed."),
    "deflection_peak_meters": _Entry("point", f"The largest displacement, up or down, of the last {PEAK_WINDOW} s."),
    "deflection_rms_meters": _Entry("point", f"The RMS displacement of the last {PEAK_WINDOW} s."),
    "deflection_limit_meters": _Entry("point", "The point's limit."),
    "events_total": _Entry("point", "Events that the node has seen."),
    "exceedances_total": _Entry("point", "Exceedances of limits that the node has seen."),
    "warnings_total": _Entry("point", "Times that the node has seen a warning level passed."),
    "trucks_total": _Entry("weighed", "Trucks that the node has weighed, `ok` or `flagged`."),
    "truck_weight_newtons": _Entry("", "The gross weight of the last truck that was weighed `ok`."),
    "truck_weight_ratio": _Entry("", "That truck's weight, over that of the median truck when the site was tuned."),
    "weight_limit_newtons": _Entry("", "The site's limit of gross weight."),
    "mode_frequency_hertz": _Entry("mode", "The frequency that was last identified."),
    "mode_damping_ratio": _Entry("mode", "The damping that was last identified."),
    "mode_cmi_ratio": _Entry("mode", "The consistent-mode indicator of that result."),
    "temperature_celsius": _Entry("channel", "A temperature channel's last mean."),
    "spool_batches": _Entry("", "Batches that wait for the gateway's acknowledgement."),
    "spool_bytes": _Entry("", "Space that the spool takes, without that of the acknowledged batches that it keeps."),
    "spool_kept_bytes": _Entry("", "Space of acknowledged batches, which are kept to refill a restored store."),
    "spool_capacity_bytes": _Entry("", "Space that the spool may take."),
    "spool_lost_batches_total": _Entry("", "Batches given up because the spool or the disk was full."),
    "spool_failures_total": _Entry("", "Times that the spool could not be read or written."),
    "gateway_connected": _Entry("", "1 while the gateway answers."),
    "link_round_trip_seconds": _Entry("", "How long the gateway's last answer to a heartbeat took."),
    "link_live_paused": _Entry("", "1 while the link cannot carry live samples."),
}


def metric_families(nodes: Iterable[tuple[str, str, Iterable[MetricValue]]]) -> Iterator[Metric]:
    """Give Prometheus's families for the (site, node, metrics) of each node. Of repeated values the last counts."""
    families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
    for site, node, metrics in nodes:
        latest = {(name, label): value for name, label, value in metrics}
        for (name, label), value in latest.items():
            entry = CATALOGUE.get(name)
            if entry is None or bool(label) != bool(entry.label):
                continue
            if name not in families:
                kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                labels = ["site", "node", entry.label] if entry.label else ["site", "node"]
                families[name] = kind(f"spanwatch_{name}", entry.meaning, labels=labels)
            families[name].add_metric([site, node, label], value)
    return iter(families.values())

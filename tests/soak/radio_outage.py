"""Cut a node's wireless gauges off for a minute, with real processes: `python tests/soak/radio_outage.py`.

The accelerometers are replayed on time. When the gauges' buffer has drained, the export must equal `estimate`.
"""

import sys
import tempfile
import time
from decimal import Decimal
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spanwatch.records.tables import RecordTable
from spanwatch_workbench.simulator.traffic import random_traffic
from support.cluster import Cluster, exits_cleanly
from support.sites import ONE_SPAN, command, simulated, site_of, table

SITE = ONE_SPAN.replace("mid = { x = 14.0 }", "mid = { x = 14.0, limit = 3.0 }")
RATE = 128  # Hz
LEAD = 50  # s that the node is given at most to start, before the record begins
WINDOW = 20  # s: the check of agreement takes its windows by UTC, and sigma follows them


def write_records(folder, duration):
    """Write all channels, and the gauges alone. The values are whole steps that a packet's floats hold exactly."""
    samples, _ = simulated(site_of(SITE), random_traffic(4, 15, duration), duration, RATE)
    steps = np.array([1e-6, 1e-6, 0.25, 0.25, 0.25])
    values = np.rint(samples.values / steps) * steps
    for name, columns in (("record.csv", slice(None)), ("gauges.csv", slice(2, None))):
        with (folder / name).open("w") as file:
            RecordTable(file, samples.channels[columns]).write(samples.times, values[:, columns])


def results(folder, zero, *arguments):
    """Run a command, and give its samples, events and exceedances, with their times since `zero`."""
    files = [folder / f"{arguments[0]}-{name}.csv" for name in ("samples", "events", "exceedances")]
    command(*arguments, "-o", files[0], "--events", files[1], "--exceedances", files[2])
    return [
        [row | {key: Decimal(row[key]) - zero for key in {"time", "start", "end"} & row.keys()} for row in table(path)]
        for path in files
    ]


def radio_outage(cluster, outage=60):
    folder = cluster.folder
    duration = 20 + 1.5 * outage + 15  # the buffer drains at three times the rate
    (folder / "site.toml").write_text(SITE)
    write_records(folder, duration)
    cluster.gateway()
    zero = (int(time.time()) + LEAD) // WINDOW * WINDOW
    address = f"127.0.0.1:{cluster.reserve_port()}"
    faults = "--fault", f"outage@20+{outage}", "--fault", "mute"  # a mute base's stamps are taken exactly as they are
    options = "--listen", address, "--device-rate", RATE, "--start", zero, *faults
    base = cluster.start("base", "emulate", "microstrain", folder / "gauges.csv", *options)
    sources = f'type = "replay"\npath = "record.csv"\nstart = {zero}\nchannels = {{ a1 = "a1", a2 = "a2" }}\n'
    sources += f'[[sources]]\ntype = "microstrain"\naddress = "{address}"\nrate = {RATE}\n'
    sources += 'channels = { s1 = "101:1", s2 = "101:2", s3 = "101:3" }'
    node = cluster.node("n", sources, "trust_clock = true")
    base.process.wait(LEAD + duration + 60)
    node.process.terminate()
    assert exits_cleanly(node)

    computed = results(folder, 0, "estimate", folder / "site.toml", folder / "record.csv")
    stored = results(folder, zero, "export", cluster.file, "--site", "one-span")
    end = Decimal(duration - 2)  # the base's last packets end with it
    counts = []
    for key, found, wanted in zip(("time", "end", "end"), stored, computed, strict=True):
        wanted = [row for row in wanted if row[key] < end]
        assert [row for row in found if row[key] < end] == wanted
        counts.append(len(wanted))
    return "the export equals `estimate` in {} samples, {} events and {} exceedances".format(*counts)


if __name__ == "__main__":
    with Cluster(Path(tempfile.mkdtemp(prefix="spanwatch-outage-"))) as running:
        print(radio_outage(running))

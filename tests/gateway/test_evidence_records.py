"""The record of a stretch runs through `estimate` as it is, and the live view shows what the estimates leave out."""

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.records.reader import open_record
from spanwatch.records.record import ReadOptions
from spanwatch.records.selection import Selection, match_columns
from spanwatch.wire.channels import Rows
from spanwatch_edge.uplink.tracing import Tracer
from spanwatch_gateway.channel_desk import Watch
from spanwatch_gateway.web.live_channels import live_table, live_view
from spanwatch_gateway.web.stretch_views import record_of, record_text
from support.evidence import CHANNELS, readings
from support.network import Network
from support.sites import ONE_SPAN, samples_of, site_of


def with_columns(**columns):
    text = ONE_SPAN
    for name, column in columns.items():
        text = text.replace(f"{name} = {{", f"{name} = {{ column = {column!r},")
    return site_of(text)


@pytest.mark.parametrize(
    "columns",
    [{}, {"a1": 5, "s3": 1}, {"a1": "Acc 1 [g]", "s1": 2}, {"s1": "s2", "s2": "s1"}, {"s1": "S2", "s2": "Gauge"}],
)
def test_the_site_file_finds_each_channel_again_whatever_its_column(tmp_path, columns):
    site = with_columns(**columns)
    values = readings(0, 200)
    (tmp_path / "record.csv").write_text(record_text(iter([samples_of(CHANNELS, 100.0, values)]), site))
    record = open_record([tmp_path / "record.csv"], ReadOptions())
    blocks = list(Selection(record, match_columns(site, record.columns, None, "record")))
    assert blocks[0].channels == CHANNELS
    assert np.array_equal(np.concatenate([block.values for block in blocks]).astype("<f4"), values)


def test_a_record_that_the_site_file_would_mix_up_is_refused():
    site = with_columns(s1="s2", s2=4)
    with pytest.raises(InputError, match="mix up"):
        record_text(iter([samples_of(CHANNELS, 100.0, readings(0, 2))]), site)


def test_a_record_has_one_set_of_channels_though_the_node_changed_them():
    before = Rows.of(0, samples_of(CHANNELS[:2], 100.0, readings(0, 100)[:, :2]))
    after = Rows.of(SECOND, samples_of(CHANNELS, 100.0, readings(100, 300), SECOND))
    assert [(each.channels, len(each)) for each in record_of([before, after], 0, 3 * SECOND)] == [(CHANNELS, 200)]


def test_the_live_view_has_the_samples_of_a_channel_that_is_left_out(tmp_path):
    site = site_of(ONE_SPAN.replace("s3 = {", "s3 = { scale = -2.0,"))
    values = 1e-3 * np.random.default_rng(0).normal(size=(2000, len(CHANNELS)))
    values[:, 2] = 70_000.0
    values[-5, 4] = 1.5
    samples = samples_of(CHANNELS, 500.0, values)
    pipeline = Pipeline(site, CHANNELS, 500.0)
    pipeline.process(samples)
    tracer = Tracer()
    tracer.add(samples)
    watch = Watch(until=5.0)
    watch.add(tracer.take(pipeline.channel_states), 0.0)
    hello = Network(tmp_path).add("west").hello.model_copy(update={"evidence_budget": 0})
    view = live_view(hello, site, watch, True, 1.0)
    lines = [line.split() for line in live_table(view, site).splitlines()]
    assert view["state"] == "live"
    assert lines[3] == ["s1", "70000", "70000", "microstrain", "left", "out:", "out-of-range"]
    assert lines[5][:2] == ["s3", "-3"]
    assert live_view(hello, site, watch, True, 9.0)["state"] == "stale"

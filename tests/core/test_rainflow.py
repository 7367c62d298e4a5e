"""Cycles are counted as ASTM E1049 and the rainflow package count them, whatever happens to the samples."""

import io
import json
import zipfile
from itertools import pairwise

import numpy as np
import pytest

import spanwatch
from spanwatch.pipeline.fatigue.rainflow import DEEPEST
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.results.cycles import BINS, HOUR, HourOfCycles, packed, unpacked
from spanwatch.results.output import Output
from spanwatch_workbench.simulator.traffic import random_traffic
from support.cycles import (
    ASTM_COUNTS,
    ASTM_EXAMPLE,
    assert_same_cycles,
    counter_of,
    feed,
    halves,
    independent_halves,
    totals,
    traffic,
)
from support.sites import ONE_SPAN, command, only, samples_of, shared, simulated, site_of, table

SITE = site_of(ONE_SPAN)
HOUR_ROWS = 360_000


def counted(values, **how):
    counter = counter_of(gate=how.pop("gate", 2.0))
    return totals(feed(counter, values, **how) + counter.finish())["s1"]


def restarted(counter, **settings):
    """The next run's counter, and the rows that it sends first."""
    following = counter_of(**settings)
    return following, following.restore(json.loads(json.dumps(counter.saved())))


@pytest.mark.parametrize("cut", range(9))
def test_the_standards_example_comes_out_over_a_restart_at_any_sample(cut):
    first = counter_of()
    feed(first, ASTM_EXAMPLE[:cut])
    second, rows = restarted(first)
    found = totals(rows + feed(second, ASTM_EXAMPLE[cut:], first=cut) + second.finish())["s1"]
    assert dict(zip(np.round(1e6 * found.ranges, 6), found.counts, strict=True)) == ASTM_COUNTS
    assert found.observed == pytest.approx(0.09)


@pytest.mark.parametrize("seed", range(12))
def test_counts_equal_the_rainflow_packages_for_any_cutting(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(-6, 7, 3000) if seed % 2 else np.cumsum(rng.normal(0, 5, 3000))  # the first is full of ties
    gate = (0, 2.5, 7.5)[seed % 3]
    first = HOUR_ROWS - 1000
    given = []
    for cuts in ((), rng.integers(0, 3000, 200).tolist()):
        counter = counter_of(gate=gate)
        given.append(feed(counter, values, first, cuts) + counter.finish())
    assert given[0] == given[1]
    assert_same_cycles(halves(totals(given[0])["s1"]), independent_halves(values, gate=gate))


def test_each_report_holds_the_count_of_a_record_that_ends_there():
    values = traffic(60)
    rows = feed(counter_of(), values, first=HOUR_ROWS - 2500)
    assert {row.time // HOUR for row in rows} == {0, 1}
    for number, row in enumerate(rows, 1):
        if row.residue:
            found = totals(rows[:number])["s1"]
            assert_same_cycles(halves(found), independent_halves(values[: round(100 * found.observed)]))


def test_a_dying_vibration_overflows_the_stack_and_loses_nothing():
    values = np.linspace(1000, 10, 3 * DEEPEST) * (-1) ** np.arange(3 * DEEPEST)
    assert_same_cycles(halves(counted(values)), independent_halves(values))


def test_a_flat_gauge_has_time_observed_and_no_cycle():
    found = counted(np.full(1000, 250.0))
    assert (found.observed, len(found.ranges)) == (10, 0)


def test_a_bin_holds_any_count():
    counts = np.zeros(BINS)
    counts[[3, 9]] = 200_000, 65_535
    ranges, found = unpacked(packed(counts, counts * 5e-6**3))
    assert found.sum() == counts.sum()
    assert ranges == pytest.approx(5e-6)


@pytest.mark.parametrize("resumes_at", [2003, 3000, HOUR_ROWS * 5, 500, -1500])
def test_a_pause_or_a_step_of_the_clock_joins_nothing_and_loses_nothing(resumes_at):
    values = traffic(40)
    values[2000:] += 500
    counter = counter_of()
    rows = feed(counter, values[:2000], HOUR_ROWS) + feed(counter, values[2000:], HOUR_ROWS + resumes_at)
    found = totals(rows + counter.finish())["s1"]
    assert found.observed == 40
    assert_same_cycles(halves(found), independent_halves(values[:2000], values[2000:]))


@pytest.mark.parametrize("stop", [1400, 2000, 2200])  # under a truck, at the turn of the hour, and just after it
@pytest.mark.parametrize("repeated", [0, 80])
def test_a_source_that_goes_on_where_it_stopped_gives_the_unbroken_count(stop, repeated):
    values = traffic(60)
    start = HOUR_ROWS - 2000
    first = counter_of()
    rows = feed(first, values[:stop], start)
    second, last_rows = restarted(first)
    rows += last_rows + feed(second, values[stop - repeated :], start + stop - repeated) + second.finish()
    assert totals(rows)["s1"].observed == pytest.approx(60)
    assert_same_cycles(halves(totals(rows)["s1"]), independent_halves(values))


@pytest.mark.parametrize(
    ("shift", "settings", "is_joined"),
    [
        (0, {}, True),
        (300, {}, False),  # the logger was zeroed meanwhile
        (0, {"site": ONE_SPAN.replace("x = 7.0,", "x = 7.0, scale = 2.0,")}, False),
        (0, {"gate": 2.0001}, False),
    ],
)
@pytest.mark.parametrize("pause", [6000, 3 * HOUR_ROWS])
def test_the_residue_outlasts_a_stop_unless_the_gauge_has_changed(shift, settings, is_joined, pause):
    values = traffic(60)
    before = values[:3000]
    after = values[3000:] + shift
    first = counter_of()
    rows = feed(first, before)
    second, last_rows = restarted(first, **settings)
    rows += last_rows + feed(second, np.r_[np.full(50, np.nan), after], 3000 + pause) + second.finish()
    found = totals(rows)["s1"]
    assert found.observed == pytest.approx(60)
    assert_same_cycles(halves(found), independent_halves(*([values] if is_joined else [before, after])))


@pytest.fixture(scope="module")
def record():
    return simulated(SITE, random_traffic(4, 10, 90), 90, 200)[0]


def piped(samples, cuts=(), site=SITE):
    edges = [0, *cuts, len(samples)]
    blocks = [samples.rows(start, stop) for start, stop in pairwise(edges)]
    return sum(Pipeline(site, samples.channels, samples.rate).run(blocks), Output())


def with_gauge(samples, values):
    changed = samples.values.copy()
    changed[:, samples.channels.index("s2")] = values
    return samples_of(samples.channels, samples.rate, changed)


def test_the_pipeline_counts_each_gauge_as_it_is_on_the_grid(record):
    output = piped(record)
    channels = 1e6 * np.concatenate([block.values for block in output.channels])
    found = totals(output.results)
    assert list(found) == ["s1", "s2", "s3"]
    for name, histogram in found.items():
        assert_same_cycles(halves(histogram), independent_halves(channels[:, record.channels.index(name)]))
    assert not totals(piped(record, site=site_of(f"{ONE_SPAN}[fatigue]\nenabled = false")).results)


@pytest.mark.parametrize("fault", ["jump", "spike", "burst", "dropped"])
def test_a_fault_never_becomes_a_cycle(record, fault):
    values = record.values[:, record.channels.index("s2")].copy()
    if fault == "jump":
        values[9000:] += 900
    elif fault == "spike":
        values[9000] += 900
    elif fault == "burst":  # which is seen only once it has gone on for a while
        values[9000:9600] += np.random.default_rng(0).normal(0, 900, 600)
    else:
        values[9000:9400] = np.nan
        values[9400:] += 900
    faulty = with_gauge(record, values)
    whole, cut = (totals(piped(faulty, cuts).results) for cuts in ((), range(8000, 11_000, 10)))
    sound = totals(piped(record).results)
    assert whole["s2"].largest <= sound["s2"].largest
    assert sound["s2"].observed - 10 < whole["s2"].observed < sound["s2"].observed - 1
    assert whole["s1"].observed == sound["s1"].observed
    assert (whole["s2"].observed, list(halves(whole["s2"]))) == (cut["s2"].observed, list(halves(cut["s2"])))


def test_a_gauge_is_not_counted_while_it_disagrees_with_the_others():
    samples = simulated(SITE, random_traffic(4, 10, 300), 300, 200)[0]
    pipeline = Pipeline(SITE, samples.channels, samples.rate)
    reversed_gauge = with_gauge(samples, -samples.values[:, samples.channels.index("s2")])
    results = []
    left_out = 0
    for start in range(0, len(samples), 1000):
        results += pipeline.process(reversed_gauge.rows(start, start + 1000)).results
        left_out += 5 * (pipeline.channel_states["s2"] == "disagrees")
    found = totals(results + list(pipeline.finish().results))
    assert left_out > 60
    assert found["s1"].observed - found["s2"].observed == pytest.approx(left_out, abs=5)


def test_late_samples_end_up_counted_as_if_on_time(record):
    start = HOUR - 40 * 10**9  # so that the hour turns in the outage
    samples = samples_of(record.channels, record.rate, record.values, start)
    prompt, late = only(samples, ("a1", "a2", "s1")), only(samples, ("s2", "s3"))
    pipeline = Pipeline(SITE, SITE.channels, record.rate, backfill=900)
    rows = []
    sent = 0
    for now in range(100, len(samples) + 1, 100):
        rows += pipeline.process(prompt.rows(now - 100, now)).results
        if not 5000 < now < 11_000:
            rows += pipeline.process(late.rows(sent, now)).results
            sent = now
        rows += pipeline.revise().results
    rows += pipeline.finish().results + pipeline.revise().results
    cycles = [row for row in reversed(rows) if isinstance(row, HourOfCycles)]
    found = totals(sorted(cycles, key=lambda row: (row.elapsed, row.revision)))
    for name, expected in totals(piped(samples).results).items():
        assert found[name].observed == expected.observed
        assert halves(found[name]) == pytest.approx(halves(expected))


def test_estimate_writes_the_standards_example_and_judges_a_detail(tmp_path):
    site, record, cycles = (tmp_path / name for name in ("site.toml", "record.csv", "cycles.csv"))
    site.write_text(ONE_SPAN.replace("s1 =", '"=s1" =') + '[details]\nweld = { gauge = "=s1", category = 71 }')
    reversals = np.array([ASTM_EXAMPLE[0], *ASTM_EXAMPLE, ASTM_EXAMPLE[-1]]) * 10 / 0.21  # ten times as many MPa
    ease = (1 - np.cos(np.pi * np.arange(200) / 200)) / 2
    values = np.concatenate([one + (other - one) * ease for one, other in pairwise(reversals)])
    site.write_text(site.read_text().replace("x = 7.0,", "x = 7.0, checked = false,"))
    np.savetxt(record, np.c_[np.arange(len(values)) / 100, values], "%.8g", ",", header="time,=s1", comments="")
    said = command("estimate", site, record, "-o", tmp_path / "out.csv", "--cycles", cycles)
    rows = table(cycles)
    assert list(rows[0]) == ["channel", "range [microstrain]", "count"]
    assert {row["channel"] for row in rows} == {"'=s1"}
    assert {round(0.021 * float(row["range [microstrain]"]), 2): float(row["count"]) for row in rows} == ASTM_COUNTS
    assert "damage 1.46e-06 in 20 s; life left: at most 0.43 years (provisional)" in said
    assert "Eurocode category 71, divided by γMf = 1, has slope 3 down to 52.3 MPa" in said
    assert "slope 3 down to 7.59 ksi" in command("check", site, "--units", "us")

    result = spanwatch.estimate(spanwatch.load_site(site), {"=s1": values}, 100)
    assert list(result.cycles["=s1"].count) == list(ASTM_COUNTS.values())
    assert isinstance(result.details["weld"], spanwatch.DetailAssessment)
    assert result.details["weld"].damage == pytest.approx(1.45995e-6, rel=2e-3)
    assert "Only 20 s observed" in result.details["weld"].cautions[0]


@pytest.mark.parametrize("speed", [40, 70])
def test_a_measured_trains_cycles_agree_with_an_independent_count_of_the_file(speed):
    with zipfile.ZipFile(shared("measured/railway_truss.zip")) as archive:
        text = archive.read(f"{speed}km.txt").decode()
    names = [title.split()[0] for title in text.splitlines()[0].split("\t")[2:]]
    logged = dict(zip(names, np.loadtxt(io.StringIO(text), skiprows=1, usecols=range(2, 25)).T, strict=True))
    places = {"S25": 20.67, "S26": 26.57}
    site = 'name = "truss"\nbeam = { spans = [47.24], frequency = 5.4 }\npoints.mid = { x = 23.62 }\n[channels]\n'
    for name, x in places.items():
        site += f'{name} = {{ kind = "strain", unit = "strain", scale = -1, x = {x}, depth = 3.0 }}\n'
    record = {name: logged[name] for name in places}
    cycles = spanwatch.estimate(spanwatch.parse_site(f"rate = 250\n{site}"), record, 250).cycles
    for name, values in record.items():
        found = np.repeat(1e6 * cycles[name].range, np.rint(2 * cycles[name].count).astype(int))
        assert_same_cycles(found[::-1], independent_halves(1e6 * values))

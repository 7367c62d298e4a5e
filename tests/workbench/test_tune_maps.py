"""`tune` learns how strain maps to deflection, with drawings, with wrong ones and with none."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import spanwatch
from spanwatch.errors import InputError
from spanwatch.records.tables import RecordTable
from spanwatch.sensors import GRAVITY
from spanwatch.tuning.depths import reliable_depths
from spanwatch.tuning.likelihood import Fit
from spanwatch.tuning.wander import measure_wander
from spanwatch_workbench.simulator.as_built import AsBuilt
from spanwatch_workbench.simulator.traffic import random_traffic
from support.decks import AS_ONE_BEAM, FOUR_GIRDERS, ONE_GIRDER, RATE, traffic_on, tuned, tuning_of, without_places
from support.sites import ONE_SPAN, Outcome, command, only, samples_of, simulated, site_of
from support.truss import truss

NO_MODEL = without_places(FOUR_GIRDERS)
WITH_LASER = FOUR_GIRDERS + 'laser = { kind = "displacement", unit = "mm", x = 15.0, y = 2.9 }\n'
GAUGES = [f"s{i}" for i in range(1, 9)]


def written(path, samples):
    with path.open("w") as file:
        RecordTable(file, samples.channels, 8).write(samples.times, samples.values)
    return path


@pytest.mark.slow
def test_a_site_with_no_model_needs_only_tune():
    tuning = tuning_of(NO_MODEL, traffic_on(FOUR_GIRDERS, 0, 600)[0])
    assert tuning.modes[0].frequency == pytest.approx(3.9, rel=0.02)
    outcome = Outcome(tuning.site, *traffic_on(FOUR_GIRDERS, 1))
    assert outcome.nrmse() < 0.035
    assert outcome.is_honest()


@pytest.mark.slow
def test_a_deck_that_is_entered_as_one_beam_gets_a_map():
    tuning = tuning_of(AS_ONE_BEAM, only(traffic_on(FOUR_GIRDERS, 0, 600)[0], ONE_GIRDER))
    samples, truth = traffic_on(FOUR_GIRDERS, 1)
    outcome = Outcome(tuning.site, only(samples, ONE_GIRDER), truth)
    assert tuning.site.strain_maps
    assert outcome.nrmse() < 0.05
    assert outcome.is_honest()


@pytest.mark.slow
def test_a_temporary_displacement_sensor_serves_for_gauges_alone():
    text = re.sub(r"(?m)^a\d.*\n", "", without_places(WITH_LASER, at="laser"))
    site = tuning_of(text, only(traffic_on(WITH_LASER, 0)[0], [*GAUGES, "laser"])).site
    samples, truth = traffic_on(WITH_LASER, 1)
    outcome = Outcome(site, only(samples, GAUGES), truth)
    assert outcome.nrmse() < 0.035
    assert outcome.is_honest()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_it_says_how_far_the_bridge_lies_from_its_drawings(tmp_path, factor):
    as_built = replace(AsBuilt.as_drawn(site_of(FOUR_GIRDERS).beam), depth_factor=factor)
    (tmp_path / "site.toml").write_text(FOUR_GIRDERS)
    record = written(tmp_path / "record.csv", traffic_on(FOUR_GIRDERS, 0, 200, as_built)[0])
    said = command("tune", tmp_path / "site.toml", record, "-o", tmp_path / "tuned.toml", "--plot", tmp_path / "a.png")
    doubt, gain = re.search(r"a1 +sure to ([\d.]+) %.*; ([\d.]+) times the drawings", said).groups()
    assert float(doubt) < 3
    assert float(gain) == pytest.approx(1 / factor, rel=0.05)
    assert "warning" not in said
    assert imread(tmp_path / "a.png").std() > 0.05
    assert "the learnt strain map" in command("check", tmp_path / "tuned.toml")


@pytest.mark.slow
def test_more_records_give_a_surer_map_and_all_of_each_is_used():
    records = [traffic_on(FOUR_GIRDERS, seed, 600)[0] for seed in (0, 3, 4, 5)]
    short, long = tuning_of(NO_MODEL, records[0].rows(0, 120 * RATE)), tuning_of(NO_MODEL, *records)
    assert long.learner.seconds > 2300 > 1200 >= long.recording.duration
    assert long.learner.anchors["a1"].table.doubt < 0.4 * short.learner.anchors["a1"].table.doubt
    errors = [Outcome(each.site, *traffic_on(FOUR_GIRDERS, 1)).nrmse() for each in (short, long)]
    assert errors[1] < errors[0]


@pytest.mark.slow
def test_an_empty_deck_gives_no_map_and_says_so():
    quiet, _ = simulated(site_of(FOUR_GIRDERS), [], 120, RATE)
    assert any("too little traffic" in warning for warning in tuning_of(FOUR_GIRDERS, quiet).warnings)
    for site in (NO_MODEL, tuned(FOUR_GIRDERS)):
        with pytest.raises(InputError, match="too little traffic"):
            tuning_of(site, quiet)


@pytest.mark.slow
def test_without_a_model_a_point_must_be_at_an_accelerometer():
    with pytest.raises(InputError, match=r"points\.mid.*name an accelerometer"):
        tuning_of(without_places(FOUR_GIRDERS, at="s2"), traffic_on(FOUR_GIRDERS, 0)[0])


@pytest.mark.slow
def test_a_reference_that_is_too_short_for_a_calibration_is_named():
    text = ONE_SPAN + 'laser = { kind = "displacement", unit = "mm", x = 14.0 }\n'
    samples, _ = simulated(site_of(text), random_traffic(0, 10, 200), 200, RATE)
    samples.values[4 * RATE :, -1] = np.nan
    assert any("laser" in warning for warning in tuning_of(text, samples).warnings)


@pytest.mark.slow
def test_a_calibration_at_its_bound_is_named():
    text = ONE_SPAN + 'laser = { kind = "displacement", unit = "mm", x = 14.0 }\n'
    samples, _ = simulated(site_of(text), random_traffic(0, 10, 200), 200, RATE)
    samples.values[:, -1] *= 25.4
    tuning = tuning_of(text, only(samples, ["a1", "a2", "laser"]))
    assert any("has hit its bound" in warning for warning in tuning.warnings)


def test_depths_that_differ_by_more_than_their_own_errors_are_not_pooled():
    depths = {"s1": 1.18, "s2": 1.20, "s3": 1.22}
    fit = Fit(None, {}, depths, dict.fromkeys(depths, 1e-5), None, None, None)
    in_one_span = reliable_depths(fit, dict.fromkeys(depths, 0))
    assert [depth for depth, _ in in_one_span.values()] == pytest.approx([1.18, 1.20, 1.22], abs=1e-3)


def test_wander_is_found_only_where_noise_does_not_explain_it():
    rng = np.random.default_rng(0)
    strain = rng.normal(0, 0.2e-6, (60_000, 2))
    strain[:, 1] += np.repeat(rng.normal(0, 0.25e-6, 1200), 50)
    strain += 100e-6 * (np.arange(60_000)[:, None] % 6000 > 4000)
    assert measure_wander([strain], 100, 0.25) == pytest.approx([0, 0.25e-6], rel=0.25)


@pytest.mark.slow
def test_python_tunes_saves_loads_and_identifies(tmp_path):
    samples, _ = traffic_on(FOUR_GIRDERS, 0)
    channels = dict(zip(samples.channels, samples.values.T, strict=True))
    site = spanwatch.tune(spanwatch.parse_site(FOUR_GIRDERS), [channels, channels], RATE)
    spanwatch.save_site(site, tmp_path / "tuned.toml")
    assert spanwatch.load_site(tmp_path / "tuned.toml") == site
    found = spanwatch.identify(spanwatch.parse_site(NO_MODEL), channels, RATE, band=(1, 12))
    assert found.modes[0].frequency == pytest.approx(3.9, rel=0.02)
    assert set(found.modes[0].shape) == {"a1", "a2", "a3"}
    assert len(spanwatch.estimate(found.site, channels, RATE).time) > 29_000


@pytest.mark.slow
def test_estimate_draws_a_reference_at_its_point(tmp_path):
    samples = traffic_on(WITH_LASER, 0)[0].rows(0, 60 * RATE)
    samples.values[:, -1] += 500  # its own zero
    (tmp_path / "site.toml").write_text(WITH_LASER)
    black = []
    for each in (samples, only(samples, samples.channels[:-1])):
        (tmp_path / "site.toml").write_text(WITH_LASER if each is samples else FOUR_GIRDERS)
        record = written(tmp_path / "record.csv", each)
        command("estimate", tmp_path / "site.toml", record, "-o", tmp_path / "out.csv", "--plot", tmp_path / "a.png")
        first_panel = imread(tmp_path / "a.png")[70:230, 100:-20, :3]
        black.append((first_panel.max(axis=2) < 0.25).any(axis=1).sum())
    assert black[0] > black[1] + 50  # rows that its trace reaches; at its own zero, it would be a flat line


def test_check_puts_one_more_sensor_where_nothing_is_measured(tmp_path):
    two_spans = ONE_SPAN.replace("[28.0]", "[28.0, 28.0]\ncontinuous = false").replace(
        "[channels]", "far = { x = 42.0 }\n[channels]"
    )
    (tmp_path / "site.toml").write_text(two_spans)
    said = command("check", tmp_path / "site.toml")
    assert "one more gauge helps most at x = 42: the slow error at far would fall from about 100.0 %" in said


@pytest.mark.slow
@pytest.mark.parametrize(("sensor", "limit"), [("displacement", 0.025), ("acceleration", 0.07)])
def test_the_measured_truss_needs_no_model(sensor, limit):
    """The bridge had no accelerometer, so one is made from its LVDT."""
    gauges = [f"S{i}" for i in range(21, 29)]
    unit = {"displacement": "mm", "acceleration": "g"}[sensor]
    text = f'name = "truss"\npoints.mid.at = "m"\n[channels]\nm = {{ kind = "{sensor}", unit = "{unit}" }}\n'
    text += "".join(f'{name} = {{ kind = "strain", unit = "microstrain" }}\n' for name in gauges)

    def record(speed):
        strain, true = truss(speed, gauges)
        noise = np.random.default_rng(1).normal(0, 4e-4, len(true))
        acceleration = 1 + 1e-3 * np.diff(true, 2, prepend=0, append=true[-1]) * 250**2 / GRAVITY + noise
        acceleration[[0, -1]] = 1
        measured = true if sensor == "displacement" else acceleration
        return samples_of(["m", *gauges], 250, np.column_stack([measured, strain])), 1e-3 * true[:, None]

    outcome = Outcome(tuning_of(text, record(40)[0]).site, *record(70))
    assert outcome.nrmse(10) < limit
    assert outcome.covered(10) >= 0.85
    assert not outcome.quality[outcome.loaded(10)].any()

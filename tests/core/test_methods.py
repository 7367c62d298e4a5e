from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

import spanwatch
from spanwatch.estimators.joint_input_state import ambient_covariance, structure_with_forces
from spanwatch.estimators.observer import observer
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch_workbench.simulator.traffic import Vehicle
from support.lumped import Lumped
from support.sites import ONE_SPAN, Outcome, nrmse, samples_of, shared, simulated, site_of

CHAIN = Lumped.chain(8, 1.0, 200.0, 0.02, free_end=False)


def named(acceleration):
    return {f"a{i}": column for i, column in enumerate(acceleration.T, 1)}


def displacements(result, count=8):
    return np.column_stack([result.trace(f"u{i}").value for i in range(1, count + 1)])


def chain_site(method, extra=""):
    return site_of(CHAIN.site(f'name = "chain"\n[estimator]\nmethod = "{method}"\n{extra}', 8))


def shaken_chain(seed, duration=200):
    forces = signal.resample_poly(np.random.default_rng(seed).normal(size=(duration * 25, 8)), 4, 1)
    return CHAIN.respond(forces, 100)


@pytest.mark.slow
def test_the_dual_filter_beats_the_single_one_under_an_impulse():
    forces = np.zeros((3000, 8))
    forces[1500:1530, 2] = 20 * np.hanning(30)
    true, acceleration = CHAIN.respond(forces, 100)
    acceleration += np.random.default_rng(0).normal(0, 1e-3, acceleration.shape)
    errors = {}
    for method in ("dual-kalman", "kalman"):  # each tuned on the same ambient record
        site = spanwatch.tune(chain_site(method), named(shaken_chain(1)[1]), 100)
        errors[method] = nrmse(
            displacements(spanwatch.estimate(site, named(acceleration), 100))[1500:1800], true[1500:1800]
        )
    assert errors["dual-kalman"] < 0.5 * errors["kalman"]


def test_the_published_filter_drifts_where_ours_does_not_and_claims_no_sigma():
    true, acceleration = shaken_chain(2)
    acceleration[5000:] += 9.81e-3
    ours, published = (
        spanwatch.estimate(chain_site("dual-kalman", f"qp = 0.5\npublished = {flag}"), named(acceleration), 100)
        for flag in ("false", "true")
    )
    assert nrmse(displacements(ours), true) < 0.25
    assert nrmse(displacements(published), true) > 5
    assert np.isnan(published.trace("u1").sigma).all()


@pytest.mark.slow
def test_the_internal_model_works_under_forces_too():
    true, acceleration = shaken_chain(3)
    site = spanwatch.tune(chain_site("internal-model"), named(shaken_chain(1)[1]), 100)
    assert nrmse(displacements(spanwatch.estimate(site, named(acceleration), 100))[2000:], true[2000:]) < 0.4


@pytest.mark.parametrize("method", ["dual-kalman", "kalman", "internal-model"])
def test_a_lag_never_does_harm(method):
    true, acceleration = shaken_chain(4, 60)
    live, late = (spanwatch.estimate(chain_site(method), named(acceleration), 100, lag=lag) for lag in (0, 0.5))
    assert nrmse(displacements(late)[1000:], true[1000:]) < 1.02 * nrmse(displacements(live)[1000:], true[1000:])


@pytest.mark.parametrize("seed", range(3))
def test_bells_eight_storeys_under_el_centro_have_every_peak_within_six_percent(seed):
    """Ground motion by the US Coast and Geodetic Survey, 1940. Untuned, from three modes, with 20 % noise."""
    ground = 9.80665 * signal.resample_poly(
        np.pad(np.loadtxt(shared("measured/el_centro_1940.dat"))[:, 1], (1000, 0)), 10, 1
    )
    building = Lumped.chain(8, 345_600, 4.404e8, 0, free_end=True)
    building = replace(building, damping=0.03 * building.omega / building.omega[0])
    true, relative = building.respond(-345_600 * np.outer(ground, np.ones(8)), 500)
    absolute = (relative + ground[:, None])[::10]
    absolute += 0.2 * absolute[1000:].std(axis=0) * np.random.default_rng(seed).normal(size=absolute.shape)
    text = building.site('name = "b"\n[estimator]\nmethod = "internal-model"\nexcitation = "base"', 3)
    site = site_of(text.replace("[points]", '[points]\ndrift = { between = ["u2", "u1"] }'))
    result = spanwatch.estimate(site, named(absolute), 50)
    np.testing.assert_allclose(building.omega[:3] / (2 * np.pi), [1.048, 3.110, 5.065], rtol=1e-3)
    np.testing.assert_allclose(np.abs(displacements(result)).max(axis=0), np.abs(true).max(axis=0), rtol=0.06)
    assert np.abs(result.trace("drift").value).max() == pytest.approx(np.abs(true[:, 1] - true[:, 0]).max(), rel=0.06)


def test_a_known_speed_catches_a_single_vehicles_peak():
    site = site_of(ONE_SPAN + "[estimator.load]\nspeed = 10.0")
    outcome = Outcome(site, *simulated(site, [Vehicle(15, 10, ((0, 2e5),))], 30))
    assert outcome.values.min() == pytest.approx(outcome.true.min(), rel=0.03)


class Footbridge:
    """Fifteen modes from 2.98 to 18.57 Hz, twelve accelerometers, three gauges, and two places to hammer."""

    def __init__(self):
        x = np.array([*np.linspace(0.04, 0.95, 12) + 0.02 * np.sin(np.arange(12)), 0.21, 0.48, 0.77])
        sines = np.sin(np.pi * np.outer(x, np.arange(1, 16))) / np.sqrt(2e4)
        omega = 2 * np.pi * np.linspace(2.98, 18.57, 15)
        self.model = Lumped(omega, np.full(15, 0.008), np.vstack([sines[:12], -3e-4 * omega * sines[12:]]))
        text = replace(self.model, shapes=sines[:12]).site(
            'name = "foot"\n[estimator]\nmethod = "joint-input-state"', 15
        )
        gauges = "".join(f'\ns{i} = {{ kind = "strain", unit = "strain" }}' for i in (1, 2, 3))
        head, *modes = text.replace("[channels]", "[channels]" + gauges).split("shape = {")
        shapes = [f"shape = {{ s1 = {a}, s2 = {b}, s3 = {c}," for a, b, c in self.model.shapes[12:].T]
        text = head + "".join(shape + rest for shape, rest in zip(shapes, modes, strict=True))
        self.site = site_of(text + '[forces]\nleft = { at = "a3" }\nright = { at = "a9" }')

    def record(self, seed, duration, blows=()):
        rng = np.random.default_rng(seed)
        hammers = np.zeros((1000 * duration, 15))
        for time, place, peak in blows:
            hammers[1000 * time : 1000 * time + 12, place] = -peak * np.sin(np.linspace(0, np.pi, 12))
        wind = 3.0 * rng.normal(size=hammers.shape) * (np.arange(15) < 12)
        position, acceleration = self.model.respond(hammers + wind, 1000)
        channels = named(acceleration[:, :12] + 9.81 + rng.normal(0, 1e-3, (len(wind), 12)))
        channels |= {f"s{i}": position[:, 11 + i] + rng.normal(2e-4, 2e-8, len(wind)) for i in (1, 2, 3)}
        return channels, hammers


@pytest.fixture(scope="module")
def footbridge():
    bridge = Footbridge()
    bridge.tuned = spanwatch.tune(bridge.site, bridge.record(0, 120)[0], 1000)
    return bridge


def test_an_ambient_record_gives_the_ambient_forces(footbridge):
    assert np.median(np.diag(footbridge.tuned.estimator.ambient)) == pytest.approx(3.0**2 / 500, rel=0.3)


@pytest.mark.parametrize("lag", [0, 0.2])
def test_two_hammer_blows_are_recovered_inside_their_band(footbridge, lag):
    channels, hammers = footbridge.record(1, 30, [(20, 2, 5000), (21, 8, 3500)])
    result = spanwatch.estimate(footbridge.tuned, channels, 1000, lag=lag)
    taps = signal.firwin(201, 23, window=("kaiser", 8), fs=1000)
    for name, place in (("left", 2), ("right", 8)):
        true = np.convolve(hammers[:, place], taps, "same")[::10][1950:2200]  # as much as 100 Hz can hold
        force = result.trace(name, "force")
        found, sigma = force.value[1950:2200], force.sigma[1950:2200]
        assert found.min() == pytest.approx(true.min(), rel=0.1)
        assert nrmse(found, true) < 0.1
        assert (np.abs(found - true) <= 3 * sigma).all()
        assert sigma.max() < 0.05 * abs(true.min())


def test_joint_input_state_equals_the_recursion_of_maes(footbridge):
    problem = Pipeline(footbridge.tuned, footbridge.site.channels, 1000).plan.main
    system, ambient = structure_with_forces(problem), ambient_covariance(problem)
    a, b, bs = np.hsplit(system.a[:30], [30, 32])
    g, j, js = np.hsplit(system.c / np.sqrt(system.r)[:, None], [30, 32])
    q, s, r = bs @ ambient @ bs.T, bs @ ambient @ js.T, js @ ambient @ js.T + np.eye(15)
    readings = np.random.default_rng(0).normal(size=(6000, 15))
    x, covariance, forces = np.zeros(30), q, []
    for y in readings:
        spread = g @ covariance @ g.T + r
        weights = linalg.inv(spread)
        pp = linalg.inv(j.T @ weights @ j)
        m, gain = pp @ j.T @ weights, covariance @ g.T @ weights
        forces.append(m @ (y - g @ x))
        residual = y - g @ x - j @ forces[-1]
        # The last term is the ambient force's share in the residual, which the paper leaves out.
        k = (a @ gain + s @ weights) @ (np.eye(15) - j @ m) + b @ m
        x = a @ (x + gain @ residual) + b @ forces[-1] + s @ weights @ residual
        covariance = (a - k @ g) @ covariance @ (a - k @ g).T + q + k @ r @ k.T - k @ s.T - s @ k.T
    found = observer(system, np.ones(15, bool)).run(np.zeros(len(system.a)), readings * np.sqrt(system.r))
    assert nrmse(found[-1000:, 12:14], np.array(forces[-1000:])) < 0.01


def test_forces_are_refused_without_a_gauge(footbridge):
    with pytest.raises(spanwatch.InputError, match="would drift"):
        Pipeline(footbridge.site, ["a1", "a2", "a3"], 1000)


def test_velocity_and_moment_are_given_on_request():
    text = ONE_SPAN.replace("x = 14.0 }", "x = 14.0, velocity = true, moment = true }", 1)
    site = site_of(text.replace("[points]", "stiffness = 3e10\n[points]"))
    samples, truth = simulated(site, [Vehicle(15, 14, ((0, 2e5),), 0.08, stops_at=14, stands=20)], 45)
    result = spanwatch.estimate(site, dict(zip(samples.channels, samples.values.T, strict=True)), samples.rate)
    velocity, moment = result.trace("mid", "velocity"), result.trace("mid", "moment")
    true = np.gradient(truth[:, 0], 1 / samples.rate)[::5][: len(result.time)]
    assert nrmse(velocity.value[500:], true[500:]) < 0.2
    assert np.mean(np.abs(velocity.value - true) < 2 * velocity.sigma) > 0.85
    assert (moment.unit, moment.value[2500:3000].mean()) == ("N m", pytest.approx(2e5 * 28 / 4, rel=0.05))


def test_an_array_may_have_gaps_and_bad_arrays_are_named():
    site = site_of(ONE_SPAN)
    values = samples_of(["a1"], 100, np.random.default_rng(0).normal(1, 1e-3, 1000)).values[:, 0]
    values[500:530] = np.nan
    assert spanwatch.estimate(site, {"a1": values}, 100).trace("mid").quality[500] == "missing"
    for channels, message in (
        ({"a11": values}, "did you mean 'a1'"),
        ({"a1": values, "a2": [1]}, "one length"),
        ({}, "one or more"),
    ):
        with pytest.raises(spanwatch.InputError, match=message):
            spanwatch.estimate(site, channels, 100)

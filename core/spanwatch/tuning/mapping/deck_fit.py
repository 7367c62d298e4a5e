"""Fit a deck's stiffnesses, its lanes and its gauges' depths to how gauges and anchors vary together under traffic.

The misfit is the difference of the modelled and the measured covariance, whitened by the measured one. So the small
differences between neighbouring gauges, which tell how a load spreads, count as much as the bending that all share.
Each unknown is counted in standard deviations of its prior.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize

from spanwatch.model.drawn_map import GAUGE_ERROR
from spanwatch.model.traffic import Reading, Traffic
from spanwatch.numerics.arrays import Floats
from spanwatch.settings.channels import Channel
from spanwatch.settings.strain_maps import FittedDeck
from spanwatch.settings.structures.beam import Beam
from spanwatch.tuning.deck_priors import STIFFNESSES, WIDEST, properties_of

_LANE_SPREAD = 3.0  # of the logarithm of a lane's share
_LOAD_SPREAD = 1.0  # of the scale of a span's deflection
_COMMON_DEPTH_SPREAD = 0.5  # of a factor on all depths
_SPAN_DEPTH_SPREAD = 0.1  # of one on those of a span
_EDGE_DEPTH = 1.05  # a parapet lifts an edge girder's neutral axis, and so its gauges lie deeper by about this factor
_EDGE_DEPTH_SPREAD = 0.07
_DEPTH_SPREAD = 0.06  # of one on a single gauge's; its tails are wide, as a gauge may be quite another than drawn
_ANCHOR_GAIN_SPREAD = 0.012
_TRUCKS = 20  # the record is trusted as this many independent loads at most, since the model is not exact
_ANY_LANE = 0.02  # the share of traffic that is allowed for in lanes where the record had none
_REVERSED = -0.2  # a gauge whose correlations agree with the model's less than this has the other sign
_STEP = 0.05  # standard deviations, for derivatives
_MOST_TRIALS = 25
_TOLERANCE = 1e-3  # of the misfit; a smaller gain ends the search


def fit_deck(beam: Beam, gauges: Sequence[Channel], anchors: Sequence[Channel], measured: Floats) -> FittedDeck:
    """Fit the deck to the `measured` covariance of the gauges and of the deflection at the anchors, in SI."""
    fit = _Fit(beam, gauges, anchors, measured)
    bound = np.where(np.arange(fit.size) < STIFFNESSES, WIDEST, np.inf)
    found = optimize.least_squares(
        fit.misfits, np.zeros(fit.size), fit.jacobian, (-bound, bound), ftol=_TOLERANCE, max_nfev=_MOST_TRIALS
    )
    return fit.deck(found.x)


def _correlation(covariance: Floats) -> Floats:
    rms = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return np.asarray(covariance / np.outer(rms, rms))


class _Fit:
    """The unknowns are the stiffnesses, the lanes' shares, and then the factors on loads, depths and gains."""

    def __init__(self, beam: Beam, gauges: Sequence[Channel], anchors: Sequence[Channel], measured: Floats) -> None:
        self._beam = beam
        self._measured = measured
        self._gauges = len(gauges)
        channels = [*gauges, *anchors]
        traffic = Traffic(beam, [Reading.of(channel) for channel in channels])
        self._by_lane = lru_cache(2)(lambda stiffnesses: traffic.by_lane(properties_of(beam, stiffnesses)))
        self._lanes = slice(STIFFNESSES, STIFFNESSES + traffic.lanes)
        widened = measured + GAUGE_ERROR**2 * np.diag(np.diag(measured))
        self._whitening = linalg.solve_triangular(np.linalg.cholesky(widened), np.eye(len(channels)), lower=True)
        self._upper = np.triu_indices(len(channels))
        self._emphasis = np.sqrt(_TRUCKS / np.where(self._upper[0] == self._upper[1], 2, 1))

        is_gauge = np.arange(len(channels)) < len(gauges)
        in_span = np.eye(len(beam.spans))[[beam.span_number(channel.place) or 0 for channel in channels]]
        edges = (beam.girders[0], beam.girders[-1]) if len(beam.girders) > 2 else ()
        self._on_edge = np.array([channel.sensor.has_depth and channel.y in edges for channel in channels])
        # Only an anchor can tell the gauges' common depth from the loads.
        self._to_logs = np.column_stack(  # [channel, factor]: the logarithm of each channel's scale
            [
                _LOAD_SPREAD * in_span,
                _COMMON_DEPTH_SPREAD * is_gauge * bool(anchors),
                _SPAN_DEPTH_SPREAD * in_span * is_gauge[:, None] * bool(anchors),
                _EDGE_DEPTH_SPREAD * self._on_edge,
                np.diag(np.where(is_gauge, _DEPTH_SPREAD, _ANCHOR_GAIN_SPREAD)),
            ]
        )
        self._in_span = in_span
        self.size = self._lanes.stop + self._to_logs.shape[1]
        self._has_wide_tails = np.concatenate([np.zeros(self.size - len(channels), bool), is_gauge])
        self._load, self._scales = self._first_scales(channels)

    def _first_scales(self, channels: Sequence[Channel]) -> tuple[float, Floats]:
        """Guess the scale of the deflection in m, and that of each channel, with its sign."""
        count = self._gauges
        modelled = self._by_lane((0.0,) * STIFFNESSES).mean(axis=0)
        depths = np.array([channel.depth or 1.0 for channel in channels]) * _EDGE_DEPTH**self._on_edge
        is_sure = np.array([channel.depth is not None or not channel.sensor.has_depth for channel in channels])
        judges = np.arange(len(channels)) >= count if len(channels) > count else is_sure
        agreement = _correlation(self._measured) * _correlation(modelled * np.outer(depths, depths))
        agreement = agreement[:count, judges].sum(axis=1)
        depths[:count] *= np.where(agreement < _REVERSED * is_sure[:count], -1, 1)

        measured = np.diag(self._measured)
        expected = np.diag(modelled) * depths**2
        load = float(np.sqrt(measured[judges].sum() / expected[judges].sum()))
        scales = load * depths
        if len(channels) > count:
            scales[:count] = depths[:count] * np.sqrt(measured[:count].sum() / expected[:count].sum())
        return load, scales

    def _parts(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Give each lane's share of the traffic, and each channel's scale."""
        logs = _LANE_SPREAD * unknowns[self._lanes]
        return np.exp(logs) / len(logs), self._scales * np.exp(self._to_logs @ unknowns[self._lanes.stop :])

    def _modelled(self, unknowns: Floats) -> Floats:
        shares, scales = self._parts(unknowns)
        return np.tensordot(shares, self._by_lane(tuple(unknowns[:STIFFNESSES])), 1) * np.outer(scales, scales)

    def _whitened(self, covariance: Floats) -> Floats:
        return np.asarray(self._emphasis * (self._whitening @ covariance @ self._whitening.T)[self._upper])

    def misfits(self, unknowns: Floats) -> Floats:
        priors = np.where(self._has_wide_tails, 2 * np.arcsinh(unknowns / 2), unknowns)
        return np.concatenate([self._whitened(self._modelled(unknowns) - self._measured), priors])

    def jacobian(self, unknowns: Floats) -> Floats:
        shares, scales = self._parts(unknowns)
        modelled = self._modelled(unknowns)
        lanes = self._by_lane(tuple(unknowns[:STIFFNESSES])) * np.outer(scales, scales)
        by_lanes = [self._whitened(_LANE_SPREAD * share * lane) for share, lane in zip(shares, lanes, strict=True)]
        steps = _STEP * np.eye(STIFFNESSES, self.size)
        by_stiffnesses = [self._whitened(self._modelled(unknowns + step) - modelled) / _STEP for step in steps]
        rows, columns = self._upper
        mixed = self._whitening @ modelled
        by_scales = self._whitening[rows] * mixed[columns] + mixed[rows] * self._whitening[columns]
        by_factors = self._emphasis[:, None] * by_scales @ self._to_logs
        priors = np.diag(np.where(self._has_wide_tails, 1 / np.hypot(1, unknowns / 2), 1))
        return np.vstack([np.column_stack([*by_stiffnesses, *by_lanes, by_factors]), priors])

    def deck(self, unknowns: Floats) -> FittedDeck:
        """Give the deck that the unknowns stand for."""
        shares, scales = self._parts(unknowns)
        factors = unknowns[self._lanes.stop :]
        loads = self._load * np.exp(_LOAD_SPREAD * factors[: len(self._beam.spans)])
        modelled = self._modelled(unknowns)
        # A deck that explains the record badly fits best with next to no load, and would then promise small errors.
        ratios = np.diag(self._measured) / np.maximum(np.diag(modelled), 1e-300)
        lacking = np.array([np.median(ratios[own > 0]) if own.any() else np.median(ratios) for own in self._in_span.T])
        return FittedDeck(
            **properties_of(self._beam, unknowns[:STIFFNESSES].tolist()).model_dump(),
            lanes=((1 - _ANY_LANE) * shares / shares.sum() + _ANY_LANE / len(shares)).tolist(),
            depths=(scales / (self._in_span @ loads))[: self._gauges].tolist(),
            loads=(1e3 * loads * np.sqrt(shares.sum() * lacking)).tolist(),
            gauge_error=self._gauge_error(modelled),
        )

    def _gauge_error(self, modelled: Floats) -> float:
        """Give the share of each gauge's strain that the fitted deck fails to predict from the other channels."""
        variances = np.diag(self._measured)
        precision = np.linalg.inv(modelled + GAUGE_ERROR**2 * np.diag(variances))[: self._gauges]
        excess = (precision @ (self._measured - modelled) * precision).sum(axis=1)
        for_whole_error = precision**2 @ variances
        share = excess @ variances[: self._gauges] / (for_whole_error @ variances[: self._gauges])
        return float(np.sqrt(np.clip(share, GAUGE_ERROR**2, 1)))

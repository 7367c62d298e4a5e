"""Learn a section's influence lines from ordinary traffic, whose weights and speeds are not known.

The vehicles are fitted on the deck's model. Then the model's stiffnesses and the gauges' gains are fitted to all the
windows at once, with the vehicles free to follow, and so on in turn. The places of the gauges and the supports fix
the scale of x, and with it the speeds. What no such deck explains goes into corrections of each lane's lines.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from spanwatch.model.influence import Influence
from spanwatch.model.sections import MICROSTRAIN, hats, modelled_influence, section_influence, tell_speed, tell_y
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.vehicles.fitting import Fitted, Fitter
from spanwatch.pipeline.vehicles.moving_loads import Table
from spanwatch.pipeline.vehicles.rating import Truck, trucks_in
from spanwatch.pipeline.vehicles.scale import Scale
from spanwatch.pipeline.vehicles.search import Search
from spanwatch.pipeline.vehicles.weigher import windows_for
from spanwatch.settings.editing import short
from spanwatch.settings.site import Site
from spanwatch.settings.strain_maps import layout_of
from spanwatch.settings.structures.deck_properties import DeckProperties
from spanwatch.settings.weighing import Lane, WeighingSection, scales_of
from spanwatch.tuning.deck_priors import STIFFNESSES, WIDEST, properties_of, unknowns_of
from spanwatch.tuning.weighing.lanes import find_lanes
from spanwatch.tuning.weighing.strain import SmoothedStrain

_ENOUGH_TRUCKS = 50  # more add little, as the model's own error is then the larger
_CLEAR_SIGNAL = 20.0  # times the noise's RMS, which a heavy truck's strain has to reach
_APART = 3.0  # s between two peaks of strain, for them to count as two vehicles
_FIRST_MISFIT = 0.1  # that the model is expected to have before it is fitted
_LEAST_MISFIT = 0.02  # below which the bounce of wheels would pass for cars
_MOST_ROUNDS = 4
_STEP = 0.05  # standard deviations, for derivatives
_LARGEST_STEP = 1.0  # standard deviations, in one round
_SMALL_GAIN = 0.1  # of the squared misfit; a round that promises less is the last
_GAIN_SPREAD = 0.2  # of a gauge's gain about its first guess, as a share of the median gain
# The model's errors repeat from truck to truck. So all of the windows, and each one, count as so many values at most.
_VALUES_IN_ALL = 300.0
_VALUES_IN_A_WINDOW = 30.0
_LEAST_TO_CORRECT = 8  # trucks; fewer would teach the lines their own bounce
_KNOTS_PER_SPAN = 12
_CORRECTION_SPREAD = 0.05  # of the strain under a truck, for a correction at one knot
_MISFIT_DIGITS = 2


@dataclass(frozen=True, eq=False)
class Learnt:
    """This is a section that is not calibrated, with the trucks that it was learnt from."""

    section: WeighingSection
    trucks: list[Truck]
    scale: Scale  # on which they were fitted


def learn_section(site: Site, strain: SmoothedStrain, deck: DeckProperties | None, depths: Floats) -> Learnt | None:
    """Learn the section of the strain's gauges, from a first guess of the deck and of their depths in metres.

    Give None if the strain shows no truck.
    """
    learner = _Learner(site, strain, deck, depths)
    if not learner.find_traffic():
        return None
    for _ in range(_MOST_ROUNDS):
        gain = learner.fit_deck()
        if not learner.fit_vehicles():
            return None
        if gain < _SMALL_GAIN:
            break
    if len(learner.trucks) >= _LEAST_TO_CORRECT and learner.tells_speed:
        learner.correct_lines()
        learner.fit_vehicles()
    return learner.learnt() if learner.trucks else None


class _Learner:
    """`section` is the best so far, and `trucks` are those that were last fitted with it."""

    def __init__(self, site: Site, strain: SmoothedStrain, deck: DeckProperties | None, depths: Floats) -> None:
        assert site.beam is not None
        self._site = site
        self._beam = site.beam
        self._strain = strain
        self._gauges = {name: site.channels[name].place for name in strain.gauges}
        self._places = list(self._gauges.values())
        self.tells_speed = tell_speed(self._places)
        self._tells_y = tell_y(self._places) and len(site.beam.girders) > 1
        self._unknowns = unknowns_of(site.beam, deck) if deck else np.zeros(STIFFNESSES)
        self._derived_at = self._unknowns
        self._by_stiffnesses: list[Floats] = []
        self._first_gains = depths
        self.section = WeighingSection(
            gauges=strain.gauges,
            gains=depths.tolist(),
            noise=short(strain.noise / MICROSTRAIN, 2),
            misfit=_FIRST_MISFIT,
            deck=self._deck(self._unknowns),
            scales=scales_of(site, strain.gauges),
            layout=layout_of(site, site.beam, strain.gauges),
        )
        self._windows: list[Floats] = []
        self._fits: list[Fitted] = []
        self.trucks: list[Truck] = []

    def learnt(self) -> Learnt:
        return Learnt(self.section, self.trucks, self._fitter.scale)

    def _deck(self, unknowns: Floats) -> DeckProperties:
        return DeckProperties(**short(properties_of(self._beam, unknowns.tolist()).model_dump()))

    def _change(self, **changes: object) -> None:
        self.section = self.section.model_copy(update=changes)

    def _modelled(self, deck: DeckProperties) -> Influence:
        """Give the strain for gains of 1."""
        influence = modelled_influence(self._beam, deck, self._places, self._tells_y)
        return influence.with_values(MICROSTRAIN * influence.values)

    def _scale(self) -> Scale:
        section = self.section
        if section.corrections:
            influence = section_influence(self._beam, section, self._gauges)
        else:
            influence = self._modelled(section.deck)
            influence = influence.with_values(influence.values * section.gains)
        return Scale(self._beam, self._places, influence, section, self._site.weighing, self._strain.seconds)

    def _rescale(self, factor: float) -> None:
        """Make the unit of load so many times larger."""
        self._first_gains = factor * self._first_gains
        lines = {name: (factor * np.array(rows)).tolist() for name, rows in self.section.corrections.items()}
        self._change(gains=short([factor * gain for gain in self.section.gains]), corrections=short(lines, 3))

    def find_traffic(self) -> bool:
        """Take a heavy truck's peak as the unit of load, cut the strain into windows, and tell whether any has one."""
        distance = max(_APART / self._strain.seconds, 1)
        sizes = np.concatenate([np.nan_to_num(np.abs(rows).max(axis=1)) for _, rows in self._strain.first_part])
        peaks = np.sort(sizes[signal.find_peaks(sizes, _CLEAR_SIGNAL * self._strain.noise, distance=distance)[0]])
        if not len(peaks):
            return False
        # Weighted by its square, the median peak is a truck's even where most vehicles are cars.
        heavy = peaks[np.searchsorted(np.cumsum(peaks**2), (peaks**2).sum() / 2)]
        self._rescale(heavy / self._scale().strength)
        scale = self._scale()
        cutter = windows_for(scale)
        windows = [each for first, rows in self._strain.first_part for each in cutter.process(first, rows)]
        whole = [each.strain for each in [*windows, *cutter.finish()] if not each.has_stop]
        heavy_enough = scale.least * scale.strength
        self._windows = [each for each in whole if np.abs(each).max() > heavy_enough]  # which no NaN is
        return self.fit_vehicles()

    def fit_vehicles(self) -> bool:
        """Find the vehicles, and from them the lanes, the usual misfit and the median truck. Tell whether any was."""
        search = Search(self._scale())
        self._fitter = search.fitter
        self._fits = []
        self.trucks = []
        for window in self._windows:
            self._fits.append(search.vehicles(window))
            self.trucks += trucks_in(search.fitter, self._fits[-1])
            if len(self.trucks) >= _ENOUGH_TRUCKS:
                break
        del self._windows[len(self._fits) :]
        if not self.trucks:
            return False
        misfit = max(float(np.median([truck.misfit for truck in self.trucks])), _LEAST_MISFIT)
        self._change(misfit=short(misfit, _MISFIT_DIGITS))
        if not self.section.corrections:
            self._change(lanes=self._lanes())
        self._rescale(float(np.median([truck.crossing.gross for truck in self.trucks])))
        return True

    def _lanes(self) -> list[Lane]:
        if self._tells_y:
            return [Lane(y=round(y, 2)) for y in find_lanes([truck.crossing.y for truck in self.trucks])]
        return [Lane(direction=1), Lane(direction=-1)] if self.tells_speed else [Lane()]

    def _weighted_fits(self) -> Iterator[tuple[Fitted, slice, float]]:
        """Give each window's fit with its rows and their variance, by which one that fits poorly counts little."""
        fits = [fit for fit in self._fits if fit.crossings]
        values = min(_VALUES_IN_ALL / len(fits), _VALUES_IN_A_WINDOW)
        for fit, window in zip(self._fits, self._windows, strict=True):
            if fit.crossings:
                least = (self.section.misfit / 2) ** 2 * float(np.vdot(window, window))
                yield fit, slice(0, len(window)), max(fit.cost, least) / values

    def _as_table(self, tables: Sequence[Floats]) -> Table:
        """Put tables side by side as if they were more gauges, and spread each axle as the fitted scale does."""
        scale = self._fitter.scale
        joined = scale.axle_influence.with_values(np.concatenate(tables, axis=2))
        return Table.of(joined.spread(scale.node_reach), scale.middle)

    def _derivatives(self, plain: Floats) -> list[Floats]:
        """Give those of the present `plain` table by each stiffness. They are kept until the deck has changed much."""
        if not self._by_stiffnesses or np.abs(self._unknowns - self._derived_at).max() > _LARGEST_STEP:
            steps = self._unknowns + _STEP * np.eye(STIFFNESSES)
            self._by_stiffnesses = [(self._modelled(self._deck(step)).values - plain) / _STEP for step in steps]
            self._derived_at = self._unknowns
        return self._by_stiffnesses

    def fit_deck(self) -> float:
        """Take a Gauss-Newton step of the stiffnesses and gains. Give the share of the misfit that it should remove."""
        fitter = self._fitter
        gains = np.array(fitter.scale.section.gains)
        unit = gains[0] / self.section.gains[0]  # of the fitted loads, in the present unit
        first_gains = unit * self._first_gains
        spread = _GAIN_SPREAD * float(np.median(np.abs(first_gains)))
        plain = fitter.scale.axle_influence.values / gains
        by_stiffnesses = [gains * each for each in self._derivatives(plain)]
        table = self._as_table([*by_stiffnesses, spread * plain])

        count = len(gains)
        normal = np.eye(STIFFNESSES + count)
        pull = np.concatenate([-self._unknowns, (first_gains - gains) / spread])
        from_strain = np.zeros(len(pull))
        cost = 0.0
        for fit, rows, variance in self._weighted_fits():
            strains = fitter.strain_of(fit.crossings, rows, table).reshape(-1, STIFFNESSES + 1, count)
            by_gains = strains[:, -1, None, :] * np.eye(count)
            jacobian = np.concatenate([strains[:, :-1], by_gains], axis=1).transpose(1, 0, 2).reshape(len(pull), -1)
            jacobian -= _absorbed(fitter, fit, rows, jacobian)
            normal += jacobian @ jacobian.T / variance
            from_strain += jacobian @ fit.residual.ravel() / variance
            cost += fit.cost / variance
        step = np.linalg.solve(normal, pull + from_strain)
        step /= max(np.abs(step[:STIFFNESSES]).max() / _LARGEST_STEP, 1.0)
        self._unknowns = np.clip(self._unknowns + step[:STIFFNESSES], -WIDEST, WIDEST)
        gains = (gains + spread * step[STIFFNESSES:]) / unit
        self._change(deck=self._deck(self._unknowns), gains=short(gains.tolist()))
        return float(step @ from_strain / cost)

    def correct_lines(self) -> None:
        """Fit what the vehicles leave unexplained by corrections at even knots, for each gauge and each lane."""
        scale = self._fitter.scale
        influence = scale.axle_influence
        ends = influence.x[[0, -1]]
        intervals = max(round(_KNOTS_PER_SPAN * np.ptp(ends) / max(self._beam.spans)), 1)
        knots = np.linspace(ends[0], ends[1], intervals + 1)
        across = hats(self.section.lane_lines or [0.0], influence.y)
        along = hats(knots, influence.x)
        table = self._as_table([along * lane[:, None, None] for lane in across.T])
        normal = np.eye(table.values.shape[2]) / (_CORRECTION_SPREAD * scale.strength) ** 2
        right_sides = np.zeros((len(normal), scale.gauge_count))
        for fit, rows, variance in self._weighted_fits():
            basis = self._fitter.strain_of(fit.crossings, rows, table)
            own_variance = variance / scale.gauge_count / _KNOTS_PER_SPAN
            normal += basis.T @ basis / own_variance
            right_sides += basis.T @ fit.residual / own_variance
        unit = scale.section.gains[0] / self.section.gains[0]
        lines = np.linalg.solve(normal, right_sides).T.reshape(scale.gauge_count, -1, len(knots)) / unit / MICROSTRAIN
        self._change(corrected=short(ends.tolist()), corrections=dict(zip(self._gauges, lines.tolist(), strict=True)))


def _absorbed(fitter: Fitter, fit: Fitted, rows: slice, changes: Floats) -> Floats:
    """Give the part of each of these changes of strain that the window's vehicles would take up by changing too."""
    problem = fitter.linearised(fit.crossings, rows, fitter.scale.variance_of(fit.residual))
    free = fitter.free_unknowns(fit.crossings)
    own = problem.jacobian[free]
    return np.asarray(np.linalg.solve(problem.normal[np.ix_(free, free)], own @ changes.T).T @ own)

"""The pipeline's stage that weighs trucks, and ties each to the deflection that it caused."""

import math
from collections.abc import Iterator

import numpy as np

from spanwatch.estimators.plan import Plan
from spanwatch.grid import SECOND, Grid
from spanwatch.pipeline.vehicles.choice import Choice
from spanwatch.pipeline.vehicles.history import History
from spanwatch.pipeline.vehicles.load_test import LoadTest
from spanwatch.pipeline.vehicles.smoothing import Smoother, samples_per_row
from spanwatch.pipeline.vehicles.weigher import Weighed, Weigher
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.events import WEIGHT_LIMIT, Event
from spanwatch.results.output import Output
from spanwatch.results.quality import Quality, VehicleQuality
from spanwatch.results.series import Estimates, joined
from spanwatch.results.vehicles import StrainRange, Vehicle
from spanwatch.samples import unbroken
from spanwatch.settings.site import Site

_TURN = 1.0  # s of samples that are gathered before any work is done, as small blocks cost nearly as much as large
# The point's other flags are about its accelerometers, or the scale of its deflection. No weight rests on those.
_INHERITED = Quality.WARMING | Quality.UNSYNCHRONIZED | Quality.INCONSISTENT
_SURE_SIGMAS = 2  # by which a flagged truck must pass the weight limit
_MILLISECOND = SECOND // 1000


class VehicleStage:
    """This weighs on the chosen section. It gives the strain range under each truck for the gauges of details."""

    def __init__(self, site: Site, plan: Plan, choice: Choice) -> None:
        assert site.beam is not None
        inputs = list(plan.main.channels)
        watched = {detail.gauge for detail in site.details.values()}
        self._choice = choice
        self._limit = site.weighing.limit  # kN
        self._grid = Grid(plan.main.rate)
        self._step = samples_per_row(self._grid.rate, 1 / site.beam.frequency)
        self._columns = [inputs.index(name) for name in choice.gauges]
        self._point_column = list(site.points).index(choice.point)
        self._watched = {name: inputs.index(name) for name in inputs if name in watched}
        self._smoother = Smoother(len(choice.gauges), self._step)
        self._weigher = Weigher(site, choice.section, choice.gauges, self._step / self._grid.rate)
        self._load_test = LoadTest(site.with_channels(choice.gauges), site.beam.girders)
        self._deflection = History(2)  # at the point, with its quality
        self._watched_strain = History(len(self._watched))
        self._gathered: list[Output] = []
        self._gathered_samples = 0
        self._last_overweight: int | None = None  # the start of its event
        self._waiting: list[Weighed] = []  # for the estimates to catch up

    def process(self, output: Output) -> Output:
        """Take what the estimation has given, and give the trucks that have become final."""
        self._gathered.append(output)
        self._gathered_samples += sum(len(block.values) for block in output.inputs)
        return self._take_turn() if self._gathered_samples >= _TURN * self._grid.rate else Output()

    def finish(self) -> Output:
        """Give the rest, as the samples end here."""
        return self._take_turn() + self._at_break()

    def _take_turn(self) -> Output:
        estimates = joined([block for output in self._gathered for block in output.estimates])
        inputs = unbroken(block for output in self._gathered for block in output.inputs)
        self._gathered = []
        self._gathered_samples = 0
        made = Output()
        for block in inputs:
            if block.first != self._watched_strain.end:
                while estimates and estimates[0].first == self._deflection.end != block.first:
                    self._keep(estimates.pop(0))
                made += self._at_break()
            if estimates and estimates[0].first < block.end:
                self._keep(estimates.pop(0))
            self._watched_strain.add(block.first, block.values.take(list(self._watched.values()), axis=1))
            rows = self._smoother.process(block.first, block.values.take(self._columns, axis=1))
            self._waiting += self._weigher.process(*rows)
        for rest in estimates:
            self._keep(rest)
        return made + self._report(self._deflection.end)

    def _keep(self, block: Estimates) -> None:
        column = self._point_column
        self._deflection.add(block.first, np.column_stack([block.values[:, column], block.quality[:, column]]))

    def _at_break(self) -> Output:
        self._waiting += self._weigher.finish()
        return self._report(math.inf)

    def _report(self, reached: float) -> Output:
        """Give the waiting trucks that had left by this grid index, in order, and forget what no truck needs."""
        made = Output()
        while self._waiting and self._samples_of(self._waiting[0])[1] <= reached:
            weighed = self._waiting.pop(0)
            vehicle = self._vehicle(weighed)
            made += Output(events=self._overweight(vehicle), results=(vehicle, *self._figures(weighed, vehicle)))
        oldest = min([self._step * self._weigher.oldest_row, *(self._step * each.first for each in self._waiting)])
        self._deflection.forget_before(oldest)
        self._watched_strain.forget_before(oldest)
        return made

    def _samples_of(self, weighed: Weighed) -> tuple[int, int]:
        """Give the grid indices between which a truck was on the instrumented spans, within its window."""
        enters, leaves = weighed.rows
        return round(self._step * max(enters, weighed.first)), round(self._step * min(leaves, weighed.end)) + 1

    def _time_of(self, row: float) -> int:
        """Give the time of a row and a fraction of one, in ns, to the millisecond."""
        whole = math.floor(row)
        time = self._grid.time(self._step * whole) + round((row - whole) * self._step / self._grid.rate * SECOND)
        return (time + _MILLISECOND // 2) // _MILLISECOND * _MILLISECOND

    def _vehicle(self, weighed: Weighed) -> Vehicle:
        truck = weighed.truck
        section = self._choice.section
        start, stop = self._samples_of(weighed)
        deflection, quality = self._deflection.between(start, stop).T
        sizes = np.abs(deflection)
        peak = int(np.nan_to_num(sizes).argmax()) if np.isfinite(sizes).any() else None
        flags = int(truck.flags) | (int(np.bitwise_or.reduce(quality.astype(int))) & _INHERITED)
        if len(weighed.gauges) < len(self._choice.gauges):
            flags |= Quality.DEGRADED
        if not section.truck:
            flags |= VehicleQuality.RELATIVE
        gross = 1e3 * section.truck * truck.weight if section.truck else None
        time = self._time_of(weighed.middle)
        enters, leaves = map(self._time_of, weighed.rows)
        return Vehicle(
            time=time,
            gross=gross and round(gross, -2),
            speed=round(truck.crossing.pace / weighed.scale.seconds, 2) if weighed.scale.tells_speed else None,
            y=round(truck.crossing.y, 2) if section.lane_lines and weighed.scale.tells_y else None,
            quality=int(flags),
            sigma=gross and round(gross * truck.sigma, -2),
            relative=round(truck.weight, 4),
            relative_sigma=round(truck.weight * truck.sigma, 4),
            lane=truck.lane,
            enters=enters,
            leaves=leaves,
            point=self._choice.point,
            deflection=None if peak is None else float(sizes[peak]),
            peak_time=time if peak is None else self._grid.time(max(start, self._deflection.first) + peak),
        )

    def _figures(self, weighed: Weighed, vehicle: Vehicle) -> Iterator[DerivedResult]:
        """Give the strain ranges under a truck, and what a load test would tell if it was alone and well weighed."""
        strain = self._watched_strain.between(*self._samples_of(weighed))
        for name, own in zip(self._watched, strain.T, strict=True):
            if len(own) and np.isfinite(own).all():
                yield StrainRange(time=vehicle.time, channel=name, range=round(float(np.ptp(own)), 9))
        harmless = int(VehicleQuality.RELATIVE | VehicleQuality.NO_SPEED | VehicleQuality.UNCERTAIN) | Quality.DEGRADED
        if weighed.truck.is_alone and not vehicle.quality & ~int(harmless):
            strains = dict(zip(weighed.gauges, weighed.truck.strain.T, strict=True))
            yield from self._load_test.shares(vehicle.time, vehicle.lane, strains)
            yield from self._load_test.axes(vehicle.time, strains, weighed.scale.noise)

    def _overweight(self, vehicle: Vehicle) -> tuple[Event, ...]:
        """Give the event of a truck over the limit. One that is flagged has to be over it by two sigma."""
        if not (self._limit and vehicle.gross and vehicle.sigma is not None):
            return ()
        least = vehicle.gross - _SURE_SIGMAS * vehicle.sigma if vehicle.quality else vehicle.gross
        if least <= 1e3 * self._limit:
            return ()
        start = vehicle.enters + 1 if vehicle.enters == self._last_overweight else vehicle.enters  # for its own key
        self._last_overweight = start
        own_flags = vehicle.quality & 0xFF
        quality = own_flags if own_flags == vehicle.quality else own_flags | int(Quality.DEGRADED)
        event = Event(
            point=vehicle.point,
            start=start,
            end=vehicle.leaves,
            peak=vehicle.gross,
            rms=0.0,
            peak_rms=0.0,
            quality=quality,
            kind=WEIGHT_LIMIT.name,
            sigma=vehicle.sigma,
        )
        return (event,)

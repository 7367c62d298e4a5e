"""The site file: the structure, what is on it, and how its samples are processed."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from spanwatch.settings.consistency import check_consistency
from spanwatch.settings.fatigue import Detail, FatigueSettings, check_details
from spanwatch.settings.instrumentation import MOST_PLACES, Instrumentation
from spanwatch.settings.loading import Name, Positive
from spanwatch.settings.processing import BaselineSettings, EstimatorSettings, EventSettings, TrackingSettings
from spanwatch.settings.strain_maps import StrainMap, check_strain_maps
from spanwatch.settings.structures.beam import Beam
from spanwatch.settings.structures.listed_modes import ListedModes, Mode
from spanwatch.settings.structures.structure import MOST_MODES, Structure
from spanwatch.settings.weighing import WeighingSection, WeighingSettings

DEFAULT_RATE = 100.0  # Hz


class Site(Instrumentation):
    """A whole site file. Ask `structure` about the structure, whichever table describes it."""

    rate: Annotated[float, Field(ge=1, le=10_000)] | None = None  # Hz
    cutoff: Positive | None = None  # Hz, of the resampling filter
    beam: Beam | None = None
    modes: Annotated[list[Mode], Field(max_length=MOST_MODES)] = []
    strain_maps: Annotated[list[StrainMap], Field(max_length=MOST_PLACES)] = []
    estimator: EstimatorSettings = EstimatorSettings()
    baseline: BaselineSettings = BaselineSettings()
    events: EventSettings = EventSettings()
    tracking: TrackingSettings = TrackingSettings()
    weighing: WeighingSettings = WeighingSettings()
    weighing_sections: Annotated[list[WeighingSection], Field(max_length=MOST_PLACES)] = []
    fatigue: FatigueSettings = FatigueSettings()
    details: Annotated[dict[Name, Detail], Field(max_length=MOST_PLACES)] = {}

    @property
    def structure(self) -> Structure:
        return self.beam or ListedModes(self.modes)

    @property
    def first_frequency(self) -> float | None:
        """The lowest frequency in Hz that the structure or a strain map gives, or None if the site has neither."""
        return self.structure.first_frequency or min((each.frequency for each in self.strain_maps), default=None)

    def maps_any_of(self, channels: Collection[str]) -> bool:
        """Tell whether a learnt strain map has any of these channels among its gauges."""
        return any(name in channels for each in self.strain_maps for name in each.gauges)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.beam and self.modes:
            raise ValueError("give either [beam] or [[modes]], not both")
        if self.beam and not self.beam.is_uniform and self.estimator.load.speed:
            raise ValueError("estimator.load.speed: a known speed needs one girder, continuous over pins; remove it")
        check_consistency(self, self.structure, self.estimator)
        check_strain_maps(self.strain_maps)
        check_details(self.details, self.channels, self.fatigue)
        self._check_warnings()
        self._check_former_names()
        return self

    def output_rate(self, input_rate: float) -> float:
        """Give the rate of the output grid, in Hz, for sources whose fastest has `input_rate`."""
        return self.rate or min(DEFAULT_RATE, round(input_rate, 3))

    def span_at(self, point: str) -> float | None:
        """Give the length in metres of which a point's limit may be a ratio."""
        own = self.points[point].span
        spans = self.structure.span_lengths
        number = self.structure.span_number(self.place_of(point))
        return own if own or spans is None or number is None else spans[number]

    def limits_at(self, point: str) -> dict[str, float]:
        """Give a point's limits in SI, by quantity."""
        given = self.points[point]
        limits = {}
        if given.limit:
            limits["displacement"] = self._level_in_metres(point, given.limit)
        if given.moment_limit:
            limits["moment"] = 1e3 * given.moment_limit
        return limits

    def warnings_at(self, point: str) -> dict[str, float]:
        """Give a point's warning levels in SI, by quantity."""
        warning = self.points[point].warning
        return {"displacement": self._level_in_metres(point, warning)} if warning else {}

    def _level_in_metres(self, point: str, level: float | str) -> float:
        """Convert a limit or a warning level, which is in millimetres or a ratio of the span."""
        if isinstance(level, str):
            return (self.span_at(point) or 0) / int(level.partition("/")[2])
        return 1e-3 * level

    def _check_warnings(self) -> None:
        for point in self.points:
            warning = self.warnings_at(point).get("displacement")
            limit = self.limits_at(point).get("displacement")
            if warning and limit and warning >= limit:
                raise ValueError(
                    f"points.{point}.warning: {1e3 * warning:.4g} mm is not below the limit of {1e3 * limit:.4g} mm; "
                    "lower it"
                )

    def _check_former_names(self) -> None:
        taken = set(self.points)
        for name, point in self.points.items():
            for former in point.formerly:
                if former in taken:
                    raise ValueError(f"points.{name}.formerly: a point has or claims {former!r} already; remove it")
                taken.add(former)

    def stiffness_at(self, point: str) -> float | None:
        """Give EI at a point, in N m², if it is known."""
        return self.points[point].stiffness or self.structure.stiffness_at(self.place_of(point))

    def with_estimator(self, **settings: Any) -> "Site":
        """Give a copy with these keys of [estimator] changed. They are not checked."""
        return self.model_copy(update={"estimator": self.estimator.model_copy(update=settings)})

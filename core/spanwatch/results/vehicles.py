"""The results of weighing: each truck, and what it shows of the girders."""

from typing import Annotated, ClassVar

from pydantic import Field

from spanwatch.results.declaration import ResultKind, WithdrawableResult
from spanwatch.results.fields import Measured, Time
from spanwatch.settings.loading import Name, NotNegative

Weight = Annotated[NotNegative | None, Measured("N", "kN")]
Lane = Annotated[int, Field(ge=0, le=1000)]  # from 1, as `tune` found them; 0 is in none of them
VehicleQualityBits = Annotated[int, Field(ge=0, le=2**16 - 1)]  # `Quality` and `VehicleQuality`
Distance = Annotated[float, Measured("m", "m")]


class Vehicle(WithdrawableResult):
    """A truck, whose middle was at the middle of its node's instrumented spans at `time`.

    It has a `gross` weight if known trucks have calibrated the site. What the gauges cannot tell is None.
    """

    kind: ClassVar = ResultKind("vehicles", "Vehicles", subject=())

    time: Time
    gross: Weight
    speed: Annotated[float | None, Measured("m/s", "km/h")]  # negative against x
    y: Annotated[float | None, Measured("m", "m")]
    quality: VehicleQualityBits
    sigma: Weight  # of `gross`
    relative: Annotated[NotNegative, Measured()]  # its weight over that of the median truck when the site was tuned
    relative_sigma: Annotated[NotNegative, Measured()]
    lane: Lane
    enters: Time  # the instrumented spans
    leaves: Time
    point: Name  # the one on those spans to which `deflection` and any weight limit belong
    deflection: Annotated[NotNegative | None, Measured("m")]  # the point's peak in that time, up or down
    peak_time: Time  # of that peak, which lies within the point's movement event if there was one


class GirderShare(WithdrawableResult):
    """The share of a lone truck that the girder at `y` took, by its gauge at `x`. `time` is that of the `Vehicle`."""

    kind: ClassVar = ResultKind("shares", "Girders' shares of a truck", subject=("channel",))

    time: Time
    channel: Name
    x: Distance
    y: Distance
    lane: Lane
    share: Annotated[float, Measured()]  # those of one truck and one x add up to 1


class NeutralAxis(WithdrawableResult):
    """Where a girder had no strain under a lone truck. `time` is that of the `Vehicle`."""

    kind: ClassVar = ResultKind("axes", "Neutral axes", subject=("channel",))

    time: Time
    channel: Name  # the lower gauge of the two
    height: Annotated[float, Measured("m", "m")]  # above that gauge


class StrainRange(WithdrawableResult):
    """How far the gauge of a fatigue detail swung while a truck crossed. `time` is that of the `Vehicle`."""

    kind: ClassVar = ResultKind("ranges", "Strain ranges under trucks", subject=("channel",))

    time: Time
    channel: Name
    range: Annotated[NotNegative, Measured("", "microstrain")]

"""The derived results. Once a result is released, a change to its fields needs a migration of the store."""

from typing import Annotated, ClassVar

from pydantic import Field

from spanwatch.results.cycles import HourOfCycles
from spanwatch.results.declaration import DerivedResult, ResultKind
from spanwatch.results.fields import Measured, Time
from spanwatch.results.vehicles import GirderShare, NeutralAxis, StrainRange, Vehicle
from spanwatch.settings.loading import Name, NotNegative, Positive
from spanwatch.settings.structures.structure import MOST_MODES


class ModeResult(DerivedResult):
    """One mode, as a node has identified it."""

    kind: ClassVar = ResultKind("modes", "Identified modes", subject=("number",), offline=False)

    time: Time
    number: Annotated[int, Field(ge=1, le=MOST_MODES)]  # in the site's model
    frequency: Annotated[float, Field(gt=0, le=1e5), Measured("Hz")]
    damping: Annotated[NotNegative, Measured()]
    cmi: NotNegative  # the consistent-mode indicator
    mac: NotNegative  # how like the model's its shape is


class Temperature(DerivedResult):
    """A temperature channel's mean over the minute from `time`."""

    kind: ClassVar = ResultKind("temperatures", "Temperatures", subject=("channel",), by_node=False)

    channel: Name
    time: Time
    celsius: Annotated[float, Field(ge=-273, le=1000), Measured("°C")]
    weight: Positive  # in the structure's mean


class Agreement(DerivedResult):
    """How far strain and acceleration differed under the last vehicles, as shares of the slow signal's RMS.

    At a point, that is the deflection by the gauges against that by the accelerometers near it. At a channel, it is the
    channel against what all others predict of it.
    """

    kind: ClassVar = ResultKind("agreements", "Agreement of the sensors", subject=("name",))

    name: Name  # of a point or a channel
    time: Time
    mismatch: Annotated[NotNegative, Measured("")]
    allowed: Annotated[NotNegative, Measured("")]  # beyond this, a point is inconsistent and a channel is suspect


class Doubt(DerivedResult):
    """A fault has been seen, which may have spoilt a point's results from `time` until `end`."""

    kind: ClassVar = ResultKind("doubts", "Results that proved doubtful", subject=("point",))

    point: Name
    time: Time
    end: Time
    reason: Annotated[str, Field(max_length=500)]


DERIVED_RESULTS: tuple[type[DerivedResult], ...] = (
    ModeResult,
    Temperature,
    Agreement,
    Doubt,
    Vehicle,
    GirderShare,
    NeutralAxis,
    StrainRange,
    HourOfCycles,
)

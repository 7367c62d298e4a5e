"""The site file's [weighing], which the user sets."""

from typing import Annotated

from pydantic import Field

from spanwatch.settings.loading import Positive, Table
from spanwatch.settings.quantities import InKilonewtons, InMetres


class WeighingSettings(Table):
    """These settings say which vehicles are reported, and which are too heavy."""

    enabled: bool = True
    limit: Annotated[Positive, InKilonewtons] | None = None  # kN of gross weight
    least: Annotated[Positive, InKilonewtons] = 40.0  # kN: a lighter vehicle is no truck
    longest: Annotated[float, Field(ge=5, le=1000), InMetres] = 22.0  # m from the first axle to the last

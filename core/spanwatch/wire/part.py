"""What all messages are made of."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from spanwatch.results.fields import CHECKED

Count = Annotated[int, Field(ge=0, lt=2**62)]
Token = Annotated[str, Field(pattern=r"^[0-9a-f]{1,32}$")]
Text = Annotated[str, Field(max_length=500)]


class Part(BaseModel):
    """A part is a message or a piece of one.

    Unknown keys are passed over, so that a later release can add some without a new version.
    """

    model_config = CHECKED | ConfigDict(frozen=True)

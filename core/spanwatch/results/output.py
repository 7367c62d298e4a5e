"""All that the pipeline gives for one block of input."""

from collections.abc import Sequence
from dataclasses import dataclass

from spanwatch.results.declaration import DerivedResult
from spanwatch.results.events import Event
from spanwatch.results.series import Estimates, joined
from spanwatch.samples import GridSamples


@dataclass(frozen=True)
class Output:
    """Each part is in order of time. Adding two outputs puts the second after the first."""

    estimates: tuple[Estimates, ...] = ()
    events: tuple[Event, ...] = ()
    channels: tuple[GridSamples, ...] = ()  # what the estimates were made from
    results: tuple[DerivedResult, ...] = ()
    inputs: tuple[GridSamples, ...] = ()  # the main estimator's channels, less their delays and baselines

    def __add__(self, later: "Output") -> "Output":
        return Output(*(getattr(self, name) + getattr(later, name) for name in vars(self)))


def merged(outputs: Sequence[Output]) -> Output:
    """Put outputs one after another, with their estimates in as few blocks as the gaps allow."""
    if len(outputs) == 1:
        return outputs[0]
    return Output(
        estimates=tuple(joined([block for output in outputs for block in output.estimates])),
        events=tuple(event for output in outputs for event in output.events),
        channels=tuple(block for output in outputs for block in output.channels),
        results=tuple(result for output in outputs for result in output.results),
        inputs=tuple(block for output in outputs for block in output.inputs),
    )

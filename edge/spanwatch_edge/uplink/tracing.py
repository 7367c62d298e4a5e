"""Make the live traces of a node's channels. They show the samples as they came, so also those of a faulty channel."""

from collections.abc import Mapping

import numpy as np

from spanwatch.samples import Samples
from spanwatch.wire.channels import MOST_CHANNELS, MOST_TRACE_BINS, MOST_TRACES, TRACE_STEP, Trace, Traces


class Tracer:
    """The tracer gathers samples while someone looks, and gives them as traces at each heartbeat."""

    def __init__(self) -> None:
        self._gathered: dict[tuple[str, ...], list[Samples]] = {}  # by the channels that are sampled together

    def add(self, samples: Samples) -> None:
        if len(samples):
            self._gathered.setdefault(samples.channels, []).append(samples)

    def clear(self) -> None:
        self._gathered.clear()

    def take(self, states: Mapping[str, str]) -> Traces:
        """Give all since the last call, with the `states` of the channels that are not "ok"."""
        traces = []
        room = MOST_CHANNELS
        for channels, blocks in self._gathered.items():
            if len(channels) <= room:
                room -= len(channels)
                traces.append(_trace(blocks))
        self.clear()
        left_out = {name: state for name, state in states.items() if state != "ok"}
        return Traces(traces=tuple(traces[:MOST_TRACES]), left_out=left_out)


def _trace(blocks: list[Samples]) -> Trace:
    """Put samples into bins. Of a source that is catching up, only the last bins are kept."""
    bins = np.concatenate([block.times for block in blocks]) // TRACE_STEP
    values = np.concatenate([block.values for block in blocks])
    firsts = np.flatnonzero(np.diff(bins, prepend=bins[0] - 1))[-MOST_TRACE_BINS:]
    with np.errstate(over="ignore"):  # a wild value may be too large for a float32
        lows = np.fmin.reduceat(values, firsts).astype("<f4")
        highs = np.fmax.reduceat(values, firsts).astype("<f4")
    times = tuple((bins[firsts] * TRACE_STEP).tolist())
    return Trace(channels=blocks[0].channels, times=times, lows=lows.tobytes(), highs=highs.tobytes())

"""Emulators and device sessions that talk in memory, on a clock that the test turns."""

from collections import Counter

import numpy as np

from spanwatch.samples import Samples
from spanwatch_edge.sources.dataq import session as dataq_session
from spanwatch_edge.sources.microstrain import session as microstrain_session
from spanwatch_edge.timing.device_clock import Now
from spanwatch_workbench.emulators import dataq, microstrain
from spanwatch_workbench.emulators.playback import Faults, Playback

ZERO = 1_800_000_000 * 10**9
TURN = 0.05  # s


def moment(seconds, step=0):
    return Now(1000 + seconds, ZERO + round((seconds + step) * 1e9))


def ramp(columns=1, seconds=100):
    """A record whose every value is its own time, in hundreds of seconds."""
    times = np.arange(seconds + 1)
    return Playback([(times * 10**9, np.outer(times / 100, np.ones(columns)))], 1, 1)


def playback(samples, columns, rate):
    return Playback([(samples.times, samples.values[:, columns])], samples.rate, rate)


class DataqRig:
    def __init__(self, played, inputs, faults=(), drift=0.0, serial=False, full_scale=1.0, rate=1000.0):
        self.counts = Counter()
        kind = dataq.SerialEmulator if serial else dataq.EthernetEmulator
        self.emulator = kind(played, Faults.parse(faults, dataq.FAULTS), drift)
        self._wanted, self._serial = (inputs, rate, full_scale, self.counts), serial
        self.connect()

    def connect(self):
        self.waiting, self._came, self._turn = [], None, 0.0
        serial, ethernet = dataq_session.SerialSession, dataq_session.EthernetSession
        self.session = (
            serial(*self._wanted).open() if self._serial else ethernet(*self._wanted).open(7, "127.0.0.1", 1234)
        )

    def step(self, time, step=0):
        now = moment(time, step)
        sent = self.emulator.due(time) + [
            r for m in self.session.due(now.steady) for r in self.emulator.receive(m, time)
        ]
        if self._serial:  # a port cuts the stream anywhere
            parts = [part for data in sent for part in (data[:3], data[3:])]
            return [samples for part in parts for samples in self.session.receive([part], now)]
        self.waiting, self._came = self.waiting + sent, now if sent else self._came
        if self.session.is_streaming and time < self._turn:  # the socket is read once in a turn of the node
            return []
        waiting, self.waiting, self._turn = self.waiting, [], time + TURN
        return self.session.receive(waiting, self._came) if waiting else []


class WirelessRig:
    def __init__(self, played, inputs, faults=(), drift=0.0, rate=128.0, framing=1, zero=ZERO, beacon=False, scaled=()):
        self.counts = Counter()
        self.emulator = microstrain.BaseEmulator(
            played, Faults.parse(faults, microstrain.FAULTS), drift, rate, framing, zero
        )
        self.session = microstrain_session.Session(inputs, 1.0, beacon, self.counts, scaled)

    def step(self, time, step=0):
        now = moment(time, step)
        sent = self.emulator.due(time) + [r for m in self.session.due(now) for r in self.emulator.receive(m, time)]
        return self.session.receive(b"".join(sent), now)


def ticks(start, end, mean=0.004):
    """The uneven moments at which a host gets to poll."""
    times = start + np.cumsum(np.random.default_rng(0).uniform(0.2, 1.8, round(1.1 * (end - start) / mean) + 9) * mean)
    return times[times < end].tolist()


def collect(rig, start, end, **options):
    blocks = [samples for time in ticks(start, end) for samples in rig.step(time, **options)]
    first = blocks[0]
    times, values = (
        np.concatenate([getattr(b, part) for b in blocks if b.channels == first.channels])
        for part in ("times", "values")
    )
    return Samples(first.channels, first.rate, times, values, blocks[-1].synchronized)


def timing_errors(samples):
    """Seconds by which the times given to a ramp's samples are late."""
    return (samples.times - ZERO) / 1e9 - 100 * samples.values[:, 0]

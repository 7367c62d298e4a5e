"""From a base station's packets to each wireless node's samples, in order and on the host's clock."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch.samples import Samples
from spanwatch_edge.sources.microstrain import packets
from spanwatch_edge.sources.microstrain.aspp import base_command
from spanwatch_edge.sources.microstrain.beacon import ASK_EVERY, BeaconClock
from spanwatch_edge.sources.microstrain.ordering import Packet, PacketOrder, Released
from spanwatch_edge.sources.microstrain.packets import BeaconEcho, BeaconStatus, Diagnostics, Discovery, Sweeps
from spanwatch_edge.timing.device_clock import Now
from spanwatch_edge.timing.stamper import Stamper

_log = logging.getLogger(__name__)

_BEACON_START_WINDOW = SECOND // 10  # ns after a whole second in which the beacon may be started
_REPEAT_TICKS = 64  # an unsynchronized packet that is fewer sweeps behind than this is a repeat


@dataclass
class _Node:
    """This is what a session knows of one wireless node."""

    order: PacketOrder  # for a node that is synchronized
    names: tuple[str, ...] = ()  # the site's channels
    inputs: tuple[int, ...] = ()  # the node's own number for each, from 1
    stamper: Stamper | None = None  # for a node that is not synchronized
    count: int = 0  # its sweeps, without wrapping
    status: dict[str, float] = field(default_factory=dict)  # its latest diagnostics by name, and "rssi" in dBm
    is_calibrated: bool | None = None  # its last packet held no counts; None before the first
    in_bursts: bool = False


class Session:
    """A session turns a base's bytes into samples, and says what to send to it. It owns no port.

    `inputs` gives each channel's (node, input). A packet that is missing is waited for `patience` seconds. With
    `start_beacon`, a beacon that is off is started. Losses and faults are added to `counts`. `scaled` names the
    channels for which the site has a scale, without which counts mean nothing.
    """

    def __init__(
        self,
        inputs: Mapping[str, tuple[int, int]],
        patience: float,
        start_beacon: bool,
        counts: Counter[str],
        scaled: Collection[str] = (),
    ) -> None:
        self.beacon = BeaconClock()
        self.counts = counts
        self.nodes: dict[int, _Node] = {}
        for name, (address, number) in inputs.items():
            node = self.nodes.setdefault(address, _Node(PacketOrder(patience, counts)))
            node.names = (*node.names, name)
            node.inputs = (*node.inputs, number)
        self._scaled = scaled
        self._start_beacon = start_beacon
        self._decoder = packets.Decoder()
        self._asked = -np.inf  # s, steady, when the base was last asked for its time
        self._version = 3  # of ASPP, in which it was asked
        self._beacon_on: bool | None = None  # until the base has said

    def due(self, now: Now) -> list[bytes]:
        """Return what is to be sent now. The base answers in one of two framings, so both are tried until it has."""
        if self._beacon_on is False and self._start_beacon:
            if now.utc % SECOND > _BEACON_START_WINDOW:  # it counts on from the whole second that it is given
                return []
            self._beacon_on = True
            return [base_command(self._version, packets.BEACON + (now.utc // SECOND).to_bytes(4))]
        if now.steady - self._asked < ASK_EVERY:
            return []
        if self._beacon_on is None:
            self._version = 1 if self._version == 3 else 3
        self._asked = now.steady
        return [base_command(self._version, packets.BEACON_STATUS)]

    def receive(self, data: bytes, now: Now) -> list[Samples]:
        """Take the bytes that came at `now`, and return the samples that are ready.

        Call it with no data too, as time passes, so that a missing packet is given up.
        """
        self.beacon.follow_step(now)
        decoder = self._decoder
        samples = []
        skipped = decoder.frames.skipped
        repeated = decoder.repeated
        for packet in decoder.feed(data):
            if isinstance(packet, Sweeps) and packet.node in self.nodes:
                samples += self._take(self.nodes[packet.node], packet, now)
            else:
                self._handle_status(packet, now)
        self.counts.update(bad_bytes=decoder.frames.skipped - skipped, repeated_packets=decoder.repeated - repeated)
        for node in self.nodes.values():
            for released in node.order.release(now.steady):
                samples += self._synchronized(node, released)
        return samples

    @property
    def refused(self) -> list[str]:
        """Name the channels whose samples are refused, as they are counts that the site has no scale for."""
        counted = (node for node in self.nodes.values() if node.is_calibrated is False)
        return [name for node in counted for name in node.names if name not in self._scaled]

    def _handle_status(self, packet: packets.Packet, now: Now) -> None:
        match packet:
            case BeaconStatus():
                self._beacon_on = packet.on
                if packet.on:
                    self.beacon.observe_answer(packet.time, now)
                    if self.beacon.is_in_doubt:
                        self._asked = -np.inf
                elif not self._start_beacon:
                    _log.warning("the base's beacon is off, so synchronized nodes wait; start it, or set beacon = true")
            case BeaconEcho(foreign=True):
                _log.warning("another base station sends a beacon on this radio channel")
            case Diagnostics() if packet.node in self.nodes:
                self.nodes[packet.node].status.update(packet.items)
            case Discovery():
                _log.info("wireless node %d has been switched on", packet.node)
            case Sweeps():
                self.counts["foreign_packets"] += 1

    def _take(self, node: _Node, sweeps: Sweeps, now: Now) -> list[Samples]:
        if sweeps.base_rssi is not None:
            node.status["rssi"] = sweeps.base_rssi
        if sweeps.time is None:
            return self._unsynchronized(node, sweeps, now)
        node.order.add(Packet(sweeps, sweeps.time, now))
        return []

    def _synchronized(self, node: _Node, released: Released) -> list[Samples]:
        """Time a packet's sweeps by their stamps."""
        packet = released.packet
        sweeps = packet.sweeps
        self.counts["lost_samples"] += released.lost * len(node.names)
        in_bursts = sweeps.sampling == "burst" or node.order.pauses_often
        if in_bursts and not node.in_bursts:
            _log.warning(
                "wireless node %d samples in bursts, and sees nothing in between; set it to sample continuously",
                sweeps.node,
            )
        node.in_bursts = in_bursts
        if released.is_set_back:
            self.beacon.was_set_back()
        times = packet.time + np.array(sweeps.offsets(), np.int64)
        self.beacon.observe_sweep(int(times[-1]), packet.came)
        rate = float(sweeps.rate)
        samples = Samples(node.names, rate, self.beacon.utc(times), _columns(node, sweeps), self.beacon.trusted)
        first = released.repeated
        if (
            self.beacon.stepped and self.beacon.clock
        ):  # older sweeps would not line up with other sources' of their time
            first = max(first, int(np.searchsorted(samples.times, self.beacon.stepped.utc)))
            self.counts["lost_samples"] += (first - released.repeated) * len(node.names)
        return self._usable(node, sweeps, [samples.rows(first)] if first < len(samples) else [])

    def _usable(self, node: _Node, sweeps: Sweeps, blocks: list[Samples]) -> list[Samples]:
        """Leave out the channels that come as counts, if the site has no scale for them."""
        if sweeps.calibrated != node.is_calibrated:
            node.is_calibrated = sweeps.calibrated
            self._report_scales(node, sweeps)
        if sweeps.calibrated:
            return blocks
        kept = [column for column, name in enumerate(node.names) if name in self._scaled]
        names = tuple(node.names[column] for column in kept)
        return [replace(block, channels=names, values=block.values[:, kept]) for block in blocks if kept]

    def _report_scales(self, node: _Node, sweeps: Sweeps) -> None:
        """Name the channels whose `scale` does not go with what the node sends."""
        names = ", ".join(name for name in node.names if (name in self._scaled) == sweeps.calibrated)
        if names and sweeps.calibrated:
            _log.warning(
                "wireless node %d sends calibrated values, but the site gives a `scale` for %s; "
                "remove it if it was meant for counts",
                sweeps.node,
                names,
            )
        elif names:
            _log.error(
                "wireless node %d sends counts, so %s cannot be used; "
                "set the node to send calibrated floats, or give each channel its `scale` in the site file",
                sweeps.node,
                names,
            )

    def _unsynchronized(self, node: _Node, sweeps: Sweeps, now: Now) -> list[Samples]:
        """Time sweeps by their arrival. They have no stamp but are sent at once, and their ticks give their spacing."""
        half_wrap = packets.TICK_WRAP // 2
        ahead = (sweeps.tick - node.count + half_wrap) % packets.TICK_WRAP - half_wrap
        if node.stamper and -_REPEAT_TICKS < ahead < 0:
            self.counts["repeated_packets"] += 1
            return []
        if node.stamper and ahead > 0:
            self.counts["lost_samples"] += ahead * len(node.names)
        node.stamper = node.stamper or Stamper(node.names, float(sweeps.rate), patience=0.0)
        first = node.count + ahead
        node.count = first + len(sweeps.values)
        return self._usable(node, sweeps, node.stamper.stamp(first, _columns(node, sweeps), node.count, now))


def _columns(node: _Node, sweeps: Sweeps) -> Floats:
    """Return the node's wanted inputs, shape (sweeps, inputs), with NaN for any that it does not send."""
    values = np.full((len(sweeps.values), len(node.inputs)), np.nan)
    for column, number in enumerate(node.inputs):
        if number in sweeps.channels:
            values[:, column] = sweeps.values[:, sweeps.channels.index(number)]
        else:
            _log.warning("wireless node %d does not send its channel %d; check its configuration", sweeps.node, number)
    return values

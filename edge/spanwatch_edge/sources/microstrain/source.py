"""A MicroStrain base station, on a serial port or over TCP."""

from contextlib import closing

from spanwatch.settings.site import Site
from spanwatch.wire.metrics import MetricValue
from spanwatch_edge.settings import MicrostrainSettings
from spanwatch_edge.sources.device import DeviceSource
from spanwatch_edge.sources.errors import DeviceError
from spanwatch_edge.sources.microstrain.session import Session
from spanwatch_edge.sources.ports import Port, SerialPort, StreamPort
from spanwatch_edge.timing.device_clock import Clock
from spanwatch_edge.timing.host_clock import now

_METRICS = {  # by the key in a node's status
    "rssi": "wireless_signal_dbm",
    "lowBatteryFlag": "wireless_battery_flag",
    "internalTemp": "wireless_temperature_celsius",
}


class Microstrain(DeviceSource):
    """This source gives the channels of the wireless nodes that one base station hears.

    `wait` is the seconds that the node waits for a late source; half of it may go on a packet that was overtaken.
    """

    def __init__(self, settings: MicrostrainSettings, site: Site, wait: float) -> None:
        super().__init__(f"microstrain {settings.address or settings.port}")
        self._settings = settings
        self.channels = tuple(settings.channels)
        self.rate = settings.rate
        scaled = {name for name in self.channels if abs(site.channel(name).scale) != 1}  # -1 only turns a sensor round
        self._session = Session(settings.channels, wait / 2, settings.beacon, self.counts, scaled)

    @property
    def clock(self) -> Clock | None:
        return self._session.beacon.clock

    def run_session(self) -> None:
        settings = self._settings
        port: Port = StreamPort(settings.address) if settings.address else SerialPort(str(settings.port), settings.baud)
        heard = now().steady
        with closing(port):
            while not self.stopping.is_set():
                data = port.read()
                moment = now()
                self.enqueue(self._session.receive(data, moment))
                for message in self._session.due(moment):
                    port.write(message)
                if data:
                    heard = moment.steady
                if moment.steady - heard > settings.silence:
                    raise DeviceError(f"it has been silent for {settings.silence:g} s")

    def metrics(self, label: str) -> list[MetricValue]:
        metrics = super().metrics(label)
        metrics.append(("source_wild_stamps_total", label, float(self.counts["wild_stamps"])))
        refused = self._session.refused
        metrics += [("channel_unscaled_counts", name, float(name in refused)) for name in self.channels]
        for address, node in self._session.nodes.items():
            metrics.append(("wireless_in_bursts", str(address), float(node.in_bursts)))
            metrics += [
                (name, str(address), float(node.status[key])) for key, name in _METRICS.items() if key in node.status
            ]
        return metrics

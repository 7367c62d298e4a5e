"""Keep the newest trucks of the live stream, and write them as text."""

from typing import Any

from spanwatch.results.units import Units, for_people

_SHOWN = 5  # trucks

Truck = dict[str, Any]  # a vehicle as it is published


class LiveTrucks:
    """Each node reports a truck as it leaves that node's spans, so one truck may be listed at several points."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self._trucks: dict[tuple[int, str, str], Truck] = {}  # by time, site and node

    @property
    def newest(self) -> list[Truck]:
        """The trucks that are kept, the newest first."""
        return [self._trucks[key] for key in sorted(self._trucks, reverse=True)]

    def take(self, message: dict[str, Any]) -> str:
        """Note a message of the topic `vehicles`, and give a line for each of its trucks."""
        lines = []
        for truck in message["vehicles"]:
            key = truck["time"], message["site"], message["node"]
            if truck["withdrawn"]:
                self._trucks.pop(key, None)
                lines.append(f"truck at {truck['point']}: withdrawn ({self.weight(truck)})")
            else:
                self._trucks[key] = truck
                facts = ", ".join(filter(None, [self.weight(truck), self.course(truck)]))
                lines.append(f"truck at {truck['point']}: {facts} ({truck['quality']})")
        self._trucks = {key: self._trucks[key] for key in sorted(self._trucks)[-_SHOWN:]}
        return "\n".join(lines)

    def weight(self, truck: Truck) -> str:
        if truck["gross"] is None:
            return f"{truck['relative']:.2f} ± {truck['relative_sigma']:.2f} × median"
        unit, factor = for_people("N", self._units, "kN")
        sigma = "" if truck["sigma"] is None else f" ± {factor * truck['sigma']:.0f}"
        return f"{factor * truck['gross']:.0f}{sigma} {unit}"

    def course(self, truck: Truck) -> str:
        """Give its speed, which is negative against x, and its lane, as far as they are known."""
        unit, factor = for_people("m/s", self._units, "km/h")
        parts = [] if truck["speed"] is None else [f"{factor * truck['speed']:+.0f} {unit}"]
        if truck["lane"]:
            parts.append(f"lane {truck['lane']}")
        return ", ".join(parts)

"""What a load test would tell, from a lone truck: each girder's share of it, and the neutral axes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.numerics.immutable import Immutable
from spanwatch.results.vehicles import GirderShare, NeutralAxis
from spanwatch.settings.channels import Channel

_SAME_SECTION = 1.0  # m along the deck, within which gauges on several girders form a cross-section
_SAME_PLACE = 0.5  # m from a girder's line, or from another gauge, within which a gauge is there
_LEAST_HEIGHT = 0.1  # m between two gauges, for them to show a neutral axis
_CLEAR_SIGNAL = 30.0  # times the noise's RMS, which the lower gauge's strain has to reach


class LoadTest(Immutable):
    """This finds the cross-sections and the pairs among `gauges`, on a deck with `girders` at these y."""

    def __init__(self, gauges: Mapping[str, Channel], girders: Sequence[float]) -> None:
        self._gauges = gauges
        self._girders = girders
        self._cross_sections = _cross_sections(gauges, girders) if len(girders) > 1 else []
        self._pairs = _pairs(gauges)

    def shares(self, time: int, lane: int, strains: Mapping[str, Floats]) -> Iterator[GirderShare]:
        """Give each girder's share of the summed strain, at the instant when that is greatest."""
        for names in self._cross_sections:
            if not all(name in strains for name in names):
                continue
            strain = np.column_stack([strains[name] for name in names])
            peak = strain[np.abs(strain.sum(axis=1)).argmax()]
            for name, y, share in zip(names, self._girders, (peak / peak.sum()).tolist(), strict=True):
                x = self._gauges[names[0]].x or 0.0
                yield GirderShare(time=time, channel=name, x=x, y=y, lane=lane, share=round(share, 4))

    def axes(self, time: int, strains: Mapping[str, Floats], noise: float) -> Iterator[NeutralAxis]:
        """Give the height at which the strain is zero, from the upper gauge's strain against the lower one's."""
        for lower, upper, apart in self._pairs:
            if lower not in strains or upper not in strains or np.abs(strains[lower]).max() < _CLEAR_SIGNAL * noise:
                continue
            ratio = float(strains[upper] @ strains[lower] / (strains[lower] @ strains[lower]))
            if ratio != 1:
                yield NeutralAxis(time=time, channel=lower, height=round(apart / (1 - ratio), 4))


def _cross_sections(gauges: Mapping[str, Channel], girders: Sequence[float]) -> list[list[str]]:
    """Give the lowest gauge of each girder, at each x where every girder has one below its neutral axis."""
    below = {name: gauge for name, gauge in gauges.items() if (gauge.depth or 1.0) > 0}
    lowest_first = sorted(below, key=lambda name: -(below[name].depth or 0.0))
    found: list[list[str]] = []
    for x in sorted({gauge.x or 0.0 for gauge in below.values()}):
        here = [name for name in lowest_first if abs((below[name].x or 0.0) - x) <= _SAME_SECTION]
        on_girders = [[name for name in here if abs((below[name].y or 0.0) - y) <= _SAME_PLACE] for y in girders]
        names = [own[0] for own in on_girders if own]
        if len(set(names)) == len(girders) and not any(set(names) & set(other) for other in found):
            found.append(names)
    return found


def _pairs(gauges: Mapping[str, Channel]) -> list[tuple[str, str, float]]:
    """Give the lowest and the highest gauge of each place that has two depths, and the metres between them."""
    depths = {name: gauge.depth for name, gauge in gauges.items() if gauge.depth}
    pairs = []
    for lower, upper in combinations(sorted(depths, key=lambda name: -depths[name]), 2):
        places = np.nan_to_num(np.array([gauges[lower].place, gauges[upper].place], float))
        apart = depths[lower] - depths[upper]
        if np.ptp(places, axis=0).max() <= _SAME_PLACE and apart >= _LEAST_HEIGHT:
            pairs.append((lower, upper, apart))
    kept = []
    taken: set[str] = set()
    for lower, upper, apart in sorted(pairs, key=lambda pair: -pair[2]):
        if taken.isdisjoint((lower, upper)):
            kept.append((lower, upper, apart))
            taken |= {lower, upper}
    return kept

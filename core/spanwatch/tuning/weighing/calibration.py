"""Calibrate a section's weights with trucks whose gross weight is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.vehicles.weigher import Weighed, Weigher
from spanwatch.records.trucks import KnownTruck
from spanwatch.results.quality import VehicleQuality, quality_text
from spanwatch.settings.editing import short
from spanwatch.settings.site import Site
from spanwatch.settings.weighing import WeighingSection
from spanwatch.tuning.weighing.strain import AROUND, SmoothedStrain

_TIME_ERROR = 2.0  # s by which a known truck's time may miss its stay on the bridge
_CLEARLY_NEARER = 1.0  # s by which one truck has to be nearer to that time than any other
_SPOILT = VehicleQuality.SHARED | VehicleQuality.POOR_FIT
_OUTLIER = 4.0  # sigmas from the median of its lane, beyond which a known weight is taken for a mistake
_LEAST_OUTLIER = 0.15  # as the logarithm of a ratio
_FEWEST_TO_OUTVOTE = 3
_MOST_SHIFTED = 10  # known trucks, by which an offset of their clock is sought
_PRIOR_TRUCKS = 2  # the trucks' own sigmas count as so many trucks, beside the scatter that is seen
# How far the lanes' factors are expected to differ: where the model knows each truck's y, and where it does not.
_MODELLED_LANES = 0.03
_UNMODELLED_LANES = 0.3


@dataclass(frozen=True, eq=False)
class Calibrated:
    """This is a section with its weights in kN."""

    section: WeighingSection
    used: int  # of the known trucks
    scatter: float  # RMS, of their weights about what the section gives, as a share
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Match:
    known: KnownTruck
    weighed: Weighed

    @property
    def log_ratio(self) -> float:
        """The logarithm of the kN that it makes the section's unit of load."""
        return math.log(1e-3 * self.known.gross / self.weighed.truck.weight)


def calibrate(site: Site, section: WeighingSection, strain: SmoothedStrain, known: Sequence[KnownTruck]) -> Calibrated:
    """Set the section's weights by the known trucks, or raise InputError if the strain shows none of them."""
    weighed = []
    for record in strain.near_known:
        weigher = Weigher(site, section, strain.gauges, strain.seconds)
        weighed += [each for first, rows in record for each in weigher.process(first, rows)] + weigher.finish()
    warnings = []
    matches: list[_Match] = []
    for truck in known:
        found = _find(truck, weighed, matches)
        if isinstance(found, str):
            warnings.append(f"{truck.name} is not used, as {found}")
        else:
            matches.append(_Match(truck, found))
    outliers = [match for match in matches if _is_outlier(match, matches, bool(section.lane_lines))]
    for match in outliers:
        warnings.append(
            f"{match.known.name} is not used, as its weight does not fit the others'; check it and its time"
        )
    used = [match for match in matches if match not in outliers]
    # With a wrong clock, some times meet another truck by chance. So most of those in the record have to hold.
    missed = sum(strain.covers(truck.time) and not _near(truck.time, weighed) for truck in known)
    hint = _offset_hint(known, weighed) if missed else ""
    if hint or missed + len(outliers) >= len(used):
        advice = "give each a time at which it was on the bridge, by the record's own clock"
        found = f"only {len(used)} of the {len(known)} known trucks" if used else "no known truck"
        raise InputError("\n".join([f"{found} can be used; {advice}{hint}", *warnings[:10]]))
    if len(used) < _FEWEST_TO_OUTVOTE:
        warnings.append(f"so few known trucks ({len(used)}) cannot show a mistake among them; give three or more")
    return _fitted(section, used, warnings)


def _near(time: int, weighed: Sequence[Weighed]) -> list[tuple[float, Weighed]]:
    """Give the trucks that were on the deck at about this time (ns) with their distances (s), the nearest first."""
    near = []
    for each in weighed:
        seconds = each.scale.seconds
        enters, leaves = each.rows
        if enters * seconds - _TIME_ERROR <= time / SECOND <= leaves * seconds + _TIME_ERROR:
            near.append((abs(each.middle * seconds - time / SECOND), each))
    return sorted(near, key=lambda pair: pair[0])


def _offset_hint(known: Sequence[KnownTruck], weighed: Sequence[Weighed]) -> str:
    """Say by how much the list's clock seems to be off, if just one shift puts each of its first trucks on one."""
    times = np.array([truck.time / SECOND for truck in known[:_MOST_SHIFTED]])
    middles = np.array([each.middle * each.scale.seconds for each in weighed])
    if len(times) <= _FEWEST_TO_OUTVOTE:
        return ""
    shifts = [middle - times[0] for middle in middles.tolist() if abs(middle - times[0]) < AROUND]
    fitting = [each for each in shifts if (np.abs(times[:, None] + each - middles).min(axis=1) < _TIME_ERROR).all()]
    return f". They would fit if {fitting[0]:+.0f} s were added to their times" if len(fitting) == 1 else ""


def _find(known: KnownTruck, weighed: Sequence[Weighed], taken: Sequence[_Match]) -> Weighed | str:
    """Give the truck that was on the deck at a known one's time, or say why there is none to use."""
    near = _near(known.time, weighed)
    if not near:
        return "no truck was on the deck at its time"
    distance, nearest = near[0]
    if len(near) > 1 and near[1][0] - distance < _CLEARLY_NEARER:
        return "two trucks were on the deck at about its time"
    if any(match.weighed is nearest for match in taken):
        return "an earlier line names the same truck"
    if nearest.truck.flags & _SPOILT:
        return f"its crossing is flagged {quality_text(nearest.truck.flags & _SPOILT)}"
    return nearest


def _is_outlier(match: _Match, matches: Sequence[_Match], by_y: bool) -> bool:
    peers = [each.log_ratio for each in matches if by_y or each.weighed.truck.lane == match.weighed.truck.lane]
    if len(peers) < _FEWEST_TO_OUTVOTE:
        return False
    middle = np.median(peers)
    distances = np.abs(np.array(peers) - middle)
    allowed = max(_OUTLIER * match.weighed.truck.sigma, _LEAST_OUTLIER, _OUTLIER * float(np.median(distances)))
    return bool(abs(match.log_ratio - middle) > allowed)


def _fitted(section: WeighingSection, matches: Sequence[_Match], warnings: list[str]) -> Calibrated:
    """Fit a common factor, and one for each lane that stays near 1 unless the trucks of that lane say otherwise."""
    lanes = len(section.lanes)
    in_lane = np.eye(lanes + 1)[[match.weighed.truck.lane for match in matches]]
    design = np.column_stack([np.ones(len(matches)), in_lane[:, 1:]])
    ratios = np.array([match.log_ratio for match in matches])
    variances = np.array([match.weighed.truck.sigma**2 for match in matches])
    spread = _MODELLED_LANES if section.lane_lines else _UNMODELLED_LANES
    prior = np.diag([0.0, *[spread**-2] * lanes])

    def solve(variances: Floats) -> tuple[Floats, Floats]:
        covariance = np.linalg.inv(design.T / variances @ design + prior)
        return covariance @ (design.T / variances @ ratios), covariance

    errors = ratios - design @ solve(variances)[0]
    # What the known trucks scatter by beyond their sigmas, every later truck will be off by too.
    freedom = len(matches) - 1 + _PRIOR_TRUCKS
    unexplained = max(((errors**2).sum() + _PRIOR_TRUCKS * variances.mean()) / freedom - variances.mean(), 0.0)
    logs, covariance = solve(variances + unexplained)
    each_lane = np.column_stack([np.ones(lanes), np.eye(lanes)])
    doubts = np.sqrt(np.diag(each_lane @ covariance @ each_lane.T) + unexplained)
    calibrated = [
        lane.model_copy(update={"factor": short(math.exp(log)), "doubt": short(doubt, 2)})
        for lane, log, doubt in zip(section.lanes, logs[1:], doubts, strict=True)
    ]
    for number in np.flatnonzero(~in_lane[:, 1:].any(axis=0)).tolist():
        warnings.append(f"no known truck used lane {number + 1}, so its weights are sure to {doubts[number]:.0%} only")
    section = section.model_copy(update={"truck": short(math.exp(logs[0])), "lanes": calibrated})
    return Calibrated(section, len(matches), float(np.sqrt(np.mean((ratios - design @ logs) ** 2))), warnings)

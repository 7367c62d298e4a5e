"""From each gauge's fitted gain to the depth that is written."""

import numpy as np

from spanwatch.tuning.likelihood import Fit

_SURE = 0.1  # largest standard error of a depth that is written, as a share of it
_SYSTEMATIC = 0.02  # of a depth: what a percent of error in the accelerometers' gains does, however long the record
_APART = 3.0  # standard errors between neighbouring depths, beyond which they are not alike


def sure_depths(fit: Fit) -> dict[str, tuple[float, float]]:
    """The depth and its standard error, for each gauge that the record can tell it for.

    Gauges on one flange mostly share a depth. So where three or more agree, each is drawn towards their mean by the
    share of their scatter that error explains (empirical Bayes). Depths that really differ stay as they are.
    """
    names = sorted(
        (n for n, gain in fit.gains.items() if fit.gain_errors[n] < _SURE * abs(gain)), key=fit.gains.__getitem__
    )
    depths = np.array([fit.gains[name] for name in names])
    errors = np.hypot([fit.gain_errors[name] for name in names], _SYSTEMATIC * depths)
    breaks = np.flatnonzero(np.diff(depths) > _APART * np.hypot(errors[1:], errors[:-1])) + 1
    for group in np.split(np.arange(len(names)), breaks):
        if len(group) >= 3:
            real = max(depths[group].var(ddof=1) - np.mean(errors[group] ** 2), 0.0)
            mean = np.average(depths[group], weights=1 / (real + errors[group] ** 2))
            depths[group] = mean + (depths[group] - mean) * real / (real + errors[group] ** 2)
    found = dict(zip(names, zip(depths.tolist(), errors.tolist(), strict=True), strict=True))
    return {name: found[name] for name in fit.gains if name in found}

"""Fit a line below points, as the earliest arrivals of samples show their clock."""

from spanwatch.numerics.arrays import Floats


def lower_slope(x: Floats, y: Floats) -> float:
    """Return the slope of the line that lies below all points and is highest half way along.

    That line is an edge of their lower hull. `x` and `y` have shape (points,), and `x` rises.
    """
    left = x < (x[0] + x[-1]) / 2
    slopes = (y[~left] - y[left, None]) / (x[~left] - x[left, None])
    return float(slopes.min(axis=1).max())

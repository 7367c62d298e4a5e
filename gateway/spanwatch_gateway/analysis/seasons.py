"""Tell a lasting change of a mode's frequency from the season.

Frequency is fitted to the structure's temperature by two straight lines that meet at a knee, on results older than
ten days. The last four days are judged by their residuals.
"""

from dataclasses import dataclass

import numpy as np

from spanwatch.numerics.arrays import Floats, Integers

_DAY = 86_400.0  # s
_LAG = 10 * _DAY  # so that a change is judged before it is learnt
_LEAST_LEARNT = 200  # results that a curve needs
_MOST_LEARNT = 3000  # results; more are thinned, which bounds the time of a fit
_JUDGED_DAYS = 4
_LEAST_A_DAY = 3  # results that each judged day needs for its median
_EXTRAPOLATION = 4.0  # °C outside the learnt range, up to which a result is judged; less if that range is less
_LEAST_CHANGE = 0.01  # share of the frequency below which nothing counts as a change
_SIGMAS = 4.0  # standard deviations of a healthy day's mean, beyond which a day counts as changed
_MAD_TO_SIGMA = 1.48  # a normal distribution's standard deviation over its median absolute deviation
_LARGEST_RESIDUAL = 0.03  # share of the frequency; clipping here keeps a wrong match from moving its day's mean
_WRONG_MATCH = 0.15  # share of the median frequency, beyond which a result is left out of the first fit
_LEAST_AGREEING = 2 / 3  # share of the results; with fewer, wrong matches would often decide a day's median
_OUTLIER = 4.5  # times the median miss, or three sigmas, beyond which a result is left out of the next fit
_FIT_PASSES = 3


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve gives frequency against temperature, as two straight lines that meet at a knee."""

    knee: float  # °C
    coefficients: Floats  # (3,): Hz at 0 °C on the warm line, its slope in Hz/°C, and Hz more per °C below the knee
    known: tuple[float, float]  # °C: the range of temperatures that it has seen

    def at(self, celsius: Floats) -> Floats:
        """Give the frequency in Hz at each of (n,) temperatures."""
        return np.asarray(_terms(celsius, self.knee) @ self.coefficients)


@dataclass(frozen=True)
class Verdict:
    """A verdict says how the last days' frequencies compare with what the temperature explains."""

    residual: float  # the median of the last days, as a share of the frequency
    changed: bool  # each of those days lay beyond the threshold, on the same side
    recovered: bool  # each lay within half of the threshold


def _terms(celsius: Floats, knee: float) -> Floats:
    """Give the (n, 3) regressors of a curve with this knee."""
    return np.column_stack([np.ones(len(celsius)), celsius, np.maximum(knee - celsius, 0)])


def _best_knee(celsius: Floats, hertz: Floats) -> tuple[float, Floats]:
    """Give the knee and the coefficients that leave the least sum of squares."""
    knees = np.quantile(celsius, np.linspace(0.05, 0.95, 13))
    fits = []
    squares = []
    for knee in knees:
        terms = _terms(celsius, knee)
        coefficients, *_ = np.linalg.lstsq(terms, hertz, rcond=1e-6)
        fits.append(coefficients.astype(float))
        squares.append(float(((terms @ coefficients - hertz) ** 2).sum()))
    best = squares.index(min(squares))
    return float(knees[best]), fits[best]


def fit_curve(celsius: Floats, hertz: Floats) -> Curve | None:
    """Fit a curve to (n,) temperatures and frequencies.

    The knee is sought among the temperatures seen. Results far off, which are wrong matches, are left out. Give None
    unless most results lie near one frequency, as there is then no telling which are the wrong ones.
    """
    kept = np.abs(hertz / np.median(hertz) - 1) < _WRONG_MATCH
    if kept.mean() < _LEAST_AGREEING:
        return None
    for _ in range(_FIT_PASSES):
        knee, coefficients = _best_knee(celsius[kept], hertz[kept])
        low, high = np.quantile(celsius[kept], [0.01, 0.99])
        curve = Curve(knee, coefficients, (float(low), float(high)))
        misses = np.abs(curve.at(celsius) - hertz)
        kept = misses <= _OUTLIER * np.median(misses)
    return curve


def _threshold(days: Integers, residuals: Floats) -> float:
    """Give the residual beyond which a day counts as changed, from the (n,) healthy results and their days' numbers."""
    # How far a healthy day's mean strays, whatever the cause: scatter, or the sun on one side.
    counts = np.bincount(days)
    sums = np.bincount(days, np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL))
    means = sums[counts > 0] / counts[counts > 0]
    by_means = _SIGMAS * _MAD_TO_SIGMA * float(np.median(np.abs(means)))
    # Where results jump between two close modes, the mean lies between them, and the median on one or the other.
    middles = np.cumsum(counts) - (counts + 1) // 2
    medians = residuals[np.lexsort((residuals, days))][middles[counts > 0]]
    by_medians = 2 * float(np.median(np.abs(medians)))  # the distance between the two
    return max(_LEAST_CHANGE, by_means, by_medians)


def judge(seconds: Floats, celsius: Floats, hertz: Floats, changed_at: float | None) -> Verdict | None:
    """Judge the last days of one mode's results, which are (n,) arrays in order of time.

    `changed_at` is when the open alert began, in seconds: nothing from about that time on is learnt. Give None if there
    is too little to go by.
    """
    valid = np.isfinite(seconds) & np.isfinite(celsius) & np.isfinite(hertz) & (hertz > 0)
    if not valid.any():
        return None
    seconds = seconds[valid]
    celsius = celsius[valid]
    hertz = hertz[valid]
    learnt = np.flatnonzero(seconds < min(seconds[-1], changed_at or np.inf) - _LAG)
    if len(learnt) < _LEAST_LEARNT:
        return None
    thinned = learnt[np.linspace(0, len(learnt) - 1, min(len(learnt), _MOST_LEARNT)).astype(int)]
    curve = fit_curve(celsius[thinned], hertz[thinned])
    if curve is None:
        return None
    expected = curve.at(celsius)
    is_explained = expected > 0  # a line that is followed far enough gives no frequency
    residuals = np.divide(hertz, expected, out=np.full(len(hertz), np.inf), where=is_explained) - 1
    days = ((seconds[-1] - seconds) // _DAY).astype(int)
    coldest, warmest = curve.known
    reach = min(_EXTRAPOLATION, warmest - coldest)  # a thermometer that was stuck has shown no slope
    comparable = is_explained & (celsius >= coldest - reach) & (celsius <= warmest + reach)
    recent = [residuals[comparable & (days == day)] for day in range(_JUDGED_DAYS)]
    if min(map(len, recent)) < _LEAST_A_DAY:
        return None
    medians = np.array([np.median(day) for day in recent])
    threshold = _threshold(days[learnt], residuals[learnt])
    return Verdict(
        residual=float(np.median(medians)),
        changed=bool((medians > threshold).all() or (medians < -threshold).all()),
        recovered=bool((np.abs(medians) < threshold / 2).all()),
    )

"""A year of hourly modal results whose frequency swings by 5 % with the season."""

import numpy as np

HOURS = np.arange(365 * 24)


def weather(seed, first_day=0):
    """°C: the season, the day, and spells of a few days."""
    random = np.random.default_rng(seed)
    spells = np.interp(HOURS, np.arange(0, 9000, 72), random.normal(0, 3.5, 125))
    return 8 - 16 * np.cos(2 * np.pi * (HOURS / 8760 + first_day / 365)) + 3 * np.sin(2 * np.pi * HOURS / 24) + spells


def frequencies(seed, celsius, drop_day=np.inf):
    """Steeper in frost, as asphalt stiffens. They scatter by 0.5 %, and one result in fifty is a wrong match."""
    random = np.random.default_rng(seed + 1000)
    stiffening = -celsius + 1.5 * np.maximum(-celsius, 0)
    swing = 0.05 * (stiffening - stiffening.mean()) / np.ptp(np.quantile(stiffening, [0.02, 0.98]))
    scatter = random.normal(0, np.where(random.random(len(HOURS)) < 0.02, 0.05, 0.005))
    return 2.273 * (1 + swing + scatter) * np.where(24 * drop_day <= HOURS, 0.98, 1)

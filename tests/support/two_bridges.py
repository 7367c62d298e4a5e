"""Two live bridges behind one gateway, with a day of exceedances behind them."""

import time

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.results.events import Event
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series, rounded
from spanwatch.wire.messages import Block
from support.cluster import eventually
from support.deck_node import DECK, DeckNode
from support.sites import site_of

DAY = 86_400  # s
RATE = 10  # Hz, as a `DeckNode` has it
YESTERDAY = int(time.time()) // DAY * DAY - DAY  # s: its start, in UTC
WORST = YESTERDAY + 3 * 3600  # s: when the day's worst exceedance began
RINGING = 2.5  # Hz, at which the viaduct vibrates
# The deck's limit is 40 mm and the viaduct's 10 mm, so the largest peak is not the worst.
VIADUCT = DECK.replace('"deck"', '"viaduct"').replace('"L/800"', "10")
POINTS = tuple(site_of(DECK).points)


def exceedance(start, millimetres):
    return Event("west-3", start * SECOND, (start + 2) * SECOND, millimetres / 1e3, 0, 0, 0, "displacement-limit", 2e-4)


def waveforms():
    """Give ten minutes around the worst exceedance. They lack 40 s, and have a third of a second that is inferred."""
    times = np.arange(-300 * RATE, 300 * RATE) / RATE
    crossing = -14e-3 * np.exp(-(((times - 1) / 1.5) ** 2))
    values = np.outer(crossing + 1e-3 * np.cos(2 * np.pi * RINGING * (times + 1.2)), [0.3, 1.0, -0.2, -0.4])
    flags = np.zeros(values.shape, np.uint8)
    flags[(times >= 130) & (times < 130.3)] = Quality.INFERRED
    series = tuple(Series(point, "displacement", "m") for point in POINTS)
    sizes = rounded(series, values, np.full_like(values, 2e-4))
    whole = Estimates(series, float(RATE), RATE * (WORST - 300), *sizes, flags)
    starts = [row for row in range(0, len(whole), 100) if not 60 <= times[row] < 100]
    return tuple(Block.of(whole.rows(row, row + 100)) for row in starts)


def start_bridges(cluster):
    """Give the nodes of the deck and of the viaduct, once the gateway has their past."""
    deck = DeckNode(cluster, site_of(DECK), "deck-node")
    viaduct = DeckNode(cluster, site_of(VIADUCT), "viaduct-node")
    later = [exceedance(WORST + 3600 * hour, 41 + hour / 2) for hour in range(1, 13)]
    deck.deliver(events=tuple(later))
    own = exceedance(WORST - DAY, 18), exceedance(WORST, 15), exceedance(WORST + 200, 11)
    viaduct.deliver(blocks=waveforms(), events=own)
    eventually(lambda: cluster.json("/api/event-list")["total"] == len(later) + len(own))
    return deck, viaduct

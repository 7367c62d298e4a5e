"""What the store must hold after a fault run. Each check gives a line that says what it found."""

import shutil
import sqlite3
import tempfile
import time
from collections import Counter
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from soak.fault_sites import LIMIT, NODES, REPLAY_AGE
from spanwatch.grid import LATEST, SECOND
from spanwatch_gateway.store.events import current_events
from spanwatch_gateway.store.gaps import gaps
from spanwatch_gateway.store.judged import site_limits, unjudged
from spanwatch_gateway.store.reader import SiteReader

MARGIN = 1.1  # times the limit: the estimate's own error cannot hide a true peak beyond this
NEAR = SECOND // 5  # by which an instrument's clock may misplace a peak
STEP_REACH = 3.0  # s around a step of its clock, in which a node's times may be of either side


def is_sound(folder):
    """Tell whether the databases in a state folder are whole. Copies are checked, so their logs stay unrecovered."""
    with tempfile.TemporaryDirectory() as scratch:
        for path in folder.glob("*.sqlite*"):
            shutil.copy(path, scratch)
        try:
            for path in Path(scratch).glob("*.sqlite"):
                with closing(sqlite3.connect(path)) as db:
                    if db.execute("PRAGMA integrity_check").fetchone() != ("ok",):
                        return False
        except sqlite3.DatabaseError:
            return False
    return True


def stored_batches(db):
    ranges = db.execute("SELECT node, runs.run, start, end FROM received JOIN runs ON id = received.run")
    return {(node, run, number) for node, run, start, end in ranges for number in range(start, end)}


def check_batches(db, promised, forgiven):
    """No batch that was spooled or acknowledged is lost, unless the run destroyed its every copy; none is doubled."""
    assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    stored = stored_batches(db)
    assert promised - forgiven <= stored, sorted(promised - forgiven - stored)
    assert not db.execute("SELECT run, sequence FROM blocks GROUP BY 1, 2 HAVING count(*) > 1").fetchall()
    (samples,) = db.execute("SELECT sum(count) FROM blocks").fetchone()
    destroyed = len(forgiven - stored)
    return f"{len(stored)} batches and {samples} samples stored, none lost or doubled; {destroyed} batches destroyed"


def blocks_of(db, node):
    query = "SELECT start, end, blocks.run FROM blocks JOIN runs ON runs.id = blocks.run WHERE node = ? ORDER BY 1"
    return db.execute(query, (node,)).fetchall()


def check_gaps(db):
    """Every hole between a node's blocks lies in a recorded gap."""
    reasons = Counter()
    for name in NODES:
        recorded = list(gaps(db, name, 0, LATEST))
        blocks = blocks_of(db, name)
        reached = blocks[0][0]
        for start, end, _ in blocks:
            assert start <= reached or any(gap.start <= reached and start <= gap.end for gap in recorded), name
            reached = max(reached, end)
        reasons.update(gap.reason for gap in recorded)
    causes = Counter(cause for (cause,) in db.execute("SELECT cause FROM outages"))
    return f"gaps: {dict(reasons)}\noutages: {dict(causes)}"


def check_times(db, sites):
    """No wild stamp gave a row in the future, and no row of the replay came twice within a run."""
    wireless = blocks_of(db, "wireless")
    assert sites.zero * SECOND <= wireless[0][0]
    assert max(end for _, end, _ in wireless) <= time.time_ns()
    by_run = sorted(blocks_of(db, "replay"), key=lambda block: block[::-1])
    assert all(one[1] <= other[0] for one, other in pairwise(by_run) if one[2] == other[2])
    again = sum(max(one[1] - other[0], 0) for one, other in pairwise(wireless)) / SECOND
    return f"about {again:.0f} s of the wireless node's results were sent again with late samples"


def stamps_of(name, moment, clock_errors):
    """Give each time, in ns, that the node may have given to a true `moment` in seconds."""
    errors = {-REPLAY_AGE if name == "replay" else 0}
    if name == "wired":
        periods = pairwise([*clock_errors, (float("inf"), None)])
        errors = {error for (start, error), (end, _) in periods if start - STEP_REACH < moment < end + STEP_REACH}
    return [round((moment + error) * SECOND) for error in errors]


def came_twice(stamp, clock_errors):
    """Tell whether the stepped clock showed this time twice, so that the store may hold the other moment's samples."""
    periods = pairwise([*clock_errors, (float("inf"), None)])
    return sum(start < stamp / SECOND - error < end for (start, error), (end, _) in periods) > 1


def check_exceedances(db, setup, sites, name, clock_errors):
    """Each true exceedance is stored exactly once, or lies in time that is marked as not judged. None stays open."""
    events = [revision.event for revision in current_events(db, name, 0, LATEST)]
    assert all(event.end for event in events), (name, [event for event in events if not event.end])
    exceedances = [event for event in events if event.is_exceedance]
    if name != "wired":  # whose times come twice after its clock has stepped back
        assert all(one.end <= other.start for one, other in pairwise(exceedances)), name
    reader = SiteReader(db, name, {})
    limits = site_limits(reader, setup)
    found = Counter()
    # The replay falls behind by the time for which its node is dead.
    reached = blocks_of(db, name)[-1][1] / SECOND + REPLAY_AGE if name == "replay" else time.time()
    for moment in sites.true_peaks(MARGIN * LIMIT):
        if moment > reached:
            break
        stamps = stamps_of(name, moment, clock_errors)
        stored = [
            event for event in exceedances if any(event.start - NEAR < each < event.end + NEAR for each in stamps)
        ]
        is_marked = any(unjudged(reader, limits, each - NEAR, each + NEAR) for each in stamps)
        if stored or is_marked:
            found["stored" if stored else "in time that is not judged"] += 1
        else:
            assert name == "wired", f"{name}: the exceedance at {stamps} is lost"
            assert any(came_twice(each, clock_errors) for each in stamps), f"the exceedance at {stamps} is lost"
            found["at a stamp that the stepped clock gave twice"] += 1
    assert found["stored"], name
    return f"{name}: true exceedances {dict(found)}"

"""Decide which of their channels the nodes are to send, and store what they answer.

Each exceedance and overweight truck gets a stretch, as does each request of a person. A node is asked for one stretch
at a time, from where its stored rows end. An answer counts only if it begins just there, so nothing is stored twice.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace

from spanwatch.errors import InputError, suggest
from spanwatch.grid import DAY, SECOND
from spanwatch.results.alarms import is_overweight
from spanwatch.settings.site import Site
from spanwatch.wire.channels import OVER_BUDGET, UNREADABLE, Lack, Rows, Traces, Want
from spanwatch.wire.messages import Hello
from spanwatch.wire.packing import WireError
from spanwatch_gateway.channel_desk import ChannelDesk, Request
from spanwatch_gateway.nodes.registry import Node
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store import stretches as store
from spanwatch_gateway.store.events import last_revision
from spanwatch_gateway.store.opening import Connection, StoreError
from spanwatch_gateway.stretch import MOST_VALUES, Stretch, longest_stretch, period_around, period_of_rows

_log = logging.getLogger(__name__)

STORE_SHARE = 0.1  # of the store's size, beyond which the oldest channels go
MOST_ASKED = 20  # stretches that people may ask of one node within a day, as its budget does not bound those
_REVISIONS_AT_ONCE = 200  # so that a flood of alarms causes no pause
_RETRY_INTERVAL = 60.0  # s between looks for nodes whose budget is new, and between tries at a store that fails
_WILDEST = 1e6  # times the limit, at which a severity is cut off so that it stays finite
_CLOCK_SLACK = 10 * SECOND  # by which the clock of whoever asks may be ahead


class Evidence:
    """This works for the hub, whose `nodes` it reads. `now` is in steady seconds, and `utc` in nanoseconds."""

    def __init__(self, setup: GatewaySetup, db: Connection, nodes: Mapping[str, Node]) -> None:
        store.create_stretches(db)
        self.desk = ChannelDesk(self._serve)
        self._setup = setup
        self._db = db
        self._nodes = nodes
        self._size = store.stored_bytes(db)
        self._cursor = store.stretch_cursor(db)
        self._has_revisions = True  # there may be some beyond the cursor
        self._wants: dict[str, tuple[Stretch, Want]] = {}  # by node
        self._answers: dict[str, Rows | Lack] = {}  # to those wants, until the next tick
        self._unplanned = set(nodes)  # the nodes whose want is to be worked out anew
        self._restarted: set[str] = set()  # those of them that may have a new budget
        self._next_retry = -math.inf  # s
        self._is_failing = False

    def reply_keys(self, node: str, now: float) -> dict[str, Want | bool | None]:
        """Give the keys by which each reply tells a node which of its channels are wanted."""
        _, want = self._wants.get(node, (None, None))
        return {"want": want, "watched": self.desk.watch_of(node, now) is not None}

    @property
    def _is_full(self) -> bool:
        return self._size > STORE_SHARE * self._setup.settings.store.size

    def greeted(self, node: str) -> None:
        """Note that a node has said another hello than its last."""
        self._restarted.add(node)

    def take(self, node: str, message: Rows | Lack | Traces, now: float) -> None:
        """Take a node's message. What is not wanted, such as a repeat, is passed over. Raise WireError if it is bad."""
        if isinstance(message, Traces):
            watch = self.desk.watch_of(node, now)
            if watch:
                watch.add(message, now)
            return
        if node not in self._wants or node in self._answers:
            return
        stretch, want = self._wants[node]
        if not _answers(message, want):
            return
        try:
            _check(message, stretch)
        except WireError:
            self._answers[node] = Lack(want=want, end=stretch.end, reason=UNREADABLE)  # asking again is no use
            raise
        self._answers[node] = message

    def tick(self, has_revisions: bool, now: float, utc: int) -> list[str]:
        """Store the answers, and take up new alarms and requests. Give the nodes whose want has changed."""
        self._has_revisions |= has_revisions
        is_retry_due = now >= self._next_retry
        has_work = self._has_revisions or self._answers or self._unplanned or self._restarted or self._is_full
        if not is_retry_due and (self._is_failing or not has_work):
            return []
        before = dict(self._wants)
        cursor = self._cursor
        size = self._size
        try:
            with store.writing(self._db):
                if is_retry_due:
                    self._next_retry = now + _RETRY_INTERVAL
                    self._unplanned |= store.nodes_to_retry(self._db, utc)
                self._work(utc)
        except StoreError as error:
            _log.error("cannot store channels: %s; they are asked for again in a minute", error)
            self._cursor = cursor
            self._size = size
            self._fail(now)
            return []
        self._is_failing = False
        return [node for node in before.keys() | self._wants.keys() if before.get(node) != self._wants.get(node)]

    def _fail(self, now: float) -> None:
        """Want nothing for a while, so that no node spends its budget on a store that cannot be written."""
        self._is_failing = True
        self._next_retry = now + _RETRY_INTERVAL
        self._has_revisions = True
        self._unplanned = set(self._nodes)
        self._wants = {}
        self._answers = {}

    def _work(self, utc: int) -> None:
        while self._answers:
            self._store_answer(*self._answers.popitem(), utc)
        if self._has_revisions:
            self._follow_alarms()
        for node in self._restarted:
            store.retry_now(self._db, node)
        self._unplanned |= self._restarted
        self._restarted = set()
        self._make_room()
        while self._unplanned:
            self._plan(self._unplanned.pop(), utc)

    def _make_room(self) -> None:
        """Give up the oldest channels if they take more than their share of the store: one stretch's at a time."""
        if self._is_full:
            node, freed = store.expire_oldest(self._db)
            self._size = self._size - freed if freed else store.stored_bytes(self._db)
            self._unplanned.add(node)

    def _store_answer(self, node: str, answer: Rows | Lack, utc: int) -> None:
        planned, _ = self._wants[node]
        (stretch,) = store.find_stretches(self._db, {"id": planned.id or 0})  # a person may have asked for it since
        self._unplanned.add(node)
        if isinstance(answer, Rows):
            self._size += store.add_rows(self._db, node, answer)
            stretch = replace(stretch, reached=answer.end, progress="waiting")
        elif answer.reason != OVER_BUDGET:
            stretch = replace(stretch, reached=min(answer.end, stretch.end), lack=stretch.lack or answer.reason)
        elif stretch.asked is None:
            stretch = replace(stretch, progress="budget", retry=utc + max(answer.renewed_in, 1) * SECOND)
        store.save_stretch(self._db, stretch)

    def _plan(self, node: str, utc: int) -> None:
        """Work out what is wanted of a node next, and close the stretches that lack nothing more."""
        self._wants.pop(node, None)
        hello = self._hello(node)
        if hello is None or hello.evidence_budget is None:
            return
        while True:
            stretch = store.most_wanted(self._db, node, utc)
            if stretch is None:
                return
            holes = store.holes(self._db, node, stretch.reached, stretch.end)
            if holes:
                start, end = holes[0]
                severity = stretch.severity if stretch.asked is None else None
                self._wants[node] = stretch, Want(start=start, end=end, severity=severity, is_final=not stretch.is_cut)
                return
            store.save_stretch(self._db, replace(stretch, reached=stretch.end, progress="done"))

    def _hello(self, node: str) -> Hello | None:
        return self._nodes[node].hello if node in self._nodes else None

    def _follow_alarms(self) -> None:
        """Give each new exceedance and overweight truck its stretch, and have stretches follow their events."""
        revisions, self._cursor = store.rare_revisions(self._db, self._cursor, _REVISIONS_AT_ONCE)
        self._has_revisions = len(revisions) == _REVISIONS_AT_ONCE
        sites: dict[str, Site | None] = {}  # by node
        for revision in revisions:
            hello = self._hello(revision.node)
            is_due = revision.event.is_exceedance or is_overweight(revision.event)
            if hello is None or not is_due:
                continue
            if revision.node not in sites:
                sites[revision.node] = hello.described_site() or self._setup.sites.get(revision.site)
            self._save_for_event(revision, hello, _severity(revision, sites[revision.node]))
        if revisions:
            store.move_stretch_cursor(self._db, self._cursor)

    def _save_for_event(self, revision: Revision, hello: Hello, severity: float, asked: int | None = None) -> Stretch:
        """Store an event's stretch, to be gone through from its start. Rows that are there are not sent again."""
        event = revision.event
        start, end = period_around(event, hello)
        old = next(iter(store.find_stretches(self._db, {"event": revision.id})), None)
        stretch = Stretch(
            site=revision.site,
            node=revision.node,
            start=start,
            end=end,
            reached=start,
            id=old.id if old else None,
            event=revision.id,
            point=event.point,
            is_cut=event.end is None or event.end > end,
            severity=severity,
            peak=event.peak,
            asked=asked or (old.asked if old else None),
        )
        stretch = store.save_stretch(self._db, stretch)
        self._unplanned.add(stretch.node)
        if old:
            self._size -= store.drop_unused_rows(self._db, old.node, old.start, old.end)
            self._unplanned.add(old.node)
        return stretch

    def _serve(self, request: Request, utc: int) -> Stretch:
        """Store the stretch that a person asks for, in the caller's transaction; or raise InputError."""
        return self._ask_around(request.event, utc) if request.event else self._ask(request, utc)

    def _ask_around(self, found: Revision, utc: int) -> Stretch:
        revision = last_revision(self._db, found.site, found.event, found.id) or found  # it may have been revised since
        hello = self._askable(revision.node, utc)
        return self._save_for_event(revision, hello, _severity(revision, hello.described_site()), asked=utc)

    def _ask(self, request: Request, utc: int) -> Stretch:
        node = request.node
        hello = self._askable(node, utc)
        longest = longest_stretch(hello)
        start, end = period_of_rows(request.start, request.end, hello)
        if end <= start or request.end - request.start > longest:
            raise InputError(f"end must be after start, and for node {node!r} by {longest // SECOND} s at most")
        if request.end > max(utc, self._nodes[node].last_sample or 0) + _CLOCK_SLACK:
            raise InputError("end lies in the future; ask when it has passed")
        self._unplanned.add(node)
        stretch = Stretch(hello.outputs.site, node, start, end, reached=start, asked=utc)
        return store.save_stretch(self._db, stretch)

    def _askable(self, node: str, utc: int) -> Hello:
        """Give the hello of a node that a person may ask for a stretch, or raise InputError."""
        hello = self._hello(node)
        if hello is None:
            known = [name for name in self._nodes if self._hello(name)]
            raise InputError(f"no node {node[:50]!r} has ever connected; {suggest(node, known)}")
        if hello.evidence_budget is None:
            raise InputError(f"node {node!r} runs a release that cannot send its channels; upgrade it")
        if store.count_asked(self._db, node, utc - DAY) >= MOST_ASKED:
            raise InputError(f"node {node!r} has been asked for {MOST_ASKED} stretches within a day, which is the most")
        return hello


def _answers(message: Rows | Lack, want: Want) -> bool:
    """Tell whether a message answers this want, and not an earlier one."""
    if isinstance(message, Lack):
        return message.want == want
    return message.start == want.start and message.last < want.end


def _check(answer: Rows | Lack, stretch: Stretch) -> None:
    """Raise WireError unless an answer is whole, takes its stretch forward, and keeps it within its size."""
    if isinstance(answer, Lack):
        if answer.end <= answer.want.start:
            raise WireError("a lack ends before it begins")
        return
    rows = (stretch.end - stretch.start) / SECOND * answer.rate
    if (rows - 2) * len(answer.channels) > MOST_VALUES:  # each end of a stretch is rounded to a row
        raise WireError(f"at this rate and with these channels, a stretch has over {MOST_VALUES} values")
    answer.samples()


def _severity(revision: Revision, site: Site | None) -> float:
    """Give an exceedance's peak over its limit, or 1 if that is not known or was a fault; and 0 for other events."""
    event = revision.event
    if not event.is_exceedance:
        return 0.0
    if revision.change == "withdrawn":
        return 1.0
    limit = site.limits_at(event.point).get(event.quantity) if site and event.point in site.points else None
    return min(max(event.peak / limit, 1.0), _WILDEST) if limit else 1.0

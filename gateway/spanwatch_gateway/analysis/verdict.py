"""Judge in a few words whether all is well at a site. This is a pure function of what is known of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

from spanwatch.results.events import WEIGHT_LIMIT, event_kind
from spanwatch.results.quality import Quality
from spanwatch_gateway.analysis.judging import Reason

Level = Literal["ok", "note", "warn", "bad"]
LEVELS: tuple[Level, ...] = get_args(Level)  # from the best to the worst
_MOST_NAMED = 8  # subjects in one finding; the rest are counted


class Finding(NamedTuple):
    """A finding is one reason why a site is not simply well."""

    level: Level
    text: str


class NodeState(NamedTuple):
    """This is what the verdict needs to know of a node."""

    name: str
    state: str
    problems: Sequence[str] = ()
    channels: Mapping[str, str] = {}  # the health of each
    inconsistent: Sequence[str] = ()  # points


@dataclass(frozen=True)
class SiteState:
    """This is all that the verdict on a site rests on. An event is given as its kind and its point."""

    nodes: Sequence[NodeState] = ()
    points: Mapping[str, int] = field(default_factory=dict)  # the flags of each one's newest sample
    unjudged: Sequence[tuple[str, Reason]] = ()  # the point of each limit that is not being judged
    events: Sequence[tuple[str, str]] = ()  # that go on, or whose alarms are open
    acknowledged: Sequence[tuple[str, str]] = ()  # events of the last hour
    changed_modes: Sequence[str] = ()  # their numbers
    open_alarms: Mapping[str, int] = field(default_factory=dict)  # by level
    gateway_faults: Sequence[str] = ()  # for which nothing above can be relied on
    has_old_settings: bool = False  # the gateway has not taken a change of its files


def worst(levels: Iterable[Level]) -> Level:
    """Give the worst of these levels, or "ok" if there is none."""
    return max(levels, key=LEVELS.index, default="ok")


def judge_site(state: SiteState) -> list[Finding]:
    """Name all that is wrong at a site, the worst first. All is well only if the list is empty."""
    findings = [Finding("bad", fault) for fault in state.gateway_faults]
    findings += _named("bad", _faults(state))
    findings += _named("warn", _reservations(state))
    if state.has_old_settings:
        findings.append(Finding("warn", "The gateway has not taken its changed settings; see its log"))
    if not state.nodes:
        findings.append(Finding("warn", "No node has connected"))
    elif not state.points:
        findings.append(Finding("warn", "No point is known yet"))
    count = sum(state.open_alarms.values())
    if count:
        level: Level = "bad" if state.open_alarms.get("bad") else "warn"
        findings.append(Finding(level, f"{count} open alarm{'s' if count > 1 else ''}"))
    acknowledged = [event for event in state.acknowledged if event not in state.events]
    notes = [(f"Acknowledged in the last hour, {words.lower()}", points) for words, points in _by_sort(acknowledged)]
    findings += _named("note", [*notes, ("Scale unverified", _flagged(state, Quality.UNVERIFIED))])
    return sorted(findings, key=lambda finding: -LEVELS.index(finding.level))


def _named(level: Level, found: Iterable[tuple[str, Iterable[str]]]) -> list[Finding]:
    """Make a finding of each of these words that has any subjects."""
    findings = []
    for words, subjects in found:
        names = list(dict.fromkeys(subjects))
        rest = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        if names:
            findings.append(Finding(level, f"{words}: {', '.join(names[:_MOST_NAMED])}{rest}"))
    return findings


def _by_sort(events: Sequence[tuple[str, str]]) -> list[tuple[str, list[str]]]:
    """Give the words for exceedances, warnings and heavy trucks, in that order, each with its points."""
    return [
        ("Limit exceeded", [point for kind, point in events if event_kind(kind).is_exceedance]),
        ("Warning level passed", [point for kind, point in events if event_kind(kind).is_warning]),
        ("Truck over the weight limit", [point for kind, point in events if kind == WEIGHT_LIMIT.name]),
    ]


def _flagged(state: SiteState, flag: Quality) -> list[str]:
    bit = int(flag)
    return [point for point, flags in state.points.items() if flags & bit]


def _in_state(state: SiteState, wanted: str) -> list[str]:
    return [node.name for node in state.nodes if node.state == wanted]


def _inconsistent(state: SiteState) -> list[str]:
    """A node's own word counts too, as a neighbour may be standing in for its inconsistent results."""
    return _flagged(state, Quality.INCONSISTENT) + [point for node in state.nodes for point in node.inconsistent]


def _faults(state: SiteState) -> list[tuple[str, list[str]]]:
    exceeded, *_ = _by_sort(state.events)
    return [
        exceeded,
        ("Inconsistent", _inconsistent(state)),
        ("Frequency changed", [f"mode {number}" for number in state.changed_modes]),
        ("Offline", _in_state(state, "offline")),
        ("No data", _flagged(state, Quality.MISSING)),
    ]


def _reservations(state: SiteState) -> list[tuple[str, list[str]]]:
    _, *lesser_events = _by_sort(state.events)
    named_as_bad = {*_inconsistent(state), *_flagged(state, Quality.MISSING)}
    unjudged = [f"{point} ({reason.text})" for point, reason in state.unjudged if point not in named_as_bad]
    channels = [pair for node in state.nodes for pair in node.channels.items()]
    left_out = {name for name, health in channels if health not in ("ok", "unknown")}
    return [
        *lesser_events,
        ("Late", _in_state(state, "late")),
        ("Disagrees with the other sensors", [name for name, health in channels if health == "disagrees"]),
        ("Channels left out", [str(len(left_out))] if left_out else []),
        ("Inferred", _flagged(state, Quality.INFERRED)),
        ("Limit not judged", unjudged),
        *((node.name, list(node.problems)) for node in state.nodes),
    ]

"""Describe a node's live channels, for a page and for a terminal."""

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.settings.site import Site
from spanwatch.wire.channels import MOST_CHANNELS, TRACE_STEP
from spanwatch.wire.messages import Hello
from spanwatch_gateway.channel_desk import Watch
from spanwatch_gateway.views import View
from spanwatch_gateway.web.stretch_views import Bins

_SHOWN_BINS = 20 * SECOND // TRACE_STEP
_TABLE_BINS = 2 * SECOND // TRACE_STEP  # over which the table gives each channel's range
_SILENT = 6  # messages without a sample, or 3 s
_STALE = 3.0  # s without traces, which come twice a second


def live_view(hello: Hello, site: Site | None, watch: Watch, is_live: bool, now: float) -> View:
    """Give the last 20 s of each channel, with the reason for which the estimates leave it out, if they do."""
    messages = watch.traces
    traces = [trace for message in messages for trace in message.traces]
    names = list(dict.fromkeys([*hello.channels, *(name for trace in traces for name in trace.channels)]))
    ends = [max(trace.times[-1] for trace in message.traces) for message in messages if message.traces]
    newest = ends[-1] if ends else 0
    bins = Bins(names[:MOST_CHANNELS], newest - (_SHOWN_BINS - 1) * TRACE_STEP, TRACE_STEP, _SHOWN_BINS)
    for trace in traces:
        bins.add(trace.channels, np.array(trace.times), *trace.extremes())
    left_out = messages[-1].left_out if messages else {}
    channels = [view | {"left_out": left_out.get(view["name"])} for view in bins.channel_views(site)]
    state, reason = _state(hello, watch, is_live, now)
    head = {"site": hello.outputs.site, "node": hello.node, "state": state, "reason": reason}
    return head | {"start": bins.start if ends else None, "step": bins.step, "channels": channels if messages else []}


def _state(hello: Hello, watch: Watch, is_live: bool, now: float) -> tuple[str, str]:
    if hello.evidence_budget is None:
        return "old node", f"Node {hello.node} runs a release that cannot send its channels; upgrade it."
    if not is_live:
        return "node away", f"Node {hello.node} is away."
    if watch.heard is None:
        return "coming", f"Node {hello.node} is being asked for its channels."
    if now - watch.heard > _STALE:
        return "stale", f"The channels are {now - watch.heard:.0f} s old, as the link has no room for them."
    if len(watch.traces) >= _SILENT and not any(message.traces for message in watch.traces[-_SILENT:]):
        return "stale", f"The sources of node {hello.node} give no samples."
    return "live", ""


def live_table(view: View, site: Site | None) -> str:
    """Write a `live_view` as a line for each channel, with its range in the last 2 s in the site file's unit."""
    width = max([len("channel"), *(len(channel["name"]) for channel in view["channels"])])
    lines = [view["reason"]] if view["reason"] else []
    if view["channels"]:
        lines.append(f"{'channel':{width}} {'lowest':>12} {'highest':>12}  {'unit':12} state")
    for channel in view["channels"]:
        described = site.channels.get(channel["name"]) if site else None
        values = [value for key in ("low", "high") for value in channel[key][-_TABLE_BINS:] if value is not None]
        if described:
            values = [(value - described.offset_in_si) / described.unit_in_si for value in values]
        extremes = f"{min(values):12.5g} {max(values):12.5g}" if values else f"{'-':>12} {'-':>12}"
        reason = "".join(filter(str.isprintable, channel["left_out"] or ""))
        state = f"left out: {reason}" if reason else "ok"
        lines.append(f"{channel['name']:{width}} {extremes}  {described.unit if described else '?':12} {state}")
    return "".join(f"{line}\n" for line in lines)

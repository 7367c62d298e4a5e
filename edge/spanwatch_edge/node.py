"""The node's run loop: sources -> pipeline -> uplink."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from spanwatch.pipeline.vehicles.choice import unjudged_limit_warning
from spanwatch.results.alarms import is_alarm
from spanwatch.results.output import Output
from spanwatch.results.quality import CHANNEL_STATES, Quality
from spanwatch.samples import GridSamples, unbroken
from spanwatch.system.state_folder import lock_state_folder
from spanwatch.wire.messages import Goodbye, Heartbeat
from spanwatch.wire.metrics import MetricValue
from spanwatch_edge.monitoring.channel_log import ChannelLog
from spanwatch_edge.monitoring.metrics import NodeMetrics, serving
from spanwatch_edge.monitoring.mode_tracker import ModeTracker
from spanwatch_edge.monitoring.truck_metrics import TruckMetrics
from spanwatch_edge.setup import Setup
from spanwatch_edge.sources.source import Start
from spanwatch_edge.storage.buffer import BufferWriter
from spanwatch_edge.storage.checkpoint import BLANK_CHECKPOINT, Checkpoint, CheckpointWriter
from spanwatch_edge.storage.spool import Spool
from spanwatch_edge.timing.device_clock import Now
from spanwatch_edge.timing.host_clock import clock_is_synchronized, now
from spanwatch_edge.uplink.link import Link
from spanwatch_edge.uplink.tracing import Tracer
from spanwatch_edge.uplink.uplink import Uplink

_log = logging.getLogger(__name__)

_HEARTBEAT = 0.5  # s
_METRICS_EVERY = 4  # heartbeats
_STALL = 2.0  # s by which a turn is late if the process was stopped or starved
_DRAINING_TURN = 0.05  # s, once there is nothing left to measure
_LAST_CALL = 2.0  # s that a stopping node waits for acknowledgements; the rest stays in its spool
_SHORTEST_WAIT = 0.001  # s


def run_node(setup: Setup, goes_on: Callable[[], bool]) -> None:
    """Run until `goes_on`, which is asked at each turn, says no; or until finite sources are used up and delivered."""
    setup.compile_kernels()  # first, as its child process would share the lock on the state folder
    with ExitStack() as stack:
        stack.enter_context(lock_state_folder(setup.state))
        node = _Node(setup, stack)
        _log.info("node %s is running on %s", setup.settings.node, ", ".join(setup.channels))
        try:
            while goes_on() and not node.is_used_up:
                node.measure()
        finally:
            node.finish()
        while goes_on() and (node.backlog or node.owes_evidence):
            node.serve_uplink(now(), _DRAINING_TURN)
        node.sign_off()
        _log.info("stopped, with %d batches left in the spool", node.backlog)


class _Node:
    """Owns the node's parts, and is the only one that calls them. They are closed with `stack`."""

    def __init__(self, setup: Setup, stack: ExitStack) -> None:
        settings = setup.settings
        pipeline = setup.pipeline()
        outputs = setup.outputs(pipeline)
        self._setup = setup
        self._pipeline = pipeline
        unjudged = unjudged_limit_warning(setup.site, pipeline.plan.main.channels)
        if unjudged:
            _log.warning("%s", unjudged)
        self._metrics = NodeMetrics(setup.site.name, settings.node, list(setup.site.points))
        stack.enter_context(serving(self._metrics, settings.metrics))
        self._tracker = stack.enter_context(closing(ModeTracker(setup.site, pipeline)))
        self._channel_log = ChannelLog()
        self._trucks = TruckMetrics(setup.site.weighing)

        to_si = np.array([setup.site.channels[name].to_si for name in pipeline.channels])
        self._buffer = BufferWriter(setup.buffer, settings.buffer, pipeline.channels, to_si, pipeline.rate)
        stack.callback(self._buffer.close)
        self._unbuffered: list[GridSamples] = []
        self._has_alarm = False  # one has been reported since the last commit
        spool = stack.enter_context(closing(Spool(setup.state, settings.spool, outputs, self._buffer.shrink)))
        link = stack.enter_context(closing(Link(settings.gateway, setup.keys())))
        self._evidence = setup.evidence_sender()
        self._tracer = Tracer()
        self._uplink = Uplink(setup.hello(outputs, pipeline.shape, spool.id, spool.run), spool, link, self._evidence)

        last_run = Checkpoint(setup.site, spool.checkpoint)
        last_run.restore(pipeline)
        self._uplink.send(Output(events=last_run.open_events, results=last_run.restore_cycles(pipeline)))
        self._reached = last_run.reached  # ns: the end of the newest estimates
        self._checkpoint = CheckpointWriter(setup.site, pipeline)

        self._trusts_clock = self._is_clock_trusted()
        self._stopping = False
        self._last_beat = self._last_sample = time.monotonic()
        self._beats = 0
        self._stalls = 0
        for number, source in enumerate(setup.sources, 1):
            start = Start(now(), setup.state / f"source-{number}.json", self._reached, settings.live_interval)
            stack.enter_context(closing(source)).start(start)

    @property
    def is_used_up(self) -> bool:
        return all(source.finished for source in self._setup.sources)

    @property
    def backlog(self) -> int:
        return self._uplink.backlog

    @property
    def owes_evidence(self) -> bool:
        return self._evidence.want is not None

    def measure(self) -> None:
        """Take one turn: run each source's new samples through the pipeline, and then serve the uplink."""
        moment = now()
        for number, source in enumerate(self._setup.sources, 1):
            doubted = source.is_live and not self._trusts_clock
            for samples in source.poll(moment):
                self._metrics.count("input_samples_total", len(samples), str(number))
                self._last_sample = moment.steady
                if self._uplink.is_watched:
                    self._tracer.add(samples)
                self._hand_on(self._pipeline.process(replace(samples, synchronized=False) if doubted else samples))
        self._hand_on_revised()
        has_backlog = any(source.has_backlog for source in self._setup.sources)
        self.serve_uplink(moment, 0 if has_backlog else self._setup.settings.live_interval)

    def _hand_on(self, output: Output) -> None:
        """Give the pipeline's output to the uplink, the metrics and the rolling buffer."""
        if output.estimates:
            self._uplink.send(output, self._pipeline.deflected_shape().astype("<f4").tobytes())
            self._reached = output.estimates[-1].end
        elif output.events or output.results:
            self._uplink.send(output)
        if output.events:
            self._has_alarm |= any(map(is_alarm, output.events))
        self._metrics.observe(output)
        self._trucks.observe(output)
        self._unbuffered += output.channels
        if self._unbuffered and self._unbuffered[-1].end - self._unbuffered[0].first >= self._pipeline.rate:
            self._buffer_channels()

    def _hand_on_revised(self) -> None:
        """Have what late samples have changed take the place of what was stored without them."""
        output = self._pipeline.revise()
        if output.estimates or output.events or output.results:
            self._uplink.send_revised(output)
            self._metrics.count("revised_samples_total", sum(map(len, output.estimates)))
        if output.channels:
            self._buffer_channels()
            for block in unbroken(output.channels):
                self._buffer.replace(block)

    def _buffer_channels(self) -> None:
        """Give the waiting channels to the rolling buffer and the mode tracker.

        That is done at each heartbeat or second of samples, which costs far less than at each turn.
        """
        for block in unbroken(self._unbuffered):
            self._buffer.write(block)
            self._tracker.add(block)
        self._unbuffered = []

    def serve_uplink(self, moment: Now, seconds: float) -> None:
        """Talk to the gateway until `seconds` after `moment`."""
        if moment.steady - self._last_beat >= _HEARTBEAT:
            self._beat(moment)
        deadline = moment.steady + seconds
        self._exchange(deadline - time.monotonic())
        while (left := deadline - time.monotonic()) > _SHORTEST_WAIT:
            self._exchange(left)

    def _exchange(self, seconds: float) -> None:
        if self._uplink.is_commit_due:
            self._commit()
        self._uplink.exchange(seconds)

    def _commit(self) -> None:
        if self.is_used_up:
            self._uplink.commit(BLANK_CHECKPOINT)
        else:
            self._uplink.commit(self._checkpoint.documents(self._reached, time.monotonic(), self._stopping))
        if self._has_alarm:  # only now, so that the alarm has not waited for this
            self._has_alarm = False
            self._buffer_channels()
            self._buffer.sync()

    def _beat(self, moment: Now) -> None:
        """Do the chores that need not be done at each turn, and send a heartbeat."""
        if moment.steady - self._last_beat > _STALL:
            self._stalls += 1
        self._last_beat = moment.steady
        self._beats += 1
        self._trusts_clock = self._is_clock_trusted()
        self._buffer_channels()
        self._buffer.flush()
        self._take_findings()
        pipeline = self._pipeline
        if self._reached and pipeline.has_run:
            states = pipeline.channel_states
            notes = self._channel_log.update(states, pipeline.late_samples, self._reached)
            self._uplink.add_notes(notes)
            for source in self._setup.sources:
                source.hear_channel_states(states, moment)
        has_metrics = self._beats % _METRICS_EVERY == 1
        metrics = self._metrics.snapshot(self._part_metrics(), moment.steady) if has_metrics else ()
        silent_for = 0.0 if self.is_used_up else moment.steady - self._last_sample
        self._uplink.say(Heartbeat(time=moment.utc, figures=metrics, silent_for=silent_for, stalls=self._stalls))
        if self._uplink.is_watched:
            self._uplink.send_traces(self._tracer.take(pipeline.channel_states))
        else:
            self._tracer.clear()

    def _take_findings(self, wait: bool = False) -> None:
        """Send the modes that the tracker has identified, and adopt any model that it has refreshed."""
        for finding in self._tracker.findings(wait):
            self._uplink.send(Output(results=finding.modes))
            self._uplink.add_notes(finding.notes)
            if finding.redesigned:
                self._pipeline.adopt(finding.redesigned)
                _log.info("the model is refreshed: %s", finding.notes[0].reason)

    def _is_clock_trusted(self) -> bool:
        return self._setup.settings.trust_clock or clock_is_synchronized()

    def _part_metrics(self) -> Iterator[MetricValue]:
        """Give the metrics that the node's parts keep themselves."""
        pipeline = self._pipeline
        site = self._setup.site
        yield from self._uplink.metrics()
        for number, source in enumerate(self._setup.sources, 1):
            yield from source.metrics(str(number))
        for name, state in pipeline.channel_states.items():
            yield "channel_fault", name, float(CHANNEL_STATES.index(state))
        for name, count in pipeline.late_samples.items():
            yield "channel_late_samples_total", name, float(count)
        for name, count in pipeline.bridged_samples.items():
            yield "channel_bridged_samples_total", name, float(count)
        for name, share in pipeline.residuals.items():
            yield "filter_residual_ratio", name, share
        for name, share in pipeline.mismatches.items():
            yield "point_mismatch_ratio" if name in site.points else "channel_mismatch_ratio", name, share
        verdicts = pipeline.verdicts
        for point, flags in verdicts.items():
            yield "point_inconsistent", point, float(Quality.INCONSISTENT in flags)
        yield "results_unverified", "", float(any(Quality.UNVERIFIED in flags for flags in verdicts.values()))
        for point in site.points:
            limit = site.limits_at(point).get("displacement")
            if limit:
                yield "deflection_limit_meters", point, limit
        yield from self._tracker.metrics()
        yield from self._trucks.metrics()
        yield "clock_synchronized", "", float(pipeline.is_synchronized)
        yield "spool_capacity_bytes", "", float(self._setup.settings.spool)

    def finish(self) -> None:
        """Spool all that has been measured."""
        self._stopping = True
        self._hand_on(self._pipeline.finish())
        self._hand_on_revised()
        self._buffer_channels()
        self._buffer.flush()
        self._evidence.expect_no_more()
        self._take_findings(wait=self.is_used_up)
        self._commit()

    def sign_off(self) -> None:
        """Wait a moment for the last acknowledgements, and say goodbye."""
        deadline = time.monotonic() + _LAST_CALL
        while self._uplink.is_connected and self.backlog and time.monotonic() < deadline:
            self._exchange(_DRAINING_TURN)
        self._commit()
        self._uplink.say(Goodbye())

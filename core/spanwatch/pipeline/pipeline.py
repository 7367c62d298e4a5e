"""The way of a sample from a source to estimates and events. A file and a live node run this same object.

stamps -> health -> bridging -> resample    `Feeds`, for each source by itself
align                                       `Aligner`
all that follows                            `GridStages`

A `SecondPass` runs the last two again where samples came late.
"""

import logging
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property

from spanwatch.estimators.plan import plan
from spanwatch.estimators.shape import Shape, coarse_shape
from spanwatch.model.build import build_model
from spanwatch.model.modal import ModalModel
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.conditioning.align import WAIT, aligner_for
from spanwatch.pipeline.conditioning.feeds import Conditioned, FeedBlock, Feeds
from spanwatch.pipeline.conditioning.resample import passband
from spanwatch.pipeline.derived.stage import ResultStage
from spanwatch.pipeline.derived.temperatures import TemperatureMeans
from spanwatch.pipeline.estimation import Estimation, Levels
from spanwatch.pipeline.fatigue.counting import CycleCounter
from spanwatch.pipeline.grid_stages import GridStages
from spanwatch.pipeline.second_pass import SecondPass, clock_flags
from spanwatch.records.tables import seconds_text
from spanwatch.results.events import Event
from spanwatch.results.output import Output, merged
from spanwatch.results.quality import Quality
from spanwatch.samples import Samples
from spanwatch.settings.site import Site

_log = logging.getLogger(__name__)

RESULT_STAGES: tuple[type[ResultStage], ...] = (TemperatureMeans,)

_REVISED_AT_ONCE = 5.0  # s of samples, which take a few milliseconds, so that live results do not wait


class Pipeline:
    """Runs `site` on those of its `channels` that are at hand. `input_rate` is that of the fastest, in Hz.

    `wait` is how many seconds a late source is waited for. Samples that come later than that, but within `backfill`
    seconds, are used by `revise`. The output does not depend on how the input is cut into blocks.
    """

    def __init__(
        self, site: Site, channels: Collection[str], input_rate: float, wait: float = WAIT, backfill: float = 0.0
    ) -> None:
        self.rate = site.output_rate(input_rate)
        model = build_model(site)
        band = passband(input_rate, self.rate, site.cutoff, 1 / model.period)
        self.plan = plan(site, model, channels, self.rate, band)
        self._site = site
        self._feeds = Feeds(site, channels, self.rate)
        self.channels = self._feeds.channels  # the columns of `Output.channels`
        self._aligner = aligner_for(len(self.channels), self.rate, wait)
        self._stages = GridStages(site, self.plan, self.channels, [stage(site) for stage in RESULT_STAGES])
        self.series = self._estimation.series
        self._backfill_rows = round(backfill * self.rate)
        self._second: SecondPass | None = None
        self._has_finished = False

    def process(self, samples: Samples) -> Output:
        """Take the next samples of one source, and give all that they make final."""
        results = self._stages.take_samples(samples)
        if self._second:
            self._second.stages.take_samples(samples)
        output = self._first_pass(self._feeds.process(samples))
        return output + Output(results=results) if results else output

    def finish(self) -> Output:
        """Give what is still held back when the samples end: rows that wait, and the end of any open event."""
        output = merged([self._first_pass(held) for held in self._feeds.finish()])
        flags = clock_flags(self._feeds, self._aligner)
        last = self._stages.process(self._aligner.finish(), flags) + self._stages.finish()
        self._has_finished = True
        if self._second:
            self._second.corrections.note_first(last)
            self._second.stop_waiting()
        return output + last

    def revise(self) -> Output:
        """Give the next few seconds that late samples have changed; after `finish`, all of them.

        Its estimates and channels replace those of their time, and its events the earlier reports of their key.
        """
        second = self._second
        if second is None or (self._has_finished and not second.has_gained):
            return Output()
        output = second.estimate(second.waiting_rows if self._has_finished else round(_REVISED_AT_ONCE * self.rate))
        if self._has_finished:
            output += second.corrections.added_to(second.stages.finish())
        if second.is_level and not second.waiting_rows:
            output += second.corrections.finish()
            self._stages = second.stages
            self._second = None
        return output

    def _first_pass(self, conditioned: Conditioned) -> Output:
        """Align and estimate. A second pass begins just before a channel is left behind."""
        for fault in conditioned.faults:
            _log.warning("%s is left out as %s, from %s s", fault.channel, fault.reason, seconds_text(fault.began))
        self._stages.expect(conditioned)
        if self._second:
            self._second.stages.expect(conditioned)
        outputs = []
        for block in conditioned.blocks:
            if self._needs_second_pass(block):
                self._second = SecondPass(self._feeds, self._aligner, self._stages, self._backfill_rows)
            rows = self._aligner.process(*block)
            output = self._stages.process(rows, clock_flags(self._feeds, self._aligner))
            outputs.append(output)
            if self._second:
                self._second.take(block)
                self._second.corrections.note_first(output)
                if self._second.is_in_vain:
                    self._second = None
        return merged(outputs)

    def _needs_second_pass(self, block: FeedBlock) -> bool:
        if self._second or not self._backfill_rows:
            return False
        return self._aligner.would_leave_behind(*block)

    def run(self, blocks: Iterable[Samples]) -> Iterator[Output]:
        """Process a whole record, and finish."""
        yield from map(self.process, blocks)
        yield self.finish()

    @property
    def has_run(self) -> bool:
        """Whether any sample has reached the estimators."""
        return self._estimation.has_run

    @property
    def channel_states(self) -> dict[str, str]:
        """Why each channel is left out now, or "ok"."""
        heard = zip(self._feeds.reasons.items(), self._aligner.delivering.tolist(), strict=True)
        states = {name: reason if delivering else "silent" for (name, reason), delivering in heard}
        return states | {name: "disagrees" for name in self._stages.disagreeing if states[name] == "ok"}

    @property
    def mismatches(self) -> dict[str, float]:
        """The share by which each point and each channel was last found to disagree with the other sensors."""
        monitor = self._stages.monitor
        return {name: found for name, (found, _) in monitor.mismatches.items()} if monitor else {}

    @property
    def verdicts(self) -> dict[str, Quality]:
        """Whether each point is `unverified` or `inconsistent` now. It is empty for a method that has no such check."""
        monitor = self._stages.monitor
        flags = monitor.verdict.flags.tolist() if monitor else []
        return dict(zip(self._site.points, map(Quality, flags), strict=False))

    @property
    def late_samples(self) -> dict[str, int]:
        """How many samples of each channel came too late for live results."""
        return dict(zip(self.channels, self._aligner.late.tolist(), strict=True))

    @property
    def bridged_samples(self) -> dict[str, int]:
        """How many lost samples of each channel have been bridged."""
        return dict(self._feeds.bridged_samples)

    @property
    def is_synchronized(self) -> bool:
        """Whether the times of every source that is delivering can be trusted."""
        return not clock_flags(self._feeds, self._aligner)

    @property
    def residuals(self) -> dict[str, float]:
        """For each input, the share of its recent RMS that the main estimator did not predict."""
        return self._estimation.residuals

    @property
    def design_variances(self) -> tuple[float, ...]:
        """The error variance of each series, with all channels present and the loads that the site expects."""
        return self._estimation.design_variances

    @cached_property
    def shape(self) -> Shape:
        """The stations at which `deflected_shape` is given. It is designed on first use, as only a node needs it."""
        return coarse_shape(self.plan)

    def deflected_shape(self) -> Floats:
        """Give the present deflection at each station, in metres."""
        return self._estimation.read_state(self.shape.from_state)

    def open_events(self) -> list[Event]:
        """Give the events that are going on, as they would end if the samples ended here."""
        second = self._second
        events = self._estimation.open_events()
        if second and second.is_revising:
            return second.corrections.events.closing(events, second.stages.estimation.open_events())
        return events

    @property
    def counter(self) -> CycleCounter | None:
        """The count of cycles, which a node saves and restores. It is None where no gauge is counted."""
        return self._stages.counter

    def levels(self) -> Levels:
        """Give what has been learnt of the quiet deck, for `restore` in a later run."""
        return self._estimation.levels()

    def restore(self, time: int, levels: Levels) -> None:
        """Begin from the `levels` of an earlier run, which had come up to `time`."""
        self._estimation.restore(time, levels)

    def redesigned(self, model: ModalModel) -> Estimation:
        """Design the filters for a refreshed model. This changes nothing, so it may run in another thread."""
        return Estimation(self._site, plan(self._site, model, self.channels, self.rate, self.plan.main.band))

    def adopt(self, redesigned: Estimation) -> None:
        """Go on with those filters, from the present state."""
        self._stages.adopt(redesigned)
        if self._second:
            self._second.stages.adopt(redesigned)

    @property
    def _estimation(self) -> Estimation:
        return self._stages.estimation

"""NI TDMS files, through npTDMS."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager
from nptdms.reader import TdmsReader
from nptdms.scaling import get_scaling

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records.binary.time_vectors import Clock, Vector, clock_of, counted, is_temperature, is_time, times_for
from spanwatch.records.binary.waveforms import Contents, Waveform, as_column, counted_times, in_blocks, rate_of
from spanwatch.records.record import RateNeededError, ReadOptions, Rows
from spanwatch.records.stamps import time_unit

_EPOCH = -2_082_844_800  # s since 1970: the start of 1904, from which LabVIEW counts
_FIRST_YEAR = 10**8  # s since 1970, which is in 1973; an earlier start is a relative one
_TIMING = ("wf_start_time", "wf_start_offset", "wf_increment")
_CALIBRATION = re.compile(r"unit_string|NI_Scale\[.*")
_UNTIMED = "no waveform timing and no time channel of that length"

Timings = dict[int, dict[str, Any]]  # a channel's timing properties, by the sample from which they hold


class _History(TdmsReader):  # type: ignore[misc]
    """This reader notes where a segment changes a channel's properties, as npTDMS gives only the last of each."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.timings: dict[str, Timings] = {}  # by the channel's path
        self._earlier: dict[str, int] = {}  # samples of each channel before the present segment

    def _update_object_metadata(self, *arguments: Any, **named: Any) -> None:
        self._earlier = {path: each.num_values for path, each in self.object_metadata.items()}
        super()._update_object_metadata(*arguments, **named)

    def _update_object_properties(self, properties: Any, *arguments: Any, **named: Any) -> None:
        for path, pairs in (properties or {}).items():
            if self._earlier.get(path):
                self._note_changes(path, dict(pairs))
        super()._update_object_properties(properties, *arguments, **named)

    def _note_changes(self, path: str, given: Mapping[str, Any]) -> None:
        held = self.object_metadata[path].properties
        changed = [key for key in given if key in held and repr(given[key]) != repr(held[key])]
        for key in filter(_CALIBRATION.fullmatch, changed):
            raise InputError(f"{path} changes its {key} part of the way; export each part as a file of its own")
        if any(key in _TIMING for key in changed):
            timing = {key: held[key] for key in _TIMING if key in held}
            timings = self.timings.setdefault(path, {0: timing})
            timings[self._earlier[path]] = timing | {key: given[key] for key in _TIMING if key in given}


@contextmanager
def open_contents(path: Path, options: ReadOptions) -> Iterator[Contents]:
    """Open a TDMS file, and give its channels of numbers, scaled."""
    log_manager.set_level(logging.ERROR)  # what it warns of is checked here
    with path.open("rb") as file:
        history = _History(file)
        history.read_metadata()
        timings = history.timings
        del history
        file.seek(0)
        with TdmsFile.open(file, raw_timestamps=True) as tdms:
            contents = Contents()
            if tdms.file_status.incomplete_final_segment:
                contents.warnings.append("was cut short or not closed, and is read as far as it goes")
            untimed = _add_channels(tdms, timings, options, contents)
            if untimed and not contents.waveforms:
                if not options.rate:
                    raise RateNeededError(
                        "the rate cannot be told, as it has no waveform timing or times; give --rate HZ"
                    )
                contents.waveforms = [counted(vector, options.rate) for vector in untimed]
            else:
                for vector in untimed:
                    contents.leave_out(vector.name, _UNTIMED)
            yield contents


def _vectors(tdms: Any) -> dict[Vector, Any]:
    """Return a vector for each channel that holds numbers or dates, with the channel itself."""
    vectors = {}
    for group in tdms.groups():
        for channel in group.channels():
            if len(channel) and _has_samples(channel):
                properties = channel.properties
                _check_scaling(channel, [properties, group.properties, tdms.properties])
                unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription", "")).strip()
                vectors[Vector(channel.name, unit, len(channel), partial(_blocks, channel), group.name)] = channel
    return vectors


def _stated_rate(channel: Any) -> float | None:
    """Return the rate in Hz that a channel's own properties give, if they give one."""
    interval = float(channel.properties["wf_increment"]) if _has_timing(channel.properties) else 0
    return 1 / interval if interval > 0 else None


def _add_channels(tdms: Any, timings: Mapping[str, Timings], options: ReadOptions, contents: Contents) -> list[Vector]:
    """Add the channels that have times to `contents`, and return the others."""
    vectors = _vectors(tdms)
    rising = [vector for vector in vectors if is_time(vector)]
    times = [each for each in rising if not is_temperature(each, rising, _stated_rate(vectors[each]) or options.rate)]
    channels = {vector: channel for vector, channel in vectors.items() if vector not in times}
    groups = {vector.group for vector in channels}
    shared_times = [each for each in times if each.group not in groups]
    clocks: dict[Vector, Clock] = {}
    untimed = []
    for vector, channel in channels.items():
        axis = str(channel.properties.get("wf_xunit_string", "")).strip()
        if axis and not time_unit(axis):
            contents.leave_out(vector.name, f"the x axis is in {axis}, which is no time")
            continue
        waveform = None
        if _has_timing(channel.properties):
            waveform = _waveform(vector, timings.get(channel.path, {0: channel.properties}), time_unit(axis) or SECOND)
        own_times = times_for(vector, [each for each in times if each.group == vector.group])
        if not own_times and not waveform:
            own_times = times_for(vector, shared_times)
        if own_times:
            if own_times not in clocks:
                clocks[own_times] = clock_of(own_times, waveform.rate if waveform else options.rate, None, contents)
            waveform = _better_timed(clocks[own_times].waveform(vector), waveform)
        if waveform:
            contents.waveforms.append(waveform)
        else:
            untimed.append(vector)
    for each in times:
        if each not in clocks:
            contents.leave_out(each.name, "times that fit no channel")
    return untimed


def _better_timed(by_channel: Waveform, by_properties: Waveform | None) -> Waveform:
    """Prefer the time channel, which shows pauses, unless the properties say the same and also give the date."""
    if by_properties is None or by_channel.start > _FIRST_YEAR * SECOND:
        return by_channel
    difference = (by_channel.end - by_channel.start) - (by_properties.end - by_properties.start)
    is_same = abs(difference) < SECOND / by_properties.rate / 2
    return by_properties if is_same and by_properties.start > _FIRST_YEAR * SECOND else by_channel


def _has_dates(channel: Any) -> bool:
    return bool(channel.data_type.__name__ == "TimeStamp")


def _has_samples(channel: Any) -> bool:
    return _has_dates(channel) or channel.dtype.kind in "fiub"


def _check_scaling(channel: Any, properties: list[Mapping[str, Any]]) -> None:
    """Refuse a channel with a scale that npTDMS does not know, as it would give the raw numbers."""
    for own in properties:
        kinds = [str(value) for key, value in own.items() if key.endswith("_Scale_Type")]
        if kinds and own.get("NI_Scaling_Status") != "scaled" and get_scaling(own, {}, {}) is None:
            raise InputError(
                f"{channel.name!r} has a scale that cannot be applied ({', '.join(kinds)}); export it scaled"
            )


def _blocks(channel: Any) -> Iterator[np.ndarray]:
    chunks = (chunk[:] for chunk in channel.data_chunks() if len(chunk))
    return in_blocks(map(_dates, chunks) if _has_dates(channel) else chunks)


def _dates(stamps: Any) -> np.ndarray:
    seconds = stamps.seconds.astype(np.int64) + _EPOCH
    fractions = np.rint(stamps.second_fractions * (SECOND / 2**64)).astype(np.int64)
    return np.asarray(seconds * SECOND + fractions).astype("datetime64[ns]")


def _start(properties: Mapping[str, Any], unit: int) -> int:
    """Return the time of the first sample to which `properties` apply, in ns. `unit` is that of the x axis."""
    start = round(float(properties.get("wf_start_offset", 0)) * unit)
    stamp = properties.get("wf_start_time")
    if stamp is None:
        return start
    if not hasattr(stamp, "second_fractions"):
        raise InputError(f"its wf_start_time, {str(stamp)[:40]!r}, is no time stamp; export it again")
    seconds = int(stamp.seconds)
    if abs(seconds) > _FIRST_YEAR:
        seconds += _EPOCH
    return start + seconds * SECOND + round(int(stamp.second_fractions) * SECOND / 2**64)


def _has_timing(properties: Mapping[str, Any]) -> bool:
    """Tell whether a rate is stated. LabVIEW gives a plain array an increment of 1 and no date."""
    increment = properties.get("wf_increment")
    return bool(increment) and (increment != 1 or _start(properties, SECOND) > _FIRST_YEAR * SECOND)


def _waveform(vector: Vector, timings: Timings, unit: int) -> Waveform:
    """Time `vector` by its waveform properties. A segment with a new start begins a stretch after a pause."""
    timings = {first: timing for first, timing in timings.items() if first < vector.length}
    rates = {rate_of(float(timing["wf_increment"]) * unit / SECOND) for timing in timings.values()}
    if len(rates) > 1:
        raise InputError(f"{vector.name!r} changes its rate part of the way; export each part as a file of its own")
    rate = rates.pop()
    firsts = [0]
    starts = [_start(timings[0], unit)]
    for first, timing in timings.items():
        pause = (_start(timing, unit) - starts[-1]) * rate / SECOND - (first - firsts[-1])  # in samples
        if pause < -0.5:
            raise InputError(
                f"the start time of {vector.name!r} goes back at sample {first + 1}; "
                "export each part as a file of its own"
            )
        if pause > 0.5:
            firsts.append(first)
            starts.append(_start(timing, unit))
    end = int(counted_times(starts[-1], rate, vector.length - 1 - firsts[-1], 1)[0])
    stretch_firsts = np.array(firsts)
    stretch_starts = np.array(starts, np.int64)

    def read() -> Iterator[Rows]:
        done = 0
        for values in vector.read():
            samples = done + np.arange(len(values))
            stretch = np.searchsorted(stretch_firsts, samples, "right") - 1
            offsets = np.rint((samples - stretch_firsts[stretch]) * (SECOND / rate)).astype(np.int64)
            yield stretch_starts[stretch] + offsets, as_column(values)
            done += len(values)

    return Waveform(vector.name, vector.unit, rate, starts[0], end, read, vector.group)

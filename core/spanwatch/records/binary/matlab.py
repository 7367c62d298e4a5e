"""MATLAB files up to version 7, through SciPy."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque, mat_struct

from spanwatch.errors import InputError
from spanwatch.records.binary.matlab_elements import check_elements
from spanwatch.records.binary.time_vectors import (
    Clock,
    Vector,
    clock_of,
    counted,
    is_temperature,
    is_time,
    is_unnamed_time,
    times_for,
    words_of,
)
from spanwatch.records.binary.waveforms import Contents, in_blocks, rate_of
from spanwatch.records.record import RATE_TOLERANCE, RateNeededError, ReadOptions

# These match the words of a name, joined by spaces. What stands before or after names the channels that it is for.
_RATE = re.compile(
    r"(.*?)\b(?:f ?s|f ?samp|sr|srate|sfreq|(?:sampl(?:e|ing) ?)(?:rate|freq|frequency)|^rate)\b(?: hz)?(.*)"
)
_INTERVAL = re.compile(r"(.*?)\b(?:d ?t|delta ?t|time ?step|sampl(?:e|ing) ?(?:interval|period))\b(?: s\b)?(.*)")
_NAMES = re.compile(r"(?:(?:ch|chan|channel|signal|column|col)s? ?)?(?:names?|labels?|titles?)|channels|headers?")
_UNITS = re.compile(r"(?:(?:ch|chan|channel|signal|y) ?)?units?")
_SAMPLE_FIELDS = ("data", "values", "value", "y", "signal")  # in a struct, these take the struct's name
_MOST_COLUMNS = 1000  # of a matrix of channels


@dataclass
class _Scope:
    """A scope is the file's variables or one struct's fields, with the times and rates of the scope around it."""

    vectors: list[Vector] = field(default_factory=list)
    times: list[Vector] = field(default_factory=list)
    rates: dict[frozenset[str], float] = field(default_factory=dict)  # Hz, by the words of the channels they are for
    outer: "_Scope | None" = None

    def timing(self, vector: Vector) -> tuple[Vector | None, float | None]:
        """Return the times and the stated rate for `vector`, from the nearest scope that has either."""
        words = set(words_of(vector.name))
        stems = [stem for stem in self.rates if stem <= words]
        rate = self.rates[max(stems, key=len)] if stems else None
        times = times_for(vector, self.times)
        if times or rate or not self.outer:
            return times, rate
        return self.outer.timing(vector)


@contextmanager
def open_contents(path: Path, options: ReadOptions) -> Iterator[Contents]:
    """Open a MATLAB file, and give its vectors and its matrices' columns, also those within structs and cells."""
    with path.open("rb") as file:
        check_elements(file)
    variables = loadmat(str(path), appendmat=False, squeeze_me=True, struct_as_record=False)
    contents = Contents()
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    scopes = list(_scopes(named, "", None, options.rate, contents))
    _add_waveforms(scopes, options, contents)
    yield contents


def _scopes(
    variables: Mapping[str, Any], prefix: str, outer: _Scope | None, given_rate: float | None, contents: Contents
) -> Iterator[_Scope]:
    """Yield the scope of `variables` and those within it. `prefix` is the name of their struct."""
    scope = _Scope(rates=_rates(variables), outer=outer)
    arrays = {}
    inner = {}
    for name, value in variables.items():
        full_name = f"{prefix}.{name}".removeprefix(".")
        if isinstance(value, MatlabOpaque):
            contents.leave_out(full_name, "objects such as tables and datetimes are not read; save plain arrays")
        elif isinstance(value, mat_struct):
            inner[full_name] = {key: each for key, each in vars(value).items() if not key.startswith("_")}
        elif isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind != "U":
            if value.dtype.kind == "O":
                inner[prefix] = inner.get(prefix, {}) | {f"{name}_{i}": each for i, each in enumerate(value.flat, 1)}
            elif value.dtype.kind in "fiub" and value.ndim <= 2:
                arrays[name] = value
            else:
                contents.leave_out(full_name, "complex, or of more than two dimensions")
    _add_vectors(scope, arrays, variables, prefix, contents)
    _move_temperatures(scope, given_rate)
    if scope.vectors and not scope.times:
        first = max(scope.vectors, key=lambda vector: vector.length)
        times, rate = scope.timing(first)
        has_others = sum(vector.length == first.length for vector in scope.vectors) > 1
        if has_others and not times and is_unnamed_time(first, rate or given_rate):
            scope.vectors.remove(first)
            scope.times.append(first)
    yield scope
    for name, fields in inner.items():
        yield from _scopes(fields, name, scope, given_rate, contents)


def _move_temperatures(scope: _Scope, given_rate: float | None) -> None:
    """Make channels of those of the scope's times that are rising temperatures."""
    times = list(scope.times)
    rate = scope.rates.get(frozenset(), given_rate)
    outer = scope.outer
    while outer:
        times += outer.times
        rate = rate or outer.rates.get(frozenset())
        outer = outer.outer
    temperatures = [vector for vector in scope.times if is_temperature(vector, times, rate)]
    scope.times = [vector for vector in scope.times if vector not in temperatures]
    scope.vectors += temperatures


def _rates(variables: Mapping[str, Any]) -> dict[frozenset[str], float]:
    rates: dict[frozenset[str], float] = {}
    for name, value in variables.items():
        words = " ".join(words_of(name))
        as_rate = _RATE.fullmatch(words)
        found = as_rate or _INTERVAL.fullmatch(words)
        if found and isinstance(value, int | float) and value > 0:
            rate = rate_of(1 / value if as_rate else value, 1e-7)
            stem = frozenset(f"{found[1]} {found[2]}".split())
            if abs(rates.setdefault(stem, rate) / rate - 1) > RATE_TOLERANCE:
                raise InputError(f"{name!r} gives {rate:g} Hz, but another variable {rates[stem]:g} Hz; keep one")
    return rates


def _texts(variables: Mapping[str, Any], pattern: re.Pattern[str], count: int) -> list[str] | None:
    """Return the `count` texts of the variable whose name fits `pattern`, if there is one."""
    for name, value in variables.items():
        if pattern.fullmatch(" ".join(words_of(name))) and isinstance(value, str | np.ndarray):
            texts = np.atleast_1d(value).tolist()
            if len(texts) == count and all(isinstance(text, str) for text in texts):
                return [text.strip() for text in texts]
    return None


def _add_vectors(
    scope: _Scope, arrays: Mapping[str, np.ndarray], variables: Mapping[str, Any], prefix: str, contents: Contents
) -> None:
    """Sort `arrays` into the scope's times and vectors. A matrix gives a vector for each channel."""
    for name, array in arrays.items():
        vector = Vector(name, "", len(array), partial(in_blocks, [array]), prefix)
        if array.ndim == 1 and is_time(vector):
            scope.times.append(vector)
    time_names = [vector.name for vector in scope.times]
    lengths = {vector.length for vector in scope.times or (scope.outer.times if scope.outer else [])}
    samples = {name: array for name, array in arrays.items() if name not in time_names}
    for name, array in samples.items():
        table = array.reshape(len(array), -1)
        rows, columns = table.shape
        if rows not in lengths and (columns in lengths or columns > rows):
            table = table.T
        count = table.shape[1]
        if count > _MOST_COLUMNS:
            contents.leave_out(name, f"a matrix of over {_MOST_COLUMNS} channels")
            continue
        stem = prefix.rpartition(".")[2] if prefix and name.lower() in _SAMPLE_FIELDS else name
        is_described = count > 1 or len(samples) == 1
        names = _texts(variables, _NAMES, count) if is_described and (prefix or count > 1) else None
        units = _texts(variables, _UNITS, count) if is_described else None
        for i in range(count):
            own_name = names[i] if names else (f"{stem}_{i + 1}" if count > 1 else stem)
            vector = Vector(own_name, units[i] if units else "", len(table), partial(in_blocks, [table[:, i]]), prefix)
            (scope.times if names and is_time(vector) else scope.vectors).append(vector)


def _add_waveforms(scopes: Sequence[_Scope], options: ReadOptions, contents: Contents) -> None:
    """Give each vector its times. Of those that only a rate times, the longest count: the rest may be anything."""
    timings = {vector: scope.timing(vector) for scope in scopes for vector in scope.vectors}
    is_timed = any(times or rate for times, rate in timings.values())
    if timings and not is_timed:
        if not options.rate:
            objects = " (a datetime is not read)" if contents.left_out else ""
            raise RateNeededError(
                f"the rate cannot be told, as it has no time vector{objects} and no variable such as fs; give --rate HZ"
            )
        timings = dict.fromkeys(timings, (None, options.rate))
    longest: dict[float | None, int] = {}
    for vector, (_, rate) in timings.items():
        longest[rate] = max(longest.get(rate, 0), vector.length)
    clocks: dict[Vector, Clock] = {}
    for vector, (times, rate) in timings.items():
        if times:
            if times not in clocks:
                clocks[times] = clock_of(times, rate or options.rate, options.zone, contents)
            contents.waveforms.append(clocks[times].waveform(vector))
        elif rate and vector.length == longest[rate]:
            contents.waveforms.append(counted(vector, rate))
        else:
            contents.leave_out(vector.name, "not as long as the times or the other channels")
    for rate in filter(None, {rate for times, rate in timings.values() if times}):
        found = [clocks[times].rate for times, own in timings.values() if times and own == rate]
        if all(abs(each / rate - 1) > RATE_TOLERANCE for each in found):
            raise InputError(f"its times give {found[0]:g} Hz, but its rate variable {rate:g} Hz; keep the right one")

"""Universal files with time responses in dataset 58, ASCII or binary, through pyuff."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pyuff import UFF

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records.binary.time_vectors import Vector, clock_of, counted
from spanwatch.records.binary.waveforms import Contents, Waveform, in_blocks, rate_of
from spanwatch.records.record import ReadOptions
from spanwatch.records.stamps import time_unit

# These are the format's own codes.
_FUNCTION = 58
_GENERAL = 0
_TIME_RESPONSE = 1
_TIME_AXIS = 17
_REAL_SINGLE = 2
_REAL_DOUBLE = 4
_IEEE = 2
_DIRECTIONS = {1: "X", 2: "Y", 3: "Z", 4: "RX", 5: "RY", 6: "RZ"}

_OPENING = re.compile(rb"    -1[ \t]*[\r\n]+    58[ b\r\n]")
_TAIL = 256  # bytes, within which the last dataset's closing line lies


@contextmanager
def open_contents(path: Path, options: ReadOptions) -> Iterator[Contents]:
    """Open a universal file, and give its time responses. Their times are relative, as the date is free text."""
    count = _count_functions(path)
    file = UFF(str(path))
    if list(file.get_set_types()).count(_FUNCTION) != count:
        raise InputError("the lines of -1 around its datasets are damaged, or oddly padded; export it again")
    contents = Contents()
    for index, kind in enumerate(file.get_set_types()):
        if kind == 0:
            raise InputError(f"its dataset {index + 1} is damaged; copy it again")
        if kind != _FUNCTION:
            continue
        function = file.read_sets(index)
        name = _label(function["id1"]) or _place(function) or f"ch{len(contents.waveforms) + 1}"
        if _is_time_response(function):
            contents.waveforms.append(_waveform(function, name, contents))
        else:
            contents.leave_out(name, "a spectrum or another function, and no time response")
    yield contents


def _count_functions(path: Path) -> int:
    """Count the datasets 58, as pyuff passes in silence over one that is not opened and closed as it expects."""
    data = path.read_bytes()
    if not data[-_TAIL:].rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
        raise InputError("its last dataset is cut short; copy it again")
    return len(_OPENING.findall(data))


def _label(text: str) -> str:
    return "" if text.strip().upper() == "NONE" else text.strip()


def _place(function: Mapping[str, Any]) -> str:
    """Name the response's node and direction, as in 12+Z."""
    node = _label(function.get("rsp_ent_name", "")) or str(function.get("rsp_node") or "")
    direction = function.get("rsp_dir") or 0
    if abs(direction) not in _DIRECTIONS:
        return node
    return f"{node}{'+' if direction > 0 else '-'}{_DIRECTIONS[abs(direction)]}"


def _is_time_response(function: Mapping[str, Any]) -> bool:
    is_in_time = function["abscissa_spec_data_type"] == _TIME_AXIS
    is_response = function["func_type"] == _TIME_RESPONSE or (function["func_type"] == _GENERAL and is_in_time)
    return is_response and function["ord_data_type"] in (_REAL_SINGLE, _REAL_DOUBLE)


def _waveform(function: Mapping[str, Any], name: str, contents: Contents) -> Waveform:
    count = function["num_pts"]
    is_even = function["abscissa_spacing"] == 1
    if function["binary"] and function["fp_format"] != _IEEE:
        raise InputError(f"{name!r} is not in IEEE numbers; export it as ASCII")
    is_double_text = function["ord_data_type"] == _REAL_DOUBLE and not function["binary"]
    if is_double_text and not is_even:  # pyuff cuts off the exponents of these
        raise InputError(f"{name!r} has listed times in double precision; export it with even spacing or in single")
    values = function["data"]
    if not 0 < count <= len(values) or values[count:].any():  # some writers fill the last line with zeros
        raise InputError(f"{name!r} has {len(values)} samples where its header says {count}; export it again")
    unit = _label(function.get("ordinate_axis_units_lab", ""))
    vector = Vector(name, unit, count, partial(in_blocks, [values[:count]]), _place(function))
    axis = _label(function.get("abscissa_axis_units_lab", "")) or "s"
    axis_unit = time_unit(axis)
    if not axis_unit:
        raise InputError(f"the times of {name!r} are in {axis!r}; export them in seconds")
    if is_even:
        rate = rate_of(function["abscissa_inc"] * axis_unit / SECOND)
        return counted(vector, rate, round(function["abscissa_min"] * axis_unit))
    times = Vector(name, axis, count, partial(in_blocks, [function["x"][:count]]))
    return clock_of(times, None, None, contents).waveform(vector)

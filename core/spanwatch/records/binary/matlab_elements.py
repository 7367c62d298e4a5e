"""Check how a MATLAB file is built before SciPy reads it, as SciPy crashes on an element of the wrong type."""

import struct
import zlib
from typing import IO

_HEADER = 128  # bytes
_TAG = 8  # bytes
# These are the format's own codes.
_MATRIX = 14
_COMPRESSED = 15
_PLAIN_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CONTAINER_CLASSES = frozenset({1, 2, 3, 16, 17})  # cell, struct, object, function and opaque
_CELL_AND_STRUCTS = frozenset({1, 2, 3})
_SPARSE_CLASS = 5
_COMPLEX = 0x800  # among an array's flags


def check_elements(file: IO[bytes]) -> None:
    """Raise ValueError unless each element of a version 5 `file` has a type and a size that fit its place."""
    header = file.read(_HEADER)
    if 0 in header[:4]:  # version 4, which has no elements
        return
    order = "<" if header.endswith(b"IM") else ">"
    while True:
        tag = file.read(_TAG)
        if len(tag) < _TAG:
            return
        kind, size = struct.unpack(f"{order}II", tag)
        body = memoryview(file.read(size))
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body))
            kind, size = struct.unpack_from(f"{order}II", body)
            body = body[_TAG:][:size]
        if kind != _MATRIX or len(body) < size:
            raise ValueError("a variable is not whole")
        _check_matrix(body, order)


def _elements(body: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Return the type and the content of each element in `body`."""
    elements = []
    place = 0
    while place < len(body):
        kind, size = struct.unpack_from(f"{order}II", body, place)
        if kind >> 16:  # a small element, with its size and content within the tag
            elements.append((kind & 0xFFFF, body[place + 4 : place + _TAG][: kind >> 16]))
            size = 0
        else:
            elements.append((kind, body[place + _TAG : place + _TAG + size]))
        place += _TAG + size + -size % _TAG
    return elements


def _check_matrix(body: memoryview, order: str) -> None:
    if not len(body):
        return
    elements = _elements(body, order)
    flags, _ = struct.unpack(f"{order}II", elements[0][1])
    array_class = flags & 0xFF
    matrices = [content for kind, content in elements if kind == _MATRIX]
    if any(kind != _MATRIX and kind not in _PLAIN_TYPES for kind, _ in elements):
        raise ValueError("an element has an unknown type")
    if array_class not in _CONTAINER_CLASSES:
        expected = (6 if array_class == _SPARSE_CLASS else 4) + bool(flags & _COMPLEX)
        if matrices or len(elements) != expected or len(elements[1][1]) < _TAG:
            raise ValueError("an array has the wrong parts")
    elif array_class in _CELL_AND_STRUCTS:
        count = 1
        for (length,) in struct.iter_unpack(f"{order}I", elements[1][1]):
            count *= length
        if count > len(body):  # SciPy would set memory aside for them all
            raise ValueError("a cell array or a struct has the wrong size")
    for matrix in matrices:
        _check_matrix(matrix, order)

"""Turn estimates into bytes and back: plainly for live messages, and tightly for keeping."""

import zlib

import numpy as np

from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series, resolutions

LARGEST_BLOCK = 40_000  # samples × series
_VALUE_BYTES = 8  # of a packed value
_SIGMA_BYTES = 2  # of a packed sigma
_BYTES_PER_SAMPLE = _VALUE_BYTES + _SIGMA_BYTES + 1  # with one of flags
_LARGEST_COUNT = 2.0**62  # steps of resolution, so that a value fits into 64 bits
_LATEST_SECONDS = 2**32  # s either side of 1970, so that a time in ns fits into 64 bits


class WireError(ValueError):
    """The bytes are no valid message."""


def checked(block: Estimates) -> Estimates:
    """Refuse a block in which a value is neither finite nor flagged as missing."""
    usable = np.isfinite(block.values) & np.isfinite(block.sigmas) & (block.sigmas >= 0)
    missing = (block.quality & Quality.MISSING).astype(bool)
    if (usable == missing).any():
        raise WireError("values and `missing` flags disagree")
    if not abs(block.first / block.rate) < _LATEST_SECONDS:
        raise WireError("a time is out of range")
    return block


def plain_block(
    series: tuple[Series, ...], rate: float, first: int, values: bytes, sigmas: bytes, quality: bytes
) -> Estimates:
    """Read a block from little-endian float32 values and sigmas and a byte of flags for each, row by row.

    `rate` is in Hz, and `first` is the grid index of the first row.
    """
    size = len(quality)
    width = len(series)
    if not 0 < size <= LARGEST_BLOCK or size % width or not len(values) == len(sigmas) == 4 * size:
        raise WireError("the arrays do not fit the series")
    block = Estimates(
        series,
        rate,
        first,
        np.frombuffer(values, "<f4").reshape(-1, width),
        np.frombuffer(sigmas, "<f4").reshape(-1, width),
        np.frombuffer(quality, "u1").reshape(-1, width),
    )
    return checked(block)


def to_planes(numbers: np.ndarray, size: int) -> bytes:
    """Encode (series, samples) integers of `size` bytes so that they compress well.

    Differences along each row are folded to be positive (zigzag), and the bytes of like weight are put together.
    """
    changes = numbers.astype(f"<i{size}")
    changes[:, 1:] -= changes[:, :-1].copy()
    folded = (changes << 1) ^ (changes >> (8 * size - 1))
    return bytes(folded.reshape(-1, 1).view(np.uint8).T.tobytes())


def from_planes(data: bytes, size: int, rows: int) -> np.ndarray:
    """Undo `to_planes`, and give (rows, samples) integers of `size` bytes."""
    planes = np.frombuffer(data, np.uint8).reshape(size, -1)
    folded = planes.T.copy().view(f"<u{size}").reshape(rows, -1)
    changes = ((folded >> 1) ^ -(folded & 1)).view(f"<i{size}")
    return np.cumsum(changes, axis=1, dtype=f"<i{size}")


def decompressed(data: bytes, size: int) -> bytes:
    """Give the `size` bytes that zlib's `data` holds, and never make more. Raise `WireError` for any other length."""
    reader = zlib.decompressobj()
    try:
        raw = reader.decompress(data, size + 1)
    except zlib.error as error:
        raise WireError(f"a block is damaged: {error}") from None
    if len(raw) != size or not reader.eof:
        raise WireError("a block is not as long as it says")
    return raw


def pack(block: Estimates) -> bytes:
    """Compress a block, without loss for rounded results.

    Values are kept as counts of their resolution, and sigmas as their upper 16 bits.
    """
    counts = np.where(np.isnan(block.values.T), 0, (block.values / resolutions(block.series)).T)
    sigmas = np.ascontiguousarray(block.sigmas.T).view(np.uint32) >> 16
    counts = np.ascontiguousarray(np.clip(counts, -_LARGEST_COUNT, _LARGEST_COUNT))
    data = to_planes(counts, _VALUE_BYTES) + to_planes(sigmas, _SIGMA_BYTES)
    return zlib.compress(data + block.quality.T.tobytes())


def unpack(series: tuple[Series, ...], rate: float, first: int, count: int, data: bytes) -> Estimates:
    """Undo `pack` for `count` rows at `rate` Hz from the grid index `first`. Raise `WireError` if `data` is damaged."""
    size = count * len(series)
    if not 0 < size <= LARGEST_BLOCK:
        raise WireError(f"a block has 1 to {LARGEST_BLOCK} values, not {size}")
    raw = decompressed(data, _BYTES_PER_SAMPLE * size)
    values_end = _VALUE_BYTES * size
    sigmas_end = values_end + _SIGMA_BYTES * size
    counts = from_planes(raw[:values_end], _VALUE_BYTES, len(series))
    upper_bits = from_planes(raw[values_end:sigmas_end], _SIGMA_BYTES, len(series))
    quality = np.frombuffer(raw[sigmas_end:], np.uint8).reshape(len(series), count)
    values = (counts * resolutions(series)[:, None]).astype(np.float32)
    values[(quality & Quality.MISSING) > 0] = np.nan
    sigmas = (upper_bits.astype(np.uint32) << 16).view(np.float32)
    return checked(Estimates(series, rate, first, values.T, sigmas.T, quality.T))

"""Cut the USB stream into scans, and stop where a lost or stray byte has shifted it.

The stream has no framing of its own. But the scan list may hold the digital port and the counter, and a counter that
was cleared and counts nothing sends the same word in every scan. Those two words serve as a marker. Where the
instrument cannot give them, only the readings themselves can show a shift.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spanwatch.numerics.arrays import Floats, Mask

MARKER_INPUTS = (8, 10)  # the scan list's numbers for the digital port and the counter
_WORD = 2  # bytes
_CLEARED = -32_768  # the word of a counter at zero
_FEW_PULSES = 100  # a counter that reads less than this has counted; a shifted word is hardly ever so near the end
_MOST_STRAY = 4  # NULs that may precede the first scan
_PROOF = 8  # scans that have to show the marker before any is given out

_LOOK_AHEAD = 12  # scans in a row that have to fit a shift, which is too many for noise to do by chance
_BETTER = 4.0  # times closer that the readings must lie once they are shifted back
_NOISE = 4.0  # steps of the converter, within which all differences count alike
_FULL_SCALE = 32_767  # a word of this size or more is clipped
_SHIFTS = (-2, -1, 1, 2)  # bytes: a word or a byte that was lost, or one too many


class Framer(ABC):
    """A framer takes the stream's bytes, and gives the words of the scans that are known to be in place."""

    def __init__(self, scan_words: int) -> None:
        self.is_shifted = False  # nothing more will be given
        self._scan_words = scan_words
        self._scan_bytes = _WORD * scan_words
        self._bytes = b""  # from the start of a scan

    @property
    def held(self) -> int:
        """Count the scans that have come and are not yet given."""
        return len(self._bytes) // self._scan_bytes

    def add(self, data: bytes) -> bytes:
        """Take the next bytes, and return the analog words of whole scans."""
        if self.is_shifted:
            return b""
        self._bytes += data
        return self._take()

    @abstractmethod
    def _take(self) -> bytes:
        """Remove and return what is in place, and set `is_shifted` if the rest is not."""

    def _scans(self, offset: int = 0) -> np.ndarray:
        """Return the whole scans from byte `offset` on, shape (scans, words)."""
        count = (len(self._bytes) - offset) // self._scan_bytes
        return np.frombuffer(self._bytes, "<i2", count * self._scan_words, offset).reshape(count, self._scan_words)

    def _count_before(self, is_wrong: Mask) -> int:
        """Return how many scans come before the first wrong one, and note if there is one."""
        self.is_shifted = bool(is_wrong.any())
        return int(is_wrong.argmax()) if self.is_shifted else len(is_wrong)


def _lacks_marker(scans: np.ndarray) -> Mask:
    """Tell for each scan whether it fails to end in the marker.

    The digital word is never a cleared counter's. That shows a lost word even if the first input is at the negative
    end of its range, and so looks like the counter.
    """
    return np.asarray((scans[:, -1] != _CLEARED) | (scans[:, -2] == _CLEARED))


class MarkerFramer(Framer):
    """This finds a shift in the very scan that it hits. Each scan has `channels` analog words, and then the marker.

    The first `settling` scans are not checked, so the caller must not use them.
    """

    def __init__(self, channels: int, settling: int) -> None:
        super().__init__(channels + len(MARKER_INPUTS))
        self.blames_marker = False  # the marker never came, or the counter has counted: the stream may have been whole
        self._channels = channels
        self._unchecked = settling  # scans; 0 once the first have been given out
        self._has_begun = False

    def _take(self) -> bytes:
        if not self._has_begun and not self._begin():
            return b""
        scans = self._scans()
        is_wrong = _lacks_marker(scans)
        is_wrong[: self._unchecked] = False
        self._unchecked = 0
        good = self._count_before(is_wrong)
        if self.is_shifted:
            self.blames_marker = _CLEARED < int(scans[good, -1]) < _CLEARED + _FEW_PULSES
        self._bytes = self._bytes[good * self._scan_bytes :]
        return scans[:good, : self._channels].tobytes()

    def _begin(self) -> bool:
        """Drop any NULs that an echo left before the first scan, and tell whether that scan has been found."""
        needed = self._unchecked + _PROOF
        if len(self._bytes) < needed * self._scan_bytes + _MOST_STRAY:
            return False
        nuls = len(self._bytes) - len(self._bytes.lstrip(b"\0"))
        for stray in range(min(nuls, _MOST_STRAY) + 1):
            if not _lacks_marker(self._scans(stray)[self._unchecked : needed]).any():
                self._bytes = self._bytes[stray:]
                self._has_begun = True
                return True
        self.is_shifted = True
        self.blames_marker = True
        return False


def _distance(one: Floats, other: Floats) -> Floats:
    """Return how far readings lie apart, as the geometric mean over axis 1, so that no one wild channel decides.

    A reading that is NaN counts as no distance.
    """
    return np.asarray(np.exp(np.log(np.fmax(np.abs(one - other), 0) + _NOISE).mean(axis=1)))


def _steps(readings: Floats) -> Floats:
    """Return the distances from one scan to the next, for `readings` of shape (stretches, channels, scans)."""
    return _distance(readings[..., 1:], readings[..., :-1])


class ContinuityFramer(Framer):
    """This finds a shift by the readings: they then run on far more smoothly once they are shifted back.

    A real event, noise or an open input hardly ever does. A lost word goes unseen while the channels read alike.
    The newest scans are held back, until those after them have been seen.
    """

    def _take(self) -> bytes:
        # Scan i is the last whole one if scan i + 1 is hit, and the shift shows in all of those from i + 2 on.
        count = (len(self._bytes) - max(_SHIFTS)) // self._scan_bytes - _LOOK_AHEAD - 1
        if count < 1:
            return b""
        scans = self._scans()
        before = scans[:count, :, None].astype(float)
        ahead = self._ahead(0, count)
        ahead = np.where(np.abs(ahead) < _FULL_SCALE, ahead, np.nan)  # clipped words look smooth with swapped bytes
        jump = _distance(ahead, before).min(axis=1)
        step = np.median(_steps(ahead), axis=1)
        is_wrong = np.zeros(count, bool)
        for shift in _SHIFTS:
            shifted = self._ahead(shift, count)
            miss = _distance(shifted, before).max(axis=1)
            steps = _steps(shifted)
            joins_up = (jump > _BETTER * miss) & (miss < _BETTER * steps.sum(axis=1))
            is_wrong |= joins_up & (np.median(steps, axis=1) < _BETTER * step)
            if shift % _WORD:  # swapped bytes show in any stretch, even if the stream was shifted from its start
                is_wrong |= step > _BETTER * steps.max(axis=1)
        good = self._count_before(is_wrong)
        self._bytes = self._bytes[good * self._scan_bytes :]
        return scans[:good].tobytes()

    def _ahead(self, shift: int, count: int) -> Floats:
        """Return the scans from i + 2 on for each i below `count`, if the stream has moved by `shift` bytes.

        The shape is (count, channels, `_LOOK_AHEAD`).
        """
        scans = self._scans(2 * self._scan_bytes + shift).astype(float)
        return sliding_window_view(scans, _LOOK_AHEAD, axis=0)[:count]

"""Samples as they were recorded, and the stretch of them that is kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]  # n x (I, Q)
Signal = NDArray[np.complex64]

SAMPLE_TYPES = tuple(map(np.dtype, (np.uint8, np.int8, np.int16, np.float32)))

_OUTLIER = 100  # times the typical peak


def typical_peak(samples: Samples) -> float:
    """The size that 97 in 100 of a sprinkling of the values stay under."""
    sizes = np.abs(samples.reshape(-1)[:: max(samples.size // 1000, 1) | 1])
    sizes = np.sort(sizes[np.isfinite(sizes) & (sizes != 0)])
    return max(float(sizes[int(0.97 * len(sizes))]), 1e-30) if len(sizes) else 1.0


def levelled(samples: Samples) -> Signal:
    """Complex, with no DC and a power of 1. A value that is not a number, or absurdly large, counts as 0."""
    values = samples.astype(np.float32, order="C")
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            values *= np.float32(1 / typical_peak(values))
            values[~(np.abs(values) < _OUTLIER)] = 0
    signal: Signal = values.view(np.complex64)[:, 0]
    signal -= signal.mean()
    values *= np.float32((np.vdot(values, values) / len(values) + 1e-20) ** -0.5)
    return signal


def oscillator(omega: float, count: int) -> Signal:
    """exp(j omega n), as a product of two short tables."""
    width = 256
    coarse = np.exp(1j * omega * np.arange(0, count, width)).astype(np.complex64)
    fine = np.exp(1j * omega * np.arange(width)).astype(np.complex64)
    return np.outer(coarse, fine).ravel()[:count]


class Tape:
    """The samples from `start` to `stop`, counted from the first of the stream."""

    def __init__(self) -> None:
        self.start = self.stop = 0
        self.ended = False
        self._store: Samples = np.empty((0, 2), np.int8)
        self._origin = 0  # the sample at the start of the store

    def append(self, samples: Samples) -> None:
        if self.stop and samples.dtype != self._store.dtype:
            raise ValueError(f"samples of {samples.dtype} follow samples of {self._store.dtype}")
        if self.stop - self._origin + len(samples) > len(self._store):
            self._make_room(len(samples), samples.dtype)
        self._store[self.stop - self._origin :][: len(samples)] = samples
        self.stop += len(samples)

    def _make_room(self, count: int, dtype: np.dtype[Any]) -> None:
        kept = self.read(self.start, self.stop)
        needed = len(kept) + count
        if not 1.25 * needed <= len(self._store) <= 8 * max(needed, 1 << 18):
            self._store = np.empty((needed + needed // 2, 2), dtype)
        # In one dimension numpy moves overlapping data without a temporary copy.
        self._store.reshape(-1)[: kept.size] = kept.reshape(-1)
        self._origin = self.start

    def forget(self, before: int) -> None:
        self.start = min(max(self.start, before), self.stop)

    def read(self, start: int, stop: int) -> Samples:
        """A view that lasts until the next `append`. It is short where the stream is."""
        assert start >= self.start or start >= self.stop
        return self._store[start - self._origin : max(min(stop, self.stop), start) - self._origin]

    @property
    def sample_bytes(self) -> int:
        return 2 * self._store.itemsize

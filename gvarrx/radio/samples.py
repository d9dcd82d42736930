"""Samples as they were recorded, and the stretch of them that is kept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]  # n x (I, Q)
Signal = NDArray[np.complex64]

_OUTLIER = 1e3  # times the level that nine values in ten stay under


@dataclass(frozen=True)
class Level:
    """What to take from samples, and what to multiply them by, to have no DC and a power of 1."""

    dc: complex
    gain: float

    @classmethod
    def of(cls, samples: Samples) -> "Level":
        with np.errstate(invalid="ignore"):
            values = samples.astype(np.float64)
        if samples.dtype.kind == "f":
            values[~np.isfinite(values)] = 0
            sizes = np.abs(values)
            values[sizes > _OUTLIER * np.quantile(sizes[::7], 0.9)] = 0
        signal = values.view(np.complex128)[:, 0]
        dc = complex(signal.mean())
        signal -= dc
        power = np.vdot(signal, signal).real / len(signal)
        return cls(dc, float(power**-0.5) if power > 1e-70 else 1.0)

    def apply(self, samples: Samples) -> Signal:
        """Complex samples, with zero for each that is not a number or far out of range."""
        with np.errstate(over="ignore", invalid="ignore"):
            signal: Signal = samples.astype(np.float32, order="C").view(np.complex64)[:, 0]
            signal -= np.complex64(self.dc)
            values = signal.view(np.float32)
            values *= np.float32(self.gain)
            if samples.dtype.kind == "f":
                values[~(np.abs(values) < _OUTLIER)] = 0
        return signal


def levelled(samples: Samples) -> Signal:
    return Level.of(samples).apply(samples)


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

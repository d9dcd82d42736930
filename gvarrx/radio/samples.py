"""Samples as they were recorded, and the stretch of them that is kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]  # n x (I, Q)
Signal = NDArray[np.complexfloating]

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
    """The samples from `start` to `stop`, counted from the first of the stream.

    New samples are read where they lie. Only those still wanted when their owner takes them back are copied.
    """

    def __init__(self) -> None:
        self.start = self.stop = 0
        self.ended = False
        self._store: Samples = np.empty((0, 2), np.int8)
        self._origin = self._stored = 0  # the store begins with one sample and is filled up to the other
        self._loan, self._loan_start = self._store, 0

    @contextmanager
    def lent(self, samples: Samples) -> Iterator[int]:
        """Meanwhile `stop` may be raised, up to the value given. It is left at that."""
        if not self.stop:
            self._store = np.empty((0, 2), samples.dtype)
        if samples.dtype != self._store.dtype:
            raise ValueError(f"samples of {samples.dtype} follow samples of {self._store.dtype}")
        self._loan, self._loan_start = np.require(samples, requirements=["C", "A"]), self.stop
        end = self.stop + len(samples)
        yield end
        self._keep(end)
        self._loan, self._loan_start, self.stop = self._store[:0], end, end

    def forget(self, before: int) -> None:
        self.start = min(max(self.start, before), self.stop)

    def read(self, start: int, stop: int) -> Samples:
        """A view that lasts until the next call. It is short where the stream is."""
        assert start >= self.start
        stop = max(min(stop, self.stop), start)
        if start >= self._loan_start:
            return self._loan[start - self._loan_start : stop - self._loan_start]
        self._keep(stop)
        return self._store[start - self._origin : stop - self._origin]

    def is_over(self, sample: int) -> bool:
        return self.ended and sample >= self.stop

    @property
    def sample_bytes(self) -> int:
        return 2 * self._store.itemsize

    def _keep(self, stop: int) -> None:
        if self.start >= self._stored:
            self._origin = self._stored = self.start
        if stop <= self._stored:
            return
        if stop - self._origin > len(self._store):
            self._make_room(stop - self.start)
        added = self._loan[self._stored - self._loan_start : stop - self._loan_start]
        self._store[self._stored - self._origin : stop - self._origin] = added
        self._stored = stop

    def _make_room(self, needed: int) -> None:
        kept = self._store[self.start - self._origin : self._stored - self._origin]
        if len(self._store) < 1.1 * needed:
            self._store = np.empty((int(1.3 * needed), 2), kept.dtype)
        # In one dimension numpy moves overlapping data without a temporary copy.
        self._store.reshape(-1)[: kept.size] = kept.reshape(-1)
        self._origin = self.start

"""What the demodulator knows of the signal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gvarrx.radio.samples import Samples, Signal, levelled

_BINS = 512
SPECTRUM_SAMPLES = 64 * _BINS


@dataclass(frozen=True)
class Status:
    """Without a lock, the rest is None."""

    locked: bool = False
    symbol_rate: int | None = None
    carrier_offset_hz: float | None = None
    clock_error_ppm: float | None = None  # positive when symbols come fast by the recorder's clock
    es_n0_db: float | None = None


@dataclass(frozen=True)
class Snapshot:
    """A recent look at the signal. The spectrum is empty before any samples, the symbols without a lock."""

    frequencies_hz: NDArray[np.float64]
    power_db: NDArray[np.float64]  # 0 is the mean
    symbols: Signal  # of mean power 1


def snapshot(samples: Samples, sample_rate: float, symbols: Signal) -> Snapshot:
    if len(samples) < _BINS:
        return Snapshot(np.empty(0), np.empty(0), symbols)
    pieces = levelled(samples[: len(samples) // _BINS * _BINS]).reshape(-1, _BINS)
    power = (np.abs(np.fft.fft(pieces * np.hanning(_BINS))) ** 2).mean(axis=0) + 1e-9
    frequencies = np.fft.fftshift(np.fft.fftfreq(_BINS, 1 / sample_rate)).astype(np.float64)
    return Snapshot(frequencies, np.fft.fftshift(10 * np.log10(power / power.mean())), symbols)


def es_n0_db(kurtosis: float) -> float:
    """From the fourth moment of BPSK in Gaussian noise. Distortion counts as noise."""
    signal = np.sqrt(np.clip((3 - kurtosis) / 2, 1e-3, 1 - 1e-5))
    return float(10 * np.log10(signal / (1 - signal) / 2))

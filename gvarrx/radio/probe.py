"""What a stretch of samples says of its own rate. This needs no compiled loop, and looks for no sync."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gvarrx.radio.carrier import MIN_SAMPLES, find_carriers, prominence, without_tones
from gvarrx.radio.limits import MAX_SAMPLES_A_SYMBOL, symbol_rates_within
from gvarrx.radio.samples import Samples, Signal, levelled, oscillator

PROBE_SAMPLES = 1 << 18  # no more are looked at

_CARRIER_SAMPLES = 1 << 16
_PHASE_SAMPLES = 1 << 10
_BAND_RATIO = 1.2  # between the symbol rates that one pass covers
_LINE = 22  # times the noise's power; noise reaches it in one probe of 10,000
_TOLERANCE = 800e-6


@dataclass(frozen=True)
class Bpsk:
    samples_a_symbol: float
    strength: float  # from 0 to 1, the signal's share of the power in its band


def fitting(signal: Bpsk, rates: Sequence[float], symbol_rate: int | None = None) -> float | None:
    """The sample rate, of those given, at which the signal has one of GVAR's symbol rates."""
    misfits = [
        (abs(rate / symbols / signal.samples_a_symbol - 1), rate)
        for rate in rates
        for symbols in symbol_rates_within(rate, symbol_rate)
    ]
    return min(misfits)[1] if misfits and min(misfits)[0] < _TOLERANCE else None


def find_bpsk(samples: Samples) -> Iterator[Bpsk]:
    """The BPSK signals in `samples`, of any symbol rate, with the clearest carrier first."""
    if len(samples) < MIN_SAMPLES:
        return
    samples = samples[: min(1 << int(math.log2(len(samples))), PROBE_SAMPLES)]
    carriers = find_carriers(levelled(samples[:_CARRIER_SAMPLES]))
    if not carriers:
        return
    signal = np.fft.ifft(without_tones(levelled(samples)), norm="ortho")
    while carriers:
        omega = carriers.pop(0)
        if found := _measure(signal * oscillator(-omega, len(signal))):
            yield found
            # Squaring also leaves weaker lines, a symbol rate either side of the carrier's.
            side = math.cos(2 * math.pi / found.samples_a_symbol)
            carriers = [other for other in carriers if abs(math.cos(2 * (other - omega)) - side) > 1e-3]


def _measure(baseband: Signal) -> Bpsk | None:
    pieces = baseband.reshape(-1, _PHASE_SAMPLES)
    squares = np.convolve((pieces * pieces).sum(axis=1), [1, 2, 3, 2, 1])[2:-2]
    phases = np.unwrap(np.angle(squares)) / 2
    upright = (pieces * np.exp(-1j * phases).astype(np.complex64)[:, None]).ravel()
    real, imaginary = np.fft.rfft(upright.real, norm="ortho"), np.fft.rfft(upright.imag, norm="ortho")
    passes = math.ceil(math.log(MAX_SAMPLES_A_SYMBOL, _BAND_RATIO))
    height, line = max(_clock_line(real, len(upright) / _BAND_RATIO**n) for n in range(passes))
    if height < _LINE:
        return None
    on, off = (float(np.linalg.norm(part[: int(line / 2)])) ** 2 for part in (real, imaginary))
    return Bpsk(len(upright) / line, (on - off) / (on + off))


def _clock_line(spectrum: Signal, highest: float) -> tuple[float, float]:
    """The height and the bin of the best symbol clock from `highest` down by _BAND_RATIO.

    The spectrum is its own mirror image about half the symbol rate, so that part's square has a line.
    """
    first = int(0.28 * highest)
    edge = spectrum[first : int(0.64 * highest)]
    size = max(1 << math.ceil(math.log2(len(edge))), 256)
    lines = prominence(np.fft.fft(np.fft.ifft(edge, size, norm="ortho") ** 2, norm="ortho"))
    bins = np.arange(int(highest / _BAND_RATIO), int(highest) + 1)
    heights = lines[(bins - 2 * first) % size]
    return float(heights.max()), float(bins[heights.argmax()])

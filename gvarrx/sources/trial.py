"""Trying bytes as IQ: every type of sample, every place where a sample could start, and the usual rates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gvarrx.gvar.coding import BROADCAST_RATE
from gvarrx.sources.layout import Layout
from gvarrx.sources.samples import RAW_TYPES, Samples, as_samples, sample_bytes

# What RTL-SDR, Airspy, HackRF, SDRplay, Lime and Pluto radios are commonly set to, in Msps
_USUAL = (
    2.4,
    2.5,
    2.56,
    2.8,
    2.88,
    3,
    3.072,
    3.2,
    3.84,
    4,
    4.096,
    5,
    6,
    7,
    7.68,
    8,
    9,
    10,
    12,
    12.5,
    15,
    16,
    20,
)
USUAL_RATES = tuple(float(round(1e6 * rate)) for rate in _USUAL)
WINDOW_BYTES = 2 << 20
ALIGNMENT = 48  # every size of sample divides it
BYTE_TYPES = frozenset(("cu8", "cs8"))

Types = dict[str, int]  # the likeliest first, each with the byte at which a value starts

_GLANCE_BYTES = 2000 * ALIGNMENT  # for statistics
_PAIRING_SAMPLES = 1 << 15
_CLEAR_BITS = 0.2  # a difference in `_bits_a_byte` that chance does not make
_GAUSSIAN_BITS = 0.06  # even bytes fall short by 0.25
_ALIKE = 0.025  # a difference in a signal's strength that chance does make
_CLOCK_TOLERANCE = 300e-6


@dataclass(frozen=True)
class Finding:
    layout: Layout
    phases: tuple[int, ...] = (0,)  # the bytes before the first whole sample; several if they serve alike

    def phase(self, expected: int = 0) -> int:
        return expected if expected in self.phases else min(self.phases)

    def aligned(self) -> Layout:
        layout, phase = self.layout, self.phase()
        return replace(layout, offset=layout.offset + phase, length=layout.length and layout.length - phase)


def try_iq(
    window: bytes, types: Types, layout: Layout, symbol_rate: int | None, last_rate: float | None
) -> Finding | None:
    """The reading in which `window` is most clearly GVAR. Wrong ones can pass too, but as a weaker signal."""
    rates = [rate for rate in (layout.sample_rate, last_rate) if rate]
    fits = []
    for rank, (sample_type, offset) in enumerate(types.items()):
        phases = _pairings(window, sample_type, offset)
        samples = as_samples(memoryview(window)[phases[0] :], sample_type)
        if fit := _fit(samples, rates, symbol_rate, any_rate=layout.sample_rate is None):
            favour = _ALIKE * ((rank == 0) + (sample_type == layout.sample_type))
            fits.append((fit[1] + favour, sample_type, fit[0], phases))
            if rank == 0 and sample_type == layout.sample_type:
                break
    if not fits:
        return None
    _, sample_type, rate, phases = max(fits)
    return Finding(layout.read_as(sample_type, rate), phases)


def likely_types(window: bytes, layout: Layout) -> Types:
    if layout.sample_type and layout.type_from == "header":
        return {layout.sample_type: _best_offset(window, layout.sample_type)[1]}
    costs, offsets = {}, {}
    for sample_type in RAW_TYPES:
        costs[sample_type], offsets[sample_type] = _best_offset(window, sample_type)
    ranked = sorted(costs, key=costs.__getitem__)
    as_bytes = min(costs[sample_type] for sample_type in BYTE_TYPES)
    if costs[ranked[0]] < as_bytes - _CLEAR_BITS and _is_even(window[offsets[ranked[0]] : _GLANCE_BYTES : 4]):
        likely = ranked[:1]  # the low bytes of a wide type, beside high bytes that are not
    else:
        likely = [sample_type for sample_type in ranked if costs[sample_type] <= as_bytes + _CLEAR_BITS]
    return {one: offsets[one] for one in ranked if one in likely or one == layout.sample_type}


def is_gaussian(window: bytes) -> bool:
    """Whether it ends in bytes that are spread as noise is. Of the formats of symbols, only `soft` can be."""
    glance = np.frombuffer(window[-_GLANCE_BYTES:], np.uint8)
    shares = np.bincount(glance) / len(glance)
    entropy = -float(shares[shares > 0] @ np.log2(shares[shares > 0]))
    spread = min(_spread(glance), _spread(glance.view(np.int8)))
    # No other distribution has so much entropy for its spread.
    return spread > 1 and entropy > math.log2(spread * math.sqrt(math.tau * math.e)) - _GAUSSIAN_BITS


def _is_even(data: bytes) -> bool:
    counts = np.bincount(np.frombuffer(data, np.uint8), minlength=256)
    return bool(counts.min() > counts.mean() / 2)


def _best_offset(window: bytes, sample_type: str) -> tuple[float, int]:
    glance = window[max(len(window) - _GLANCE_BYTES, 0) // ALIGNMENT * ALIGNMENT :]
    costs = [_bits_a_byte(glance[offset:], sample_type) for offset in range(sample_bytes(sample_type) // 2)]
    offset = costs.index(min(costs)) if min(costs) < costs[0] - _CLEAR_BITS / 4 else 0
    return costs[offset], offset


def _bits_a_byte(data: bytes, sample_type: str) -> float:
    """What it would cost to store the data, if it were Gaussian and of this type. A wrong one costs more."""
    values, value_bytes = as_samples(data, sample_type).ravel(), sample_bytes(sample_type) // 2
    if sample_type.startswith("cf"):
        with np.errstate(invalid="ignore"):
            finite = np.isfinite(values)
            if np.count_nonzero(finite) < 0.99 * len(values):
                return math.inf
            usable = values[finite & (values != 0)]
        if len(usable) <= len(values) / 4:
            return math.inf
        exponent_bits = math.log2(_spread(np.log2(np.abs(usable))) + 0.3) + 2
        return (exponent_bits + 8 * value_bytes - 8) / value_bytes
    if not len(values):
        return math.inf
    bits = math.log2(_spread(values) + 0.3) + 2
    # With one more bit to say which values are clipped, those cost only their signs.
    clipped = int(np.count_nonzero((values == values.max()) | (values == values.min()))) / len(values)
    return min(bits, 1 + clipped + (1 - clipped) * bits) / value_bytes


def _spread(values: Samples) -> float:
    """The standard deviation, in fewer passes than numpy's."""
    wide = values.astype(np.float64)
    wide -= wide.mean()
    return math.sqrt(wide @ wide / len(wide))


def _pairings(window: bytes, sample_type: str, offset: int) -> tuple[int, ...]:
    """Pairing a Q with the next sample's I weakens the line that squaring leaves. The better comes first."""
    from gvarrx.radio.samples import levelled

    size = sample_bytes(sample_type)
    count = min(len(window) // size - 2, _PAIRING_SAMPLES)
    if count < 1:
        return (offset,)
    start = (len(window) // size - 1 - count) * size
    lines = {}
    for phase in (offset, offset + size // 2):
        signal = levelled(as_samples(window[start + phase :], sample_type)[:count])
        lines[phase] = float(np.abs(np.fft.fft(signal * signal, norm="ortho")).max())
    ranked = sorted(lines, key=lines.__getitem__, reverse=True)
    return tuple(phase for phase in ranked if lines[phase] >= (1 - _ALIKE) * lines[ranked[0]])


def _fit(
    samples: Samples, rates: Sequence[float], symbol_rate: int | None, *, any_rate: bool
) -> tuple[float, float] | None:
    """The sample rate, and the signal's strength."""
    from gvarrx.radio.limits import symbol_rates_within
    from gvarrx.radio.probe import PROBE_SAMPLES, find_bpsk, fitting

    samples = samples[-min(1 << max(len(samples).bit_length() - 1, 0), PROBE_SAMPLES) :]
    # A stated rate such as 6,000,100 is not to be corrected to its usual neighbour.
    usual = [rate for rate in USUAL_RATES if all(abs(rate / given - 1) > _CLOCK_TOLERANCE for given in rates)]
    misfits = []
    for signal in find_bpsk(samples):
        if rate := fitting(signal, [*rates, *usual], symbol_rate):
            return rate, signal.strength
        misfits.append(signal)
    if any_rate and misfits:
        signal = misfits[0]
        measured = signal.samples_a_symbol * (symbol_rate or BROADCAST_RATE)
        rate = round(measured, -4 if abs(round(measured, -4) / measured - 1) < _CLOCK_TOLERANCE else -2)
        return (rate, signal.strength) if symbol_rates_within(rate, symbol_rate) else None
    return None

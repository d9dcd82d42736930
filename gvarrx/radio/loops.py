"""The work done on every sample and symbol, a run of symbols at a time.

Nothing feeds back within a run, so each loop vectorises. tests/test_radio_loops.py says the same in numpy.
The loops share a file because numba's cache notices a change only in the file of the outermost one.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gvarrx.compiled import compiled
from gvarrx.radio.lanes import WIDTH, fold_fours, fold_ones, fold_twos, load, spread, store, total
from gvarrx.radio.pulse import PHASES

Floats = NDArray[np.float32]
f32 = np.float32

SEGMENT = 64  # symbols that share a carrier phase and a gain
REACH = 4  # segments at which the triangular window that smooths those falls to zero
ECHO_LAG = 16  # symbols; data is uncorrelated at this distance, and a bare carrier is not
WILD = 1e4  # times the level at acquisition; a float beyond it is no sample
LOST = 0.13  # presence below which the signal is gone; about -8 dB, where noise alone gives 0.06

SAMPLE_TYPES = tuple(map(np.dtype, (np.uint8, np.int8, np.int16, np.float32)))

_ONE_SAMPLE = PHASES << 32  # time in the filter is fixed-point
_SOFT_AMPLITUDE = 48.0
_SOFT_HEADROOM = 2.6  # standard deviations of noise between the amplitude and clipping
# Random walk of the timing in symbols², and of its rate in (symbols a run)², each run. The second follows
# a clock that changes by 1 ppm a second.
_TIMING_WALK, _RATE_WALK = 1e-7, 1e-9

STATE = np.dtype(
    [
        ("phasor", "c16"),  # the carrier at the next symbol
        ("dc", "c16"),  # in the capture's units
        ("position", "f8"),  # of the next symbol, in samples
        ("step", "f8"),  # samples a symbol
        ("omega", "f8"),  # the carrier, radians a sample
        ("gain", "f8"),  # brings the samples to about 1
        ("timing_variance", "f8"),  # these three are the Kalman filter's covariance
        ("covariance", "f8"),
        ("rate_variance", "f8"),
        ("usual_kurtosis", "f8"),
        ("usual_coherence", "f8"),
    ]
)
REPORT = np.dtype(
    [
        ("position", "f8"),  # of the run's first symbol
        ("coherence", "f8"),  # the signal's share of the filtered power
        ("presence", "f8"),  # the same without any bare carrier
        ("kurtosis", "f8"),  # of the real part: 1 for clean BPSK, 3 for noise
        ("earliness", "f8"),  # Mueller and Muller's timing detector
    ]
)


@compiled
def _level(values: Any, dc: complex, gain: float, i: Floats, q: Floats) -> complex:
    """Split interleaved values into I and Q, less DC and times the gain. Returns the sum of the result."""
    dc_i, dc_q, scale = f32(dc.real), f32(dc.imag), f32(gain)
    sum_i = sum_q = f32(0)
    for n in range(len(values) // 2):
        a, b = (f32(values[2 * n]) - dc_i) * scale, (f32(values[2 * n + 1]) - dc_q) * scale
        if isinstance(values[0], np.float32):
            a, b = a if abs(a) < f32(WILD) else f32(0), b if abs(b) < f32(WILD) else f32(0)
        i[n], q[n] = a, b
        sum_i += a
        sum_q += b
    return complex(sum_i, sum_q)


@compiled
def convert(raw: Any, kind: int, first: int, state: Any, i: Floats, q: Floats) -> None:
    """Fill `i` and `q` from sample `first` on, with zeros outside `raw`, and follow the DC level."""
    size = (2, 2, 4, 8)[kind]
    start, stop = max(first, 0), min(first + len(i), len(raw) // size)
    if stop - start < len(i):
        for n in range(len(i)):
            i[n] = q[n] = 0
    if stop <= start:
        return
    values, i, q = raw[start * size : stop * size], i[start - first :], q[start - first :]
    for _ in range(2):
        if kind == 0:
            left = _level(values, state.dc, state.gain, i, q)
        elif kind == 1:
            left = _level(values.view(np.int8), state.dc, state.gain, i, q)
        elif kind == 2:
            left = _level(values.view(np.int16), state.dc, state.gain, i, q)
        else:
            left = _level(values.view(np.float32), state.dc, state.gain, i, q)
        left *= 1 / (stop - start)
        # A run's own mean is noisy, so it is used alone only when the level has jumped.
        jumped = left.real**2 + left.imag**2 > 0.01
        state.dc += left * ((1 if jumped else 0.1) / state.gain)
        if not jumped:
            break


@compiled
def filter_symbols(i: Floats, q: Floats, taps: Floats, time: float, step: float, z: Floats) -> None:
    """The filter's output at `time`, `time + step`..., its first tap being on the sample at or before each.

    `taps` is PHASES x (real, imaginary) x length, and `z` is (real, imaginary) x symbols.
    """
    length, count = taps.shape[2], z.shape[1]
    now, stride = int(time * _ONE_SAMPLE), int(step * _ONE_SAMPLE)
    zero = spread(0.0)

    def place(at: int) -> tuple[int, int]:
        return (at >> 32) // PHASES, (at >> 32) % PHASES * 2 * length

    def add(re: Any, im: Any, where: tuple[int, int], tap: int) -> tuple[Any, Any]:
        x, y = load(i, where[0] + tap), load(q, where[0] + tap)
        u, v = load(taps, where[1] + tap), load(taps, where[1] + length + tap)
        return re + x * u - y * v, im + x * v + y * u

    def pair(at: int) -> tuple[Any, Any]:
        first, second = place(at), place(at + stride)
        a, b = add(zero, zero, first, 0)
        c, d = add(zero, zero, second, 0)
        a, b = add(a, b, first, WIDTH)
        c, d = add(c, d, second, WIDTH)
        tap = 2 * WIDTH
        while tap < length:
            a, b = add(a, b, first, tap)
            c, d = add(c, d, second, tap)
            tap += WIDTH
        return fold_ones(a, c), fold_ones(b, d)

    def four(at: int) -> tuple[Any, Any]:
        (a, b), (c, d) = pair(at), pair(at + 2 * stride)
        return fold_twos(a, c), fold_twos(b, d)

    for k in range(0, count, WIDTH):
        (a, b), (c, d) = four(now), four(now + 4 * stride)
        store(z, k, fold_fours(a, c))
        store(z, count + k, fold_fours(b, d))
        now += WIDTH * stride


@compiled
def measure_segments(z: Floats, turn: float, sums: Floats) -> None:
    """Take out the carrier's `turn` a symbol within each segment, and note what is left of it.

    A row of `sums`, after REACH empty ones, is the mean square over the power (real, imaginary), with the
    turn from segment to segment also out; the gain that would make the power 1; and 1 unless it is silent.
    """
    count = z.shape[1]
    spin = np.empty((2, SEGMENT), np.float32)
    rotor, by = 1 + 0j, complex(math.cos(turn), -math.sin(turn))
    for k in range(SEGMENT):
        spin[0, k], spin[1, k] = rotor.real, rotor.imag
        rotor *= by
    rotor, by = 1 + 0j, rotor * rotor
    for segment in range(count // SEGMENT):
        xx = yy = xy = spread(0.0)
        for k in range(0, SEGMENT, WIDTH):
            at = segment * SEGMENT + k
            a, b, c, s = load(z, at), load(z, count + at), load(spin, k), load(spin, SEGMENT + k)
            x, y = store(z, at, a * c - b * s), store(z, count + at, a * s + b * c)
            xx, yy, xy = xx + x * x, yy + y * y, xy + x * y
        power = total(xx + yy)
        inverse = f32(1) / power if power > 1e-20 else f32(0)
        square = complex(total(xx - yy) * inverse, 2 * total(xy) * inverse) * rotor
        row = segment + REACH
        sums[row, 0], sums[row, 1] = square.real, square.imag
        sums[row, 2], sums[row, 3] = math.sqrt(f32(SEGMENT) * inverse), inverse > 0
        rotor *= by


@compiled
def find_rotors(sums: Floats, turn: float, state: Any, rotors: NDArray[np.complex64]) -> tuple[float, float]:
    """For each segment, the factor that turns it onto the real axis and makes its power 1.

    Returns the coherence, and the radians a symbol by which the carrier outran `turn`.
    """
    phasor, coarse = state.phasor, 1 + 0j
    by = complex(math.cos(turn * SEGMENT), -math.sin(turn * SEGMENT))
    coherence = drift = 0.0
    for segment in range(len(rotors)):
        re = im = gain = weights = f32(0)
        for offset in range(1, 2 * REACH):
            weight, row = f32(REACH - abs(offset - REACH)), np.uint64(segment + offset)
            re += weight * sums[row, 0]
            im += weight * sums[row, 1]
            gain += weight * sums[row, 2]
            weights += weight * sums[row, 3]
        size = math.sqrt(re * re + im * im)
        if size > 1e-6:
            # A square root of the mean square, by whichever formula is further from 0 / 0.
            x, y = (size + re, im) if re > 0 else (im, size - re)
            scale = f32(1) / math.sqrt(x * x + y * y)
            if x * phasor.real + y * phasor.imag < 0:
                scale = -scale
            before, phasor = phasor, complex(x * scale, y * scale)
            drift += (phasor * before.conjugate()).imag
            coherence += size / weights
            gain /= weights
        rotors[segment] = phasor.conjugate() * coarse * gain
        coarse *= by
    state.phasor = phasor * coarse.conjugate()
    return coherence / len(rotors), drift / (len(rotors) * SEGMENT)


@compiled
def slice_symbols(
    z: Floats, rotors: Any, scale: float, y: Floats, soft: NDArray[np.int8], report: Any
) -> None:
    """Write the real parts to `soft` and their statistics to `report`. `y` begins with ECHO_LAG zeros."""
    count = z.shape[1]
    for segment in range(len(rotors)):
        c, s = spread(rotors[segment].real), spread(rotors[segment].imag)
        for k in range(segment * SEGMENT, (segment + 1) * SEGMENT, WIDTH):
            store(y, ECHO_LAG + k, load(z, k) * c - load(z, count + k) * s)
    now, last, echoed, factor = y[ECHO_LAG:], y[ECHO_LAG - 1 :], y, f32(scale)
    for k in range(count):
        # Never 0, which a slicer would always take for the same symbol.
        size = abs(now[k]) * factor + f32(0.5)
        size = size if size < f32(127) else f32(127)
        size = size if size > f32(1) else f32(1)
        soft[k] = np.int32(math.copysign(size, now[k]))
        now[k] = now[k] if abs(now[k]) < f32(4) else f32(0)  # an impulse must not sway the statistics
    second = fourth = early = echo = f32(0)
    for k in range(count):
        square = now[k] * now[k]
        second += square
        fourth += square * square
        early += math.copysign(f32(1), now[k] * last[k]) * (abs(now[k]) - abs(last[k]))
        echo += now[k] * echoed[k]
    report.kurtosis = fourth * count / second**2 if second > 1e-6 else 3.0
    report.earliness = early / count
    report.presence = report.coherence - abs(echo) / count


@compiled
def _soft_scale(coherence: float, usual: float) -> float:
    """Keeps soft values in proportion to log-likelihood as the signal fades, and its usual level in range."""
    amplitude, noise = math.sqrt(usual), math.sqrt(max(1 - usual, 0.0) / 2)
    scale = min(_SOFT_AMPLITUDE / amplitude, 127 / (amplitude + _SOFT_HEADROOM * noise))
    # From 12 dB up every symbol is certain, and what varies is distortion.
    coherence, usual = min(coherence, 0.94), min(usual, 0.94)
    weight = math.sqrt(coherence / usual) * (1 - usual) / (1 - coherence)
    return scale * min(max(weight, 0.1), 1.5)


@compiled
def detector_gain(coherence: float) -> float:
    """The earliness that a run shows for each symbol by which it is sampled early."""
    es_n0 = coherence / max(1 - coherence, 1e-3)
    from_wrong_decisions = math.erf(math.sqrt(es_n0)) - 2 * math.sqrt(es_n0 / math.pi) * math.exp(-es_n0)
    return 1.5 * math.sqrt(coherence) * from_wrong_decisions


@compiled
def _steer(state: Any, report: Any, drift: float, count: int) -> bool:
    """Correct the timing, the clock and the carrier by one run, unless the run says that they were lost."""
    if not report.presence > LOST:
        return False
    gain = detector_gain(report.coherence)
    error = report.earliness / gain
    spread = state.timing_variance + (1.02 - report.coherence) / (count * gain**2)
    if abs(error) > 0.02 + 4.5 * math.sqrt(spread):
        return False
    if report.kurtosis - state.usual_kurtosis > 0.03 + 0.17 * (state.usual_kurtosis - 1):
        return False
    to_timing, to_rate = state.timing_variance / spread, state.covariance / spread
    shift = (to_timing + to_rate / 2) * error * state.step
    state.position += shift
    state.phasor *= complex(math.cos(shift * state.omega), math.sin(shift * state.omega))
    state.step *= 1 + to_rate * error / count
    state.omega += 0.1 * drift / state.step
    state.rate_variance -= to_rate * state.covariance
    state.covariance *= 1 - to_timing
    state.timing_variance *= 1 - to_timing
    state.timing_variance += 2 * state.covariance + state.rate_variance + _TIMING_WALK
    state.covariance += state.rate_variance
    state.rate_variance += _RATE_WALK
    state.usual_kurtosis += 0.125 * (report.kurtosis - state.usual_kurtosis)
    state.usual_coherence += 0.01 * (report.coherence - state.usual_coherence)
    return True


@compiled
def follow(
    raw: NDArray[np.uint8],
    kind: int,
    taps: Floats,
    states: Any,
    steered: bool,
    soft: NDArray[np.int8],
    reports: Any,
    z: Floats,
    rotors: NDArray[np.complex64],
) -> int:
    """Demodulate a run into each row of `soft`, from samples of SAMPLE_TYPES[kind].

    Returns how many were sound. If `steered`, it stops after the first that is not.
    """
    state, count, length = states[0], soft.shape[1], taps.shape[2]
    room = int(count * state.step * 1.001) + length + 2
    i, q = np.empty(room, np.float32), np.empty(room, np.float32)
    y, sums = np.zeros(ECHO_LAG + count, np.float32), np.zeros((len(rotors) + 2 * REACH, 4), np.float32)
    for run in range(len(reports)):
        report, whole, turn = reports[run], math.floor(state.position), state.omega * state.step
        needed = int(count * state.step) + length + 2
        if needed > room:
            return run
        convert(raw, kind, whole - length // 2 + 1, state, i[:needed], q[:needed])
        filter_symbols(i, q, taps, state.position - whole, state.step, z)
        measure_segments(z, turn, sums)
        report.coherence, drift = find_rotors(sums, turn, state, rotors)
        slice_symbols(z, rotors, _soft_scale(report.coherence, state.usual_coherence), y, soft[run], report)
        report.position = state.position
        state.position += count * state.step
        if steered and not _steer(state, report, drift, count):
            return run
    return len(reports)

"""Finding the sync among soft symbols, and measuring the channel by it."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gvarrx.gvar.coding import SYNC, SYNC_BITS, nrzs_encode
from gvarrx.radio.pulse import (
    KNOTS,
    KNOTS_A_SYMBOL,
    SPAN,
    Channel,
    Complexes,
    Reals,
    assumed_pulse,
    centred,
    spline,
)
from gvarrx.radio.samples import Signal

_LEVELS = np.unpackbits(nrzs_encode(SYNC, 0))
PILOT = _LEVELS.astype(np.float32) * 2 - 1

_KEY_START = SYNC_BITS // 2
_KEYS = [np.packbits(_LEVELS[_KEY_START + shift :][:64]).view(np.uint64)[0] for shift in range(8)]
_KEY_ERRORS = 16  # of 64; at -2 dB 8 are wrong, and noise passes once in 13,000 tries
_MAX_CANDIDATES = 200
_PARTS = 8
_MIN_AGREEMENT = 0.65  # in every part; fill gives 0.5, and the sync gives 0.89 at -2 dB

_FINE = 32  # instants from knot to knot
_PHASE_SYMBOLS = 192


def find_pilots(soft: NDArray[np.int8]) -> list[int]:
    """Where the whole, unbroken syncs start."""
    if len(soft) < SYNC_BITS:
        return []
    packed = np.packbits(soft > 0)
    words = np.ndarray(len(packed) - 7, np.uint64, packed, strides=1).copy()
    candidates = []
    for shift, key in enumerate(_KEYS):
        wrong = np.bitwise_count(words ^ key)
        hits = np.flatnonzero((wrong <= _KEY_ERRORS) | (wrong >= 64 - _KEY_ERRORS))
        candidates += (8 * hits[:_MAX_CANDIDATES] - shift - _KEY_START).tolist()
    return sorted(at for at in candidates if 0 <= at <= len(soft) - SYNC_BITS and _is_pilot(soft[at:]))


def _is_pilot(soft: NDArray[np.int8]) -> bool:
    values = soft[:SYNC_BITS].astype(np.float32).reshape(_PARTS, -1)
    agreement = np.vecdot(values, PILOT.reshape(_PARTS, -1)) / np.abs(values).sum(axis=1)
    return bool(max(agreement.min(), -agreement.max()) > _MIN_AGREEMENT)


@cache
def _pilot_splines() -> NDArray[np.float32]:
    """The pilot sent with one knot's spline as its pulse: [fraction, knot] is at knot + fraction / _FINE."""
    impulses = np.zeros(KNOTS_A_SYMBOL * SYNC_BITS)
    impulses[::KNOTS_A_SYMBOL] = PILOT
    fractions = (np.arange(_FINE) + 0.5) / _FINE
    rows = [np.convolve(impulses, spline(np.arange(-2, 3) + fraction), "same") for fraction in fractions]
    return np.array(rows, np.float32)


@cache
def _stiffness() -> Reals:
    """Decides what the samples leave open, as at exactly two a symbol, in favour of a smooth pulse."""
    roughness = np.diff(np.eye(len(KNOTS)), 3, axis=0)
    return 1e-3 * roughness.T @ roughness + np.diag(1e-4 * (1 + KNOTS**2))


def measure_channel(samples: Signal, first: float, step: float, known: Channel) -> tuple[Channel, float]:
    """Fit a pulse to samples at zero frequency, in which the pilot's first symbol is at `first`.

    Returns the channel, and the symbols by which its pulse came later than `first` says.
    """
    start, stop = int(first + (SPAN + 2) * step), int(first + (SYNC_BITS - SPAN - 2) * step)
    instants = ((np.arange(start, stop) - first) * (KNOTS_A_SYMBOL * _FINE / step)).astype(np.int64)
    windows = sliding_window_view(_pilot_splines(), len(KNOTS), axis=1)
    # Columns run from the last knot to the first.
    design = windows[instants % _FINE, instants // _FINE - len(KNOTS) // 2]

    def modelled(pulse: Complexes) -> Signal:
        parts = np.stack([pulse.real[::-1], pulse.imag[::-1]], axis=1).astype(np.float32)
        return (design @ parts).view(np.complex64)[:, 0]

    steady = _steadied(samples[start:stop], modelled(known.pulse), int(_PHASE_SYMBOLS * step))
    gram = (design.T @ design).astype(np.float64)[::-1, ::-1]
    cross = (design.T @ steady.view(np.float32).reshape(-1, 2)).astype(np.float64)[::-1] @ [1, 1j]
    stiffness = _stiffness() * gram[0, 0]
    fitted = np.linalg.solve(gram + stiffness, cross + stiffness @ assumed_pulse())
    pulse, delay, energy = centred(fitted)
    rest = steady - modelled(fitted)
    noise = np.array([np.vdot(rest[: len(rest) - lag], rest[lag:]) for lag in range(len(known.noise))])
    return Channel(pulse, noise.astype(np.complex128) / (len(rest) * energy)), delay


def _steadied(samples: Signal, model: Signal, size: int) -> Signal:
    """The samples with the model's phase, piece by piece, and on the whole its amplitude."""
    starts = np.arange(0, len(samples) - size // 2, size)
    gains = np.add.reduceat(samples * model.conj(), starts)
    amplitude = np.abs(gains).sum() / np.vdot(model, model).real
    turns = (np.exp(-1j * np.angle(gains)) / amplitude).astype(np.complex64)
    steady: Signal = samples * np.repeat(turns, np.diff(starts, append=len(samples)))
    return steady

"""Streams with no block in them. Each function makes the second of that number."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gvarrx.gvar.coding import BROADCAST_RATE, SYNC, nrzs_encode

SAMPLE_RATE = 6_000_000
_TWO_SYNCS = (
    np.unpackbits(nrzs_encode(np.tile(SYNC, 2), 0)) * np.float32(2) - 1
)  # they end at the first level


def _noise(second: int, count: int) -> NDArray[np.float32]:
    return np.random.default_rng(second).standard_normal(count, np.float32)


def _syncs(second: int, rate: int = BROADCAST_RATE) -> NDArray[np.float32]:
    symbols = second * BROADCAST_RATE + np.arange(rate) * BROADCAST_RATE // rate
    return _TWO_SYNCS[symbols % len(_TWO_SYNCS)]


def _soft(values: NDArray[np.float32]) -> bytes:
    return (25 * values).clip(-127, 127).astype(np.int8).tobytes()


def _cs16(second: int, signal: NDArray[np.float32] | int) -> bytes:
    samples = _noise(second, 2 * SAMPLE_RATE)
    samples[::2] += 4 * signal
    return (999 * samples).astype("<i2").tobytes()


HOSTILE: dict[str, Callable[[int], bytes]] = {
    "noise.bits": lambda second: np.random.default_rng(second).bytes(BROADCAST_RATE // 8),
    "syncs.bits": lambda second: np.packbits(_syncs(second) > 0).tobytes(),
    "noise.soft": lambda second: _soft(_noise(second, BROADCAST_RATE)),
    "syncs.soft": lambda second: _soft(_syncs(second)),
    "syncs_at_0dB.soft": lambda second: _soft(_syncs(second) + _noise(second, BROADCAST_RATE) * 0.5**0.5),
    "noise_6Msps.cs16": lambda second: _cs16(second, 0),
    "syncs_6Msps.cs16": lambda second: _cs16(second, _syncs(second, SAMPLE_RATE)),
}

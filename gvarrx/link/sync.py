"""Finding the sync code in bits that have been NRZ-S decoded."""

import numpy as np
from numpy.typing import NDArray

from gvarrx.gvar.coding import SYNC, SYNC_BITS, Bytes

# At most 35% of the bits wrong: 30 standard deviations from noise. One wrong symbol is two wrong bits.
MIN_CORRELATION = round(0.3 * SYNC_BITS)

CELL_BYTES = 64
_CELL_BITS = 8 * CELL_BYTES
_SCREEN_CELLS = 16
_SCREEN_EXCESS = 200  # 4.4 standard deviations of the count in noise

_FFT_SIZE = 1 << 15
_FFT_CELLS = (_FFT_SIZE - SYNC_BITS) // _CELL_BITS
_SYNC_SPECTRUM = np.conj(np.fft.rfft(np.unpackbits(SYNC).astype(np.float32) * 2 - 1, _FFT_SIZE))


def find_sync(data: Bytes, start: int, stop: int, *, either_sign: bool) -> int | None:
    """The first bit in range(start, stop) at which `data` correlates with the whole sync.

    `data` begins at a multiple of CELL_BYTES in the stream, so that the answer does not depend on how
    the stream was split, and reaches a whole sync past `stop`.
    """
    promising = _screen(data)[: -(-stop // _CELL_BITS)]
    done = 0
    for cell in np.flatnonzero(promising).tolist():
        if cell < done:
            continue
        done = cell + _FFT_CELLS
        allowed = np.repeat(promising[cell:done], _CELL_BITS)
        correlation = _correlate(data[cell * CELL_BYTES :][: _FFT_SIZE // 8])[: len(allowed)]
        strength = np.abs(correlation) if either_sign else correlation
        # A correlation is an even integer, so the odd threshold is safe from rounding.
        for hit in (np.flatnonzero(allowed & (strength > MIN_CORRELATION - 1)) + cell * _CELL_BITS).tolist():
            if start <= hit < stop:
                return int(hit)
    return None


def _screen(data: Bytes) -> NDArray[np.bool_]:
    """For each cell, whether a sync could start in it. This spares noise the correlation.

    At any bit offset, a byte of the PN sequence is the XOR of those 8 and 15 before it. Data that is
    merely lopsided or repetitive obeys that rule too, but unlike the sync it also obeys simpler ones.
    """
    pairs = data[15:] ^ data[7:-8]
    margin = _imbalance(pairs ^ data[:-15]) - _SCREEN_EXCESS
    if (margin >= 0).any():
        margin -= np.maximum(_imbalance(pairs), _imbalance(data[15:]))
    return margin >= 0


def _imbalance(data: Bytes) -> NDArray[np.int64]:
    """For each cell, how far the ones in the cells after it are from being half of the bits."""
    cells = len(data) // CELL_BYTES
    ones = np.bitwise_count(data[: cells * CELL_BYTES].view(np.uint64))
    running = ones.cumsum(dtype=np.int64)[CELL_BYTES // 8 - 1 :: CELL_BYTES // 8]
    following: NDArray[np.int64] = running[_SCREEN_CELLS:] - running[:-_SCREEN_CELLS]
    return np.abs(following - _SCREEN_CELLS * _CELL_BITS // 2)


def _correlate(data: Bytes) -> NDArray[np.floating]:
    signs = np.unpackbits(data).astype(np.float32) * 2 - 1
    return np.fft.irfft(np.fft.rfft(signs, _FFT_SIZE) * _SYNC_SPECTRUM, _FFT_SIZE)

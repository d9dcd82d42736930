"""Packing and line coding as machine code, for streams long enough to repay loading it."""

import numpy as np

from gvarrx.compiled import compiled
from gvarrx.gvar.coding import SYNC, SYNC_BYTES, Bytes, nrzs_encode, scramble
from gvarrx.gvar.words import Words

# The levels of each byte, and of the sync, after a level of 0. After a 1 they are inverted.
_BYTE_LEVELS = np.concatenate([nrzs_encode(np.array([byte], np.uint8), 0) for byte in range(256)])
_SYNC_LEVELS = nrzs_encode(SYNC, 0)


def packed_words(words: Words) -> bytes:
    """As `pack10`."""
    data = np.empty(len(words) // 4 * 5, np.uint8)
    _pack(words, data)
    return data.tobytes()


def line_coded(stored: bytes, level_before: int) -> Bytes:
    """As `channel.line_coded`."""
    levels = np.empty(SYNC_BYTES + len(stored), np.uint8)
    levels[:SYNC_BYTES] = ~_SYNC_LEVELS if level_before else _SYNC_LEVELS
    bits = scramble(np.frombuffer(stored, np.uint8))
    _code(bits, _BYTE_LEVELS, int(levels[SYNC_BYTES - 1]) & 1, levels[SYNC_BYTES:])
    return levels


@compiled
def _pack(words: Words, data: Bytes) -> None:
    for group in range(len(data) // 5):
        bits = 0
        for word in range(4):
            bits = bits << 10 | words[4 * group + word]
        for byte in range(5):
            data[5 * group + byte] = bits >> 32 - 8 * byte


@compiled
def _code(bits: Bytes, table: Bytes, level: int, levels: Bytes) -> None:
    for place in range(len(bits)):
        byte = table[bits[place]]
        levels[place] = byte ^ -level
        level ^= byte & 1

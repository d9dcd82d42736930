"""Weighing what a damaged Block 11 may have said, symbol by symbol.

Under NRZ-S one wrong symbol makes two wrong bits, so bits are turned back into symbols, whose errors are
independent. A 1 is a change of sign, and the sign of a whole stretch means nothing.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gvarrx.demux.voting import CERTAIN, weight_at
from gvarrx.link.block import Block

# The symbol before a stretch of bits, then one for each: the logarithm of the odds that it is positive.
Symbols = NDArray[np.float32]
Scores = NDArray[np.float32]

_NUMBER_BITS = 16


def signs(bits: NDArray[np.uint8]) -> Symbols:
    """The symbols that send the bits along the last axis."""
    levels = np.zeros((*bits.shape[:-1], bits.shape[-1] + 1), np.uint8)
    np.bitwise_xor.accumulate(bits, axis=-1, out=levels[..., 1:])
    return 1 - 2 * levels.astype(np.float32)


def signs_of(data: bytes) -> Symbols:
    return signs(np.unpackbits(np.frombuffer(data, np.uint8)))


def decided(symbols: Symbols) -> bytes:
    positive = symbols > 0
    return np.packbits(positive[1:] != positive[:-1]).tobytes()


def heard(block: Block, span: slice) -> Symbols:
    """The evidence for these bytes of a block's field; none for those that were cut off."""
    symbols = np.zeros(8 * (span.stop - span.start) + 1, np.float32)
    if len(block.data) <= span.start:
        return symbols
    if block.intact or block.soft is None:
        known = signs_of(block.data[span])
    else:
        known = block.soft[8 * span.start : 8 * span.stop + 1].astype(np.float32)
        known /= max(np.abs(known).mean(), 1)
    wrong_symbols = block.quality.bit_errors / max(block.quality.bits, 1) / 2
    symbols[: len(known)] = known * (CERTAIN if block.intact else weight_at(wrong_symbols))
    return symbols


def score(symbols: Symbols, patterns: Symbols) -> Scores:
    """The log likelihood of each pattern, but for a constant."""
    scores: Scores = np.abs(symbols @ patterns.T) / 2
    return scores


def fit(symbols: Symbols, best_score: float) -> float:
    """1 if every symbol agrees with the pattern that has this score, and near 0 for noise."""
    return 2 * best_score / max(float(np.abs(symbols).sum()), 1e-6)


def number_scores(symbols: Symbols, limit: int) -> Scores:
    """For each 16-bit word of the stretch, the score of every number below `limit`."""
    words = np.lib.stride_tricks.sliding_window_view(symbols, _NUMBER_BITS + 1)[::_NUMBER_BITS]
    return score(words, _number_patterns(limit))


@cache
def _number_patterns(limit: int) -> Symbols:
    return word_patterns(np.arange(limit), _NUMBER_BITS)


def word_patterns(numbers: ArrayLike, bits: int) -> Symbols:
    return signs((np.asarray(numbers)[..., None] >> np.arange(bits - 1, -1, -1) & 1).astype(np.uint8))


def joined(total: Symbols, copy: Symbols) -> Symbols:
    """The evidence of two copies of the same bytes."""
    return total + copy if total @ copy >= 0 else total - copy


def contradiction(a: Symbols, b: Symbols) -> float:
    """How strongly two stretches deny being the same bytes. One other bit inverts all symbols after it."""
    agreement = np.sign(a * b) * np.minimum(np.abs(a), np.abs(b))
    running = np.concatenate([[0], np.cumsum(agreement if agreement.sum() >= 0 else -agreement)])
    return float((np.maximum.accumulate(running) - running).max())

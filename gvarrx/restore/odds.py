"""How far a symbol can be believed."""

import math
from collections import deque
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

import numpy as np

from gvarrx.gvar.lines import MIN_FIELD_WORDS
from gvarrx.gvar.words import Words
from gvarrx.link.block import Quality, Soft
from gvarrx.restore.inline import Floats

_SOFT_VALUES = np.arange(256, dtype=np.uint8).view(np.int8)
_LEAST_CHANCE = 1e-9  # of a wrong symbol
_DOUBTFUL_LOG_ODDS, _SURE_LOG_ODDS = 8, 100.0
_SYMBOLS_SAMPLED = 2000
_REMEMBERED_BLOCKS = 128
_ENOUGH_ERRORS = 100  # they come in pairs, so this gives the rate to 14%


class ErrorRate:
    """The chance of a wrong symbol, from as many of the latest blocks' known bits as it takes to tell."""

    def __init__(self) -> None:
        self._recent: deque[Quality] = deque(maxlen=_REMEMBERED_BLOCKS)

    def add(self, qualities: Iterable[Quality]) -> None:
        self._recent.extendleft(quality for quality in qualities if quality.bits)

    def unexplained(self, least_blocks: int) -> float:
        """Less what soft values account for, which on a link with white noise alone is all of it."""
        if not self._recent:
            return 0
        latest = list(self._recent)[: max(least_blocks, 5)]
        usual = median(quality.bit_errors / quality.bits for quality in latest)
        errors = explained = bits = 0.0
        for count, quality in enumerate(self._recent):
            if count >= least_blocks and errors >= _ENOUGH_ERRORS:
                break
            errors += min(
                quality.bit_errors, 3 * usual * quality.bits + 8
            )  # a burst says nothing of the rest
            bits += quality.bits
            explained += 2 * quality.bits * _wrong_by_noise(quality)
        wrong_bits = min(max(errors - 1.5 * explained - 4 * math.sqrt(explained), 0) / bits, 0.45)
        return (1 - math.sqrt(1 - 2 * wrong_bits)) / 2  # a bit is wrong if one of its two symbols is


class Symbols(NamedTuple):
    """Those of a row of words. Word i has `bits` + 1 of them, from `soft[i * stride]` on."""

    soft: Soft
    doubts: Floats  # see `doubts_by_byte`
    bits: int
    stride: int
    wrong: float  # the share of them to be expected


def believe(counts: Words, soft: Soft | None, bits: int, quality: Quality, unexplained: float) -> Symbols:
    """The symbols of words that came one after another in a block whose CRC failed."""
    if soft is None or not quality.odds_per_count:
        soft, odds_per_count = signs(counts, bits), _SURE_LOG_ODDS
        unexplained = min(unexplained + _wrong_by_noise(quality), 0.5)
    else:
        odds_per_count = quality.odds_per_count
    # If no symbol looks doubtful, one that looks sure is wrong.
    all_sure = float(np.abs(soft).min()) * odds_per_count > _DOUBTFUL_LOG_ODDS
    least = max(unexplained, 1 / max(len(soft), 10 * MIN_FIELD_WORDS) if all_sure else _LEAST_CHANCE)
    doubts = doubts_by_byte(odds_per_count, least)
    some = doubts.take(soft[:: len(soft) // _SYMBOLS_SAMPLED + 1].view(np.uint8))
    return Symbols(soft, doubts, bits, bits, float(np.abs(some).mean()))


def doubts_by_byte(odds_per_count: float, least: float = _LEAST_CHANCE) -> Floats:
    """For each soft byte, the chance that its sign is wrong, with that sign.

    The chance of a positive symbol would be simpler, but next to 1 single precision stops at 1e-7.
    """
    against = np.exp(-np.abs(_SOFT_VALUES * odds_per_count))
    wrong = least + (1 - 2 * least) * against / (1 + against)
    return np.asarray(np.copysign(wrong, _SOFT_VALUES), np.float32)


def _wrong_by_noise(quality: Quality) -> float:
    return 0 if quality.es_n0_db is None else math.erfc(10 ** (quality.es_n0_db / 20)) / 2


def signs(counts: Words, bits: int) -> Soft:
    """Symbols of 1 and -1 that these words could have come as: one before them, then one for each bit."""
    levels = counts.ravel().astype(np.uint16)
    for shift in (1, 2, 4, 8):
        levels ^= levels >> shift
    levels[1:] ^= np.bitwise_xor.accumulate(levels[:-1] & 1) * np.uint16(0xFFFF)
    negative = np.unpackbits(levels.astype(">u2").view(np.uint8)).reshape(-1, 16)[:, 16 - bits :]
    symbols = np.ones(negative.size + 1, np.int8)
    symbols[1:] -= 2 * negative.ravel().view(np.int8)
    return symbols

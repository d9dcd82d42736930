"""Formats that hold the channel's symbols: packed, one to a byte, or soft."""

import math

import numpy as np
from numpy.typing import NDArray

from gvarrx.gvar.coding import (
    HEADERS_BYTES,
    KEY,
    SYNC,
    SYNC_BITS,
    SYNC_BYTES,
    Bytes,
    nrzs_decode,
    nrzs_encode,
    scramble,
)
from gvarrx.link.block import Quality, Soft
from gvarrx.link.medium import Medium, Window
from gvarrx.link.sync import CELL_BYTES, find_sync

# The channel's signs for a sync followed by nothing but zeros.
_REFERENCE = np.unpackbits(nrzs_encode(np.concatenate([SYNC, KEY]), 0)).view(np.int8) * np.int8(2) - np.int8(
    1
)
_SYNC_SIGNS = _REFERENCE[:SYNC_BITS].astype(np.float32)
_SYNC_TAIL = int.from_bytes(SYNC.tobytes()) % (1 << SYNC_BITS - 1)
_HEADERS_KEY = int.from_bytes(KEY[:HEADERS_BYTES].tobytes())

_CACHED_BYTES = 1 << 17  # decoding is four times as fast while its arrays fit in the processor's cache


class PackedSymbols(Medium):
    """`bits`: eight to a byte, the first in the top bit. With `nrzs` false they are decoded already."""

    units_per_byte = 8
    lead = SYNC_BITS
    min_search = 8192
    max_search = 1 << 19

    def __init__(self, *, nrzs: bool) -> None:
        super().__init__()
        self._nrzs = nrzs
        self._level = 0

    def append(self, data: bytes) -> None:
        self._append_packed(np.frombuffer(data, np.uint8))

    def _append_packed(self, levels: Bytes) -> None:
        for start in range(0, len(levels), _CACHED_BYTES):
            part = levels[start : start + _CACHED_BYTES]
            self._bytes.append((nrzs_decode(part, self._level) if self._nrzs else part).data)
            self._level = int(part[-1]) & 1

    def discard(self, before: int) -> None:
        super().discard(before - 8 * CELL_BYTES)

    def find(self, start: int, stop: int) -> int | None:
        first = start // (8 * CELL_BYTES) * CELL_BYTES
        data = np.frombuffer(self._bytes.get(first, stop // 8 + SYNC_BYTES + 1), np.uint8)
        found = find_sync(data, start - 8 * first, stop - 8 * first, either_sign=not self._nrzs)
        return None if found is None else 8 * first + found

    def read(self, position: int, count: int) -> bytes:
        start = position + SYNC_BITS
        count = min(count, (self.end - start) // 8)
        if count <= 0:
            return b""
        # NRZ-S decoding removes an inversion; bits decoded elsewhere can still have one.
        inverted = not self._nrzs and self._wrong_sync_bits(position) > SYNC_BITS // 2
        if count == HEADERS_BYTES and not inverted:  # too short to be worth an array
            return (self._number(start, 8 * count) ^ _HEADERS_KEY).to_bytes(count)
        first, shift = divmod(start, 8)
        bits = np.frombuffer(self._bytes.get(first, first + count + bool(shift)), np.uint8)
        if shift:
            bits = bits[:-1] * np.uint8(1 << shift) | bits[1:] >> np.uint8(8 - shift)
        return scramble(~bits if inverted else bits).tobytes()

    def sync_quality(self, position: int) -> Quality:
        wrong = self._wrong_sync_bits(position)
        return Quality(min(wrong, SYNC_BITS - 1 - wrong), SYNC_BITS)

    def _wrong_sync_bits(self, position: int) -> int:
        """Leaves out the first, which depends on the symbol before the block."""
        return (self._number(position + 1, SYNC_BITS - 1) ^ _SYNC_TAIL).bit_count()

    def _number(self, start: int, bits: int) -> int:
        data = self._bytes.get(start // 8, -(-(start + bits) // 8))
        data[0] &= 0xFF >> start % 8
        return int.from_bytes(data) >> -(start + bits) % 8


class UnpackedSymbols(PackedSymbols):
    """`unpacked`: one in the lowest bit of each byte."""

    def __init__(self, *, nrzs: bool) -> None:
        super().__init__(nrzs=nrzs)
        self._odd = b""  # what does not yet fill a byte
        self._padding = 0

    @property
    def end(self) -> int:
        return super().end - self._padding

    def append(self, data: bytes) -> None:
        values = np.frombuffer(self._odd + data, np.int8)
        whole = len(values) // 8 * 8
        self._odd = values[whole:].tobytes()
        self._append_packed(np.packbits(self._decide(values[:whole])))

    def close(self) -> None:
        self._padding = -len(self._odd) % 8
        self._append_packed(np.packbits(self._decide(np.frombuffer(self._odd, np.int8))))

    def _decide(self, values: Soft) -> NDArray[np.bool_]:
        return (values & 1).view(np.bool_)


class SoftSymbols(UnpackedSymbols):
    """`soft`: one signed byte each."""

    def __init__(self) -> None:
        super().__init__(nrzs=True)
        self._soft = Window()

    def append(self, data: bytes) -> None:
        super().append(data)
        self._soft.append(data)

    def discard(self, before: int) -> None:
        super().discard(before)
        self._soft.discard(before)

    def sync_quality(self, position: int) -> Quality:
        hard = super().sync_quality(position)
        matched = self._values(position, position + SYNC_BITS) * _SYNC_SIGNS
        amplitude, noise = abs(float(matched.mean())), float(matched.var())
        if not (amplitude and noise):
            return hard
        return Quality(
            hard.bit_errors, hard.bits, 10 * math.log10(amplitude**2 / (2 * noise)), 2 * amplitude / noise
        )

    def soft(self, position: int, start: int, count: int) -> Soft:
        start = SYNC_BITS + 8 * start - 1
        values = self._values(position + start, position + start + 8 * count + 1)
        return np.maximum(values, -127) * _REFERENCE[start : start + len(values)]

    def _values(self, start: int, stop: int) -> Soft:
        return np.frombuffer(self._soft.get(start, stop), np.int8)

    def _decide(self, values: Soft) -> NDArray[np.bool_]:
        return values > 0

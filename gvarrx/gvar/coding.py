"""Line coding: the PN sequence, scrambling, NRZ-S and the CRC."""

import numpy as np
from fastcrc import crc16
from numpy.typing import NDArray

from gvarrx.rates import BROADCAST_RATE as BROADCAST_RATE

Bytes = NDArray[np.uint8]

INSTRUMENT_RATE = 2_620_800  # the imager's raw downlink
SYMBOL_RATES = (BROADCAST_RATE, INSTRUMENT_RATE)

SYNC_BITS = 10_032
SYNC_BYTES = SYNC_BITS // 8
HEADER_BYTES = 30
HEADERS_BYTES = 3 * HEADER_BYTES
CRC_BYTES = 2
# What one SatDump record holds; the widest scan that the imager can make needs 31,480.
MAX_FIELD_BYTES = 32_686

_CRC_RESIDUE = 0x1D0F ^ 0xFFFF
_PN_PRESET = 0o51665


def _pn_bytes(count: int) -> Bytes:
    bits = bytearray((_PN_PRESET >> shift) & 1 for shift in range(14, -1, -1))
    for _ in range(8 * 15):
        bits.append(bits[-15] ^ bits[-8])
    # The rule holds for bytes too, and for any power of two of them, which saves start-up a long loop.
    sequence = np.packbits(np.frombuffer(bits, np.uint8)[15:])
    while len(sequence) < count:
        run = 1 << (len(sequence) // 15).bit_length() - 1
        sequence = np.append(sequence, sequence[-15 * run : -7 * run] ^ sequence[-8 * run :])
    return sequence[:count]


_PN = _pn_bytes(SYNC_BYTES + HEADERS_BYTES + MAX_FIELD_BYTES + CRC_BYTES)
SYNC: Bytes = _PN[:SYNC_BYTES]
# Every second byte after the sync is complemented, which folds into the PN bytes.
KEY: Bytes = _PN[SYNC_BYTES:] ^ np.resize(np.array([0, 0xFF], np.uint8), len(_PN) - SYNC_BYTES)


def scramble(data: Bytes) -> Bytes:
    """Scramble, or descramble, the bytes that follow a sync."""
    return data ^ KEY[: len(data)]


def crc(data: bytes) -> bytes:
    """CRC-16/GENIBUS as it is sent."""
    return crc16.genibus(data).to_bytes(CRC_BYTES)


def crc_passes(data_and_crc: bytes) -> bool:
    return crc16.genibus(data_and_crc) == _CRC_RESIDUE


def nrzs_decode(levels: Bytes, level_before: int) -> Bytes:
    """Packed channel levels to packed bits: 1 where the level holds."""
    previous = levels >> np.uint8(1)
    previous[1:] |= levels[:-1] * np.uint8(0x80)
    previous[:1] |= level_before << 7
    return ~(levels ^ previous)


def nrzs_encode(bits: Bytes, level_before: int) -> Bytes:
    """Packed bits to packed channel levels: a 0 toggles the level."""
    padded = np.zeros(-(-len(bits) // 8), ">u8")
    np.invert(bits, out=padded.view(np.uint8)[: len(bits)])
    levels = padded.astype(np.uint64)
    for shift in (1, 2, 4, 8, 16, 32):
        levels ^= levels >> shift
    carried = np.empty_like(levels)
    carried[:1] = level_before
    carried[1:] = levels[:-1] & 1
    levels ^= -np.bitwise_xor.accumulate(carried)
    return levels.astype(">u8").view(np.uint8)[: len(bits)]


def differing_bits(a: bytes, b: bytes) -> int:
    """The Hamming distance of two strings of one length."""
    return (int.from_bytes(a) ^ int.from_bytes(b)).bit_count()


def split_copies(copies: bytes) -> list[bytes]:
    """A block's three headers."""
    return [copies[at : at + HEADER_BYTES] for at in range(0, HEADERS_BYTES, HEADER_BYTES)]


def majority(a: bytes, b: bytes, c: bytes) -> bytes:
    """Each bit as at least two of the three have it."""
    x, y, z = map(int.from_bytes, (a, b, c))
    return (x & y | x & z | y & z).to_bytes(len(a))


def block_symbols(field_bytes: int) -> int:
    """A block's length on air."""
    return SYNC_BITS + 8 * (HEADERS_BYTES + field_bytes + CRC_BYTES)

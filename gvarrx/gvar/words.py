"""GVAR's number formats: Gould floats, BCD times and packed 10-bit words."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint16]

UNSET_TIME = b"\xff" * 8
_FLYWHEEL = 0x80  # in a time's third byte: the station's clock runs free


def decode_gould(word: int) -> float:
    """The value of a signed 32-bit word. A negative is the two's complement of the whole word."""
    magnitude = abs(word)
    value = math.ldexp(magnitude & 0xFFFFFF, 4 * ((magnitude >> 24 & 0x7F) - 64) - 24)
    return -value if word < 0 else value


def encode_gould(value: float) -> int:
    """The nearest Gould float, as a signed 32-bit word."""
    exponent = -(-math.frexp(value)[1] // 4)
    fraction = round(math.ldexp(abs(value), 24 - 4 * exponent))
    if fraction >> 24:
        fraction, exponent = fraction >> 4, exponent + 1
    if fraction == 0 or exponent < -64:
        return 0
    word = min((exponent + 64) << 24 | fraction, 0x7FFFFFFF)
    return -word if value < 0 else word


def decode_time(tag: bytes) -> datetime | None:
    """Eight BCD bytes, YYYYDDDHHMMSSmmm; None for a tag that is unset or no time."""
    digits = (tag[:2] + bytes([tag[2] & ~_FLYWHEEL]) + tag[3:]).hex()
    if not digits.isdigit():
        return None
    year, day = int(digits[:4]), int(digits[4:7])
    if not (1900 <= year < 2900 and 1 <= day <= 366):
        return None
    # Added as durations, because frame starts with 60 seconds or more are broadcast.
    return datetime(year, 1, 1, tzinfo=UTC) + timedelta(
        days=day - 1, hours=int(digits[7:9]), minutes=int(digits[9:11]), milliseconds=int(digits[11:])
    )


def encode_time(moment: datetime | None) -> bytes:
    if moment is None:
        return UNSET_TIME
    return bytes.fromhex(f"{moment:%Y%j%H%M%S}{moment.microsecond // 1000:03d}")


def unpack10(data: bytes) -> Words:
    """Every whole 10-bit word in `data`."""
    groups = -(-len(data) // 5)
    # Each group of five bytes is read as the top of a 64-bit integer and spread over four 16-bit lanes.
    packed = np.ndarray(groups, ">u8", data + bytes(8), strides=5).astype("<u8")
    lanes = packed >> 54
    lanes |= (packed >> 28) & (0x3FF << 16)
    lanes |= (packed >> 2) & (0x3FF << 32)
    lanes |= (packed << 24) & (0x3FF << 48)
    words: Words = lanes.view(np.uint16)
    return words[: len(data) * 8 // 10]


def pack10(words: Words) -> bytes:
    """A multiple of four 10-bit words, as five bytes each."""
    lanes = np.ascontiguousarray(words, "<u2").view("<u8")
    packed = lanes << 54
    packed |= (lanes & (0x3FF << 16)) << 28
    packed |= (lanes & (0x3FF << 32)) << 2
    packed |= (lanes & (0x3FF << 48)) >> 24
    return np.ndarray(len(lanes), "V5", packed.astype(">u8"), strides=8).tobytes()

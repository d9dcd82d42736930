"""An imager area's navigation and calibration blocks, made from Block 0."""

import numpy as np

from gvarrx.area.directory import mcidas_date, mcidas_time
from gvarrx.demux.output import Frame
from gvarrx.earth.coefficients import published_coefficients
from gvarrx.gvar.block0 import FactoryCoefficients
from gvarrx.gvar.words import decode_gould

NAVIGATION_WORDS = 640
NAVIGATION_TEXT_WORDS = (1, 2, 128, 129, 256, 257, 384, 385, 512, 513)
CALIBRATION_WORDS = 128

# Items of the orbit and attitude set, from 1. All but these are Gould floats, stored times 10^7.
_ANGLE_MODELS = (62, 117, 172, 227, 282)
_COUNTS_AND_ORDERS = (3, 34, 35, 36, 40, 41, 45, 46, 50, 51)  # within an angle model
_COPIED_ITEMS = {12, 13} | {first + offset for first in _ANGLE_MODELS for offset in _COUNTS_AND_ORDERS}
_MINUTE_ITEMS = {14, 61} | {first + 1 for first in _ANGLE_MODELS}
_FIRST_ITEM = 5
_IMAGER = 1


def _word_of_item(item: int) -> int:
    """The set is laid out around the MORE marks at words 128 and 256."""
    return item + (1 if item <= 116 else 13 if item <= 226 else 31)


def _stored(item: int, word: int) -> int:
    if item in _COPIED_ITEMS:
        return word
    scaled = round(decode_gould(word) * (100 if item in _MINUTE_ITEMS else 10**7))
    return max(-(2**31), min(scaled, 2**31 - 1))


def navigation_block(frame: Frame) -> bytes:
    block0 = frame.documentation
    items = np.frombuffer(block0.orbit.data, ">i4").tolist()
    words = {
        _word_of_item(item): _stored(item, items[item - 1]) for item in range(_FIRST_ITEM, len(items) + 1)
    }
    navigation_type, more = int.from_bytes(b"GVAR"), int.from_bytes(b"MORE")
    words |= dict.fromkeys((1, 129, 257, 385, 513), navigation_type) | dict.fromkeys(
        (128, 256, 384, 512), more
    )
    words |= {
        2: items[0],
        3: block0.status >> 16 & 0xFF,  # as in NOAA's areas: without the byte that changes from scan to scan
        4: block0.status & 0xFFFF,
        368: mcidas_date(frame.start),
        369: mcidas_time(frame.start) * 1000 + frame.start.microsecond // 1000,
        370: _IMAGER,
    }
    words |= dict(enumerate(block0.nadir.fields().values(), start=380))
    return np.array([words.get(word, 0) for word in range(1, NAVIGATION_WORDS + 1)], ">i4").tobytes()


def calibration_block(frame: Frame) -> tuple[bytes, str]:
    """The block, and where its values come from. It is empty for a satellite of which nothing is known."""
    factory, origin = frame.documentation.factory, "Block 0"
    if factory is None or not (any(factory.visible_gain) and any(factory.infrared_scale_gain)):
        factory, origin = published_coefficients(frame.spacecraft, frame.version), "published constants"
    if factory is None:
        return b"", "nowhere: unknown satellite"
    table = FactoryCoefficients
    visible = factory.data[table.visible_bias.span.start : table.albedo_factor.span.stop]
    # Each band's first detector, for side 1 and then side 2.
    infrared = [
        np.frombuffer(factory.data[field.span], ">i4").reshape(2, 7)[:, ::2].tobytes()
        for field in (table.infrared_scale_bias, table.infrared_scale_gain)
    ]
    return b"".join([visible, *infrared]).ljust(4 * CALIBRATION_WORDS, b"\0"), origin

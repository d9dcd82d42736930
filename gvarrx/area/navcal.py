"""An imager area's navigation and calibration blocks, made from Block 0."""

import numpy as np

from gvarrx.area.navwords import navigation_words
from gvarrx.demux.output import Frame
from gvarrx.earth.coefficients import published_coefficients
from gvarrx.earth.instruments import IMAGER
from gvarrx.gvar.block0 import FactoryCoefficients

CALIBRATION_WORDS = 128


def navigation_block(frame: Frame) -> bytes:
    block0 = frame.documentation
    return navigation_words(block0.orbit, block0.nadir, block0.status, frame.start, IMAGER)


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

"""The factory coefficients for a satellite whose Block 0 does not carry them."""

from gvarrx.earth.constants import ALBEDO_FACTORS, INFRARED_SCALING, SPACE_COUNT, VISIBLE_SLOPES
from gvarrx.gvar.block0 import FactoryCoefficients
from gvarrx.gvar.header import INFRARED_BLOCKS
from gvarrx.gvar.lines import block_slots

_DETECTORS_PER_SIDE = 7


def published_coefficients(spacecraft: int, version: int) -> FactoryCoefficients | None:
    if spacecraft not in VISIBLE_SLOPES:
        return None
    slots = block_slots(version)
    bands = [slot.band for block in INFRARED_BLOCKS for slot in slots[block]][:_DETECTORS_PER_SIDE]
    gains, biases = zip(*(INFRARED_SCALING[band] for band in 2 * bands), strict=True)
    return FactoryCoefficients.build(
        visible_bias=tuple(-SPACE_COUNT * slope for slope in VISIBLE_SLOPES[spacecraft]),
        visible_gain=VISIBLE_SLOPES[spacecraft],
        albedo_factor=ALBEDO_FACTORS[spacecraft],
        infrared_scale_bias=biases,
        infrared_scale_gain=gains,
    )

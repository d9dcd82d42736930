"""What a scene provides."""

from typing import Protocol

from gvarrx.earth.constants import INFRARED_SCALING, SPACE_COUNT
from gvarrx.gvar.lines import VISIBLE
from gvarrx.gvar.words import Words

MAX_COUNT, MAX_SOUNDER_WORD = 1023, 65_535


class Scene(Protocol):
    def counts(self, band: int, lines: range, pixels: range, seconds: float) -> Words:
        """The imager's counts at these absolute lines and pixels, `seconds` after the scenario's start."""

    def sounder_counts(self, lines: range, pixels: range, seconds: float) -> Words:
        """The sounder's 16-bit words at its own lines and pixels, by its 19 channels. None is zero."""


def space_count(band: int) -> int:
    return SPACE_COUNT if band == VISIBLE else round(INFRARED_SCALING[band][1])

"""What a scene provides, and the radiometry that scenes share."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gvarrx.earth.constants import INFRARED_SCALING, SPACE_COUNT
from gvarrx.gvar.lines import VISIBLE
from gvarrx.gvar.words import Words

Floats = NDArray[np.float64]

MAX_COUNT = 1023
_COUNTS_PER_ALBEDO = 900
_WAVENUMBERS = {2: 2560.0, 3: 1520.0, 4: 935.0, 5: 835.0, 6: 752.0}  # nominal, per cm
_C1, _C2 = 1.191066e-5, 1.438833
_GROUND_KELVIN, _CLOUD_DEPTH_KELVIN = 300.0, 100.0


class Scene(Protocol):
    def counts(self, band: int, lines: range, pixels: range, seconds: float) -> Words:
        """The counts at these absolute lines and pixels, `seconds` after the scenario's start."""


def space_count(band: int) -> int:
    return SPACE_COUNT if band == VISIBLE else round(INFRARED_SCALING[band][1])


def counts_for(band: int, kelvin: Floats) -> Words:
    """How a band shows a place of this temperature. In the visible, colder is brighter, as cloud is."""
    if band == VISIBLE:
        counts = (
            SPACE_COUNT + _COUNTS_PER_ALBEDO * np.maximum(_GROUND_KELVIN - kelvin, 0) / _CLOUD_DEPTH_KELVIN
        )
    else:
        (gain, bias), wavenumber = INFRARED_SCALING[band], _WAVENUMBERS[band]
        counts = bias + gain * _C1 * wavenumber**3 / np.expm1(_C2 * wavenumber / kelvin)
    return np.asarray(np.clip(np.rint(counts), 0, MAX_COUNT), np.uint16)


def kelvin_for(band: int, counts: Floats) -> Floats:
    """The inverse of `counts_for`."""
    if band == VISIBLE:
        return kelvin_for_albedo((counts - SPACE_COUNT) / _COUNTS_PER_ALBEDO)
    (gain, bias), wavenumber = INFRARED_SCALING[band], _WAVENUMBERS[band]
    radiance = np.maximum((counts - bias) / gain, 1e-6)
    return _C2 * wavenumber / np.log1p(_C1 * wavenumber**3 / radiance)


def kelvin_for_albedo(albedo: Floats) -> Floats:
    return _GROUND_KELVIN - _CLOUD_DEPTH_KELVIN * albedo

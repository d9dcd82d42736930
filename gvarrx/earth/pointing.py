"""Where the imager looks from an ideal station: over the equator, with level attitude.

This is NOAA's earth location model for a picture that image motion compensation holds to such a reference.
Lengths are in equatorial radii, in axes that point at the satellite, east and north.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gvarrx.gvar.block0 import INCREMENTS_PER_CYCLE
from gvarrx.gvar.orbit import Nadir

Floats = NDArray[np.float64]

_EQUATORIAL_KM, _POLAR_KM, _ORBIT_KM = 6378.137, 6356.7533, 42164.365
_FLATTENING = (_EQUATORIAL_KM / _POLAR_KM) ** 2
_DISTANCE = _ORBIT_KM / _EQUATORIAL_KM

_ELEVATION_STEP = math.radians(2.8125) / INCREMENTS_PER_CYCLE
_LINE_ANGLE = 3.5 * _ELEVATION_STEP
_PIXEL_ANGLE = 2 * _ELEVATION_STEP
_FIRST_LINE = 4.5


@dataclass(frozen=True)
class Pointing:
    longitude: float  # degrees east
    nadir: Nadir

    def locate(self, line: ArrayLike, pixel: ArrayLike) -> tuple[Floats, Floats]:
        """Geodetic latitude and longitude in degrees; NaN off the Earth."""
        top, left, skew = self._origin()
        up = top - (np.asarray(line, np.float64) - _FIRST_LINE) * _LINE_ANGLE
        right = (np.asarray(pixel, np.float64) - 1) * _PIXEL_ANGLE - left
        elevation, scan = up - up * right * skew, right + up**2 * skew / 2
        down, east, north = np.cos(scan) * np.cos(elevation), np.sin(scan), np.cos(scan) * np.sin(elevation)
        length = down**2 + east**2 + _FLATTENING * north**2
        with np.errstate(invalid="ignore"):
            root = np.sqrt((_DISTANCE * down) ** 2 - length * (_DISTANCE**2 - 1))
        reach = (_DISTANCE * down - root) / length
        x, y, z = _DISTANCE - reach * down, reach * east, reach * north
        latitude = np.degrees(np.arctan(_FLATTENING * z / np.hypot(x, y)))
        return latitude, (self.longitude + np.degrees(np.arctan2(y, x)) + 180) % 360 - 180

    def project(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        """Line and pixel; NaN on the far side."""
        geocentric = np.arctan(np.tan(np.radians(latitude)) / _FLATTENING)
        turn = np.radians(np.asarray(longitude, np.float64) - self.longitude)
        radius = 1 / np.sqrt(1 + (_FLATTENING - 1) * np.sin(geocentric) ** 2)
        x, y = radius * np.cos(geocentric) * np.cos(turn), radius * np.cos(geocentric) * np.sin(turn)
        z = radius * np.sin(geocentric)
        down = np.where(x * _DISTANCE >= 1, _DISTANCE - x, np.nan)
        elevation, scan = np.arctan(z / down), np.arctan(y / np.hypot(z, down))
        top, left, skew = self._origin()
        up, right = elevation + elevation * scan * skew, scan - elevation**2 * skew / 2
        return (top - up) / _LINE_ANGLE + _FIRST_LINE, (left + right) / _PIXEL_ANGLE + 1

    def _origin(self) -> tuple[float, float, float]:
        """The angles from nadir to the picture's top and left, and how far the latter is from nominal."""
        nadir = self.nadir
        top = (
            nadir.north_south_cycles * INCREMENTS_PER_CYCLE + nadir.north_south_increments
        ) * _ELEVATION_STEP
        left = (nadir.east_west_cycles * INCREMENTS_PER_CYCLE + nadir.east_west_increments) * _PIXEL_ANGLE
        return top, left, left - 2.5 * INCREMENTS_PER_CYCLE * _PIXEL_ANGLE

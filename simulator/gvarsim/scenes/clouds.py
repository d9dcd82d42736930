"""A disc of fractal cloud that drifts with time."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gvarrx.earth.constants import INFRARED_SCALING
from gvarrx.earth.navigation import Navigation
from gvarrx.gvar.block0 import LAST_PIXEL
from gvarrx.gvar.lines import VISIBLE
from gvarrx.gvar.words import Words
from gvarsim.satellite import NADIR
from gvarsim.scenes.scene import counts_for, space_count

_LEVELS = 1024  # of each of the two layers
_COARSE_STEP = 8  # lines and pixels to one cell of the large-scale layer
_DRIFT = (0.02, 0.06)  # lines and pixels a second: about 40 m/s, a jet stream
_NOISE_COUNTS = 4
_WARMEST_KELVIN = {VISIBLE: 294, 2: 300, 3: 250, 4: 298, 5: 296, 6: 272}
_COLDEST_KELVIN = 205


class CloudScene:
    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        self._detail = _fractal(seed, 768, 1344, slope=1.5) // 2
        self._weather = _fractal(seed, 1024, 1792, slope=1.8)
        self._noise = random.integers(0, _NOISE_COUNTS, 2 * LAST_PIXEL, np.uint16)
        cloud = np.clip((np.arange(2 * _LEVELS) - 0.62 * _LEVELS) / (0.6 * _LEVELS), 0, 1) ** 1.3
        self._tables = {
            band: counts_for(band, _WARMEST_KELVIN[band] - cloud * (_WARMEST_KELVIN[band] - _COLDEST_KELVIN))
            for band in (VISIBLE, *INFRARED_SCALING)
        }
        lines, pixels = Navigation.ideal(0, NADIR).project([0, 81.2, 0], [0, 0, 81.2])
        self._centre = float(lines[0]), float(pixels[0])
        self._radii = float(lines[0] - lines[1]), float(pixels[2] - pixels[0])

    def counts(self, band: int, lines: range, pixels: range, seconds: float) -> Words:
        down, across = (round(speed * seconds) for speed in _DRIFT)
        columns = np.arange(pixels.start, pixels.stop, pixels.step) - across
        fine, coarse = columns % self._detail.shape[1], columns // _COARSE_STEP % self._weather.shape[1]
        counts = np.full((len(lines), len(pixels)), space_count(band) - _NOISE_COUNTS // 2, np.uint16)
        for row, line in zip(counts, lines, strict=True):
            earth = self._on_earth(line, pixels)
            level = self._detail[(line - down) % len(self._detail)].take(fine[earth])
            level += self._weather[(line - down) // _COARSE_STEP % len(self._weather)].take(coarse[earth])
            row[earth] = self._tables[band].take(level)
            row += self._noise[(line * 7919 + band * 104_729 + round(seconds)) % LAST_PIXEL :][: len(pixels)]
        return counts

    def _on_earth(self, line: int, pixels: range) -> slice:
        half = self._radii[1] * math.sqrt(max(0, 1 - ((line - self._centre[0]) / self._radii[0]) ** 2))
        edges = (self._centre[1] - half, self._centre[1] + half)
        return slice(*(max(0, math.ceil((edge - pixels.start) / pixels.step)) for edge in edges))


@lru_cache(maxsize=2)
def _fractal(seed: int, rows: int, columns: int, slope: float) -> NDArray[np.uint16]:
    """A tile whose edges join. It is as high as it is wide on the ground, where pixels overlap."""
    random = np.random.default_rng([seed, rows])
    frequency = np.hypot(np.fft.fftfreq(rows, 1 / rows)[:, None], np.fft.rfftfreq(columns, 1 / columns))
    amplitude = ((frequency**2 + 16) ** (-slope / 2)).astype(np.float32)
    field = np.fft.irfft2(np.fft.rfft2(random.standard_normal((rows, columns), np.float32)) * amplitude)
    levels: NDArray[np.uint16] = np.clip(
        (0.5 + (field - field.mean()) / (6 * field.std())) * _LEVELS, 0, _LEVELS - 1
    ).astype(np.uint16)
    return levels

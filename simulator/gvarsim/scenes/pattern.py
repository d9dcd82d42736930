"""A test pattern, in which a line or pixel out of place is plain to see."""

import numpy as np

from gvarrx.gvar.words import Words
from gvarsim.scenes.scene import MAX_COUNT

_TILE_LINES, _TILE_PIXELS = 256, 1024


class PatternScene:
    """Ramps through all 1,024 counts, alternately rising and falling, under a grid and a diagonal."""

    def counts(self, band: int, lines: range, pixels: range, seconds: float) -> Words:
        line, pixel = np.asarray(lines, np.uint16)[:, None], np.asarray(pixels, np.uint16)
        counts = (pixel + 128 * (band - 1)) % _TILE_PIXELS ^ line // _TILE_LINES % 2 * MAX_COUNT
        across, down = pixel % _TILE_PIXELS, line % _TILE_LINES
        counts[(across < 8) | (down < 8) | (across // 32 == down // 8)] = MAX_COUNT
        return counts.astype(np.uint16, copy=False)

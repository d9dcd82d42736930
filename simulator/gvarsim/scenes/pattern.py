"""A test pattern, in which a line or pixel out of place is plain to see."""

import numpy as np

from gvarrx.earth.sounder_constants import SOUNDER_VISIBLE, SOUNDER_VISIBLE_SHIFT
from gvarrx.gvar.words import Words
from gvarsim.scenes.scene import MAX_COUNT, MAX_SOUNDER_WORD

_TILE_LINES, _TILE_PIXELS = 256, 1024


class PatternScene:
    """Ramps through all 1,024 counts, alternately rising and falling, under a grid and a diagonal."""

    def counts(self, band: int, lines: range, pixels: range, seconds: float) -> Words:
        line, pixel = np.asarray(lines, np.uint16)[:, None], np.asarray(pixels, np.uint16)
        counts = (pixel + 128 * (band - 1)) % _TILE_PIXELS ^ line // _TILE_LINES % 2 * MAX_COUNT
        across, down = pixel % _TILE_PIXELS, line % _TILE_LINES
        counts[(across < 8) | (down < 8) | (across // 32 == down // 8)] = MAX_COUNT
        return counts.astype(np.uint16, copy=False)

    def sounder_counts(self, lines: range, pixels: range, seconds: float) -> Words:
        """Ramps across the pixels, stepped by line and by channel."""
        line, pixel, channel = np.ix_(lines, pixels, range(SOUNDER_VISIBLE))
        level = 1 + (37 * pixel + 256 * line + 401 * channel) % (MAX_SOUNDER_WORD >> SOUNDER_VISIBLE_SHIFT)
        return np.asarray(level << SOUNDER_VISIBLE_SHIFT, np.uint16)

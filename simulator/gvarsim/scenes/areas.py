"""The pictures in AREA files as a scene."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gvarrx.area.reader import Area
from gvarrx.earth.constants import INFRARED_SCALING
from gvarrx.errors import GvarError
from gvarrx.gvar.lines import VISIBLE
from gvarrx.gvar.words import Words
from gvarsim.scenes.scene import MAX_COUNT, counts_for, kelvin_for, kelvin_for_albedo, space_count
from gvarsim.sectors import TRIMMED_LINES, Sector

_BANDS = (VISIBLE, *INFRARED_SCALING)
_LONGITUDE_WORD = 6


@dataclass(frozen=True)
class _Picture:
    area: Area
    table: Words  # from the area's values to the band's counts


class AreaScene:
    """Each picture lies where its area says. A band with no area of its own shows the first one."""

    def __init__(self, paths: list[Path]) -> None:
        areas = [_checked(Area(path)) for path in paths]
        by_band = {area.bands[0]: area for area in reversed(areas)}
        sources = {band: by_band.get(band, areas[0]) for band in _BANDS}
        self._pictures = {band: _Picture(area, _table(area, band)) for band, area in sources.items()}
        self._first = areas[0]

    @property
    def satellite(self) -> int | None:
        return self._first.satellite

    @property
    def longitude(self) -> float | None:
        words = self._first.navigation
        is_gvar = len(words) >= _LONGITUDE_WORD and words[0] == int.from_bytes(b"GVAR")
        return (math.degrees(words[_LONGITUDE_WORD - 1] / 1e7) + 180) % 360 - 180 if is_gvar else None

    @property
    def sector(self) -> Sector:
        entries = self._first.directory
        rows, columns = self._first.counts.shape
        south = entries.first_line + rows * entries.line_step - 1 + TRIMMED_LINES
        east = entries.first_element + columns * entries.element_step - 1
        try:
            return Sector.covering(entries.first_line, south, entries.first_element, east)
        except GvarError as error:
            raise GvarError(f"{self._first.path}: {error}") from error

    def counts(self, band: int, lines: range, pixels: range, seconds: float) -> Words:
        picture = self._pictures[band]
        entries, values = picture.area.directory, picture.area.counts
        rows = (np.asarray(lines) - entries.first_line) // entries.line_step
        columns = (np.asarray(pixels) - entries.first_element) // entries.element_step
        counts: Words = picture.table.take(
            values.take(rows, 0, mode="clip").take(columns, 1, mode="clip"), mode="clip"
        )
        counts[(rows < 0) | (rows >= values.shape[0])] = space_count(band)
        counts[:, (columns < 0) | (columns >= values.shape[1])] = space_count(band)
        return counts


def _checked(area: Area) -> Area:
    entries = area.directory
    kind = entries.source_type, entries.element_bytes
    is_picture = kind in (("GVAR", 2), ("VISR", 1)) and entries.band_count == 1
    if not (
        is_picture
        and area.bands[:1]
        and area.bands[0] in _BANDS
        and min(entries.line_step, entries.element_step) > 0
    ):
        raise GvarError(f"{area.path}: not one band of a GOES imager, as counts or as one-byte brightness")
    return area


def _table(area: Area, band: int) -> Words:
    source = area.bands[0]
    if area.directory.source_type == "VISR":
        brightness = np.arange(256.0)
        if source == VISIBLE:
            return counts_for(band, kelvin_for_albedo((brightness / 255) ** 2))
        return counts_for(band, np.where(brightness < 176, 330 - brightness / 2, 418 - brightness))
    counts = np.arange(MAX_COUNT + 1, dtype=np.uint16)
    return counts if source == band else counts_for(band, kelvin_for(source, counts.astype(np.float64)))

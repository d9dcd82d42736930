"""What an area's line prefixes say of its rows. Where an area has none, nothing is made up."""

import math
from bisect import bisect_right
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gvarrx.area.navwords import navigation_block_of
from gvarrx.area.prefix import BLOCK_0_PREFIX_BYTES, VALIDITY_BYTES, LinePrefix
from gvarrx.area.sounder_prefix import PADDED, SounderPrefix
from gvarrx.area.stored import AreaFile
from gvarrx.earth.calibration import UNKNOWN_DETECTOR
from gvarrx.gvar.block0 import LINES_PER_SCAN, ScanStatus
from gvarrx.gvar.lines import VISIBLE, LineDocumentation, LineState
from gvarrx.gvar.record import Field
from gvarrx.gvar.words import decode_time

_SOUNDER_DETECTORS = 4
_EARLIEST, _LATEST = timedelta(hours=-1), timedelta(hours=12)  # a scan's time, from its frame's start


class Rows:
    def __init__(self, file: AreaFile) -> None:
        self._file = file
        directory = file.directory
        kind = (directory.source_type, file.is_from_sounder, directory.prefix_bytes)
        self._is_imager = kind == ("GVAR", False, LinePrefix.SIZE)
        self._is_block_0 = kind == ("GVAR", False, BLOCK_0_PREFIX_BYTES)
        self._is_sounder = kind == ("GVAR", True, SounderPrefix.SIZE)

    @cached_property
    def states(self) -> NDArray[np.uint8]:
        directory = self._file.directory
        states = np.zeros(directory.lines, np.uint8)
        if not directory.validity_code or directory.prefix_bytes < VALIDITY_BYTES:
            return states
        if self._is_sounder:
            states = self._bytes(SounderPrefix.state)[:, 0].copy()
        elif self._is_imager or self._is_block_0 or self._is_our_holding_area():
            states = self._bytes(LinePrefix.state)[:, 0].copy()
        states[states >= LineState.MISSING] = LineState.GOOD  # someone else's use of the byte
        codes = self._bytes(LinePrefix.validity_code).copy().view(f"{self._file.order}i4")
        states[codes[:, 0] != directory.validity_code] = LineState.MISSING
        return states

    @cached_property
    def columns(self) -> int:
        """An odd number of pixels is padded by one; only the prefixes tell."""
        elements = self._file.directory.elements
        if self._is_imager:
            stated = self._documented(LineDocumentation.pixels)[self._received]
            return elements - int(
                (stated == elements - 1).sum() > (stated == elements).sum() and elements > 1
            )
        if self._is_sounder and elements > 1:
            return elements - bool(_commonest(self._bytes(SounderPrefix.remarks)[self._received] & PADDED))
        return elements

    @cached_property
    def bands(self) -> tuple[int, ...]:
        """In the order stored."""
        directory = self._file.directory
        if directory.source_type == "BK11":  # its map is of block types
            return ()
        if self._is_sounder and self._received.any():
            listed = self._bytes(SounderPrefix.bands)[self._received][0, : directory.band_count]
            if len(set(listed.tolist()) - {0}) == directory.band_count:
                return tuple(listed.tolist())
        return tuple(bit + 1 for bit in range(32) if directory.band_map >> bit & 1)

    @cached_property
    def times(self) -> NDArray[np.datetime64]:
        times = np.full(len(self.states), np.datetime64("NaT", "ms"))
        field: Field[Any]
        if self._is_imager or self._is_block_0 or self._is_sounder:
            field = SounderPrefix.scan_start if self._is_sounder else LinePrefix.scan_start
        elif self._is_our_holding_area():
            from gvarrx.area.holding import HoldingPrefix  # which imports the reader

            field = HoldingPrefix.time
        else:
            return times
        tags, tag_of_row = np.unique(self._bytes(field)[self._received].view(">u8"), return_inverse=True)
        moments = np.array([self._time(int(tag).to_bytes(8)) for tag in tags], times.dtype)
        times[self._received] = moments[tag_of_row.ravel()]
        if np.isin(self.states, (LineState.ESTIMATED, LineState.DAMAGED)).any():
            _drop_out_of_order(times)
        return times

    @cached_property
    def side(self) -> int:
        """Which of the instrument's two sets of infrared detectors was in use."""
        if self._is_imager and self._received.any():
            return 1 + _commonest(self._documented(LineDocumentation.side_word)[self._received] != 0)
        return 2 if ScanStatus.SIDE_2 in self._status else 1

    def detectors(self, band: int) -> NDArray[np.int64]:
        """Each row's physical detector, numbered from 1 within the band, where it is known and matters."""
        if self._is_sounder:
            stated = self._believed(
                self._bytes(SounderPrefix.detector)[:, 0], _SOUNDER_DETECTORS, _SOUNDER_DETECTORS
            )
            flipped = ScanStatus.YAW_FLIPPED in self._status
            return np.where(flipped & (stated > 0), _SOUNDER_DETECTORS + 1 - stated, stated)
        is_evened_out = band == VISIBLE and ScanStatus.VISIBLE_NORMALISED in self._status
        if is_evened_out or not self._is_imager or len(self.bands) != 1:
            return np.full(len(self.states), UNKNOWN_DETECTOR)
        period = LINES_PER_SCAN // math.gcd(LINES_PER_SCAN, self._file.directory.line_step)
        stated = self._believed(self._documented(LineDocumentation.detector), LINES_PER_SCAN, period)
        # The infrared detectors are numbered through all the bands, two to a band.
        return stated if band == VISIBLE else np.where(stated > 0, 2 - stated % 2, stated)

    def _believed(self, stated: NDArray[Any], highest: int, period: int) -> NDArray[np.int64]:
        """A line that failed its CRC takes the detector that most scans have in its place."""
        detectors = np.where(self._received & (stated <= highest), stated, UNKNOWN_DETECTOR).astype(np.int64)
        for place in range(period):
            same = detectors[place::period]
            same[self.states[place::period] > LineState.REPAIRED] = _commonest(same[same > 0])
        return detectors

    @property
    def _received(self) -> NDArray[np.bool_]:
        return np.asarray(self.states != LineState.MISSING)

    @property
    def _status(self) -> ScanStatus:
        block = navigation_block_of(self._file.navigation)
        return block.status if block else ScanStatus(0)

    def _is_our_holding_area(self) -> bool:
        """In other people's, the byte that has our state can be a counter."""
        directory = self._file.directory
        is_holding = directory.source_type == "BK11" and directory.prefix_bytes > VALIDITY_BYTES
        return is_holding and any("gvarrx" in card for card in self._file.audit[:1])

    def _time(self, tag: bytes) -> np.datetime64:
        moment, start = decode_time(tag), self._file.directory.start
        if moment is None or (start and not _EARLIEST <= moment - start <= _LATEST):
            return np.datetime64("NaT", "ms")
        return np.datetime64(moment.replace(tzinfo=None), "ms")

    def _bytes(self, field: Field[Any]) -> NDArray[np.uint8]:
        return self._file.prefixes[:, field.span]

    def _documented(self, field: Field[int]) -> NDArray[np.int64]:
        """One field of every row's line documentation."""
        words = self._bytes(LinePrefix.documentation)[:, field.span].copy().view(">u2") & 0x3FF
        return np.asarray(words @ 1024 ** np.arange(words.shape[1])[::-1], np.int64)


def _commonest(values: NDArray[Any]) -> int:
    return int(np.bincount(values.ravel(), minlength=1).argmax())


def _drop_out_of_order(times: NDArray[np.datetime64]) -> None:
    """A time from a damaged block can be wrong. Keep the longest run that never turns back."""
    known = np.flatnonzero(~np.isnat(times))
    ticks = times[known].astype(np.int64)
    kept = max(_longest_rise(ticks.tolist()), _longest_rise((-ticks).tolist()), key=len)
    times[np.delete(known, kept)] = np.datetime64("NaT", "ms")


def _longest_rise(values: list[int]) -> list[int]:
    """The indexes of a longest subsequence that never falls."""
    ends: list[int] = []  # for each length, the index of the lowest value that ends one so long
    before = []
    for index, value in enumerate(values):
        length = bisect_right(ends, value, key=values.__getitem__)
        before.append(ends[length - 1] if length else -1)
        ends[length : length + 1] = [index]
    chain = ends[-1:]
    while chain and before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return chain

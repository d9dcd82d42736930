"""When the mirror sweeps which scan, and when the ground station may send it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from gvarrx.gvar.block0 import LINES_PER_SCAN
from gvarrx.gvar.header import SCAN_BLOCKS
from gvarrx.gvar.lines import PIXELS_PER_SECOND, block_slots, line_step, pixel_step, scan_seconds
from gvarrx.gvar.words import Words
from gvarsim.scenario import Setup
from gvarsim.sectors import NAMED, Sector
from gvarsim.timetables import Slot, slots

_SLEW_SECONDS = 2.0  # from one frame to another


@dataclass(frozen=True)
class PlannedFrame:
    counter: int
    sector: Sector
    priority: int
    seconds: float  # its start; all times count from the scenario's
    start: datetime
    name: str


@dataclass(frozen=True)
class PlannedScan:
    frame: PlannedFrame
    index: int
    swept: float  # when the sweep began
    ready: float
    filler: tuple[int, ...]  # the ids of the blocks that carry no data
    is_first_half: bool = False  # the rest follows when the frame resumes

    @property
    def line(self) -> int:
        return self.frame.sector.north + LINES_PER_SCAN * self.index

    @property
    def sweep_seconds(self) -> float:
        return self.frame.sector.width / PIXELS_PER_SECOND


def planned_scans(setup: Setup) -> Iterator[PlannedScan]:
    """In the order in which they are sent."""
    return itertools.takewhile(lambda scan: scan.ready <= setup.duration, _all_scans(setup))


def remainder(slot: Slot, scans: int, seconds_each: float) -> tuple[int, int]:
    """Of a slot's scans, how many were over when the scenario began, and how many more fit its time."""
    skipped = max(0, math.ceil(-slot.seconds / seconds_each))
    fitting = int((slot.until - _SLEW_SECONDS - slot.seconds) / seconds_each)
    return skipped, max(0, min(scans, fitting) - skipped)


def _sectors(setup: Setup) -> Iterator[tuple[float, Sector]]:
    """Each frame's sector, and the earliest time for it."""
    if setup.timetable is None:
        yield from itertools.repeat((0, setup.sector))
        return
    for slot in slots(setup.timetable.imager, setup.start):
        sector = NAMED[slot.sector]
        skipped, scans = remainder(slot, sector.scans, scan_seconds(sector.width))
        if scans:
            sector = replace(sector, north=sector.north + LINES_PER_SCAN * skipped, scans=scans)
            yield max(slot.seconds, 0), sector.cut_to(setup.scenario.scans)


def _all_scans(setup: Setup) -> Iterator[PlannedScan]:
    counters, seconds = itertools.count(1), 0.0
    lagged = setup.satellite.lagged_blocks
    for due, sector in itertools.islice(_sectors(setup), setup.scenario.frames or None):
        seconds = max(seconds, due)
        # Routine frames go out as priority 1. Only a normal frame can be interrupted.
        frame = _frame(setup, next(counters), sector, 0 if setup.interrupt else 1, seconds)
        for index in range(frame.sector.scans):
            filler = () if index else setup.satellite.opening_filler
            if setup.interrupt and index == frame.sector.scans // 2:
                unlagged = tuple(block for block in SCAN_BLOCKS[1:] if block not in lagged)
                yield PlannedScan(frame, index, seconds, _ready(setup, seconds), unlagged, is_first_half=True)
                urgent = _frame(setup, next(counters), setup.interrupt, 1, seconds + _SLEW_SECONDS)
                seconds = urgent.seconds
                for urgent_index in range(urgent.sector.scans):
                    yield _scan(
                        setup,
                        urgent,
                        urgent_index,
                        seconds,
                        () if urgent_index else setup.satellite.opening_filler,
                    )
                    seconds += scan_seconds(urgent.sector.width)
                seconds, filler = seconds + _SLEW_SECONDS, lagged
            yield _scan(setup, frame, index, seconds, filler)
            seconds += scan_seconds(frame.sector.width)
        seconds = max(seconds + _SLEW_SECONDS, frame.seconds + setup.scenario.interval)


def true_counts(setup: Setup, scan: PlannedScan, band: int) -> Words:
    """A band's rows of one scan, with zeros in those that go out as filler."""
    sector, version = scan.frame.sector, setup.satellite.version
    lines = range(scan.line, scan.line + LINES_PER_SCAN, line_step(version, band))
    counts = setup.scene.counts(
        band, lines, range(sector.west, sector.east + 1, pixel_step(band)), scan.frame.seconds
    )
    for block in scan.filler:
        counts[[slot.row for slot in block_slots(version)[block] if slot.band == band]] = 0
    return counts


def _frame(setup: Setup, counter: int, sector: Sector, priority: int, seconds: float) -> PlannedFrame:
    start = setup.start + timedelta(seconds=seconds)
    name = f"goes{setup.satellite.number:02d}.{start:%Y.%j.%H%M%S}"
    return PlannedFrame(counter % 256, sector, priority, seconds, start, name)


def _scan(
    setup: Setup, frame: PlannedFrame, index: int, seconds: float, filler: tuple[int, ...]
) -> PlannedScan:
    return PlannedScan(
        frame, index, seconds, _ready(setup, seconds + frame.sector.width / PIXELS_PER_SECOND), filler
    )


def _ready(setup: Setup, swept: float) -> float:
    """A scan is held until the next space look has given its infrared drift."""
    period = setup.scenario.space_look
    return math.ceil(swept / period) * period if period else swept

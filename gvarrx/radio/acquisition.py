"""From a carrier to a tracker that has seen a sync."""

import math

from gvarrx.gvar.coding import MAX_FIELD_BYTES, SYNC_BITS, block_symbols
from gvarrx.radio.pilot import find_pilots
from gvarrx.radio.samples import Tape
from gvarrx.radio.tracker import RUN, Tracker

_CLOCK_RUNS = 24
_TIMING_RUNS = 4
_MAX_PILOTS = 2
# So many runs hold a whole sync, wherever they start.
ACQUISITION_RUNS = math.ceil((block_symbols(MAX_FIELD_BYTES) + SYNC_BITS) / RUN) + 1


def acquire(tape: Tape, start: int, step: float, omega: float) -> Tracker | None:
    """A trained tracker near `start`, if this carrier bears GVAR at about `step` samples a symbol."""
    tracker = Tracker(tape, start, step, omega)
    if not tracker.find_clock(_CLOCK_RUNS):
        return None
    left = ACQUISITION_RUNS
    while left > _TIMING_RUNS:
        tracker.find_timing(_TIMING_RUNS)
        runs = tracker.advance(left - 1)
        for pilot in find_pilots(runs.soft.ravel())[:_MAX_PILOTS]:
            tracker.learn(runs, pilot)
        if tracker.pilots:
            return tracker
        left -= len(runs.soft)
        if runs.sound < 2:
            tracker.move(RUN)
            left -= 1
    return None

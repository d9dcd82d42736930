"""Samples in, soft symbols out.

The work is one generator that yields how far into the stream it needs to see. So it reads as a sequence,
and what it does cannot depend on how the samples were split.
"""

import math
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from gvarrx.errors import GvarError
from gvarrx.radio.acquisition import ACQUISITION_RUNS, acquire
from gvarrx.radio.carrier import MIN_SAMPLES, find_carriers
from gvarrx.radio.limits import highest_sample_rate, lowest_sample_rate, symbol_rates_within
from gvarrx.radio.pilot import find_pilots
from gvarrx.radio.samples import SAMPLE_TYPES, Samples, Signal, Tape, levelled
from gvarrx.radio.status import SPECTRUM_SAMPLES, Snapshot, Status, es_n0_db, snapshot
from gvarrx.radio.tracker import RUN, Runs, Tracker

Soft = NDArray[np.int8]

_LOOK_SECONDS = 0.003  # at least; what a search for a carrier examines
_LOOK_EVERY_SECONDS = 0.05
_MAX_PAUSE_SECONDS = 0.5  # between looks, while a carrier proves again and again not to be GVAR's
_HISTORY_SECONDS, _HISTORY_BYTES = 1.0, 32 << 20  # how far back a lock reaches

_SHOW_EVERY_SECONDS = 0.5

_STRETCH = 32  # runs; 62 ms
_BRIDGE = 80  # runs; a fade shorter than this, which is more than a block, keeps the lock
_PRESENT = 0.18  # about -7 dB
_EAGER_PILOTS = 6
_LEARN_EVERY = 2500  # runs; 5 s
_WITHOUT_PILOTS = 500  # runs of looking for a sync in vain, after which the lock is taken to be false


class Demodulator:
    """Finds GVAR in IQ samples and follows it. Symbols come only while there is a signal."""

    def __init__(self, sample_rate: float, symbol_rate: int | None = None) -> None:
        self._symbol_rates = symbol_rates_within(sample_rate, symbol_rate)
        if not self._symbol_rates:
            lowest, highest = lowest_sample_rate(symbol_rate), highest_sample_rate(symbol_rate)
            raise GvarError(f"{sample_rate:,.0f} samples a second is outside {lowest:,} to {highest:,}")
        self.sample_rate = sample_rate
        self.status = Status()
        self._tape = Tape()
        self._out: list[Soft] = []
        self._recent: Samples = np.empty((0, 2), np.int8)
        self._symbols: Signal = np.empty(0, np.complex64)
        self._kurtosis, self._runs_measured = 3.0, 0
        self._shown_at = 0
        self._work = self._receive()
        self._wanted: int | None = next(self._work)

    def feed(self, samples: Samples) -> Soft:
        """`samples` is n x (I, Q) of uint8, int8, int16 or float32, at any scale."""
        if samples.dtype not in SAMPLE_TYPES or samples.shape[1:] != (2,) or self._tape.ended:
            raise ValueError(f"cannot take samples of {samples.dtype} and shape {samples.shape}")
        while len(samples):
            assert self._wanted is not None
            count = self._wanted - self._tape.stop
            self._tape.append(samples[:count])
            samples = samples[count:]
            while self._wanted <= self._tape.stop:
                self._wanted = next(self._work)
        return self._take()

    def finish(self) -> Soft:
        """The rest of the symbols. `status` stays as it was at the end of the samples."""
        self._tape.ended = True
        for _ in self._work:
            pass
        return self._take()

    def snapshot(self) -> Snapshot:
        return snapshot(self._recent, self.sample_rate, self._symbols)

    def _take(self) -> Soft:
        out, self._out = self._out, []
        return out[0] if len(out) == 1 else np.concatenate([np.empty(0, np.int8), *out])

    def _past_the_end(self, sample: int) -> bool:
        return self._tape.ended and sample >= self._tape.stop

    def _remember(self, stop: int) -> None:
        stop = min(stop, self._tape.stop)
        self._recent = self._tape.read(max(stop - SPECTRUM_SAMPLES, self._tape.start), stop).copy()

    def _receive(self) -> Generator[int, None, None]:
        done = look = 0
        while found := (yield from self._search(look)):
            tracker, symbol_rate, look = found
            # Go back as far as there are samples that have given no symbols.
            start = max(done, self._tape.start + tracker.margin if self._tape.start else 0)
            tracker.move(math.ceil((start - tracker.position) / tracker.step))
            done = yield from self._follow(tracker, symbol_rate, look)
            if self._past_the_end(done):
                return
            self.status, self._symbols = Status(), self._symbols[:0]
            look = max(done, look + round(_LOOK_EVERY_SECONDS * self.sample_rate))

    def _search(self, look: int) -> Generator[int, None, tuple[Tracker, int, int] | None]:
        """Look for GVAR from that sample on. Returns its tracker, its symbol rate and where it was seen."""
        size = max(1 << math.ceil(math.log2(_LOOK_SECONDS * self.sample_rate)), MIN_SAMPLES)
        steps = {rate: self.sample_rate / rate for rate in self._symbol_rates}
        pause = _LOOK_EVERY_SECONDS
        while True:
            yield look + size
            samples = self._tape.read(look, look + size)
            if len(samples) < size:
                return None
            self._remember(look + size)
            carriers = find_carriers(levelled(samples))
            if carriers:
                yield look + int((ACQUISITION_RUNS + 2) * RUN * max(steps.values()))
            for omega in carriers:
                for rate, step in steps.items():
                    if tracker := acquire(self._tape, look + (look and size // 8), step, omega):
                        return tracker, rate, look
            pause = min(1.5 * pause, _MAX_PAUSE_SECONDS) if carriers else _LOOK_EVERY_SECONDS
            look += round(pause * self.sample_rate)
            history = min(_HISTORY_SECONDS * self.sample_rate, _HISTORY_BYTES / self._tape.sample_bytes)
            self._tape.forget(look - int(history))

    def _follow(self, tracker: Tracker, symbol_rate: int, seen_at: int) -> Generator[int, None, int]:
        """Give symbols until the signal is lost. Returns the sample where they stop."""
        lead = max(seen_at - tracker.position, 0) / (RUN * tracker.step)
        if (yield from self._seek(tracker, math.ceil(lead) + _BRIDGE)) is None:
            return tracker.position
        self._emit(tracker, tracker.advance(1, steered=False))
        self._runs_measured = until_learning = 0
        while not self._past_the_end(tracker.position) and until_learning > -_WITHOUT_PILOTS:
            self._tape.forget(tracker.position - 2 * tracker.margin)
            yield tracker.reach(_STRETCH)
            runs = tracker.advance(_STRETCH)
            self._report(tracker, symbol_rate, runs)
            until_learning -= len(runs.soft)
            if until_learning < 0 and (pilots := find_pilots(runs.soft[: runs.sound].ravel())):
                tracker.learn(runs, pilots[0])
                until_learning = 0 if tracker.pilots < _EAGER_PILOTS else _LEARN_EVERY
            if runs.sound == _STRETCH or self._past_the_end(tracker.position):
                self._emit(tracker, runs)
            elif not (yield from self._recover(tracker, runs)):
                break
        return tracker.position

    def _recover(self, tracker: Tracker, runs: Runs) -> Generator[int, None, bool]:
        """Carry on after the last of `runs` went wrong, if the signal is still there or soon back."""
        tracker.move(-RUN)
        skipped = yield from self._seek(tracker, _BRIDGE)
        if skipped is None:
            tracker.move(RUN)
            self._emit(tracker, runs)
            return False
        again = tracker.advance(1, steered=False)
        if skipped:
            # Symbols of no confidence keep the rest of the block in its place.
            self._out += [runs.soft.ravel(), np.zeros((skipped - 1) * RUN, np.int8)]
            self._emit(tracker, again)
        else:
            if _splice(runs.soft[-1], again.soft[0]):
                tracker.invert()
            self._emit(tracker, runs)
        return True

    def _seek(self, tracker: Tracker, limit: int) -> Generator[int, None, int | None]:
        """Move to the run before the next one with a signal, and time it afresh. Returns the runs skipped."""
        scout, skipped = tracker.fork(), 0
        scout.move(RUN)
        while skipped < limit and not self._past_the_end(scout.position):
            count = 8 if skipped else 2
            yield scout.reach(count)
            presence = scout.advance(count, steered=False).reports["presence"]
            if (presence > _PRESENT).any():
                first = int(np.argmax(presence > _PRESENT))
                tracker.move((skipped + first) * RUN)
                runs = 2 if presence[first] > 0.6 else 8
                yield tracker.reach(runs + 2)
                tracker.find_timing(runs)
                return skipped + first
            skipped += count
        return None

    def _emit(self, tracker: Tracker, runs: Runs) -> None:
        """Give out runs that end where the tracker is, without any symbols from beyond the last sample."""
        beyond = (tracker.position - self._tape.stop) / tracker.step if self._tape.ended else 0
        self._out.append(runs.soft.ravel()[: max(runs.soft.size - max(int(beyond), 0), 0)])

    def _report(self, tracker: Tracker, symbol_rate: int, runs: Runs) -> None:
        if not runs.sound:
            return
        self._runs_measured = min(self._runs_measured, 4 * _STRETCH) + runs.sound
        kurtosis = sorted(runs.reports["kurtosis"][: runs.sound].tolist())[runs.sound // 2]
        self._kurtosis += (kurtosis - self._kurtosis) * runs.sound / self._runs_measured
        whole = runs.sound == _STRETCH and not self._past_the_end(tracker.position)
        if not len(self._symbols) or (
            whole and tracker.position > self._shown_at + _SHOW_EVERY_SECONDS * self.sample_rate
        ):
            self._symbols, self._shown_at = tracker.last_symbols(), tracker.position
            self._remember(tracker.position)
        self.status = Status(
            locked=True,
            symbol_rate=symbol_rate,
            carrier_offset_hz=tracker.omega * self.sample_rate / (2 * math.pi),
            clock_error_ppm=(self.sample_rate / tracker.step / symbol_rate - 1) * 1e6,
            es_n0_db=es_n0_db(self._kurtosis),
        )


def _splice(before: Soft, after: Soft) -> bool:
    """Change to the later reading of a run at the likeliest place. Returns whether that one is inverted."""
    old, new = before.astype(np.float32), after.astype(np.float32)
    inverted = bool(old @ new < 0)
    # At the right timing the sizes of the symbols vary least.
    old_size, new_size = (np.abs(values) / math.sqrt(values @ values + 1) for values in (old, new))
    cut = int(np.argmax(np.cumsum(old_size - new_size)))
    before[cut:] = -after[cut:] if inverted else after[cut:]
    return inverted


def warm_up() -> None:
    """Compile the loops, or load them from the cache, so that the first lock does not wait for that."""
    tape = Tape()
    tape.append(np.zeros((MIN_SAMPLES, 2), np.float32))
    Tracker(tape, 0, 2.0, 0.0).advance(1)

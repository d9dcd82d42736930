"""One Block 0 for a frame from all its damaged ones, with each word checked against what else is known."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np

from gvarrx.demux.accumulation import FACTORY, LATE_FACTORY, ORBIT, Block0Sum, favouring_zeros, symbols_of
from gvarrx.demux.evidence import Evidence, Shape
from gvarrx.demux.voting import CONVINCING, Belief, BitVote
from gvarrx.demux.weighing import NOISY, SCANS, Fits, place_fits, span_odds
from gvarrx.gvar.block0 import LAST_LINE, LINES_PER_SCAN, Block0, ScanStatus, line_of_scan, scan_of_line
from gvarrx.gvar.lines import INFRARED_PIXEL_STEP
from gvarrx.gvar.record import Field
from gvarrx.gvar.words import decode_time, encode_time
from gvarrx.link.odds import Odds, bit_odds, decided, error_chances, likely_flips, misfit, signs_of_strings

USUAL_DELAY = timedelta(seconds=20)  # the ground station holds a scan for 1 to 37 s
LONGEST_FRAME = timedelta(hours=3)
RecentSums = deque[Block0Sum]  # of the latest frames, of any priority

_ENOUGH_COPIES = 64  # at -2 dB, one symbol in 10^18 is then wrong
_PASSING = ScanStatus.FRAME_START | ScanStatus.FRAME_END | ScanStatus.EAST_TO_WEST
_SYMBOLS_TRIED, _READINGS_TRIED = 24, 256
_MAX_WRONG_SYMBOLS = 4  # to be expected in a partition, for its parity to be of use
_UNUSUAL = 7.0  # the cost of a reading that no real frame has had
_MOSTLY = 0.5
_SPARE_LINES = 4  # that a frame states beyond its scans
_COLUMNS = slice(Block0.west.span.start, Block0.east.span.stop)
_ROWS = slice(Block0.north.span.start, Block0.south.span.stop)
_LATER_FLAGS = slice(Block0.status.span.start + 1, Block0.status.span.stop + 2)  # and the zeros after them
_ORBIT_TAIL = slice(ORBIT.stop, ORBIT.stop + 4)  # a copy of the status, its parity, and the partition's


class Consensus:
    """A vote of bits while the link is good but for faults. Once there is noise, a sum of symbols."""

    def __init__(self, others: RecentSums) -> None:
        self._others = others
        self._vote = BitVote(Block0.SIZE)
        self._sum = Block0Sum()
        self.is_noisy = False
        self._odds: Odds | None = None
        self._statuses: Counter[ScanStatus] = Counter()
        self._first_scans: Fits = np.zeros(len(SCANS), np.float32)  # where the scans imply that scan 1 lay
        self._orbit_parities: Fits = np.zeros(256, np.float32)
        self._last_number: int | None = None

    @property
    def copies(self) -> int:
        return self._sum.copies

    def add(self, scan: Evidence, block0: Block0) -> None:
        if self.copies >= _ENOUGH_COPIES:
            return
        block, rate, status = scan.group.blocks[0], scan.bit_error_rate, block0.voted_status
        self.is_noisy |= rate > NOISY or block.quality.odds_per_count is not None
        if not self.is_noisy:
            self._vote.add(block.data[: Block0.SIZE], scan.weight)
        if not self.copies:
            self._others.append(self._sum)
        self._sum.add(span_odds(block, slice(0, Block0.SIZE), rate))
        self._odds = None
        self._statuses[status & ~_PASSING] += 1
        if ScanStatus.SOUTH_TO_NORTH not in status and 0 < scan.number < len(SCANS):
            fits = place_fits(block, rate)[scan.number - 1 :]
            self._first_scans[: len(fits)] += np.maximum(fits + _UNUSUAL, 0)
            self._last_number = scan.number if ScanStatus.FRAME_END in status else self._last_number
        tail = block0.data[_ORBIT_TAIL][:-1]
        endings = [tail + bytes([total ^ reduce(xor, tail, 0xFF)]) for total in range(256)]
        self._orbit_parities -= misfit(span_odds(block, _ORBIT_TAIL, rate), signs_of_strings(endings))

    def start_belief(self, block0: Block0) -> Belief:
        """Of the frame's start time, from both its copies where there are two, and of the frame counter."""
        if not self.is_noisy:
            return voted_start_belief(self._vote, block0)
        counter = Block0.frame_counter.span
        # A wrong symbol is two wrong bits, which must not count twice against another belief.
        return np.concatenate([bit_odds(self._start_odds(block0)), bit_odds(self._part(counter))]) / 2

    def block0(self, shape: Shape, rough_start: datetime | None) -> Block0:
        if not self.is_noisy:
            return Block0(self._vote.result())
        spacecraft, _, width = shape
        data = bytearray(decided(self._part(slice(0, Block0.SIZE))))
        data[_COLUMNS] = _likeliest(self._part(_COLUMNS), lambda edges: _columns_cost(edges, width))
        data[_ROWS] = _likeliest(self._part(_ROWS), self._rows_cost)
        data[ORBIT] = _table(self._part(ORBIT), int(self._orbit_parities.argmax()))
        factory, parity = (FACTORY, 0xFF) if spacecraft < 14 else (LATE_FACTORY, None)
        data[factory] = _table(self._part(factory), parity)
        told = self._statuses.most_common(1)[0][0]
        flags = _likeliest(self._part(_LATER_FLAGS), lambda flags: _flags_cost(flags, told))
        status = ScanStatus(told | int.from_bytes(flags[1:3]))
        block0 = Block0(bytes(data)).replace(spacecraft=spacecraft, status=status).sealed()
        start = _likeliest_start(self._start_odds(block0), rough_start)
        data = bytearray(block0.data)
        for field in start_fields(block0):
            data[field.span] = start
        return Block0(bytes(data))

    def _part(self, span: slice) -> Odds:
        if self._odds is None:
            self._odds = self._sum.odds(self._others)
        return self._odds[symbols_of(span)]

    def _start_odds(self, block0: Block0) -> Odds:
        first, *others = (self._part(field.span) for field in start_fields(block0))
        return sum((np.sign(first @ other) * other for other in others), first)

    def _rows_cost(self, edges: bytes) -> float:
        north, south = int.from_bytes(edges[:2]), int.from_bytes(edges[2:])
        scans, spare = divmod(south + 1 - north, LINES_PER_SCAN)
        cost = _UNUSUAL * (
            (spare != _SPARE_LINES)
            + (not north < south <= LAST_LINE)
            + (self._last_number not in (None, scans))
        )
        first = scan_of_line(north)
        if first not in SCANS or north != line_of_scan(first):
            return cost + _UNUSUAL + float(self._first_scans.max())
        return cost + float(self._first_scans.max() - self._first_scans[SCANS.index(first)])


def start_fields(block0: Block0) -> list[Field[datetime | None]]:
    """The copies of the frame's start. Early ground stations leave the second zero."""
    by_priority = Block0.priority_frame_start if block0.voted_status.priority else Block0.normal_frame_start
    first, second = (block0.data[field.span] for field in (by_priority, Block0.current_frame_start))
    # As symbols, which noise spoils only one at a time.
    like_zeros, like_first = np.abs(
        signs_of_strings([bytes(len(first)), first]) @ signs_of_strings([second])[0]
    )
    is_zero = like_zeros >= like_first and like_zeros > _MOSTLY * 8 * len(first)
    return [by_priority] if is_zero else [by_priority, Block0.current_frame_start]


def voted_start_belief(vote: BitVote, block0: Block0) -> Belief:
    start = np.sum([vote.belief(field.span) for field in start_fields(block0)], axis=0)
    return np.concatenate([start, vote.belief(Block0.frame_counter.span)])


def _readings(odds: Odds) -> Iterator[tuple[float, bytes]]:
    """The likely readings of some symbols and their costs, cheapest first."""
    strengths = np.abs(odds)
    doubtful = np.flatnonzero(strengths < 2 * CONVINCING)
    weakest = doubtful[np.argsort(strengths[doubtful], kind="stable")[:_SYMBOLS_TRIED]]
    bits, likeliest = len(odds) - 1, int.from_bytes(decided(odds))
    changes = [3 << bits - symbol >> 1 & (1 << bits) - 1 for symbol in weakest.tolist()]
    costs, masks = likely_flips(strengths[weakest], _READINGS_TRIED, 2 * CONVINCING)
    for cost, mask in zip(costs.tolist(), masks.tolist(), strict=True):
        chosen = (change for place, change in enumerate(changes) if mask >> place & 1)
        yield cost, reduce(xor, chosen, likeliest).to_bytes(bits // 8)


def _likeliest(odds: Odds, cost_of: Callable[[bytes], float]) -> bytes:
    """The reading with the least cost, by its symbols and by what it says."""
    best = decided(odds)
    least = cost_of(best)
    for cost, reading in _readings(odds) if least else ():
        if cost >= least:
            break
        if (total := cost + cost_of(reading)) < least:
            best, least = reading, total
    return best


def _columns_cost(edges: bytes, width: int) -> float:
    west, east = int.from_bytes(edges[:2]), int.from_bytes(edges[2:])
    return _UNUSUAL * (west % INFRARED_PIXEL_STEP != 1) + 2 * _UNUSUAL * (east - west + 1 != width)


def _flags_cost(flags: bytes, told: ScanStatus) -> float:
    """The lines repeat the first byte. Of the rest, all but the yaw flip tell of failed detectors."""
    failures = (int.from_bytes(flags[1:]) & ~(ScanStatus.YAW_FLIPPED.value << 16)).bit_count()
    return _UNUSUAL * ((flags[0] != told >> 16 & 0xFF) + min(failures, 2))


def _likeliest_start(odds: Odds, rough: datetime | None) -> bytes:
    tag = _likeliest(odds, lambda tag: _start_cost(tag, rough))
    if rough is None or not _start_cost(tag, rough):
        return tag
    # Too many symbols are wrong for the search: try each second near the time that the headers imply.
    milliseconds = (decode_time(encode_time(rough)[:6] + bytes([tag[6] & 0xF, tag[7]])) or rough).microsecond
    reach = 2 * USUAL_DELAY.seconds
    near = (
        rough.replace(microsecond=milliseconds) + timedelta(seconds=step) for step in range(-reach, reach)
    )
    tags = [tag, *map(encode_time, near)]
    costs = misfit(odds, signs_of_strings(tags))
    costs[0] += 2 * _start_cost(tag, rough)
    return tags[int(costs.argmin())]


def _start_cost(tag: bytes, rough: datetime | None) -> float:
    start = decode_time(tag)
    if start is None:
        return 3 * _UNUSUAL
    # A frame that was interrupted began earlier than its scans' numbers imply.
    early = (rough or start) - start
    return _UNUSUAL * ((abs(early) > 2 * USUAL_DELAY) + (not -2 * USUAL_DELAY < early < LONGEST_FRAME))


def _table(odds: Odds, parity: int | None) -> bytes:
    """`parity` is the XOR of all its bytes, if that is known."""
    odds = favouring_zeros(odds)
    if parity is None or error_chances(odds).sum() > _MAX_WRONG_SYMBOLS:
        return decided(odds)
    return _likeliest(
        odds, lambda data: CONVINCING * (np.bitwise_xor.reduce(np.frombuffer(data, np.uint8)) != parity)
    )

"""Where a scan lies in its frame, and whether it is the last."""

from collections import Counter, deque

from gvarrx.demux.evidence import BLOCKS_PER_SCAN, Evidence
from gvarrx.demux.voting import CERTAIN, CONVINCING
from gvarrx.demux.weighing import VERY_NOISY
from gvarrx.gvar.block0 import LAST_LINE, LINES_PER_SCAN, Block0, ScanStatus, line_of_scan
from gvarrx.gvar.lines import scan_seconds

# What each witness of a scan's line is worth. Block 0 has two, INSLN and AISCT; the others only count scans,
# and go wrong when a break sends one scan in two halves.
_COUNTED = 5
_VERIFIED_WEIGHTS, _DAMAGED_WEIGHTS = (6, 5), (4, 4)
_NOISY_WEIGHTS = (2, 2)  # they were read as one, and can be wrong as one


class Placer:
    def __init__(self) -> None:
        self._last: tuple[Evidence, int] | None = None
        self._first_lines: deque[int] = deque(maxlen=3)  # where recent scans imply that scan 1 lay

    def place(self, scan: Evidence, frame: Block0) -> int | None:
        """The scan's northern line; None if none makes sense."""
        line = _beyond_doubt(scan) or self._voted(scan, frame)
        if line is not None:
            self._last = scan, line
            if scan.block0:
                self._first_lines.append(line - _step(frame) * (scan.number - 1))
        return line

    def _voted(self, scan: Evidence, frame: Block0) -> int | None:
        step = _step(frame)
        inside = _lines(frame)
        stated_first = inside[0 if step > 0 else -1] if inside else 0
        first_line = Counter([*reversed(self._first_lines), stated_first]).most_common(1)[0][0]
        counted = [_by_number(scan, first_line, step), *self._by_sequence(scan, step)]
        if self._sequence_is_surer(scan):
            counted.reverse()  # the earlier one wins a tie
        witnesses = [(line, _COUNTED) for line in counted]
        if scan.block0:
            stated = scan.block0.scan_line, line_of_scan(scan.block0.absolute_scan)
            witnesses += zip(stated, _weights(scan), strict=True)
        votes: Counter[int] = Counter()
        for line, weight in witnesses:
            votes[line] += weight
        voices = Counter(line for line, _ in witnesses)
        # Any two of these let a line stand; the bounds can be wrong too.
        fitting = [
            line
            for line, _ in votes.most_common()
            if 0 < line <= LAST_LINE
            and (line in inside) + (voices[line] > 1) + self._in_reach(scan, line) >= 2
        ]
        return fitting[0] if fitting else None

    def _sequence_is_surer(self, scan: Evidence) -> bool:
        """Than the scan's number: when that is in doubt, or the clock leaves no room for a skipped scan."""
        if self._last is None or scan.certainty < CONVINCING:
            return True
        last = self._last[0]
        seconds = scan.seconds_since(last)
        unbroken = seconds is not None and 0 < seconds < 1.5 * scan_seconds(scan.width)
        return ScanStatus.LINES_LOST not in scan.status and (unbroken or last.is_first_half)

    def _in_reach(self, scan: Evidence, line: int) -> bool:
        """Whether enough blocks were lost since the last scan for this one to lie there."""
        unseen = scan.unseen_since(self._last[0]) if self._last else None
        if self._last is None or unseen is None or scan.certainty >= CERTAIN:
            return True
        return abs(line - self._last[1]) <= LINES_PER_SCAN * (unseen // BLOCKS_PER_SCAN + 1)

    def _by_sequence(self, scan: Evidence, step: int) -> list[int]:
        if self._last is None:
            return []
        last, line = self._last
        unseen = scan.unseen_since(last)
        if unseen is None or unseen >= BLOCKS_PER_SCAN:
            return []
        return [line if last.is_first_half else line + step]


def _beyond_doubt(scan: Evidence) -> int | None:
    """Where a verified Block 0's two witnesses agree, nothing could outvote them."""
    if not (scan.block0 and scan.verified and scan.certainty >= CERTAIN):
        return None
    line = scan.block0.scan_line
    return line if line == line_of_scan(scan.block0.absolute_scan) and 0 < line <= LAST_LINE else None


def _by_number(scan: Evidence, first_line: int, step: int) -> int:
    """In much noise, Block 0's own line has a say in what the number is."""
    numbers = [scan.number]
    if scan.block0 and not scan.verified and scan.bit_error_rate > VERY_NOISY:
        stated = (scan.block0.scan_line - first_line) // step + 1
        if stated != scan.number:
            numbers.append(stated)
            numbers.sort(key=lambda n: scan.doubt_of(n) + scan.doubt_of_line(first_line + step * (n - 1)))
    return first_line + step * (numbers[0] - 1)


def _weights(scan: Evidence) -> tuple[int, int]:
    if scan.verified:
        return _VERIFIED_WEIGHTS
    return _NOISY_WEIGHTS if scan.bit_error_rate > VERY_NOISY else _DAMAGED_WEIGHTS


def is_last(scan: Evidence, line: int, frame: Block0) -> bool:
    """Real frames state four lines more than their scans hold, so the southern line itself never comes."""
    if scan.is_first_half:
        return False
    flagged = scan.is_flagged(ScanStatus.FRAME_END)
    following = line + _step(frame)
    at_edge = line in _lines(frame) and not frame.north <= following <= frame.south - LINES_PER_SCAN + 1
    return flagged if scan.verified else at_edge and (flagged or scan.block0 is None)


def _step(frame: Block0) -> int:
    return -LINES_PER_SCAN if ScanStatus.SOUTH_TO_NORTH in frame.voted_status else LINES_PER_SCAN


def _lines(frame: Block0) -> range:
    """The lines at which a scan of this frame can begin."""
    first = frame.north + (frame.scan_line - frame.north) % LINES_PER_SCAN * (_step(frame) < 0)
    return range(first, min(frame.south, LAST_LINE) + 1, LINES_PER_SCAN)

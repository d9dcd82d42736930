"""Where a scan lies in its frame, and whether it is the last."""

from collections import Counter, deque

from gvarrx.demux.evidence import BLOCKS_PER_SCAN, Evidence
from gvarrx.demux.voting import CERTAIN, CONVINCING
from gvarrx.gvar.block0 import LAST_LINE, LINES_PER_SCAN, Block0, ScanStatus, line_of_scan

# INSLN alone outweighs any other witness. Together with AISCT it outweighs the two that only count
# scans, which go wrong when a break sends one scan in two halves.
_LINE_WEIGHT, _WEIGHT = 6, 5


class Placer:
    def __init__(self) -> None:
        self._last: tuple[Evidence, int] | None = None
        self._first_lines: deque[int] = deque(maxlen=3)  # where recent scans imply that scan 1 lay

    def place(self, scan: Evidence, frame: Block0) -> int | None:
        """The scan's northern line, by a vote of all that tell it; None if none makes sense."""
        step = _step(frame)
        inside = _lines(frame)
        stated_first = inside[0 if step > 0 else -1] if inside else 0
        first_line = Counter([*reversed(self._first_lines), stated_first]).most_common(1)[0][0]
        by_number = first_line + step * (scan.number - 1)
        witnesses = [(by_number, _WEIGHT), *((line, _WEIGHT) for line in self._by_sequence(scan, step))]
        if scan.certainty < CONVINCING:
            witnesses.reverse()  # the earlier one wins a tie
        if scan.block0:
            stated, absolute = scan.block0.scan_line, line_of_scan(scan.block0.absolute_scan)
            witnesses += [(stated, _LINE_WEIGHT), (absolute, _WEIGHT)]
        votes: Counter[int] = Counter()
        for line, weight in witnesses:
            votes[line] += weight
        inside_needs, outside_needs = 2 * _WEIGHT, (2 if scan.verified else 3) * _WEIGHT
        fitting = [
            line
            for line, weight in votes.most_common()
            if (line in inside and (weight > inside_needs or self._in_reach(scan, line)))
            or (weight > outside_needs and 0 < line <= LAST_LINE)  # the bounds can be wrong too
        ]
        if not fitting:
            return None
        self._last = scan, fitting[0]
        if scan.block0:
            self._first_lines.append(fitting[0] - step * (scan.number - 1))
        return fitting[0]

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


def is_last(scan: Evidence, line: int, frame: Block0) -> bool:
    """Real frames state four lines more than their scans hold, so the southern line itself never comes."""
    if scan.is_first_half:
        return False
    flagged = scan.block0 is not None and ScanStatus.FRAME_END in scan.block0.voted_status
    following = line + _step(frame)
    at_edge = line in _lines(frame) and not frame.north <= following <= frame.south - LINES_PER_SCAN + 1
    return flagged if scan.verified else at_edge and (flagged or scan.block0 is None)


def _step(frame: Block0) -> int:
    return -LINES_PER_SCAN if ScanStatus.SOUTH_TO_NORTH in frame.voted_status else LINES_PER_SCAN


def _lines(frame: Block0) -> range:
    """The lines at which a scan of this frame can begin."""
    first = frame.north + (frame.scan_line - frame.north) % LINES_PER_SCAN * (_step(frame) < 0)
    return range(first, min(frame.south, LAST_LINE) + 1, LINES_PER_SCAN)

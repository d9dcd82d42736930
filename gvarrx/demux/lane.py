"""The frames of one priority, of which one at most is open.

A scan that clearly continues the current frame goes straight into it. Any other waits in a run, with
those that follow it, until their Block 0s show whether they start a new frame or are more of the old one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from gvarrx.demux.evidence import Evidence
from gvarrx.demux.identity import Identity, signature, tells_of_another_frame
from gvarrx.demux.output import EndReason, Frame, FrameEnded, FrameStarted, ImagerScan, Line, Output
from gvarrx.demux.placement import Placer, is_last
from gvarrx.demux.records import lines_in
from gvarrx.gvar.block0 import LINES_PER_SCAN
from gvarrx.gvar.lines import INFRARED_PIXEL_STEP, MAX_WIDTH, scan_seconds

_MAX_WAITING_BYTES = 32 << 20
_SPACECRAFT = range(1, 100)  # two digits in a file's name


@dataclass
class _Current:
    frame: Frame
    last: Evidence
    key: int | None = None  # None while the frame is not open
    was_open: bool = False
    identity: Identity = field(default_factory=Identity)
    placer: Placer = field(default_factory=Placer)


class Lane:
    def __init__(self, keys: Iterator[int]) -> None:
        self._keys = keys
        self._current: _Current | None = None
        self._run: list[Evidence] = []
        self._run_identity = Identity()
        self._output: list[Output] = []
        self.unplaced_lines = 0

    def add(self, scan: Evidence) -> list[Output]:
        if self._run and not self._extends_run(scan):
            self._settle()
        if not self._run and self._current and _continues(self._current, scan):
            self._current.identity.add(scan)
            self._deliver(self._current, scan)
        else:
            self._run.append(scan)
            self._run_identity.add(scan)
            if self._run_is_decided():
                self._settle()
        return self._drain()

    def end(self, reason: EndReason) -> list[Output]:
        if self._run:
            self._settle()
        self._end_frame(reason)
        return self._drain()

    def _drain(self) -> list[Output]:
        output, self._output = self._output, []
        return output

    def _extends_run(self, scan: Evidence) -> bool:
        last, identity = self._run[-1], self._run_identity
        if identity.verified and scan.block0 and scan.verified:
            resumes = self._current is not None and _is_of(self._current.frame, scan)
            if tells_of_another_frame(identity.frame().documentation, scan.block0) and not resumes:
                return False
        if scan.follows(last):
            return True
        if identity.can_name_a_frame or not scan.is_shaped_like(last):
            return False
        # A run that cannot stand by itself takes what support it can get from the frame that comes next.
        start = scan.block0.frame_start if scan.block0 else None
        began_before = start is not None and last.sent is not None and start <= last.sent
        return scan.comes_just_after(last) or (began_before and scan.number > last.number)

    def _run_is_decided(self) -> bool:
        identity, scan = self._run_identity, self._run[-1]
        # One Block 0 that contradicts an unbroken sequence may be the one at fault: wait for the next.
        disputed = identity.witnesses == 1 and self._current and self._run[0].follows(self._current.last)
        ending = scan.block0 and is_last(scan, scan.block0.scan_line, identity.frame().documentation)
        return (
            (identity.is_settled and not disputed)
            or bool(ending)
            or sum(waiting.size for waiting in self._run) > _MAX_WAITING_BYTES
        )

    def _settle(self) -> None:
        run, identity = self._run, self._run_identity
        self._run, self._run_identity = [], Identity()
        if self._current and _rejoins(self._current, run, identity):
            for scan in run:
                self._current.identity.add(scan)
        elif identity.can_name_a_frame and _is_possible(identity.frame()):
            self._end_frame("superseded")
            self._current = _Current(identity.frame(), run[0], identity=identity)
        else:
            self.unplaced_lines += sum(len(_lines_of(scan, scan.version, scan.width)) for scan in run)
            return
        for scan in run:
            self._deliver(self._current, scan)

    def _deliver(self, current: _Current, scan: Evidence) -> None:
        frame = current.identity.frame()
        if (frame.width, frame.version) == (
            current.frame.width,
            current.frame.version,
        ) and frame != current.frame:
            current.frame = frame  # the size of a row cannot change once rows are on disk
        frame = current.frame
        lines = _lines_of(scan, frame.version, frame.width)
        line = current.placer.place(scan, frame.documentation)
        if line is None:
            self.unplaced_lines += len(lines)
            return
        if current.key is None:
            current.key = next(self._keys)
            self._output.append(FrameStarted(current.key, frame, resumed=current.was_open))
            current.was_open = True
        current.last = scan
        self._output.append(
            ImagerScan(current.key, frame, line, scan.status, scan.group.blocks.get(0), lines)
        )
        if is_last(scan, line, frame.documentation):
            self._end_frame("complete")

    def _end_frame(self, reason: EndReason) -> None:
        if self._current and self._current.key is not None:
            self._output.append(FrameEnded(self._current.key, self._current.frame, reason))
            self._current.key = None


def _lines_of(scan: Evidence, version: int, width: int) -> tuple[Line, ...]:
    blocks = (block for place, block in scan.group.blocks.items() if place)
    return tuple(line for block in blocks for line in lines_in(block, version, width))


def _is_possible(frame: Frame) -> bool:
    return INFRARED_PIXEL_STEP <= frame.width <= MAX_WIDTH and frame.spacecraft in _SPACECRAFT


def _is_of(frame: Frame, scan: Evidence) -> bool:
    return (
        scan.block0 is not None
        and scan.shape == (frame.spacecraft, frame.priority, frame.width)
        and signature(scan.block0) == signature(frame.documentation)
    )


def _continues(current: _Current, scan: Evidence) -> bool:
    if scan.block0 and scan.verified:
        disputes = tells_of_another_frame(current.frame.documentation, scan.block0)
        return _is_of(current.frame, scan) or (scan.follows(current.last) and not disputes)
    return scan.follows(current.last)


def _rejoins(current: _Current, run: list[Evidence], identity: Identity) -> bool:
    """Whether a run is more of the current frame, after a gap or a wrong field."""
    known, first = current.frame, run[0]
    if any(scan.verified and _is_of(known, scan) for scan in run):
        return True
    if identity.witnesses == 1 and first.follows(current.last):
        return True  # no second Block 0 came to confirm the one that disputed the sequence
    if not max(run, key=lambda scan: scan.certainty).is_shaped_like(current.last):
        return False
    if identity.witnesses:
        return not identity.differs_from(current.identity)
    # No Block 0 at all: it must come too soon for another frame of this size to have got as far.
    ahead = first.number - current.last.number
    scans = (known.documentation.south - known.documentation.north) // LINES_PER_SCAN
    seconds = first.seconds_since(current.last)
    return (
        ahead > 0 and seconds is not None and 0 <= seconds < (ahead + 0.9 * scans) * scan_seconds(known.width)
    )

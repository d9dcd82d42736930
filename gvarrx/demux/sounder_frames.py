"""Where the sounder's frames begin and end, and which of them a scan belongs to."""

import itertools
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from gvarrx.demux.output import EndReason
from gvarrx.demux.sounder_ballot import Ballot, documentation_of, status_from, status_odds
from gvarrx.demux.sounder_output import (
    SounderFrame,
    SounderFrameEnded,
    SounderFrameStarted,
    SounderOutput,
    SounderScan,
)
from gvarrx.demux.sounder_scans import ScanGroup
from gvarrx.gvar.sounder import DETECTORS, DWELLS, LAST_PIXEL, SAMPLE_SECONDS, SounderStatus

_PAUSE = timedelta(minutes=4)  # between two scans: a blackbody look, a star sense, a busy link
_INTERRUPTION_TIMEOUT = timedelta(minutes=90)  # with only other frames' scans
# Scans whose frame is in doubt wait for more documentation. With its soft symbols a block takes 17 kB.
_MOST_WAITING_SCANS = 24
_MOST_WAITING_BLOCKS = 1500
_NORMAL = 0


def _patience(width: int, dwell: int) -> timedelta:
    """A scan is sent when it is over, so one lost scan means silence for the time of two."""
    return _PAUSE + timedelta(seconds=2 * width * dwell * SAMPLE_SECONDS)


@dataclass
class _Known:
    """A frame that is open, or the last of its priority."""

    frame: SounderFrame
    ballot: Ballot
    time: datetime  # of its latest scan
    line: int | None = None
    key: int | None = None  # None unless it is open
    has_ended: bool = False

    def holds(self, scan: ScanGroup) -> bool:
        is_inside = self.frame.north - DETECTORS < scan.line <= self.frame.south
        return is_inside and abs(scan.time - self.time) < _INTERRUPTION_TIMEOUT

    def steps_to(self, scan: ScanGroup) -> float:
        return 0 if self.line is None else (scan.line - self.line) / self.ballot.status.line_step


class SounderFramer:
    def __init__(self) -> None:
        self.unplaced_lines = 0
        self._keys = itertools.count()
        self._known: dict[int, _Known] = {}  # by priority, the latest last
        self._waiting: list[ScanGroup] = []

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting) or any(known.key is not None for known in self._known.values())

    def add(self, scan: ScanGroup) -> list[SounderOutput]:
        if known := self._owner(scan):
            earlier, self._waiting = self._waiting, []
            # What waited was either a frame of its own, or this one's with a garbled documentation.
            output = self._settle(earlier, known)
            if scan.documentation:
                known.ballot.add(scan.documentation)
            return output + self._place(known, scan)
        self._waiting.append(scan)
        blocks = sum(len(waiting.pieces) for waiting in self._waiting)
        if len(self._waiting) >= _MOST_WAITING_SCANS or blocks >= _MOST_WAITING_BLOCKS:
            return self._flush()
        known = self._elect(self._waiting, scan, last_chance=False)
        return self._flush(known) if known else []

    def expire(self, now: datetime) -> list[SounderOutput]:
        output = []
        if self._waiting:
            widths = (scan.pixel_range[1] - scan.pixel_range[0] for scan in self._waiting if scan.pieces)
            if abs(now - self._waiting[-1].time) <= _patience(max(widths, default=LAST_PIXEL), max(DWELLS)):
                return []
            output += self._flush()
        idle = all(
            abs(now - known.time) > _patience(known.frame.width, known.ballot.status.dwell)
            for known in self._known.values()
        )
        for known in self._known.values():
            if idle or abs(now - known.time) > _INTERRUPTION_TIMEOUT:
                output += self._end(known, "timeout")
        return output

    def end_frames(self, reason: EndReason) -> list[SounderOutput]:
        output = self._flush()
        return output + [item for known in self._known.values() for item in self._end(known, reason)]

    def _owner(self, scan: ScanGroup) -> _Known | None:
        """The frame that this scan goes on with, beyond doubt."""
        latest_first = list(self._known.values())[::-1]
        if (part := scan.documentation) is None:
            # Without documentation it is believed only as the very next of the latest frame.
            follows = (known for known in latest_first[:1] if known.steps_to(scan) in (0, 1))
            return next((known for known in follows if known.holds(scan) and not self._waiting), None)
        for known in latest_first:
            is_certain = part.block.intact and known.ballot.verified
            if known.ballot.admits(part) and (
                is_certain or (known.holds(scan) and known.steps_to(scan) >= 0)
            ):
                return known
        return None

    def _elect(self, scans: list[ScanGroup], seed: ScanGroup, *, last_chance: bool) -> _Known | None:
        """The frame of `seed`, by the vote of those scans that agree with it."""
        if seed.documentation is None:
            return None
        ballot, members = Ballot(seed.documentation), [seed]
        for scan in scans:
            if scan is not seed and scan.documentation and ballot.admits(scan.documentation):
                ballot.add(scan.documentation)
                members.append(scan)
        members = [scan for scan in members if scan.pieces]
        frame = ballot.frame(members, last_chance=last_chance) if members or ballot.verified else None
        if frame is None:
            return None
        same = (known for known in self._known.values() if _is_same(known.frame, frame))
        if known := next(same, None):
            known.ballot.add(seed.documentation)
        return known or _Known(frame, ballot, seed.time)

    def _flush(self, latest: _Known | None = None) -> list[SounderOutput]:
        waiting, self._waiting = self._waiting, []
        return self._settle(waiting, latest)

    def _settle(self, scans: list[ScanGroup], following: _Known | None) -> list[SounderOutput]:
        """Give each of these scans the best frame there is. `following` is that of the scan after them."""
        candidates = list(self._known.values())
        owners: list[_Known | None] = []
        for scan in reversed(scans):
            part = scan.documentation
            if part and not (following and following.ballot.admits(part)):
                elected = self._elect(scans, scan, last_chance=True)
                if elected and self._deserves(elected, scan, following):
                    following = elected
            line_after = owners and owners[-1] is following and scans[-len(owners)].line
            is_before = not (following and line_after) or (line_after - scan.line) * _step(following) >= 0
            if following and following.holds(scan) and (is_before or part):
                owners.append(following)
            else:
                fitting = (
                    known for known in candidates[::-1] if known.holds(scan) and known.steps_to(scan) >= 0
                )
                owners.append(next(fitting, None))
        output = []
        for scan, owner in zip(scans, reversed(owners), strict=True):
            if owner:
                output += self._place(owner, scan)
            elif scan.pieces:
                self.unplaced_lines += DETECTORS
        return output

    def _deserves(self, elected: _Known, scan: ScanGroup, following: _Known | None) -> bool:
        """One damaged block makes no frame of its own where a known frame has room for its scan."""
        if elected.ballot.verified or elected.ballot.copies > 1:
            return True
        rivals = [
            known for known in self._known.values() if known.key is not None and known.steps_to(scan) > 0
        ]
        return not any(known and known.holds(scan) for known in (following, *rivals))

    def _place(self, known: _Known, scan: ScanGroup) -> list[SounderOutput]:
        output: list[SounderOutput] = []
        frame = known.frame
        if not frame.verified and known.ballot.verified:
            frame = known.frame = replace(frame, documentation=known.ballot.documentation(), verified=True)
        for priority, other in self._known.items():
            # A normal frame goes on only when every priority frame is over.
            if other is not known and frame.priority in (priority, _NORMAL):
                output += self._end(other, "superseded")
        self._known.pop(frame.priority, None)
        self._known[frame.priority] = known
        known.time = scan.time
        if scan.pieces and known.holds(scan):
            if known.key is None:
                known.key = next(self._keys)
                output.append(SounderFrameStarted(known.key, frame, resumed=known.has_ended))
            known.line = scan.line
            pieces = tuple(piece.samples for piece in scan.pieces)
            documentation = documentation_of(scan.documentation) if scan.documentation else None
            whole = scan.is_whole(frame.west, frame.east)
            output.append(SounderScan(known.key, frame, scan.line, documentation, pieces, whole))
        elif scan.pieces:
            self.unplaced_lines += DETECTORS
        return output + self._end(known, "complete") if _is_last(known, scan) else output

    def _end(self, known: _Known, reason: EndReason) -> list[SounderOutput]:
        key, known.key = known.key, None
        if key is None:
            return []
        known.has_ended = True
        if not known.frame.verified:
            known.frame = replace(known.frame, documentation=known.ballot.documentation())
        return [SounderFrameEnded(key, known.frame, reason)]


def _step(known: _Known) -> int:
    return known.ballot.status.line_step


def _is_same(a: SounderFrame, b: SounderFrame) -> bool:
    return (a.name, a.west, a.east) == (b.name, b.west, b.east)


def _is_last(known: _Known, scan: ScanGroup) -> bool:
    """By the end flag; and unless that passed its CRC, by the frame's edge too."""
    part = scan.documentation
    is_flagged = part is None or SounderStatus.FRAME_END in status_from(status_odds(part))
    if part and part.block.intact:
        return is_flagged
    following = scan.line + _step(known)
    return is_flagged and not known.frame.north <= following <= known.frame.south - DETECTORS + 1

"""Which frame a run of scans belongs to, by what their Block 0s agree on."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta

import numpy as np

from gvarrx.demux.evidence import Evidence
from gvarrx.demux.output import Frame
from gvarrx.demux.voting import CERTAIN, CONVINCING, Belief, BitVote, conflict, weight_at
from gvarrx.gvar.block0 import LAST_PIXEL, Block0
from gvarrx.gvar.lines import INFRARED_PIXEL_STEP, scan_seconds
from gvarrx.gvar.record import Field
from gvarrx.gvar.words import decode_time

_NAMING_STRENGTH = weight_at(0.01)  # one Block 0 with no more than 1% of its bits wrong
_MOSTLY_ZERO = 2  # ones in a time tag; any real time has more
_USUAL_DELAY = timedelta(seconds=20)  # the ground station holds a scan for 1 to 37 s
_LONGEST_FRAME = timedelta(hours=3)
_NO_TIME = datetime(1970, 1, 1, tzinfo=UTC)


def signature(block0: Block0) -> tuple[object, ...]:
    """What is the same in all of a frame's Block 0s, and different in another frame's."""
    return block0.frame_start, block0.west, block0.north, block0.south


def _tell_of_two_frames(a: Block0, b: Block0) -> bool:
    """Whether two fields agree that these are of different frames; noise or one fault changes only one."""
    start, current, counter = (
        int.from_bytes(a.data[field.span]) ^ int.from_bytes(b.data[field.span])
        for field in (_start_field(a), Block0.current_frame_start, Block0.frame_counter)
    )
    return bool(start & current or ((start or current) and counter))


class Identity:
    """The most frequent of the Block 0s that passed their CRC; while none has, a vote of the others."""

    def __init__(self) -> None:
        self._verified: dict[tuple[object, ...], Block0] = {}
        self._support: Counter[tuple[object, ...]] = Counter()
        self._vote = BitVote(Block0.SIZE)
        self._strength = 0.0
        self._corroborated = False
        self._shapes: defaultdict[tuple[int, ...], float] = defaultdict(float)
        self._rough_starts: list[datetime] = []

    @property
    def verified(self) -> bool:
        return bool(self._verified)

    @property
    def witnesses(self) -> int:
        return self._support.total() or self._vote.copies

    @property
    def can_name_a_frame(self) -> bool:
        return self._corroborated and (
            self.verified or self._strength > _NAMING_STRENGTH or self.witnesses >= 3
        )

    @property
    def is_settled(self) -> bool:
        """Whether more Block 0s are unlikely to change it."""
        return self.verified or (self.witnesses >= 3 and self._strength > 2 * CONVINCING)

    def add(self, scan: Evidence) -> None:
        self._corroborated |= scan.is_corroborated
        self._shapes[*scan.shape, scan.version] += 1 + min(scan.certainty, CONVINCING)
        if scan.sent and len(self._rough_starts) < 5:
            observed = scan.block0.scan_start if scan.block0 else None
            if not (observed and timedelta(0) <= scan.sent - observed <= 3 * _USUAL_DELAY):
                observed = scan.sent - _USUAL_DELAY
            self._rough_starts.append(
                observed - timedelta(seconds=(scan.number - 1) * scan_seconds(scan.width))
            )
        if scan.block0 and scan.verified:
            key = signature(scan.block0)
            self._verified.setdefault(key, scan.block0)
            self._support[key] += 1
        elif scan.block0 and not self.verified:
            self._vote.add(scan.group.blocks[0].data[: Block0.SIZE], scan.weight)
            self._strength += scan.weight

    def is_disputed_by(self, scan: Evidence) -> bool:
        """Whether the scan's own Block 0 tells of another frame."""
        if not (
            self.witnesses and scan.block0 and _tell_of_two_frames(self.frame().documentation, scan.block0)
        ):
            return False
        alone = Identity()
        alone.add(scan)
        return conflict(self._belief(), alone._belief()) > CONVINCING

    def differs_from(self, other: "Identity") -> bool:
        """Whether the two are of different frames, by more than their damage explains."""
        ours, theirs = self.frame(), other.frame()
        if self.verified and other.verified:
            return signature(ours.documentation) != signature(theirs.documentation)
        return (
            ours.name != theirs.name
            and _tell_of_two_frames(ours.documentation, theirs.documentation)
            and conflict(self._belief(), other._belief()) > CONVINCING
        )

    def _belief(self) -> Belief:
        """Of the start time and the frame counter."""
        vote, block0 = self._vote, self.frame().documentation
        if self.verified:
            vote = BitVote(Block0.SIZE)
            vote.add(block0.data, CERTAIN)
        return np.concatenate([_start_belief(vote, block0), vote.belief(Block0.frame_counter.span)])

    def frame(self) -> Frame:
        spacecraft, priority, width, version = max(self._shapes, key=self._shapes.__getitem__)
        if self.verified:
            block0 = self._verified[self._support.most_common(1)[0][0]]
        else:
            block0 = Block0(self._vote.result())
        start = self._start(block0)
        return Frame(spacecraft, version, priority, start, _west(block0, width), width, block0, self.verified)

    def _start(self, block0: Block0) -> datetime:
        """As stated, where that is believable; as a last resort, worked back from the scans' times."""
        if self.verified and block0.frame_start:
            return block0.frame_start
        joint = decode_time(np.packbits(_start_belief(self._vote, block0) > 0).tobytes())
        copies = (
            block0.current_frame_start,
            _start_field(block0).decode(block0.data[_start_field(block0).span]),
        )
        stated = [moment for moment in (joint, *copies) if moment]
        if not self._rough_starts:
            return (*stated, _NO_TIME)[0]
        rough = sorted(self._rough_starts)[len(self._rough_starts) // 2]
        if len(stated) == 3 and stated.count(stated[0]) == 3:
            return stated[0]
        plausible = [moment for moment in stated if -_LONGEST_FRAME < moment - rough < 3 * _USUAL_DELAY]
        if joint in plausible and self.witnesses > 2:
            return plausible[0]
        return min(plausible, key=lambda moment: abs(moment - rough), default=rough)


def _start_belief(vote: BitVote, block0: Block0) -> Belief:
    """From both of the start time's copies, where the ground station fills both."""
    belief = vote.belief(_start_field(block0).span)
    if int.from_bytes(block0.data[Block0.current_frame_start.span]).bit_count() > _MOSTLY_ZERO:
        return belief + vote.belief(Block0.current_frame_start.span)
    return belief


def _start_field(block0: Block0) -> Field[datetime | None]:
    return Block0.priority_frame_start if block0.voted_status.priority else Block0.normal_frame_start


def _west(block0: Block0, width: int) -> int:
    """The lines give the width, so either edge gives the other if one of them is wrong."""
    edges = (block0.west, block0.east - width + 1)
    fitting = (west for west in edges if west % INFRARED_PIXEL_STEP == 1 and 0 < west <= LAST_PIXEL)
    return next(fitting, block0.west)

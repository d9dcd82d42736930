"""What one scan's blocks say about it, each fact taken from as many copies as there are."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from gvarrx.demux.grouping import Group, first_documentation
from gvarrx.demux.voting import CERTAIN, CONVINCING, BitVote, conflict, doubt, weight_at
from gvarrx.gvar.block0 import Block0, ScanStatus
from gvarrx.gvar.header import SCAN_BLOCKS, VISIBLE_BLOCKS
from gvarrx.gvar.lines import INFRARED_PIXEL_STEP
from gvarrx.gvar.record import Record, integer

BLOCKS_PER_SCAN = len(SCAN_BLOCKS)
_STATUS_BYTES = 278  # a Block 0 cut off before this says too little
_USUALLY_ZERO = (slice(6, 22), slice(260, 277))  # on either side of all that names a frame
_PRIORITIES = ScanStatus.PRIORITY_1 | ScanStatus.PRIORITY_2

Shape = tuple[int, int, int]  # spacecraft, priority, width


class _Facts(Record):
    """What Block 0 and each of a scan's lines all state, in one layout for the vote."""

    SIZE = 13

    spacecraft = integer(1)
    priority_flags = integer(2, 4)
    width = integer(6, 2)
    number = integer(8, 2)
    status = integer(10, 4)

    @classmethod
    def of(cls, spacecraft: int, width: int, number: int, status: int) -> bytes:
        return cls.build(
            spacecraft=spacecraft & 0xFF,
            priority_flags=status & _PRIORITIES,
            width=width & 0xFFFF,
            number=number & 0xFFFF,
            status=status,
        ).data


_SHAPE = slice(0, _Facts.width.span.stop)


@dataclass(frozen=True)
class Evidence:
    group: Group
    block0: Block0 | None  # None if it was lost or is unreadable
    verified: bool  # Block 0 passed its CRC and agrees with the lines
    weight: float  # of one damaged copy of a bit, at this scan's error rate
    vote: BitVote
    spacecraft: int
    width: int
    number: int  # RISCT
    status: ScanStatus
    version: int
    sent: datetime | None

    @property
    def priority(self) -> int:
        return self.status.priority

    @property
    def shape(self) -> Shape:
        return self.spacecraft, self.priority, self.width

    @cached_property
    def certainty(self) -> float:
        """The strength of the weakest bit of the shape and the number."""
        return float(abs(self.vote.belief(slice(0, _Facts.number.span.stop))).min())

    @property
    def is_corroborated(self) -> bool:
        """Whether its shape and number rest on a passed CRC, or on a clear vote of three blocks or more."""
        return self.certainty >= CERTAIN or (len(self.group.blocks) >= 3 and self.certainty > self.weight / 2)

    @property
    def size(self) -> int:
        """Bytes of memory that it holds."""
        return sum(len(b.data) + (0 if b.soft is None else len(b.soft)) for b in self.group.blocks.values())

    @property
    def is_first_half(self) -> bool:
        """A break made the ground station send the northern lines ahead of the rest."""
        southern = [self.group.blocks[place] for place in VISIBLE_BLOCKS[4:] if place in self.group.blocks]
        return bool(southern) and not any(block.header.is_valid for block in southern)

    def unseen_since(self, earlier: "Evidence") -> int | None:
        """How many blocks can have been lost between the two scans; None if the counters make no sense."""
        unseen = self.group.missed_before - earlier.group.missed_after
        return unseen if unseen >= 0 else None

    def seconds_since(self, earlier: "Evidence") -> float | None:
        return (self.sent - earlier.sent).total_seconds() if self.sent and earlier.sent else None

    def is_shaped_like(self, other: "Evidence") -> bool:
        return conflict(self.vote.belief(_SHAPE), other.vote.belief(_SHAPE)) < CONVINCING

    def comes_just_after(self, earlier: "Evidence") -> bool:
        numbers = {self.number, earlier.number + 1}
        return any(self._doubt_of(number) + earlier._doubt_of(number - 1) < CONVINCING for number in numbers)

    def follows_directly(self, earlier: "Evidence") -> bool:
        unseen = self.unseen_since(earlier)
        return (
            unseen is not None
            and unseen < BLOCKS_PER_SCAN
            and self.follows(earlier)
            and self.comes_just_after(earlier)
        )

    def follows(self, earlier: "Evidence") -> bool:
        """Whether the two must be of one frame, because too little was lost to hide the start of another."""
        unseen = self.group.missed_before - earlier.group.missed_after
        if unseen < -BLOCKS_PER_SCAN or not self.is_shaped_like(earlier):
            return False
        if self.number == earlier.number:  # two parts of one scan
            return unseen < 0 or (unseen < BLOCKS_PER_SCAN and earlier.is_first_half)
        if unseen < BLOCKS_PER_SCAN and self.comes_just_after(earlier):
            return True
        # The ground station can skip scans that the link never saw, but so can a wrong bit.
        skipped = self.number - earlier.number - 1
        believable = skipped * BLOCKS_PER_SCAN <= unseen or self.certainty > CONVINCING
        return skipped >= 0 and believable and unseen < BLOCKS_PER_SCAN * (self.number - 1)

    def _doubt_of(self, number: int) -> float:
        return doubt(self.vote.belief(_Facts.number.span), (number & 0xFFFF).to_bytes(2))


def examine(group: Group) -> Evidence | None:
    """None if nothing in the group says which scan it is."""
    blocks = group.blocks
    weight = weight_at(
        sum(b.quality.bit_errors for b in blocks.values()) / sum(b.quality.bits for b in blocks.values())
    )
    block0 = _readable_block0(group)
    statements: defaultdict[tuple[int, int, int, int], float] = defaultdict(float)
    if block0:
        stated = block0.spacecraft, block0.width, block0.scan_number, block0.voted_status
        statements[stated] += CERTAIN if blocks[0].intact else weight
    # Visible lines before infrared ones, to break ties: they state the width to the pixel.
    for place, block in reversed(blocks.items()):
        if line := first_documentation(block):
            width = line.pixels * (1 if place in VISIBLE_BLOCKS else INFRARED_PIXEL_STEP)
            statements[line.spacecraft, width, line.scan_number, line.status] += (
                CERTAIN if block.intact else weight
            )
            if _is_beyond_doubt(statements):
                break
    if not statements:
        return None
    vote = BitVote(_Facts.SIZE)
    for statement, support in statements.items():
        vote.add(_Facts.of(*statement), support)
    facts = _Facts(vote.result())
    headers = [block.header for block in blocks.values()]
    agrees = block0 is not None and (block0.spacecraft, block0.width) == (facts.spacecraft, facts.width)
    return Evidence(
        group=group,
        block0=block0,
        verified=agrees and blocks[0].intact,
        weight=weight,
        vote=vote,
        spacecraft=facts.spacecraft,
        width=facts.width,
        number=facts.number,
        status=ScanStatus(facts.status),
        version=Counter(header.version for header in headers).most_common(1)[0][0],
        sent=next(filter(None, (header.sent for header in headers)), None),
    )


def _is_beyond_doubt(statements: dict[tuple[int, int, int, int], float]) -> bool:
    """Three passed CRCs and no dissent. Lagged lines differ in their status, which decides nothing."""
    return sum(statements.values()) >= 3 * CERTAIN and len({statement[:3] for statement in statements}) == 1


def is_readable(data: bytes) -> bool:
    """False for a Block 0 that a burst, a slip or a gap has turned into noise."""
    before_and_after = (data[span] for span in _USUALLY_ZERO)
    return len(data) >= _STATUS_BYTES and all(
        int.from_bytes(quiet).bit_count() < 0.3 * 8 * len(quiet) for quiet in before_and_after
    )


def _readable_block0(group: Group) -> Block0 | None:
    block = group.blocks.get(0)
    if block is None or not (is_readable(block.data) or (block.intact and len(block.data) == Block0.SIZE)):
        return None
    return Block0(block.data[: Block0.SIZE].ljust(Block0.SIZE, b"\0"))

"""Reading a block's three header copies."""

from datetime import timedelta

from gvarrx.gvar.coding import (
    BROADCAST_RATE,
    HEADER_BYTES,
    HEADERS_BYTES,
    block_symbols,
    crc_passes,
    differing_bits,
    majority,
)
from gvarrx.gvar.header import (
    BLOCK_0,
    BLOCK_11,
    BLOCK_IDS,
    COUNTER_MODULUS,
    FIXED_FIELD_BYTES,
    IDLE,
    SCAN_BLOCKS,
    SCAN_FORMATS,
    WORD_SIZES,
    Header,
    word_count,
)
from gvarrx.link.block import HeaderReading, HeaderState

# Breaking the sequence takes more evidence than one bit that is wrong in all three copies.
_SURPRISE = 4
_PREDICTABLE_BYTES = 21  # up to the minutes of the time
_MIN_AGREEMENT = 0.7


def _split(copies: bytes) -> list[bytes]:
    return [copies[at : at + HEADER_BYTES] for at in range(0, HEADERS_BYTES, HEADER_BYTES)]


def read_checked(copies: bytes) -> HeaderReading | None:
    """The header, if the bit-wise vote or one of the copies passes its CRC."""
    parts = _split(copies)
    if copies == 3 * parts[0] and crc_passes(parts[0]):
        return HeaderReading(Header(parts[0]), HeaderState.WHOLE, 0b111, parts[0], 0)
    passing = [crc_passes(part) for part in parts]
    best = majority(*parts)
    if not crc_passes(best):
        lone = (part for part, passes in zip(parts, passing, strict=True) if passes and part[0] in BLOCK_IDS)
        best = next(lone, b"")
        if not best:
            return None
    good_copies = sum(1 << place for place, part in enumerate(parts) if part == best)
    return HeaderReading(
        Header(best), HeaderState.REPAIRED, good_copies, best, differing_bits(copies, 3 * best)
    )


class HeaderSequence:
    """The headers so far, from which one that fails every CRC can still be told."""

    def __init__(self) -> None:
        self._previous: Header | None = None
        self._word_counts: dict[int, int] = {}

    def remember(self, reading: HeaderReading) -> None:
        header = reading.header
        if header.block_id != IDLE:
            self._previous = header
        if reading.state is not HeaderState.ESTIMATED:
            self._word_counts[header.block_id] = header.word_count

    def read(self, copies: bytes) -> HeaderReading | None:
        return read_checked(copies) or self._estimate(copies)

    def _estimate(self, copies: bytes) -> HeaderReading | None:
        if self._previous is None:
            return None
        parts = _split(copies)
        voted = Header(majority(*parts))
        shared = self._previous.replace(is_valid=voted.is_valid & 1, is_ascii=voted.is_ascii & 1)
        if not _resembles(voted.data[6:_PREDICTABLE_BYTES], shared.data[6:_PREDICTABLE_BYTES]):
            return None

        def cost(guess: tuple[Header, int]) -> int:
            return guess[1] + differing_bits(copies, 3 * guess[0].data)

        header, _ = min(self._guesses(shared, voted), key=cost)
        return HeaderReading(
            header, HeaderState.ESTIMATED, 0, voted.data, differing_bits(copies, 3 * voted.data)
        )

    def _guesses(self, previous: Header, voted: Header) -> list[tuple[Header, int]]:
        """Headers that could have been sent, each with a penalty for how unexpected it is."""
        due = previous.sent
        if due:
            due += timedelta(seconds=block_symbols(previous.field_bytes or 0) / BROADCAST_RATE)
        on_time = due and voted.sent and abs(voted.sent - due) < timedelta(seconds=0.05)
        next_counter = (previous.counter + 1) % COUNTER_MODULUS
        in_sequence = previous.replace(counter=next_counter, sent=voted.sent if on_time else due)
        after_gap = previous.replace(counter=voted.counter, sent=voted.sent)
        return [
            (
                header.replace(block_id=block_id, word_size=size, word_count=count, product=product),
                penalty + extra,
            )
            for header, ids, penalty in (
                (in_sequence, _successors(previous), 0),
                (after_gap, BLOCK_IDS, _SURPRISE),
            )
            for block_id in ids
            for size, count, product, extra in self._shapes(block_id, voted)
        ]

    def _shapes(self, block_id: int, voted: Header) -> list[tuple[int, int, int, int]]:
        """Word size, word count, product and penalty."""
        if block_id == BLOCK_11:
            return [
                (size, word_count(FIXED_FIELD_BYTES, size), voted.product & 0x1F, 0) for size in WORD_SIZES
            ]
        size, product = SCAN_FORMATS.get(block_id, (8, 0))
        if block_id == BLOCK_0:
            return [(size, word_count(FIXED_FIELD_BYTES, size), product, 0)]
        usual = self._word_counts.get(block_id, voted.word_count)
        return [(size, usual, product, 0), (size, voted.word_count, product, _SURPRISE)]


def _successors(header: Header) -> tuple[int, ...]:
    place = header.place_in_scan
    if place is None or header.block_id == SCAN_BLOCKS[-1]:
        return (BLOCK_0, BLOCK_11, IDLE)
    return (SCAN_BLOCKS[place + 1],)


def _resembles(received: bytes, expected: bytes) -> bool:
    """Ones and zeros are tested apart: a header is mostly zeros, and so is much junk."""
    got, want = int.from_bytes(received), int.from_bytes(expected)
    ones = want.bit_count()
    zeros = 8 * len(expected) - ones
    return (got & want).bit_count() >= _MIN_AGREEMENT * ones and (
        zeros - (got & ~want).bit_count() >= _MIN_AGREEMENT * zeros
    )

"""Taking the lines out of Blocks 1-10."""

from gvarrx.demux.output import Line
from gvarrx.gvar.coding import differing_bits
from gvarrx.gvar.lines import (
    DOCUMENTATION_WORDS,
    LineDocumentation,
    LineState,
    block_slots,
    pixel_step,
    record_words,
)
from gvarrx.gvar.words import unpack10
from gvarrx.link.block import Block

# Two records' documentation differs in a few of its 160 bits; padding or pixels differ from it in 30 or more.
_ALIKE_BITS = 20


def lines_in(block: Block, version: int, width: int) -> list[Line]:
    """A line's place is its position in the block: its detector's number turns with the spacecraft."""
    header = block.header
    if not header.is_valid:
        return []
    slots = block_slots(version)[header.block_id]
    pixels = width // pixel_step(slots[0].band)
    words = unpack10(block.data)
    as_received = unpack10(block.received) if block.received else None
    stride = _stride(block.data, pixels, len(slots)) if len(slots) > 1 else None
    lines = []
    for place, slot in enumerate(slots):
        start = place * (stride or record_words(pixels))
        first = start + DOCUMENTATION_WORDS
        if first >= len(words):
            break
        documentation = LineDocumentation.of_words(words[start:first])
        if documentation.pixels == 0 and documentation.words == 0:
            continue  # zeros that stand in for a detector
        counts = words[first : first + (min(pixels, documentation.pixels) if block.intact else pixels)]
        # A passed CRC vouches for the bits, not for where a record begins or ends.
        is_good = block.intact and len(counts) == pixels and (stride is not None or place == 0)
        soft = None if block.soft is None else block.soft[10 * first : 10 * (first + len(counts)) + 1]
        state = (LineState.REPAIRED if block.repaired else LineState.GOOD) if is_good else LineState.DAMAGED
        received = None if as_received is None else as_received[first : first + len(counts)]
        lines.append(Line(slot, counts, state, documentation, block, soft, received, start))
    return lines


def _stride(field: bytes, pixels: int, records: int) -> int | None:
    """The padding is the sender's choice and LWORDS may be wrong: find where the documentation repeats."""
    unpadded = DOCUMENTATION_WORDS + pixels
    first = LineDocumentation.at(field)
    if first is None:
        return None
    for stride in dict.fromkeys(
        (record_words(pixels), first.words, len(field) * 8 // 10 // records, unpadded)
    ):
        for place in range(1, records) if stride >= unpadded else ():
            other = LineDocumentation.at(field, place * stride)
            if other and (other.pixels == pixels or differing_bits(first.data, other.data) < _ALIKE_BITS):
                return stride
    return None

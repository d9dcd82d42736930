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
    if not block.header.is_valid:
        return []
    slots = block_slots(version)[block.header.block_id]
    pixels = width // pixel_step(slots[0].band)
    words = unpack10(block.data)
    stride = None if block.intact else _likeliest_stride(block.data, pixels, len(slots))
    lines = []
    start = 0
    for slot in slots:
        first = start + DOCUMENTATION_WORDS
        documentation = LineDocumentation.at(block.data, start)
        if documentation is None or first == len(words):
            break
        start += stride or max(documentation.words, DOCUMENTATION_WORDS + pixels)
        if documentation.words == 0 and documentation.pixels == 0:
            continue  # zeros that stand in for a detector
        counts = words[first : first + (pixels if stride else min(pixels, documentation.pixels))]
        state = LineState.GOOD if block.intact and len(counts) == pixels else LineState.DAMAGED
        soft = None if block.soft is None else block.soft[10 * first : 10 * (first + len(counts)) + 1]
        lines.append(Line(slot, counts, state, documentation, block, soft))
    return lines


def _likeliest_stride(field: bytes, pixels: int, records: int) -> int:
    """The padding is the sender's choice and LWORDS may be wrong: find where the documentation repeats."""
    usual, unpadded = record_words(pixels), DOCUMENTATION_WORDS + pixels
    first = LineDocumentation.at(field) if records > 1 else None
    if first is None:
        return usual
    for stride in dict.fromkeys((usual, first.words, len(field) * 8 // 10 // records, unpadded)):
        others = (LineDocumentation.at(field, place * stride) for place in range(1, records))
        if stride >= unpadded and any(
            other and differing_bits(first.data, other.data) < _ALIKE_BITS for other in others
        ):
            return stride
    return usual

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
from gvarrx.gvar.words import Words, unpack10
from gvarrx.link.block import Block


def lines_in(block: Block, version: int, width: int) -> list[Line]:
    """A line's place is its position in the block: its detector's number turns with the spacecraft."""
    if not block.header.is_valid:
        return []
    slots = block_slots(version)[block.header.block_id]
    pixels = width // pixel_step(slots[0].band)
    words = unpack10(block.data)
    stride = None if block.intact else _likeliest_stride(words, pixels, len(slots))
    lines = []
    start = 0
    for slot in slots:
        first = start + DOCUMENTATION_WORDS
        if first >= len(words):
            break
        documentation = LineDocumentation.at(words, start)
        start += stride or max(documentation.words, DOCUMENTATION_WORDS + pixels)
        if documentation.words == 0 and documentation.pixels == 0:
            continue  # zeros that stand in for a detector
        counts = words[first : first + (pixels if stride else min(pixels, documentation.pixels))]
        state = LineState.GOOD if block.intact and len(counts) == pixels else LineState.DAMAGED
        soft = None if block.soft is None else block.soft[10 * first : 10 * (first + len(counts)) + 1]
        lines.append(Line(slot, counts, state, documentation, block, soft))
    return lines


def _likeliest_stride(words: Words, pixels: int, records: int) -> int:
    """The padding is the sender's choice and LWORDS may be wrong: find where the documentation repeats."""
    usual = record_words(pixels)
    if records == 1 or len(words) < DOCUMENTATION_WORDS:
        return usual
    first = LineDocumentation.at(words)

    def mismatch(stride: int) -> int:
        starts = range(stride, min(records * stride, len(words) - DOCUMENTATION_WORDS + 1), stride)
        wrong = [differing_bits(first.data, LineDocumentation.at(words, start).data) for start in starts]
        return min(wrong, default=8 * LineDocumentation.SIZE)

    others = (first.words, len(words) // records, DOCUMENTATION_WORDS + pixels)
    best = min(
        (usual, *(stride for stride in others if stride >= DOCUMENTATION_WORDS + pixels)), key=mismatch
    )
    return best if mismatch(best) < 2 * DOCUMENTATION_WORDS else usual

"""A scan that is just as it should be, whose lines need not be taken out one by one."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, overload

from gvarrx.demux.grouping import Group
from gvarrx.demux.output import GoodLines, Line
from gvarrx.demux.records import lines_in
from gvarrx.gvar.lines import LineDocumentation, Slot, block_slots, pixel_step, record_words
from gvarrx.gvar.record import cached
from gvarrx.link.block import Block

# The four bytes of a packed record that hold its number of pixels, and where that lies in them
_PIXELS_BIT = 10 * LineDocumentation.pixels.span.start // 2
_PIXELS_BYTE, _PIXELS_SHIFT, _PIXELS_MASK = _PIXELS_BIT // 8, 12 - _PIXELS_BIT % 8, (1 << 20) - 1


class Shape(NamedTuple):
    """Of one of Blocks 1-10."""

    slots: tuple[Slot, ...]
    pixels: int  # of a line
    record_words: int
    record_starts: range  # in bytes; it stops where the last record ends


@lru_cache(maxsize=8)
def shapes(version: int, width: int) -> dict[int, Shape]:
    found = {}
    for block_id, slots in block_slots(version).items():
        pixels = width // pixel_step(slots[0].band)
        size = record_words(pixels) * 10 // 8
        found[block_id] = Shape(slots, pixels, record_words(pixels), range(0, len(slots) * size, size))
    return found


class CleanLines(GoodLines):
    """All are good, and lie as `shapes` has them. They are unpacked only for a reader who wants them."""

    def __init__(self, blocks: list[Block], version: int, width: int) -> None:
        self.blocks = blocks
        self._version, self._width = version, width

    @classmethod
    def of(cls, group: Group, version: int, width: int) -> "CleanLines | None":
        blocks = []
        for block_id, (_, pixels, _, starts) in shapes(version, width).items():
            block = group.blocks.get(block_id)
            if not (block and block.intact and block.header.is_valid) or block.repaired:
                return None
            if len(data := block.data) < starts.stop:
                return None
            for start in starts:
                stated = int.from_bytes(data[start + _PIXELS_BYTE : start + _PIXELS_BYTE + 4])
                if stated >> _PIXELS_SHIFT & _PIXELS_MASK != pixels:
                    return None
            blocks.append(block)
        return cls(blocks, version, width)

    @cached
    def _lines(self) -> tuple[Line, ...]:
        return tuple(line for block in self.blocks for line in lines_in(block, self._version, self._width))

    def __len__(self) -> int:
        return sum(map(len, block_slots(self._version).values()))

    def __iter__(self) -> Iterator[Line]:
        return iter(self._lines)

    @overload
    def __getitem__(self, index: int) -> Line: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Line]: ...
    def __getitem__(self, index: int | slice) -> Line | Sequence[Line]:
        return self._lines[index]

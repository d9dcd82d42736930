"""A capture as a stream of bytes, each piece with the time that it took on air."""

from collections.abc import Iterator
from pathlib import Path

from gvarrx.errors import GvarError, blaming
from gvarrx.gvar.coding import BROADCAST_RATE
from gvarrx.link.deframer import Deframer
from gvarrx.link.meter import RateMeter
from gvarsim.transmission import Piece

_PIECE_BYTES = 1 << 15
_SYMBOLS_PER_BYTE = {"bits": 8, "unpacked": 1, "soft": 1}
_BLOCKS_TO_MEASURE = 200


class Playback:
    def __init__(self, path: Path, format: str | None, symbol_rate: int | None) -> None:
        self._path = path
        deframer, meter, blocks = Deframer(format), RateMeter(), 0
        for data in self._read():
            for block in deframer.feed(data):
                meter.add(block)
                blocks += 1
            if meter.rate or blocks > _BLOCKS_TO_MEASURE:
                break
        deframer.finish()
        if deframer.format is None:
            raise GvarError(f"{path}: no GVAR found in it")
        self.format = deframer.format
        self.symbol_rate = symbol_rate or meter.rate or BROADCAST_RATE

    def pieces(self, *, loop: bool) -> Iterator[Piece]:
        yield from self._once()
        while loop:
            yield from self._once()

    def _once(self) -> Iterator[Piece]:
        """Stored blocks take the time of the blocks that they hold."""
        per_byte = _SYMBOLS_PER_BYTE.get(self.format)
        deframer = Deframer(self.format)
        for data in self._read():
            before = deframer.symbols
            if not per_byte:
                deframer.feed(data)
            yield Piece(
                data, (per_byte * len(data) if per_byte else deframer.symbols - before) / self.symbol_rate
            )

    def _read(self) -> Iterator[bytes]:
        with blaming(self._path, "read"), self._path.open("rb") as file:
            while data := file.read(_PIECE_BYTES):
                yield data

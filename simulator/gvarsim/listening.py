"""A capture's blocks, as the receiver finds them."""

from collections.abc import Iterator
from pathlib import Path

from gvarrx.errors import blaming
from gvarrx.link.block import Block
from gvarrx.link.deframer import Deframer


class Listening:
    def __init__(
        self, name: str, format: str | None, sample_rate: float | None, symbol_rate: int | None
    ) -> None:
        self._name, self.format, self.symbols = name, format, 0

    def blocks(self) -> Iterator[Block]:
        deframer = Deframer(self.format)
        with blaming(self._name, "read"), Path(self._name).open("rb") as file:
            while data := file.read(1 << 20):
                yield from deframer.feed(data)
        yield from deframer.finish()
        self.format, self.symbols = deframer.format, deframer.symbols

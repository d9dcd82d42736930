"""The link stage: one input's bytes in; blocks and link reports out."""

from gvarrx.area.reader import is_area
from gvarrx.events import Link
from gvarrx.gvar.coding import BROADCAST_RATE
from gvarrx.link.block import Block
from gvarrx.link.deframer import FORMATS, Deframer
from gvarrx.link.meter import LinkMeter, RateMeter

Linked = list[Block | Link]


class LinkStage:
    """A capture is reported on for each second of its stream. For a live source the caller has the clock."""

    def __init__(self, format: str | None, symbol_rate: int | None, *, live: bool) -> None:
        self._asked_format, self._asked_rate = format, symbol_rate
        self._live = live
        self._deframer = Deframer(format)
        self._meter, self._rate = LinkMeter(), RateMeter()
        self._reported_at = 0  # in symbols
        self._locked = False
        self._first_bytes = b""
        self.format: str | None = None

    @property
    def symbol_rate(self) -> int | None:
        return self._asked_rate or self._rate.rate

    def feed(self, data: bytes) -> Linked:
        self._first_bytes = self._first_bytes or data[:8]
        if self._asked_format is None and is_area(self._first_bytes):
            return []  # its line prefixes would pass for blocks
        return self._measured(self._deframer.feed(data))

    def end(self) -> Linked:
        """The input ends or breaks. What follows a break may be in another format."""
        linked = self._measured(self._deframer.finish())
        self._deframer, self._reported_at = Deframer(self._asked_format), 0
        return [*linked, self.report()] if self._meter.blocks else linked

    def report(self) -> Link:
        self._locked = self._meter.blocks > 0
        return self._meter.report(self.format, self.symbol_rate)

    def why_nothing(self) -> str | None:
        """Why the input gave no block, or None if it gave one."""
        if self.format:
            return None
        if not self._first_bytes:
            return "it is empty"
        if is_area(self._first_bytes):
            return "it is an AREA file, not a capture"
        return f"no GVAR found in it (read as {self._asked_format or ', '.join(FORMATS)})"

    def _measured(self, blocks: list[Block]) -> Linked:
        self.format = self._deframer.format or self.format
        linked: Linked = []
        for block in blocks:
            linked += self._reports_until(block.position)
            self._rate.add(block)
            self._meter.add(block)
            linked += [block] if self._locked else [self.report(), block]
        # A block is handed on up to a fraction of a second after its start.
        return linked + self._reports_until(self._deframer.symbols - BROADCAST_RATE // 2)

    def _reports_until(self, position: int) -> Linked:
        reports: Linked = []
        second = self.symbol_rate or BROADCAST_RATE
        while not self._live and position >= self._reported_at + second:
            self._reported_at += second
            reports.append(self.report())
        return reports

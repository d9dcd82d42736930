"""Measuring the link from the blocks that it delivers."""

from statistics import median

from gvarrx.events import Link
from gvarrx.gvar.coding import SYMBOL_RATES
from gvarrx.link.block import Block, HeaderState

_BASELINE_SYMBOLS = 500_000  # header times have millisecond steps: this measures a rate to 0.5%
_RATE_TOLERANCE = 0.03


class RateMeter:
    """Tells the two symbol rates apart, by the headers' times against their places in the stream."""

    def __init__(self) -> None:
        self._reference: Block | None = None
        self.rate: int | None = None

    def add(self, block: Block) -> None:
        reference = self._reference
        if reference and 0 <= block.position - reference.position < _BASELINE_SYMBOLS:
            return
        sent = block.checked_time
        if sent is None:
            return
        self._reference = block
        if reference and (then := reference.header.sent):
            symbols, seconds = block.position - reference.position, (sent - then).total_seconds()
            fitting = (
                rate for rate in SYMBOL_RATES if abs(rate * seconds - symbols) < _RATE_TOLERANCE * symbols
            )
            self.rate = next(fitting, self.rate)


class LinkMeter:
    """Adds up the blocks between two reports."""

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self.blocks = self._damaged = self._repaired = self._bit_errors = self._bits = 0
        self._es_n0_db: list[float] = []

    def add(self, block: Block) -> None:
        self.blocks += 1
        self._damaged += not block.intact
        self._repaired += block.reading.state is HeaderState.REPAIRED
        self._bit_errors += block.quality.bit_errors
        self._bits += block.quality.bits
        if block.quality.es_n0_db is not None:
            self._es_n0_db.append(block.quality.es_n0_db)

    def report(self, format: str | None, symbol_rate: int | None) -> Link:
        report = Link(
            state="locked" if self.blocks else "no signal",
            format=format,
            symbol_rate=symbol_rate if self.blocks else None,
            blocks=self.blocks,
            blocks_damaged=self._damaged,
            headers_repaired=self._repaired,
            bit_error_rate=self._bit_errors / self._bits if self._bits else None,
            es_n0_db=round(median(self._es_n0_db), 2) if self._es_n0_db else None,
        )
        self._reset()
        return report

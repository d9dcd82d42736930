"""Scans into blocks, and blocks onto the link, each at its time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache, partial

import numpy as np

from gvarrx.gvar import block11
from gvarrx.gvar.block0 import ScanStatus
from gvarrx.gvar.coding import CRC_BYTES, block_symbols, crc
from gvarrx.gvar.header import (
    BLOCK_0,
    BLOCK_11,
    COUNTER_MODULUS,
    SCAN_BLOCKS,
    SCAN_FORMATS,
    Header,
    word_count,
)
from gvarrx.gvar.lines import (
    DOCUMENTATION_WORDS,
    MIN_FIELD_WORDS,
    LineDocumentation,
    block_slots,
    pixel_step,
    record_words,
    rows_per_scan,
)
from gvarrx.gvar.words import Words, encode_time, pack10
from gvarsim.backlog import Backlog
from gvarsim.documentation import frame_documentation, scan_documentation, scan_status
from gvarsim.satellite import PROCESSOR, Satellite
from gvarsim.scenario import UNCOUNTED, Setup
from gvarsim.schedule import PlannedScan, planned_scans, true_counts
from gvarsim.sequences import Field11

_CLOSING_FILL_BLOCKS = 2
_UNUSED_STATUS_BITS = 0x300  # ones in real data
_SCAN_NUMBER = slice(
    LineDocumentation.scan_number.span.start // 2, LineDocumentation.scan_number.span.stop // 2
)


@dataclass(frozen=True)
class SentBlock:
    header: Header
    field: bytes

    @property
    def symbols(self) -> int:
        return block_symbols(len(self.field))

    def stored(self) -> bytes:
        """All that follows the sync, before scrambling."""
        return 3 * self.header.data + self.field + crc(self.field)


def make_block(
    block_id: int,
    field: bytes,
    *,
    valid: bool,
    spacecraft: int,
    version: int,
    processor: int,
    counter: int,
    sent: datetime,
    kind: Field11 | None = None,
) -> SentBlock:
    """A Block 11 is fill unless `kind` says otherwise."""
    data_id, word_size = (kind.data_id, kind.word_size) if kind else (block11.FILL, 8)
    before, between, after = _steady_header(
        block_id, len(field), data_id, word_size, valid, spacecraft, version, processor
    )
    body = before + (counter % COUNTER_MODULUS).to_bytes(2) + between + encode_time(sent) + after
    return SentBlock(Header(body + crc(body)), field)


@lru_cache(maxsize=128)
def _steady_header(
    block_id: int,
    length: int,
    data_id: int,
    size: int,
    valid: bool,
    spacecraft: int,
    version: int,
    processor: int,
) -> tuple[bytes, bytes, bytes]:
    """All of a header that lies around its counter and its time."""
    word_size, product = SCAN_FORMATS.get(block_id, (size, block11.TYPES[data_id].product))
    data = Header.build(
        block_id=block_id,
        word_size=word_size,
        word_count=word_count(length, word_size),
        product=product,
        is_new=1,
        version=version,
        is_valid=valid,
        is_ascii=data_id in (block11.GIMTACS_TEXT, block11.SPS_TEXT),
        processor=processor if version else 0,
        range_word=spacecraft << 4,
    ).data
    counter, sent = Header.counter.span, Header.sent.span
    return data[: counter.start], data[counter.stop : sent.start], data[sent.stop : -CRC_BYTES]


class _Link:
    """Blocks follow each other without a gap, so the symbols sent are the clock."""

    def __init__(self, setup: Setup) -> None:
        self.seconds = 0.0
        self._setup = setup
        self._symbols = 0
        self._counter = int(np.random.default_rng(setup.scenario.seed).integers(COUNTER_MODULUS))

    @property
    def now(self) -> datetime:
        return self._setup.start + timedelta(0, self.seconds)

    def send(self, block_id: int, field: bytes, *, valid: bool, kind: Field11 | None = None) -> SentBlock:
        satellite = self._setup.satellite
        block = make_block(
            block_id,
            field,
            valid=valid,
            spacecraft=satellite.number,
            version=satellite.version,
            processor=PROCESSOR,
            counter=self._counter,
            sent=self.now,
            kind=kind,
        )
        self._counter += 1
        self._symbols += block.symbols
        self.seconds = self._symbols / self._setup.symbol_rate
        return block


def sent_blocks(setup: Setup) -> Iterator[SentBlock]:
    """The whole stream. Between the imager's scans goes the most urgent Block 11, or else fill."""
    link, satellite, backlog = _Link(setup), setup.satellite, Backlog(setup)
    fill = block11.fill_field(satellite.number, PROCESSOR, yaw_flipped=satellite.yaw_flipped)
    constant = lru_cache(maxsize=2)(partial(frame_documentation, setup))

    pack = pack10
    if setup.is_long:
        from gvarsim.coders import packed_words as pack  # brings numba

    def block_11() -> SentBlock:
        kind = backlog.take(link.seconds)
        return link.send(BLOCK_11, kind.data if kind else fill, valid=kind is not None, kind=kind)

    for scan in planned_scans(setup):
        if scan.index == 0:
            backlog.begin_frame(scan.frame.seconds)
        while link.seconds < scan.ready:
            yield block_11()
        yield link.send(
            BLOCK_0, scan_documentation(setup, constant(scan.frame), scan, link.now).data, valid=True
        )
        counts = {band: true_counts(setup, scan, band) for band in rows_per_scan(satellite.version)}
        status = scan_status(setup, scan)
        for block_id in SCAN_BLOCKS[1:]:
            valid = block_id not in scan.filler
            words = (
                _records(setup, scan, block_id, counts, status) if valid else _filler(setup, scan, block_id)
            )
            yield link.send(block_id, pack(words), valid=valid)
    end = setup.duration if setup.scenario.frames == UNCOUNTED else 0
    while link.seconds < end or backlog.has_more:
        yield block_11()
    for _ in range(_CLOSING_FILL_BLOCKS):
        yield link.send(BLOCK_11, fill, valid=False)


def _records(
    setup: Setup, scan: PlannedScan, block_id: int, counts: dict[int, Words], status: ScanStatus
) -> Words:
    satellite = setup.satellite
    slots = block_slots(satellite.version)[block_id]
    pixels = counts[slots[0].band].shape[1]
    words = _blank_records(satellite, block_id, pixels, status).copy()
    for place, slot in enumerate(slots):
        record = words[place * record_words(pixels) :]
        record[_SCAN_NUMBER] = divmod(scan.index + 1, 1024)
        record[DOCUMENTATION_WORDS : DOCUMENTATION_WORDS + pixels] = counts[slot.band][slot.row]
    return words


@lru_cache(maxsize=32)
def _blank_records(satellite: Satellite, block_id: int, pixels: int, status: ScanStatus) -> Words:
    """All but the scan number and the counts."""
    slots, stride = block_slots(satellite.version)[block_id], record_words(pixels)
    words = np.zeros(max(len(slots) * stride, MIN_FIELD_WORDS), np.uint16)
    lagged = block_id in satellite.lagged_blocks
    status ^= ScanStatus.EAST_TO_WEST if lagged else 0
    for place, (slot, detector) in enumerate(zip(slots, satellite.detectors(block_id), strict=True)):
        # The last record takes the padding up to the shortest field allowed.
        record = words[place * stride : (place + 1) * stride if place < len(slots) - 1 else None]
        record[:DOCUMENTATION_WORDS] = LineDocumentation.build(
            spacecraft=satellite.number,
            processor=PROCESSOR,
            side_word=1023 * (satellite.side == 2),
            detector=detector,
            band=slot.band,
            status_1=status >> 24 & 0x3F,
            status_2=status >> 16 & 0xFF | _UNUSED_STATUS_BITS,
            pixels=pixels,
            words=len(record),
            lag=int(lagged),
        ).as_words()
    return words


def _filler(setup: Setup, scan: PlannedScan, block_id: int) -> Words:
    """Zeros throughout, and as on air without the records' padding."""
    slots = block_slots(setup.satellite.version)[block_id]
    count = len(slots) * (DOCUMENTATION_WORDS + scan.frame.sector.width // pixel_step(slots[0].band))
    return np.zeros(max(-(-count // 4) * 4, MIN_FIELD_WORDS), np.uint16)

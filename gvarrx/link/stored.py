"""Formats that hold blocks already framed and descrambled."""

import numpy as np

from gvarrx.gvar.coding import HEADER_BYTES, HEADERS_BYTES, SYNC
from gvarrx.gvar.header import BLOCK_IDS, WORD_SIZES
from gvarrx.link.headers import read_checked
from gvarrx.link.medium import Medium

SATDUMP_MARKER = SYNC[-8:].tobytes()
SATDUMP_RECORD_BYTES = 32_786


class SatDumpRecords(Medium):
    """`gvar`: the last eight bytes of the sync, a block, and junk up to a fixed length."""

    lead = len(SATDUMP_MARKER)
    back_to_back = False

    def find(self, start: int, stop: int) -> int | None:
        return self._bytes.find(SATDUMP_MARKER, start, stop + self.lead - 1)


class BareBlocks(Medium):
    """`blocks`: nothing marks a block but a header that passes its CRC."""

    def find(self, start: int, stop: int) -> int | None:
        data = np.frombuffer(self._bytes.get(start, stop + HEADERS_BYTES - 1), np.uint8)
        a, b, c = (
            data[at : at + stop - start + HEADER_BYTES - 1] for at in range(0, HEADERS_BYTES, HEADER_BYTES)
        )
        # The CRC alone would pass once in every 64 kB of junk.
        suspects: set[int] = set()
        for header in (a, b, c, a & b | a & c | b & c):
            flags_fit = (header[4:-25] | (header[6:-23] | header[8:-21]) >> 1) == 0
            places = np.flatnonzero(flags_fit & (header[1:-28] != 0))
            fits = np.isin(header[places], BLOCK_IDS) & np.isin(header[places + 1], WORD_SIZES)
            suspects.update(places[fits].tolist())
        found = (start + at for at in sorted(suspects) if read_checked(self.read(start + at, HEADERS_BYTES)))
        return next(found, None)

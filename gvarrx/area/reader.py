"""Reading any McIDAS area, in either byte order."""

import os
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gvarrx.area.directory import CARD_BYTES, FORMAT, IMAGER_SOURCES, Directory, to_big_endian
from gvarrx.area.navcal import NAVIGATION_TEXT_WORDS
from gvarrx.area.prefix import BLOCK_0_PREFIX_BYTES, COUNT_SHIFT, VALIDITY_BYTES, LinePrefix
from gvarrx.errors import GvarError, blaming
from gvarrx.gvar.lines import LineState

_BIG, _LITTLE = bytes(4) + FORMAT.to_bytes(4), bytes(4) + FORMAT.to_bytes(4, "little")
_MAX_BLOCK_BYTES = 1 << 20


def is_area(start: bytes) -> bool:
    """Whether a file that begins with these bytes is an area."""
    return start.startswith((_BIG, _LITTLE))


def open_area(path: str | os.PathLike[str]) -> "Area":
    """Open a McIDAS area. Its pixels are read when they are first asked for."""
    return Area(Path(path))


class Area:
    """A McIDAS AREA file. Rows run north to south and columns west to east."""

    def __init__(self, path: Path) -> None:
        self.path = path
        start = self._read(0, Directory.SIZE)
        if len(start) < Directory.SIZE or not is_area(start):
            raise GvarError(f"{path}: not a McIDAS AREA file")
        self._little_endian = start.startswith(_LITTLE)
        self.directory = Directory(to_big_endian(start) if self._little_endian else start)
        self._check()

    @property
    def satellite(self) -> int | None:
        """The GOES number, if it is one that sent GVAR."""
        imager = self.directory.sensor & ~1
        return next((number for number, source in IMAGER_SOURCES.items() if source == imager), None)

    @property
    def bands(self) -> tuple[int, ...]:
        return tuple(bit + 1 for bit in range(32) if self.directory.band_map >> bit & 1)

    @property
    def start(self) -> datetime | None:
        return self.directory.start

    @cached_property
    def counts(self) -> NDArray[Any]:
        """Rows by columns, and by bands if there are several. Missing lines are zero; padding is left out.

        Imager counts have their 10 bits. Any other kind of value is as stored.
        """
        directory = self.directory
        stored = np.dtype(f"{'<' if self._little_endian else '>'}u{directory.element_bytes}")
        shape = (directory.lines, self._columns(), directory.band_count)
        counts = np.zeros(shape, stored.newbyteorder("="))
        with blaming(self.path, "read"), self.path.open("rb") as file:
            for row in np.flatnonzero(self.line_states != LineState.MISSING).tolist():
                file.seek(directory.data_offset + row * directory.line_bytes + directory.prefix_bytes)
                counts[row] = np.frombuffer(file.read(counts[row].nbytes), stored).reshape(shape[1:])
        if self._holds_imager_counts():
            counts >>= COUNT_SHIFT
        return counts[:, :, 0] if directory.band_count == 1 else counts

    @cached_property
    def line_states(self) -> NDArray[np.uint8]:
        """A LineState for each row. In other people's areas a row is either good or missing."""
        directory = self.directory
        states = np.zeros(directory.lines, np.uint8)
        if directory.validity_code and directory.prefix_bytes >= VALIDITY_BYTES:
            codes = self._prefixes[:, :VALIDITY_BYTES].copy().view("<i4" if self._little_endian else ">i4")
            if self._has_gvar_prefix():
                stated = self._prefixes[:, LinePrefix.state.span.start]
                states = np.where(stated < LineState.MISSING, stated, states)
            states[codes[:, 0] != directory.validity_code] = LineState.MISSING
        return states

    @cached_property
    def navigation(self) -> NDArray[np.int32]:
        """The navigation block's words; empty if there is none. Word n is at index n - 1."""
        block = self._block(self.directory.navigation_offset)
        return self._words(block, NAVIGATION_TEXT_WORDS if block.startswith(b"GVAR") else (1,))

    @cached_property
    def calibration(self) -> NDArray[np.int32]:
        """The calibration block's words; empty if there is none."""
        return self._words(self._block(self.directory.calibration_offset), ())

    @cached_property
    def audit(self) -> tuple[str, ...]:
        cards = self._read(
            self.directory.audit_offset, min(CARD_BYTES * self.directory.audit_cards, _MAX_BLOCK_BYTES)
        )
        trail = cards.replace(b"\0", b" ").decode("ascii", "replace")
        return tuple(trail[at : at + CARD_BYTES].rstrip() for at in range(0, len(trail), CARD_BYTES))

    @cached_property
    def _prefixes(self) -> NDArray[np.uint8]:
        directory = self.directory
        size = min(directory.prefix_bytes, LinePrefix.SIZE)
        prefixes = bytearray()
        with blaming(self.path, "read"), self.path.open("rb", buffering=0) as file:
            for offset in range(directory.data_offset, directory.audit_offset, directory.line_bytes):
                file.seek(offset)
                prefixes += file.read(size)
        return np.frombuffer(prefixes, np.uint8).reshape(directory.lines, size)

    def _has_gvar_prefix(self) -> bool:
        directory = self.directory
        is_imager = directory.source_type == "GVAR" and directory.sensor % 2 == 0
        return is_imager and directory.prefix_bytes in (BLOCK_0_PREFIX_BYTES, LinePrefix.SIZE)

    def _holds_imager_counts(self) -> bool:
        directory = self.directory
        kind = directory.source_type, directory.stored_unit, directory.element_bytes, directory.sensor % 2
        return kind == ("GVAR", "RAW", 2, 0)

    def _columns(self) -> int:
        """An odd number of pixels is padded by one; only the lines' documentation tells."""
        elements = self.directory.elements
        if not (self._has_gvar_prefix() and self.directory.prefix_bytes == LinePrefix.SIZE):
            return elements
        received = self._prefixes[self.line_states != LineState.MISSING]
        stated = [LinePrefix(prefix.tobytes()).documentation.pixels for prefix in received]
        return elements - 1 if stated.count(elements - 1) > stated.count(elements) else elements

    def _block(self, offset: int) -> bytes:
        """No block states its length: each ends where the next begins."""
        directory = self.directory
        starts = (directory.calibration_offset, directory.auxiliary_offset, directory.data_offset)
        end = min(
            (start for start in (*starts, directory.navigation_offset) if start > offset), default=offset
        )
        return self._read(offset, min(end - offset, _MAX_BLOCK_BYTES)) if offset > 0 else b""

    def _words(self, block: bytes, text_words: tuple[int, ...]) -> NDArray[np.int32]:
        block = block[: len(block) // 4 * 4]
        return np.frombuffer(
            to_big_endian(block, text_words) if self._little_endian else block, ">i4"
        ).astype(np.int32)

    def _read(self, offset: int, count: int) -> bytes:
        with blaming(self.path, "read"), self.path.open("rb") as file:
            file.seek(offset)
            return file.read(count)

    def _check(self) -> None:
        directory = self.directory
        sizes = (directory.lines, directory.elements, directory.band_count)
        if (
            min(sizes) < 1
            or directory.element_bytes not in (1, 2, 4)
            or min(directory.prefix_bytes, directory.audit_cards) < 0
            or directory.data_offset < Directory.SIZE
        ):
            raise GvarError(f"{self.path}: the AREA directory is corrupt: its sizes are impossible")
        with blaming(self.path, "read"):
            size = self.path.stat().st_size
        if size < directory.audit_offset:
            needed = directory.audit_offset
            raise GvarError(f"{self.path}: the AREA file is cut short: {size:,} bytes of {needed:,}")

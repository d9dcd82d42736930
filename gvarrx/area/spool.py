"""An area in the making: rows go to a hidden file as they come, and it gets its name when it is whole."""

import hashlib
import os
import secrets
from collections import Counter
from collections.abc import Iterator
from io import BufferedRandom
from pathlib import Path

import numpy as np

from gvarrx.area.prefix import VALIDITY_BYTES, LinePrefix
from gvarrx.gvar.lines import LineState

_STATE_AT = LinePrefix.state.span.start


class Spool:
    """Rows are numbered from the top of the instrument's field of view, so a number never changes."""

    def __init__(
        self, folder: Path, data_offset: int, row_bytes: int, first_row: int, validity_code: int
    ) -> None:
        self._folder = folder
        self._data_offset = data_offset
        self._row_bytes = row_bytes
        self._first_row = first_row
        self._code = validity_code.to_bytes(VALIDITY_BYTES)
        self._states: dict[int, int] = {}
        self._path, self._file = self._create()

    def put(self, row: int, data: bytes) -> None:
        """Store a row (its prefix after the validity code, and its pixels) unless a better one is there."""
        if row < self._first_row:
            # A frame that runs northwards would otherwise move the file for every scan.
            self._move(row - 4 * len(self._states), self._code)
        if row in self._states and _rank(self.get(row)) <= _rank(data):
            return
        self._file.seek(self._offset(row))
        self._file.write(self._code + data)
        self._states[row] = data[_STATE_AT - VALIDITY_BYTES]

    def get(self, row: int) -> bytes:
        self._file.seek(self._offset(row) + VALIDITY_BYTES)
        return self._file.read(self._row_bytes - VALIDITY_BYTES)

    def rows(self) -> Iterator[tuple[int, LineState]]:
        return ((row, LineState(self._states[row])) for row in sorted(self._states))

    def tally(self, rows: range) -> Counter[LineState]:
        return Counter(LineState(self._states.get(row, LineState.MISSING)) for row in rows)

    def publish(
        self, path: Path, head: bytes, rows: range, validity_code: int, tail: bytes
    ) -> tuple[int, str]:
        """Complete the file and rename it. Returns its size and SHA-256."""
        code = validity_code.to_bytes(VALIDITY_BYTES)
        if (rows.start, code) != (self._first_row, self._code):
            self._move(rows.start, code)
        with self._file as file:
            file.seek(self._offset(rows.stop))
            file.write(tail)
            size = file.tell()
            file.seek(0)
            file.write(head)
            file.flush()
            os.fsync(file.fileno())
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256")
        self._path.replace(path)
        return size, digest.hexdigest()

    def discard(self) -> None:
        try:
            self._file.close()
        finally:
            self._path.unlink(missing_ok=True)

    def _offset(self, row: int) -> int:
        return self._data_offset + (row - self._first_row) * self._row_bytes

    def _create(self) -> tuple[Path, BufferedRandom]:
        path = self._folder / f".gvarrx-{secrets.token_hex(8)}.part"
        return path, path.open("x+b")

    def _move(self, first_row: int, code: bytes) -> None:
        """Copy the rows to a file that starts at another row, or has another validity code."""
        path, file = self._create()
        try:
            for row in sorted(self._states):
                file.seek(self._data_offset + (row - first_row) * self._row_bytes)
                file.write(code + self.get(row))
        finally:
            self.discard()
            self._path, self._file, self._first_row, self._code = path, file, first_row, code


def _rank(data: bytes) -> tuple[int, int]:
    """The better state wins. Of two damaged rows, the one that was not cut off does."""
    state = data[_STATE_AT - VALIDITY_BYTES]
    if state != LineState.DAMAGED:
        return state, 0
    return state, -(int(np.flatnonzero(np.frombuffer(data, np.uint8))[-1]) // 32)

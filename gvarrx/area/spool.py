"""An area in the making: rows go to a hidden file as they come, and it gets its name when it is whole."""

import hashlib
import os
import secrets
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from io import FileIO
from pathlib import Path

from gvarrx.area.prefix import VALIDITY_BYTES, LinePrefix
from gvarrx.gvar.lines import LineState

_STATE_AT = LinePrefix.state.span.start

# Rows reach the disk in the background as they come, so that the end of a frame has little to wait for.
_SYNC_BYTES = 16 << 20
_SYNCER = ThreadPoolExecutor(1, "gvarrx-sync")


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
        self._unsynced = 0
        self._syncing: Future[None] | None = None

    def put(self, row: int, data: bytearray) -> None:
        """Store a row, which gets its validity code here, unless a better one is there."""
        if row < self._first_row:
            # A frame that runs northwards would otherwise move the file for every scan.
            self._move(row - 4 * len(self._states), self._code)
        if row in self._states and _rank(self.get(row)) <= _rank(data):
            return
        data[:VALIDITY_BYTES] = self._code
        _write(self._file, self._offset(row), data)
        self._states[row] = data[_STATE_AT]
        self._unsynced += len(data)
        if self._unsynced > _SYNC_BYTES and (self._syncing is None or self._syncing.done()):
            self._start_sync()

    def get(self, row: int) -> bytes:
        self._file.seek(self._offset(row))
        return self._file.read(self._row_bytes)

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
            _write(file, self._offset(rows.stop), tail)
            _write(file, 0, head)
            self._start_sync()
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256")
            self._await_sync()
        self._path.replace(path)
        return self._offset(rows.stop) + len(tail), digest.hexdigest()

    def discard(self) -> None:
        try:
            with closing(self._file):
                self._await_sync()
        finally:
            self._path.unlink(missing_ok=True)

    def _start_sync(self) -> None:
        self._await_sync()
        self._syncing, self._unsynced = _SYNCER.submit(os.fsync, self._file.fileno()), 0

    def _await_sync(self) -> None:
        syncing, self._syncing = self._syncing, None
        if syncing:
            syncing.result()

    def _offset(self, row: int) -> int:
        return self._data_offset + (row - self._first_row) * self._row_bytes

    def _create(self) -> tuple[Path, FileIO]:
        path = self._folder / f".gvarrx-{secrets.token_hex(8)}.part"
        return path, path.open("x+b", buffering=0)

    def _move(self, first_row: int, code: bytes) -> None:
        """Copy the rows to a file that starts at another row, or has another validity code."""
        path, file = self._create()
        try:
            for row in sorted(self._states):
                offset = self._data_offset + (row - first_row) * self._row_bytes
                _write(file, offset, code + self.get(row)[VALIDITY_BYTES:])
        finally:
            self.discard()
            self._path, self._file, self._first_row, self._code = path, file, first_row, code


def _write(file: FileIO, offset: int, data: bytes | bytearray) -> None:
    file.seek(offset)
    written = file.write(data)
    while written < len(data):  # a disk that fills up takes a part, and fails at the rest
        written += file.write(data[written:])


def _rank(data: bytes | bytearray) -> tuple[int, int]:
    """The better state wins. Of two damaged rows, the one that was not cut off does."""
    state = data[_STATE_AT]
    if state != LineState.DAMAGED:
        return state, 0
    return state, -len(data.rstrip(b"\0")) // 32

"""Writing behind the decoder's back, for a capture: the copying and hashing go to a second core."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from gvarrx.area.part import Data, Part

# Each batch costs a few trades of the interpreter's lock, and the system takes large writes more cheaply.
BATCH_BYTES = 2 << 20
_WRITER = ThreadPoolExecutor(1, "gvarrx-write")


class BatchedPart(Part):
    """A failure shows at a later call. Nothing is dropped for it: each flush tries again."""

    def __init__(self, path: Path, mode: str = "x+b") -> None:
        super().__init__(path, mode)
        self._batch: list[bytes] = []
        self._start = self._stop = 0
        self._unwritten: deque[tuple[int, list[bytes]]] = deque()
        self._writing: Future[None] | None = None

    def write(self, offset: int, data: Data) -> None:
        if offset != self._stop or self._stop - self._start >= BATCH_BYTES:
            self._end_batch()
            self._writing = _WRITER.submit(self._write_batches)
            self._start = offset
        self._batch.append(bytes(data))
        self._stop = offset + len(data)

    def flush(self) -> None:
        self._end_batch()
        self._write_batches()

    def close(self) -> None:
        """What was not flushed is dropped."""
        with suppress(OSError):
            self._await_writing()
        super().close()

    def _end_batch(self) -> None:
        self._await_writing()
        if self._batch:
            self._unwritten.append((self._start, self._batch))
            self._batch, self._start = [], self._stop

    def _write_batches(self) -> None:
        while self._unwritten:
            offset, pieces = self._unwritten[0]
            super().write(offset, b"".join(pieces))
            self._unwritten.popleft()

    def _await_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

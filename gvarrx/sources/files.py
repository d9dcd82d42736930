"""Files, whole or still growing, and pipes."""

import asyncio
import contextlib
import os
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from gvarrx.errors import blaming
from gvarrx.sources.source import CHUNK_BYTES, Chunks, Source

T = TypeVar("T")

_POLL_SECONDS = 0.1
_STANDARD_INPUT = 0


class FileSource(Source):
    def __init__(self, path: Path, *, follow: bool) -> None:
        self.name = str(path)
        self._path = path
        self._follow = follow
        with blaming(path, "read"), path.open("rb"):
            self.size = None if follow else path.stat().st_size

    async def chunks(self) -> Chunks:
        with blaming(self.name, "read"):
            while True:
                with self._path.open("rb", buffering=0) as file:
                    while True:
                        while chunk := await asyncio.to_thread(file.read, CHUNK_BYTES):
                            yield chunk
                        if not self._follow:
                            return
                        if self._was_replaced(os.fstat(file.fileno()), file.tell()):
                            break
                        await asyncio.sleep(_POLL_SECONDS)
                yield None

    def _was_replaced(self, opened: os.stat_result, position: int) -> bool:
        """Whether the recorder has begun anew, in this file or in another of its name."""
        try:
            return opened.st_size < position or not os.path.samestat(opened, self._path.stat())
        except FileNotFoundError:
            return False


class PipeSource(Source):
    """Standard input, or a named pipe or device."""

    def __init__(self, path: Path | None = None) -> None:
        self.name = str(path) if path else "standard input"
        self._path = path

    async def chunks(self) -> Chunks:
        with blaming(self.name, "read"):
            descriptor = _STANDARD_INPUT
            if self._path:
                descriptor = await _abandonable(
                    partial(os.open, self._path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
                )
            try:
                while chunk := await _abandonable(partial(os.read, descriptor, CHUNK_BYTES)):
                    yield chunk
            finally:
                if self._path:
                    os.close(descriptor)


async def _abandonable(call: Callable[[], T]) -> T:
    """Run a call that may block for ever. Unlike asyncio's threads, this one does not hold up the exit."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[T] = loop.create_future()

    def settle(outcome: Callable[[], None]) -> None:
        if not future.done():
            outcome()

    def work() -> None:
        try:
            outcome = partial(future.set_result, call())
        except OSError as error:
            outcome = partial(future.set_exception, error)
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(settle, outcome)

    threading.Thread(target=work, daemon=True).start()
    return await future

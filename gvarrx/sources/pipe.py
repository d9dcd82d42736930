"""Standard input, or a named pipe or device."""

import asyncio
import threading
from collections.abc import Callable
from pathlib import Path

from gvarrx.errors import blaming
from gvarrx.sources.source import CHUNK_BYTES, Chunks, Source

_STANDARD_INPUT = 0
_READ_BYTES = 1 << 16


class PipeSource(Source):
    def __init__(self, path: Path | None = None) -> None:
        self.name = str(path) if path else "standard input"
        self._path = path

    async def chunks(self) -> Chunks:
        loop, arrived = asyncio.get_running_loop(), asyncio.Event()
        pump = _Pump(self._path, lambda: loop.call_soon_threadsafe(arrived.set))
        try:
            ended = False
            while not ended:
                await arrived.wait()
                arrived.clear()
                chunk, ended = pump.take()
                if chunk:
                    yield chunk
            if pump.error:
                with blaming(self.name, "read"):
                    raise pump.error
        finally:
            pump.abandon()


class _Pump:
    """Gathers a pipe's small reads into chunks. A read can block for ever, so its thread is a daemon."""

    def __init__(self, path: Path | None, announce: Callable[[], object]) -> None:
        self._announce = announce
        self._changed = threading.Condition()
        self._data = bytearray()
        self._ended = self._abandoned = False
        self.error: OSError | None = None
        threading.Thread(target=self._run, args=[path], daemon=True).start()

    def take(self) -> tuple[bytes, bool]:
        """All that has come, and whether it is the last."""
        with self._changed:
            data, self._data = self._data, bytearray()
            self._changed.notify()
            return bytes(data), self._ended

    def abandon(self) -> None:
        with self._changed:
            self._abandoned = True
            self._changed.notify()

    def _run(self, path: Path | None) -> None:
        try:
            with open(path or _STANDARD_INPUT, "rb", buffering=0, closefd=path is not None) as pipe:
                while not self._abandoned and (data := pipe.read(_READ_BYTES)):
                    self._offer(data)
        except OSError as error:
            self.error = error
        self._offer(b"")

    def _offer(self, data: bytes) -> None:
        """Nothing means the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._abandoned or len(self._data) < CHUNK_BYTES)
            if not (self._abandoned or self._data):
                self._announce()
            self._data += data
            self._ended = not data

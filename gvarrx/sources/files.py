"""Files, whole or still growing."""

import asyncio
import os
from pathlib import Path

from gvarrx.errors import blaming
from gvarrx.sources.source import CHUNK_BYTES, Chunks, Source

_POLL_SECONDS = 0.1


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

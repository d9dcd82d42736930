"""Where events go. Each sink has its own bounded queue, so a slow one holds up no live source."""

import asyncio
import json
import logging
from abc import ABC, abstractmethod
from collections import deque
from pathlib import Path

from gvarrx.errors import blaming, cause_of
from gvarrx.events import Event, Payload

log = logging.getLogger(__name__)

_CAPACITY = 10_000
_COMFORTABLE = 500


class Sink(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self._queue: deque[tuple[Event, Payload]] = deque()
        self._changed = asyncio.Event()
        self._closing = False
        self._failing = False
        self._behind = False
        self._dropped = 0

    @property
    def lost(self) -> int:
        """Events of QoS 1 that were dropped or are still waiting."""
        return self._dropped + sum(event.QOS for event, _ in self._queue)

    def put(self, event: Event, payload: Payload) -> None:
        """When the queue fills, what is only of the moment (QoS 0) is the first to go."""
        if self._failing and not event.QOS:
            return
        if len(self._queue) >= (_CAPACITY if event.QOS else _CAPACITY // 2):
            if not self._behind:
                log.warning("%s: falling behind; events are being dropped", self.name)
            self._behind = True
            self._dropped += event.QOS
            return
        self._behind = self._behind and len(self._queue) > _COMFORTABLE
        self._queue.append((event, payload))
        self._notify()

    async def room(self) -> None:
        """Back-pressure, for a capture: wait while the sink works but has much to do."""
        while len(self._queue) > _COMFORTABLE and not self._failing:
            await self._changed.wait()

    def close(self) -> None:
        """Make `deliver` return once the queue is empty, or cannot be emptied."""
        self._closing = True
        self._notify()

    @abstractmethod
    async def deliver(self) -> None: ...

    async def _has_more(self) -> bool:
        self._notify()
        while not self._queue and not self._closing:
            await self._changed.wait()
        return bool(self._queue)

    def _fail(self, trouble: str) -> None:
        if not self._failing:
            log.warning("%s: %s", self.name, trouble)
        self._failing = True
        self._queue = deque(entry for entry in self._queue if entry[0].QOS)
        self._notify()

    async def _pause(self, seconds: float) -> None:
        """Wait before trying again, but no longer than until the close."""
        try:
            async with asyncio.timeout(seconds):
                while not self._closing:
                    await self._changed.wait()
        except TimeoutError:
            pass

    def _notify(self) -> None:
        self._changed.set()
        self._changed.clear()


class JsonLinesSink(Sink):
    """Appends to a file, so that a restart keeps what is there."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        with blaming(path, "write events"):
            self._file = path.open("ab", buffering=0)

    async def deliver(self) -> None:
        with self._file:
            while await self._has_more():
                batch = [payload for _, payload in self._queue]
                try:
                    await asyncio.to_thread(self._write, batch)
                except OSError as error:
                    self._fail(f"cannot write events: {cause_of(error)}")
                    if self._closing:
                        return
                    await self._pause(5)
                else:
                    self._failing = False
                    for _ in batch:
                        self._queue.popleft()

    def _write(self, payloads: list[Payload]) -> None:
        unwritten = memoryview("".join(json.dumps(payload) + "\n" for payload in payloads).encode())
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]

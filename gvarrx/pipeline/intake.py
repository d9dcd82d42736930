"""The front of the pipeline: sources in; blocks and link reports out, through a bounded queue."""

import asyncio
from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass

from gvarrx.errors import GvarError
from gvarrx.pipeline.linking import Linked, LinkStage
from gvarrx.pipeline.settings import Settings
from gvarrx.pipeline.stopping import unless_stopped
from gvarrx.pipeline.summary import Tally
from gvarrx.pipeline.workers import Workers
from gvarrx.sources.source import Source

_QUEUE_LENGTH = 2
_TICK_SECONDS = 1.0


@dataclass(frozen=True)
class _InputEnded:
    name: str
    error: str | None = None
    stopped: bool = False


_Read = bytes | _InputEnded | None  # None is a break in the input


class Intake:
    def __init__(self, sources: Sequence[Source], settings: Settings, tally: Tally, workers: Workers) -> None:
        self._sources = sources
        self._settings = settings
        self._tally = tally
        self._workers = workers
        self._link = self._new_link()
        self._read: asyncio.Queue[_Read] = asyncio.Queue(_QUEUE_LENGTH)
        self._inputs_left = len(sources)
        # Gets something, if only an empty list, each second; and None at the end.
        self.linked: asyncio.Queue[Linked | None] = asyncio.Queue(_QUEUE_LENGTH)

    def start(self, stages: asyncio.TaskGroup, stop: asyncio.Event) -> None:
        stages.create_task(self._read_stage(stop))
        stages.create_task(self._link_stage())

    async def _read_stage(self, stop: asyncio.Event) -> None:
        for source in self._sources:
            ended = await unless_stopped(self._read_source(source), stop)
            await self._read.put(ended or _InputEnded(source.name, stopped=True))
            if ended is None:
                return

    async def _read_source(self, source: Source) -> _InputEnded:
        try:
            async with aclosing(source.chunks()) as chunks:
                async for chunk in chunks:
                    await self._read.put(chunk)
        except GvarError as error:
            return _InputEnded(source.name, str(error))
        return _InputEnded(source.name)

    async def _link_stage(self) -> None:
        clock = asyncio.get_running_loop().time
        tick = clock() + _TICK_SECONDS
        while self._inputs_left:
            try:
                async with asyncio.timeout_at(tick):
                    item = await self._read.get()
            except TimeoutError:
                linked: Linked = []
            else:
                linked = await self._link_item(item)
            if clock() >= tick:
                tick = max(tick + _TICK_SECONDS, clock() + _TICK_SECONDS / 2)
                if self._settings.live and self._inputs_left:
                    linked.append(self._link.report())
            await self.linked.put(linked)
        await self.linked.put(None)

    async def _link_item(self, item: _Read) -> Linked:
        if isinstance(item, bytes):
            if self._settings.on_bytes:
                self._settings.on_bytes(len(item))
            return await self._workers.run(self._link.feed, item)
        linked = await self._workers.run(self._link.end)
        if item:
            self._note_input(item)
            self._inputs_left = 0 if item.stopped else self._inputs_left - 1
            self._link = self._new_link()
        return linked

    def _note_input(self, ended: _InputEnded) -> None:
        link = self._link
        self._tally.inputs.append(
            {"name": ended.name, "format": link.format, "symbol_rate": link.symbol_rate}
        )
        if ended.error:
            self._tally.problems.append(ended.error)
        elif not ended.stopped and (cause := link.why_nothing()):
            self._tally.problems.append(f"{ended.name}: {cause}")

    def _new_link(self) -> LinkStage:
        return LinkStage(self._settings.format, self._settings.symbol_rate, live=self._settings.live)

"""The pipeline: read, link and frame stages joined by bounded queues, with array work off the event loop."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import ParamSpec, TypeVar

from gvarrx.demux.demultiplexer import IDLE_TIMEOUT
from gvarrx.errors import GvarError, blaming
from gvarrx.events import DEFAULT_STATION, Event, Payload, Status
from gvarrx.link.block import Block
from gvarrx.pipeline.framing import FrameStage, StoreMaker
from gvarrx.pipeline.linking import Linked, LinkStage
from gvarrx.pipeline.sinks import Sink
from gvarrx.pipeline.stopping import unless_stopped
from gvarrx.pipeline.summary import Summary, Tally
from gvarrx.sources.source import Source

P = ParamSpec("P")
T = TypeVar("T")

_QUEUE_LENGTH = 2
_TICK_SECONDS = 1.0
_FAREWELL_SECONDS = 10  # how long a live receiver waits for its sinks when it stops


@dataclass(frozen=True)
class Settings:
    live: bool = False
    format: str | None = None
    symbol_rate: int | None = None
    station: str = DEFAULT_STATION
    on_event: Callable[[Payload], object] | None = None
    on_bytes: Callable[[int], object] | None = None


@dataclass(frozen=True)
class _InputEnded:
    name: str
    error: str | None = None
    stopped: bool = False


_Read = bytes | _InputEnded | None  # None is a break in the input


class Receiver:
    def __init__(
        self,
        sources: Sequence[Source],
        make_store: StoreMaker,
        output_name: str,
        sinks: list[Sink],
        settings: Settings,
    ) -> None:
        self._sources = sources
        self._output_name = output_name
        self._sinks = sinks
        self._settings = settings
        self._tally = Tally()
        self._frames = FrameStage(make_store, self._tally)
        self._link = self._new_link()
        self._read: asyncio.Queue[_Read] = asyncio.Queue(_QUEUE_LENGTH)
        self._linked: asyncio.Queue[Linked | None] = asyncio.Queue(_QUEUE_LENGTH)
        self._inputs_left = len(sources)
        # Two busy threads lose more in trading the interpreter's lock than they gain. A live source
        # needs both all the same, so that it is read on while a frame's files are closed.
        self._workers = ThreadPoolExecutor(2 if settings.live else 1, "gvarrx")

    async def receive(self, stop: asyncio.Event) -> Summary:
        """Run until the sources end or `stop` is set. However it ends, open frames are written."""
        deliveries = [asyncio.create_task(sink.deliver()) for sink in self._sinks]
        try:
            self._publish([Status("online")])
            await self._run_stages(stop)
        except BaseException:
            self._publish(await self._off_loop(self._frames.salvage), tell_caller=False)
            await self._sign_off(deliveries, tell_caller=False)
            raise
        finally:
            self._workers.shutdown(wait=False)
        await self._sign_off(deliveries)
        return self._tally.summary(self._frames.unplaced_lines, sum(sink.lost for sink in self._sinks))

    async def _run_stages(self, stop: asyncio.Event) -> None:
        try:
            async with asyncio.TaskGroup() as stages:
                stages.create_task(self._read_stage(stop))
                stages.create_task(self._link_stage())
                stages.create_task(self._frame_stage())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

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
            await self._linked.put(linked)
        await self._linked.put(None)

    async def _link_item(self, item: _Read) -> Linked:
        if isinstance(item, bytes):
            if self._settings.on_bytes:
                self._settings.on_bytes(len(item))
            return await self._off_loop(self._link.feed, item)
        linked = await self._off_loop(self._link.end)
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

    async def _frame_stage(self) -> None:
        """The stream's own times end an idle frame, but a silent source has none: then the clock does."""
        clock = asyncio.get_running_loop().time
        last_scan = clock()
        while (linked := await self._linked.get()) is not None:
            if any(isinstance(item, Block) and item.header.place_in_scan is not None for item in linked):
                last_scan = clock()
            if linked:
                await self._write(self._frames.feed, linked)
            if clock() - last_scan > IDLE_TIMEOUT.total_seconds():
                await self._write(self._frames.end_frames, "timeout")
                last_scan = clock()
        await self._write(self._frames.end_frames, "end_of_input")

    async def _write(self, work: Callable[P, list[Event]], *args: P.args, **kwargs: P.kwargs) -> None:
        with blaming(self._output_name, "write"):
            events = await self._off_loop(work, *args, **kwargs)
        self._publish(events)
        if not self._settings.live:
            for sink in self._sinks:
                await sink.room()

    def _publish(self, events: list[Event], *, tell_caller: bool = True) -> None:
        if not (self._sinks or self._settings.on_event):
            return
        payloads = [event.payload(self._settings.station, datetime.now(UTC)) for event in events]
        for event, payload in zip(events, payloads, strict=True):
            for sink in self._sinks:
                sink.put(event, payload)
        if tell_caller and self._settings.on_event:
            for payload in payloads:
                self._settings.on_event(dict(payload))

    async def _sign_off(self, deliveries: list[asyncio.Task[None]], *, tell_caller: bool = True) -> None:
        """A clean disconnect sends no last will, so `offline` is published here."""
        try:
            self._publish([Status("offline")], tell_caller=tell_caller)
        finally:
            for sink in self._sinks:
                sink.close()
            try:
                async with asyncio.timeout(_FAREWELL_SECONDS if self._settings.live else None):
                    await asyncio.gather(*deliveries)
            except TimeoutError:
                pass  # what is left counts as lost

    async def _off_loop(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run in a thread. A cancellation waits for the work, which must not be entered twice at once."""
        running = asyncio.wrap_future(self._workers.submit(work, *args, **kwargs))
        try:
            return await asyncio.shield(running)
        except asyncio.CancelledError:
            await asyncio.gather(running, return_exceptions=True)
            raise

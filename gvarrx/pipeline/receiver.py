"""The pipeline: read, link and frame stages joined by bounded queues, with array work off the event loop."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import ParamSpec

from gvarrx.demux.demultiplexer import IDLE_TIMEOUT
from gvarrx.errors import blaming
from gvarrx.events import Event, Status
from gvarrx.link.block import Block
from gvarrx.pipeline.framing import FrameStage
from gvarrx.pipeline.intake import Intake
from gvarrx.pipeline.settings import Settings
from gvarrx.pipeline.sinks import Sink
from gvarrx.pipeline.stores import StoreMaker
from gvarrx.pipeline.summary import Summary, Tally
from gvarrx.pipeline.workers import Workers
from gvarrx.sources.source import Source

P = ParamSpec("P")

_FAREWELL_SECONDS = 10  # how long a live receiver waits for its sinks when it stops


class Receiver:
    def __init__(
        self,
        sources: Sequence[Source],
        make_store: StoreMaker,
        output_name: str,
        sinks: list[Sink],
        settings: Settings,
    ) -> None:
        self._output_name = output_name
        self._sinks = sinks
        self._settings = settings
        self._tally = Tally()
        self._frames = FrameStage(make_store, self._tally, restore=settings.restore)
        # Two busy threads lose more in trading the interpreter's lock than they gain. A live source
        # needs both all the same, so that it is read on while a frame's files are closed.
        self._workers = Workers(2 if settings.live else 1)
        self._intake = Intake(sources, settings, self._tally, self._workers)

    async def receive(self, stop: asyncio.Event) -> Summary:
        """Run until the sources end or `stop` is set. However it ends, open frames are written."""
        deliveries = [asyncio.create_task(sink.deliver()) for sink in self._sinks]
        try:
            self._publish([Status("online")])
            await self._run_stages(stop)
        except BaseException:
            self._publish(await self._workers.run(self._frames.salvage), tell_caller=False)
            await self._sign_off(deliveries, tell_caller=False)
            raise
        finally:
            self._workers.close()
        await self._sign_off(deliveries)
        return self._tally.summary(self._frames.unplaced_lines, sum(sink.lost for sink in self._sinks))

    async def _run_stages(self, stop: asyncio.Event) -> None:
        try:
            async with asyncio.TaskGroup() as stages:
                self._intake.start(stages, stop)
                stages.create_task(self._frame_stage())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _frame_stage(self) -> None:
        """The stream's own times end an idle frame, but a silent source has none: then the clock does."""
        clock = asyncio.get_running_loop().time
        last_block = clock()
        while (linked := await self._intake.linked.get()) is not None:
            if any(isinstance(item, Block) for item in linked):
                last_block = clock()
            if linked:
                await self._write(self._frames.feed, linked)
            if clock() - last_block > IDLE_TIMEOUT.total_seconds():
                await self._write(self._frames.end_frames, "timeout")
                last_block = clock()
        await self._write(self._frames.end_frames, "end_of_input")

    async def _write(self, work: Callable[P, list[Event]], *args: P.args, **kwargs: P.kwargs) -> None:
        with blaming(self._output_name, "write"):
            events = await self._workers.run(work, *args, **kwargs)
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

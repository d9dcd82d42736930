"""The frame stage: blocks in; areas on disk, and the events that tell of them, out."""

from collections import Counter
from contextlib import suppress
from typing import Any, Protocol

from gvarrx import events
from gvarrx.area.writer import WrittenFrame
from gvarrx.demux.demultiplexer import Demultiplexer
from gvarrx.demux.output import EndReason, Frame, FrameEnded, FrameStarted, ImagerScan, Output
from gvarrx.gvar.block0 import LINES_PER_SCAN
from gvarrx.gvar.lines import LineState, count_by_name, rows_per_scan
from gvarrx.link.block import Block
from gvarrx.pipeline.linking import Linked
from gvarrx.pipeline.summary import Tally


class FrameStore(Protocol):
    """Where one frame's scans go."""

    def add(self, scan: ImagerScan) -> None: ...
    def finish(self, frame: Frame) -> WrittenFrame: ...
    def discard(self) -> None: ...


class StoreMaker(Protocol):
    def __call__(self, frame: Frame, /) -> FrameStore: ...


class FrameStage:
    def __init__(self, make_store: StoreMaker, tally: Tally, *, restore: bool) -> None:
        self._restore = restore
        self._make_store = make_store
        self._tally = tally
        self._demultiplexer = Demultiplexer()
        self._stores: dict[int, FrameStore] = {}

    @property
    def unplaced_lines(self) -> int:
        return self._demultiplexer.unplaced_lines

    def feed(self, linked: Linked) -> list[events.Event]:
        told: list[events.Event] = []
        for item in linked:
            if isinstance(item, Block):
                self._tally.add_block(item)
                told += self._store(self._demultiplexer.feed(item))
            else:
                told.append(item)
        return told

    def end_frames(self, reason: EndReason) -> list[events.Event]:
        return self._store(self._demultiplexer.end_frames(reason))

    def salvage(self) -> list[events.Event]:
        """After a failure or a cancellation: write what can be written, and leave nothing half done."""
        told: list[events.Event] = []
        for output in self._demultiplexer.end_frames("end_of_input"):
            if isinstance(output, FrameStarted) or output.key in self._stores:
                with suppress(OSError):  # the first failure is the one to report
                    told += self._store([output])
        while self._stores:
            with suppress(OSError):
                self._stores.popitem()[1].discard()
        return told

    def _store(self, outputs: list[Output]) -> list[events.Event]:
        told: list[events.Event] = []
        for output in outputs:
            if isinstance(output, FrameStarted):
                self._stores[output.key] = self._make_store(output.frame)
                told.append(
                    events.FrameStarted(
                        output.frame.name, **_frame_fields(output.frame), resumed=output.resumed
                    )
                )
            elif isinstance(output, ImagerScan):
                self._stores[output.key].add(output)
                told.append(_scan_event(output))
            else:
                told += self._finish(output)
        return told

    def _finish(self, ended: FrameEnded) -> list[events.Event]:
        written = self._stores[ended.key].finish(ended.frame)
        del self._stores[ended.key]
        event = events.FrameEnded(
            written.name,
            **_frame_fields(ended.frame),
            reason=ended.reason,
            navigation="verified" if written.verified else "voted",
            lines=count_by_name(written.states),
            files=[area.path.name for area in written.areas],
        )
        self._tally.add_frame(event)
        announced = [
            events.AreaWritten(written.name, area.path.name, area.band, area.size, area.sha256)
            for area in written.areas
        ]
        return [*announced, event]


def _frame_fields(frame: Frame) -> dict[str, Any]:
    block0 = frame.documentation
    return {
        "instrument": "imager",
        "satellite": frame.spacecraft,
        "start": events.timestamp(frame.start),
        "priority": frame.priority,
        "sector": {
            "north": block0.north,
            "south": block0.south,
            "west": frame.west,
            "east": frame.west + frame.width - 1,
        },
    }


def _scan_event(scan: ImagerScan) -> events.Scan:
    block0 = scan.frame.documentation
    states = Counter(line.state for line in scan.lines)
    states[LineState.MISSING] = sum(rows_per_scan(scan.frame.version).values()) - len(scan.lines)
    return events.Scan(
        frame=scan.frame.name,
        instrument="imager",
        scan=(scan.line - block0.north) // LINES_PER_SCAN + 1,
        scans=max(0, (block0.south - block0.north + 1) // LINES_PER_SCAN),
        line=scan.line,
        lines=count_by_name(states),
    )

"""Looking through a capture without writing anything."""

from collections import Counter
from datetime import datetime
from typing import Any

from gvarrx.area.writer import WrittenFrame
from gvarrx.demux.output import Frame, ImagerScan
from gvarrx.events import timestamp
from gvarrx.gvar.block0 import LINES_PER_SCAN, Block0
from gvarrx.gvar.lines import LineState, Slot, rows_per_scan
from gvarrx.gvar.record import Record


class Survey:
    """Stands in for the output folder."""

    def __init__(self) -> None:
        self.documentation: dict[str, Block0] = {}
        self.rows: dict[str, dict[int, dict[Slot, LineState]]] = {}

    def __call__(self, frame: Frame, /) -> "_RowCounter":
        return _RowCounter(self)


class _RowCounter:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._scans: dict[int, dict[Slot, LineState]] = {}

    def add(self, scan: ImagerScan) -> None:
        self._keep_best(scan.line, {line.slot: line.state for line in scan.lines})

    def finish(self, frame: Frame) -> WrittenFrame:
        for line, earlier in self._survey.rows.get(frame.name, {}).items():
            self._keep_best(line, earlier)
        # Only the frames that can still go on are remembered: one of each priority.
        self._survey.rows = dict([*self._survey.rows.items(), (frame.name, self._scans)][-3:])
        self._survey.documentation[frame.name] = frame.documentation
        states = Counter(state for scan in self._scans.values() for state in scan.values())
        scans = (max(self._scans) - min(self._scans)) // LINES_PER_SCAN + 1
        states[LineState.MISSING] = scans * sum(rows_per_scan(frame.version).values()) - states.total()
        return WrittenFrame(frame.name, (), states, frame.verified)

    def discard(self) -> None:
        self._scans = {}

    def _keep_best(self, line: int, states: dict[Slot, LineState]) -> None:
        known = self._scans.setdefault(line, {})
        known.update({slot: min(state, known.get(slot, state)) for slot, state in states.items()})


def describe_block0(block0: Block0) -> dict[str, Any]:
    """Every field as JSON can hold it, but for the map overlay's 2,048 numbers."""
    unlisted = (
        "early_factory",
        "late_nadir",
        "grid_1_lines",
        "grid_2_lines",
        "grid_1_pixels",
        "grid_2_pixels",
    )
    fields = {name: value for name, value in block0.fields().items() if name not in unlisted}
    fields |= {"nadir": block0.nadir, "factory": block0.factory}
    fields["status"] = [str(flag.name).lower() for flag in block0.status]
    return {name: _plain(value) for name, value in fields.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return {name: _plain(inner) for name, inner in value.fields().items()}
    if isinstance(value, tuple):
        return [_plain(inner) for inner in value]
    return timestamp(value) if isinstance(value, datetime) else value

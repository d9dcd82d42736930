"""Results as a person reads them."""

from pathlib import Path
from typing import Any

from gvarrx.errors import printable

_Rows = list[tuple[str, str]]


def summary_text(summary: dict[str, Any], output: Path) -> str:
    files = [name for frame in summary["latest_frames"] for name in frame["files"]]
    rows = [("input", _input(one)) for one in summary["inputs"]] + _reception(summary)
    rows += [("files", f"{summary['files_written']:,} written to {output}"), *(("", name) for name in files)]
    if summary["events_lost"]:
        rows.append(("events", f"{summary['events_lost']:,} not delivered"))
    return _table(rows)


def capture_text(description: dict[str, Any]) -> str:
    return _table([("capture", _input(description)), *_reception(description)])


def area_text(area: dict[str, Any]) -> str:
    satellite = f"GOES-{area['satellite']}" if area["satellite"] else "not a GVAR satellite"
    size = f"{area['rows']:,} rows of {area['columns']:,} {area['bytes_per_value']}-byte values"
    rows = [
        ("area", area["name"]),
        ("satellite", f"{satellite} (sensor {area['sensor']})"),
        ("bands", ", ".join(map(str, area["bands"])) or "none"),
        ("start", area["start"] or "unknown"),
        ("content", " ".join((area["source_type"], area["stored_unit"], area["memo"]))),
        ("size", size),
        ("origin", f"line {area['first_line']}, pixel {area['first_pixel']}"),
        ("step", f"{area['line_step']} in lines, {area['pixel_step']} in pixels"),
        ("navigation", area["navigation_type"] or "none"),
        ("calibration", "present" if area["has_calibration"] else "none"),
        ("lines", _lines(area["lines"])),
    ]
    return _table(rows + [("" if number else "audit", card) for number, card in enumerate(area["audit"])])


def _reception(summary: dict[str, Any]) -> _Rows:
    rows = [
        ("frames", f"{summary['frames']:,}"),
        *(("", _frame(frame)) for frame in summary["latest_frames"]),
    ]
    unplaced = f"; {summary['lines_unplaced']:,} more had no frame" if summary["lines_unplaced"] else ""
    rows.append(("lines", _lines(summary["lines"]) + unplaced))
    rows.append(("blocks", f"{_counts(summary['blocks']) or 'none'}; {summary['blocks_damaged']:,} damaged"))
    if summary["block_11_types"]:
        rows.append(("block 11", _counts(summary["block_11_types"])))
    return [
        *rows,
        ("headers", f"{summary['headers_repaired']:,} repaired, {summary['headers_estimated']:,} estimated"),
    ]


def _input(one: dict[str, Any]) -> str:
    rate = f" at {one['symbol_rate']:,} symbols/s" if one["symbol_rate"] else ""
    return f"{one['name']}: {one['format'] or 'no GVAR'}{rate}"


def _frame(frame: dict[str, Any]) -> str:
    bounds = "lines {north}-{south}, pixels {west}-{east}".format(**frame["sector"])
    priority = f"priority {frame['priority']}" if frame["priority"] else "normal"
    return f"{frame['frame']}  GOES-{frame['satellite']}, {frame['start']}, {priority}, {bounds}"


def _lines(states: dict[str, int]) -> str:
    always = ("good", "damaged", "missing")
    return _counts({state: count for state, count in states.items() if count or state in always})


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items())


def _table(rows: _Rows) -> str:
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(f"{label:{width}}{printable(value)}".rstrip() for label, value in rows)

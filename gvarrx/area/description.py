"""What `gvarrx info` says of an area."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from gvarrx.area.reader import Area, is_area
from gvarrx.errors import blaming
from gvarrx.events import timestamp
from gvarrx.gvar.lines import LineState, count_by_name


def describe_if_area(name: str | os.PathLike[str]) -> dict[str, Any] | None:
    """None for anything but an area. A pipe is not looked into, since that would use up its start."""
    path = Path(name)
    with blaming(path, "read"):
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return _describe(Area(path)) if is_area(file.read(8)) else None


def _describe(area: Area) -> dict[str, Any]:
    directory = area.directory
    return {
        "name": str(area.path),
        "format": "area",
        "satellite": area.satellite,
        "sensor": directory.sensor,
        "bands": list(area.bands),
        "start": timestamp(area.start) if area.start else None,
        "memo": directory.memo,
        "source_type": directory.source_type,
        "stored_unit": directory.stored_unit,
        "rows": directory.lines,
        "columns": directory.elements,
        "bytes_per_value": directory.element_bytes,
        "first_line": directory.first_line,
        "first_pixel": directory.first_element,
        "line_step": directory.line_step,
        "pixel_step": directory.element_step,
        "navigation_type": area.navigation_type,
        "has_calibration": bool(len(area.calibration)),
        "lines": count_by_name(Counter(map(LineState, area.line_states.tolist()))),
        "audit": list(area.audit),
    }

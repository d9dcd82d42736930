"""A receiver for GVAR, the broadcast of the GOES I-P weather satellites. Only `__all__` is public."""

from importlib import import_module
from typing import TYPE_CHECKING

from gvarrx.errors import GvarError
from gvarrx.version import __version__

if TYPE_CHECKING:
    from gvarrx.area.reader import Area, open_area
    from gvarrx.gvar.block0 import Block0
    from gvarrx.gvar.lines import LineState
    from gvarrx.pipeline.api import decode, info, run
    from gvarrx.pipeline.summary import Summary

__all__ = [
    "Area",
    "Block0",
    "GvarError",
    "LineState",
    "Summary",
    "__version__",
    "decode",
    "info",
    "open_area",
    "run",
]

# Imported on first use, so that the command line starts without numpy.
_HOMES = {
    "Area": "area.reader",
    "Block0": "gvar.block0",
    "LineState": "gvar.lines",
    "Summary": "pipeline.summary",
    "decode": "pipeline.api",
    "info": "pipeline.api",
    "open_area": "area.reader",
    "run": "pipeline.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gvarrx' has no attribute {name!r}")
        return getattr(import_module(f"gvarrx.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)

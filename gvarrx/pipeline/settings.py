"""How to receive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gvarrx.events import DEFAULT_STATION, Payload


@dataclass(frozen=True, kw_only=True)
class Settings:
    live: bool = False
    format: str | None = None
    symbol_rate: int | None = None
    sample_rate: float | None = None
    restore: bool = True  # repair and estimate what failed its CRC
    station: str = DEFAULT_STATION
    on_event: Callable[[Payload], object] | None = None
    on_bytes: Callable[[int], object] | None = None
    on_soft: Callable[[bytes | None], object] | None = None  # from a worker thread; None is a break
    on_view: Callable[[Any], object] | None = None  # from a worker thread: spectrum and constellation

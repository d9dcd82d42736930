"""Keeping the log short when a fault repeats."""

import logging
import time
from collections.abc import Callable

_FREE_REPEATS = 3
_QUIET_SECONDS = 600


class Repeats(logging.Filter):
    """Lets each line of the code log three times, and then once in ten minutes with the count left out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._allowance: dict[tuple[str, int], tuple[float, float, int]] = {}  # lines, since when, left out

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == "gvarrx.status":
            return True
        key, now = (record.pathname, record.lineno), self._clock()
        lines, since, left_out = self._allowance.get(key, (_FREE_REPEATS, now, 0))
        lines = min(lines + (now - since) / _QUIET_SECONDS, _FREE_REPEATS)
        passes = lines >= 1
        self._allowance[key] = (lines - 1, now, 0) if passes else (lines, now, left_out + 1)
        if passes and left_out:
            record.msg, record.args = f"{record.getMessage()} (and {left_out:,} times more)", None
        return passes

"""What a product says of the lines that it was made from, so that no estimate passes for a measurement."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from gvarrx.area.layout import AUDIT_MARK
from gvarrx.area.reader import Area
from gvarrx.gvar.lines import LineState

_STATES = {state.name.lower(): state for state in LineState}
_AUDITED = re.compile(rf"(\d+) ({'|'.join(_STATES)})")


@dataclass(frozen=True)
class Exclusions:
    restored: bool = False  # pixels that restoration changed
    damaged: bool = False  # lines that failed their CRC, and are as received


@dataclass(frozen=True)
class Marks:
    lines: Counter[LineState]
    left_out: Exclusions

    @classmethod
    def of(cls, areas: Iterable[Area], left_out: Exclusions | None = None) -> Self:
        return cls(sum(map(_lines_of, areas), Counter()), left_out or Exclusions())

    @property
    def warning(self) -> str:
        """Empty if no line failed its CRC. A gap needs no words: it is seen."""
        kinds = (
            (LineState.ESTIMATED, "estimated" + " (changed pixels left out)" * self.left_out.restored),
            (LineState.DAMAGED, "damaged" + " (left out)" * self.left_out.damaged),
        )
        counted = [f"{self.lines[state]:,} {words}" for state, words in kinds if self.lines[state]]
        return f"Of {self.lines.total():,} lines, {' and '.join(counted)}" if counted else ""

    def attributes(self, warning_key: str = "comment") -> dict[str, int | str]:
        counts: dict[str, int | str] = {f"lines_{name}": self.lines[state] for name, state in _STATES.items()}
        return counts | ({warning_key: self.warning} if self.warning else {})

    def text(self) -> str:
        """For a file that has room for only one comment."""
        return "\n".join(f"{key}: {value}" for key, value in self.attributes().items())


def _lines_of(area: Area) -> Counter[LineState]:
    """A one-byte area of ours has no states in its rows, but keeps the audit cards that count them."""
    if area.directory.source_type == "VISR" and len(area.audit) > 1 and AUDIT_MARK in area.audit[0]:
        tally = " ".join(card.partition(" lines: ")[2] for card in area.audit)
        if audited := Counter({_STATES[name]: int(count) for count, name in _AUDITED.findall(tally)}):
            return audited
    return Counter({LineState(state): n for state, n in enumerate(np.bincount(area.line_states).tolist())})

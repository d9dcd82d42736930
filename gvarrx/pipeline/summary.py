"""What a reception came to."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from gvarrx.events import FrameEnded
from gvarrx.gvar import block11
from gvarrx.gvar.header import BLOCK_0, BLOCK_11, IDLE, INFRARED_BLOCKS, VISIBLE_BLOCKS
from gvarrx.gvar.lines import count_by_name
from gvarrx.link.block import Block, HeaderState

_FRAMES_KEPT = 1000  # a station runs for months
_BLOCK_NAMES = {
    BLOCK_0: "block_0",
    **dict.fromkeys(INFRARED_BLOCKS, "infrared"),
    **dict.fromkeys(VISIBLE_BLOCKS, "visible"),
    BLOCK_11: "block_11",
    IDLE: "idle",
}


@dataclass(frozen=True)
class Summary:
    """Later versions may add fields."""

    inputs: list[dict[str, Any]]  # name, format and symbol_rate of each
    frames: int
    lines: dict[str, int]  # the frames' rows of all bands, by state
    lines_unplaced: int  # received, but no Block 0 told their frame
    blocks: dict[str, int]
    block_11_types: dict[str, int]
    blocks_damaged: int
    headers_repaired: int
    headers_estimated: int
    files_written: int
    latest_frames: list[dict[str, Any]]  # up to 1,000, each with the fields of its frame_ended event
    events_lost: int  # those of QoS 1 that a sink could not deliver
    problems: list[str]  # inputs that could not be read, or held no GVAR

    @property
    def files(self) -> list[str]:
        """The files of the latest frames, from the output folder."""
        return [name for frame in self.latest_frames for name in frame["files"]]


class Tally:
    def __init__(self) -> None:
        self.inputs: list[dict[str, Any]] = []
        self.problems: list[str] = []
        self._blocks: Counter[str] = Counter()
        self._block_11_types: Counter[str] = Counter()
        self._headers: Counter[HeaderState] = Counter()
        self._damaged = 0
        self._frames: dict[str, FrameEnded] = {}
        self._frame_count = self._files = 0
        self._lines = Counter(count_by_name(Counter()))

    def add_block(self, block: Block) -> None:
        header = block.header
        name = _BLOCK_NAMES.get(header.block_id, "unknown")
        if header.block_id == BLOCK_11:
            checked = block.reading.state is not HeaderState.ESTIMATED
            kind = block11.type_name(header, block.data, intact=block.intact, header_checked=checked)
            self._block_11_types[kind] += 1
        elif name in ("infrared", "visible") and not header.is_valid:
            name = "filler"
        self._blocks[name] += 1
        self._headers[block.reading.state] += 1
        self._damaged += not block.intact

    def add_frame(self, ended: FrameEnded) -> None:
        """A frame that ends a second time was merged with its first part, and counts once."""
        if earlier := self._frames.pop(ended.frame, None):
            self._lines.subtract(earlier.lines)
            self._files -= len(earlier.files)
        else:
            self._frame_count += 1
        self._frames[ended.frame] = ended
        self._lines.update(ended.lines)
        self._files += len(ended.files)
        if len(self._frames) > _FRAMES_KEPT:
            del self._frames[next(iter(self._frames))]

    def summary(self, lines_unplaced: int, events_lost: int) -> Summary:
        return Summary(
            inputs=self.inputs,
            frames=self._frame_count,
            lines=dict(self._lines),
            lines_unplaced=lines_unplaced,
            blocks=dict(sorted(self._blocks.items())),
            block_11_types=dict(sorted(self._block_11_types.items())),
            blocks_damaged=self._damaged,
            headers_repaired=self._headers[HeaderState.REPAIRED],
            headers_estimated=self._headers[HeaderState.ESTIMATED],
            files_written=self._files,
            latest_frames=[asdict(frame) for frame in self._frames.values()],
            events_lost=events_lost,
            problems=self.problems,
        )

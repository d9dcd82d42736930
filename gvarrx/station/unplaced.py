"""The imager's blocks that have come but are in no area yet.

On a weak link scans wait for a vote on their frame, or for their neighbours. These are kept on disk as they
were received, so that a crash does not cost them.
"""

from collections import deque
from pathlib import Path

from gvarrx.demux.output import ImagerScan
from gvarrx.files import replacing
from gvarrx.gvar.header import SCAN_BLOCKS
from gvarrx.link.block import Block
from gvarrx.link.deframer import Deframer

_MAX_BLOCKS = 40 * len(SCAN_BLOCKS)


class Unplaced:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._blocks: deque[Block] = deque(maxlen=_MAX_BLOCKS)
        self._is_saved = True

    def load(self) -> list[Block]:
        """What the last process left."""
        if not self._path.exists():
            return []
        deframer = Deframer("blocks")
        return deframer.feed(self._path.read_bytes()) + deframer.finish()

    def add(self, block: Block) -> None:
        if block.header.place_in_scan is not None:
            self._blocks.append(block)
            self._is_saved = False

    def placed(self, scan: ImagerScan) -> None:
        """Scans are handed on in the order in which they came."""
        places = {line.block.position for line in scan.lines[-1:]}
        for count, block in enumerate(self._blocks, start=1):
            if block.position in places:
                for _ in range(count):
                    self._blocks.popleft()
                self._is_saved = False
                return

    def clear(self) -> None:
        self._blocks.clear()
        self._is_saved = False

    def save(self) -> None:
        """Less than a whole scan is not worth it. Raises OSError."""
        if self._is_saved:
            return
        if len(self._blocks) < len(SCAN_BLOCKS):
            self._path.unlink(missing_ok=True)
        else:
            with replacing(self._path) as part, part.open("wb") as file:
                file.writelines(block.stored() for block in self._blocks)
        self._is_saved = True

"""What the framer needs to know of an input format."""

from abc import ABC, abstractmethod

from gvarrx.link.block import Quality, Soft


class Window:
    """The recent part of an endless string of bytes, addressed from the string's start."""

    def __init__(self) -> None:
        self._data = bytearray()
        self._start = 0

    @property
    def end(self) -> int:
        return self._start + len(self._data)

    def append(self, data: bytes | memoryview) -> None:
        self._data += data

    def get(self, start: int, stop: int) -> bytearray:
        return self._data[start - self._start : stop - self._start]

    def find(self, pattern: bytes, start: int, stop: int) -> int | None:
        found = self._data.find(pattern, start - self._start, stop - self._start)
        return None if found < 0 else self._start + found

    def discard(self, before: int) -> None:
        count = min(max(before - self._start, 0), len(self._data))
        del self._data[:count]
        self._start += count


class Medium(ABC):
    """Buffered input. A position counts units (symbols or bytes) from the start of the input."""

    units_per_byte = 1
    lead = 0  # units from a block's position to its first header
    back_to_back = True  # a block normally starts where the last one ended
    min_search = 1024  # positions worth a search; less than the shortest block, so that none is held up
    max_search = 1 << 16

    def __init__(self) -> None:
        self._bytes = Window()

    @property
    def end(self) -> int:
        return self._bytes.end * self.units_per_byte

    def append(self, data: bytes) -> None:
        self._bytes.append(data)

    def close(self) -> None:  # noqa: B027
        """The input has ended: release whatever waited for more."""

    def discard(self, before: int) -> None:
        self._bytes.discard(before // self.units_per_byte)

    @abstractmethod
    def find(self, start: int, stop: int) -> int | None:
        """The first position in this range that looks like the start of a block."""

    def read(self, position: int, count: int) -> bytes:
        """Up to `count` descrambled bytes, from the first header of the block at `position` on."""
        return bytes(self._bytes.get(position + self.lead, position + self.lead + count))

    def sync_quality(self, position: int) -> Quality:
        return Quality(0, 0)

    def soft(self, position: int, start: int, count: int) -> Soft | None:
        """As in Block, for `count` of the bytes that `read` gives, from `start` on."""
        return None

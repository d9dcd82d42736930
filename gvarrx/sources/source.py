"""What the pipeline asks of a source."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator

CHUNK_BYTES = 4 << 20  # at most; each chunk costs some milliseconds in passing between threads

# None marks a break: what comes after it does not continue what came before.
Chunks = AsyncGenerator[bytes | None, None]


class Source(ABC):
    name: str
    size: int | None = None  # in bytes, if it is known in advance

    @abstractmethod
    def chunks(self) -> Chunks:
        """The input as it becomes available. Raises GvarError if it cannot be read."""

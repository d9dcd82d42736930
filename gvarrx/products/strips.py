"""Working through a picture a few rows at a time, so that its size does not set the memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

STRIP_PIXELS = 1 << 19  # enough to hide Python's overhead, few enough to stay near the processor's cache
_THREADS = min(os.cpu_count() or 1, 4)


def strips(rows: range, columns: int, pixels: int = STRIP_PIXELS) -> Iterator[range]:
    height = max(1, pixels // columns)
    return (rows[top : top + height] for top in range(0, len(rows), height))


def in_order(work: Callable[[range], T], parts: Iterable[range]) -> Iterator[T]:
    """`map` on several threads, never more than a few results ahead of the consumer."""
    with ThreadPoolExecutor(_THREADS) as pool:
        pending: deque[Future[T]] = deque()
        for part in parts:
            pending.append(pool.submit(work, part))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

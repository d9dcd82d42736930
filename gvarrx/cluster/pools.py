"""Where tasks run: in local processes, or on a Dask cluster. A task whose worker dies is run again."""

import asyncio
import logging
import os
import pickle
import re
import subprocess
import sys
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, Protocol, TypeVar

from gvarrx.errors import GvarError, blaming, cause_of
from gvarrx.extras import needing

log = logging.getLogger(__name__)

T = TypeVar("T")

_ATTEMPTS = 4  # as Dask's default
_CONNECT_SECONDS = 10
_TASKS_A_WORKER, _FEWEST_TASKS = 4, 16  # under way, or done and waiting their turn


class Pool(Protocol):
    @property
    def size(self) -> int: ...

    async def run(self, name: str, work: Callable[..., T], *arguments: object) -> T:
        """`name` is the file to blame if every attempt kills its worker."""


def check_pool(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and scheduler is not None:
        raise GvarError("give either a number of jobs or a scheduler, not both")
    if jobs is not None and jobs < 1:
        raise GvarError(f"jobs {jobs}: give 1 or more")
    match = re.fullmatch(r"(?:tcp|tls)://(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", scheduler or "")
    if scheduler is not None and not (match and 0 < int(match[1]) < 1 << 16):
        raise GvarError(f"{scheduler.rpartition('@')[2]}: not an address of the form tcp://HOST:PORT")


@asynccontextmanager
async def open_pool(jobs: int | None, scheduler: str | None) -> AsyncIterator[Pool]:
    pool = await _Cluster.connect(scheduler) if scheduler else _Processes(jobs or 1)
    try:
        yield pool
    finally:
        await pool.close()


async def in_order(pool: Pool, work: Iterable[Coroutine[Any, Any, T]]) -> AsyncGenerator[T, None]:
    """The results in turn, with enough started ahead to keep the pool busy. Close it when leaving early."""
    started: deque[asyncio.Task[T]] = deque()
    try:
        for one in work:
            started.append(asyncio.create_task(one))
            if len(started) >= max(_FEWEST_TASKS, _TASKS_A_WORKER * pool.size):
                yield await started.popleft()
        while started:
            yield await started.popleft()
    finally:
        for task in started:
            task.cancel()
        await asyncio.gather(*started, return_exceptions=True)


def _killer(name: str) -> GvarError:
    return GvarError(f"{name}: every worker that took it up died; is there enough memory?")


class _Process:
    """It has a session of its own, so that Ctrl-C reaches only the parent."""

    def __init__(self) -> None:
        with blaming(sys.executable, "start a worker"):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", "from gvarrx.cluster.worker import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )

    def call(self, pickled: bytes) -> tuple[Any, Exception | None] | None:
        """None if it died."""
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(pickled, self._process.stdin)
            self._process.stdin.flush()
            answer: tuple[Any, Exception | None] = pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None
        return answer

    def end(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


class _Processes:
    """Unlike ProcessPoolExecutor, it loses one task to a death, not all, and needs no guard in `__main__`."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._free = asyncio.Semaphore(size)
        self._idle: list[_Process] = []
        self._threads = ThreadPoolExecutor(size, "gvarrx-pool")

    async def run(self, name: str, work: Callable[..., T], *arguments: object) -> T:
        async with self._free:
            for _ in range(_ATTEMPTS):
                if answer := await self._attempt(pickle.dumps((work, arguments))):
                    result: T = answer[0]
                    if answer[1]:
                        raise answer[1]
                    return result
                log.warning("%s: a worker died; doing its work again", name)
                self._end_idle()  # what killed one may have killed them too
        raise _killer(name)

    async def _attempt(self, pickled: bytes) -> tuple[Any, Exception | None] | None:
        process, answer = self._idle.pop() if self._idle else _Process(), None
        try:
            answer = await asyncio.wrap_future(self._threads.submit(process.call, pickled))
        finally:
            if answer:
                self._idle.append(process)
            else:
                process.end()
        return answer

    def _end_idle(self) -> None:
        while self._idle:
            self._idle.pop().end()

    async def close(self) -> None:
        self._end_idle()
        self._threads.shutdown()


class _Cluster:
    def __init__(self, address: str, client: Any, size: int) -> None:
        self._address, self._client, self.size = address, client, size
        logging.getLogger("distributed.client").addFilter(_has_no_traceback)

    @classmethod
    async def connect(cls, address: str) -> "_Cluster":
        with needing("cluster", "a Dask scheduler"):
            import distributed
        connect: Any = distributed.Client
        try:
            client = await connect(address, asynchronous=True, set_as_default=False, timeout=_CONNECT_SECONDS)
        except (OSError, TypeError, RuntimeError) as error:  # the last two: TLS that is not set up
            raise GvarError(f"{address}: cannot reach a Dask scheduler: {cause_of(error)}") from error
        if not (threads := sum((await client.nthreads()).values())):
            log.warning("%s: the scheduler has no worker yet; waiting for one", address)
        return cls(address, client, max(threads, 1))

    async def run(self, name: str, work: Callable[..., T], *arguments: object) -> T:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        future = None
        try:
            # As one callable, or Dask would search the arguments for tasks of its own.
            future = self._client.submit(partial(work, *arguments), pure=False)
            result: T = await future
        except KilledWorker as error:
            raise _killer(name) from error
        except (CancelledError, ClosedClientError, OSError) as error:
            raise GvarError(f"{self._address}: lost the Dask scheduler") from error
        except ImportError as error:
            raise GvarError(f"{self._address}: a worker lacks what it needs: {error}") from error
        finally:
            if future is not None:
                future.release()
        return result

    async def close(self) -> None:
        await self._client.close()
        logging.getLogger("distributed.client").removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs several on losing its scheduler, which is reported in one line anyway."""
    return not record.exc_info

"""A worker's side: pickled calls in, their pickled results out."""

import gc
import os
import pickle
import queue
import sys
import threading
import traceback

from gvarrx.errors import GvarError
from gvarrx.version import __version__

_OBJECTS_A_COLLECTION = 50_000  # imports make many objects and no garbage
_SWITCH_SECONDS = 0.0003  # the writing thread waits this long for the interpreter after each step


class PoolError(GvarError):
    """The fault is not one task's: every other would fail too."""


def answer(version: str, call: bytes) -> bytes:
    """The result, or the exception. Later versions keep this signature, so that they can refuse the call."""
    try:
        if version != __version__:
            raise PoolError(f"a worker has gvarrx {__version__}, but this is {version}: install the same")
        work, arguments = pickle.loads(call)
        return pickle.dumps((work(*arguments), None))
    except GvarError as error:
        return pickle.dumps((None, error))
    except Exception:
        return pickle.dumps((None, RuntimeError(f"in a worker: {traceback.format_exc()}")))


def serve() -> None:
    """A local worker, on standard input and output."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    sys.setswitchinterval(_SWITCH_SECONDS)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not pass for a result
    calls: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        pickle.dump(answer(*calls.get()), results)
        results.flush()


def _listen(calls: "queue.SimpleQueue[tuple[str, bytes]]") -> None:
    """The pipe closes when the parent dies, however it dies, and that ends the work at once."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)

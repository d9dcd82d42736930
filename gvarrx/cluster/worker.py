"""A local worker: pickled calls in on standard input, their results out on standard output."""

import os
import pickle
import queue
import sys
import threading
import traceback
from typing import Any

from gvarrx.errors import GvarError


def serve() -> None:
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not pass for a result
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        answer: tuple[Any, Exception | None]
        try:
            work, arguments = pickle.loads(calls.get())
            answer = work(*arguments), None
        except GvarError as error:
            answer = None, error
        except Exception:
            answer = None, RuntimeError(f"in a worker: {traceback.format_exc()}")
        pickle.dump(answer, results)
        results.flush()


def _listen(calls: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes when the parent dies, however it dies, and that ends the work at once."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)

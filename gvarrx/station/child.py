"""Work in a process of its own and of low priority.

Whatever memory an export takes goes back to the system, and a library that crashes takes no station with it.
"""

import asyncio
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from gvarrx.errors import GvarError

_NICENESS = 10
_PATIENCE_SECONDS = 3600


async def in_child(work: Callable[[], list[Path]], name: str) -> list[Path]:
    """`work` must pickle. Cancelling this ends the process."""
    # Not asyncio's subprocess, which Windows' selector loop lacks. In a session of its own, so that
    # Ctrl-C reaches the station alone.
    pipe = subprocess.PIPE
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True) as child:
        talking = asyncio.ensure_future(
            asyncio.to_thread(child.communicate, pickle.dumps(work), _PATIENCE_SECONDS)
        )
        try:
            answer, complaints = await asyncio.shield(talking)
        except subprocess.TimeoutExpired:
            raise GvarError(f"{name}: its products took more than an hour") from None
        finally:
            child.kill()
            await asyncio.gather(talking, return_exceptions=True)
    if child.returncode:
        last_words = complaints.decode(errors="replace").strip().rpartition("\n")[2]
        raise GvarError(last_words or f"{name}: making its products ended with status {child.returncode}")
    return [Path(os.fsdecode(path)) for path in answer.split(b"\0")[:-1]]


def _main() -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        paths = pickle.load(sys.stdin.buffer)()
    except GvarError as error:
        sys.exit(str(error))
    sys.stdout.buffer.writelines(os.fsencode(path) + b"\0" for path in paths)


if __name__ == "__main__":
    _main()

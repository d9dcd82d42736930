"""Running a command and measuring it."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

CHUNK = 1 << 20


class Cost(NamedTuple):
    """Start-up included."""

    seconds: float
    cpu: float
    megabytes: float  # the most that was resident, sampled every 20 ms

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.cpu:.2f} s of CPU, {self.megabytes:,.0f} MB"


def ours(program: str, *arguments: object) -> list[str]:
    return [sys.executable, "-m", program, *map(str, arguments)]


def measure(command: list[str], *, status: int | None = 0, **options: Any) -> Cost:
    """Ends the benchmark if the command's exit status is not this one."""
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, **{"stdout": subprocess.DEVNULL} | options) as process:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.002 if time.perf_counter() - began < 1 else 0.02)
        seconds = time.perf_counter() - began
    _, waited, usage = ended
    if status not in (None, os.waitstatus_to_exitcode(waited)):
        raise SystemExit(f"{' '.join(command)}: exit status {os.waitstatus_to_exitcode(waited)}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, peak / 1e6)


def floor(capture: Path, folder: Path) -> float:
    """Seconds only to read the capture, slice it if it is soft, and write as many bytes as the folder has."""
    size, began = sum(path.stat().st_size for path in folder.iterdir()), time.perf_counter()
    with capture.open("rb", buffering=0) as source, (folder / "floor").open("wb") as sink:
        buffer = np.empty(CHUNK, np.int8)
        while source.readinto(buffer):
            if capture.suffix == ".soft":
                np.packbits(buffer > 0)
            if sink.tell() < size * source.tell() / os.fstat(source.fileno()).st_size:
                sink.write(buffer)
        while sink.tell() < size:
            sink.write(buffer)
        sink.flush()
        os.fsync(sink.fileno())
    seconds = time.perf_counter() - began
    (folder / "floor").unlink()
    return seconds

"""Decode a simulated full disk from `bits`; print the speed and memory, and check every pixel."""

import contextlib
import hashlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import psutil

from gvarrx.gvar.coding import BROADCAST_RATE
from gvarsim import Scenario, generate
from gvarsim.scenario import Setup
from gvarsim.truth import check_areas

SCENARIO = Scenario(sector="full-disk", symbol_rate=BROADCAST_RATE)


def decode(capture: Path, folder: Path) -> tuple[float, float, float]:
    """Seconds of the clock and of the processor, and peak resident megabytes, start-up included."""
    began, cpu, peak = time.perf_counter(), 0.0, 0
    command = [sys.executable, "-m", "gvarrx", "decode", str(capture), "-o", str(folder)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                cpu, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.02)
    if process.returncode:
        raise click.ClickException("gvarrx decode failed")
    return time.perf_counter() - began, cpu, peak / 1e6


def floor(capture: Path, target: Path, size: int) -> float:
    """Seconds only to read the capture and to write, hash and sync as many bytes as the areas have."""
    began, digest = time.perf_counter(), hashlib.sha256()
    with capture.open("rb") as source, target.open("wb") as sink:
        while sink.tell() < size:
            if not (chunk := source.read(1 << 20)):
                source.seek(0)
            digest.update(chunk)
            sink.write(chunk)
        sink.flush()
        os.fsync(sink.fileno())
    seconds = time.perf_counter() - began
    target.unlink()
    return seconds


@click.command(help=__doc__)
@click.option("--runs", default=3, show_default=True)
def main(runs: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        capture, folder = Path(scratch, "full-disk.bits"), Path(scratch, "areas")
        on_air = generate(capture, SCENARIO)
        with capture.open("r+b") as file:
            os.fsync(file.fileno())  # or the first run would wait for this too
        print(f"{on_air:,.0f} s on air, {capture.stat().st_size / 1e6:.0f} MB")
        for _ in range(runs):
            for path in folder.glob("*"):
                path.unlink()
            seconds, cpu, megabytes = decode(capture, folder)
            least = floor(
                capture, Path(scratch, "floor"), sum(path.stat().st_size for path in folder.iterdir())
            )
            print(
                f"{seconds:5.1f} s ({cpu:.1f} s of CPU): {on_air / seconds:.0f} times real time, "
                f"{seconds / least:.1f} times the floor of {least:.1f} s, {megabytes:.0f} MB"
            )
        verdicts = list(check_areas(Setup.of(SCENARIO), folder))
    wrong = sum(verdict.wrong_lines for verdict in verdicts)
    print(f"{sum(verdict.lines for verdict in verdicts):,} lines, {wrong} wrong")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()

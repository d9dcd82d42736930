"""Our speed beside the floor's and, given its path, SatDump's. The simulator makes the inputs."""

import hashlib
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from gvarrx.gvar.coding import BROADCAST_RATE, SYNC, nrzs_encode
from gvarrx.gvar.lines import scan_seconds
from gvarsim.sectors import parse_sector
from measuring import Cost, measure, ours
from satdump import run_satdump

DISK = parse_sector("full-disk")
SAMPLE_RATE = 6_000_000
IQ_SCANS = 51  # 58 s
HOSTILE_SECONDS = 100
CHUNK = 1 << 20


@dataclass
class Bench:
    scratch: Path
    satdump: Path | None
    scans: int
    runs: int

    def scenario(self, scans: int | None = None) -> list[object]:
        return ["--sector", "full-disk", "--symbol-rate", "broadcast", "--scans", scans or self.scans]

    def on_air(self, scans: int | None = None) -> float:
        return (scans or self.scans) * scan_seconds(DISK.width)

    @contextmanager
    def capture(self, name: str, *options: object) -> Iterator[Path]:
        path = self.scratch / name
        measure(ours("gvarsim", "generate", path, *options))
        os.sync()  # or the first run would wait for this too
        yield path
        path.unlink()

    def folder(self) -> Path:
        shutil.rmtree(self.scratch / "out", ignore_errors=True)
        return self.scratch / "out"

    def median(self, run: Callable[[], Cost]) -> Cost:
        return sorted(run() for _ in range(self.runs))[self.runs // 2]

    def decode(self, capture: Path, *options: object, status: int = 0) -> Cost:
        quiet = subprocess.DEVNULL if status else None
        command = ours("gvarrx", "decode", capture, "-o", self.scratch / "out", *options)
        return self.median(lambda: self.folder() and measure(command, status=status, stderr=quiet))

    def verify(self, scans: int | None = None) -> None:
        """Ends the benchmark unless every pixel is as sent."""
        measure(ours("gvarsim", "verify", self.scratch / "out", *self.scenario(scans), "--whole"))

    def compare(self, capture: Path, cost: Cost) -> None:
        if self.satdump:
            theirs = run_satdump(self.satdump, capture, self.folder())
            show("  SatDump, to PNGs", theirs, f"we are {theirs.seconds / cost.seconds:.1f} times as fast")


def show(work: str, cost: object, remark: str = "") -> None:
    print(f"{work:34}{cost!s:44}{remark}", flush=True)


def floor(capture: Path, folder: Path) -> float:
    """Seconds only to read the capture, slice it if it is soft, and write as many bytes as the areas have."""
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


def full_disk(bench: Bench, format: str) -> None:
    with bench.capture(f"disk.{format}", *bench.scenario()) as capture:
        cost = bench.decode(capture)
        least = sorted(floor(capture, bench.scratch / "out") for _ in range(bench.runs))[bench.runs // 2]
        ratios = f"{cost.seconds / least:.1f} times the floor of {least:.1f} s"
        show(
            f"full disk, {format} to areas",
            cost,
            f"{bench.on_air() / cost.seconds:.0f} times real time, {ratios}",
        )
        bench.verify()
        if format != "bits":
            show("  to areas and PNGs", cost := bench.decode(capture, "--export", "png"))
            bench.compare(capture, cost)


def iq(bench: Bench) -> None:
    scans = min(IQ_SCANS, bench.scans)
    signal = ["--sample-rate", SAMPLE_RATE, "--es-n0", 15, "--carrier-offset", "9k", "--clock-error", 20]
    with bench.capture(f"{SAMPLE_RATE}SPS.cs16", *bench.scenario(scans), *signal) as capture:
        measure(ours("gvarrx", "info", capture))  # compiles the loops
        cost, seconds = bench.decode(capture), capture.stat().st_size / 4 / SAMPLE_RATE
        show(f"{seconds:.0f} s of cs16 at 6 Msps", cost, f"{seconds / cost.seconds:.1f} times real time")
        bench.verify(scans)
        bench.compare(capture, cost)


def live(bench: Bench) -> None:
    scans, rate = min(IQ_SCANS, bench.scans), 4 * SAMPLE_RATE
    with bench.capture(
        "live.cs16", *bench.scenario(scans), "--sample-rate", SAMPLE_RATE, "--es-n0", 6
    ) as capture:
        options = ["--format", "cs16", "--sample-rate", SAMPLE_RATE]
        measure(ours("gvarrx", "decode", capture, "-o", bench.folder(), *options))  # compiles the loops
        replayed = digests(bench.scratch / "out")
        reading, writing = os.pipe()

        def send() -> None:
            began = time.perf_counter()
            with capture.open("rb") as source, os.fdopen(writing, "wb") as sink:
                while chunk := source.read(CHUNK // 4):
                    time.sleep(max(0, began + source.tell() / rate - time.perf_counter()))
                    sink.write(chunk)

        threading.Thread(target=send, daemon=True).start()
        command = ours("gvarrx", "run", "-", "-o", bench.folder(), *options)
        cost = measure(command, stdin=reading, stderr=subprocess.DEVNULL)
        os.close(reading)
        show(
            "live at 6 Msps and 6 dB, restored",
            cost,
            f"{cost.cpu * rate / capture.stat().st_size:.2f} of a core",
        )
        if digests(bench.scratch / "out") != replayed:
            raise SystemExit("the live run wrote other files than the replay")


def digests(folder: Path) -> dict[str, bytes]:
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in folder.glob("goes*")}


def start_up(bench: Bench) -> None:
    with bench.capture("short.bits", *bench.scenario(8)) as capture:
        bench.decode(capture)
    (area,) = (bench.scratch / "out").glob("*.BAND_04")
    for arguments in (["--help"], ["info", area]):
        show(f"gvarrx {arguments[0]}", sorted(measure(ours("gvarrx", *arguments)) for _ in range(9))[4])


def ten_disks(bench: Bench) -> None:
    with bench.capture("one.bits", *bench.scenario()) as capture:
        one = bench.decode(capture)
    with bench.capture("ten.bits", *bench.scenario(), "--frames", 10) as capture:
        ten = measure(ours("gvarrx", "decode", capture, "-o", bench.folder()))
    if len(list((bench.scratch / "out").glob("*.BAND_01"))) != 10:
        raise SystemExit("ten full disks did not give ten frames")
    ratios = f"against one: time {ten.seconds / one.seconds:.1f}, memory {ten.megabytes / one.megabytes:.2f}"
    show("ten full disks, bits", ten, ratios)


def hostile(bench: Bench) -> None:
    """No block is in these, so every format is tried to the end."""
    random, count = np.random.default_rng(0), HOSTILE_SECONDS * BROADCAST_RATE
    syncs = nrzs_encode(np.resize(SYNC, count // 8), 0)
    streams = {
        "noise.bits": lambda: random.bytes(count // 8),
        "syncs.bits": lambda: syncs,
        "noise.soft": lambda: (30 * random.standard_normal(count, np.float32)).astype(np.int8),
        "syncs.soft": lambda: np.unpackbits(syncs).view(np.int8) * np.int8(100) - np.int8(50),
        "noise_6Msps.cs16": lambda: (999 * random.standard_normal(count, np.float32)).astype("<i2"),
    }
    for name, make in streams.items():
        (path := bench.scratch / name).write_bytes(make())
        seconds = count / 2 / SAMPLE_RATE if path.suffix == ".cs16" else HOSTILE_SECONDS
        cost = bench.decode(path, status=1)
        show(f"{seconds:.0f} s of {name}", cost, f"{seconds / cost.seconds:.0f} times real time")
        path.unlink()


def simulator(bench: Bench) -> None:
    cost = bench.median(lambda: measure(ours("gvarsim", "generate", "-", *bench.scenario())))
    show("gvarsim, a full disk of bits", cost, f"{bench.on_air() / cost.seconds:.0f} times real time")


ROWS: dict[str, Callable[[Bench], None]] = {
    "soft": lambda bench: full_disk(bench, "soft"),
    "gvar": lambda bench: full_disk(bench, "gvar"),
    "bits": lambda bench: full_disk(bench, "bits"),
    "iq": iq,
    "live": live,
    "start-up": start_up,
    "ten-disks": ten_disks,
    "hostile": hostile,
    "simulator": simulator,
}


@click.command(help=__doc__)
@click.argument("rows", nargs=-1, type=click.Choice(list(ROWS)))
@click.option("--satdump", type=Path, help="SatDump's command-line program, version 2.")
@click.option("--scans", default=DISK.scans, show_default=True, help="Of a full disk.")
@click.option("--runs", default=3, show_default=True, help="Of ours, of which the median is shown.")
def main(rows: tuple[str, ...], satdump: Path | None, scans: int, runs: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for row in rows or ROWS:
            ROWS[row](Bench(Path(scratch), satdump, scans, runs))


if __name__ == "__main__":
    main()

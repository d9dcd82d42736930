"""`decode --jobs N` against one process, on one long capture and on many. The files must be equal.

The stream is GOES-East's routine schedule, sounder included. The many captures are that stream, split.
"""

import filecmp
import shutil
import tempfile
from pathlib import Path

import click

from gvarrx.gvar.coding import BROADCAST_RATE
from gvarsim import Faults, Scenario, generate
from measuring import measure, ours


def compare(label: str, captures: list[Path], folder: Path, jobs: int) -> None:
    """A command's CPU time includes its workers', since it waits for each."""
    alone, shared = folder / "alone", folder / "shared"
    one = measure(ours("gvarrx", "decode", *captures, "-o", alone))
    command = ours("gvarrx", "decode", *captures, "-o", shared, "--jobs", jobs)
    many = measure(command)
    names = {path.name for output in (alone, shared) for path in output.glob("goes*")}
    equal, _, _ = filecmp.cmpfiles(alone, shared, names, shallow=False)
    again = measure(command)
    print(f"{label}: {_gigabytes(captures)} in, {_gigabytes(list(alone.glob('goes*')))} out")
    print(f"  one process {one.seconds:7.1f} s {one.cpu:7.1f} s of CPU")
    print(
        f"  {f'{jobs} jobs':11} {many.seconds:7.1f} s {many.cpu:7.1f} s of CPU:"
        f" {one.seconds / many.seconds:.2f} times as fast, for {many.cpu / one.cpu:.2f} times the CPU"
    )
    print(f"  a rerun     {again.seconds:7.1f} s {again.cpu:7.1f} s of CPU")
    print(f"  {len(equal)} of {len(names)} files equal", flush=True)
    for output in (alone, shared):
        shutil.rmtree(output)
    if not names or len(equal) < len(names):
        raise SystemExit("the files differ")


def split(capture: Path, count: int) -> list[Path]:
    """As a recorder does that begins a new file now and then, whatever is on air."""
    size = -(-capture.stat().st_size // count)
    paths = [capture.with_stem(f"part{number:03d}") for number in range(count)]
    with capture.open("rb") as whole:
        for path in paths:
            with path.open("wb") as part:
                while chunk := whole.read(min(1 << 24, size - part.tell())):
                    part.write(chunk)
    capture.unlink()
    return paths


def _gigabytes(paths: list[Path]) -> str:
    return f"{sum(path.stat().st_size for path in paths) / 1e9:.2f} GB"


@click.command(help=__doc__)
@click.option("--jobs", type=click.IntRange(1), default=2, show_default=True)
@click.option("--minutes", type=click.FloatRange(1), default=120, show_default=True, help="On air.")
@click.option("--captures", type=click.IntRange(2), default=4, show_default=True, help="How many are many.")
@click.option("--es-n0", type=float, help="Soft symbols with this much noise, instead of clean bits.")
@click.option("--folder", type=click.Path(exists=True, file_okay=False), help="For 60 MB a minute of bits.")
def main(jobs: int, minutes: float, captures: int, es_n0: float | None, folder: str | None) -> None:
    with tempfile.TemporaryDirectory(dir=folder) as name:
        capture = Path(name, "whole.bits" if es_n0 is None else "whole.soft")
        scenario = Scenario(
            schedule="goes-east", duration=60 * minutes, scene="pattern", symbol_rate=BROADCAST_RATE
        )
        generate(capture, scenario, faults=Faults(es_n0=es_n0))
        compare(f"one capture of {minutes:g} minutes", [capture], Path(name), jobs)
        compare(f"the same as {captures} captures", split(capture, captures), Path(name), jobs)


if __name__ == "__main__":
    main()

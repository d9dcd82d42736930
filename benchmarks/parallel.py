"""`decode --jobs N` against one process, on one long capture and on many. The files must be equal."""

import filecmp
import shutil
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import click

from gvarsim import Faults, Scenario, generate
from measuring import measure, ours


def compare(label: str, captures: list[Path], folder: Path, jobs: int) -> None:
    alone, shared = folder / "alone", folder / "shared"
    one = measure(ours("gvarrx", "decode", *captures, "-o", alone))
    many, again = (
        measure(ours("gvarrx", "decode", *captures, "-o", shared, "--jobs", jobs)) for _ in range(2)
    )
    names = {path.name for output in (alone, shared) for path in output.glob("goes*")}
    equal, _, _ = filecmp.cmpfiles(alone, shared, names, shallow=False)
    print(
        f"{label}: one process {one.seconds:.1f} s; {jobs} jobs {one.seconds / many.seconds:.2f} times"
        f" as fast, with {many.cpu / one.cpu:.2f} times the CPU; a rerun {again.seconds:.1f} s;"
        f" {len(equal)} of {len(names)} files equal"
    )
    for output in (alone, shared):
        shutil.rmtree(output)
    if len(equal) < len(names):
        raise SystemExit("the files differ")


@click.command(help=__doc__)
@click.option("--jobs", default=2, show_default=True)
@click.option("--frames", default=16, show_default=True, help="In all.")
@click.option("--sector", default="conus", show_default=True)
@click.option("--scans", type=int, help="Fewer than the sector's.")
@click.option("--es-n0", type=float, help="Soft symbols with this much noise, instead of clean bits.")
def main(jobs: int, frames: int, sector: str, scans: int | None, es_n0: float | None) -> None:
    def capture(path: Path, day: int, count: int) -> Path:
        start = datetime(2026, 1, 1 + day % 28, day // 28, tzinfo=UTC)
        scenario = Scenario(sector=sector, scans=scans, frames=count, start=start, scene="pattern")
        generate(path, scenario, format="bits" if es_n0 is None else "soft", faults=Faults(es_n0=es_n0))
        return path

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare("one capture", [capture(folder / "0", 0, frames)], folder, jobs)
        compare(f"{frames} captures", [capture(folder / str(n), n, 1) for n in range(frames)], folder, jobs)


if __name__ == "__main__":
    main()

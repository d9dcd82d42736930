"""Decode a simulated full disk on a link where no data CRC passes, and count the lines out of place."""

import asyncio
import tempfile
from pathlib import Path

import click
import numpy as np

import gvarrx
from gvarrx.gvar.coding import BROADCAST_RATE
from gvarsim import Faults, Scenario, generate

# A line in its row has most of its pixels exactly right. In another row the scene's noise spoils that.
ALIKE = 0.6


@click.command(help=__doc__)
@click.option("--es-n0", default=5.5, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(es_n0: float, seed: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        capture, folder = Path(scratch, "weak.bits"), Path(scratch, "areas")
        scenario = Scenario(sector="full-disk", symbol_rate=BROADCAST_RATE, seed=seed)
        generate(capture, scenario, faults=Faults(es_n0=es_n0), truth=True)
        summary = asyncio.run(gvarrx.decode(capture, folder))
        sent = placed = 0
        for path in Path(f"{capture}.truth").glob("*.npy"):
            truth, area = np.load(path, mmap_mode="r"), gvarrx.open_area(folder / path.stem)
            for expected, received in zip(truth, area.counts, strict=True):
                sent += expected.any()
                placed += expected.any() and (expected == received).mean() > ALIKE
    stored = summary.lines["good"] + summary.lines["damaged"]
    print(f"{summary.frames} frame; {placed:,} of {sent:,} lines in their row; {stored:,} stored")
    print(f"{summary.headers_repaired:,} headers repaired, {summary.headers_estimated:,} estimated")


if __name__ == "__main__":
    main()

"""What a scenario sends, to hold a receiver's files against."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gvarrx.area.reader import Area
from gvarrx.errors import blaming
from gvarrx.events import timestamp
from gvarrx.gvar.lines import LineState, pixel_step, rows_per_scan
from gvarrx.gvar.words import Words
from gvarsim.scenario import Setup
from gvarsim.schedule import PlannedFrame, PlannedScan, planned_scans, true_counts


@dataclass(frozen=True)
class Verdict:
    path: Path
    lines: int  # that were sent
    wrong_lines: int  # not received, or not as sent


def save_truth(setup: Setup, folder: Path) -> None:
    """One `.npy` file of counts for each frame and band, and `frames.json` to list them."""
    listing = []
    with blaming(folder, "write the truth"):
        folder.mkdir(parents=True, exist_ok=True)
        for frame, scans in frames_sent(setup):
            sector, files = frame.sector, {}
            for band, rows in rows_per_scan(setup.satellite.version).items():
                files[band] = f"{frame.name}.BAND_{band:02d}.npy"
                shape = (rows * sector.scans, sector.width // pixel_step(band))
                with (folder / files[band]).open("wb") as file:
                    np.lib.format.write_array_header_1_0(
                        file, {"descr": "<u2", "fortran_order": False, "shape": shape}
                    )
                    file.writelines(
                        counts.astype("<u2").tobytes() for counts in true_rows(setup, scans, band)
                    )
            bounds = {edge: getattr(sector, edge) for edge in ("north", "south", "west", "east")}
            listing.append(
                {"frame": frame.name, "start": timestamp(frame.start), "sector": bounds, "bands": files}
            )
        (folder / "frames.json").write_text(json.dumps(listing, indent=2) + "\n", encoding="utf-8")


def check_areas(setup: Setup, folder: Path) -> Iterator[Verdict]:
    """Compare every area that the scenario should have made in `folder` with what was sent."""
    for frame, scans in frames_sent(setup):
        for band in rows_per_scan(setup.satellite.version):
            path = folder / f"{frame.name}.BAND_{band:02d}"
            received = _received_rows(path, frame)
            sent = wrong = 0
            for number, row in enumerate(itertools.chain.from_iterable(true_rows(setup, scans, band))):
                if row.any():
                    sent += 1
                    wrong += number not in received or not np.array_equal(received[number], row)
            yield Verdict(path, sent, wrong)


def _received_rows(path: Path, frame: PlannedFrame) -> dict[int, Words]:
    if not path.exists():
        return {}
    area = Area(path)
    first = (area.directory.first_line - frame.sector.north) // area.directory.line_step
    good = np.flatnonzero(area.line_states == LineState.GOOD).tolist()
    return {
        first + row: area.counts[row] for row in good if area.directory.first_element == frame.sector.west
    }


def frames_sent(setup: Setup) -> Iterator[tuple[PlannedFrame, list[PlannedScan]]]:
    begun: dict[PlannedFrame, list[PlannedScan]] = {}
    for scan in planned_scans(setup):
        begun.setdefault(scan.frame, []).append(scan)
        if scan.index == scan.frame.sector.scans - 1 and not scan.is_first_half:
            yield scan.frame, begun.pop(scan.frame)


def true_rows(setup: Setup, scans: list[PlannedScan], band: int) -> Iterator[Words]:
    """Each scan's rows, with the two halves of an interrupted one put together."""
    for _, halves in itertools.groupby(scans, lambda scan: scan.index):
        yield np.maximum.reduce([true_counts(setup, half, band) for half in halves])

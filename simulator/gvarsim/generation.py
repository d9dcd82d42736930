"""A scenario as a stream of bytes."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gvarrx.errors import GvarError, blaming
from gvarsim.channel import Channel, Faults
from gvarsim.encoder import sent_blocks
from gvarsim.scenario import Scenario, Setup
from gvarsim.truth import save_truth

_EXTENSIONS = {".unpacked": "unpacked", ".soft": "soft", ".gvar": "gvar", ".blocks": "blocks"}
_STANDARD_OUTPUT = 1


class Piece(NamedTuple):
    data: bytes
    seconds: float  # on air


def pieces(setup: Setup, format: str, faults: Faults) -> Iterator[Piece]:
    """One for each block."""
    channel = Channel(format, faults, setup.scenario.seed)
    for block in sent_blocks(setup):
        yield Piece(channel.carry(block.stored()), block.symbols / setup.scenario.symbol_rate)
    yield Piece(channel.finish(), 0)


def format_for(path: Path) -> str:
    return _EXTENSIONS.get(path.suffix.lower(), "bits")


def truth_folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.truth")


def generate(
    path: str | os.PathLike[str],
    scenario: Scenario | None = None,
    *,
    format: str | None = None,
    faults: Faults | None = None,
    truth: bool = False,
) -> float:
    """Write a stream to a file, or for `-` to standard output, and return its seconds on air.

    Without `format` the extension decides, and failing that it is `bits`. `truth` saves what was sent
    in the folder `<path>.truth`.
    """
    setup, target = Setup.of(scenario or Scenario()), Path(path)
    if path != "-" and not setup.scenario.frames:
        raise GvarError(f"{target}: frames without end would fill the disk; send them to `-` or use `serve`")
    if path == "-" and truth:
        raise GvarError("the truth is saved beside a file, not beside standard output")
    seconds = 0.0
    with (
        blaming("standard output" if path == "-" else target, "write"),
        open(_STANDARD_OUTPUT, "wb", closefd=False) if path == "-" else target.open("wb") as file,
    ):
        for piece in pieces(setup, format or format_for(target), faults or Faults()):
            file.write(piece.data)
            seconds += piece.seconds
    if truth:
        save_truth(setup, truth_folder(target))
    return seconds

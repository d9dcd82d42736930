"""SatDump's GVAR pipeline, with its downloads turned off and in a namespace that has no network."""

import json
import os
import subprocess
from pathlib import Path

from measuring import Cost, measure

_SETTINGS = {
    "satdump_general": {
        "kepler_update_interval": {"value": "Never"},
        "auto_process_products": {"value": False},  # the five bands' PNGs, and no composites
    },
    "kepler_settings": {"urls_to_fetch": [], "norads_to_fetch": []},
}
_LEVELS = {".soft": ["soft"], ".gvar": ["gvar"], ".cs16": ["baseband"]}
BANDS = 5


def run_satdump(program: Path, capture: Path, folder: Path) -> Cost:
    """It runs in its own folder, where a build that is not installed finds its resources."""
    settings = folder / ".config/satdump/settings.json"
    settings.parent.mkdir(parents=True)
    settings.write_text(json.dumps(_SETTINGS))
    command = [program.resolve(), "pipeline", "goes_gvar", *_LEVELS[capture.suffix], capture, folder / "out"]
    if capture.suffix == ".cs16":
        command += ["--samplerate", "6000000", "--baseband_format", "cs16"]
    cost = measure(
        ["unshare", "--net", "--map-root-user", *map(str, command)],
        status=None,
        cwd=program.parent,
        env=os.environ | {"HOME": str(folder)},
        stderr=subprocess.DEVNULL,
    )
    if len(list(folder.rglob("*.png"))) < BANDS:
        raise SystemExit(f"{program}: it made no pictures of {capture}")
    return cost

"""SatDump's GVAR pipeline, with its downloads turned off and in a namespace that has no network."""

import json
import os
import sqlite3
import subprocess
import time
from contextlib import closing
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
    _turn_off_downloads(folder / ".config/satdump")
    command = [program.resolve(), "pipeline", "goes_gvar", *_LEVELS[capture.suffix], capture, folder / "out"]
    if capture.suffix == ".cs16":
        command += ["--samplerate=6000000", "--baseband_format=cs16"]
    cost = measure(
        ["unshare", "--net", "--map-root-user", *map(str, command)],
        status=None,
        cwd=program.parent,
        env=os.environ | {"HOME": str(folder)},
        stderr=subprocess.DEVNULL,
    )
    if len(list(folder.glob("out/IMAGE/**/G*.png"))) < BANDS:
        raise SystemExit(f"{program}: it made no pictures of {capture}")
    return cost


def _turn_off_downloads(configuration: Path) -> None:
    """The Earth's rotation has no setting, but is not fetched while the database calls it fresh."""
    configuration.mkdir(parents=True)
    (configuration / "settings.json").write_text(json.dumps(_SETTINGS))
    with closing(sqlite3.connect(configuration / "main.db")) as database, database:
        database.execute("CREATE TABLE meta(id TEXT PRIMARY KEY, val TEXT)")
        database.execute("INSERT INTO meta VALUES ('iers_last_updated', ?)", [str(int(time.time()))])

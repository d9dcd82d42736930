"""What to simulate."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from gvarrx.errors import GvarError
from gvarrx.gvar.coding import INSTRUMENT_RATE
from gvarsim.satellite import Satellite
from gvarsim.scenes.areas import Pictures
from gvarsim.scenes.choice import SCENES, make_scene
from gvarsim.scenes.scene import Scene
from gvarsim.sectors import Sector, parse_sector

# Seconds between space looks: Block 0's clamp mode. 0 is a look in every scan.
CLAMP_MODES = {0.0: 4, 9.2: 2, 36.6: 1}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Each field is the `gvarsim generate` option of its name. One scenario always gives one stream."""

    satellite: int | None = None
    gvar_version: int | None = None
    longitude: float | None = None
    yaw_flip: bool = False
    side: int = 1
    sector: str | None = None
    scans: int | None = None
    frames: int = 1  # 0 is without end
    interval: float = 0.0
    interrupt: str | None = None
    space_look: float = 0.0
    block_11: str | None = None
    scene: str = "earth"
    areas: Sequence[str | os.PathLike[str]] = ()
    start: datetime = datetime(2026, 1, 1, 8, tzinfo=UTC)
    seed: int = 0
    symbol_rate: int | None = None  # by default the broadcast's for IQ, else the instrument's


@dataclass(frozen=True)
class Setup:
    """A scenario, checked and with all that it leaves open decided."""

    scenario: Scenario
    satellite: Satellite
    sector: Sector
    interrupt: Sector | None
    scene: Scene
    start: datetime

    @property
    def symbol_rate(self) -> int:
        return self.scenario.symbol_rate or INSTRUMENT_RATE

    @classmethod
    def of(cls, scenario: Scenario) -> "Setup":
        _check(scenario)
        pictures = Pictures([Path(path) for path in scenario.areas]) if scenario.areas else None
        number = scenario.satellite
        if pictures and number is None and scenario.gvar_version is None:
            number = pictures.satellite
        longitude = pictures.longitude if pictures and scenario.longitude is None else scenario.longitude
        satellite = Satellite.of(
            number, scenario.gvar_version, longitude, yaw_flipped=scenario.yaw_flip, side=scenario.side
        ).with_nadir(pictures.nadir if pictures else None)
        sector = (
            pictures.sector
            if pictures and not scenario.sector
            else parse_sector(scenario.sector or "mesoscale")
        )
        interrupt = parse_sector(scenario.interrupt).cut_to(scenario.scans) if scenario.interrupt else None
        if interrupt and sector.cut_to(scenario.scans).scans < 2:
            raise GvarError("a frame of one scan cannot be interrupted")
        start = (
            scenario.start.astimezone(UTC) if scenario.start.tzinfo else scenario.start.replace(tzinfo=UTC)
        )
        scene = make_scene(scenario.scene, satellite, start, scenario.seed, pictures)
        return cls(scenario, satellite, sector.cut_to(scenario.scans), interrupt, scene, start)


def _check(scenario: Scenario) -> None:
    demands = {
        "scene is `earth` or `pattern`": scenario.scene in SCENES,
        "block 11 is `all`, `imager` or `fill`": scenario.block_11 in (None, "all", "imager", "fill"),
        "space look is 0, 9.2 or 36.6 seconds": scenario.space_look in CLAMP_MODES,
        "scans is 1 or more": scenario.scans is None or scenario.scans > 0,
        "frames and seed are 0 or more": min(scenario.frames, scenario.seed) >= 0,
        "interval is 0 to 86,400 seconds": 0 <= scenario.interval <= 86_400,
        "start is in the years 1990 to 2099": 1990 <= scenario.start.year < 2100,
        "symbol rate is 1,000,000 to 10,000,000": scenario.symbol_rate is None
        or 1e6 <= scenario.symbol_rate <= 1e7,
    }
    for demand, met in demands.items():
        if not met:
            raise GvarError(f"in a scenario, {demand}")

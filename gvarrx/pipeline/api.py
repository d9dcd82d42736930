"""The library's way in. The command line uses the same."""

import asyncio
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from gvarrx.area.description import describe_if_area
from gvarrx.errors import GvarError, blaming
from gvarrx.events import DEFAULT_STATION, Payload, check_station
from gvarrx.formats import check_format
from gvarrx.pipeline.receiver import Receiver
from gvarrx.pipeline.settings import Settings
from gvarrx.pipeline.sinks import JsonLinesSink, Sink
from gvarrx.pipeline.stores import AreaFolder
from gvarrx.pipeline.summary import Summary
from gvarrx.pipeline.survey import Survey
from gvarrx.sources.address import Address
from gvarrx.sources.opening import SourceName, open_source
from gvarrx.sources.source import Source

PathName = str | os.PathLike[str]

MQTT_PORT = 1883


async def decode(
    captures: SourceName | Iterable[SourceName],
    output: PathName,
    *,
    format: str | None = None,
    symbol_rate: int | None = None,
    sample_rate: float | None = None,
    restore: bool = True,
    mqtt: str | None = None,
    station: str = DEFAULT_STATION,
    events: PathName | None = None,
    on_event: Callable[[Payload], object] | None = None,
    stop: asyncio.Event | None = None,
) -> Summary:
    """Decode captures (files, `-` or `tcp://HOST:PORT`) into AREA files in `output`, as fast as possible.

    Raises GvarError if a file cannot be opened, `output` cannot be written, or no capture holds GVAR.
    """
    names = [captures] if isinstance(captures, str | os.PathLike) else list(captures)
    sources = [open_source(name, live=False) for name in names]
    settings = Settings(
        live=False,
        format=format,
        symbol_rate=symbol_rate,
        sample_rate=sample_rate,
        restore=restore,
        station=station,
        on_event=on_event,
    )
    return await receive(sources, Path(output), settings, mqtt, events, stop)


async def run(
    source: SourceName,
    output: PathName,
    *,
    format: str | None = None,
    symbol_rate: int | None = None,
    sample_rate: float | None = None,
    restore: bool = True,
    mqtt: str | None = None,
    station: str = DEFAULT_STATION,
    events: PathName | None = None,
    on_event: Callable[[Payload], object] | None = None,
    stop: asyncio.Event | None = None,
) -> Summary:
    """Receive from `tcp://HOST:PORT`, `-` or a growing file until `stop` is set or the task is cancelled."""
    settings = Settings(
        live=True,
        format=format,
        symbol_rate=symbol_rate,
        sample_rate=sample_rate,
        restore=restore,
        station=station,
        on_event=on_event,
    )
    return await receive([open_source(source, live=True)], Path(output), settings, mqtt, events, stop)


async def info(
    file: SourceName, *, format: str | None = None, sample_rate: float | None = None
) -> dict[str, Any]:
    """Describe a capture or an AREA file, as `gvarrx info --json` does."""
    if format is None and (description := await asyncio.to_thread(describe_if_area, file)):
        return description
    return await survey(open_source(file, live=False), Settings(format=format, sample_rate=sample_rate))


async def survey(source: Source, settings: Settings) -> dict[str, Any]:
    found = Survey()
    summary = await Receiver([source], found, source.name, [], settings).receive(asyncio.Event())
    if summary.problems:
        raise GvarError(summary.problems[0])
    return found.describe(summary)


async def receive(
    sources: Sequence[Source],
    folder: Path,
    settings: Settings,
    mqtt: str | None,
    events: PathName | None,
    stop: asyncio.Event | None,
) -> Summary:
    check_station(settings.station)
    check_format(settings.format)
    if settings.symbol_rate is not None and settings.symbol_rate < 1000:
        raise GvarError(f"symbol rate {settings.symbol_rate}: give it in symbols a second")
    if not sources:
        raise GvarError("no capture was given")
    sinks: list[Sink] = []
    if mqtt:
        from gvarrx.pipeline.mqtt import MqttSink  # a tenth of a second that most runs do not need

        sinks.append(MqttSink(Address.parse(mqtt, "mqtt", MQTT_PORT), settings.station))
    _check_writable(folder)
    if events:
        sinks.append(JsonLinesSink(Path(events)))
    receiver = Receiver(sources, AreaFolder(folder), str(folder), sinks, settings)
    summary = await receiver.receive(stop or asyncio.Event())
    if summary.problems and not summary.blocks:
        raise GvarError("; ".join(summary.problems))
    return summary


def _check_writable(folder: Path) -> None:
    with blaming(folder, "write to this folder"):
        if folder.exists() and not folder.is_dir():
            raise GvarError(f"{folder}: cannot write to this folder: it is a file")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")

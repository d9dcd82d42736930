"""`gvarsim serve`."""

from datetime import UTC, datetime
from typing import Any

import click

from gvarsim.cli.options import listening_options, scenario_and_faults, scenario_options
from gvarsim.cli.serving import serve_until_signal


@click.command()
@listening_options
@scenario_options
def serve(host: str, port: int, format: str | None, **options: Any) -> None:
    """Send a stream over TCP in real time, from when the first client connects.

    By default its frames start now and have no end.
    """
    from gvarsim.generation import pieces
    from gvarsim.scenario import Setup

    scenario, faults = scenario_and_faults(options, frames=0, start=datetime.now(UTC).replace(microsecond=0))
    format = format or "bits"
    stream = pieces(Setup.of(scenario), format, faults)
    serve_until_signal(stream, f"{format} at {scenario.symbol_rate:,} symbols/s", host, port)

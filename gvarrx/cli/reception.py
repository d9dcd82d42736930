"""What `decode` and `run` have in common."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

from gvarrx.cli.program import FAILED, complain, run_until_signal
from gvarrx.cli.progress import progress_bar
from gvarrx.cli.text import summary_text


def receive_and_report(
    names: Sequence[str],
    *,
    live: bool,
    output: Path,
    format: str | None,
    symbol_rate: int | None,
    sample_rate: float | None,
    restore: bool,
    mqtt: str | None,
    station: str,
    events: Path | None,
    as_json: bool,
) -> None:
    import asyncio

    from gvarrx.pipeline.api import receive
    from gvarrx.pipeline.settings import Settings
    from gvarrx.pipeline.summary import Summary
    from gvarrx.sources.opening import open_source

    sources = [open_source(name, live=live) for name in names]

    async def work(stop: asyncio.Event) -> tuple[Summary, bool]:
        with progress_bar(sources) as (on_event, on_bytes):
            settings = Settings(
                live=live,
                format=format,
                symbol_rate=symbol_rate,
                sample_rate=sample_rate,
                restore=restore,
                station=station,
                on_event=on_event,
                on_bytes=on_bytes,
            )
            return await receive(sources, output, settings, mqtt, events, stop), stop.is_set()

    summary, stopped = run_until_signal(work)
    click.echo(json.dumps(asdict(summary), indent=2) if as_json else summary_text(asdict(summary), output))
    for problem in summary.problems:
        complain(problem)
    if stopped and not live:
        complain(f"{summary.inputs[-1]['name']}: stopped before its end")
    if summary.problems or (not live and (stopped or summary.events_lost)):
        raise click.exceptions.Exit(FAILED)

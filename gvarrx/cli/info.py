"""`gvarrx info`."""

import json
from typing import Any

import click

from gvarrx.cli.options import format_option, json_option
from gvarrx.cli.progress import progress_bar
from gvarrx.cli.text import area_text, capture_text


@click.command()
@click.argument("file")
@format_option
@json_option
def info(file: str, format: str | None, as_json: bool) -> None:
    """Describe a capture or an AREA file."""
    from gvarrx.area.description import describe_if_area

    area = None if format else describe_if_area(file)
    description = area or _survey(file, format)
    if as_json:
        click.echo(json.dumps(description, indent=2))
    else:
        click.echo(area_text(description) if area else capture_text(description))


def _survey(file: str, format: str | None) -> dict[str, Any]:
    import asyncio

    from gvarrx.pipeline.api import survey
    from gvarrx.pipeline.settings import Settings
    from gvarrx.sources.opening import open_source

    source = open_source(file, live=False)
    with progress_bar([source]) as (on_event, on_bytes):
        return asyncio.run(survey(source, Settings(format=format, on_event=on_event, on_bytes=on_bytes)))

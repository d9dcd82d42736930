"""`gvarsim generate`."""

from pathlib import Path
from typing import Any

import click

from gvarrx.errors import printable
from gvarsim.cli.options import scenario_and_faults, scenario_options


@click.command()
@click.argument("out")
@scenario_options
@click.option("--truth", is_flag=True, help="Save what was sent in the folder OUT.truth.")
def generate(out: str, format: str | None, truth: bool, **options: Any) -> None:
    """Write a stream to the file OUT, or for `-` to standard output. It has one frame by default."""
    from gvarsim import generation

    scenario, faults = scenario_and_faults(options)
    seconds = generation.generate(out, scenario, format=format, faults=faults, truth=truth)
    if out != "-":
        kind = format or generation.format_for(Path(out))
        click.echo(printable(f"{out}: {seconds:,.1f} s of {kind} at {scenario.symbol_rate:,} symbols/s"))
    if truth:
        click.echo(printable(f"{generation.truth_folder(Path(out))}: the truth"))

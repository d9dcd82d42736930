"""`gvarrx export`, and the options that it shares with `gvarrx composite`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from gvarrx.cli.options import all_of, json_option
from gvarrx.cli.program import FAILED, complain
from gvarrx.errors import GvarError, printable
from gvarrx.products.options import ENHANCEMENTS, PROJECTIONS, Options

product_options = all_of(
    click.option("--band", type=int, metavar="N", help="Use only this band."),
    click.option(
        "--projection",
        metavar="NAME",
        help=f"Put it on a map: {', '.join(PROJECTIONS)}, a PROJ string or an EPSG code.",
    ),
    click.option("--bounds", metavar="W,S,E,N", help="The map's region, in degrees east and north."),
    click.option(
        "--resolution",
        metavar="SIZE",
        help="The map's pixel, such as 4km or 0.05deg. A bare number is in the map's own unit.",
    ),
    click.option("--enhancement", metavar="NAME", help=f"A picture's colours: {', '.join(ENHANCEMENTS)}."),
    click.option("--coastlines", is_flag=True, help="Draw coastlines on a picture."),
    click.option("--graticule", is_flag=True, help="Draw lines of latitude and longitude on a picture."),
    click.option(
        "--caption/--no-caption",
        default=True,
        help="Put a caption and a colour bar under a picture (the default).",
    ),
    click.option("--width", type=int, metavar="PIXELS", help="Scale a picture to this width."),
)


@contextmanager
def usage() -> Iterator[None]:
    """Makes a GvarError a mistake of usage."""
    try:
        yield
    except GvarError as error:
        raise click.UsageError(printable(str(error))) from error


@click.command()
@click.argument("areas", metavar="AREA...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="DIR", type=Path, help="The folder for the new files.")
@click.option(
    "--to",
    metavar="KIND",
    multiple=True,
    default=["png"],
    help="png (the default), netcdf, geotiff, or several with commas.",
)
@product_options
@json_option
def export(areas: tuple[str, ...], output: Path, to: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Export AREA files as pictures, netCDF or GeoTIFF.

    A folder stands for the areas in it. Files with no picture, such as .BLOCK_00, are passed over.
    """
    from gvarrx.products.export import check_usage, plan

    with usage():
        options = Options.of(**given)
        check_usage(to, options)
    failures, written = [], []

    def fail(error: GvarError) -> None:
        failures.append(str(error))
        complain(str(error))

    for task in plan(areas, output, to, options, fail):
        try:
            written.append(str(task.run()))
        except GvarError as error:
            fail(error)
        else:
            if not as_json:
                click.echo(printable(written[-1]))
    if not written and not failures:
        named = areas[0] + (" and the other files" if len(areas) > 1 else "")
        fail(GvarError(f"{named}: no area with a picture that fits, so nothing to export"))
    if as_json:
        click.echo(json.dumps({"files": written, "errors": failures}, indent=2))
    if failures:
        raise click.exceptions.Exit(FAILED)

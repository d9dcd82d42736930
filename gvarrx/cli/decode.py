"""`gvarrx decode`."""

from typing import Any

import click

from gvarrx.cli.options import reception_options
from gvarrx.cli.reception import receive_and_report


@click.command()
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@reception_options
def decode(captures: tuple[str, ...], **options: Any) -> None:
    """Decode captures into AREA files, as fast as possible.

    A CAPTURE is a file, `-` for standard input, or tcp://HOST:PORT, read until the server closes.
    """
    receive_and_report(captures, live=False, **options)

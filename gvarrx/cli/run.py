"""`gvarrx run`."""

from typing import Any

import click

from gvarrx.cli.options import reception_options
from gvarrx.cli.reception import receive_and_report


@click.command()
@click.argument("source")
@reception_options
def run(source: str, **options: Any) -> None:
    """Receive a live stream until Ctrl-C or SIGTERM.

    SOURCE is tcp://HOST:PORT, `-` for standard input, or a file that is still growing.
    """
    receive_and_report([source], live=True, **options)

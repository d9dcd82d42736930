"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from gvarrx.errors import GvarError, printable

F = TypeVar("F", bound=Callable[..., Any])

# Spelled out, because the link layer would bring numpy with it.
FORMATS = ("bits", "unpacked", "soft", "gvar", "blocks")


def all_of(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def checked_by(convert: Callable[[Any], Any]) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """A callback that makes a GvarError a mistake of usage."""

    def callback(_context: click.Context, _parameter: click.Parameter, value: Any) -> Any:
        try:
            return None if value is None else convert(value)
        except GvarError as error:
            raise click.BadParameter(printable(str(error))) from error

    return callback


def parse_symbol_rate(text: str) -> int:
    from gvarrx.gvar.coding import BROADCAST_RATE

    if text.lower() == "broadcast":
        return BROADCAST_RATE
    try:
        rate = float(text.replace(",", "").replace("M", "e6").replace("k", "e3"))
    except ValueError:
        rate = 0
    if not 1e6 <= rate <= 1e7:
        raise GvarError(f"{text}: give `broadcast`, or from 1M to 10M symbols a second, such as 2620800")
    return round(rate)


def _station(name: str) -> str:
    from gvarrx.events import check_station

    return check_station(name)


def _broker(url: str) -> str:
    from gvarrx.sources.address import Address

    Address.parse(url, "mqtt", default_port=0)
    return url


def symbol_rate_option(help: str) -> Callable[[F], F]:
    return click.option("--symbol-rate", metavar="HZ", callback=checked_by(parse_symbol_rate), help=help)


format_option = click.option(
    "--format", type=click.Choice(FORMATS), help="Read the input as this, not as its content suggests."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")

reception_options = all_of(
    click.option(
        "-o", "--output", required=True, metavar="DIR", type=Path, help="The folder for the AREA files."
    ),
    format_option,
    symbol_rate_option("The line rate, or `broadcast`. It is measured if not given."),
    click.option(
        "--mqtt", metavar="mqtt://HOST:PORT", callback=checked_by(_broker), help="Publish events here."
    ),
    click.option(
        "--station",
        metavar="NAME",
        default="local",
        show_default=True,
        callback=checked_by(_station),
        help="This station's name in events and topics.",
    ),
    click.option("--events", metavar="FILE", type=Path, help="Append events to this file as JSON Lines."),
    click.option(
        "--no-restore",
        is_flag=True,
        expose_value=False,
        help="Write damaged lines as received (the default).",
    ),
    json_option,
)

"""`gvarsim demo`."""

from pathlib import Path
from typing import Any

import click

from gvarrx.cli.program import run_until_signal
from gvarrx.errors import GvarError


def _show(topic: str, event: dict[str, Any]) -> None:
    lines = ", ".join(f"{count} {state}" for state, count in event.get("lines", {}).items() if count)
    details = {
        "status": "{state}",
        "link": "{state}: {blocks} blocks, {blocks_damaged} damaged",
        "frame_started": "{frame}: GOES-{satellite}, lines {sector[north]}-{sector[south]}",
        "scan": f"{{scan}} of {{scans}}: {lines}",
        "area_written": "{path}: {size:,} bytes",
        "frame_ended": f"{{frame}}: {{reason}}, {lines}",
    }
    click.echo(f"{event['time'][11:23]}  {topic:24}{details.get(event['type'], '').format(**event)}")


@click.command()
@click.option(
    "-o",
    "--output",
    default="demo-output",
    show_default=True,
    metavar="DIR",
    type=Path,
    help="For the AREA files.",
)
@click.option(
    "--scans", default=15, show_default=True, type=click.IntRange(1), help="In each of the two frames."
)
def demo(output: Path, scans: int) -> None:
    """Run simulator, receiver and an MQTT broker in real time, then check the files against the truth."""
    from gvarrx.pipeline.stopping import unless_stopped
    from gvarsim.demo import demo_setup, run_demo

    click.echo("Simulator -> TCP -> receiver -> MQTT broker -> subscriber, which prints:\n")
    verdicts = run_until_signal(lambda stop: unless_stopped(run_demo(demo_setup(scans), output, _show), stop))
    if verdicts is None:
        raise GvarError("the demo was stopped before its end")
    click.echo(
        "\nAREA files against the truth (the first four visible lines of a frame are filler, as on air):\n"
    )
    for verdict in verdicts:
        outcome = f"{verdict.wrong_lines} WRONG" if verdict.wrong_lines else "all exact"
        click.echo(f"{verdict.path}  {verdict.lines:4} lines, {outcome}")
    if any(verdict.wrong_lines for verdict in verdicts):
        raise GvarError(f"{output}: the files differ from what was sent")

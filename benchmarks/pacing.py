"""Measure the rate at which `gvarsim serve` delivers to two clients, while a third reads nothing."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import click
import numpy as np

from gvarrx.gvar.coding import INSTRUMENT_RATE


def symbols_per_second(client: socket.socket, seconds: float) -> float:
    """The slope of what has arrived against the clock."""
    times, totals, total = [], [], 0
    while not times or times[-1] - times[0] < seconds:
        if not (data := client.recv(1 << 20)):
            raise click.ClickException("the server hung up")
        total += len(data)
        times.append(time.perf_counter())
        totals.append(total)
    return float(np.polyfit(np.subtract(times, times[0]), totals, 1)[0])


@click.command(help=__doc__)
@click.option("--seconds", default=60.0, show_default=True)
def main(seconds: float) -> None:
    # Soft symbols are the most bytes a second, and so fill the stalled client's buffers soonest.
    command = [
        sys.executable,
        "-m",
        "gvarsim",
        "serve",
        "--port",
        "0",
        "--format",
        "soft",
        "--sector",
        "full-disk",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            address = "127.0.0.1", int(server.stdout.readline().rsplit(":", 1)[1])
            clients = [socket.create_connection(address, timeout=30) for _ in range(3)]
            with ThreadPoolExecutor() as pool:
                for rate in pool.map(symbols_per_second, clients[:2], 2 * [seconds]):
                    error = rate / INSTRUMENT_RATE - 1
                    print(f"{rate:,.0f} symbols/s over {seconds:.0f} s: {error:+.4%} from real time")
        finally:
            server.terminate()


if __name__ == "__main__":
    main()

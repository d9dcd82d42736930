"""Simulator, receiver, broker and subscriber in one process, talking over loopback."""

import asyncio
import json
import logging
import socket
import warnings
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

import aiomqtt

import gvarrx
from gvarrx.errors import GvarError
from gvarrx.events import Payload
from gvarsim.faults import Faults
from gvarsim.scenario import Scenario, Setup
from gvarsim.server import Server
from gvarsim.transmission import pieces
from gvarsim.truth import Verdict, check_areas

_LOOPBACK = "127.0.0.1"
_PATIENCE_SECONDS = 10


def demo_setup(scans: int) -> Setup:
    """Two frames of a wide strip across the northern limb."""
    now = datetime.now(UTC).replace(microsecond=0)
    return Setup.of(Scenario(sector="2485,7904,11001,19560", scans=scans, frames=2, start=now))


async def run_demo(setup: Setup, folder: Path, show: Callable[[str, Payload], None]) -> list[Verdict]:
    """Receive the scenario in real time, showing each event as a subscriber gets it."""
    async with (
        _broker() as port,
        aiomqtt.Client(_LOOPBACK, port) as subscriber,
        Server(_LOOPBACK, 0) as server,
    ):
        await subscriber.subscribe("gvar/#", qos=1)
        listening = asyncio.create_task(_listen(subscriber, show))
        sending = asyncio.create_task(server.broadcast(pieces(setup, "bits", Faults())))
        try:
            await gvarrx.decode(
                str(server.address), folder, mqtt=f"mqtt://{_LOOPBACK}:{port}", station="demo"
            )
            await asyncio.wait([listening], timeout=_PATIENCE_SECONDS)
            if not listening.done():
                raise GvarError("the subscriber did not get all of the receiver's events")
            listening.result()
        finally:
            listening.cancel()
            sending.cancel()
    return list(check_areas(setup, folder))


async def _listen(subscriber: aiomqtt.Client, show: Callable[[str, Payload], None]) -> None:
    async for message in subscriber.messages:
        event = json.loads(message.payload)
        show(message.topic.value, event)
        if event["type"] == "status" and event["state"] == "offline":
            return


@asynccontextmanager
async def _broker() -> AsyncIterator[int]:
    """An embedded broker; gives its port."""
    try:
        from amqtt.broker import Broker
    except ImportError as error:
        raise GvarError(
            'the demo needs its broker: in the gvarrx folder, run pip install ".[demo]"'
        ) from error
    for noisy in ("amqtt", "transitions"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    with socket.create_server((_LOOPBACK, 0)) as probe:
        port: int = probe.getsockname()[1]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{_LOOPBACK}:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
    await broker.start()
    try:
        yield port
    finally:
        await broker.shutdown()

"""Events to an MQTT broker."""

import json
import logging
import socket
from datetime import UTC, datetime

import aiomqtt

from gvarrx.events import Event, Payload, Status
from gvarrx.pipeline.sinks import Sink
from gvarrx.sources.address import Address

_TIMEOUT_SECONDS = 5
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 10.0

# The library logs each failure that it also raises.
_QUIET = logging.getLogger(f"{__name__}.client")
_QUIET.disabled = True


class MqttSink(Sink):
    def __init__(self, broker: Address, station: str) -> None:
        super().__init__(str(broker))
        self._broker = broker
        self._station = station
        self._was_online = False

    async def deliver(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                # An aiomqtt client serves one connection.
                async with self._client() as client:
                    self._failing, pause = False, _FIRST_PAUSE_SECONDS
                    await self._publish_all(client)
                return
            except aiomqtt.MqttError as error:
                self._fail(f"cannot reach the MQTT broker: {error}")
            if self._closing:
                return
            await self._pause(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _publish_all(self, client: aiomqtt.Client) -> None:
        if self._was_online:  # the last will has said otherwise since
            online = Status("online")
            await self._publish(client, online, online.payload(self._station, datetime.now(UTC)))
        while await self._has_more():
            await self._publish(client, *self._queue[0])
            self._queue.popleft()
            self._was_online = True

    async def _publish(self, client: aiomqtt.Client, event: Event, payload: Payload) -> None:
        await client.publish(self._topic(event), json.dumps(payload), qos=event.QOS, retain=event.RETAINED)

    def _topic(self, event: Event) -> str:
        return f"gvar/{self._station}/{event.TOPIC}"

    def _client(self) -> aiomqtt.Client:
        offline = Status("offline")
        farewell = json.dumps(offline.payload(self._station, datetime.now(UTC)))
        return aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._broker.user,
            password=self._broker.password,
            will=aiomqtt.Will(self._topic(offline), farewell, qos=offline.QOS, retain=offline.RETAINED),
            timeout=_TIMEOUT_SECONDS,
            logger=_QUIET,
            # Without this, a QoS 0 message followed by a QoS 1 message waits for a delayed acknowledgement.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

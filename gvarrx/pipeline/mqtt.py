"""Events to an MQTT broker."""

import json
import logging
import socket
import ssl
from collections.abc import Callable
from typing import Protocol

import aiomqtt

from gvarrx.events import Event, Status
from gvarrx.pipeline.sinks import CAPACITY, Notice, Sink
from gvarrx.sources.address import Address

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 5
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 10.0

# The library logs each failure that it also raises.
_QUIET = logging.getLogger(f"{__name__}.client")
_QUIET.disabled = True


class Outbox(Protocol):
    """Holds QoS 1 notices across restarts."""

    def load(self) -> list[Notice]: ...
    def keep(self, notice: Notice) -> None: ...
    def forget(self, notice: Notice) -> None: ...


class MqttSink(Sink):
    def __init__(
        self,
        broker: Address,
        make_notice: Callable[[Event], Notice],
        *,
        tls: ssl.SSLContext | None = None,
        outbox: Outbox | None = None,
        capacity: int = CAPACITY,
    ) -> None:
        super().__init__(str(broker), capacity)
        self._broker = broker
        self._make_notice = make_notice
        self._tls = (tls or ssl.create_default_context()) if broker.scheme == "mqtts" else None
        self._outbox = outbox
        self._was_online = False
        self.connected = False
        if outbox:
            self._queue.extend(outbox.load())

    @property
    def lost(self) -> int:
        return self._dropped if self._outbox else super().lost

    async def deliver(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                # An aiomqtt client serves one connection.
                async with self._client() as client:
                    if self._failing:
                        log.info("%s: connected; %d events were waiting", self.name, self.waiting)
                    self.connected, self._failing, pause = True, False, _FIRST_PAUSE_SECONDS
                    await self._publish_all(client)
                return
            except aiomqtt.MqttError as error:
                self._fail(f"cannot reach the MQTT broker: {error}")
            finally:
                self.connected = False
            if self._closing:
                return
            await self._pause(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _append(self, notice: Notice) -> None:
        super()._append(notice)
        if self._outbox and notice.qos:
            self._outbox.keep(notice)

    def _overflow(self, notice: Notice) -> None:
        """A passing notice gives way, or else the oldest that is not under way."""
        if notice.qos:
            place = next((at for at, waiting in enumerate(self._queue) if at and not waiting.qos), 1)
            self._dropped += self._queue[place].qos
            self._remove(place)
            self._append(notice)

    def _remove(self, place: int) -> None:
        if self._outbox and self._queue[place].qos:
            self._outbox.forget(self._queue[place])
        del self._queue[place]

    async def _publish_all(self, client: aiomqtt.Client) -> None:
        if self._was_online:  # the last will has said otherwise since
            await _publish(client, self._make_notice(Status("online")))
        while await self._has_more():
            await _publish(client, self._queue[0])
            self._remove(0)
            self._was_online = True

    def _client(self) -> aiomqtt.Client:
        will = self._make_notice(Status("offline"))
        return aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._broker.user,
            password=self._broker.password,
            tls_context=self._tls,
            will=aiomqtt.Will(will.topic, json.dumps(will.payload), qos=will.qos, retain=will.retained),
            timeout=_TIMEOUT_SECONDS,
            logger=_QUIET,
            # Without this, a QoS 0 message followed by a QoS 1 message waits for a delayed acknowledgement.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )


async def _publish(client: aiomqtt.Client, notice: Notice) -> None:
    await client.publish(notice.topic, json.dumps(notice.payload), qos=notice.qos, retain=notice.retained)

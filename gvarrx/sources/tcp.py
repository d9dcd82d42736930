"""A TCP server as a source."""

import asyncio
import logging
import socket
from contextlib import aclosing

from gvarrx.errors import GvarError, blaming
from gvarrx.sources.address import Address
from gvarrx.sources.source import CHUNK_BYTES, Chunks, Source

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 5.0


class TcpSource(Source):
    def __init__(self, address: Address, *, reconnect: bool) -> None:
        self.name = str(address)
        self._address = address
        self._reconnect = reconnect

    async def chunks(self) -> Chunks:
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                async with aclosing(self._connection()) as chunks:
                    async for chunk in chunks:
                        pause = _FIRST_PAUSE_SECONDS
                        yield chunk
                if not self._reconnect:
                    return
                trouble = f"{self.name}: the server closed the connection"
            except GvarError as error:
                if not self._reconnect:
                    raise
                trouble = str(error)
            if pause == _FIRST_PAUSE_SECONDS:  # once for each outage
                log.warning("%s; trying again", trouble)
                yield None
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _connection(self) -> Chunks:
        with blaming(self.name, "connect"):
            connecting = asyncio.open_connection(self._address.host, self._address.port, limit=CHUNK_BYTES)
            reader, writer = await asyncio.wait_for(connecting, _CONNECT_SECONDS)
        try:
            with blaming(self.name, "read"):
                writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                while chunk := await reader.read(CHUNK_BYTES):
                    yield chunk
        finally:
            writer.close()

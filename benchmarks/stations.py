"""A station process that a benchmark feeds over TCP, as fast as it takes the blocks."""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

LOOPBACK = "127.0.0.1"
_AHEAD = 600  # blocks; a live source that runs further ahead would have samples dropped
_PATIENCE = 300
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


class FedStation:
    def __init__(self, home: Path, more_configuration: str) -> None:
        self._server = socket.create_server((LOOPBACK, 0))
        self._server.settimeout(_PATIENCE)
        self._page = free_port()
        (home / "station.toml").write_text(
            f'[source]\nurl = "tcp://{LOOPBACK}:{self._server.getsockname()[1]}"\n'
            f'[output]\nfolder = "out"\n[http]\nlisten = "{self._page}"\n{more_configuration}'
        )
        self.log = home / "log"
        command = [sys.executable, "-m", "gvarrx", "run", "--config", home / "station.toml", "--json"]
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)
        self._client = self._server.accept()[0]
        self._sent = self._missing = 0

    def send(self, block: bytes) -> None:
        self._client.sendall(block)
        self._sent += bool(block)
        if self._sent % (_AHEAD // 2) == 0:
            self.catch_up(_AHEAD // 2)

    def catch_up(self, slack: int) -> None:
        """A block that the channel destroyed never arrives: a count that stands still has caught up too."""
        last, since = None, time.monotonic()
        for _ in range(_PATIENCE * 100):
            taken = sum(self.status()["blocks"].values())
            if self._sent - self._missing - taken <= slack:
                return
            if taken != last:
                last, since = taken, time.monotonic()
            elif time.monotonic() - since > 5:
                self._missing = self._sent - taken
            time.sleep(0.02)
        raise SystemExit("the station takes no more blocks")

    def drop(self) -> None:
        self._client.close()
        self._client = self._server.accept()[0]

    def status(self) -> dict:
        with _DIRECT.open(f"http://{LOOPBACK}:{self._page}/api/status", timeout=_PATIENCE) as answer:
            return json.load(answer)

    def stop(self) -> dict:
        """Its summary."""
        self.process.terminate()
        return json.loads(self.process.communicate(timeout=_PATIENCE)[0])

    def close(self) -> None:
        with self.process, self._client, self._server:
            self.process.kill()

"""A station process that a benchmark feeds over TCP, as fast as it takes the blocks."""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

LOOPBACK = "127.0.0.1"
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

    def send(self, data: bytes) -> None:
        """The station keeps a source waiting that is ahead of real time."""
        self._client.sendall(data)

    def catch_up(self) -> None:
        """Wait until it takes no more blocks."""
        taken = None
        for _ in range(_PATIENCE):
            before, taken = taken, self.status()["blocks"]
            if taken == before:
                return
            time.sleep(2)
        raise SystemExit("the station does not come to rest")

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

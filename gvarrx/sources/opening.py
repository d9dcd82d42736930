"""Choosing the source that a name stands for."""

import os
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from gvarrx.errors import GvarError, blaming
from gvarrx.sources.address import Address
from gvarrx.sources.files import FileSource
from gvarrx.sources.pipe import PipeSource
from gvarrx.sources.source import Source
from gvarrx.sources.tcp import TcpSource
from gvarrx.sources.udp import UdpSource

SourceName = str | os.PathLike[str]


def is_url(name: SourceName) -> bool:
    return isinstance(name, str) and re.match(r"\w{2,}://", name) is not None


def open_source(name: SourceName, *, live: bool) -> Source:
    """A live source does not end: a file is followed as it grows, and a server is reconnected to."""
    if name == "-":
        return PipeSource(live=live)
    if is_url(name):
        return _open_url(str(name), live=live)
    path = Path(name)
    with blaming(path, "read"):
        mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise GvarError(f"{path}: cannot read: it is a folder")
    return FileSource(path, follow=live) if stat.S_ISREG(mode) else PipeSource(path, live=live)


def _open_url(url: str, *, live: bool) -> Source:
    scheme = url.partition(":")[0].lower()
    if scheme == "rtl_tcp":
        from gvarrx.sources.rtl_tcp import RtlTcpSource  # it brings a part of the radio with it

        return RtlTcpSource(url, reconnect=live)
    if scheme not in ("tcp", "udp"):
        raise GvarError(
            f"{url.rpartition('@')[2]}: not an address of the form tcp://, udp:// or rtl_tcp://HOST:PORT"
        )
    address = Address.parse(url, scheme)
    return UdpSource(address) if scheme == "udp" else TcpSource(address, reconnect=live)


def gathered(sources: Sequence[Source]) -> list[Source]:
    """Makes one source of the two files of a SigMF pair, and of the pieces of one compressed or WAV file."""
    kept: list[Source] = []
    for source in sources:
        last = kept[-1] if kept else None
        if not (isinstance(last, FileSource) and isinstance(source, FileSource) and last.absorb(source)):
            kept.append(source)
    return kept

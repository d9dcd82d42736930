"""Choosing the source that a name stands for."""

import os
import re
import stat
from pathlib import Path

from gvarrx.errors import GvarError, blaming
from gvarrx.sources.address import Address
from gvarrx.sources.files import FileSource
from gvarrx.sources.pipe import PipeSource
from gvarrx.sources.source import Source
from gvarrx.sources.tcp import TcpSource

SourceName = str | os.PathLike[str]


def is_url(name: SourceName) -> bool:
    return isinstance(name, str) and re.match(r"\w{2,}://", name) is not None


def open_source(name: SourceName, *, live: bool) -> Source:
    """A live source does not end: a file is followed as it grows, and a server is reconnected to."""
    if name == "-":
        return PipeSource()
    if is_url(name):
        return TcpSource(Address.parse(str(name), "tcp"), reconnect=live)
    path = Path(name)
    with blaming(path, "read"):
        mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise GvarError(f"{path}: cannot read: it is a folder")
    return FileSource(path, follow=live) if stat.S_ISREG(mode) else PipeSource(path)

"""Taking off compression and headers. Their first bytes tell them, whatever the file is called."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from gvarrx.area.reader import is_area
from gvarrx.errors import GvarError
from gvarrx.sources import sigmf, wav, ziq
from gvarrx.sources.compression import MAGIC_BYTES, compression_of, decompressed
from gvarrx.sources.layout import Asked, Layout
from gvarrx.sources.stream import Stream

log = logging.getLogger(__name__)

RTL_TCP_MAGIC, RTL_TCP_GREETING_BYTES = b"RTL0", 12
HEAD_BYTES = 512  # enough to tell any wrapping
_CONTAINERS = {"wav": "a WAV file", "ziq": "a ZIQ file", "sigmf": "a SigMF archive, and it has no sidecar"}
_DEEPEST = 3  # layers of compression


@dataclass(frozen=True)
class OnDisk:
    """What a file has that a pipe has not."""

    path: Path | None = None  # if it is one whole file
    reopen: Callable[[], Iterable[bytes]] | None = None
    sidecar: sigmf.Sidecar | None = None


def is_wrapped(head: bytes) -> bool:
    return bool(compression_of(head) or _container_of(head))


def unwrap(
    chunks: Iterable[bytes], layout: Layout, asked: Asked, disk: OnDisk | None = None
) -> Iterator[Layout | bytes]:
    """A layout, then the bytes that it describes; several times, if there are several recordings."""
    disk = disk or OnDisk()
    stream, compression = _inflated(chunks, layout.name)
    if compression:
        layout = replace(layout, compression=compression, length=None, seekable=False)
        disk = replace(disk, path=None)
    for item in _contents(stream, layout, asked.format, disk):
        yield item.overridden(asked) if isinstance(item, Layout) else item
    for _ in stream.take():  # a checksum comes last
        pass


def _inflated(chunks: Iterable[bytes], name: str) -> tuple[Stream, str | None]:
    stream, outermost = Stream(chunks), None
    for _ in range(_DEEPEST):
        if kind := compression_of(stream.peek(MAGIC_BYTES)):
            stream, outermost = Stream(decompressed(stream, kind, name)), outermost or kind
    return stream, outermost


def _container_of(head: bytes) -> str | None:
    if wav.MAGIC.match(head):
        return "wav"
    if head.startswith(ziq.MAGIC):
        return "ziq"
    return "sigmf" if sigmf.TAR_MAGIC.match(head) or head.startswith(sigmf.ZIP_MAGIC) else None


def _contents(stream: Stream, layout: Layout, format: str | None, disk: OnDisk) -> Iterator[Layout | bytes]:
    head = stream.peek(HEAD_BYTES)
    container = "sigmf" if disk.sidecar else _container_of(head)
    if head and format in _CONTAINERS and format != container:
        raise GvarError(f"{layout.name}: it is not {_CONTAINERS[format]}; leave out --format")
    if container is None or format not in (None, container):
        yield from _raw(stream, layout, format)
    elif disk.sidecar:
        yield from disk.sidecar.read(stream, layout)
    elif container == "wav":
        while wav.MAGIC.match(stream.peek(12)):
            yield from wav.read_wav(stream, layout, disk.path)
    elif container == "ziq":
        yield from ziq.read_ziq(stream, layout)
    elif not head.startswith(sigmf.ZIP_MAGIC):
        reopen = disk.reopen
        again = (lambda: _inflated(reopen(), layout.name)[0]) if reopen else None
        yield from sigmf.read_tar(stream, layout, disk.path, again)
    elif disk.path:
        yield from sigmf.read_zip(disk.path, layout)
    else:
        raise GvarError(f"{layout.name}: a zip archive can be read only as a whole file; unpack it")


def _raw(stream: Stream, layout: Layout, format: str | None) -> Iterator[Layout | bytes]:
    if format is None and is_area(stream.peek(HEAD_BYTES)):  # its line prefixes would pass for blocks
        raise GvarError(f"{layout.name}: it is an AREA file, not a capture")
    if stream.peek(len(RTL_TCP_MAGIC)) == RTL_TCP_MAGIC:
        if layout.name.startswith("tcp://"):
            log.warning("%s: this is an rtl_tcp server, which only rtl_tcp:// tunes", layout.name)
        stream.skip(RTL_TCP_GREETING_BYTES)
        length = layout.length and layout.length - stream.position
        layout = replace(layout.with_header("cu8", "cu8", None), offset=stream.position, length=length)
    yield layout
    yield from stream.take()

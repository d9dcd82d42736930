"""SatDump's ZIQ."""

import struct
from collections.abc import Iterator
from dataclasses import replace

from gvarrx.errors import GvarError
from gvarrx.sources.compression import decompressed
from gvarrx.sources.layout import Layout
from gvarrx.sources.stream import Stream

MAGIC = (b"ZIQ_", b"ZIQ2")

_HEADER = struct.Struct("<4s?BQQ")  # magic, compressed, bits in a value, samples a second, annotation's bytes
_TYPES = {8: "cs8", 16: "cs16", 32: "cf32"}


def read_ziq(stream: Stream, layout: Layout) -> Iterator[Layout | bytes]:
    header = stream.read(_HEADER.size)
    magic, compressed, bits, rate, annotation = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
    if magic == b"ZIQ2":
        raise GvarError(f"{layout.name}: ZIQ2 is not read; record as ZIQ, or as cs16")
    if len(header) < _HEADER.size or bits not in _TYPES:
        raise GvarError(f"{layout.name}: its ZIQ header is cut off or damaged")
    stream.skip(annotation)
    length = None if layout.length is None else layout.length - stream.position
    layout = replace(
        layout.with_header("ziq", _TYPES[bits], float(rate)), offset=stream.position, length=length
    )
    if not compressed:
        yield layout
        yield from stream.take()
        return
    yield replace(layout, compression="zstd", length=None, seekable=False)
    if stream.peek(1):  # SatDump never ends the frame
        yield from decompressed(stream, "zstd", layout.name, may_be_unfinished=True)

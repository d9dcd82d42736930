"""IQ samples, and files as recorders write them."""

import functools
import struct

import numpy as np

from gvarsim import Faults, Scenario
from gvarsim.transmission import Transmission
from streams import SECTOR, Stream, decode

SCENARIO = {"sector": SECTOR, "scans": 2, "yaw_flip": True, "block_11": "fill", "symbol_rate": 2_111_360}


@functools.cache
def signal(rate=3e6, offset=21e3, es_n0=20, **scenario):
    """(n, 2) floats of RMS 0.2."""
    faults = Faults(es_n0=es_n0, carrier_offset=offset)
    pieces = Transmission.of(Scenario(**SCENARIO | scenario), "cf32", faults, rate).pieces()
    values = np.frombuffer(b"".join(piece.data for piece in pieces), "<f4").reshape(-1, 2)
    return values * np.float32(0.2 / values.std())


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 2), np.float32) * np.float32(0.2)


def raw(values, sample_type="cs16"):
    if sample_type == "cf32":
        return values.astype("<f4").tobytes()
    dtype = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cs32": "<i4"}[sample_type]
    scaled = values.astype(float if sample_type == "cs32" else np.float32).clip(-0.99, 0.99) * 2 ** (
        8 * np.dtype(dtype).itemsize - 1
    )
    return np.round(scaled + 127.5 * (sample_type == "cu8")).astype(dtype).tobytes()


def wav(data, rate=3_000_000, size=None, before=b"", after=b"", channels=2):
    """16-bit PCM; `size` is the four bytes to put in both size fields."""
    fmt = b"fmt " + struct.pack("<IHHIIHH", 16, 1, channels, rate, 4 * rate, 4, 16)
    body = b"WAVE" + fmt + before + b"data" + (size or struct.pack("<I", len(data))) + data + after
    return b"RIFF" + (size or struct.pack("<I", len(body))) + body


def chunk(kind, body):
    return kind + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def write(folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return [folder / name for name in files]


@functools.cache
def sent(**scenario):
    """Shared, so not to be edited."""
    return Stream(**SCENARIO | scenario)


def is_exact(folder, **scenario):
    return sent(**scenario).audit(folder) == {}


def decodes_exactly(folder, files, **options):
    """Returns the summary's inputs."""
    decoded = decode(folder, *write(folder, files), **options)
    assert decoded.summary.problems == []
    assert is_exact(decoded.folder)
    return decoded.summary.inputs

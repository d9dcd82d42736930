"""The names that `--format` takes. They stand apart so that `--help` needs no numpy."""

from gvarrx.errors import GvarError

LINK_FORMATS = ("bits", "unpacked", "soft", "gvar", "blocks")
IQ_FORMATS = ("cu8", "cs8", "cs16", "cf32", "wav", "sigmf", "ziq")
FORMATS = LINK_FORMATS + IQ_FORMATS


def check_format(format: str | None) -> None:
    if format not in (None, *FORMATS):
        raise GvarError(f"unknown format {format!r}: use one of {', '.join(FORMATS)}")

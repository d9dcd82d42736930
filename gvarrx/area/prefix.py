"""The bytes before each line's pixels, numbered from 1."""

from gvarrx.gvar.lines import LineDocumentation
from gvarrx.gvar.record import Record, integer, nested, raw

VALIDITY_BYTES = 4
COUNT_SHIFT = 5  # a 10-bit count is stored times 32


class LinePrefix(Record):
    SIZE = 80

    validity_code = integer(1, VALIDITY_BYTES)
    state = integer(5)  # a LineState; McIDAS leaves this byte zero
    good_headers = integer(6)  # one bit for each header copy that passed its CRC
    scan_status = raw(7, 4)
    scan_start = raw(11, 8)  # BCD
    header = raw(19, 30)
    documentation = nested(49, LineDocumentation)


BLOCK_0_PREFIX_BYTES = LinePrefix.documentation.span.start  # the same prefix, without its last field

"""Block 11: the identifier that opens its field, and the types it names (table 3-8)."""

from gvarrx.gvar.header import FIXED_FIELD_BYTES, Header

FILL = 1
UNKNOWN = "unknown"

# data id: (name, the header's product id)
TYPES = {
    FILL: ("fill", 0),
    7: ("imager_compensation", 8),
    14: ("sounder_compensation", 8),
    21: ("imager_telemetry", 9),
    22: ("imager_space_look", 15),
    25: ("imager_calibration", 17),
    26: ("imager_electronic_calibration", 14),
    28: ("imager_blackbody", 16),
    31: ("imager_visible_tables", 18),
    32: ("sounder_documentation", 6),
    35: ("sounder_data", 7),
    37: ("sounder_telemetry", 9),
    38: ("sounder_space_look", 15),
    41: ("sounder_calibration", 17),
    42: ("sounder_electronic_calibration", 14),
    44: ("sounder_blackbody", 16),
    47: ("sounder_visible_tables", 18),
    49: ("imager_factory_coefficients", 20),
    50: ("gimtacs_text", 11),
    52: ("sps_text", 12),
    59: ("imager_star_sense", 19),
    61: ("sounder_star_sense", 19),
}


def type_name(header: Header, field: bytes, *, intact: bool, header_checked: bool = True) -> str:
    """The block's type. For a damaged field it is the nearest, by its data id and the header's product id."""
    size = header.word_size
    if len(field) < 4 or size > 10:
        return UNKNOWN
    data_id = int.from_bytes(field[:4]) >> (32 - 3 * size) & 0x3F
    if intact:
        return TYPES[data_id][0] if data_id in TYPES else UNKNOWN

    def distance(known: int) -> int:
        product_weight = 8 if header_checked else 1
        return (known ^ data_id).bit_count() + product_weight * (TYPES[known][1] ^ header.product).bit_count()

    return TYPES[min(TYPES, key=distance)][0]


def fill_field(spacecraft: int, processor: int, *, yaw_flipped: bool) -> bytes:
    """The field of a fill block, in 8-bit words."""
    first, last, place, records = 63, 63, (0, 0, 1), 63
    identifier = bytes([spacecraft, processor, FILL, first, last, *place, records]).ljust(20, b"\0")
    return (identifier + bytes([63 * yaw_flipped])).ljust(FIXED_FIELD_BYTES, b"\0")

"""The sample rates that can be demodulated, and how many symbols at a time."""

import math

from gvarrx.gvar.coding import BROADCAST_RATE, SYMBOL_RATES

MIN_SAMPLES_A_SYMBOL = 1.13
MAX_SAMPLES_A_SYMBOL = 32
RUN = 4096  # symbols between corrections; 2 ms


def lowest_sample_rate(symbol_rate: int | None = None) -> int:
    return math.ceil(MIN_SAMPLES_A_SYMBOL * (symbol_rate or BROADCAST_RATE))


def highest_sample_rate(symbol_rate: int | None = None) -> int:
    return MAX_SAMPLES_A_SYMBOL * (symbol_rate or BROADCAST_RATE)


def symbol_rates_within(sample_rate: float, symbol_rate: int | None = None) -> list[int]:
    """Those that this sample rate can carry: of GVAR's two, or of the one given."""
    rates = [symbol_rate] if symbol_rate else SYMBOL_RATES
    return [rate for rate in rates if lowest_sample_rate(rate) <= sample_rate <= highest_sample_rate(rate)]

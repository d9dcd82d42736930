"""Loops linked from kept object code do what they do through numba."""

import os
import subprocess
import sys

import numpy as np
import pytest

from gvarrx.pipeline import machine_code
from gvarrx.radio.demodulator import Demodulator
from modulator import Transmission, recorded

pytestmark = pytest.mark.skipif(not machine_code._IS_TESTED_HERE, reason="here every loop goes through numba")

LOOP = """
from gvarrx.compiled import compiled

@compiled
def weighed(values, weight, out):
    for n in range(len(values)):
        out[n] = values[n, 1] * weight
    return len(values)
"""
CALL = """
import sys
import numpy as np
from gvarrx.pipeline.machine_code import Linked

out = np.zeros(3)
count = Linked("loop", "weighed", int)(np.arange({stop}).reshape(-1, 2)[::{step}], 0.5, out)
print(count, out.tolist(), "through numba" if "numba" in sys.modules else "linked")
"""


@pytest.fixture
def call(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)

    def call(step=1, cache=tmp_path / "cache"):
        command = [sys.executable, "-B", "-c", CALL.format(stop=6 * step, step=step)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return call


def test_code_is_kept_until_it_is_damaged_or_its_source_changes(call, tmp_path):
    assert [call(), call()] == ["3 [0.5, 1.5, 2.5] through numba", "3 [0.5, 1.5, 2.5] linked"]
    (kept,) = (tmp_path / "cache").glob("*.o")
    kept.write_bytes(kept.read_bytes()[:-99])
    assert [call(), call()] == ["3 [0.5, 1.5, 2.5] through numba", "3 [0.5, 1.5, 2.5] linked"]
    (tmp_path / "loop.py").write_text(LOOP.replace("[n, 1]", "[n, 0]"))
    assert call() == "3 [0.0, 1.0, 2.0] through numba"


def test_a_loop_that_can_raise_is_left_to_numba(call, tmp_path):
    (tmp_path / "loop.py").write_text(LOOP.replace("    for", "    assert weight > 0\n    for"))
    assert call() == call() == "3 [0.5, 1.5, 2.5] through numba"


def test_an_array_with_gaps_is_left_to_numba(call):
    assert call(step=2) == "3 [0.5, 2.5, 4.5] through numba"


def test_no_folder_for_the_code_is_no_obstacle(call, tmp_path):
    assert call(cache=tmp_path / "loop.py" / "cache") == "3 [0.5, 1.5, 2.5] through numba"


@pytest.mark.parametrize(("rate", "dtype"), [(2.4e6, np.uint8), (6e6, np.int16), (10e6, np.float32)])
def test_the_symbols_are_those_that_numba_gives(rate, dtype):
    samples = recorded(Transmission(sample_rate=rate, es_n0=3, offset=77e3, ppm=30).received(), dtype)
    samples = np.delete(samples, slice(len(samples) // 2, len(samples) // 2 + 7), axis=0)
    plain, linked = Demodulator(rate), Demodulator(rate, loops=machine_code.radio_loops())
    expected, soft = (np.concatenate([one.feed(samples), one.finish()]) for one in (plain, linked))
    assert len(expected) > 0.9 * len(samples) * plain.status.symbol_rate / rate
    assert np.array_equal(soft, expected)


def test_a_clean_capture_is_decoded_without_numba(shared, tmp_path):
    script = (
        "import sys; from gvarrx.cli.main import main; main(sys.argv[1:], standalone_mode=False);"
        "print('numba' in sys.modules)"
    )
    command = [sys.executable, "-c", script, "decode", shared / "captures/rtl_2.88Msps.cu8", "-o"]
    printed = [subprocess.check_output([*command, tmp_path / folder], text=True) for folder in "ab"]
    assert "48 good" in printed[1]
    assert printed[1].endswith("False\n")

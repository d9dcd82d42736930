"""`gvarsim demo`, made small."""

import re

import numpy as np
from PIL import Image

from processes import call


def test_the_demo_checks_its_files_and_ends_with_a_picture(tmp_path):
    done = call("gvarsim", "demo", "-o", tmp_path, "--scans", 2, "--sector", "5005,5200,14081,16480")
    assert (done.returncode, done.stderr) == (0, "")
    assert re.match(r"Status page: http://127\.0\.0\.1:\d+/\n", done.stdout)
    assert done.stdout.count("gvar/demo/frame/ended") == 4
    assert done.stdout.count("all exact") == 12
    picture = Image.open(done.stdout.splitlines()[-1].removeprefix("The Earth: "))
    assert picture.width == 1400
    assert np.asarray(picture.convert("L"))[:100].std() > 5

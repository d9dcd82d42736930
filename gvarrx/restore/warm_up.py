"""Getting the compiled loops ready before the first damaged line needs them."""


def warm_up() -> None:
    """Takes seconds the first time after installing, and a fraction of one from then on."""
    import numpy as np

    from gvarrx.link.block import Quality
    from gvarrx.restore.noise import find_noise
    from gvarrx.restore.odds import believe
    from gvarrx.restore.rows import DamagedRow
    from gvarrx.restore.sweeps import Estimator, Site

    counts, alone = np.arange(64, dtype=np.uint16), (None, None)
    row = DamagedRow(counts, believe(counts, None, 10, Quality(0, 0), 0), find_noise(counts, 10, 0))
    Estimator().estimate([Site(1, row, alone, alone, alone)])

"""Helpers of compiled loops. A loop becomes vector code only if all that it calls is written into it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])

Floats = NDArray[np.float32]
Real = np.float32  # a plain number would turn the arithmetic around it into double precision
ZERO, HALF, ONE = Real(0), Real(0.5), Real(1)


def inlined(function: F) -> F:
    """The helper takes its caller's options. The cache does not see a change to it in another file."""
    return cast(F, register_jitable(forceinline=True)(function))

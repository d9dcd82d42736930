"""Inner loops as machine code. Loading numba takes a while, so import this only when it is needed."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing all that compiling would need, which takes a second.

    That rules out dictionaries and np.linalg in a loop. It leans on names that are numba's own, and takes
    the slow way if they change.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)
        except (AttributeError, TypeError):
            return super().load_overload(signature, context)


def compiled(function: F) -> F:
    """Compile at the first call and keep the result on disk. The loop runs without the GIL."""
    loop = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder for the cache can be written
        loop._cache = _QuickCache(function)
    return cast(F, loop)

"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Everything in fast-math that keeps NaN and infinity meaningful.
_VECTORISE = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and cache beside the source or in the user's cache folder."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _VECTORISE, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder at all
        return cast(F, numba.njit(**options)(function))

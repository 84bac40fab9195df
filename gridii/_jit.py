"""The one place that sets how kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Only fused multiply-adds are allowed of the fast-math flags: NaN and infinity must keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first call, and cache on disk where some folder is writable.

    numba keys the cache on the kernel's own file. After editing a function that a kernel in another file calls,
    delete the ``__pycache__`` folders.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call. Without Python wrappers it compiles in about half the time."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)

"""The one place that sets how kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen, config

# Only fused multiply-adds are allowed of the fast-math flags: NaN and infinity must keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# The files whose helpers or constants are compiled into kernels of other files.
_SHARED = (
    "numerics/jit",
    "numerics/lanes",
    "auxiliary/garch_filter",
    "estimators/weighted/tables",
    "model/noise",
    "model/simulation",
)

_CPU, _FEATURES = vars(config)["CPU_NAME"], vars(config)["CPU_FEATURES"]  # None unless the user names a target
CPU_FEATURES: str = _FEATURES or ("" if _CPU else codegen.get_host_cpu_features())


@cache
def _stamp(file: str) -> str:
    paths = [Path(file), *(Path(__file__).parents[1] / f"{name}.py" for name in _SHARED)]
    return f"{zlib.crc32(CPU_FEATURES.encode() + b''.join(path.read_bytes() for path in paths)):08x}"


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first call, and cache on disk where some folder is writable.

    numba does not notice a change in another file, and processes that fill its cache at once can mix up its entries
    for different processors. Its files are named after the function, so a stamp in that name rules out both.
    """
    try:
        function.__qualname__ += f"_{_stamp(function.__code__.co_filename)}"
        return numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call. It needs no Python wrappers, which saves compile time."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)

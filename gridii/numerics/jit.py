"""The one place that sets how kernels are compiled."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen, config
from numba.extending import register_jitable

from gridii.numerics.kernel_cache import KernelCache

# Only fused multiply-adds are allowed of the fast-math flags: NaN and infinity must keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
INNER_OPTIONS: Any = _OPTIONS | {"forceinline": True, "_nrt": False}

# Both are None unless the user names a target.
_CPU = vars(config)["CPU_NAME"]
_FEATURES = vars(config)["CPU_FEATURES"]
CPU_FEATURES: str = _FEATURES or ("" if _CPU else codegen.get_host_cpu_features())


@cache
def _folder_stamp(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def _stamp(function: Any) -> str:
    """Give a checksum of the processor, the helpers that a kernel closes over, and all source that it may draw on."""
    helpers = [cell.cell_contents for cell in function.__closure__ or () if inspect.isfunction(cell.cell_contents)]
    folders = [Path(part.__code__.co_filename).parent for part in (_stamp, function, *helpers)]
    names = [f"{helper.__module__}.{helper.__qualname__}" for helper in helpers]
    sources = [_folder_stamp(folder) for folder in folders]
    checksum = zlib.crc32(repr((CPU_FEATURES, names, sources)).encode())
    return f"{checksum:08x}"


def _cached(function: Any, options: dict[str, Any]) -> Any:
    """Make a kernel that is cached on disk under a stamped name.

    numba does not notice a change in another file. Its cache is named after the function, so the name takes a stamp.
    """
    kernel = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
        function.__qualname__ = f"{function.__name__}_{_stamp(function)}"
        kernel._cache = KernelCache(function)
    return kernel


def disk_cache(kernel: Any) -> KernelCache | None:
    """Give a kernel's cache, or None if no folder is writable."""
    return kernel._cache if isinstance(kernel._cache, KernelCache) else None


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first call, and cache on disk where some folder is writable.

    A kernel may use the helpers and constants of its own folder and of ``numerics``, and close over an ``inner``.
    """
    return _cached(function, _OPTIONS)


def jit_in_place(function: Callable[..., Any]) -> Any:
    """Compile as ``jit`` does, but without counting references. It is faster, and can make or return no array."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def inner(function: Callable[..., Any]) -> Any:
    """Mark a helper that only kernels call, and that neither makes nor returns an array.

    It stays a plain function, so a kernel that closes over it can be cached.
    """
    return register_jitable(**INNER_OPTIONS)(function)


def pasted(function: Callable[..., Any]) -> Any:
    """Mark a long helper that a kernel calls in one place. It is compiled once, where ``inner`` would be twice."""
    return numba.njit(inline="always", **_OPTIONS)(function)

"""The one place that sets how kernels are compiled, and their cache on disk.

The cache builds on numba's internals, because ``cache=True`` falls short in four ways:

- It misses a change to a helper in another file, and then runs stale code.
- Its files have no checksum, and damaged machine code crashes the process. A full disk raises an error.
- It numbers them through an index, so two processes that save different signatures at once can take the same number.
- Before loading a kernel it imports all that compiling needs, which slows every new process.
"""

import hashlib
import inspect
import pickle
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import register_jitable

from gridii._files import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_POLL = 0.02  # seconds
_LONGEST_WAIT = 60  # seconds, for another process's kernel


class KernelCache(FunctionCache):
    """numba's disk cache of one function, in which a failure to load or save costs only the time to compile again.

    It keeps one file for each signature, which starts with its checksum.
    """

    _load_overload: Callable[[Any, Any], Any]  # inherited

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        code = function.__code__
        self._stem = f"{Path(code.co_filename).stem}.{function.__qualname__}-{code.co_firstlineno}"
        self._stem += f".{sys.implementation.cache_tag}"
        self._cache_file: Any = self  # whose ``load`` and ``save`` numba calls
        self.is_coming: Callable[[], bool] = lambda: False  # whether to wait for another process to save the kernel

    def _file(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return Path(self.cache_path, f"{self._stem}.{digest[:16]}.nbc")

    def has_files(self) -> bool:
        """Tell whether the kernel is saved, for any types of arguments."""
        return any(Path(self.cache_path).glob(f"{self._stem}.*.nbc"))

    def load(self, key: Any) -> Any:
        """Read the kernel saved under a key, or give None if its file is damaged or holds another."""
        raw = self._file(key).read_bytes()
        payload = raw[_CHECKSUM_BYTES:]
        if not raw.startswith(hashlib.sha256(payload).digest()):
            return None
        saved_key, kernel = pickle.loads(payload)
        return kernel if saved_key == key else None

    def save(self, key: Any, kernel: Any) -> None:
        payload = dumps((key, kernel))
        with replacing(self._file(key)) as stream:
            stream.write(hashlib.sha256(payload).digest() + payload)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load a kernel with numba's runtime alone."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while self.is_coming() and not self.has_files() and time.monotonic() < deadline:
            time.sleep(_POLL)
        with suppress(Exception):  # unpickling can raise anything
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


# Only fused multiply-adds are allowed of the fast-math flags: NaN and infinity must keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
# ``_nrt`` is numba's own switch for counting references, which costs an atomic operation each time an array is passed.
INNER_OPTIONS: Any = _OPTIONS | {"forceinline": True, "_nrt": False}

# The instructions that kernels are compiled for, which set the width of the lanes. numba has no public way to ask.
# Both settings are None unless the user names a target.
_SETTINGS = vars(numba.config)
CPU_FEATURES: str = _SETTINGS["CPU_FEATURES"] or ("" if _SETTINGS["CPU_NAME"] else codegen.get_host_cpu_features())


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
        kernel._cache = KernelCache(function)  # numba has no public way to choose a cache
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


def summing(function: Callable[..., Any]) -> Any:
    """Mark a helper whose sums the compiler may take in any order, and so in vectors."""
    return register_jitable(**INNER_OPTIONS | {"fastmath": {"contract", "reassoc"}})(function)


def pasted(function: Callable[..., Any]) -> Any:
    """Mark a long helper that a kernel calls in one place. It is compiled once, where ``inner`` would be twice."""
    return numba.njit(inline="always", **_OPTIONS)(function)

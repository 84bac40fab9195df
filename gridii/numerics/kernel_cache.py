"""Compiled kernels on disk. Whatever goes wrong there costs only the time to compile again."""

import hashlib
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from gridii._files import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_POLL = 0.02  # seconds
_LONGEST_WAIT = 60  # seconds, for another process's kernel


class _Files:
    """The files of one kernel's cache: one for each signature, which starts with its checksum.

    numba's own files have no checksum, and damaged machine code crashes the process. They are also numbered through an
    index, so two processes that save different signatures at once can take the same number.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder = Path(folder)
        self._name = name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:16]}.nbc"

    def exist(self) -> bool:
        return any(self._folder.glob(f"{self._name}.*.nbc"))

    def load(self, key: Any) -> Any:
        """Read the kernel saved under a key, or give None if its file is damaged or holds another."""
        raw = self._path(key).read_bytes()
        checksum = raw[:_CHECKSUM_BYTES]
        payload = raw[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        saved_key, kernel = pickle.loads(payload)
        return kernel if saved_key == key else None

    def save(self, key: Any, kernel: Any) -> None:
        payload = dumps((key, kernel))
        with replacing(self._path(key)) as stream:
            stream.write(hashlib.sha256(payload).digest() + payload)


class KernelCache(FunctionCache):
    """numba's disk cache of one function, with checksummed files, in which a failure to load or save is a miss."""

    _load_overload: Callable[[Any, Any], Any]  # inherited

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-{function.__code__.co_firstlineno}"
        self._cache_file: Any = _Files(self.cache_path, f"{name}.{sys.implementation.cache_tag}")
        self.is_coming: Callable[[], bool] = lambda: False  # whether to wait for another process to save the kernel

    def has_files(self) -> bool:
        """Tell whether the kernel is saved, for any types of arguments."""
        return self._cache_file.exist()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load a kernel with the runtime alone. numba's method first imports all that compiling needs."""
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

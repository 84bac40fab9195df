"""Compiled kernels on disk. Whatever goes wrong there costs only the time to compile again."""

import hashlib
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from gridii._files import replacing


class _Files:
    """One checksummed file for each signature.

    numba's own files have no checksum, and damaged machine code crashes the process. They are also numbered through an
    index, so two processes that save different signatures at once can take the same number.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:16]}.nbc"

    def load(self, key: Any) -> Any:
        raw = self._path(key).read_bytes()
        if hashlib.sha256(raw[32:]).digest() != raw[:32]:
            return None
        saved_key, kernel = pickle.loads(raw[32:])
        return kernel if saved_key == key else None

    def save(self, key: Any, kernel: Any) -> None:
        raw = dumps((key, kernel))
        with replacing(self._path(key)) as stream:
            stream.write(hashlib.sha256(raw).digest() + raw)


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-{function.__code__.co_firstlineno}"
        self._cache_file: Any = _Files(self.cache_path, f"{name}.{sys.implementation.cache_tag}")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # unpickling can raise anything
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)

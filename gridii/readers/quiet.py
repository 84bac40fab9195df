"""Ignoring a library's warnings without touching those of other threads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def ignoring(category: type[Warning], package: str) -> Iterator[None]:
    """Adds one filter and removes that one. catch_warnings puts back a whole list, maybe another thread's."""
    filters: Any = warnings.filters
    entry = ("ignore", None, category, re.compile(rf"{package}\b"), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the program has reset its filters
            filters.remove(entry)

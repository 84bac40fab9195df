"""Ignoring a library's warnings without touching those of other threads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def ignoring(category: type[Warning], package: str) -> Iterator[None]:
    """Ignore this category of warnings from a package, by adding one filter and then removing that one.

    ``catch_warnings`` would put back a whole list of filters, which may be another thread's.
    """
    filters: Any = warnings.filters
    entry = ("ignore", None, category, re.compile(rf"{package}\b"), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the program has reset its filters
            filters.remove(entry)

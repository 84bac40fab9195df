"""Indirect inference on a precomputed cube: for your own simulator, and for continuous-time GARCH with forecasts.

The names in ``__all__`` are the public surface. Submodules are internal and may change in any release.
"""

import importlib
import re
from pathlib import Path
from typing import Any

from gridii import errors

# The stub lists the names. Each is imported on first use, so that a query loads neither dask nor the markets.
_STUB = Path(__file__).with_suffix(".pyi").read_text("utf-8")
_MODULES = {name: module for module, name in re.findall(r"from gridii\.(\S+) import (\w+)", _STUB)}
_MODULES |= {name: "errors" for name in vars(errors) if name.endswith(("Error", "Warning"))}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'gridii' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"gridii.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

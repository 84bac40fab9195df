"""Indirect inference on a precomputed cube: for your own simulator, and for continuous-time GARCH with forecasts.

The names in ``__all__`` are the public surface. Submodules are internal and may change in any release.
"""

# ruff: noqa: F401
import importlib
from typing import Any

from gridii import errors
from gridii._version import __version__

# Each is imported on first use, so that a query loads neither dask nor the markets.
_NAMES = {
    "errors": [name for name in vars(errors) if name.endswith(("Error", "Warning"))],
    "estimating": ["estimate", "load_fit"],
    "batch": ["estimate_many", "estimate_rolling"],
    "group": ["estimate_group", "Group"],
    "results.cubes": ["build_cube", "open_cube"],
    "results.fit": ["Fit"],
    "engine.cube.cube": ["Cube"],
    "plots.estimate": ["plot_rolling"],
    "study.checking": ["check_cube", "CubeCheck"],
    "cogarch.models.drivers": ["CompoundPoisson", "Driver", "NormalInverseGaussian", "VarianceGamma"],
    "cogarch.models.simulation": ["simulate"],
    "markets.readers.assets": ["read_prices", "read_returns"],
    "markets.results.fit": ["MarketFit", "fix"],
    "markets.results.forecast": ["Forecast", "forecast"],
    "markets.results.backtest": ["Backtest", "backtest"],
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted([*_MODULES, "__version__"])


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'gridii' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"gridii.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

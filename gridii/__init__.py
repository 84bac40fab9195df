"""Indirect inference on a precomputed cube: for your own simulator, and for continuous-time GARCH with forecasts.

The names in ``__all__`` are the public surface. Submodules are internal and may change in any release.
"""

# ruff: noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

from gridii import errors
from gridii._version import __version__

if TYPE_CHECKING:  # for editors and type checkers
    from gridii.batch import estimate_many, estimate_rolling
    from gridii.cogarch.models.drivers import CompoundPoisson, Driver, NormalInverseGaussian, VarianceGamma
    from gridii.cogarch.models.simulation import simulate
    from gridii.engine.cube.cube import Cube
    from gridii.errors import *  # noqa: F403
    from gridii.estimating import estimate, load_fit
    from gridii.group import Group, estimate_group
    from gridii.markets.readers.assets import read_prices, read_returns
    from gridii.markets.results.backtest import Backtest, backtest
    from gridii.markets.results.fit import MarketFit, fix
    from gridii.markets.results.forecast import Forecast, forecast
    from gridii.plots.estimate import plot_rolling
    from gridii.results.cubes import build_cube, open_cube
    from gridii.results.fit import Fit
    from gridii.study.checking import CubeCheck, check_cube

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

"""Indirect inference on a precomputed cube: for your own simulator, and for continuous-time GARCH with forecasts.

The names in ``__all__`` are the public surface. Submodules are internal and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridii._version import __version__
from gridii.errors import (
    AssumedDriverWarning,
    BiasWarning,
    BuildError,
    CachedCubeWarning,
    CorrelationWarning,
    CubeError,
    DataError,
    DatesWarning,
    EdgeWarning,
    EstimationError,
    FailedWindowWarning,
    GridiiError,
    GridiiWarning,
    GridWarning,
    IdentificationWarning,
    InfiniteVarianceWarning,
    IntervalWarning,
    IntradayWarning,
    LevelWarning,
    LeverageWarning,
    MeanWarning,
    ModelCheckWarning,
    MomentWarning,
    NoClusteringWarning,
    NoCubeWarning,
    OutlierWarning,
    ParameterError,
    RangeWarning,
    SkewWarning,
    SpacingWarning,
    SpecError,
    SplitWarning,
    StaleWarning,
    UnitsWarning,
    ZeroReturnsWarning,
)

if TYPE_CHECKING:
    from gridii.batch import estimate_many, estimate_rolling
    from gridii.cogarch.models.drivers import CompoundPoisson, Driver, NormalInverseGaussian, VarianceGamma
    from gridii.cogarch.models.simulation import simulate
    from gridii.engine.cube.cube import Cube
    from gridii.estimating import estimate, fix
    from gridii.markets.readers.reading import read_prices, read_returns
    from gridii.markets.results.backtest import Backtest, backtest
    from gridii.markets.results.forecast import Forecast, forecast
    from gridii.plots.estimate import plot_rolling
    from gridii.results.cubes import build_cube, open_cube
    from gridii.results.fit import Fit, load_fit
    from gridii.study.checking import check_cube
    from gridii.study.report import CubeCheck

# Imported on first use, so that a query never loads dask and `gridii --help` loads next to nothing.
_MODULES = {
    "build_cube": "results.cubes",
    "check_cube": "study.checking",
    "CubeCheck": "study.report",
    "Cube": "engine.cube.cube",
    "open_cube": "results.cubes",
    "estimate_many": "batch",
    "estimate_rolling": "batch",
    "estimate": "estimating",
    "fix": "estimating",
    "Backtest": "markets.results.backtest",
    "backtest": "markets.results.backtest",
    "Fit": "results.fit",
    "Forecast": "markets.results.forecast",
    "forecast": "markets.results.forecast",
    "load_fit": "results.fit",
    "CompoundPoisson": "cogarch.models.drivers",
    "Driver": "cogarch.models.drivers",
    "NormalInverseGaussian": "cogarch.models.drivers",
    "VarianceGamma": "cogarch.models.drivers",
    "simulate": "cogarch.models.simulation",
    "plot_rolling": "plots.estimate",
    "read_prices": "markets.readers.reading",
    "read_returns": "markets.readers.reading",
}

__all__ = [
    "AssumedDriverWarning",
    "Backtest",
    "BiasWarning",
    "BuildError",
    "CachedCubeWarning",
    "CompoundPoisson",
    "CorrelationWarning",
    "Cube",
    "CubeCheck",
    "CubeError",
    "DataError",
    "DatesWarning",
    "Driver",
    "EdgeWarning",
    "EstimationError",
    "FailedWindowWarning",
    "Fit",
    "Forecast",
    "GridWarning",
    "GridiiError",
    "GridiiWarning",
    "IdentificationWarning",
    "InfiniteVarianceWarning",
    "IntervalWarning",
    "IntradayWarning",
    "LevelWarning",
    "LeverageWarning",
    "MeanWarning",
    "ModelCheckWarning",
    "MomentWarning",
    "NoClusteringWarning",
    "NoCubeWarning",
    "NormalInverseGaussian",
    "OutlierWarning",
    "ParameterError",
    "RangeWarning",
    "SkewWarning",
    "SpacingWarning",
    "SpecError",
    "SplitWarning",
    "StaleWarning",
    "UnitsWarning",
    "VarianceGamma",
    "ZeroReturnsWarning",
    "__version__",
    "backtest",
    "build_cube",
    "check_cube",
    "estimate",
    "estimate_many",
    "estimate_rolling",
    "fix",
    "forecast",
    "load_fit",
    "open_cube",
    "plot_rolling",
    "read_prices",
    "read_returns",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'gridii' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"gridii.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

"""The public names, for editors and type checkers. ``__init__.py`` imports each on first use."""

# ruff: noqa: F403
from gridii import errors as errors
from gridii._version import __version__ as __version__
from gridii.batch import estimate_many as estimate_many
from gridii.batch import estimate_rolling as estimate_rolling
from gridii.cogarch.models.drivers import CompoundPoisson as CompoundPoisson
from gridii.cogarch.models.drivers import Driver as Driver
from gridii.cogarch.models.drivers import NormalInverseGaussian as NormalInverseGaussian
from gridii.cogarch.models.drivers import VarianceGamma as VarianceGamma
from gridii.cogarch.models.simulation import simulate as simulate
from gridii.engine.cube.cube import Cube as Cube
from gridii.errors import *
from gridii.estimating import estimate as estimate
from gridii.estimating import load_fit as load_fit
from gridii.group import Group as Group
from gridii.group import estimate_group as estimate_group
from gridii.markets.readers.assets import read_prices as read_prices
from gridii.markets.readers.assets import read_returns as read_returns
from gridii.markets.results.backtest import Backtest as Backtest
from gridii.markets.results.backtest import backtest as backtest
from gridii.markets.results.fit import MarketFit as MarketFit
from gridii.markets.results.fit import fix as fix
from gridii.markets.results.forecast import Forecast as Forecast
from gridii.markets.results.forecast import forecast as forecast
from gridii.plots.estimate import plot_rolling as plot_rolling
from gridii.results.cubes import build_cube as build_cube
from gridii.results.cubes import open_cube as open_cube
from gridii.results.fit import Fit as Fit
from gridii.study.checking import CubeCheck as CubeCheck
from gridii.study.checking import check_cube as check_cube

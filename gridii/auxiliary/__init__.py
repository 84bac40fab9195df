"""Auxiliary statistics: sample → π̂."""

from gridii.auxiliary.autoregression import LeastSquares, YuleWalker
from gridii.auxiliary.filtered import FilterStatistic
from gridii.auxiliary.garch import Garch
from gridii.auxiliary.gjr_garch import GjrGarch
from gridii.auxiliary.statistic import Statistic
from gridii.auxiliary.two_factor_garch import TwoFactorGarch
from gridii.model.base import Model

FILTER_STATISTICS: dict[str, type[FilterStatistic]] = {kind.name: kind for kind in (Garch, GjrGarch, TwoFactorGarch)}
STATISTICS: dict[str, type[Statistic]] = {
    YuleWalker.name: YuleWalker,
    LeastSquares.name: LeastSquares,
    **FILTER_STATISTICS,
}


def filter_statistic(model: Model | type[Model]) -> FilterStatistic:
    """The statistic whose fitted filter is this model's volatility filter."""
    return FILTER_STATISTICS[model.statistics[0]]()

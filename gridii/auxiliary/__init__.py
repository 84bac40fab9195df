"""The auxiliary statistics of indirect inference, which sum up a sample of returns as a short vector π̂.

``statistic`` says what the engine needs from one. ``autoregression`` holds the paper's. The others are robust fits of a
variance filter, which ``filtered`` runs in three stages: ``pilot`` standardises the sample, ``search`` fits the filter
on the likelihood in ``scoring``, and ``residuals`` measures what is left.
"""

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
    """Give the statistic whose fitted filter is this model's volatility filter."""
    return FILTER_STATISTICS[model.statistics[0]]()

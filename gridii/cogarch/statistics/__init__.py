"""The auxiliary statistics of indirect inference, which sum up a sample of returns as a short vector π̂.

``statistic`` says what the kernel needs from one. ``autoregression`` holds the paper's. The others are robust fits of a
variance filter, which ``filtered`` runs in three stages: ``pilot`` standardises the sample, ``search`` fits the filter
on the likelihood in ``scoring``, and ``residuals`` measures what is left. The fitted filter is a ``recursion``.
The ``timed`` files do the same over any lengths, for one sample and for the paths of a local simulation.
"""

from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.autoregression import LeastSquares, YuleWalker
from gridii.cogarch.statistics.filtered import FilterStatistic, LaneStatistic
from gridii.cogarch.statistics.garch import Garch, GjrGarch
from gridii.cogarch.statistics.two_factor_garch import TwoFactorGarch

FILTER_STATISTICS: dict[str, type[FilterStatistic]] = {kind.name: kind for kind in (Garch, GjrGarch, TwoFactorGarch)}
STATISTICS: dict[str, type[LaneStatistic]] = {
    YuleWalker.name: YuleWalker,
    LeastSquares.name: LeastSquares,
    **FILTER_STATISTICS,
}


def filter_statistic(model: Process | type[Process]) -> FilterStatistic:
    """Give the statistic whose fitted filter is this model's volatility filter."""
    return FILTER_STATISTICS[model.statistics[0]]()

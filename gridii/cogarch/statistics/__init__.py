"""The auxiliary statistics of indirect inference, which sum up a sample of returns as a short vector π̂.

In reading order:

scoring           the quasi-likelihood of a variance filter, and the search for its optimum
recursion         a fitted filter, run over one sample with any lengths
filtered          a statistic that is a fitted filter: standardise, search, and measure the residuals
garch             those of the COGARCH(1,1) and its GJR form
two_factor_garch  that of the two-factor model
timed_fit         the fit at unequal times, and the scores that a local simulation compares
autoregression    the paper's statistic

A cube's statistic has ``of_lanes(returns, lengths, used)``, which takes float32 returns (time, WIDTH) and may overwrite
them. Each of the ascending lengths makes a sample of that many first rows. The result is (length, entry, WIDTH), where
an entry that is not finite marks its path as invalid. Only the first ``used`` lanes need be right.
"""

from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.autoregression import Autoregression, LeastSquares, YuleWalker
from gridii.cogarch.statistics.filtered import FilterStatistic
from gridii.cogarch.statistics.garch import Garch, GjrGarch
from gridii.cogarch.statistics.two_factor_garch import TwoFactorGarch

FILTER_STATISTICS: dict[str, type[FilterStatistic]] = {kind.name: kind for kind in (Garch, GjrGarch, TwoFactorGarch)}
AUTOREGRESSIONS: dict[str, type[Autoregression]] = {kind.name: kind for kind in (YuleWalker, LeastSquares)}
LaneStatistic = FilterStatistic | Autoregression


def filter_statistic(model: Process | type[Process]) -> FilterStatistic:
    """Give the statistic whose fitted filter is this model's volatility filter."""
    return FILTER_STATISTICS[model.statistics[0]]()

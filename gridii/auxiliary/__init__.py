"""Auxiliary statistics: sample → π̂, and how π̂ scales with β."""

from gridii.auxiliary.autoregression import LeastSquares, YuleWalker
from gridii.auxiliary.garch import Garch
from gridii.auxiliary.statistic import Statistic

STATISTICS: dict[str, type[Statistic]] = {kind.name: kind for kind in (YuleWalker, LeastSquares, Garch)}

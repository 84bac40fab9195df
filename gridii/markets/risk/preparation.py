"""What a fit learns from its sample beside the parameters, and applies to later samples too."""

from dataclasses import dataclass

from gridii.markets.clock.base import Clock
from gridii.markets.risk.prediction import Prediction
from gridii.markets.series.intraday import DailyPattern
from gridii.markets.series.proxy import VarianceProxy


@dataclass(frozen=True)
class Preparation:
    """How returns are made ready for the model. Each number is per interval of the estimate."""

    mean: float = 0.0  # that the risk measures allow for
    mean_is_given: bool = False
    centre: float = 0.0  # the robust drift, around which the filter squares the returns
    pattern: DailyPattern | None = None
    proxy: VarianceProxy | None = None
    clock: Clock | None = None
    equal_spacing: bool = True  # whether the estimator took each return for one step
    usual_length: float = 1.0  # the median
    prediction: Prediction | None = None

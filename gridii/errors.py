"""Expected failures and doubts. Each message names the cause and the remedy."""


class GridiiError(Exception):
    """Base of every failure that gridii expects and explains."""


class ParameterError(GridiiError, ValueError):
    """An argument is outside the model, or arguments contradict each other."""


class DataError(GridiiError, ValueError):
    """A sample or a data file cannot be used."""


class SpecError(GridiiError, ValueError):
    """A cube's spec is invalid."""


class CubeError(GridiiError):
    """A cube is missing, unfinished or damaged, or does not cover the request."""


class BuildError(GridiiError):
    """A build cannot start or go on."""


class EstimationError(GridiiError):
    """An estimator has no valid answer for this sample."""


class GridiiWarning(UserWarning):
    """Base of every doubt about a result. The text of a doubt about an estimate is also in ``fit.warnings``."""


class EdgeWarning(GridiiWarning):
    """The estimate depends on where the cube ends."""


class IdentificationWarning(GridiiWarning):
    """The sample does not tell some of the parameters apart."""


class ModelCheckWarning(GridiiWarning):
    """The data contradict the model."""


class NoClusteringWarning(GridiiWarning):
    """The returns show no volatility clustering to estimate."""


class LeverageWarning(GridiiWarning):
    """Falls and rises move the volatility differently, and the model is symmetric."""


class RangeWarning(GridiiWarning):
    """Highs, lows or realised variances were mended or left out."""


class ZeroReturnsWarning(GridiiWarning):
    """Many returns are exactly zero, or many in a row."""


class OutlierWarning(GridiiWarning):
    """A return looks like a bad price."""


class SplitWarning(GridiiWarning):
    """A return looks like a split that the prices are not adjusted for."""


class SkewWarning(GridiiWarning):
    """The shocks are skewed, and the risk measures take them as symmetric."""


class DatesWarning(GridiiWarning):
    """Dates are repeated, or new returns follow a gap."""


class LevelWarning(GridiiWarning):
    """An interval's level looks like the share that it should leave out."""


class CorrelationWarning(GridiiWarning):
    """Consecutive returns are correlated."""


class IntradayWarning(GridiiWarning):
    """The returns span market closures, or have a time-of-day pattern."""


class MeanWarning(GridiiWarning):
    """The returns have a mean that the estimator does not remove."""


class MomentWarning(GridiiWarning):
    """The intervals need a moment that does not exist at the estimate."""


class IntervalWarning(GridiiWarning):
    """The intervals are rough, or there are none."""


class AssumedDriverWarning(GridiiWarning):
    """The estimator needs a driver, and none was given."""


class BiasWarning(GridiiWarning):
    """The estimator is biased at this spacing."""


class InfiniteVarianceWarning(GridiiWarning):
    """Variance forecasts grow without bound."""


class FailedWindowWarning(GridiiWarning):
    """A backtest has no forecasts from some of its windows."""


class UnitsWarning(GridiiWarning):
    """New returns seem to be in other units than the fit's."""


class CachedCubeWarning(GridiiWarning):
    """A cached copy stands in for a remote cube that cannot be reached."""

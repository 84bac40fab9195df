"""Expected failures and doubts. Each message names the cause and the remedy."""

from gridii._addresses import without_secrets


class _Message(Exception):
    """An error or a warning whose text holds no address's login or query, whatever it quotes."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(arg) if isinstance(arg, str) else arg for arg in args))


class GridiiError(_Message):
    """Base of every failure that gridii expects and explains.

    The command line prints its message and exits with 1.
    """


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


class GridiiWarning(_Message, UserWarning):
    """Base of every doubt about a result.

    The text of a doubt about an estimate, with its remedy, is also in ``fit.warnings``. Each kind has a subclass, so
    that ``warnings.simplefilter("ignore", gridii.EdgeWarning)`` filters one kind.
    """


class EdgeWarning(GridiiWarning):
    """The estimate depends on where the cube ends.

    The best node of an autoregressive cube lacks a neighbour, or another cube's edge is within two standard errors, or
    1.5 for two factors.
    """


class GridWarning(GridiiWarning):
    """A build finds that its grid is too coarse, that no lookup can use it, or that it has lost many nodes."""


class IdentificationWarning(GridiiWarning):
    """The sample does not tell some of the parameters apart.

    For instance, one factor would do for a two-factor fit.
    """


class ModelCheckWarning(GridiiWarning):
    """The data contradict the model.

    The p-value of the model check is below 0.05.
    """


class PriorWarning(GridiiWarning):
    """The data contradict a prior.

    The p-value of the gap between them is below 0.003.
    """


class MemberWarning(GridiiWarning):
    """Some members of a group could not be fitted, and are left out."""


class NoClusteringWarning(GridiiWarning):
    """The returns show no volatility clustering to estimate.

    The autocorrelation in their sizes is not significant at about 1%.
    """


class LeverageWarning(GridiiWarning):
    """Falls and rises move the volatility differently, and the model is symmetric.

    The difference is significant at 0.1%.
    """


class RangeWarning(GridiiWarning):
    """Highs, lows or realised variances were mended or left out."""


class ZeroReturnsWarning(GridiiWarning):
    """Over 2% of the returns are exactly zero, or 8 in a row."""


class OutlierWarning(GridiiWarning):
    """A return looks like a bad price.

    It is over 40 times the recent mean size, or in an update over 12 volatilities.
    """


class SplitWarning(GridiiWarning):
    """A backtest takes a move as real that may be a split or another unit."""


class SkewWarning(GridiiWarning):
    """A saved fit of an earlier release found skewed shocks, which its risk measures took as symmetric."""


class DatesWarning(GridiiWarning):
    """Dates are repeated, out of order or otherwise in doubt."""


class StaleWarning(DatesWarning):
    """A fit lags behind: rows are missing, the positions have moved far, or the parameters are old.

    Each update judges this anew. Rows are missing after two trading days without one, or else after 12 days.
    """


class SpacingWarning(GridiiWarning):
    """Returns are taken for equal steps that may not be.

    Their method takes no clock and 15% of the steps span missing rows, or they follow a fit with times and have none.
    """


class NoCubeWarning(GridiiWarning):
    """Many fits are about to simulate, and a cube would answer them faster."""


class LevelWarning(GridiiWarning):
    """An interval's level looks like the share that it should leave out.

    It is below 0.5, as in ``conf_int(0.05)``.
    """


class CorrelationWarning(GridiiWarning):
    """Consecutive returns are correlated.

    The correlation is above about 0.15.
    """


class IntradayWarning(GridiiWarning):
    """The returns are intraday, and their method takes no clock."""


class MeanWarning(GridiiWarning):
    """The returns have a mean that the estimator does not remove."""


class MomentWarning(GridiiWarning):
    """The intervals need a moment that does not exist at the estimate.

    Asymptotic intervals need Ψ(4) < 0.
    """


class IntervalWarning(GridiiWarning):
    """The intervals are rough, or there are none."""


class AssumedDriverWarning(GridiiWarning):
    """A driver was needed, and none was given."""


class BiasWarning(GridiiWarning):
    """The estimator is biased at this spacing.

    Every fit by "pml" has this warning.
    """


class InfiniteVarianceWarning(GridiiWarning):
    """Variance forecasts grow without bound.

    ``Fit.forecast`` issues it where given parameters have no long-run variance.
    """


class FailedWindowWarning(GridiiWarning):
    """A backtest has no forecasts from some of its windows."""


class UnitsWarning(GridiiWarning):
    """The parameters of ``fix`` seem to be for other units than the returns."""


class CachedCubeWarning(GridiiWarning):
    """A cached copy stands in for a remote cube that cannot be reached."""

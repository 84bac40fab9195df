"""Expected failures. Each message names the cause and the remedy."""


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
    """A result is doubtful. The same text is in ``fit.warnings``."""

"""The classical methods behind one call."""

import numpy as np

from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import VarianceGamma
from gridii.cogarch.models.registry import model_named
from gridii.cogarch.statistics import YuleWalker
from gridii.engine.estimate import Estimate
from gridii.errors import AssumedDriverWarning, ParameterError
from gridii.markets.fitting.options import FitOptions

_SHORTEST = 100


def _assumed_driver_warning(method: str) -> AssumedDriverWarning:
    depends = "The estimate depends" if method in ("ii-star", "opb") else "Moments and risk measures depend"
    return AssumedDriverWarning(
        f"No driver was given, so {VarianceGamma()} is assumed per interval. {depends} on that: pass driver=."
    )


class Classical:
    """One of the methods that need neither a cube nor a simulation."""

    kind = Cogarch
    parameter_names = tuple(parameter.name for parameter in Cogarch.parameters)

    def __init__(self, options: FitOptions) -> None:
        self._options = options
        if options.model is not None and model_named(options.model) is not Cogarch:
            raise ParameterError(
                f"The method {options.method!r} rests on the moments of the COGARCH(1,1), and cannot fit the model "
                f"{options.model!r}. Leave method out."
            )
        if options.speed_ratio is not None:
            raise ParameterError("The COGARCH(1,1) has no speed_ratio. Leave it out.")

    @property
    def fewest_returns(self) -> int:
        if self._options.takes("order"):
            return max(_SHORTEST, YuleWalker(self._options.lags).shortest_sample)
        return _SHORTEST

    def __call__(self, returns: np.ndarray, delta: float | None, lengths: np.ndarray | None) -> Estimate:
        """Fit returns at the spacing ``delta``, or over ``lengths`` in that unit if those are unequal."""
        from gridii.cogarch.classical import exact_binding, method_of_moments, prediction, pseudo_likelihood

        options = self._options
        given = options.fixed_driver
        driver = given.at_spacing(delta or 1.0) if given else VarianceGamma()
        match options.method:
            case "pml":
                estimate = pseudo_likelihood.solve(returns, driver, lengths)
            case "ii-star":
                estimate = exact_binding.solve(returns, driver, options.lags, options.weight)
            case "mm":
                estimate = method_of_moments.solve(returns, driver, options.lags)
            case _:
                estimate = prediction.solve(returns, driver, options.lags)
        return estimate if given else estimate.with_warnings(_assumed_driver_warning(options.method))

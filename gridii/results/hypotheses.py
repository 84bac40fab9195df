"""Testing given values of a fit's parameters."""

from collections.abc import Callable, Mapping
from typing import Any

from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.family import family_of
from gridii.engine.cube.cube import contents_of
from gridii.engine.estimate import Estimate, checked_values
from gridii.engine.lookup.cube_lookup import look_up
from gridii.engine.lookup.hypothesis import HypothesisTest
from gridii.engine.storage.urls import is_url
from gridii.errors import CubeError, ParameterError
from gridii.results.cubes import remembered


def _from_its_cube(estimate: Estimate) -> Callable[[Mapping[str, float]], Any] | None:
    """The test of a saved fit, from its statistic and its cube, if that is still here. No address is called for it."""
    if estimate.compare is None or estimate.cube is None or is_url(estimate.cube):
        return None
    try:
        cube = contents_of(remembered(estimate.cube))
    except CubeError:
        return None
    if cube.fingerprint != estimate.fingerprint:
        return None
    model = cube.grid.model
    if isinstance(estimate, ProcessEstimate) and not estimate.estimates_shape:
        family = family_of(cube)
        model = family.with_shape(estimate.model.driver.at_spacing(1 / family.delta).shape)
    fixed = {name: value for name, value in zip(estimate.names, estimate.point, strict=True) if name in estimate.fixed}
    return look_up(cube, estimate.compare().observed, estimate.n, model, fixed=fixed)[0].test


def tested(estimate: Estimate, values: Mapping[str, Any]) -> HypothesisTest:
    """Test values that are in the user's units."""
    free = [parameter for parameter in estimate.parameters if parameter.name not in estimate.fixed]
    if not values or not free:
        raise ParameterError("test needs a value for a parameter that the fit estimates, as in fit.test(kappa=0).")
    values = checked_values(values, free)
    test = estimate.test or _from_its_cube(estimate)
    if test is None:
        raise ParameterError(
            "This fit cannot test. That needs the statistic's law, which the paper's and the classical methods lack, "
            "and which a saved fit has only while its cube is in its place. Estimate again, with the default method."
        )
    units = dict(zip(estimate.names, estimate.units, strict=True))
    return test({name: value / units[name] for name, value in values.items()})

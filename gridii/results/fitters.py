"""What fits the samples of a call: the shipped models' fitter, or that of a user's model if the cube is of one."""

import dataclasses
from typing import TYPE_CHECKING, Any

from gridii._files import refuse_address
from gridii._text import listed
from gridii.cogarch.family import ProcessFamily
from gridii.engine.cube.cube import contents_of
from gridii.errors import ParameterError
from gridii.markets.fitting.fitter import Fitter
from gridii.markets.fitting.options import FitOptions
from gridii.results.cubes import remembered

if TYPE_CHECKING:
    from gridii.user_models.fitting import UserFitter

_FOR_ANY_MODEL = ("cube", "method", "fixed")


def fitter_for(options: FitOptions, statistic: Any = None, progress: bool = False) -> "Fitter | UserFitter":
    """Open the options' cube, and refuse what its model has no use for."""
    refuse_address(statistic, ParameterError)
    if options.cube is not None:
        options.cube = remembered(options.cube)
        cube = contents_of(options.cube)
        if not isinstance(cube.grid.model, ProcessFamily):
            from gridii.user_models.fitting import UserFitter

            fields = (field for field in dataclasses.fields(options) if field.name not in _FOR_ANY_MODEL)
            unused = [field.name for field in fields if getattr(options, field.name) is not field.default]
            if unused := [name for name in unused if name != "reading"] + list(options.reading or ()):
                raise ParameterError(
                    f"The cube {cube.location} is for {cube.grid.model.wording.title}, which takes the sample as it "
                    f"is. Leave out {listed(unused)}."
                )
            return UserFitter(cube, statistic, options.method, options.fixed)
    if statistic is not None:
        raise ParameterError("statistic is for a cube that was built with a function of your own. Leave it out.")
    return Fitter(options, progress)

"""Which cube answers for a model."""

from gridii._files import PathLike
from gridii.cube.contents import Contents
from gridii.cube.cube import Cube, contents_of
from gridii.errors import CubeError, ParameterError
from gridii.model.base import Model
from gridii.model.cogarch import Cogarch
from gridii.model.registry import DEFAULT_MODEL, model_named
from gridii.model.two_factor import TwoFactor
from gridii.storage.opening import remembered_cube

_SHIPPED_FOR = {Cogarch.name: "default", TwoFactor.name: "two-factor"}


def cube_for(kind: type[Model] | None, cube: PathLike | Cube | None) -> Contents:
    """Open the user's cube, which must be for this kind of model, or else the one that ships for it."""
    if cube is None:
        name = kind.name if kind else DEFAULT_MODEL
        if name not in _SHIPPED_FOR:
            raise CubeError(
                f"No cube ships for the model {name!r}. Build one with `gridii build`, and pass it as cube=."
            )
        cube = _SHIPPED_FOR[name]
    opened = contents_of(remembered_cube(cube))
    if kind is not None and kind is not opened.grid.kind:
        raise ParameterError(
            f"The cube {opened.location} is for the model {opened.grid.kind.name!r}, not {kind.name!r}. "
            "Leave out model, since a cube names its own, or give another cube."
        )
    return opened


def shortest_for(model: str) -> int:
    """The length of the shortest sample that the model's shipped cube takes."""
    return cube_for(model_named(model), None).grid.spec.n[0]

"""The models by name."""

from typing import Any

from gridii._checks import nearest
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.one_factor import Cogarch, Gjr
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.errors import ParameterError

MODELS: dict[str, type[Process]] = {kind.name: kind for kind in (Cogarch, Gjr, TwoFactor)}
DEFAULT_MODEL = Cogarch.name  # of a call or a command that names none
FORMAT_1_MODEL = Cogarch.name  # of a spec, a cube or a saved fit that names none. Released files fix it for good


def model_named(name: Any) -> type[Process]:
    """Find a model's class by its name, or raise a ``ParameterError``."""
    if not isinstance(name, str) or name not in MODELS:
        raise ParameterError(f"Unknown model {name!r}. {nearest(name, MODELS)}")
    return MODELS[name]


def keys_of(kind: type[Process]) -> list[str]:
    """List the names of a model's parameters and then of its settings."""
    return [parameter.name for parameter in kind.parameters] + list(kind.settings)


def make_model(name: Any, values: dict[str, Any], driver: Driver) -> Process:
    """Make one process from all of its model's parameters and any of its settings, or raise a ``ParameterError``."""
    kind = model_named(name)
    needed = [parameter.name for parameter in kind.parameters]
    known = keys_of(kind)
    for key in values:
        if key not in known:
            owners = [other.name for other in MODELS.values() if key in keys_of(other)]
            remedy = f"It belongs to model={owners[0]!r}: choose that, or leave it out." if owners else None
            raise ParameterError(f"The model {name!r} has no parameter {key!r}. {remedy or nearest(key, known)}")
    if missing := [key for key in needed if key not in values]:
        raise ParameterError(f"The model {name!r} needs {' and '.join(missing)} too. It takes {', '.join(needed)}.")
    return kind(**values, driver=driver)

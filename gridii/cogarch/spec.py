"""The keys of a spec for a continuous-time GARCH model, and their checks."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from gridii._checks import POSITIVE, nearest
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import DRIVERS, driver_from_dict
from gridii.cogarch.models.registry import FORMAT_1_MODEL, MODELS, model_named
from gridii.cogarch.statistics import STATISTICS, LaneStatistic
from gridii.engine.cube.spec_tables import AnyValues, Lengths, Paths, Positive, Seed, SpecTable, check_keys
from gridii.engine.model import Axis


class ModelSpec(BaseModel):
    """A spec's [model] table: the model's name and its settings, which in a file stand beside the name."""

    model_config = ConfigDict(frozen=True)

    name: str
    settings: dict[str, float]

    @model_validator(mode="before")
    @classmethod
    def _gather_settings(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or "name" not in table:
            raise ValueError('expected a table such as { name = "two-factor" } or { simulator = "sv.py:simulate" }')
        kind = model_named(table["name"])
        check_keys(table, ["name", *(setting.name for setting in kind.settings)])
        settings = {}
        for setting in kind.settings:
            default = getattr(kind, setting.name)
            settings[setting.name] = setting.range.checked(setting.name, table.get(setting.name, default))
        return {"name": kind.name, "settings": settings}

    @property
    def kind(self) -> type[Process]:
        return MODELS[self.name]


class GridSpec(BaseModel):
    """A spec's [grid] table: the model's axes, and the moment p if only nodes with Ψ(p) < 0 are kept.

    In a file the axes stand beside ``moment``, under the names that the model gives them.
    """

    model_config = ConfigDict(frozen=True)

    axes: dict[str, AnyValues]  # in the model's order
    moment: Annotated[float, Field(gt=0, le=20, strict=True)] | None = None


def _axis_names(kind: type[Process]) -> list[str]:
    return [axis.name for choices in kind.axes for axis in choices]


def _refuse_axes_of_other_models(table: Mapping[str, Any], kind: type[Process]) -> None:
    for key, other in itertools.product(table, MODELS.values()):
        if key not in _axis_names(kind) and key in _axis_names(other):
            raise ValueError(f'{key!r} is no axis of {kind.title}. For its model, write [model] name = "{other.name}"')


def _grid_fields(table: Any, kind: type[Process]) -> dict[str, Any]:
    """Turn a [grid] table into the fields of a ``GridSpec``.

    A model offers one or more choices for each of its axes, such as η or λ. The table must give exactly one of them.
    """
    if isinstance(table, Mapping):
        _refuse_axes_of_other_models(table, kind)
    known = _axis_names(kind)
    check_keys(table, [*known, "moment"] if kind.takes_moment else known)
    axes = {}
    for choices in kind.axes:
        given = [axis.name for axis in choices if table.get(axis.name) is not None]
        if len(given) != 1:
            wanted = " or for ".join(axis.name for axis in choices)
            raise ValueError(f"give an axis for {wanted}" + (", and not both" if len(choices) > 1 else ""))
        axes[given[0]] = table[given[0]]
    return {"axes": axes, "moment": table.get("moment")}


class DriverSpec(BaseModel):
    """A spec's [driver] table: a driver whose shape is one number or an axis.

    In a file the shape goes by the driver's own name for it, such as C.
    """

    model_config = ConfigDict(frozen=True)

    name: str
    axis: AnyValues  # of the shape
    brownian: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _name_the_shape(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise ValueError('expected a table such as { name = "variance-gamma", C = 1.0 }')
        kind = DRIVERS.get(str(table.get("name")))
        shape_name = kind.shape_name if kind else None
        driver = driver_from_dict({key: value for key, value in table.items() if key != shape_name})
        if shape_name not in table:
            raise ValueError(f"the key {shape_name!r} is missing")
        return {"name": driver.name, "axis": table[shape_name], "brownian": driver.brownian}

    @model_validator(mode="after")
    def _positive(self) -> Self:
        self.axis.check_range(POSITIVE)
        return self


class SpecKeys(SpecTable):
    """The checked keys of a spec file.

    At each node of ``grid`` and each shape of ``driver``, ``paths`` paths of ``model`` are simulated from ``seed`` and
    sampled at intervals of ``delta``. The auxiliary ``statistic`` is taken of the first n returns of each path, for
    each length in ``n``. ``order`` is the number of lags of an autoregressive statistic.
    """

    model: ModelSpec = ModelSpec.model_validate({"name": FORMAT_1_MODEL})
    statistic: Annotated[str, Field(strict=True)]
    order: Annotated[int, Field(ge=2, le=1000, strict=True)] | None = None
    n: Lengths
    paths: Paths
    seed: Seed
    delta: Positive = 1.0
    driver: DriverSpec
    grid: GridSpec

    @field_validator("grid", mode="before")
    @classmethod
    def _name_the_axes(cls, table: Any, info: ValidationInfo) -> Any:
        if "model" not in info.data:  # the model is invalid, and that is the error to report
            return {"axes": {}}
        return _grid_fields(table, info.data["model"].kind)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_statistic()
        self._check_axes()
        self._check_order()
        return self

    def _check_statistic(self) -> None:
        if self.statistic not in STATISTICS:
            raise ValueError(f"unknown statistic {self.statistic!r}. {nearest(self.statistic, STATISTICS)}")
        kind = self.model.kind
        if self.statistic not in kind.statistics:
            raise ValueError(
                f"the statistic {self.statistic!r} does not suit the model {kind.name!r}. "
                f"Take {' or '.join(map(repr, kind.statistics))}, or name another model in [model]"
            )

    def _check_axes(self) -> None:
        for axis in self.model_axes:
            try:
                self.grid.axes[axis.name].check_range(axis.range)
            except ValueError as error:
                raise ValueError(f"grid.{axis.name}: {error}") from None

    def _check_order(self) -> None:
        if STATISTICS[self.statistic].has_order != (self.order is not None):
            raise ValueError(f"the {self.statistic} statistic {'takes no' if self.order else 'needs the key'} 'order'")

    @property
    def auxiliary(self) -> LaneStatistic:
        """The auxiliary statistic that ``statistic`` and ``order`` name."""
        arguments = [self.order] if self.order else []
        return STATISTICS[self.statistic](*arguments)

    @property
    def model_axes(self) -> list[Axis]:
        """The axes that the spec chose among those that the model offers, in the model's order."""
        return [axis for choices in self.model.kind.axes for axis in choices if axis.name in self.grid.axes]

    def to_dict(self) -> dict[str, Any]:
        """The spec with the keys of a file. The model of format 1 goes unnamed, as that format had no other."""
        table = self.model_dump(mode="json", exclude_none=True)
        table["model"] = {"name": self.model.name, **self.model.settings}
        if self.model.name == FORMAT_1_MODEL:
            del table["model"]
        table["grid"] = table["grid"].pop("axes") | table["grid"]
        shapes = self.driver.axis.points()
        shape = table["driver"].pop("axis")
        table["driver"][DRIVERS[self.driver.name].shape_name] = shape if len(shapes) > 1 else float(shapes[0])
        return table

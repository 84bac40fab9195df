"""The spec: everything that decides a cube's numbers."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gridii._checks import POSITIVE, nearest
from gridii.auxiliary import STATISTICS, Statistic
from gridii.cube.spec_tables import AnyValues, Positive, Table, Values, check_keys
from gridii.errors import SpecError
from gridii.model.base import Axis, Model
from gridii.model.drivers import DRIVERS, Driver, driver_from_dict
from gridii.model.registry import FORMAT_1_MODEL, MODELS, model_named

_MOST_BYTES = 2**36


class ModelSpec(BaseModel):
    """In a file the settings stand beside the name."""

    model_config = ConfigDict(frozen=True)

    name: str
    settings: dict[str, float]

    @model_validator(mode="before")
    @classmethod
    def _sort_the_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or "name" not in table:
            raise ValueError('expected a table such as { name = "two-factor" }')
        kind = model_named(table["name"])
        check_keys(table, ["name", *(setting.name for setting in kind.settings)])
        given = ((setting, table.get(setting.name, getattr(kind, setting.name))) for setting in kind.settings)
        return {"name": kind.name, "settings": {key.name: key.range.checked(key.name, value) for key, value in given}}

    @property
    def kind(self) -> type[Model]:
        return MODELS[self.name]


class GridSpec(BaseModel):
    """In a file the axes stand beside ``moment``, under the names that the model gives them."""

    model_config = ConfigDict(frozen=True)

    axes: dict[str, AnyValues]  # in the model's order
    moment: Annotated[float, Field(gt=0, le=20, strict=True)] | None = None


def _sorted_grid(table: Any, kind: type[Model]) -> dict[str, Any]:
    """The fields of a ``GridSpec``."""
    known = [axis.name for choices in kind.axes for axis in choices]
    for key in table if isinstance(table, Mapping) else ():
        for other in MODELS.values():
            if key not in known and any(key == axis.name for choices in other.axes for axis in choices):
                raise ValueError(
                    f'{key!r} is no axis of {kind.title}. For its model, write [model] name = "{other.name}"'
                )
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
    """A driver whose shape is one number or an axis. In a file the shape goes by the driver's own name for it."""

    model_config = ConfigDict(frozen=True)

    name: str
    shape: AnyValues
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
        return {"name": driver.name, "shape": table[shape_name], "brownian": driver.brownian}

    @model_validator(mode="after")
    def _positive(self) -> Self:
        self.shape.check_range(POSITIVE)
        return self

    def drivers(self) -> list[Driver]:
        return [DRIVERS[self.name](brownian=self.brownian).with_shape(shape) for shape in self.shape.points()]


Length = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]


class Spec(Table):
    model: ModelSpec = ModelSpec.model_validate({"name": FORMAT_1_MODEL})
    statistic: Annotated[str, Field(strict=True)]
    order: Annotated[int, Field(ge=2, le=1000, strict=True)] | None = None
    n: Annotated[
        tuple[Length, ...],
        BeforeValidator(lambda n: [n] if isinstance(n, int) else n),
        Field(min_length=1, max_length=100),
    ]
    paths: Annotated[int, Field(ge=2, le=10**8, strict=True)]
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)]
    delta: Positive = 1.0
    driver: DriverSpec
    grid: GridSpec

    @field_validator("grid", mode="before")
    @classmethod
    def _name_the_axes(cls, table: Any, info: ValidationInfo) -> Any:
        """If the model is invalid, that is the error to report."""
        return _sorted_grid(table, info.data["model"].kind) if "model" in info.data else {"axes": {}}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.statistic not in STATISTICS:
            raise ValueError(f"unknown statistic {self.statistic!r}. {nearest(self.statistic, STATISTICS)}")
        kind = self.model.kind
        if self.statistic not in kind.statistics:
            raise ValueError(
                f"the statistic {self.statistic!r} does not suit the model {kind.name!r}. "
                f"Take {' or '.join(map(repr, kind.statistics))}, or name another model in [model]"
            )
        for axis in self.model_axes:
            try:
                self.grid.axes[axis.name].check_range(axis.range)
            except ValueError as error:
                raise ValueError(f"grid.{axis.name}: {error}") from None
        if STATISTICS[self.statistic].has_order != (self.order is not None):
            raise ValueError(f"the {self.statistic} statistic {'takes no' if self.order else 'needs the key'} 'order'")
        if any(a >= b for a, b in itertools.pairwise(self.n)):
            raise ValueError(f"the sample lengths n = {list(self.n)} must rise")
        if self.n[0] < self.auxiliary.shortest_sample:
            raise ValueError(f"n = {self.n[0]} is too short: this statistic needs {self.auxiliary.shortest_sample}")
        if self.stored_bytes > _MOST_BYTES:
            raise ValueError(
                f"the shape of this cube is absurd: {self.stored_bytes / 2**30:,.0f} GiB, where the limit is "
                f"{_MOST_BYTES // 2**30}. Take fewer nodes"
            )
        return self

    @property
    def auxiliary(self) -> Statistic:
        return STATISTICS[self.statistic](*([self.order] if self.order else []))

    @property
    def model_axes(self) -> list[Axis]:
        return [axis for choices in self.model.kind.axes for axis in choices if axis.name in self.grid.axes]

    @property
    def values(self) -> list[Values]:
        """Along the driver's shape, and then along the model's axes."""
        return [self.driver.shape, *self.grid.axes.values()]

    @property
    def bytes_per_node(self) -> int:
        entries = len(self.auxiliary.labels)
        return 4 * len(self.n) * (1 + entries + entries ** (2 if self.auxiliary.keeps_covariance else 1))

    @property
    def stored_bytes(self) -> int:
        """The size of the cube's arrays in memory."""
        return self.bytes_per_node * math.prod(len(axis.points()) for axis in self.values)

    def to_dict(self) -> dict[str, Any]:
        """The model of format 1 goes unnamed, as in the specs that have no other."""
        table = self.model_dump(mode="json", exclude_none=True)
        table["model"] = {"name": self.model.name, **self.model.settings}
        if self.model.name == FORMAT_1_MODEL:
            del table["model"]
        table["grid"] = table["grid"].pop("axes") | table["grid"]
        shapes = self.driver.shape.points()
        shape = table["driver"].pop("shape")
        table["driver"][DRIVERS[self.driver.name].shape_name] = shape if len(shapes) > 1 else float(shapes[0])
        return table

    def differences(self, other: "Spec") -> list[str]:
        ours, theirs = self.to_dict(), other.to_dict()
        return sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key))


def parse_spec(table: Any, source: str = "The spec") -> Spec:
    try:
        return Spec.model_validate(table)
    except ValidationError as error:
        problems = error.errors()
        if len(problems) > 1:  # a list whose only item is wrong is reported as too short as well
            problems = [problem for problem in problems if problem["type"] != "too_short"] or problems
        raise SpecError(f"{source} is invalid: {'; '.join(map(_explain, problems[:5]))}.") from None


def _explain(problem: Any) -> str:
    place = ".".join(
        part for part in problem["loc"] if isinstance(part, str) and part not in ("shape", "axes", "values")
    )
    if problem["type"] == "missing":
        return f"the key {place!r} is missing"
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"]).rstrip(".")
    else:
        text = (
            f"{problem['msg'].replace('Input should', 'must').replace('tuple', 'list')}, not {problem['input']!r:.60}"
        )
        if problem["type"] == "greater_than_equal" and "0.0000000000" in text:
            text = f"must be positive, not {problem['input']!r}"
    return f"{place}: {text}" if place else text

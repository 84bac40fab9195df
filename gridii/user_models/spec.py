"""The keys of a spec for a user's model, and their checks."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gridii._checks import FINITE, POSITIVE, SHARE, nearest
from gridii.engine.cube.spec_tables import AnyValues, Lengths, Paths, Seed, SpecTable
from gridii.engine.model import Axis
from gridii.numerics.lattice import STENCIL
from gridii.numerics.scales import LINEAR, LOG, LOGIT

MOST_AXES = 6
MOST_ENTRIES = 32
AUTOCORRELATIONS = "partial-autocorrelations"
SHIPPED_STATISTICS = ("garch", "gjr-garch", AUTOCORRELATIONS, "quantiles")
_SCALES = {"linear": (LINEAR, FINITE), "log": (LOG, POSITIVE), "logit": (LOGIT, SHARE)}
_ARRAYS = ("n", "count", "mean", "covariance", "statistic", "other_statistic")  # of a cube, beside its axes
_COLUMNS = ("n", "status", "p_value", "message")  # of a table of fits, beside its parameters

Text = Annotated[str, Field(strict=True, min_length=1, max_length=250)]
Sign = Literal["positive", "not negative"]


class SimulatorKeys(SpecTable):
    """A spec's [model] table."""

    simulator: Text
    scale: Text | None = None
    location: Text | None = None
    fixed: dict[str, Any] = Field(default_factory=dict)


class Probe(SpecTable):
    """A short sample, and what the user's statistic made of it."""

    sample: list[Any]
    values: list[float]

    @cached_property
    def array(self) -> np.ndarray:
        return np.array(self.sample)

    def repeated(self, n: int) -> np.ndarray:
        """The sample's m rows over and over, up to a length. So that no period hides a change, copy k starts late."""
        m = len(self.array)
        copies = [self.array[37 * k * k % (m // 2 + 1) :] for k in range(2 * n // m + 1)]
        return np.concatenate(copies)[:n]


class Column(SpecTable):
    """Which values a column of a sample may hold."""

    codes: list[float] | None = None  # the only ones, if they are few
    sign: Sign | None = None
    farthest: float | None = None  # from the sample's median, in units of its range from 10% to 90%


class DesignColumns(SpecTable):
    """The columns that are the same on every path."""

    columns: list[int]
    moments: list[list[list[float]]]  # (length, column, moment)
    is_ordered: bool  # whether the statistic depends on the order of the rows


class Record(SpecTable):
    """What a build finds out about the functions, which a cube keeps in their place."""

    parameters: list[str]  # in the simulator's order
    columns: Annotated[int, Field(ge=0)]  # of a sample, or 0 if that is a vector
    counts: bool  # whether its type is one of whole numbers
    entries: Annotated[list[Text], Field(max_length=MOST_ENTRIES)] = Field(default_factory=list)  # of an own statistic
    probes: list[Probe] = Field(default_factory=list)  # likewise
    digests: dict[str, str]  # "simulator" or "statistic" → that of its code
    sizes: list[float | None]  # of the first path at a few nodes, which show a change that the code does not
    # Version 4 of the format added the rest.
    rules: list[Column] | None = None
    names: list[Text] | None = None  # of the columns
    design: DesignColumns | None = None
    long_probes: list[list[float] | None] | None = None  # the values for the first probe, repeated up to each length


class UserSpecKeys(SpecTable):
    """The checked keys of a spec, with each function as its name. A cube's spec also has a ``record``."""

    statistic: Text
    order: Annotated[int, Field(ge=1, le=MOST_ENTRIES - 2, strict=True)] | None = None
    n: Lengths
    paths: Paths
    seed: Seed
    model: SimulatorKeys
    grid: dict[str, AnyValues]
    record: Record | None = None

    @field_validator("grid", mode="before")
    @classmethod
    def _some_axes(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or not 1 <= len(table) <= MOST_AXES:
            found = f"has {len(table)} axes" if isinstance(table, Mapping) else "is no table"
            raise ValueError(
                f"it {found}, and takes 1 to {MOST_AXES}. Give an axis for each parameter that is not the model's "
                "scale or its location, or put the parameter in model.fixed"
            )
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_statistic()
        self._check_names()
        if self.record and sorted(self.record.parameters) != sorted(self.estimated):
            raise ValueError("its record names other parameters")
        for axis in self.axes:
            self._check_axis(axis)
        return self

    def _check_statistic(self) -> None:
        if not self.has_own_statistic and self.statistic not in SHIPPED_STATISTICS:
            raise ValueError(
                f"unknown statistic {self.statistic!r}. {nearest(self.statistic, SHIPPED_STATISTICS)} "
                'Name a function of your own as "file.py:function"'
            )
        if (self.statistic == AUTOCORRELATIONS) != (self.order is not None):
            raise ValueError(f"the {self.statistic} statistic {'takes no' if self.order else 'needs the key'} 'order'")

    def _check_names(self) -> None:
        names = [*self.estimated, *self.model.fixed]
        for name in names:
            if not name.isidentifier() or name.startswith("__"):
                raise ValueError(f"{name!r} cannot be the name of a parameter. Use that of the simulator's argument")
            if names.count(name) > 1:
                raise ValueError(f"{name} is given twice. It is either an axis, the scale, the location or fixed")
        folded = [name.casefold() for name in (*self.grid, *_ARRAYS)]  # some file systems know no case
        for name in self.estimated:
            if name in _COLUMNS or (name in self.grid and folded.count(name.casefold()) > 1):
                raise ValueError(
                    f"a cube or a table of fits has its own use for the name {name}. Rename that parameter"
                )

    def _check_axis(self, axis: Axis) -> None:
        values = self.grid[axis.name]
        try:
            values.check_range(axis.range)
        except ValueError as error:
            raise ValueError(f"grid.{axis.name}: {error}") from None
        if (count := len(values.points())) < STENCIL:
            raise ValueError(
                f"grid.{axis.name}: it needs {STENCIL} or more values to be interpolated, and has {count}. Give more, "
                "or put the parameter in model.fixed"
            )

    @property
    def has_own_statistic(self) -> bool:
        return ":" in self.statistic

    @property
    def estimated(self) -> list[str]:
        """The names of the parameters that a fit reports."""
        return [*filter(None, (self.model.location, self.model.scale)), *self.grid]

    @property
    def axes(self) -> tuple[Axis, ...]:
        """In the simulator's order once that is known, since a cube's metadata keep no order of keys."""
        axes = []
        for name in filter(self.grid.__contains__, self.record.parameters if self.record else self.grid):
            scale, allowed = _SCALES[self.grid[name].scale]
            axes.append(Axis(name, "parameter of the simulator", range=allowed, scale=scale))
        return tuple(axes)

    def to_dict(self) -> dict[str, Any]:
        """The spec with the keys of a file."""
        return self.model_dump(mode="json", exclude_none=True)

"""A continuous-time GARCH model as the engine sees it: the keys of its spec, and its processes at β = 1 over some axes.

The first axis is the driver's shape, which has one value if that is fixed. β is the level: it only scales the returns,
so it adds its logarithm to a filter's first entry, and needs no axis.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, Field, ValidationError, ValidationInfo, model_validator

from gridii._checks import POSITIVE, nearest
from gridii.cogarch.models.base import Point, Process, ProcessParameter, estimated
from gridii.cogarch.models.drivers import DRIVERS, Driver, driver_from_dict
from gridii.cogarch.models.kernels import FASTEST_RATE, STUDY_STREAM
from gridii.cogarch.models.registry import FORMAT_1_MODEL, MODELS, model_named
from gridii.cogarch.statistics import AUTOREGRESSIONS, FILTER_STATISTICS, LaneStatistic
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.spec import AnyValues, Ends, Positive, SizedKeys, Spec, as_ends, check_keys, explained
from gridii.engine.model import Axis, Level, Model, Nodes, Statistic, Wording
from gridii.errors import CubeError, ParameterError, SpecError

SHAPE = 0  # the axis of the driver's shape
_FEWEST_SIMULATIONS = 20_000
LEAST_MOMENT = 0.15  # a tail index of 0.3; with heavier tails the variance of one path spans more than float32 holds


def _model_keys(table: Any) -> dict[str, Any]:
    """Check a [model] table, which has the model's name and its settings, and fill in the defaults."""
    if not isinstance(table, Mapping) or "name" not in table:
        raise ValueError('expected a table such as { name = "two-factor" } or { simulator = "sv.py:simulate" }')
    kind = model_named(table["name"])
    check_keys(table, ["name", *kind.settings])
    settings = {key: allowed.checked(key, table.get(key, getattr(kind, key))) for key, allowed in kind.settings.items()}
    return {"name": kind.name, **settings}


def _as_axis(axis: Axis, given: Any) -> dict[str, Any]:
    """A range, as an axis with its two ends. It is on the axis's own scale."""
    try:
        ends = Ends.model_validate({"scale": axis.scale.name, **as_ends(given)})
    except ValueError as error:
        raise ValueError(f"{axis.name}: {explained(error) if isinstance(error, ValidationError) else error}") from None
    if ends.scale != axis.scale.name:
        raise ValueError(f"{axis.name} has the scale {axis.scale.name!r}. Leave scale out")
    return ends.model_dump() | {"count": 2}


def _driver_keys(table: Any, info: ValidationInfo) -> dict[str, Any]:
    """Check a [driver] table, in which the shape is a number or an axis under the driver's own name for it."""
    if not isinstance(table, Mapping):
        raise ValueError('expected a table such as { name = "variance-gamma", C = 1.0 }')
    shape_name = getattr(DRIVERS.get(str(table.get("name"))), "shape_name", None)
    driver = driver_from_dict({key: value for key, value in table.items() if key != shape_name})
    if shape_name not in table:
        raise ValueError(f"the key {shape_name!r} is missing")
    shapes = table[shape_name]
    if info.data.get("simulations") and not isinstance(shapes, int | float):
        shapes = _as_axis(shape_axis(driver), shapes)
    return {"name": driver.name, "axis": shapes, "brownian": driver.brownian}


def _axes_by_name(kind: type[Process]) -> dict[str, Axis]:
    return {axis.name: axis for choices in kind.axes for axis in choices}


def _grid_keys(table: Any, info: ValidationInfo) -> dict[str, Any]:
    """Check a [grid] or [ranges]. Where a model offers a choice of axes, such as η or λ, it must give exactly one."""
    if "model" not in info.data:  # the model is invalid, and that is the error to report
        return {"axes": {}}
    kind = MODELS[info.data["model"]["name"]]
    known = _axes_by_name(kind)
    for key, other in itertools.product(table if isinstance(table, Mapping) else (), MODELS.values()):
        if key not in known and key in _axes_by_name(other):
            raise ValueError(f'{key!r} is no axis of {kind.title}. For its model, write [model] name = "{other.name}"')
    check_keys(table, [*known, "moment"] if kind.takes_moment else known)
    axes = {name: table[name] for name in known if table.get(name) is not None}
    for choices in kind.axes:
        if sum(axis.name in axes for axis in choices) != 1:
            wanted = " or for ".join(axis.name for axis in choices)
            raise ValueError(f"give an axis for {wanted}" + (", and not both" if len(choices) > 1 else ""))
    if info.field_name == "ranges":
        axes = {name: _as_axis(known[name], given) for name, given in axes.items()}
        table = {"moment": LEAST_MOMENT if kind.takes_moment else None, **table}
    return {"axes": axes, "moment": table.get("moment")}


class _DriverTable(BaseModel):
    name: str
    axis: AnyValues  # of the shape
    brownian: float


class _GridTable(BaseModel):
    axes: dict[str, AnyValues]  # in the model's order
    moment: Annotated[float, Field(gt=0, le=20, strict=True)] | None = None  # p, if only Ψ(p) < 0 is kept


class SpecKeys(SizedKeys):
    """The checked keys of a spec file.

    At each node of ``grid`` and each shape of ``driver``, ``paths`` paths of ``model`` are simulated from ``seed`` and
    sampled at intervals of ``delta``. The auxiliary ``statistic`` is taken of the first n returns of each path, for
    each length in ``n``. ``order`` is the number of lags of an autoregressive statistic.
    """

    model: Annotated[dict[str, Any], BeforeValidator(_model_keys)] = Field({"name": FORMAT_1_MODEL})
    statistic: Annotated[str, Field(strict=True)]
    order: Annotated[int, Field(ge=2, le=1000, strict=True)] | None = None
    delta: Positive = 1.0
    driver: Annotated[_DriverTable, BeforeValidator(_driver_keys)]
    grid: Annotated[_GridTable, BeforeValidator(_grid_keys)] | None = None
    ranges: Annotated[_GridTable, BeforeValidator(_grid_keys)] | None = None

    @property
    def key(self) -> str:
        """That of the table with the axes."""
        return "ranges" if self.ranges else "grid"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kind = MODELS[self.model["name"]]
        statistics = [*AUTOREGRESSIONS, *FILTER_STATISTICS]
        if self.statistic not in statistics:
            raise ValueError(f"unknown statistic {self.statistic!r}. {nearest(self.statistic, statistics)}")
        if self.statistic not in kind.statistics:
            remedy = f"Take {' or '.join(map(repr, kind.statistics))}, or name another model in [model]"
            raise ValueError(f"the statistic {self.statistic!r} does not suit the model {kind.name!r}. {remedy}")
        if self.ranges and self.statistic in AUTOREGRESSIONS:
            raise ValueError(f"ranges need the statistic {kind.statistics[0]!r}")
        given = getattr(self, self.key).axes.items()
        axes = [(f"{self.key}.{name}", values, _axes_by_name(kind)[name].range) for name, values in given]
        for place, values, allowed in ("driver", self.driver.axis, POSITIVE), *axes:
            try:
                values.check_range(allowed)
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
        if (self.statistic in AUTOREGRESSIONS) != (self.order is not None):
            raise ValueError(f"the {self.statistic} statistic {'takes no' if self.order else 'needs the key'} 'order'")
        return self

    def to_dict(self) -> dict[str, Any]:
        """The spec with the keys of a file. The model of format 1 goes unnamed, as that format had no other."""
        table = self.model_dump(mode="json", exclude_none=True)
        if self.model["name"] == FORMAT_1_MODEL:
            del table["model"]
        axes, shape = table[self.key].pop("axes"), table["driver"].pop("axis")
        for own in (*axes.values(), shape) if self.ranges else ():
            own.pop("count", None)
        table[self.key] = axes | table[self.key]
        shapes = self.driver.axis.points()
        table["driver"][DRIVERS[self.driver.name].shape_name] = shape if len(shapes) > 1 else float(shapes[0])
        return table


def shape_axis(driver: Driver) -> Axis:
    at_low_edge = "tails are heavier than the cube's drivers allow, which many zero returns can cause"
    at_high_edge = "the shocks are close to normal"
    return Axis(driver.shape_name, "shape of the driver", at_low_edge, at_high_edge, own_noise=True)


@dataclass(frozen=True)
class ProcessFamily(Model):
    """The processes of one kind and with one kind of driver, as the points of a cube or of a local simulation."""

    kind: type[Process]
    axes: tuple[Axis, ...]
    statistic: Statistic
    driver: Driver  # its shape counts only if it is fixed
    free_shape: bool
    settings: dict[str, float]
    delta: float = 1.0  # the sampling interval, in the axes' unit of time
    moment: float | None = None  # the region is Ψ(moment) < 0, or else that of the stationary processes

    level = Level("beta")
    learns_statistic = False
    together = 16  # the lanes of any processor
    is_stationary = True
    ends_are_limits = True
    derives_parameters = True

    @classmethod
    def read_spec(cls, table: Any) -> Spec:
        keys = SpecKeys.model_validate(table)
        settings = dict(keys.model)
        kind = MODELS[settings.pop("name")]
        shapes = keys.driver.axis.points()
        driver = DRIVERS[keys.driver.name](brownian=keys.driver.brownian).with_shape(shapes[0])
        given = getattr(keys, keys.key)
        axes = shape_axis(driver), *(_axes_by_name(kind)[name] for name in given.axes)
        statistic = AUTOREGRESSIONS[keys.statistic](keys.order) if keys.order else FILTER_STATISTICS[keys.statistic]()
        family = cls(kind, axes, statistic, driver, len(shapes) > 1, settings, keys.delta, given.moment)
        values = shapes, *(axis.points() for axis in given.axes.values())
        version = 5 if keys.ranges else 1 if kind.name == FORMAT_1_MODEL else 2
        return Spec(family, values, keys.n, keys.size, keys.seed, keys.to_dict(), version)

    @property
    def region(self) -> str:
        """Which nodes a cube keeps."""
        return f"Ψ({self.moment:g}) < 0" if self.moment else "stationary"

    def facts(self, spec: Spec) -> dict[str, str]:
        order = spec.table.get("order")
        brownian = self.driver.brownian
        facts = {"model": self.kind.name} if "model" in spec.table else {}
        return facts | {
            **{name: f"{value:g}" for name, value in self.settings.items()},
            "statistic": spec.table["statistic"] + (f", order {order}" if order else ""),
            "driver": self.driver.name + (f", Brownian share {brownian:g}" if brownian else ""),
            "delta": f"{self.delta:g}",
        }

    # Building

    def _processes(self, nodes: Nodes) -> Process:
        """The processes at some nodes with one shape, as a batch."""
        values = {parameter.name: nodes[parameter.name] for parameter in self.kind.parameters[1:]}
        driver = self.driver.with_shape(nodes[self.driver.shape_name][0])
        return self.kind.batch(beta=1.0, **values, **self.settings, driver=driver)

    def statistics(self, nodes: Nodes, lengths: Sequence[int], seed: int, paths: range) -> Iterator[np.ndarray]:
        from gridii.cogarch.kernel import simulate_nodes  # a lookup needs none of it

        assert isinstance(self.statistic, LaneStatistic)
        return simulate_nodes(self.statistic, lengths, self._processes(nodes), seed, paths, self.delta)

    def scattered_statistics(self, points: Nodes, lengths: Sequence[int], seed: int, paths: range) -> np.ndarray:
        """The paths that are ``together`` run in the lanes, on one draw of noise. One outside the region is NaN."""
        from gridii.cogarch.kernel import simulate_nodes

        assert isinstance(self.statistic, LaneStatistic)
        found, groups = np.full((len(paths), len(self.statistic.labels)), np.nan), np.array(paths) // self.together
        for group in np.unique(groups).tolist():
            rows = np.flatnonzero(groups == group)
            own = np.array([axis.scale.forward(points[axis.name][rows]) for axis in self.axes])
            driver = self.driver_at(own[:, 0])
            kept = np.broadcast_to(self.kind.margin(self.point(own), driver, self.moment) > 0, len(rows))
            if kept.any():
                batch, noise = self.kind.on_axes(self.point(own[:, kept]), driver), range(group, group + 1)
                (entries,) = simulate_nodes(self.statistic, [lengths[rows[0]]], batch, seed, noise, self.delta)
                found[rows[kept]] = entries[0].T
        return found

    def fresh_sample(self, values: Mapping[str, float], n: int, seed: int, index: int) -> np.ndarray | None:
        from gridii.cogarch.models.simulation import sample_path

        process = self.process(np.array([values[parameter.name] for parameter in self.parameters]))
        process.require_stationary()
        return sample_path(process, n, seed, (STUDY_STREAM, index))[0]

    def check_nodes(self, parameters: Nodes, kept: np.ndarray) -> None:
        """Refuse a grid that keeps no node, or whose decay or noise is out of reach."""
        nodes = {name: values[kept] for name, values in parameters.items()}
        shapes = nodes[self.driver.shape_name]
        if not len(shapes):
            rule = self.region if self.moment else "a stationary process"
            raise SpecError(f"No node of the grid gives {rule}. Raise eta, lower phi or lower moment.")
        fastest = nodes["eta"].max() * self.delta
        if fastest > FASTEST_RATE:
            why = "volatility that decays so fast leaves no trace in returns. Lower the grid's bounds or delta"
            raise SpecError(f"The grid reaches eta·delta = {fastest:.3g}, and the limit is {FASTEST_RATE:g}: {why}.")
        try:
            for shape in shapes.min(), shapes.max():  # setting up the noise is its check
                at_shape = {name: values[shapes == shape] for name, values in nodes.items()}
                self._processes(at_shape).at_spacing(self.delta).noise  # noqa: B018
        except ParameterError as error:
            raise SpecError(str(error)) from None

    def check_assumptions(self, spec: Spec) -> None:
        if spec.has_ranges and spec.paths < _FEWEST_SIMULATIONS:
            raise SpecError(f"{spec.paths:,} simulations are too few. Take {_FEWEST_SIMULATIONS:,} or more.")

    def _over_grid(self, values: Sequence[np.ndarray], terms: Callable[[Point, Driver], Any]) -> list[np.ndarray]:
        """Work out some terms for one driver at a time, and give each as an array over the grid."""
        shapes, *others = values
        names = [axis.name for axis in self.axes[1:]]
        mesh = dict(zip(names, np.meshgrid(*others, indexing="ij", sparse=True), strict=True)) | self.settings
        by_driver = [terms(mesh, self.driver.with_shape(shape)) for shape in shapes]
        sizes = [len(axis) for axis in others]
        return [np.array([np.broadcast_to(own, sizes) for own in term]) for term in zip(*by_driver, strict=True)]

    def margins(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return self._over_grid(values, lambda mesh, driver: [self.kind.margin(mesh, driver, self.moment)])[0]

    def derived(self, values: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        given = {"beta", *(axis.name for axis in self.axes)}
        names = [parameter.name for parameter in self.kind.parameters if parameter.name not in given]

        found = self._over_grid(values, lambda mesh, driver: map(self.kind.on_axes(mesh, driver).values.get, names))
        return dict(zip(names, found, strict=True))

    def tabulated(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        return self._over_grid(values, self.kind.tabulated)

    # Looking up

    def with_shape(self, shape: float) -> Self:
        """The same family with the driver's shape fixed."""
        return dataclasses.replace(self, driver=self.driver.with_shape(shape), free_shape=False)

    @property
    def fixed(self) -> Mapping[str, float]:
        return {} if self.free_shape else {self.driver.shape_name: self.driver.shape}

    @cached_property
    def parameters(self) -> tuple[ProcessParameter, ...]:
        return estimated(self.kind, self.driver if self.free_shape else None)

    def point(self, coordinates: Any) -> Point:
        """What the process is told of a place, which is given as a coordinate or a row of them for each axis."""
        places = zip(self.axes[1:], coordinates[1:], strict=True)
        return {axis.name: axis.scale.back(x) for axis, x in places} | self.settings

    def driver_at(self, coordinates: Any) -> Driver:
        return self.driver.with_shape(math.exp(coordinates[SHAPE])) if self.free_shape else self.driver

    def values_at(self, coordinates: Any, tabulated: np.ndarray | None = None) -> dict[str, Any]:
        """The parameters per sampling interval. The tabulated terms hold all that depends on the shape."""
        if tabulated is None:
            values = self.kind.on_axes(self.point(coordinates), self.driver_at(coordinates)).values
        else:
            values = self.kind.on_axes(self.point(coordinates), self.driver, tabulated).values
        values[self.driver.shape_name] = np.exp(coordinates[SHAPE])
        if self.delta == 1:
            return values
        return {part.name: values[part.name] * self.delta**part.time_power for part in self.parameters}

    def process(self, values: np.ndarray) -> Process:
        """The checked process with these values of the ``parameters``, per sampling interval."""
        own = {parameter.name: value for parameter, value in zip(self.parameters, values.tolist(), strict=True)}
        if self.free_shape:
            driver = self.driver.with_shape(own.pop(self.driver.shape_name))
        else:
            driver = self.driver.at_spacing(self.delta)
        return self.kind(**own, **self.settings, driver=driver)

    @property
    def near_edge(self) -> float:
        return self.kind.near_edge

    @cached_property
    def wording(self) -> Wording:
        look = f"Try model={self.kind.richer!r}. Or look" if self.kind.richer else "Look"
        last = "try a shorter period" if self.free_shape else "let the shape be estimated"
        return Wording(
            title=f"{self.kind.title} with this driver",
            observations="returns",
            at_border="it reaches the heaviest tails that the cube covers",
            edge_remedy="To simulate past the edge, estimate with method='local'. Or take a longer sample.",
            rejection_remedy=f"{look} for a break or long memory with rolling fits, or {last}.",
        )


def family_of(cube: Contents) -> ProcessFamily:
    """The model of a cube that has to be a continuous-time GARCH model's."""
    model = cube.grid.model
    if not isinstance(model, ProcessFamily):
        needs = "one of a continuous-time GARCH model. Leave out cube, or use estimate"
        raise CubeError(f"The cube {cube.location} is for {model.wording.title}, and this needs {needs}.")
    return model

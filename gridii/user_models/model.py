"""A user's model as the engine sees it. That of an open cube has no functions, and cannot simulate."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gridii._checks import FINITE, POSITIVE, SHARE, nearest
from gridii._text import place_text
from gridii.cogarch.statistics import FILTER_STATISTICS
from gridii.engine.cube.spec import Spec
from gridii.engine.cube.spec_tables import AnyValues, Lengths, Paths, Seed, SpecTable
from gridii.engine.model import Axis, Level, Model, Nodes, Parameter, Wording
from gridii.errors import BuildError, CubeError
from gridii.numerics.lattice import STENCIL
from gridii.numerics.scales import LINEAR, LOG, LOGIT
from gridii.user_models.statistics import (
    Describer,
    FeatureStatistic,
    FittedFilter,
    OwnFunction,
    PartialAutocorrelations,
    Quantiles,
)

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


if TYPE_CHECKING:
    from gridii.user_models.functions import UserFunction

CUBE_STREAM, _FRESH_STREAM = range(2)  # so that a check never meets the cube's own paths, whatever the seeds
_SAME_SIZE = 1e-6  # the share by which rounding may change a sample's size


class FunctionFault(Exception):
    """A user's function raised an error, or gave something wrong. The text is a sentence without a remedy."""


def generator(seed: int, *stream: int) -> np.random.Generator:
    """The generator of one path, which is the same at every node."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=stream)))


def _fresh_generators(seed: int, path: int) -> Iterator[np.random.Generator]:
    """Yield one path's generator at its start, again and again. To reset one is ten times as fast as to make it."""
    while True:
        rng = generator(seed, CUBE_STREAM, path)
        bits: Any = rng.bit_generator
        start = bits.state
        while not bits.seed_seq.n_children_spawned:  # which no reset would undo
            bits.state = start
            yield rng


def _describer(keys: UserSpecKeys, record: Record) -> Describer:
    if keys.has_own_statistic:
        return OwnFunction(tuple(record.entries), bool(keys.model.scale), bool(keys.model.location))
    if keys.order:
        return PartialAutocorrelations(keys.order)
    return Quantiles() if keys.statistic == "quantiles" else FittedFilter(FILTER_STATISTICS[keys.statistic]())


class Witness(NamedTuple):
    """The statistic of the first path at a few nodes as the client has it, which a worker must have too."""

    nodes: list[dict[str, float]]
    seed: int
    entries: np.ndarray  # (length, node, entry). NaN where rounding alone would change it, as in a chaotic model
    tolerance: np.ndarray  # of each entry


@dataclass(frozen=True, eq=False)
class UserModel(Model):
    """The samples of ``simulator(rng, n, **parameters)``. A cube holds those with a scale of 1 and a location of 0."""

    name: str  # the simulator's
    statistic_name: str
    axes: tuple[Axis, ...]
    statistic: FeatureStatistic
    record: Record
    lengths: tuple[int, ...]
    level: Level | None = None
    location: str | None = None
    simulator: "UserFunction | None" = None
    witness: "Witness | None" = None
    rounded: tuple[str, ...] = ()
    test_of_spec: Callable[[Spec], None] | None = None  # of the lookup's assumptions, which a query never loads

    chunk_nodes = 16, 128  # nodes share no work, and small tasks keep many workers busy
    reach = 5.0  # nothing says that a statistic settles

    @classmethod
    def read_spec(cls, table: Any) -> Spec:
        return cls.spec_of(UserSpecKeys.model_validate(table))

    @classmethod
    def spec_of(cls, keys: UserSpecKeys) -> Spec:
        if keys.record is None:
            raise ValueError("the key 'record' is missing")
        scale = keys.model.scale
        describer = _describer(keys, keys.record)
        model = cls(
            name=keys.model.simulator,
            statistic_name=keys.statistic,
            axes=keys.axes,
            statistic=FeatureStatistic(describer, bool(scale), bool(keys.model.location)),
            record=keys.record,
            lengths=tuple(keys.n),
            level=Level(scale, describer.power) if scale else None,
            location=keys.model.location,
        )
        values = tuple(keys.grid[axis.name].points() for axis in model.axes)
        version = 4 if keys.record.rules else 3
        return Spec(model, values, keys.n, keys.paths, keys.seed, keys.to_dict(), version)

    def with_statistic(self, function: "UserFunction") -> "UserModel":
        """The same model, with the function behind a statistic of the user's own."""
        assert isinstance(self.statistic.describer, OwnFunction)
        describer = dataclasses.replace(self.statistic.describer, function=function)
        return dataclasses.replace(self, statistic=dataclasses.replace(self.statistic, describer=describer))

    @property
    def has_own_statistic(self) -> bool:
        return isinstance(self.statistic.describer, OwnFunction)

    # Building

    @property
    def standard(self) -> dict[str, float]:
        """The scale and the location of a cube's samples."""
        return ({self.level.name: 1.0} if self.level else {}) | ({self.location: 0.0} if self.location else {})

    def sample(self, rng: np.random.Generator, n: int, values: Mapping[str, float]) -> np.ndarray | None:
        """One sample at these values of all parameters, or None if it is not finite."""
        assert self.simulator
        sample = self.simulator.array(rng, n, **values)
        if sample.dtype.kind == "f" and not np.isfinite(sample).all():
            return None
        columns = self.record.columns
        shape = (n, columns) if columns else (n,)
        if sample.shape != shape:
            raise FunctionFault(f"The simulator {self.name} gave the shape {sample.shape}, where {shape} is needed")
        return sample if self.record.counts else sample.astype(float, copy=False)

    def entries(self, sample: np.ndarray) -> np.ndarray:
        """The sample's statistic."""
        try:
            return self.statistic.of_sample(sample)
        except (ValueError, TypeError) as error:  # which is no error within the function
            raise FunctionFault(f"The statistic {self.statistic_name} gave something wrong: {error}") from None

    def path_entries(
        self, rng: np.random.Generator, n: int, values: Mapping[str, float], path: int
    ) -> np.ndarray | float:
        """The statistic of one of the cube's paths, or NaN if that is invalid."""
        assert self.simulator
        try:
            with self.simulator.modules:
                sample = self.sample(rng, n, values)
                return np.nan if sample is None else self.entries(sample)
        except FunctionFault as fault:
            raise FunctionFault(f"{fault}, on path {path} with n = {n} at {place_text(values)}") from fault.__cause__

    def first_paths(self, nodes: list[dict[str, float]], seed: int) -> np.ndarray:
        """The statistic (length, node, entry) of the first path."""
        found = np.empty((len(self.lengths), len(nodes), len(self.statistic.labels)))
        for i, k in np.ndindex(found.shape[:2]):
            found[i, k] = self.path_entries(generator(seed, CUBE_STREAM, 0), self.lengths[i], nodes[k], 0)
        return found

    def _check_copies(self) -> None:
        """On a worker, once: refuse functions that compute something else here. One node may be a search's stray."""
        assert self.simulator
        if self.simulator.is_trusted or not self.witness:
            return
        nodes, seed, expected, tolerance = self.witness
        is_off = ~np.isnan(expected) & ~(np.abs(self.first_paths(nodes, seed) - expected) <= tolerance)
        describer = self.statistic.describer
        is_other = isinstance(describer, OwnFunction) and not self.is_own_statistic(describer, self.lengths)
        if is_other or np.any(2 * is_off.any(axis=2).sum(axis=1) > len(nodes)):
            suspects = " or ".join(self._named({"statistic"} if is_other else {"simulator", "statistic"}))
            raise BuildError(
                f"On a worker, {suspects} gives other numbers than in your process. numba may have compiled a global "
                "that you have changed since, or the worker has another file or library. Restart Python, or make "
                "them the same."
            )
        self.simulator.is_trusted = True

    def statistics(self, nodes: Nodes, lengths: Sequence[int], seed: int, paths: range) -> Iterator[np.ndarray]:
        """The simulator is called for each length, since a short sample need not be the start of a long one."""
        rows = zip(*(values.tolist() for values in nodes.values()), strict=True)
        places = [dict(zip(nodes, row, strict=True)) | self.standard for row in rows]
        found = np.empty((len(lengths), len(self.statistic.labels), len(places)))
        assert self.simulator
        try:
            self._check_copies()
            for path in paths:
                generators = _fresh_generators(seed, path)
                with self.simulator.modules:
                    for i, n in enumerate(lengths):
                        for node, values in enumerate(places):
                            found[i, :, node] = self.path_entries(next(generators), n, values, path)
                yield found
        except FunctionFault as fault:
            raise BuildError(
                f"{fault}. Finished chunks are kept, and the same command resumes. If the function has to change, "
                "let it return NaN where it has no answer, and build into a new folder."
            ) from fault.__cause__

    def fresh_sample(self, values: Mapping[str, float], n: int, seed: int, index: int) -> np.ndarray | None:
        assert self.simulator
        try:
            self._check_copies()
            with self.simulator.modules:
                sample = self.sample(generator(seed, _FRESH_STREAM, index), n, values)
                return None if sample is None else sample.copy()  # which may have been the function's scratch space
        except FunctionFault as fault:
            raise BuildError(f"{fault}, at {place_text(values)}. Let it return NaN where it has no answer.") from fault

    def check_nodes(self, parameters: Nodes, kept: np.ndarray) -> None:
        if self.simulator is None:
            raise CubeError(
                f"A cube holds no code, so it cannot simulate {self.name} by itself. Give the spec that it was built "
                "from, with spec= (--spec)."
            )

    def check_assumptions(self, spec: Spec) -> None:
        if self.test_of_spec:
            self.test_of_spec(spec)

    def _other_results(self, earlier: "UserModel") -> set[str]:
        """Which of "simulator" and "statistic" does not give what an earlier build recorded."""
        ours = np.array(self.record.sizes, float)
        theirs = np.array(earlier.record.sizes, float)
        found = set()
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=_SAME_SIZE, atol=0, equal_nan=True):
            found.add("simulator")
        if isinstance(describer := self.statistic.describer, OwnFunction) and not earlier.is_own_statistic(
            describer, earlier.lengths
        ):
            found.add("statistic")
        return found

    def _named(self, roles: set[str]) -> list[str]:
        names = {"simulator": self.name, "statistic": self.statistic_name}
        return [f"the {role} {name}" for role, name in names.items() if role in roles]

    def changes_from(self, earlier: Model) -> list[str]:
        """One build must not mix two functions, so any change counts. A digest tells only of its own Python's code."""
        assert isinstance(earlier, UserModel)
        pairs = {role: (own, earlier.record.digests.get(role, "")) for role, own in self.record.digests.items()}
        edited = {
            role for role, (own, other) in pairs.items() if own != other and other.startswith(own.split()[0] + " ")
        }
        return self._named(edited | self._other_results(earlier))

    def mismatches(self, spec: Spec, of_cube: Spec) -> list[str]:
        """What keeps this model's spec from standing for a cube's. Its functions may be rewritten, or have moved."""
        if not isinstance(of_cube.model, UserModel):
            return ["model"]

        def without_names(own: Spec, model: UserModel) -> dict[str, Any]:
            table: dict[str, Any] = (
                own.to_dict() | {"paths": 0} | ({"statistic": "own"} if model.has_own_statistic else {})
            )
            fixed = {name: own for name, own in table["model"]["fixed"].items() if not str(own).startswith("<function")}
            return table | {"model": table["model"] | {"simulator": "", "fixed": fixed}}

        ours = without_names(spec, self)
        theirs = without_names(of_cube, of_cube.model)
        keys = sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key))
        return keys or self._named(self._other_results(of_cube.model))

    def is_own_statistic(self, describer: OwnFunction, lengths: Sequence[int] = (), short: bool = True) -> bool:
        """Whether a function gives the recorded values, to a small share of their spread.

        It is tried on the ``short`` samples that are recorded, and on the first one repeated up to these lengths.
        """
        probes = self.record.probes
        recorded = np.array([probe.values for probe in probes])
        cases = [(probe.array, probe.values) for probe in probes if short]
        for n, values in zip(self.lengths, self.record.long_probes or (), strict=False):
            cases += [(probes[0].repeated(n), values)] if values and n in lengths else []
        try:
            with np.errstate(all="ignore"):
                misses = [
                    np.abs(describer.values(sample.copy()) - values) - 1e-9 * np.abs(values) for sample, values in cases
                ]
        except (ValueError, TypeError):
            return False
        tolerance = 1e-4 * np.ptp(recorded, axis=0)
        return describer.entries == tuple(self.record.entries) and all(np.all(miss <= tolerance) for miss in misses)

    # Looking up

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        known = {parameter.name: parameter for parameter in super().parameters}
        return tuple(known[name] for name in self.record.parameters)

    @property
    def wording(self) -> Wording:
        return Wording(
            title=f"the model {self.name}",
            at_border="it reaches nodes at which the paths or their statistics were not valid",
            rejection_remedy="fit.statistics shows each entry. Check the data and their units, or try another model.",
        )

    def facts(self, spec: Spec) -> dict[str, str]:
        order = spec.table.get("order")
        facts = {"simulator": self.name, "statistic": self.statistic_name + (f", order {order}" if order else "")}
        facts["entries"] = ", ".join(self.statistic.labels)
        facts |= {role: spec.table["model"][role] for role in ("scale", "location") if role in spec.table["model"]}
        if fixed := spec.table["model"]["fixed"]:
            facts["fixed"] = ", ".join(f"{name} = {value!s:.40}" for name, value in fixed.items())
        return facts

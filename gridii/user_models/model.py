"""A user's model as a cube knows it: the keys of its spec, and what a build recorded in place of its functions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridii._checks import FINITE, POSITIVE, SHARE, nearest
from gridii.engine.cube.spec import AnyEnds, AnyValues, Ends, SizedKeys, Spec, SpecTable, Values
from gridii.engine.model import Axis, Level, Model, Parameter, Wording
from gridii.errors import CubeError
from gridii.numerics.lattice import STENCIL
from gridii.numerics.scales import SCALES
from gridii.user_models import statistics
from gridii.user_models.statistics import FeatureStatistic, OwnFunction

MOST_AXES = 6
MOST_ENTRIES = 32
MOST_PARAMETERS = 20  # with ranges, and so are the next two
MOST_OWN_ENTRIES = 500
MOST_GENERAL_ENTRIES = 1200
GENERAL = "general"
AUTOCORRELATIONS = "partial-autocorrelations"
SHIPPED_STATISTICS = ("garch", "gjr-garch", AUTOCORRELATIONS, "quantiles")
_RANGES = {"linear": FINITE, "log": POSITIVE, "logit": SHARE}  # of the values on each scale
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

    @staticmethod
    def distances(values: np.ndarray) -> np.ndarray:
        """Each value's distance from the median, over the range from 10% to 90%, or 0."""
        rising = np.sort(values)
        low, median, high = rising[len(values) // 10], rising[len(values) // 2], rising[-1 - len(values) // 10]
        return np.abs(values - median) / (high - low) if high > low else np.zeros(len(values))


class DesignColumns(SpecTable):
    """The columns that are the same on every path."""

    columns: list[int]
    moments: list[list[list[float]]]  # (length, column, moment)
    is_ordered: bool  # whether the statistic depends on the order of the rows

    @staticmethod
    def moments_of(design: np.ndarray) -> np.ndarray:
        """Some moments (column, moment) of a design's columns, each in its column's units.

        They are the mean, the standard deviation and the mean absolute deviation. Then come the covariances with three
        standardised series: the sum of the other columns, the row's number, and the column's own last row.
        """

        def standard(rows: np.ndarray) -> np.ndarray:
            deviations = rows.std(axis=0)
            varies = deviations > 1e-9 * np.abs(rows).max(axis=0)
            return (rows - rows.mean(axis=0)) / np.where(varies, deviations, np.inf)

        own = standard(design)
        centred = design - design.mean(axis=0)
        others = own.sum(axis=1, keepdims=True) - own, standard(np.arange(len(own))[:, None]), np.roll(own, 1, axis=0)
        covariances = [np.mean(centred * other, axis=0) for other in others]
        return np.column_stack([design.mean(axis=0), design.std(axis=0), np.abs(centred).mean(axis=0), *covariances])


class Record(SpecTable):
    """What a build finds out about the functions, which a cube keeps in their place."""

    parameters: list[str]  # in the simulator's order
    columns: Annotated[int, Field(ge=0)]  # of a sample, or 0 if that is a vector
    counts: bool  # whether its type is one of whole numbers
    entries: list[Text] = Field(default_factory=list, max_length=MOST_GENERAL_ENTRIES)  # if not shipped
    probes: list[Probe] = Field(default_factory=list)  # of an own statistic
    digests: dict[str, str]  # "simulator" or "statistic" → that of its code
    sizes: list[float | None]  # of the first path at a few nodes, which show a change that the code does not
    # Version 4 of the format added the rest.
    rules: list[Column] | None = None
    names: list[Text] | None = None  # of the columns
    design: DesignColumns | None = None
    long_probes: list[list[float] | None] | None = None  # the values for the first probe, repeated up to each length
    is_ordered: bool | None = None  # for the general entries: whether the order of the rows matters
    panel: list[int] | None = None  # the shape of a row with several dimensions, which no cube takes

    @property
    def row(self) -> tuple[int, ...]:
        """The shape of a sample, without its length."""
        return tuple(self.panel or [self.columns] * bool(self.columns))

    def general(self) -> Any:
        from gridii.user_models.general import General

        rules = self.rules or []
        names = self.names or [f"column {k + 1}" for k in range(len(rules))]
        return General(names, [own.codes for own in rules], [bool(own.sign) for own in rules], bool(self.is_ordered))


class UserSpecKeys(SizedKeys):
    """The checked keys of a spec, with each function as its name. A cube's spec also has a ``record``."""

    statistic: Text
    order: Annotated[int, Field(ge=1, le=MOST_ENTRIES - 2, strict=True)] | None = None
    model: SimulatorKeys
    grid: dict[str, AnyValues] | None = None
    ranges: dict[str, AnyEnds] | None = None
    record: Record | None = None

    @model_validator(mode="before")
    @classmethod
    def _general_by_default(cls, table: Any) -> Any:
        return {"statistic": GENERAL, **table} if isinstance(table, Mapping) and "ranges" in table else table

    @model_validator(mode="after")
    def _known_statistic(self) -> Self:
        if not self.has_own_statistic and self.statistic not in (*SHIPPED_STATISTICS, self.ranges and GENERAL):
            remedy = f'{nearest(self.statistic, SHIPPED_STATISTICS)} Name a function of your own as "file.py:function"'
            raise ValueError(f"unknown statistic {self.statistic!r}. {remedy}")
        if (self.statistic == AUTOCORRELATIONS) != (self.order is not None):
            raise ValueError(f"the {self.statistic} statistic {'takes no' if self.order else 'needs the key'} 'order'")
        return self

    @model_validator(mode="after")
    def _usable_names(self) -> Self:
        names = [*self.estimated, *self.model.fixed]
        arrays = [name.casefold() for name in (*(self.grid or ()), *_ARRAYS)]  # some file systems know no case
        for name in names:
            if not name.isidentifier() or name.startswith("__"):
                raise ValueError(f"{name!r} cannot be the name of a parameter. Use that of the simulator's argument")
            if names.count(name) > 1:
                raise ValueError(f"{name} is given twice. It is either an axis, the scale, the location or fixed")
        for name in self.estimated:
            if name in _COLUMNS or (name in (self.grid or ()) and arrays.count(name.casefold()) > 1):
                raise ValueError(f"a cube or a table of fits has its own use for the name {name}. Rename it")
        if self.record and sorted(self.record.parameters) != sorted(self.estimated):
            raise ValueError("its record names other parameters")
        return self

    @model_validator(mode="after")
    def _usable_axes(self) -> Self:
        if self.grid is None:
            return self._usable_ranges()
        if not 1 <= len(self.grid) <= MOST_AXES:
            remedy = "Give an axis for each parameter that is not the scale, the location or fixed. Ranges take more"
            raise ValueError(f"the grid has {len(self.grid)} axes, and takes 1 to {MOST_AXES}. {remedy}")
        for name, values in self.grid.items():
            try:
                values.check_range(_RANGES[values.scale])
                if len(values.points()) < STENCIL:
                    raise ValueError(f"it needs {STENCIL} or more values. Give more, or put {name} in model.fixed")
            except ValueError as error:
                raise ValueError(f"grid.{name}: {error}") from None
        return self

    def _usable_ranges(self) -> Self:
        if not self.ranges or len(self.estimated) > MOST_PARAMETERS:
            limit = f"it takes 1 to {MOST_PARAMETERS}, of which one or more need a range"
            raise ValueError(f"the model has {len(self.estimated)} parameters, and {limit}. Fix any other")
        return self

    @property
    def axes(self) -> Mapping[str, Values | Ends]:
        return self.grid or self.ranges or {}

    @cached_property
    def design_lengths(self) -> Sequence[int]:
        """Those at which a design is recorded. With ranges they lie close, since every length between two is used."""
        close = np.unique(np.geomspace(self.n[0], self.n[-1], 64).round()).astype(int)
        return close.tolist() if self.ranges else self.n

    @property
    def has_own_statistic(self) -> bool:
        return ":" in self.statistic

    @property
    def estimated(self) -> list[str]:
        """The names of the parameters that a fit reports."""
        return [*filter(None, (self.model.location, self.model.scale)), *self.axes]

    @property
    def standard(self) -> dict[str, float]:
        """The scale and the location of a cube's samples, as far as the model has them."""
        return {name: value for name, value in [(self.model.scale, 1.0), (self.model.location, 0.0)] if name}


class UserModel(Model):
    """The samples of ``simulator(rng, n, **parameters)``. A cube holds those with a scale of 1 and a location of 0.

    It runs nothing that its keys name, and cannot simulate. ``function`` is a statistic that the user has passed.
    """

    statistic: FeatureStatistic
    chunk_nodes = 16, 128  # nodes share no work, and small tasks keep many workers busy
    reach = 5.0  # nothing says that a statistic settles

    def __init__(self, keys: UserSpecKeys, function: Callable | None = None, covariates: Any = None) -> None:
        if keys.record is None:
            raise ValueError("the key 'record' is missing")
        self.keys = keys
        self.record = keys.record
        self.name = keys.model.simulator
        roles = bool(keys.model.scale), bool(keys.model.location)
        if keys.has_own_statistic:
            self.statistic = OwnFunction(self.record.entries, *roles, function)
        elif keys.statistic == GENERAL:
            self.statistic = statistics.GeneralEntries(self.record.entries, *roles, self.record.general(), covariates)
        elif keys.order:
            self.statistic = statistics.PartialAutocorrelations(keys.order, *roles)
        elif keys.statistic == "quantiles":
            self.statistic = statistics.Quantiles(*roles)
        else:
            self.statistic = statistics.FittedFilter(keys.statistic, *roles)
        self.level = Level(keys.model.scale, self.statistic.power) if keys.model.scale else None
        self.location = keys.model.location
        # The axes are in the simulator's order, since a cube's metadata keep no order of keys.
        scales = {name: SCALES[keys.axes[name].scale] for name in self.record.parameters if name in keys.axes}
        self.axes = tuple(Axis(name, "parameter of the simulator", scale=scale) for name, scale in scales.items())

    @classmethod
    def read_spec(cls, table: Any) -> Spec:
        return UserModel(UserSpecKeys.model_validate(table)).spec()

    def spec(self) -> Spec:
        keys = self.keys
        given = (keys.axes[axis.name] for axis in self.axes)
        values = tuple(np.array([own.start, own.stop]) if isinstance(own, Ends) else own.points() for own in given)
        table = keys.model_dump(mode="json", exclude_none=True)
        version = 5 if keys.ranges else 4 if self.record.rules else 3
        return Spec(self, values, keys.n, keys.size, keys.seed, table, version)

    def _needs_functions(self, *arguments: Any, **keywords: Any) -> Any:
        cause = f"A cube holds no code, so it cannot simulate {self.name} by itself"
        raise CubeError(f"{cause}. Give the spec that it was built from, with spec= (--spec).")

    statistics = scattered_statistics = check_nodes = mismatches = _needs_functions  # which a ``SimulatedModel`` has

    def is_recorded(self, statistic: FeatureStatistic, lengths: Sequence[int] = (), short: bool = True) -> bool:
        """Whether a statistic gives the recorded values, to a small share of their spread. A shipped one does.

        It is tried on the ``short`` samples that are recorded, and on the first one repeated up to these lengths.
        """
        if not isinstance(statistic, OwnFunction):
            return True
        probes = self.record.probes
        cases = [(probe.array.copy(), probe.values) for probe in probes if short]
        long_probes = zip(self.keys.n, self.record.long_probes or (), strict=False)
        cases += [(probes[0].repeated(n), values) for n, values in long_probes if values and n in lengths]
        tolerance = 1e-4 * np.ptp([probe.values for probe in probes], axis=0)
        misses = (np.abs(statistic.values(sample) - values) - 1e-9 * np.abs(values) for sample, values in cases)
        with np.errstate(all="ignore"):
            return statistic.names == self.statistic.names and all(np.all(miss <= tolerance) for miss in misses)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        known = {parameter.name: parameter for parameter in super().parameters}
        return tuple(known[name] for name in self.record.parameters)

    @property
    def wording(self) -> Wording:
        return Wording(
            title=f"the model {self.name}",
            at_border="it reaches points at which the simulator or the statistic gave NaN",
            edge_remedy="If values beyond it are possible, widen the grid or the ranges.",
            rejection_remedy="Check the data and their units, or try another model.",
        )

    def facts(self, spec: Spec) -> dict[str, str]:
        keys = self.keys
        facts = {"simulator": self.name, "statistic": keys.statistic + (f", order {keys.order}" if keys.order else "")}
        labels = self.statistic.labels
        facts["entries"] = ", ".join(labels) if len(labels) <= MOST_ENTRIES else str(len(labels))
        facts |= keys.model.model_dump(include={"scale", "location"}, exclude_none=True)
        if keys.model.fixed:
            facts["fixed"] = ", ".join(f"{name} = {value!s:.40}" for name, value in keys.model.fixed.items())
        return facts

"""The spec, which is everything that decides a cube's numbers: its parts, its checks and its file.

A check's text is a clause: it has no capital and no full stop, and ``spec_errors`` makes a sentence of it.
"""

import copy
import itertools
import json
import math
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from gridii._checks import Range, nearest
from gridii._files import PathLike, refuse_address
from gridii.engine.model import Model
from gridii.errors import SpecError

_MOST_AXIS_VALUES = 100_000
# The sizes of a spec's numbers, which leave float32 some room.
_TINIEST, _LARGEST = 1e-30, 1e30

Positive = Annotated[float, Field(ge=_TINIEST, le=_LARGEST, allow_inf_nan=False, strict=True)]
Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST, allow_inf_nan=False, strict=True)]
# The keys that every spec has: n, paths and seed.
Lengths = Annotated[
    tuple[Annotated[int, Field(ge=1, le=1_000_000, strict=True)], ...],
    BeforeValidator(lambda n: [n] if isinstance(n, int) else n),
    Field(min_length=1, max_length=100),
]
Paths = Annotated[int, Field(ge=2, le=10**8, strict=True)]
Seed = Annotated[int, Field(ge=0, lt=2**63, strict=True)]

_MOST_BYTES = 2**36
RECORD = "record"  # the key under which a model keeps what it found out about a spec, and which no file has
_LARGEST_FILE = 2**22


def check_keys(table: Any, known: Iterable[str]) -> None:
    """Refuse anything but a mapping whose keys are all known."""
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table of keys and values, not {table!r}")
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {key!r}. {nearest(key, known)}")


class SpecTable(BaseModel):
    """A TOML table of a spec, frozen. An unknown key is an error that names the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        check_keys(table, cls.model_fields)
        return table


class Values(SpecTable):
    """The values along one axis, as a spec gives them.

    They run from ``start`` to ``stop``, both included, by ``step`` or in ``count`` values that are evenly spaced on the
    ``scale``. Or else ``values`` lists them.
    """

    start: Number | None = None
    stop: Number | None = None
    step: Positive | None = None
    count: Annotated[int, Field(ge=2, le=_MOST_AXIS_VALUES, strict=True)] | None = None
    scale: Literal["linear", "log", "logit"] = "linear"
    values: Annotated[tuple[Number, ...], Field(min_length=1, max_length=_MOST_AXIS_VALUES)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.values is None:
            self._check_spacing()
        elif any(key is not None for key in (self.start, self.stop, self.step, self.count)):
            raise ValueError("give either values, or start and stop")
        if np.any(np.diff(self.points()) <= 0):
            raise ValueError("the values of an axis must rise")
        return self

    def _check_spacing(self) -> None:
        """Refuse a start, stop, step, count and scale that do not make an axis."""
        if self.start is None or self.stop is None or (self.step is None) == (self.count is None):
            raise ValueError("an axis needs start, stop, and either step or count")
        if self.stop < self.start:
            raise ValueError(f"stop ({self.stop:g}) is below start ({self.start:g})")
        if self.scale == "log" and self.start <= 0:
            raise ValueError(f"a logarithmic axis must be positive, not start at {self.start:g}")
        if self.scale == "logit" and not 0 < self.start <= self.stop < 1:
            raise ValueError("a logit axis must lie between 0 and 1")
        if self.step is None:
            return
        if self.scale != "linear":
            raise ValueError(f"a {self.scale} axis takes count, not step")
        steps = (self.stop - self.start) / self.step
        if steps >= _MOST_AXIS_VALUES:
            raise ValueError(f"step {self.step:g} gives over {_MOST_AXIS_VALUES:,} values. Take a larger step")
        if abs(steps - round(steps)) > 1e-6:
            raise ValueError(f"steps of {self.step:g} from {self.start:g} miss {self.stop:g}. Move stop or step")

    def points(self) -> np.ndarray:
        """The values as a rising array."""
        if self.start is None or self.stop is None:
            return np.array(self.values)
        count = self.count or round((self.stop - self.start) / (self.step or 1)) + 1
        if self.scale == "logit":
            odds = np.geomspace(self.start / (1 - self.start), self.stop / (1 - self.stop), count)
            spaced = odds / (1 + odds)
        else:
            spaced = (np.geomspace if self.scale == "log" else np.linspace)(self.start, self.stop, count)
        # Rounding makes the labels the decimals that people type, and the same on every platform.
        points = np.array([float(f"{value:.12g}") for value in spaced])
        return np.where(np.abs(points) < 1e-12 * -self.start, 0.0, points)  # an axis that passes zero meets it exactly

    def check_range(self, allowed: Range) -> None:
        """Refuse an axis whose ends are outside the allowed range, or too close to zero for float32."""
        for end in self.points()[[0, -1]]:
            if not allowed.holds(end) or 0 < abs(end) < _TINIEST:
                raise ValueError(f"each value must be {allowed.text}, not {end:g}")


class Ends(SpecTable):
    """The range of one parameter, over which points are spread evenly on the ``scale``. A list of two will do."""

    start: Number
    stop: Number
    scale: Literal["linear", "log", "logit"] = "linear"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stop - self.start <= 1e-9 * abs(self.start):
            raise ValueError(f"stop ({self.stop:g}) must lie above start ({self.start:g}). Fix a single value")
        self.points()
        return self

    def points(self) -> np.ndarray:
        """Some values that span the range but for its very ends, at which no path lies."""
        try:
            return Values(start=self.start, stop=self.stop, count=201, scale=self.scale).points()[1:-1]
        except ValidationError as error:
            raise ValueError(explained(error)) from None


def as_ends(value: Any) -> Any:
    if isinstance(value, list) and len(value) == 2:
        return {"start": value[0], "stop": value[1]}
    if not isinstance(value, Mapping):
        raise ValueError(f'a range is [0.1, 5] or {{ start = 0.1, stop = 5, scale = "log" }}, not {value!r:.60}')
    return value


AnyEnds = Annotated[Ends, BeforeValidator(as_ends)]


def _as_values(value: Any) -> Any:
    """Let a list or a single number stand for a table with ``values``."""
    if isinstance(value, list | tuple):
        return {"values": value}
    return {"values": [value]} if isinstance(value, int | float) else value


AnyValues = Annotated[Values, BeforeValidator(_as_values)]


class SizedKeys(SpecTable):
    """The keys that every spec has. One with a ``grid`` takes ``paths``, and one with ``ranges`` ``simulations``."""

    n: Lengths
    paths: Paths | None = None
    simulations: Paths | None = None
    seed: Seed

    @model_validator(mode="before")
    @classmethod
    def _one_kind(cls, table: Any) -> Any:
        check_keys(table, cls.model_fields)
        if ("grid" in table) == ("ranges" in table):
            raise ValueError("give either a table 'ranges' or a table 'grid'")
        kind, size, other = ("grid", "paths", "simulations") if "grid" in table else ("ranges", "simulations", "paths")
        if other in table or table.get(size) is None or table[kind] is None:
            instead = f": with {kind}, it takes the place of {other!r}" * (other in table)
            raise ValueError(f"the key {kind if table[kind] is None else size!r} is missing{instead}")
        return table

    @property
    def size(self) -> int:
        return self.paths or self.simulations or 0


def _explain(problem: Any) -> str:
    """Word one of pydantic's errors as a clause about the keys of a spec file."""
    not_in_files = ("axis", "axes", "values")  # the fields that hold a table's values under their own names
    place = ".".join(part for part in problem["loc"] if isinstance(part, str) and part not in not_in_files)
    if problem["type"] == "missing":
        return f"the key {place!r} is missing"
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"]).rstrip(".")
    else:
        demand = problem["msg"].replace("Input should", "must").replace("tuple", "list")
        text = f"{demand}, not {problem['input']!r:.60}"
        if problem["type"] == "greater_than_equal" and "0.0000000000" in text:  # the tiny lower bound of ``Positive``
            text = f"must be positive, not {problem['input']!r}"
    return f"{place}: {text}" if place else text


def explained(error: ValidationError) -> str:
    """Word the first few of pydantic's errors as clauses."""
    # A list whose only item is wrong is reported as too short as well.
    problems = [problem for problem in error.errors() if problem["type"] != "too_short"] or error.errors()
    return "; ".join(map(_explain, problems[:5]))


def differing_keys(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    return sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key))


@dataclass(frozen=True)
class Spec:
    """A checked spec. Making an invalid one raises a ``ValueError`` whose text is a clause.

    At each combination of the ``values`` along the model's axes, ``paths`` paths are simulated from ``seed``. The
    model's statistic is taken of each path, at each sample length in ``n``.
    """

    model: Model = field(compare=False)
    values: tuple[np.ndarray, ...] = field(compare=False)
    n: tuple[int, ...]
    paths: int
    seed: int
    table: dict[str, Any]  # all of it as JSON with the keys of a file, from which the model reads it again
    format_version: int  # the oldest that can hold the cube, so that a collaborator need not upgrade to read it
    is_laid_out: bool = False  # whether it is the grid over which a query lays out the law that ranges gave

    def __post_init__(self) -> None:
        if any(a >= b for a, b in itertools.pairwise(self.n)):
            raise ValueError(f"the sample lengths n = {list(self.n)} must rise")
        if self.has_ranges and len(self.n) > 2:
            raise ValueError("with ranges, n is one length, or the least and the greatest")
        if self.n[0] < (shortest := self.model.statistic.shortest_sample):
            raise ValueError(f"n = {self.n[0]} is too short: this statistic needs {shortest}")
        if self.stored_bytes > _MOST_BYTES:
            size = f"{self.stored_bytes / 2**30:,.0f} GiB, where the limit is {_MOST_BYTES // 2**30}"
            fewer = "simulations" if self.has_ranges else "nodes"
            raise ValueError(f"the shape of this cube is absurd: {size}. Take fewer {fewer}")

    @property
    def has_ranges(self) -> bool:
        """Whether the ``values`` are the ends of ranges, over which the ``paths`` are scattered. So is then ``n``."""
        return "ranges" in self.table and not self.is_laid_out

    @property
    def size_key(self) -> str:
        """The key that gives the ``paths``."""
        return "simulations" if "ranges" in self.table else "paths"

    @property
    def bytes_per_node(self) -> int:
        """The size of a node: at each length a count, a mean and a spread, in numbers of 4 bytes."""
        entries = len(self.model.statistic.labels)
        spread = entries**2 if self.model.statistic.keeps_covariance else entries
        return 4 * len(self.n) * (1 + entries + spread)

    @property
    def stored_bytes(self) -> int:
        """The size of the cube's arrays in memory."""
        if self.has_ranges:
            return 4 * self.paths * (1 + 2 * len(self.values) + len(self.model.statistic.labels))
        return self.bytes_per_node * math.prod(map(len, self.values))

    def to_dict(self) -> dict[str, Any]:
        """A copy of the table, with the keys of a file alone."""
        return copy.deepcopy({key: value for key, value in self.table.items() if key != RECORD})

    def differences(self, earlier: "Spec") -> list[str]:
        """The top-level keys whose values differ from an earlier spec's, and what else the model finds changed."""
        keys = differing_keys(self.to_dict(), earlier.to_dict())
        return keys + self.model.changes_from(earlier.model) if set(keys) <= {self.size_key} else keys


# The engine knows no model, so whoever builds or opens a cube passes one of these: a ``Model.read_spec``, or a function
# that chooses among several.
SpecReader = Callable[[Any], Spec]


@contextmanager
def spec_errors(source: str) -> Iterator[None]:
    """Turn a failed check of a spec's keys into a ``SpecError`` that starts with ``source``."""
    try:
        yield
    except ValidationError as error:
        raise SpecError(f"{source} is invalid: {explained(error)}.") from None
    except ValueError as error:
        raise SpecError(f"{source} is invalid: {str(error).rstrip('.')}.") from None


def parse_spec(table: Any, read_spec: SpecReader, source: str = "The spec") -> Spec:
    """Check a table of keys and values."""
    with spec_errors(source):
        return read_spec(table)


def without_numpy(value: Any) -> Any:
    """Turn NumPy's arrays and numbers into Python's, which alone pass the spec's strict types."""
    if isinstance(value, Mapping):
        return {key: without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_numpy(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _read_toml(path: PathLike) -> dict[str, Any]:
    """Read a file in UTF-8, UTF-16 or UTF-32.

    A legacy code page passes for UTF-8: keys and values are ASCII, so it can differ only in comments.
    """
    refuse_address(path, SpecError)
    try:
        with Path(path).expanduser().open("rb") as stream:
            raw = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise SpecError(f"Cannot read the spec {path}: {error.strerror}. Give the path of a TOML file.") from None
    except TypeError:
        raise SpecError(f"A spec is the path of a TOML file or a dict, not {path!r}.") from None
    if len(raw) > _LARGEST_FILE:
        raise SpecError(f"{path} is too large to be a spec. Give the path of a TOML file.")
    text = raw.decode(json.detect_encoding(raw), "replace")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = 'Write numbers with a decimal point and no thousands mark, and text in straight quotes (").'
        raise SpecError(f"The spec {path} is not valid TOML: {error}. {remedy}") from None


def spec_source(source: PathLike | Mapping[str, Any]) -> tuple[Mapping[str, Any], str, Path]:
    """Read a TOML file, or take a mapping with the same keys. Neither it nor a file that it names may be an address.

    Give its unchecked table, its name in errors, and the folder from which the names of files in it count.
    """
    table = source if isinstance(source, Mapping) else _read_toml(source)
    model = table.get("model")
    for name in table.get("statistic"), model.get("simulator") if isinstance(model, Mapping) else None:
        refuse_address(name, SpecError)
    if isinstance(source, Mapping):
        return table, "The spec", Path()
    return table, f"The spec {source}", Path(source).expanduser().parent

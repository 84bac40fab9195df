"""The spec: everything that decides a cube's numbers."""

import codecs
import itertools
import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from gridii._checks import nearest
from gridii._files import PathLike
from gridii.auxiliary import STATISTICS, Statistic
from gridii.errors import SpecError
from gridii.model.drivers import DRIVERS, Driver, driver_from_dict

_MOST_AXIS_VALUES = 100_000
_MOST_BYTES = 2**36
_LARGEST_FILE = 2**22

Positive = Annotated[float, Field(ge=1e-30, le=1e30, allow_inf_nan=False, strict=True)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise ValueError(f"expected a table of keys and values, not {table!r}")
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table:
            if key not in known:
                raise ValueError(f"unknown key {key!r}. {nearest(key, known)}")
        return table


class Axis(_Table):
    """``start`` to ``stop``, both included, by ``step`` or in ``count`` values; or else a list of ``values``."""

    start: Positive | None = None
    stop: Positive | None = None
    step: Positive | None = None
    count: Annotated[int, Field(ge=2, le=_MOST_AXIS_VALUES, strict=True)] | None = None
    scale: Literal["linear", "log"] = "linear"
    values: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=_MOST_AXIS_VALUES)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.values is not None:
            if self.start or self.stop or self.step or self.count:
                raise ValueError("give either values, or start and stop")
        elif self.start is None or self.stop is None or (self.step is None) == (self.count is None):
            raise ValueError("an axis needs start, stop, and either step or count")
        elif self.stop < self.start:
            raise ValueError(f"stop ({self.stop:g}) is below start ({self.start:g})")
        elif self.step is not None:
            steps = (self.stop - self.start) / self.step
            if self.scale == "log":
                raise ValueError("a logarithmic axis takes count, not step")
            if steps >= _MOST_AXIS_VALUES:
                raise ValueError(f"step {self.step:g} gives over {_MOST_AXIS_VALUES:,} values. Take a larger step")
            if abs(steps - round(steps)) > 1e-6:
                raise ValueError(f"steps of {self.step:g} from {self.start:g} miss {self.stop:g}. Move stop or step")
        if np.any(np.diff(self.points()) <= 0):
            raise ValueError("the values of an axis must rise")
        return self

    def points(self) -> np.ndarray:
        if self.start is None or self.stop is None:
            return np.array(self.values)
        count = self.count or round((self.stop - self.start) / (self.step or 1)) + 1
        spaced = np.geomspace if self.scale == "log" else np.linspace
        # Rounding makes the labels the decimals that people type, and the same on every platform.
        return np.array([float(f"{value:.12g}") for value in spaced(self.start, self.stop, count)])


def _as_axis(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return {"values": value}
    return {"values": [value]} if isinstance(value, int | float) else value


AnyAxis = Annotated[Axis, BeforeValidator(_as_axis)]


class GridSpec(_Table):
    eta: AnyAxis | None = None
    lam: AnyAxis | None = Field(None, alias="lambda")
    phi: AnyAxis
    moment: Annotated[float, Field(gt=0, le=20, strict=True)] | None = None

    @model_validator(mode="after")
    def _one_decay_axis(self) -> Self:
        if (self.eta is None) == (self.lam is None):
            raise ValueError("give an axis for eta or for lambda, and not both")
        return self


class DriverSpec(BaseModel):
    """A driver whose shape is one number or an axis. In a file the shape goes by the driver's own name for it."""

    model_config = ConfigDict(frozen=True)

    name: str
    shape: AnyAxis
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

    def drivers(self) -> list[Driver]:
        return [DRIVERS[self.name](brownian=self.brownian).with_shape(shape) for shape in self.shape.points()]


Length = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]


class Spec(_Table):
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.statistic not in STATISTICS:
            raise ValueError(f"unknown statistic {self.statistic!r}. {nearest(self.statistic, STATISTICS)}")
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
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """The driver's shape, η or λ, and φ."""
        decay = self.grid.eta or self.grid.lam
        assert decay is not None
        return self.driver.shape, decay, self.grid.phi

    @property
    def bytes_per_node(self) -> int:
        entries = len(self.auxiliary.labels)
        return 4 * len(self.n) * (1 + entries + entries ** (2 if self.auxiliary.is_short else 1))

    @property
    def stored_bytes(self) -> int:
        """The size of the cube's arrays in memory."""
        return self.bytes_per_node * math.prod(len(axis.points()) for axis in self.axes)

    def to_dict(self) -> dict[str, Any]:
        table = self.model_dump(mode="json", by_alias=True, exclude_none=True)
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
    place = ".".join(part for part in problem["loc"] if isinstance(part, str) and part not in ("shape", "values"))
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


def _without_numpy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_numpy(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def load_spec(source: PathLike | Mapping[str, Any] | Spec) -> Spec:
    """A spec from a TOML file, or from a mapping with the same keys."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        return parse_spec(_without_numpy(source))
    try:
        with Path(source).expanduser().open("rb") as stream:
            raw = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise SpecError(f"Cannot read the spec {source}: {error.strerror}. Give the path of a TOML file.") from None
    except TypeError:
        raise SpecError(f"A spec is the path of a TOML file or a dict, not {source!r}.") from None
    if len(raw) > _LARGEST_FILE:
        raise SpecError(f"{source} is too large to be a spec. Give the path of a TOML file.")
    text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    try:
        return parse_spec(tomllib.loads(text), f"The spec {source}")
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpecError(
            f"The spec {source} is not valid TOML: {error}. "
            'Write numbers with a decimal point and no thousands mark, and text in straight quotes (").'
        ) from None


def _decode(raw: bytes) -> str:
    """Keys and values are ASCII, so a legacy code page can differ only in comments."""
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if raw.startswith(marks):
            return raw.decode(encoding, "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    return raw.decode("utf-8-sig", "replace")

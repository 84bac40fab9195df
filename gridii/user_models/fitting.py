"""A sample → its estimate, from the cube of a user's model. The sample is taken as it is, or refused.

A sample must look like the simulator's, as the build recorded them. Each such rule rests on a few hundred paths, so it
is generous. It is there for codes and mix-ups, and not for outliers.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import as_floats, to_pandas
from gridii._text import counted, listed
from gridii.engine.cube.cube import Contents
from gridii.engine.estimate import Estimate, checked_values
from gridii.engine.lookup.prior import Prior
from gridii.engine.lookup.rows import check_length, next_length
from gridii.engine.ranges.lookup import look_up, look_up_many
from gridii.errors import DataError, DatesWarning, GridiiError, GridiiWarning, ParameterError
from gridii.user_models.model import Column, DesignColumns, Record, UserModel
from gridii.user_models.statistics import reported_as

_ROUNDING = 2e-3  # of a code, or of a design's spread: as in a file with three digits
_APART = 3.0  # times the span of the ten lowest positive values, by which a code for missing data lies below them
_SAME_DESIGN = 0.4  # in units of sd/√n, which may bias an estimate by about as many standard errors
_ODD_ROWS = 3.0  # at a length that was not simulated, whose last round of a design may be unfinished
_BEND = 0.15  # of a design's change from one length to the next, by which it may leave the straight line
_UNORDERED = 4  # the first of a design's moments, which do not depend on the order of its rows


@dataclass(frozen=True)
class Observations:
    """A user's sample: values (n,) or (n, columns), with their labels."""

    values: np.ndarray
    index: pd.Index
    notes: tuple[str, ...] = ()  # on how a file was read
    warnings: tuple[GridiiWarning, ...] = ()

    def rows(self, which: slice) -> "Observations":
        return Observations(self.values[which], self.index[which])

    def warned(self, estimate: Estimate) -> Estimate:
        return replace(estimate, warnings=(*self.warnings, *estimate.warnings)) if self.warnings else estimate


@dataclass(frozen=True)
class UserResult:
    """An estimate of a user's model, with the names of what made it."""

    estimate: Estimate
    simulator: str
    statistic: str
    notes: tuple[str, ...] = ()


def _numbers(data: Any, what: str) -> np.ndarray:
    return as_floats(data * 1 if getattr(data, "dtype", None) == np.dtype(bool) else data, what)


def _named_columns(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The frame's columns that have the simulator's names, whatever their case. Unnamed ones stay in their order."""
    header = [name.strip().casefold() if isinstance(name, str) else None for name in frame.columns]
    wanted = [name.strip().casefold() for name in names]
    if all(list(frame.columns).count(name) == 1 for name in names):
        return frame[list(names)]
    if all(header.count(name) == wanted.count(name) == 1 for name in wanted):
        return frame.iloc[:, list(map(header.index, wanted))]
    if any(header) and len(header) > 1:
        own, given = (listed(list(map(repr, columns))) for columns in (names, frame.columns[:12]))
        remedy = "Rename them, or give them in the model's order: as an array, or with --column"
        raise DataError(f"The model's columns are {own}, and the sample's are {given}. {remedy}.")
    return frame


def _unlike_design(design: DesignColumns, values: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
    """The columns of the design that are not the simulator's. At another length it lies in line with theirs."""
    n = len(values)
    late = next_length(lengths, n)
    expected = np.array(design.moments[late])
    mean, deviation = expected[:, :1], expected[:, 1:2]
    size = np.abs(np.where(deviation > 1e-9 * np.abs(mean), deviation, mean))
    tolerance = (_ROUNDING + _SAME_DESIGN / math.sqrt(n)) * size
    if n != lengths[late]:
        reach = (n - lengths[late]) / (lengths[late] - lengths[late - 1])
        change = expected - design.moments[late - 1]
        expected += reach * change
        tolerance = tolerance + _ODD_ROWS / n * size + 4 * _BEND * abs(reach) * min(1 + reach, 1) * np.abs(change)
    misses = np.abs(DesignColumns.moments_of(values[:, design.columns]) - expected) > tolerance
    return np.compress(misses[:, : None if design.is_ordered else _UNORDERED].any(axis=1), design.columns)


def _strays(column: Column, values: np.ndarray) -> tuple[np.ndarray, str]:
    """Which values the simulator never gives, and what it does give.

    Those of the wrong sign count only if they are no tail of the others: they lie apart, or are negative whole numbers.
    """
    if column.codes:
        codes = np.array(column.codes)
        is_code = np.abs(values[:, None] - codes) <= _ROUNDING * np.abs(codes) * (codes % 1 != 0)
        return ~is_code.any(axis=1), f"gives only {listed([f'{code:g}' for code in codes])}"
    if column.sign and (is_wrong := values <= 0 if column.sign == "positive" else values < 0).any():
        lowest = np.unique(values[~is_wrong])[:10]
        is_apart = not len(lowest) or lowest[0] - values[is_wrong].max() > _APART * np.ptp(lowest)
        if (is_low := is_wrong if is_apart else (values < 0) & (values % 1 == 0)).any():
            return is_low, f"gives only values that are {column.sign}"
    is_far = Column.distances(values) > column.farthest if column.farthest else np.zeros(len(values), bool)
    return is_far, "gives nothing near so far from the other values"


def _check_values(record: Record, values: np.ndarray, index: pd.Index, lengths: Sequence[int]) -> None:
    """Refuse a finite sample (row, column) with another design, or with values that the simulator never gives."""

    def label(k: int) -> str:
        return f"column {record.names[k]!r}" if record.names else f"column {k + 1} of {values.shape[1]}"

    if record.design and len(unlike := _unlike_design(record.design, values, lengths)):
        cause = f"The simulator's {label(unlike[0])} is the same on every path, so the cube holds for that design alone"
        finding = f"The sample has other values there{', or other rows first' * record.design.is_ordered}"
        raise DataError(f"{cause}. {finding}. Check the order of the columns, or build a cube with its own design.")
    for k, column in enumerate(record.rules or ()):
        if record.design and k in record.design.columns:
            continue
        is_stray, rule = _strays(column, values[:, k])
        if len(rows := np.flatnonzero(is_stray)):
            place = f"the row at {index[rows[0]]}" + f" of {label(k)}" * (values.shape[1] > 1)
            cause = f"The sample holds {values[rows[0], k]:g} in {place}, and the simulator {rule}"
            remedy = "Code the values as it does, and drop rows with missing data"
            raise DataError(f"{cause} ({counted(len(rows), 'such row')}). {remedy}.")


def observations_of(data: Any, is_table: bool = True) -> Observations:
    """The numbers of an array, a series or a data frame."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError("Expected a sample, not the name of a file. Read it first, as with pandas.read_csv.")
    if isinstance(data := to_pandas(data), pd.DataFrame) and data.size:
        values = np.column_stack([_numbers(own, f"The column {name!r}") for name, own in data.items()])
    else:
        values = _numbers(data, "A sample")
    if not values.ndim or (is_table and values.ndim > 2):
        raise DataError(f"A sample has n values or n rows, not the shape {values.shape}. Pass one sample.")
    if not isinstance(data, pd.Series | pd.DataFrame):
        return Observations(values, pd.RangeIndex(len(values)))
    index = data.index
    is_unsorted = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing
    text = "The dates do not rise, and the rows are taken in their order. If that matters, sort them first."
    return Observations(values, index, tuple(data.attrs.get("notes", ())), (DatesWarning(text),) * is_unsorted)


def with_columns(data: Any, names: Sequence[str] | None) -> Any:
    """Of a data frame, the columns that the simulator has named."""
    return _named_columns(frame, names) if names and isinstance(frame := to_pandas(data), pd.DataFrame) else data


def as_simulated(model: UserModel, sample: Observations, check_length: Callable, origin: str) -> np.ndarray:
    """A copy of the values, in the shape and the type of the simulator's. ``origin`` starts an error's text."""
    record, n = model.record, len(sample.values)
    values = sample.values.reshape(n, math.prod(sample.values.shape[1:]))
    if values.shape[1] != max(record.columns, 1) or (sample.values.ndim > 2 and sample.values.shape[1:] != record.row):
        wanted = f"the shape {(n, *record.row)}" if record.panel else counted(max(record.columns, 1), "column")
        cause = f"samples with {wanted}, and this has {sample.values.shape if record.panel else values.shape[1]}"
        raise DataError(f"{origin} {cause}. Pass the simulator's columns in its order, or use estimate_many.")
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        cause = f"The sample holds NaN or infinite values, in {counted(len(bad), 'row')} from {sample.index[bad[0]]} on"
        raise DataError(f"{cause}. Drop those rows, or mend them.")
    if record.counts and len(bad := np.flatnonzero((values % 1).any(axis=1))):
        raise DataError(f"The model gives whole numbers, unlike the row at {sample.index[bad[0]]}. Check its units.")
    check_length(n)
    _check_values(record, values, sample.index, model.keys.design_lengths)
    return np.array(values.reshape(n, *record.row), np.int64 if record.counts else float, order="C")


def entries_of(model: UserModel, values: np.ndarray) -> np.ndarray:
    with reported_as(DataError, ", on this sample. Check the data."), np.errstate(all="ignore"):
        entries = model.statistic.of_sample(values)
    if not np.isfinite(entries).all():
        raise DataError(model.statistic.failure)
    return entries


class UserFitter:
    """A cube with its statistic, which can be applied to many samples.

    A cube holds no code. So a ``statistic`` of its author's must be passed, and must give what the build recorded.
    """

    def __init__(self, cube: Contents, statistic: Any, method: str, fixed: Any, prior: Any) -> None:
        model = cube.grid.model
        assert isinstance(model, UserModel)
        self.cube = cube
        self.parameters = model.parameters
        self._model = model
        self._method = method
        self._fixed = None if fixed is None else checked_values(fixed, self.parameters)
        names = [parameter.name for parameter in self.parameters]
        self._prior = None if prior is None else Prior(prior, names, self._fixed or ())
        self._untried: set[int] = set()  # the lengths at which an own statistic has yet to meet its long probe
        name = model.keys.statistic
        if not model.keys.has_own_statistic:
            if statistic is not None and statistic != name:
                raise ParameterError(f"The cube {cube.location} has the shipped statistic {name}. Leave out statistic.")
        elif statistic is None:
            cause = f"The cube {cube.location} has a statistic of its author's, {name}, and a cube holds no code"
            raise ParameterError(f"{cause}. Pass that function as statistic= (--statistic FILE.py:FUNCTION).")
        else:
            from gridii.user_models.functions import Finder

            with reported_as(ParameterError, "."):
                self._model = UserModel(model.keys, Finder(Path.cwd(), reuses=True)("statistic", statistic))
            self._check_statistic()
            self._untried = set(model.keys.n)

    def _check_statistic(self, *lengths: int) -> None:
        """Refuse a function that does not give the cube's probes: the short ones, or those at some lengths."""
        name, location = self._model.keys.statistic, self.cube.location
        remedy = f"Pass the function that the cube was built with, {name}, or build it again with this one."
        with reported_as(ParameterError, f", on a sample that the cube {location} keeps. {remedy}"):
            if not self._model.is_recorded(self._model.statistic, lengths, short=not lengths):
                raise ParameterError(f"The statistic gives other entries or values than {location} holds. {remedy}")

    def sample_of(self, data: Any) -> Observations:
        return observations_of(with_columns(data, self._model.record.names))

    def check_length(self, n: int) -> None:
        check_length(self.cube, n)

    def _entries(self, sample: Observations) -> np.ndarray:
        lengths = self._model.keys.n
        values = as_simulated(self._model, sample, self.check_length, f"The cube {self.cube.location} is for")
        if self._untried and (length := lengths[next_length(lengths, len(values))]) in self._untried:
            self._check_statistic(length)
            self._untried.discard(length)
        return entries_of(self._model, values)

    def __call__(self, sample: Observations) -> UserResult:
        entries, n = self._entries(sample), len(sample.values)
        estimate = look_up(self.cube, entries, n, method=self._method, fixed=self._fixed, prior=self._prior)
        return UserResult(sample.warned(estimate), self._model.name, self._model.keys.statistic, sample.notes)

    def begun(self, samples: Mapping[int, Observations], pool: Executor) -> dict[int, Callable[[], Estimate]]:
        """Begin many fits at once, if the cube has ranges. Each that is not refused at once gets what finishes it."""
        entries = {}
        for row, sample in samples.items() if self.cube.learnt and self._method == "ii" else ():
            with suppress(GridiiError):
                entries[row] = self._entries(sample)
        if not entries:
            return {}
        lengths = [len(samples[row].values) for row in entries]
        found = look_up_many(self.cube, np.array([*entries.values()]), lengths, self._fixed, self._prior, pool)

        def finish(row: int, look_up: Callable[[], Estimate]) -> Estimate:
            return samples[row].warned(look_up())

        return {row: partial(finish, row, own) for row, own in zip(entries, found, strict=True)}

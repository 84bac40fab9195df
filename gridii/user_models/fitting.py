"""A sample → its estimate, from the cube of a user's model. The sample is taken as it is."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._arrays import as_floats, to_pandas
from gridii._text import counted, listed
from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate, checked_values
from gridii.engine.lookup.cube_lookup import look_up
from gridii.engine.lookup.lengths import check_length, next_length
from gridii.engine.model import Parameter
from gridii.errors import DataError, DatesWarning, GridiiWarning, ParameterError
from gridii.user_models.model import Column, FunctionFault, Record, Sign, UserModel
from gridii.user_models.statistics import OwnFunction

_MOST_CODES = 20
_RAREST_CODE = 20  # times that it must have occurred, or a further one may have gone unseen
_ROUNDING = 2e-3  # of a code, or of a design's spread: as in a file with three digits
_APART = 3.0  # times the span of the ten lowest positive values, by which a code for missing data lies below them
_BEYOND = 10.0  # times the farthest value of any path
_SAME_DESIGN = 0.4  # in units of sd/√n, which may bias an estimate by about as many standard errors
_ODD_ROWS = 3.0  # at a length that was not simulated, whose last round of a design may be unfinished
_BEND = 0.15  # of a design's change from one length to the next, by which it may leave the straight line
_UNORDERED = 4  # the first of a design's moments, which do not depend on the order of its rows


def _distances(values: np.ndarray) -> np.ndarray:
    """Each value's distance from the median, over the range from 10% to 90%. They are 0 if that range is."""
    rising = np.sort(values)
    low, median, high = rising[len(values) // 10], rising[len(values) // 2], rising[-1 - len(values) // 10]
    return np.abs(values - median) / (high - low) if high > low else np.zeros(len(values))


def design_moments(design: np.ndarray) -> np.ndarray:
    """Some moments (column, moment) of a design's columns, each in its column's units.

    They are the mean, the standard deviation and the mean absolute deviation. Then come the covariances with three
    standardised series: the sum of the other columns, the row's number, and the column's own last row.
    """

    def standard(rows: np.ndarray) -> np.ndarray:
        deviations = rows.std(axis=0)
        return (rows - rows.mean(axis=0)) / np.where(deviations > 1e-9 * np.abs(rows).max(axis=0), deviations, np.inf)

    own = standard(design)
    centred = design - design.mean(axis=0)
    others = own.sum(axis=1, keepdims=True) - own, standard(np.arange(len(own))[:, None]), np.roll(own, 1, axis=0)
    covariances = [np.mean(centred * other, axis=0) for other in others]
    return np.column_stack([design.mean(axis=0), design.std(axis=0), np.abs(centred).mean(axis=0), *covariances])


class _Extremes(NamedTuple):
    """One column of one path: its lowest value, the largest of its ``_distances``, and its lowest codes."""

    lowest: float
    farthest: float
    codes: Counter[float]  # its first distinct values, with their counts

    @classmethod
    def of(cls, values: np.ndarray) -> "_Extremes":
        codes, counts = (part[: _MOST_CODES + 1].tolist() for part in np.unique(values, return_counts=True))
        return cls(codes[0], float(_distances(values).max()), Counter(dict(zip(codes, counts, strict=True))))


def _column(groups: list[list[_Extremes]], scaled: bool, located: bool) -> Column:
    """The rules for a column, from its paths at each node and length."""
    paths = [path for group in groups for path in group]
    totals: Counter[float] = Counter()
    for path in paths:
        totals.update(path.codes)
    everywhere = Counter(code for group in groups for code in {code for path in group for code in path.codes})
    is_coded = len(totals) <= _MOST_CODES and min(totals.values()) >= _RAREST_CODE
    if is_coded and 2 * min(everywhere.values()) > len(groups) and not (scaled or located):
        return Column(codes=sorted(totals))

    lowest = min(path.lowest for path in paths)
    sign: Sign | None = None if located or lowest < 0 else "positive" if lowest else "not negative"
    reaches = [np.array([path.farthest for path in group]) for group in groups]
    if not all(own.all() for own in reaches):
        return Column(sign=sign)
    # The ratio of the farthest path to a usual one tells how heavy the tail is.
    return Column(sign=sign, farthest=_BEYOND * max(own.max() ** 2 / np.median(own) for own in reaches))


def observed_columns(groups: Iterable[Iterable[np.ndarray]], scaled: bool, located: bool) -> list[Column]:
    """The rules for each column, from a group of finite samples (row, column) at each of some nodes and lengths."""
    seen = [[list(map(_Extremes.of, sample.T)) for sample in group] for group in groups]
    by_column = zip(*(zip(*group, strict=True) for group in seen if group), strict=True)
    return [_column(list(map(list, own)), scaled, located) for own in by_column]


def named_columns(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The frame's columns that have the simulator's names, whatever their case. Unnamed ones stay in their order."""
    header = [name.strip().casefold() if isinstance(name, str) else None for name in frame.columns]
    wanted = [name.strip().casefold() for name in names]
    if all(list(frame.columns).count(name) == 1 for name in names):
        return frame[list(names)]
    if all(header.count(name) == wanted.count(name) == 1 for name in wanted):
        return frame.iloc[:, list(map(header.index, wanted))]
    if any(header) and len(header) > 1:
        raise DataError(
            f"The model's columns are {listed(list(map(repr, names)))}, and the sample's are "
            f"{listed(list(map(repr, frame.columns[:12])))}. Rename them, or give them in the model's order: as an "
            "array, or with --column."
        )
    return frame


def _unlike_design(record: Record, values: np.ndarray, lengths: Sequence[int]) -> int | None:
    """The first column of the design that is not the simulator's. At another length it lies in line with theirs."""
    assert record.design
    n = len(values)
    known = np.array(record.design.moments)
    late = next_length(lengths, n)
    expected = known[late]
    share = _ROUNDING + _SAME_DESIGN / math.sqrt(n)
    bend = 0.0
    if n != lengths[late]:
        reach = (n - lengths[late]) / (lengths[late] - lengths[late - 1])
        change = known[late] - known[late - 1]
        expected = expected + reach * change
        share += _ODD_ROWS / n
        bend = 4 * _BEND * abs(reach) * min(1 + reach, 1) * np.abs(change)
    size = np.where(known[late, :, 1:2] > 1e-9 * np.abs(known[late, :, :1]), known[late, :, 1:2], known[late, :, :1])
    found = design_moments(values[:, record.design.columns])
    misses = np.abs(found - expected) > share * np.abs(size) + bend
    unlike = np.flatnonzero(misses[:, : None if record.design.is_ordered else _UNORDERED].any(axis=1))
    return record.design.columns[unlike[0]] if len(unlike) else None


def _below_zero(values: np.ndarray, sign: Sign) -> np.ndarray:
    """The values of the wrong sign that are no tail of the others: they are negative whole numbers, or lie apart."""
    is_wrong = values <= 0 if sign == "positive" else values < 0
    if not is_wrong.any():
        return is_wrong
    lowest = np.unique(values[~is_wrong])[:10]
    is_apart = not len(lowest) or lowest[0] - values[is_wrong].max() > _APART * np.ptp(lowest)
    return is_wrong if is_apart else (values < 0) & (values % 1 == 0)


def _strays(column: Column, values: np.ndarray) -> tuple[np.ndarray, str]:
    """Which values the simulator never gives, and what it does give."""
    if column.codes:
        codes = np.array(column.codes)
        is_code = np.abs(values[:, None] - codes) <= _ROUNDING * np.abs(codes) * (codes % 1 != 0)
        return ~is_code.any(axis=1), f"gives only {listed([f'{code:g}' for code in codes])}"
    if column.sign and (is_low := _below_zero(values, column.sign)).any():
        return is_low, f"gives only values that are {column.sign}"
    is_far = _distances(values) > column.farthest if column.farthest else np.zeros(len(values), bool)
    return is_far, "gives nothing near so far from the other values"


def check_values(record: Record, values: np.ndarray, index: Any, lengths: Sequence[int]) -> None:
    """Refuse a finite sample (row, column) with another design, or with values that the simulator never gives."""

    def label(k: int) -> str:
        return f"column {record.names[k]!r}" if record.names else f"column {k + 1} of {values.shape[1]}"

    if record.design and (k := _unlike_design(record, values, lengths)) is not None:
        order = ", or other rows first" if record.design.is_ordered else ""
        raise DataError(
            f"The simulator's {label(k)} is the same on every path, so the cube holds for that design alone. The "
            f"sample has other values there{order}. Check the order of the columns, or build a cube with the "
            "sample's own design, as in model.fixed."
        )
    for k, column in enumerate(record.rules or ()):
        if record.design and k in record.design.columns:
            continue
        is_stray, rule = _strays(column, values[:, k])
        for row in np.flatnonzero(is_stray)[:1]:
            raise DataError(
                f"The sample holds {values[row, k]:g} in the row at {index[row]}"
                f"{f' of {label(k)}' if values.shape[1] > 1 else ''}, and the simulator {rule} "
                f"({counted(int(is_stray.sum()), 'such row')}). Code the values as the simulator does, and drop rows "
                "that stand for missing data."
            )


def _numbers(data: Any, what: str) -> np.ndarray:
    return as_floats(data * 1 if getattr(data, "dtype", None) == np.dtype(bool) else data, what)


@dataclass(frozen=True)
class Observations:
    """A user's sample: values (n,) or (n, columns), with their labels."""

    values: np.ndarray
    index: pd.Index
    notes: tuple[str, ...] = ()  # on how a file was read
    warnings: tuple[GridiiWarning, ...] = ()

    @classmethod
    def of(cls, data: Any, names: Sequence[str] | None = None) -> Self:
        """``names`` are those of the simulator's columns, if it has any."""
        if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
            raise DataError("Expected a sample, not the name of a file. Read it first, as with pandas.read_csv.")
        data = to_pandas(data)
        if names and isinstance(data, pd.DataFrame):
            data = named_columns(data, names)
        if isinstance(data, pd.DataFrame) and data.size:
            values = np.column_stack([_numbers(own, f"The column {name!r}") for name, own in data.items()])
        else:
            values = _numbers(data, "A sample")
        if values.ndim not in (1, 2):
            raise DataError(f"A sample has n values or n rows, not the shape {values.shape}. Pass one sample.")
        if not isinstance(data, pd.Series | pd.DataFrame):
            return cls(values, pd.RangeIndex(len(values)))
        index = data.index
        warnings: tuple[GridiiWarning, ...] = ()
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing:
            text = "The dates do not rise, and the rows are taken in their order. If that matters, sort them first."
            warnings = (DatesWarning(text),)
        return cls(values, index, tuple(data.attrs.get("notes", ())), warnings)

    def rows(self, which: slice) -> "Observations":
        return Observations(self.values[which], self.index[which])


@dataclass(frozen=True)
class UserResult:
    """An estimate of a user's model, with the names of what made it."""

    estimate: Estimate
    simulator: str
    statistic: str
    notes: tuple[str, ...] = ()


def _check_statistic(cube: Contents, model: UserModel, lengths: Sequence[int] = (), short: bool = True) -> None:
    """Refuse a function that does not give the cube's probes."""
    describer = model.statistic.describer
    assert isinstance(describer, OwnFunction)
    remedy = f"Pass the function that the cube was built with, {model.statistic_name}, or build it again with this one."
    try:
        is_same = model.is_own_statistic(describer, lengths, short)
    except FunctionFault as fault:
        raise ParameterError(f"{fault}, on a sample that the cube {cube.location} keeps. {remedy}") from fault.__cause__
    if not is_same:
        raise ParameterError(
            f"{describer.function} gives other entries or values than the cube {cube.location} holds. {remedy}"
        )


def _with_statistic(cube: Contents, model: UserModel, statistic: Any) -> UserModel:
    """The cube's model with the function that the user passes, if that is the one that the cube was built with."""
    name = model.statistic_name
    if not model.has_own_statistic:
        if statistic is not None and statistic != name:
            raise ParameterError(f"The cube {cube.location} has the shipped statistic {name}. Leave out statistic.")
        return model
    if statistic is None:
        raise ParameterError(
            f"The cube {cube.location} was built with a statistic of its author's, {name}, and a cube holds no code. "
            "Pass that function as statistic= (--statistic FILE.py:FUNCTION)."
        )
    from gridii.user_models.functions import Finder

    try:
        model = model.with_statistic(Finder(Path.cwd(), reuses=True)("statistic", statistic))
    except FunctionFault as fault:
        raise ParameterError(f"{fault}.") from fault.__cause__
    _check_statistic(cube, model)
    return model


class UserFitter:
    """A cube with its statistic, which can be applied to many samples."""

    def __init__(self, cube: Contents, statistic: Any = None, method: str = "ii", fixed: Any = None) -> None:
        assert isinstance(cube.grid.model, UserModel)
        self.cube = cube
        self._model = _with_statistic(cube, cube.grid.model, statistic)
        self._tried_at: set[int] = set()
        self._method = method
        self._fixed = None if fixed is None else checked_values(fixed, self.parameters)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._model.parameters

    def sample_of(self, data: Any) -> Observations:
        return Observations.of(data, self._model.record.names)

    def check_length(self, n: int) -> None:
        check_length(self.cube, n)

    def slowness_warning(self, fits: int) -> tuple[GridiiWarning, ...]:
        return ()

    def _as_simulated(self, sample: Observations) -> np.ndarray:
        """A copy of the values, in the shape and the type of the simulator's."""
        record = self._model.record
        values = sample.values if sample.values.ndim == 2 else sample.values[:, None]
        if values.shape[1] != max(record.columns, 1):
            raise DataError(
                f"The cube {self.cube.location} is for samples with {counted(max(record.columns, 1), 'column')}, and "
                f"this has {values.shape[1]:,}. Pass the simulator's columns in its order, or use estimate_many."
            )
        if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
            raise DataError(
                f"The sample holds NaN or infinite values, in {counted(len(bad), 'row')} from {sample.index[bad[0]]} "
                "on. Drop those rows, or mend them."
            )
        if record.counts and len(bad := np.flatnonzero((values % 1).any(axis=1))):
            raise DataError(
                f"The cube {self.cube.location} is for whole numbers, and the row at {sample.index[bad[0]]} holds "
                "others. Check the column."
            )
        self.check_length(len(values))
        check_values(record, values, sample.index, self._model.lengths)
        return np.array(values if record.columns else values[:, 0], np.int64 if record.counts else float, order="C")

    def _check_statistic_near(self, n: int) -> None:
        """Try a statistic of the user's own at the cube's length next above n, once."""
        lengths = self._model.lengths
        length = lengths[next_length(lengths, n)]
        if self._model.has_own_statistic and length not in self._tried_at:
            _check_statistic(self.cube, self._model, [length], short=False)
            self._tried_at.add(length)

    def __call__(self, sample: Observations) -> UserResult:
        model = self._model
        n = len(sample.values)
        values = self._as_simulated(sample)
        self._check_statistic_near(n)
        try:
            with np.errstate(all="ignore"):
                entries = model.entries(values)
        except FunctionFault as fault:
            raise DataError(f"{fault}, on this sample. Check the data.") from fault.__cause__
        estimate, _ = look_up(self.cube, entries, n, method=self._method, fixed=self._fixed)
        estimate = dataclasses.replace(estimate, warnings=(*sample.warnings, *estimate.warnings))
        return UserResult(estimate, model.name, model.statistic_name, sample.notes)

"""A sample → its estimate, from the cube of a user's model. The sample is taken as it is."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from gridii._arrays import as_floats, to_pandas
from gridii._text import counted
from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate, checked_values
from gridii.engine.lookup.cube_lookup import look_up
from gridii.engine.lookup.lengths import check_length, next_length
from gridii.engine.model import Parameter
from gridii.errors import DataError, DatesWarning, GridiiWarning, ParameterError
from gridii.user_models.model import FunctionFault, UserModel
from gridii.user_models.samples import check_values, named_columns
from gridii.user_models.statistics import OwnFunction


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

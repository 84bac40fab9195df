"""A sample → its estimate, from a spec with ranges and no cube."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import to_pandas
from gridii._progress import progress_bar
from gridii.engine.cube.spec import Spec, spec_source
from gridii.engine.estimate import checked_values
from gridii.engine.lookup.prior import Prior
from gridii.engine.rounds.scattered import estimate_in_rounds
from gridii.errors import DataError, EstimationError, ParameterError, SpecError
from gridii.results.cubes import has_simulator
from gridii.user_models.fitting import Observations, UserResult, as_simulated, entries_of, observations_of, with_columns
from gridii.user_models.simulation import SimulatedModel
from gridii.user_models.statistics import reported_as
from gridii.user_models.trial import Functions

_SIMULATIONS = 10_000
_TASKS = 32  # of a round
_SLOW = 1.0  # seconds, after which the progress is shown


def _covariates(given: Any) -> dict[str, Any]:
    """Copies that the functions may not spoil. Tables of pandas stay such, and all else becomes an array."""
    if not hasattr(given, "items"):
        raise ParameterError(f'given takes a dict of covariates by name, such as {{"price": x}}, not {given!r:.60}.')
    found = {}
    for name, values in given.items():
        values = to_pandas(values)
        found[name] = values = values.copy() if isinstance(values, pd.Series | pd.DataFrame) else np.array(values)
        if not values.ndim:
            raise DataError(f"The covariate {name} is one value, and not one for each row. Put it in model.fixed.")
        if np.any(pd.isna(np.asarray(values))):
            raise DataError(f"The covariate {name} has missing values. Drop those rows, from the sample too.")
    return found


def _entries(model: SimulatedModel, points: np.ndarray, numbers: range) -> np.ndarray:
    named = {axis.name: axis.scale.back(row) for axis, row in zip(model.axes, points, strict=True)}
    remedy = ". Mend it, or let it return NaN where it has no answer."
    with reported_as(EstimationError, remedy), np.errstate(all="ignore"):
        return model.paths_of(named, model.keys.n * len(numbers), model.keys.seed, numbers)


class SpecFitter:
    """A spec with its functions and any covariates, which can be applied to many samples."""

    cube = None

    def __init__(self, spec: Any, progress: bool, given: Any = None, client: Any = None, **options: Any) -> None:
        table, source, folder = spec_source(spec)
        if not has_simulator(table) or "ranges" not in table:
            raise SpecError(f"{source} needs a simulator and [ranges] to stand in for a cube. Add those, or build it.")
        table = {"simulations": _SIMULATIONS, "seed": 1, **table, "n": 1}
        self._given = _covariates({} if given is None else given)
        self._functions = Functions(table, source, folder, self._given)
        self._client, self._progress, self._tried = client, progress, lru_cache(1)(self._try)
        self.parameters = self._functions.parameters
        names = [parameter.name for parameter in self.parameters]
        self._fixed = checked_values(options["fixed"], self.parameters) if "fixed" in options else {}
        self._prior = Prior(options["prior"], names, self._fixed) if "prior" in options else None

    def _try(self, n: int) -> tuple[SimulatedModel, Spec, int]:
        """The model for samples of length n, its spec, and the simulations that its trial leaves."""
        before = self._functions.simulator.calls
        spec = self._functions.tried(n)
        assert isinstance(spec.model, SimulatedModel)
        return spec.model, spec, max(spec.paths - (self._functions.simulator.calls - before), spec.paths // 2)

    def sample_of(self, data: Any) -> Observations:
        """Try the functions at the sample's length first, since the simulator may name its columns."""
        if isinstance(frame := to_pandas(data), pd.DataFrame) and frame.shape[1] > 1:
            self.check_length(len(frame))
            data = with_columns(frame, self._tried(len(frame))[0].record.names)
        sample = observations_of(data, is_table=False)
        for name, values in self._given.items() if isinstance(data, pd.Series | pd.DataFrame) else ():
            index = getattr(values, "index", sample.index)
            if len(index) == len(sample.index) and not index.equals(sample.index) and index.isin(sample.index).all():
                raise DataError(f"The covariate {name} has the sample's labels in another order. Sort both alike.")
        return sample

    def check_length(self, n: int) -> None:
        if not n:
            raise DataError("The sample is empty. Check how it was read.")
        for name, values in self._given.items():
            if len(values) != n:
                raise DataError(f"The covariate {name} has {len(values):,} rows, and the sample has {n:,}. Match them.")

    @contextmanager
    def _simulating(self, model: SimulatedModel, count: int) -> Iterator[Callable[[np.ndarray, range], np.ndarray]]:
        """What gives the entries of numbered paths at some points, here or on the client's workers."""

        def simulate(points: np.ndarray, numbers: range) -> np.ndarray:
            parts = (part for part in np.array_split(np.arange(len(numbers)), _TASKS) if len(part))
            found = []
            for _, entries in run((None, (model, points[:, part], numbers[part[0] : part[-1] + 1])) for part in parts):
                found.append(entries)
                bar.update(len(entries))
            return np.vstack(found)

        with ExitStack() as stack:
            run: Callable = lambda jobs: ((tag, _entries(*arguments)) for tag, arguments in jobs)  # noqa: E731
            if self._client is not None:
                from gridii.engine.builder.cluster import connected, results_in_order

                self._functions.pack()
                run = partial(results_in_order, stack.enter_context(connected(self._client)), _entries)
            bar = stack.enter_context(progress_bar("Simulating", count, self._progress, after=_SLOW))
            yield simulate

    def __call__(self, sample: Observations) -> UserResult:
        self.check_length(n := len(sample.values))
        model, spec, count = self._tried(n)
        entries = entries_of(model, as_simulated(model, sample, self.check_length, f"The simulator {model.name} gives"))
        with self._simulating(model, count) as simulate:
            estimate = estimate_in_rounds(spec, count, entries, simulate, self._fixed, self._prior)
        return UserResult(sample.warned(estimate), model.name, model.keys.statistic, sample.notes)

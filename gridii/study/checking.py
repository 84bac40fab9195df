"""Checking a cube on fresh samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii._checks import whole
from gridii._files import PathLike
from gridii.cogarch.estimator import Estimator
from gridii.cogarch.methods import Request
from gridii.engine.builder.cluster import connected
from gridii.engine.builder.tasks import check_buildable
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.cube import Cube, contents_of
from gridii.engine.cube.grid import Grid
from gridii.engine.estimate import Estimate, checked_values
from gridii.engine.lookup.cube_lookup import look_up, prior_points
from gridii.engine.lookup.lengths import check_length
from gridii.engine.model import Model
from gridii.errors import BuildError, EstimationError, GridiiError, ParameterError
from gridii.results.cubes import remembered, spec_behind
from gridii.study.monte_carlo import for_workers, in_batches
from gridii.study.report import LEVEL, CubeCheck, Outcome

_FEWEST_SAMPLES = 20


@dataclass(frozen=True)
class _Trial:
    """What a check simulates: one sample of length n for each row of the parameters."""

    model: Model
    truths: np.ndarray  # (sample, parameter)
    n: int
    seed: int


def _values_at(cube: Contents, points: np.ndarray) -> np.ndarray:
    """The parameters (point, parameter) at some points, with a level of 1 and a location of 0."""
    model = cube.grid.model
    found = (model.values_at(point) for point in points.T)
    return np.array([[values.get(parameter.name, 0.0) for parameter in model.parameters] for values in found], float)


def _drawn_truths(cube: Contents, n: int, count: int, seed: int) -> np.ndarray:
    """Parameters from the lookup's prior. A lookup that answers at its nodes alone is tried at those."""
    generator = np.random.default_rng(seed)
    grid = cube.grid
    if grid.model.statistic.is_weighted:
        return _values_at(cube, prior_points(cube, n, count, generator))
    nodes = generator.choice(np.argwhere(cube.usable), count)
    return _values_at(cube, np.array([axis[own] for axis, own in zip(grid.coordinates, nodes.T, strict=True)]))


def _given_truth(model: Model, at: Any) -> list[float]:
    values = {model.location: 0.0, model.level and model.level.name: 1.0} | checked_values(at, model.parameters)
    if missing := [parameter.name for parameter in model.parameters if parameter.name not in values]:
        raise ParameterError(f"at lacks a value for {', '.join(missing)}. Give each parameter that has an axis.")
    return [values[parameter.name] for parameter in model.parameters]


def _lookup(trial: _Trial, cube: Cube) -> Callable[[np.ndarray], Estimate]:
    statistic = trial.model.statistic
    if statistic.is_weighted:
        return lambda sample: look_up(contents_of(cube), statistic.of_sample(sample), trial.n)[0]
    estimator = Estimator(Request(cube))
    return lambda sample: estimator(sample, None, np.ones(trial.n))[0]


def _outcome(estimate: Estimate, truth: np.ndarray) -> Outcome:
    ranks = np.full(len(truth), np.nan)
    if not isinstance(estimate.uncertainty, str):
        draws = estimate.uncertainty.draws
        ranks = (draws.values < truth[:, None]) @ draws.weights
    lower, upper = estimate.interval(LEVEL).T
    return Outcome(estimate.point - truth, (lower <= truth) & (truth <= upper), ranks, estimate.p_value)


def _run_batch(trial: _Trial, indices: range, cube: PathLike | Cube) -> list[Outcome | str]:
    """A worker's task: for each of these samples, how its estimate did, or why it has none."""
    lookup = _lookup(trial, remembered(cube))
    names = [parameter.name for parameter in trial.model.parameters]
    found: list[Outcome | str] = []
    for index in indices:
        truth = trial.truths[index]
        try:
            with np.errstate(all="ignore"):
                sample = trial.model.fresh_sample(
                    dict(zip(names, truth.tolist(), strict=True)), trial.n, trial.seed, index
                )
                found.append("The sample is not finite." if sample is None else _outcome(lookup(sample), truth))
        except BuildError:
            raise
        except GridiiError as error:
            found.append(str(error))
    return found


def check_cube(
    cube: PathLike | Cube = "default",
    spec: PathLike | Mapping[str, Any] | None = None,
    *,
    n: int | None = None,
    samples: int = 400,
    at: Mapping[str, float] | None = None,
    seed: int = 1,
    client: Any = None,
    workers: int | None = None,
    progress: bool = True,
) -> CubeCheck:
    """Simulate fresh samples between a cube's nodes, estimate each, and see whether the answers hold.

    The true parameters are drawn from the lookup's own prior over the whole grid. A sound cube then has no bias, its
    intervals cover as they state, and the truth's rank among a fit's draws is uniform (Talts et al. 2018).

    Parameters
    ----------
    cube : str, path or Cube, default "default"
        As for ``open_cube``.
    spec : path or dict, optional
        For a model of your own: the spec that the cube was built from, since a cube holds no code.
    n : int, optional
        The samples' length. By default it is the cube's longest, at which a coarse grid shows most.
    samples : int, default 400
        Their number. 400 give a coverage to about 1%.
    at : dict, optional
        Check one point, with a value for each parameter, per sampling interval. A scale and a location may be left
        out. Where a sample hardly identifies a parameter, even a sound cube's intervals are lopsided at one point.
    seed : int, default 1
        Of the points and the samples. Their noise is never that of the cube.
    client : dask.distributed.Client or str, optional
        As for ``build_cube``.
    workers : int, optional
        Likewise.
    progress : bool, default True
        Show a progress bar.

    Returns
    -------
    CubeCheck
        Its ``table`` of bias, RMSE and coverage, the share that the model check ``rejected``, whether the cube
        ``passed``, and a ``plot``. Printing it gives a verdict in words.

    Raises
    ------
    CubeError
        If the cube cannot be read, does not cover n, or is of your own model and has no ``spec``.
    SpecError
        If ``spec`` is not that of the cube, or a new build would refuse it.
    ParameterError
        If an argument is out of range.
    EstimationError
        If hardly any sample can be simulated and estimated.

    Examples
    --------
    >>> import gridii
    >>> report = gridii.check_cube("default", n=1000, samples=100, workers=1, progress=False)
    >>> report.passed, report.table.columns[:3].tolist()
    (True, ['bias', 'rmse', 'coverage'])
    """
    contents = contents_of(remembered(cube))
    simulating = spec_behind(contents, spec)
    check_buildable(Grid(simulating))
    model = simulating.model
    n = simulating.n[-1] if n is None else whole("n", n)
    check_length(contents, n, model.statistic.is_weighted)
    samples = whole("samples", samples, least=_FEWEST_SAMPLES)
    seed = whole("seed", seed, least=0)
    truths = _drawn_truths(contents, n, samples, seed) if at is None else np.tile(_given_truth(model, at), (samples, 1))
    model.check_assumptions(simulating)
    names = [parameter.name for parameter in model.parameters]
    is_rounded = np.isin(names, model.rounded)
    truths[:, is_rounded] = truths[:, is_rounded].round()
    with connected(client, workers) as client:
        label = "Checking" if progress else ""
        found = in_batches(
            client, _run_batch, _Trial(model, truths, n, seed), samples, label, cube=for_workers(client, contents)
        )
    outcomes = [outcome for outcome in found if isinstance(outcome, Outcome)]
    failures = [reason for reason in found if isinstance(reason, str)]
    if len(outcomes) < _FEWEST_SAMPLES / 2:
        raise EstimationError(f"{len(failures):,} of {samples:,} samples failed. The first: {failures[0]}")
    return CubeCheck(contents.location, n, names, outcomes, failures, at is not None, model.rounded)

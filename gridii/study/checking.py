"""Checking a cube on fresh samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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
from gridii.errors import BuildError, GridiiError, ParameterError
from gridii.results.cubes import remembered, spec_behind
from gridii.study.monte_carlo import for_workers, in_batches
from gridii.study.report import FEWEST_SAMPLES, LEVEL, CubeCheck, Outcome

_INVALID = "The sample is not finite."


def _truths(cube: Contents, n: int, count: int, seed: int, at: Any) -> pd.DataFrame:
    """The parameters of each sample: those ``at`` one point, or else from the lookup's prior.

    A lookup that answers at its nodes alone is tried at those. By default a level is 1 and a location is 0.
    """
    model = cube.grid.model
    generator = np.random.default_rng(seed)
    if at is not None:
        rows = [checked_values(at, model.parameters)] * count
    elif model.statistic.is_weighted:
        rows = list(map(model.values_at, prior_points(cube, n, count, generator).T))
    else:
        nodes = generator.choice(np.argwhere(cube.usable), count)
        rows = [model.values_at(list(map(np.take, cube.grid.coordinates, node))) for node in nodes]
    standard = {model.location: 0.0, model.level and model.level.name: 1.0}
    names = [parameter.name for parameter in model.parameters]
    if missing := [name for name in names if name not in standard | rows[0]]:
        raise ParameterError(f"at lacks a value for {', '.join(missing)}. Give each parameter that has an axis.")
    return pd.DataFrame([standard | row for row in rows])[names].astype(float)


def _outcome(estimate: Estimate, truth: np.ndarray) -> Outcome:
    ranks = np.full(len(truth), np.nan)
    if not isinstance(estimate.uncertainty, str):
        draws = estimate.uncertainty.draws
        ranks = (draws.values < truth[:, None]) @ draws.weights
    lower, upper = estimate.interval(LEVEL).T
    return Outcome(estimate.point - truth, (lower <= truth) & (truth <= upper), ranks, estimate.p_value)


def _run_batch(design: tuple, indices: range, cube: PathLike | Cube) -> list[Outcome | str]:
    """A worker's task: for each of these samples, how its estimate did, or why it has none."""
    model, truths, n, seed = design
    cube = remembered(cube)

    def estimate_of(sample: np.ndarray) -> Estimate:
        if model.statistic.is_weighted:
            return look_up(contents_of(cube), model.statistic.of_sample(sample), n)[0]
        return Estimator(Request(cube))(sample, None, np.ones(n))[0]

    found: list[Outcome | str] = []
    for index in indices:
        truth = truths.iloc[index]
        try:
            with np.errstate(all="ignore"):
                sample = model.fresh_sample(truth.to_dict(), n, seed, index)
                found.append(_INVALID if sample is None else _outcome(estimate_of(sample), truth.to_numpy()))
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
    samples = whole("samples", samples, least=FEWEST_SAMPLES)
    seed = whole("seed", seed, least=0)
    truths = _truths(contents, n, samples, seed, at)
    model.check_assumptions(simulating)
    design = model, truths.round(dict.fromkeys(model.rounded, 0)), n, seed
    with connected(client, workers) as client:
        label = "Checking" if progress else ""
        found = in_batches(client, _run_batch, design, samples, label, cube=for_workers(client, contents))
    return CubeCheck(contents.location, n, model, found, at_one_point=at is not None)

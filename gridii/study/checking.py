"""Checking a cube on fresh samples, and the verdict."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii._checks import whole
from gridii._files import PathLike
from gridii._progress import progress_bar
from gridii._text import listed, printable
from gridii.engine.builder.cluster import connected, results_in_order, scattered
from gridii.engine.builder.tasks import check_buildable
from gridii.engine.cube.cube import Contents, Cube, contents_of
from gridii.engine.cube.grid import Scatter, grid_of
from gridii.engine.estimate import Estimate, checked_values
from gridii.engine.lookup.cube_lookup import prior_points
from gridii.engine.lookup.rows import check_length
from gridii.engine.model import Model
from gridii.engine.ranges.lookup import look_up, unidentified
from gridii.engine.storage.opening import SHIPPED
from gridii.errors import BuildError, EstimationError, GridiiError, ParameterError
from gridii.numerics.scales import LOG
from gridii.results.cubes import remembered, spec_behind
from gridii.results.summary import WIDTH, Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_SAMPLES = 20  # of which half must have an estimate
LEVEL = 0.95  # of the intervals
_SIZE = 0.05  # of the model check
_OUTERMOST_RANK = 0.002  # about what a thousand draws can tell
# A fault must be large enough to matter, and beyond chance by so many standard errors.
_BEYOND_CHANCE = 3.0
_LEAST_COVERAGE = 0.92
_MOST_REJECTED = 0.1
_MOST_FAILED = 0.1
_MOST_BIAS = 0.25  # in standard errors. At one point it is twice that, where a prior alone gives some
_MOST_WIDTH = 1.2  # of an interval, over what it should be. At one point it is the square of that

_BATCH = 20  # samples in a task
_INVALID = "The sample is not finite."


class Outcome(NamedTuple):
    """How one estimate did, with a value for each parameter."""

    truths: np.ndarray
    errors: np.ndarray
    covered: np.ndarray
    ranks: np.ndarray  # the share of the draws below the truth
    p_value: float | None


class CubeCheck(Summarised):
    """How a cube's estimates did on fresh samples.

    Get one from ``check_cube``. Printing it gives the table and the verdict.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter: ``bias`` and ``rmse`` in its own units, and the ``coverage`` of 95% intervals.
        ``bias_z`` and ``spread_z`` are the mean and the standard deviation of the errors in standard errors, from the
        truth's rank among the draws. They should be 0 and 1.
    rejected : float
        The share of these true samples that the model check rejects at 5%, or NaN if it has none.
    passed : bool
        Whether nothing is wrong that matters and is beyond chance.
    verdict : str
        What is wrong, and what to try.
    """

    def __init__(self, cube: Contents, model: Model, found: list[Outcome | str], samples: str, leeway: int = 1) -> None:
        outcomes = [outcome for outcome in found if isinstance(outcome, Outcome)]
        self._failures = failures = [reason for reason in found if isinstance(reason, str)]
        if len(outcomes) < FEWEST_SAMPLES / 2:
            raise EstimationError(f"{len(failures):,} of {len(found):,} samples failed. The first: {failures[0]}")
        truths, errors, covered, ranks, p_values = (np.array(column, float) for column in zip(*outcomes, strict=True))
        self._ranks = pd.DataFrame(ranks, columns=[parameter.name for parameter in model.parameters])
        self._truths, self._estimates = truths, truths + errors
        self._logs = [parameter.scale is LOG for parameter in model.parameters]
        self._title = f"The cube {printable(cube.location)}, on {len(outcomes):,} {samples}"
        self._doubts = list(map(str, unidentified(cube))) if cube.learnt else []
        scores = -ndtri(self._ranks.clip(_OUTERMOST_RANK, 1 - _OUTERMOST_RANK))
        measures = {"bias": errors.mean(axis=0), "rmse": np.mean(errors**2, axis=0) ** 0.5, "coverage": covered.mean(0)}
        self.table = pd.DataFrame(measures | {"bias_z": scores.mean(), "spread_z": scores.std()})
        self.rejected = math.nan if np.isnan(p_values).all() else float(np.mean(p_values < _SIZE))
        faults = "; ".join(self._faults(leeway))
        self.passed = not faults
        if self.passed:
            self.verdict = "Passed: no bias matters, and the intervals and the model check hold as they state."
        elif "ranges" in cube.grid.spec.table:
            self.verdict = f"Failed: {faults}. Take more simulations, or narrower ranges."
        elif model.rounded:
            cause = f"The simulator rounds {listed(model.rounded)} to a whole number, and a fit takes it for continuous"
            self.verdict = f"Failed: {faults}. {cause}. Round the estimate, or compare fits with fixed= at each value."
        else:
            remedy = "take more paths, or entries whose law is nearer the normal, as logarithms and averages have"
            self.verdict = f"Failed: {faults}. `gridii info` tells whether the grid is too coarse. If not, {remedy}."

    def _faults(self, leeway: int) -> Iterator[str]:
        count = len(self._ranks)
        chance = _BEYOND_CHANCE / math.sqrt(count)
        of_a_share = chance * math.sqrt(_SIZE * (1 - _SIZE))
        for name, row in self.table.iterrows():
            if abs(row["bias_z"]) > max(_MOST_BIAS * leeway, chance):
                yield f"{name} is biased by {row['bias_z']:+.1f} standard errors"
            if row["coverage"] < min(_LEAST_COVERAGE, LEVEL - of_a_share):
                yield f"the intervals for {name} are too narrow, and cover {row['coverage']:.0%}"
            elif row["spread_z"] < min(_MOST_WIDTH**-leeway, 1 - chance / math.sqrt(2)):
                yield f"the intervals for {name} are too wide, by a factor of {1 / max(row['spread_z'], 0.01):.1f}"
        if self.rejected > max(_MOST_REJECTED, _SIZE + of_a_share):
            yield f"the model check rejects {self.rejected:.0%} of true samples"
        if len(self._failures) > _MOST_FAILED * (count + len(self._failures)):
            yield f"{len(self._failures):,} samples have no estimate"

    def summary(self) -> Summary:
        """Lay out the table and the verdict as text."""
        forms = {"bias": "{:+.3g}", "rmse": "{:.3g}", "coverage": "{:.1%}", "bias_z": "{:+.2f}", "spread_z": "{:.2f}"}
        table = self.table.rename(index=printable).to_string(formatters=[forms[key].format for key in self.table])
        remarks = [] if math.isnan(self.rejected) else [f"At 5%, the model check rejects {self.rejected:.1%}."]
        if self._failures:
            remarks.append(f"{len(self._failures):,} further samples failed. The first: {printable(self._failures[0])}")
        texts = self._title, *remarks, *self._doubts, printable(self.verdict)
        paragraphs = [textwrap.fill(text, WIDTH) for text in texts]
        return Summary.preformatted("\n\n".join([paragraphs[0], table, *paragraphs[1:]]))

    def plot(self) -> "Figure":
        """Draw each parameter's estimates against its true values, and below those the truths' ranks among the draws.

        The ranks should be flat: a slope is a bias, a U is too narrow an interval, and a hump too wide a one.
        """
        from gridii.plots.estimate import plot_check

        return plot_check(self._ranks, self._truths, self._estimates, self._logs)


def for_workers(client: Any, cube: Contents) -> Any:
    """A cube as a shared argument of tasks. A worker has the shipped cubes, and may not see any other."""
    if cube.learnt:  # whose paths a query does not need
        cube = Contents(cube.grid, cube.attributes, cube.location, (), cube.learnt)
    return cube.location if cube.location in SHIPPED else scattered(client, Cube(cube))


def in_batches(client: Any, run: Callable[..., list], design: Any, samples: int, label: str, **shared: Any) -> list:
    """Join the lists ``run(design, indices, **shared)`` over batches of the samples. A ``label`` shows the progress."""
    batches = (range(first, min(first + _BATCH, samples)) for first in range(0, samples, _BATCH))
    tasks = ((batch, (design, batch)) for batch in batches)
    records = []
    results = results_in_order(client, run, tasks, **shared)
    with progress_bar(label, samples, bool(label)) as bar, closing(results):
        for batch, found in results:
            records += found
            bar.update(len(batch))
    return records


def _truths(cube: Contents, n: int, count: int, seed: int, at: Any) -> pd.DataFrame:
    """The parameters of each sample: those ``at`` one point, or else from the lookup's prior.

    A lookup that answers at its nodes alone is tried at those. By default a level is 1 and a location is 0.
    """
    model = cube.grid.model
    generator = np.random.default_rng(seed)
    if at is not None:
        rows = [checked_values(at, model.parameters)] * count
    elif isinstance(scatter := cube.grid, Scatter):
        points = generator.uniform(scatter.limits[0], scatter.limits[1], (count, len(scatter.axes)))
        rows = list(map(model.values_at, points))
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
    return Outcome(truth, estimate.point - truth, (lower <= truth) & (truth <= upper), ranks, estimate.p_value)


def _run_batch(design: tuple, indices: range, cube: PathLike | Cube) -> list[Outcome | str]:
    """A worker's task: for each of these samples, how its estimate did, or why it has none."""
    model, truths, n, seed = design
    cube = remembered(cube)

    def estimate_of(sample: np.ndarray) -> Estimate:
        if model.statistic.is_weighted:
            return look_up(contents_of(cube), model.statistic.of_sample(sample), n)
        from gridii.cogarch.estimator import Estimator
        from gridii.cogarch.methods import Request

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


def held_back(cube: Contents) -> CubeCheck:
    """The check that the build of a cube with ranges made, on paths from which it had learnt nothing."""
    truths, estimates, ranks = cube.learnt["trials"].astype(float)
    rows = zip(truths, estimates - truths, np.abs(ranks - 0.5) < LEVEL / 2, ranks, [None] * len(ranks), strict=True)
    return CubeCheck(cube, cube.grid.model, [Outcome(*row) for row in rows], "paths that its build held back")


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
        For a model of your own: the spec that the cube was built from, since a cube holds no code. Without
        it, its cube with ranges reports on the paths that its build held back.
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
    if contents.learnt and spec is None and n is None and at is None:
        return held_back(contents)
    simulating = spec_behind(contents, spec)
    check_buildable(grid_of(simulating))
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
    if contents.learnt and at is None:  # a part of the box may have no model
        found = [own for own in found if isinstance(own, Outcome) or own != _INVALID] or found
    where = f"all over its {'ranges' if 'ranges' in simulating.table else 'grid'}" if at is None else "at one point"
    return CubeCheck(contents, model, found, f"fresh samples with n = {n:,} {where}", leeway=1 if at is None else 2)

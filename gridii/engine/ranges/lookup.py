"""A sample's entries → an estimate from a cube with ranges, with its refusals and its model check."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridii._text import listed
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.scatter import Scatter
from gridii.engine.estimate import Comparison, Estimate, Fixed
from gridii.engine.lookup import cube_lookup
from gridii.engine.lookup.prior import Prior, informed
from gridii.engine.model import Model
from gridii.engine.ranges.check import Check
from gridii.engine.ranges.learnt import (
    Branch,
    LearntStatistic,
    check_places,
    mean_place,
    posterior_of,
    restored,
    shape_entries,
    with_level,
)
from gridii.engine.ranges.network import Scaling
from gridii.engine.storage.layout import damaged
from gridii.errors import DataError, GridiiWarning, IdentificationWarning, ModelCheckWarning, ParameterError

_BEYOND = 50.0  # the least Q at which a sample lies beyond the ranges
_LEVEL = 0.05  # of the check's warning
_MOST_NAMED = 3
_AT_AN_END = 0.9  # the place
_INWARDS = 0.2  # from there, for a slope
_FAR = 10.0  # standard errors past an end


def _beyond(cube: Contents, finding: str) -> DataError:
    return DataError(
        f"The sample lies beyond anything in the cube {cube.location}: {finding}. Check its units, and look for "
        "an outlier. Or build a cube whose ranges reach it, with more simulations if it lies in a corner."
    )


def _learnt(cube: Contents) -> tuple[LearntStatistic, list[Branch | None]]:
    """The statistic, and the branch of each kind of path. A kind that was too rare, or failed its proof, has none."""
    branches = [restored(name, Branch, cube.learnt) if f"{name}.least_odds" in cube.learnt else None for name in "01"]
    return restored("statistic", LearntStatistic, cube.learnt), branches


def _check_reach(cube: Contents, statistic: LearntStatistic, entries: np.ndarray, scaled: np.ndarray) -> None:
    """Refuse a sample with an entry that lies far outside those of all paths."""
    model, reach = cube.grid.model, statistic.reach
    for e in ((scaled < reach[2]) | (scaled > reach[3])).nonzero()[0][:1]:
        least, most = statistic.scaling.back(reach[:2])[:, e]
        label, own = model.statistic.labels[shape_entries(model)][e], entries[shape_entries(model)][e]
        raise _beyond(cube, f"its entry {label!r} is {own:.4g}, and the paths' run from {least:.4g} to {most:.4g}")


def unidentified(cube: Contents, settled: Sequence[str] = ()) -> Iterator[GridiiWarning]:
    """Name the parameters that no sample of this cube identifies, unless the user has ``settled`` one of them."""
    names = [cube.grid.model.axes[k].name for k in cube.learnt["unseen"].nonzero()[0]]
    if names and not set(names) & set(settled):
        alone = ", or not apart from one another" * (len(names) > 1)
        yield IdentificationWarning(
            f"The data hardly identify {listed(names)}{alone}, so the ranges decide the estimate there. Put one in "
            "model.fixed, take longer samples, or write a statistic that sees it."
        )


def _check_ends(cube: Contents, branch: Branch, places: np.ndarray, residuals: np.ndarray, scales: np.ndarray) -> None:
    """Refuse a sample if a long step past a range's end would remove most of its misfit. The network takes none."""
    check, model = branch.check, cube.grid.model
    gaps = check.whitening @ residuals[:, 0]
    for k, axis in enumerate(model.axes):
        if abs(place := places[k, 0]) > _AT_AN_END and gaps @ gaps > _BEYOND:
            inwards = places - _INWARDS * place * np.eye(len(places))[:, [k]]
            moved = check.whitening @ ((check.moments(places) - check.moments(inwards))[: len(gaps)] / scales)[:, 0]
            (whitening,) = branch.emulator(inwards[: branch.emulator.moments.powers.shape[1]])[1]
            error = np.linalg.norm(np.linalg.inv(whitening)[k + bool(model.level)])
            step = gaps @ moved / (moved @ moved)
            if step * _INWARDS > _FAR * error and step * (gaps @ moved) > gaps @ gaps / 2:
                raise _beyond(cube, f"it points to {axis.name} {'above' if place > 0 else 'below'} its range")


def checked(
    model: Model, scaling: Scaling, check: Check, entries: np.ndarray, found: tuple, estimate: Estimate
) -> Estimate:
    """Add the model check. Any p-value that the estimate has is for its fixed values, and is joined to that.

    ``found`` is the sample's place for the check, its residuals and their scales.
    """
    used, (places, residuals, scales) = shape_entries(model), found
    p_values = [check.p_value(places, residuals), *([] if estimate.p_value is None else [estimate.p_value])]
    p_value = 1 - (1 - min(p_values)) ** len(p_values)

    def compare() -> Comparison:
        """A deviation is such that the gap over it is the residual. A level and a location meet their entries."""
        fitted, std = entries.copy(), np.ones(len(entries))
        means = scaling(entries[None, used]) - (residuals * scales).T
        fitted[used] = scaling.back(means)[0]
        steps = (np.where(np.abs(residuals) < 0.1, 0.1, residuals) * scales).T
        std[used] = (scaling.back(means + steps)[0] - fitted[used]) / (steps[0] / scales[:, 0])
        return Comparison(model.statistic.labels, entries, fitted, np.maximum(std, 1e-300))

    if p_value >= _LEVEL:
        return replace(estimate, p_value=p_value, compare=compare)
    rarities, labels = check.rarities(residuals)[:, 0], model.statistic.labels[used]
    clauses = [
        f"{labels[e]!r} is {'higher' if residuals[e, 0] > 0 else 'lower'} ({abs(residuals[e, 0]):.1f} standard errors)"
        for e in np.argsort(-rarities)[:_MOST_NAMED]
    ]
    finding = f"In the data, against the closest such model, {'; '.join(clauses)}"
    if min(p_values) < p_values[0]:
        finding = f"The data speak against the fixed values of {listed(estimate.fixed)}"
    rejection = ModelCheckWarning(
        f"The model check rejects {model.wording.title} (p = {p_value:.2g}). {finding}. The intervals assume a model "
        f"that the data contradict. {model.wording.rejection_remedy}"
    )
    return replace(estimate, p_value=p_value, compare=compare, warnings=(*estimate.warnings, rejection))


def _look_up(
    cube: Contents, scatter: Scatter, entries: np.ndarray, n: int, fixed: Fixed | None, prior: Prior | None
) -> Estimate:
    model, lengths = scatter.model, scatter.length_place(n)
    if not np.isfinite(entries).all():
        raise DataError(model.statistic.failure)
    statistic, branches = cube.derived("learnt", lambda: _learnt(cube))
    _check_reach(cube, statistic, entries, (scaled := statistic.scaled(model, entries[None]))[0])
    predicted, _, (kind,) = statistic(scaled, lengths)
    learnt = with_level(model, entries[None], predicted)
    if not (branch := branches[kind]):
        raise DataError(
            f"The paths of the cube {cube.location} fall into two groups, as when some die out, and this sample is of "
            "the one that it could not learn from. Let the simulator draw again until a path is of your sample's kind."
        )
    if not (posterior := posterior_of(scatter, branch, learnt[0], n)):
        raise _beyond(cube, "it points to a region in which the simulator gave no valid path")
    if (least := posterior.cloud.evaluation.distance.min()) > _BEYOND + 2 * len(model.axes):
        raise _beyond(cube, f"it is {math.sqrt(least):,.0f} standard errors from the nearest model")
    likelihood, p_value = posterior.likelihood(), None
    if fixed:
        p_value = posterior.test(fixed).p_value
        posterior, _ = posterior.restricted(fixed, likelihood)
    estimate, posterior = informed(posterior.estimate("ii", likelihood, mean_place(posterior)), posterior, prior)
    warnings = (*unidentified(cube, (*estimate.fixed, *estimate.prior)), *cube_lookup.all_warnings(posterior, estimate))
    estimate = replace(estimate, warnings=warnings, p_value=p_value, cube=cube.location, fingerprint=cube.fingerprint)
    residuals, scales = branch.check.residuals(places := check_places(model, learnt, lengths), scaled.T)
    if np.abs(places).max() > _AT_AN_END:
        _check_ends(cube, branch, places, residuals, scales)
    return checked(model, statistic.scaling, branch.check, entries, (places, residuals, scales), estimate)


def look_up(
    cube: Contents,
    entries: np.ndarray,
    n: int,
    model: Model | None = None,
    method: str = "ii",
    fixed: Fixed | None = None,
    prior: Prior | None = None,
) -> Estimate:
    """Estimate from a sample's entries, in a cube of either kind. ``cube_lookup.look_up`` describes the arguments."""
    if not isinstance(cube.grid, Scatter):
        return cube_lookup.look_up(cube, entries, n, model, method, fixed=fixed, prior=prior)
    if method != "ii":
        raise ParameterError(f"A cube with ranges has no nodes, and so no method {method!r}. Leave method out.")
    try:
        return _look_up(cube, cube.grid, entries, n, fixed, prior)
    except (LookupError, ValueError) as error:
        if isinstance(error, DataError | ParameterError):
            raise
        raise damaged(cube.location, f"what it has learnt does not fit its spec ({error})") from None

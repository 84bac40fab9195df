"""A sample's entries → an estimate from a cube with ranges, with its refusals and its model check."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from gridii._text import listed
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Scatter
from gridii.engine.estimate import Comparison, Estimate, Fixed
from gridii.engine.lookup import cube_lookup
from gridii.engine.lookup.posterior import rejection
from gridii.engine.lookup.prior import Prior, informed
from gridii.engine.model import Model
from gridii.engine.ranges.check import Check, Finding
from gridii.engine.ranges.kernel import UsualCloud
from gridii.engine.ranges.learnt import Branch, LearntStatistic, Query, check_places, mean_place, restored, with_level
from gridii.engine.ranges.network import Scaling
from gridii.engine.storage.layout import fitting_its_spec
from gridii.errors import DataError, GridiiWarning, IdentificationWarning, ParameterError

_BEYOND = 50.0  # the least Q at which a sample lies beyond the ranges
_LEVEL = 0.05  # of the check's warning
_MOST_NAMED = 3
_AT_AN_END = 0.9  # the place
_INWARDS = 0.2  # from there, for a slope
_FAR = 10.0  # standard errors past an end


def _beyond(cube: Contents, finding: str) -> DataError:
    remedy = "Check its units, and look for an outlier. Or build a cube whose ranges reach it, with more simulations"
    return DataError(f"The sample lies beyond anything in the cube {cube.location}: {finding}. {remedy}.")


def _learnt(cube: Contents) -> tuple[LearntStatistic, list[Branch | None]]:
    """The statistic, and the branch of each kind of path. A kind that was too rare, or failed its proof, has none."""
    branches = [restored(name, Branch, cube.learnt) if f"{name}.least_odds" in cube.learnt else None for name in "01"]
    return restored("statistic", LearntStatistic, cube.learnt), branches


def _check_reach(cube: Contents, statistic: LearntStatistic, entries: np.ndarray, scaled: np.ndarray) -> None:
    """Refuse a sample with an entry that lies far outside those of all paths."""
    model, reach = cube.grid.model, statistic.reach
    for e in ((scaled < reach[2]) | (scaled > reach[3])).nonzero()[0][:1]:
        least, most = statistic.scaling.back(reach[:2])[:, e]
        label, own = model.statistic.labels[model.shape_entries][e], entries[model.shape_entries][e]
        raise _beyond(cube, f"its entry {label!r} is {own:.4g}, and the paths' run from {least:.4g} to {most:.4g}")


def unidentified(cube: Contents, settled: Sequence[str] = ()) -> Iterator[GridiiWarning]:
    """Name the parameters that no sample of this cube identifies, unless the user has ``settled`` one of them."""
    names = [cube.grid.model.axes[k].name for k in cube.learnt["unseen"].nonzero()[0]]
    if names and not set(names) & set(settled):
        alone = ", or not apart from one another" * (len(names) > 1)
        cause = f"The data hardly identify {listed(names)}{alone}, so the ranges decide the estimate there"
        remedy = "Put one in model.fixed, take longer samples, or write a statistic that sees it."
        yield IdentificationWarning(f"{cause}. {remedy}")


def _check_ends(cube: Contents, branch: Branch, found: Finding) -> None:
    """Refuse a sample if a long step past a range's end would remove most of its misfit. The network takes none."""
    check, model, places = branch.check, cube.grid.model, found.place[:, None]
    gaps = check.whitening @ found.residuals.astype("f4")
    for k, axis in enumerate(model.axes if gaps @ gaps > _BEYOND else ()):
        if abs(place := found.place[k]) > _AT_AN_END:
            inwards = places - _INWARDS * place * np.eye(len(places))[:, [k]]
            moved = check.whitening @ ((check.moments(places) - check.moments(inwards))[: len(gaps), 0] / found.scales)
            (whitening,) = branch.emulator(inwards[: branch.emulator.moments.powers.shape[1]])[1]
            error = np.linalg.norm(np.linalg.inv(whitening)[k + bool(model.level)])
            step = gaps @ moved / (moved @ moved)
            if step * _INWARDS > _FAR * error and step * (gaps @ moved) > gaps @ gaps / 2:
                raise _beyond(cube, f"it points to {axis.name} {'above' if place > 0 else 'below'} its range")


def checked(model: Model, scaling: Scaling, check: Check, entries: Any, found: Finding, estimate: Estimate) -> Estimate:
    """Add the model check. Any p-value that the estimate has is for its fixed values, and is joined to that."""
    used, (_, residuals, scales, _) = model.shape_entries, found
    p_values = [found.p_value, *([] if estimate.p_value is None else [estimate.p_value])]
    p_value = 1 - (1 - min(p_values)) ** len(p_values)

    def compare() -> Comparison:
        """A deviation is such that the gap over it is the residual. A level and a location meet their entries."""
        fitted, std = entries.copy(), np.ones(len(entries))
        means = scaling(entries[used]) - residuals * scales
        fitted[used] = scaling.back(means)
        steps = np.where(np.abs(residuals) < 0.1, 0.1, residuals)
        std[used] = (scaling.back(means + steps * scales) - fitted[used]) / steps
        return Comparison(model.statistic.labels, entries, fitted, np.maximum(std, 1e-300))

    if p_value >= _LEVEL:
        return replace(estimate, p_value=p_value, compare=compare)
    rarities, labels = check.rarities(residuals[:, None])[:, 0], model.statistic.labels[used]
    farthest = [(labels[e], residuals[e]) for e in np.argsort(-rarities)[:_MOST_NAMED]]
    clauses = [f"{name!r} is {'higher' if z > 0 else 'lower'} ({abs(z):.1f} standard errors)" for name, z in farthest]
    warning = rejection(model, p_value, clauses)
    if min(p_values) < p_values[0]:
        warning = rejection(model, p_value, [listed(estimate.fixed)], "The data speak against the fixed values of")
    return replace(estimate, p_value=p_value, compare=compare, warnings=(*estimate.warnings, warning))


def _unchecked(cube: Contents, query: Query, fixed: Fixed | None, prior: Prior | None) -> Estimate:
    """The estimate, as yet without the model check."""
    if not (posterior := query.posterior()):
        raise _beyond(cube, "it points to a region in which the simulator gave no valid path")
    if (least := posterior.cloud.evaluation.distance.min()) > _BEYOND + 2 * len(posterior.model.axes):
        raise _beyond(cube, f"it is {math.sqrt(least):,.0f} standard errors from the nearest model")
    likelihood, p_value = posterior.likelihood(), None
    if fixed:
        p_value = posterior.test(fixed).p_value
        posterior, _ = posterior.restricted(fixed, likelihood)
    estimate, posterior = informed(posterior.estimate("ii", likelihood, mean_place(posterior)), posterior, prior)
    warnings = (*unidentified(cube, (*estimate.fixed, *estimate.prior)), *cube_lookup.all_warnings(posterior, estimate))
    return replace(estimate, warnings=warnings, p_value=p_value, cube=cube.location, fingerprint=cube.fingerprint)


def look_up_many(
    cube: Contents, entries: np.ndarray, lengths: list[int], fixed: Fixed | None, prior: Prior | None, pool: Any = None
) -> list[Callable[[], Estimate]]:
    """For each row of finite entries, what gives its estimate from a cube with ranges, or raises its error.

    The samples pass the network and the check together. A ``pool`` lays their clouds in the meantime.
    """
    scatter, model, queries = cast("Scatter", cube.grid), cube.grid.model, {}
    with fitting_its_spec(cube.location):
        statistic, branches = cube.derived("learnt", lambda: _learnt(cube))
        scaled, of_lengths = statistic.scaled(model, entries), scatter.length_places(lengths)
        is_beyond = ((scaled < statistic.reach[2]) | (scaled > statistic.reach[3])).any(axis=1)
        predicted, _, kinds = statistic(scaled, of_lengths)
        learnt = with_level(model, entries, predicted)
        places = check_places(model, learnt, of_lengths)
        findings = [own and own.check.findings(places, scaled.T) for own in branches]
        for k, kind in enumerate(kinds.tolist()):
            if (branch := branches[kind]) and not is_beyond[k]:
                queries[k] = Query(scatter, branch, learnt[k], lengths[k])
    if pool:
        pool.submit(list, map(UsualCloud.lay, [query.usual for query in queries.values()]))

    def finish(k: int) -> Estimate:
        if k not in queries:
            _check_reach(cube, statistic, entries[k], scaled[k])
            cause = f"The paths of the cube {cube.location} fall into two groups, as when some die out"
            remedy = "Let the simulator draw again until a path is of your sample's kind"
            raise DataError(f"{cause}, and this sample is of the one that it could not learn from. {remedy}.")
        branch, found = queries[k].branch, findings[kinds[k]][k]
        with fitting_its_spec(cube.location):
            estimate = _unchecked(cube, queries[k], fixed, prior)
            if np.abs(found.place).max() > _AT_AN_END:
                _check_ends(cube, branch, found)
            return checked(model, statistic.scaling, branch.check, entries[k], found, estimate)

    return [partial(finish, k) for k in range(len(entries))]


def look_up(
    cube: Contents, entries: np.ndarray, n: int, model: Model | None = None, method: str = "ii", **held: Any
) -> Estimate:
    """Estimate from a sample's entries, in a cube of either kind. ``cube_lookup.look_up`` describes the arguments."""
    if not isinstance(cube.grid, Scatter):
        return cube_lookup.look_up(cube, entries, n, model, method, **held)
    if method != "ii":
        raise ParameterError(f"A cube with ranges has no nodes, and so no method {method!r}. Leave method out.")
    if not np.isfinite(entries).all():
        raise DataError(cube.grid.model.statistic.failure)
    return look_up_many(cube, entries[None], [n], held.get("fixed"), held.get("prior"))[0]()

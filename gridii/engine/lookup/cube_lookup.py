"""The lookup in a cube: scan its cells, descend to the minima of Q, and average a weighted cloud of points there."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gridii._text import listed
from gridii.engine.cube.cube import Contents
from gridii.engine.estimate import Estimate, Fixed
from gridii.engine.lookup.cube_likelihood import CubeLikelihood, table_of
from gridii.engine.lookup.likelihood import Laws, Likelihood, Observed
from gridii.engine.lookup.posterior import HIGHEST, LOWEST, ROUGH, Place, Posterior
from gridii.engine.lookup.prior import Prior, informed
from gridii.engine.lookup.refinement import Cloud, refine, refine_each
from gridii.engine.lookup.resolution import check_interpolation, unusable_grid
from gridii.engine.lookup.rows import differences
from gridii.engine.lookup.scan import scan_of
from gridii.engine.lookup.search import PLAUSIBLE_FACE, Face, Reading, ends_reached, find_readings, linearised
from gridii.engine.model import Model
from gridii.errors import CubeError, DataError, EdgeWarning, GridiiWarning, IntervalWarning, ParameterError

# The most peaks and the further nodes from which descents start, by the number of axes, with which their cost grows.
_STARTS = (32, 4), (32, 8), (12, 4), (6, 4), (3, 3), (3, 3)
_STARTS_ON_A_FACE = 2, 0
_CANDIDATES = 20_000  # points over the whole grid, among which those of the prior are drawn
_SHRINKING = 0.7 ** np.arange(30)  # the sizes of the argmin's cloud, down to where float32 tells no points apart

# A real series that the model merely misses is many standard errors off too, if it is long. So how far an entry lies
# from the cube's is also measured in the deviations of a single observation, which are √n standard errors.
_FAR = 3.0  # deviations of a single observation
_LEAST_FAR = 10.0  # standard errors
_PAST_THE_END = 25.0  # in Q, with no entry to spare. There is no model check then, and Q should be 0
_PAST_THE_END_OF_A_MISFIT = 100.0  # with entries to spare, where a part of any misfit points past an end by chance


def no_usable_node(cube: Contents) -> CubeError:
    return CubeError(f"The cube {cube.location} has no usable node for this request. Build one over a wider grid.")


def _check_grid(cube: Contents) -> None:
    """Refuse a cube that cannot be interpolated."""
    if remedy := unusable_grid(cube.grid):
        raise CubeError(f"No lookup can interpolate in the cube {cube.location}. {remedy}")
    if not cube.usable.any():
        raise no_usable_node(cube)


def _reaches(cube: Contents) -> np.ndarray:
    """For each entry (4, entry): the lowest and the highest value that is not far, and those of the nodes' means."""
    _, means, covariances = (array[:, cube.usable].astype(float) for array in cube.arrays)
    factors = np.maximum(_FAR * np.sqrt(cube.grid.spec.n), _LEAST_FAR)
    reaches = np.sqrt(np.einsum("...ii->...i", covariances)) * factors[:, None, None]
    for k in np.flatnonzero(np.greater(cube.grid.shape, 2)).tolist():  # between nodes a mean may turn, and overshoot
        reaches += np.abs(differences(cube.arrays.mean, 2, 1 + k))[:, cube.usable] / 4
    over = 0, 1  # the lengths and the nodes
    found = np.array([(means - reaches).min(over), (means + reaches).max(over), means.min(over), means.max(over)])
    if cube.grid.mirror is not None:  # the cube holds one sign of the odd entries
        found[0] = np.where(cube.grid.model.statistic.signs < 0, np.minimum(found[0], -found[1]), found[0])
    if cube.grid.model.level:
        found[:2, 0] = -np.inf, np.inf
    return found


def _check_entries(cube: Contents, entries: np.ndarray) -> None:
    """Refuse the first entries of a statistic, if one lies far outside the range of all nodes."""
    lowest, highest, least, most = cube.derived("reaches", lambda: _reaches(cube))[:, : len(entries)]
    for e in np.flatnonzero((entries < lowest) | (entries > highest))[:1]:
        entry = f"its entry {cube.grid.model.statistic.labels[e]!r} is {entries[e]:.4g}"
        finding = f"{entry}, and the cube's means run from {least[e]:.4g} to {most[e]:.4g}"
        remedy = "It is most likely in other units. Convert it, or build a cube whose grid reaches it"
        raise DataError(f"The sample lies far beyond anything in the cube {cube.location}: {finding}. {remedy}.")


def _check_answer(cube: Contents, posterior: Posterior, likelihood: Likelihood, reading: Reading) -> None:
    """Refuse a fit whose misfit is large, and mostly due to the grid's ends: one step past them would remove it."""
    limit = _PAST_THE_END_OF_A_MISFIT if likelihood.spare else _PAST_THE_END
    if posterior.model.ends_are_limits or reading.distance < limit:
        return
    residuals, slopes = linearised(likelihood, reading.point)
    left = residuals - slopes @ np.linalg.lstsq(slopes, residuals)[0]
    if reading.distance - (left @ left if likelihood.spare else 0.0) < max(limit, reading.distance / 2):
        return
    labels, observed, fitted, std = posterior.comparison(posterior.closest())
    e = int(np.abs((observed - fitted) / std)[: len(likelihood.observed)].argmax())
    ends = []
    for k in ends_reached(likelihood, reading.point):
        axis, x = posterior.model.axes[k], reading.point[k]
        ends.append(f"{axis.name} {'below' if x <= likelihood.box[LOWEST, k] else 'above'} {axis.scale.back(x):g}")
    wider = f"Or the truth has {listed(ends)}: build a cube that reaches it." if ends else "Or it needs another model."
    cause = f"lies {math.sqrt(reading.distance):,.0f} standard errors beyond anything in the cube {cube.location}"
    entry = f"{labels[e]!r} is {observed[e]:.4g}, and the nearest model gives {fitted[e]:.4g} ± {std[e]:.2g}"
    raise DataError(f"The sample {cause}: its entry {entry}. It may be in other units: if so, convert it. {wider}")


def _likelihood(cube: Contents, model: Model, entries: np.ndarray, n: int) -> CubeLikelihood:
    return CubeLikelihood(table_of(cube, n, model.fixed), entries, n)


def _search(cube: Contents, model: Model, observed: Observed) -> tuple:
    """The posterior over the whole grid, the likelihood of the estimating entries, and the heaviest reading."""
    make_likelihood = partial(_likelihood, cube, model, observed.estimating, observed.n)
    likelihood = make_likelihood()
    box = likelihood.box
    scan = scan_of(cube, observed.n)
    cells = likelihood.at_cells(scan)
    if not (whole := scan.survey(cells.log_density + cells.log_prior, box, *_STARTS[len(model.axes) - 1])):
        raise no_usable_node(cube)
    starts: dict[Face | None, np.ndarray] = {None: whole[0]}
    ellipses = {}
    for face in (Face(k, end) for k, axis in enumerate(model.axes) if axis.submodels for end in (LOWEST, HIGHEST)):
        if survey := scan.survey(cells.log_density, face.within(box), *_STARTS_ON_A_FACE):
            starts[face], ellipses[face] = survey
    readings, on_faces, minima = find_readings(likelihood, starts)
    if not (found := refine_each(likelihood, readings, whole[1])):
        raise no_usable_node(cube)
    (best, cloud), *rest = found

    def cloud_on(face: Face) -> Cloud | None:
        return refine(make_likelihood(), faces[face], ellipses[face])

    def laws(points: np.ndarray) -> Laws:
        return _likelihood(cube, model, np.zeros(len(model.statistic.labels)), observed.n).laws(points)

    faces = {own.face: own for own in on_faces if own.face and own.distance < best.distance + PLAUSIBLE_FACE}
    submodels = {face: partial(cloud_on, face) for face in faces}
    # A minimum that lies on such a face is part of that submodel.
    others = tuple(own for reading, own in rest if all(reading.point[axis] != box[end, axis] for axis, end in faces))
    return Posterior(model, observed, cloud, box, make_likelihood, laws, minima, others, submodels), likelihood, best


def _argmin(likelihood: Likelihood, cloud: Cloud) -> Place:
    """The point with the smallest Q: the cloud is moved onto its best point and shrunk, again and again."""
    lowest, highest = likelihood.box
    offsets = cloud.points[:, ::5] - cloud.mean[:, None]  # a fifth of them is still even
    offsets[lowest == highest] = 0
    offsets[:, 0] = 0  # the best point so far stays a candidate
    best = cloud.points[:, cloud.closest]
    for scale in _SHRINKING:
        points = best[:, None] + scale * offsets
        best = points[:, np.argmin(likelihood(points).distance)]
    return Place(best, likelihood(best[:, None]).shift[0])


def all_warnings(posterior: Posterior, estimate: Estimate, extent: str = "the cube") -> Iterator[GridiiWarning]:
    """One that names each edge near the estimate, the estimate's own, and one for rough intervals.

    The edge of an axis that a plausible submodel leaves unidentified is passed over, since that has its own warning.
    """
    model = posterior.model
    vanishing = [model.axes[face.axis] for face in posterior.submodels]
    hidden = {name for axis in vanishing if axis.submodels for name in (axis.name, *axis.submodels.hides)}
    edges: dict[str, str] = {}
    for axis, end in posterior.near_edges():
        if axis.name not in hidden:
            which, meaning = ("lowest", axis.below) if end == LOWEST else ("highest", axis.above)
            reach = "spans its whole range" if axis.name in edges else f"reaches its {which} value, so {meaning}"
            edges[axis.name] = f"{axis.name} {reach}"
    if posterior.is_near_border:
        edges[""] = model.wording.at_border
    if edges:
        effect = "The edge cuts the intervals short, and the estimate depends on where it lies"
        cause = f"The estimate is near the edge of {extent}. Within its uncertainty, {'; '.join(edges.values())}"
        yield EdgeWarning(f"{cause}. {effect}. {model.wording.edge_remedy}")
    yield from estimate.warnings
    if posterior.is_rough:
        yield IntervalWarning(ROUGH)


def first_guess(cube: Contents, entries: np.ndarray, n: int) -> Cloud:
    """The posterior's cloud for a sample's statistic, without a check or any warnings, as a start for a search."""
    return _search(cube, cube.grid.model, Observed.of(cube.grid.model, entries, n))[0].cloud


def look_up(
    cube: Contents,
    entries: np.ndarray,
    n: int,
    model: Model | None = None,
    method: str = "ii",
    fixed: Fixed | None = None,
    prior: Prior | None = None,
) -> Estimate:
    """Estimate from the statistic of a sample of length n, which the cube must cover.

    With L the density of ``likelihood`` and J Jeffreys's prior, the estimate is the posterior's mean on the axes'
    scales, ∫θ·L(θ)·J(θ) dθ / ∫L(θ)·J(θ) dθ, as ``Posterior.point_estimate`` corrects it. For the method "argmin" it is
    the point with the least Q.

    ``model`` is the cube's own by default, or else that with an axis fixed. ``fixed`` holds some parameters at given
    values, and a ``prior`` takes the place of J.
    """
    model = model or cube.grid.model
    _check_grid(cube)
    if (fixed or prior) and method == "argmin":
        raise ParameterError("The method 'argmin' takes no fixed and no prior. Leave method out.")
    # The cloud is not its own mirror image. So the lookup sees one sign alone, and its answer is mirrored back.
    observed = Observed.of(model, entries, n, may_mirror=cube.grid.mirror is not None)
    _check_entries(cube, observed.estimating)
    posterior, likelihood, reading = _search(cube, model, observed)
    for cloud in posterior.cloud, *posterior.others:
        check_interpolation(cube, n, cloud.mean)
    _check_answer(cube, posterior, likelihood, reading)
    whole: Likelihood = _likelihood(cube, model, observed.entries, n)
    if fixed:
        likelihood = posterior.under(likelihood, fixed)
        posterior, whole = posterior.restricted(fixed, whole)
    place = _argmin(likelihood, posterior.cloud) if method == "argmin" else posterior.point_estimate(likelihood)
    estimate, posterior = informed(posterior.estimate(method, whole, place), posterior, prior)
    warnings = tuple(all_warnings(posterior, estimate))
    return replace(estimate, warnings=warnings, cube=cube.location, fingerprint=cube.fingerprint)


def prior_points(cube: Contents, n: int, count: int, generator: np.random.Generator) -> np.ndarray:
    """Random points (axis, count) from the lookup's own prior, under which its intervals cover just as stated."""
    _check_grid(cube)
    likelihood = _likelihood(cube, cube.grid.model, np.zeros(1), n)  # the prior is the same for any statistic
    lowest, highest = likelihood.box
    candidates = generator.uniform(lowest, highest, (max(_CANDIDATES, 10 * count), len(lowest))).T
    found = likelihood(candidates)
    weights = np.exp(found.log_prior - found.log_prior.max()) * (found.margin > 0)
    return candidates[:, generator.choice(len(weights), count, p=weights / weights.sum())]

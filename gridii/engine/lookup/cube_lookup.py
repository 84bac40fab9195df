"""The lookup in a cube: weight a cloud of points between its nodes, and average them."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from gridii._text import listed
from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.cube_likelihood import CubeLikelihood
from gridii.engine.lookup.likelihood import Laws, Likelihood
from gridii.engine.lookup.posterior import HIGHEST, LOWEST, ROUGH, Observed, Place, Posterior, Submodel
from gridii.engine.lookup.refinement import Cloud, Ellipse, RollingRefinement, refine, refine_each
from gridii.engine.lookup.resolution import check_resolution, nearest_node, unusable_grid
from gridii.engine.lookup.rows import layers_at, layout_of, stored_rows
from gridii.engine.lookup.scan import Survey, scan_of
from gridii.engine.lookup.search import PLAUSIBLE_FACE, Face, Reading, find_readings, linearised, reading_at
from gridii.engine.lookup.tables import table_of
from gridii.engine.model import Model
from gridii.engine.storage.opening import has_shipped_grid
from gridii.errors import CubeError, DataError, EdgeWarning, GridiiWarning, IntervalWarning, ParameterError

_FAR = 3.0  # deviations of a single observation
_LEAST_FAR = 10.0  # standard errors
_PAST_THE_END = 25.0  # in Q, with no entry to spare. There is no model check then, and Q should be 0
_PAST_THE_END_OF_A_MISFIT = 100.0  # with entries to spare, where a part of any misfit points past an end by chance
_MOST_BIAS = 0.3  # in standard deviations, that the way between two lengths may add to a mean
_NO_FADING = -1e-6
_MOST_EXCESS = 1.1  # times the root of the number of entries, that the way past the longest may add to Q


def _reaches(cube: Contents) -> np.ndarray:
    """For each entry (4, entry): the lowest and the highest value that is not far, and those of the nodes' means."""
    _, means, covariances = (array[:, cube.usable].astype(float) for array in cube.arrays)
    factors = np.maximum(_FAR * np.sqrt(cube.grid.spec.n), _LEAST_FAR)
    reaches = np.sqrt(np.einsum("...ii->...i", covariances)) * factors[:, None, None]
    for axis in 1 + np.flatnonzero(np.greater(cube.grid.shape, 2)):  # between nodes a mean may turn, and overshoot
        bends = np.abs(np.diff(cube.arrays.mean, 2, axis))
        padding = [(1, 1) if other == axis else (0, 0) for other in range(bends.ndim)]
        reaches += np.nan_to_num(np.pad(bends, padding, "edge"))[:, cube.usable] / 4
    over = 0, 1  # the lengths and the nodes
    found = np.array([(means - reaches).min(over), (means + reaches).max(over), means.min(over), means.max(over)])
    if cube.grid.mirror is not None:  # the cube holds one sign of the odd entries
        found[0] = np.where(cube.grid.model.statistic.signs < 0, np.minimum(found[0], -found[1]), found[0])
    if cube.grid.model.level:
        found[:2, 0] = -np.inf, np.inf
    return found


def check_entries(cube: Contents, entries: np.ndarray) -> None:
    """Refuse the first entries of a statistic, if one lies far outside the range of all nodes."""
    lowest, highest, least, most = cube.derived("reaches", lambda: _reaches(cube))[:, : len(entries)]
    for e in np.flatnonzero((entries < lowest) | (entries > highest))[:1]:
        raise DataError(
            f"The sample lies far beyond anything in the cube {cube.location}: its entry "
            f"{cube.grid.model.statistic.labels[e]!r} is {entries[e]:.4g}, and the cube's means run from "
            f"{least[e]:.4g} to {most[e]:.4g}. It is most likely in other units, or of another quantity. Convert it, "
            "or build a cube whose grid reaches it."
        )


def check_answer(cube: Contents, posterior: Posterior, likelihood: Likelihood, reading: Reading) -> None:
    """Refuse a fit whose misfit is large, and mostly due to the grid's ends: one step past them would remove it."""
    limit = _PAST_THE_END_OF_A_MISFIT if likelihood.spare else _PAST_THE_END
    if posterior.model.ends_are_limits or reading.distance < limit:
        return
    residuals, slopes = linearised(likelihood, reading.point)
    left = residuals - slopes @ np.linalg.lstsq(slopes, residuals)[0]
    removable = reading.distance - (left @ left if likelihood.spare else 0.0)
    if removable < max(limit, reading.distance / 2):
        return
    labels, observed, fitted, std = posterior.comparison(posterior.closest())
    e = int(np.abs((observed - fitted) / std)[: len(likelihood.observed)].argmax())
    ends = [
        f"{axis.name} {'below' if x <= lowest else 'above'} {axis.scale.back(x):g}"
        for axis, x, lowest, highest in zip(posterior.model.axes, reading.point, *likelihood.box, strict=True)
        if lowest < highest and not lowest < x < highest
    ]
    wider = f"Or the truth has {listed(ends)}: build a cube that reaches it." if ends else "Or it needs another model."
    raise DataError(
        f"The sample lies {math.sqrt(reading.distance):,.0f} standard errors beyond anything in the cube "
        f"{cube.location}: its entry {labels[e]!r} is {observed[e]:.4g}, and the nearest model gives {fitted[e]:.4g} "
        f"± {std[e]:.2g}. It may be in other units: if so, convert it. {wider}"
    )


def _misses_between(cube: Contents, n: int, node: tuple[int, ...]) -> np.ndarray:
    """How far each entry's mean may be off between two lengths, in its standard deviations.

    With u = log n, a sum goes as e^u and an average's bias as e^(−u). A line from u₁ to u₂ misses either by about its
    change times (u − u₁)(u₂ − u)/(2(u₂ − u₁)).
    """
    lengths = cube.grid.spec.n
    late = int(np.searchsorted(lengths, n))
    _, means, covariances = (array[:, *np.array(node)][late - 1 : late + 1] for array in cube.arrays)
    first, last, own = np.log([lengths[late - 1], lengths[late], n])
    share = (own - first) / (last - first)
    deviations = np.sqrt(covariances[0].diagonal() ** (1 - share) * covariances[1].diagonal() ** share)
    return np.abs(means[1] - means[0]) / deviations * share * (last - own) / 2


def _excess_beyond(cube: Contents, n: int, node: tuple[int, ...]) -> np.ndarray:
    """What each entry would add to Q past the longest length, if it did not settle as the lookup takes it to.

    The lookup goes on in 1/n, which suits an average. The means and the log variances of a sum, a minimum or a maximum
    keep their pace in u = log n. So the pace between the last two lengths is carried on, and it fades as e^(ρu) only if
    a third length shows that. ρ = −1 is the lookup's own way.
    """
    lengths = cube.grid.spec.n
    layout = layout_of(cube.grid)
    count = len(layout.means)
    columns = np.r_[layout.means, layout.precisions]
    rows = np.array([stored_rows(cube, i)[node] for i in range(len(lengths))[-3:]], float)
    u = np.log(lengths[-3:])
    *earlier, pace = np.diff(rows[:, columns], axis=0) / np.diff(u)[:, None]
    rho = np.full(len(columns), _NO_FADING)
    if earlier:
        with np.errstate(all="ignore"):
            rho = np.clip(np.nan_to_num(np.log(pace / earlier[0]) * 2 / (u[2] - u[0]), nan=-1), -1, _NO_FADING)
    paced = rows[-1]
    paced[columns] += pace * (u[-1] - u[-2]) * np.expm1(rho * (math.log(n) - u[-1])) / -np.expm1(rho * (u[-2] - u[-1]))
    taken = layers_at(cube, n)[0][n][node]
    whitening, of_paced = layout.whitening(np.column_stack([taken, paced]), count)
    biases = whitening @ (paced - taken)[layout.means] * math.sqrt(n)
    return np.maximum(biases**2 + np.sum((whitening @ np.linalg.inv(of_paced)) ** 2, axis=1) - 1, 0)


def check_length_at(cube: Contents, n: int, node: tuple[int, ...]) -> None:
    """Refuse a length that the cube lacks, unless its own show that the law at a node can be carried there."""
    model = cube.grid.model
    lengths = cube.grid.spec.n
    if model.is_stationary or n in lengths:
        return
    if n < lengths[-1]:
        misses = _misses_between(cube, n, node)
        is_carried = misses.max() < _MOST_BIAS
    else:
        misses = _excess_beyond(cube, n, node)
        is_carried = misses.sum() < _MOST_EXCESS * math.sqrt(len(misses))
    if not is_carried:
        raise CubeError(
            f"The cube {cube.location} has no length n = {n:,}, and cannot stand in for it: near this sample's answer, "
            f"the law of the entry {model.statistic.labels[misses.argmax()]!r} still changes with the length. Build a "
            "cube with this n, or with averages in place of sums and extremes."
        )


# The most peaks and the further nodes from which descents start, by the number of axes, with which their cost grows.
_STARTS = (32, 4), (32, 8), (12, 4), (6, 4), (3, 3), (3, 3)
_STARTS_ON_A_FACE = 2, 0
_CANDIDATES = 20_000  # points over the whole grid, among which those of the prior are drawn
_SHRINKING = 0.7 ** np.arange(30)  # the sizes of the argmin's cloud, down to where float32 tells no points apart


def no_usable_node(cube: Contents) -> CubeError:
    return CubeError(f"The cube {cube.location} has no usable node for this request. Build one over a wider grid.")


def _check_grid(cube: Contents) -> None:
    """Refuse a cube that cannot be interpolated."""
    if remedy := unusable_grid(cube.grid):
        raise CubeError(f"The cube {cube.location} is too coarse to interpolate. {remedy}")
    if not cube.usable.any():
        raise no_usable_node(cube)


def _likelihood(cube: Contents, model: Model, observed: Observed, whole: bool = False) -> CubeLikelihood:
    """The likelihood of the entries that move the estimate, or of the ``whole`` statistic."""
    entries = observed.entries if whole else observed.estimating
    return CubeLikelihood(table_of(cube, observed.n, model.fixed), entries, observed.n)


def _laws(cube: Contents, model: Model, n: int, points: np.ndarray) -> Laws:
    entries = np.zeros(len(model.statistic.labels))
    return CubeLikelihood(table_of(cube, n, model.fixed), entries, n).laws(points)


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


def _survey(cube: Contents, likelihood: CubeLikelihood, n: int, faces: list[Face]) -> dict[Face | None, Survey]:
    """Scan the cells of the whole grid, under None, and those of each face that has any."""
    scan = scan_of(cube, n)
    cells = likelihood.at_cells(scan)
    found: dict[Face | None, Survey | None]
    found = {None: scan.survey(cells.log_density + cells.log_prior, likelihood.box, *_STARTS[len(scan.axes) - 1])}
    found |= {face: scan.survey(cells.log_density, face.within(likelihood.box), *_STARTS_ON_A_FACE) for face in faces}
    if found[None] is None:
        raise no_usable_node(cube)
    return {face: survey for face, survey in found.items() if survey}


def _search(
    cube: Contents, model: Model, observed: Observed, likelihood: CubeLikelihood, rolling: RollingRefinement | None
) -> tuple[Posterior, list[Reading]]:
    """The posterior over the whole grid, and its readings. ``likelihood`` is that of the estimating entries."""
    faces = [Face(k, end) for k, axis in enumerate(model.axes) if axis.submodels for end in (LOWEST, HIGHEST)]
    surveys = _survey(cube, likelihood, observed.n, faces)
    on_faces = [(face, survey.starts) for face, survey in surveys.items() if face]
    readings = find_readings(likelihood, surveys[None].starts, on_faces)
    wide = {face: Ellipse(survey.centre, survey.spread) for face, survey in surveys.items()}
    found = (rolling or refine_each)(likelihood, readings.separate, wide[None])
    if not found:
        raise no_usable_node(cube)
    again = partial(_likelihood, cube, model, observed)

    def on_its_face(point: np.ndarray, distance: float, face: Face) -> Cloud | None:
        own = again()
        return refine(own, reading_at(own, point, distance, face), wide[face])

    submodels = tuple(
        Submodel(face, partial(on_its_face, point, distance, face))
        for point, distance, face in readings.on_faces
        if distance < found[0][0].distance + PLAUSIBLE_FACE
    )
    # A minimum that lies on such a face is part of that submodel.
    ends = [(face.axis, likelihood.box[face.end, face.axis]) for face, _ in submodels]
    others = tuple(cloud for own, cloud in found[1:] if all(own.point[axis] != x for axis, x in ends))
    laws = partial(_laws, cube, model, observed.n)
    posterior = Posterior(model, observed, found[0][1], likelihood.box, again, laws, readings.minima, others, submodels)
    return posterior, [reading for reading, _ in found]


def _edge_warnings(posterior: Posterior) -> Iterator[GridiiWarning]:
    """One warning that names each edge near the estimate, or none.

    An axis that a plausible submodel leaves unidentified is passed over, since that has a warning of its own.
    """
    model = posterior.model
    vanishing = [model.axes[face.axis] for face, _ in posterior.submodels]
    hidden = {name for axis in vanishing if axis.submodels for name in (axis.name, *axis.submodels.hides)}
    found = []
    for axis, end in posterior.near_edges():
        if axis.name not in hidden:
            which, meaning = ("lowest", axis.below) if end == LOWEST else ("highest", axis.above)
            found.append(f"{axis.name} reaches its {which} value, so {meaning}")
    if posterior.is_near_border:
        found.append(model.wording.at_border)
    if found:
        yield EdgeWarning(
            f"The estimate is at the edge of the cube: {'; '.join(found)}. The edge cuts the intervals short, and the "
            f"estimate depends on where it lies. {model.wording.edge_remedy}"
        )


def first_guess(cube: Contents, entries: np.ndarray, n: int) -> Cloud:
    """The posterior's cloud for a sample's statistic, without a check or any warnings, as a start for a search."""
    model = cube.grid.model
    observed = Observed.of(model, entries, n)
    return _search(cube, model, observed, _likelihood(cube, model, observed), None)[0].cloud


def look_up(
    cube: Contents,
    entries: np.ndarray,
    n: int,
    model: Model | None = None,
    method: str = "ii",
    rolling: RollingRefinement | None = None,
    fixed: Mapping[str, float] | None = None,
) -> tuple[Estimate, Posterior]:
    """Estimate from the statistic of a sample of length n, which the cube must cover.

    The estimate is the posterior's mean or, for the method "argmin", the point with the least Q. ``model`` is the
    cube's own by default, or else that with an axis fixed. ``rolling`` holds the cloud of the last such sample.
    ``fixed`` holds some parameters at given values.
    """
    grid = cube.grid
    model = model or grid.model
    _check_grid(cube)
    if fixed and method == "argmin":
        raise ParameterError("The method 'argmin' takes no fixed. Leave method out.")
    # The cloud is not its own mirror image. So the lookup sees one sign alone, and its answer is mirrored back.
    observed = Observed.of(model, entries, n, may_mirror=grid.mirror is not None)
    free = _likelihood(cube, model, observed)
    check_entries(cube, observed.estimating)
    posterior, readings = _search(cube, model, observed, free, rolling)
    if not has_shipped_grid(cube):  # whose errors are measured in the docs
        for cloud in posterior.cloud, *posterior.others:
            node, cell = nearest_node(cube, cloud.mean)
            check_length_at(cube, n, node)
            check_resolution(cube, n, node, cell)
    check_answer(cube, posterior, free, readings[0])
    likelihood: Likelihood = free
    whole: Likelihood = _likelihood(cube, model, observed, whole=True)
    if fixed:
        likelihood = posterior.under(free, fixed)
        posterior, whole = posterior.restricted(fixed, whole)
    place = _argmin(likelihood, posterior.cloud) if method == "argmin" else posterior.point_estimate(likelihood)
    estimate = posterior.estimate(method, whole, place)
    warnings = (
        *_edge_warnings(posterior),
        *estimate.warnings,
        *([IntervalWarning(ROUGH)] if posterior.is_rough else []),
    )
    return dataclasses.replace(estimate, warnings=warnings, cube=cube.location, fingerprint=cube.fingerprint), posterior


def prior_points(cube: Contents, n: int, count: int, generator: np.random.Generator) -> np.ndarray:
    """Random points (axis, count) from the lookup's own prior, under which its intervals cover just as stated."""
    _check_grid(cube)
    model = cube.grid.model
    box = table_of(cube, n, model.fixed).box
    candidates = generator.uniform(box[0], box[1], (max(_CANDIDATES, 10 * count), box.shape[1])).T
    entries = np.zeros(len(model.statistic.labels))
    found = _likelihood(cube, model, Observed.of(model, entries, n))(candidates)
    weights = np.exp(found.log_prior - found.log_prior.max()) * (found.margin > 0)
    return candidates[:, generator.choice(len(weights), count, p=weights / weights.sum())]

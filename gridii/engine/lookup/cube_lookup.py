"""The lookup in a cube: weight a cloud of points between its nodes, and average them."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.cube_likelihood import CubeLikelihood
from gridii.engine.lookup.likelihood import Laws, Likelihood
from gridii.engine.lookup.posterior import HIGHEST, LOWEST, ROUGH, Observed, Place, Posterior, Submodel
from gridii.engine.lookup.reach import check_answer, check_entries, check_length_at
from gridii.engine.lookup.readings import PLAUSIBLE_FACE, Face, Reading, find_readings, reading_at
from gridii.engine.lookup.refinement import Cloud, Ellipse, RollingRefinement, refine, refine_each
from gridii.engine.lookup.resolution import check_resolution, nearest_node, unusable_grid
from gridii.engine.lookup.scan import Survey, scan_of
from gridii.engine.lookup.tables import table_of
from gridii.engine.model import Model
from gridii.engine.storage.opening import has_shipped_grid
from gridii.errors import CubeError, EdgeWarning, GridiiWarning, IntervalWarning, ParameterError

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

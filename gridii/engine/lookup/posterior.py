"""A posterior's cloud → the estimate and its draws, for the cube's lookup and the local simulation alike.

A cloud's log β is relative to ``log_unit``, the sample's level.
"""

import math
from typing import NamedTuple

import numpy as np

from gridii.cogarch.family import Space
from gridii.cogarch.models.base import Process
from gridii.engine.cube.grid import SHAPE
from gridii.engine.lookup.refinement import Cloud
from gridii.engine.uncertainty import Draws
from gridii.errors import DataError, ParameterError
from gridii.numerics.points import even_normals
from gridii.numerics.scales import LOG

_LARGEST_VARIANCE = 1.0  # past this a logarithm is far from normal, and the correction for bias stops growing
_LEAST_WEIGHT = 1e-9  # of a draw that is kept: none below it can move a quantile


class Place(NamedTuple):
    """A point estimate in a space's coordinates."""

    point: np.ndarray
    log_beta: float


def without_level(observed: np.ndarray) -> tuple[np.ndarray, float]:
    """Take the level out of a sample's statistic, and give it as the ``log_unit`` that goes back into β."""
    if not np.all(np.isfinite(observed)):
        raise DataError("The auxiliary GARCH fit broke down: the returns are nearly all equal. Check the data.")
    levelled = observed.copy()
    levelled[0] = 0.0
    return levelled, float(observed[0])


def average(space: Space, cloud: Cloud, lowest: np.ndarray) -> Place:
    """The weighted mean of each coordinate, less half its variance if it is a logarithm, but at least ``lowest``.

    The mean is about unbiased for the logarithm, so its exponential would be too high by that half on average.
    """
    is_logarithm = np.array([axis.scale is LOG for axis in space.axes])
    bias = is_logarithm * np.minimum(cloud.variance, _LARGEST_VARIANCE) / 2
    point = np.maximum(cloud.mean - bias, lowest)

    log_beta, variance = cloud.moments(cloud.evaluation.log_beta)
    variance += cloud.evaluation.log_beta_variance @ cloud.weights
    return Place(point, float(log_beta) - min(float(variance), _LARGEST_VARIANCE) / 2)


def closest(cloud: Cloud) -> Place:
    """The cloud's point with the least distance."""
    best = np.argmin(cloud.evaluation.distance)
    return Place(cloud.points[:, best], cloud.evaluation.log_beta[best])


def _model_at(space: Space, place: Place, log_unit: float) -> Process:
    at_unit_beta = space.kind.on_axes(space.point(place.point), space.driver_at(place.point))
    return at_unit_beta.single(beta=math.exp(log_unit + place.log_beta))


def stationary_model(space: Space, place: Place, cloud: Cloud, log_unit: float) -> Process:
    """The model at a place, in the space's unit of time.

    The mean of stationary points need not be one, and the cloud's closest point then stands in.
    """
    model = _model_at(space, place, log_unit)
    try:
        model.require_stationary()
    except ParameterError:
        return _model_at(space, closest(cloud), log_unit)
    return model


def draws(space: Space, cloud: Cloud, log_unit: float, vanished: int | None = None) -> Draws:
    """A cloud's points as weighted values of the parameters, per sampling interval. log β is normal given the point.

    The parameter of the axis ``vanished`` is put at 0, for a submodel just past the face that the cloud is on.
    """
    evaluation = cloud.evaluation
    normals = even_normals(len(cloud.weights), len(cloud.points) + 1)[-1]  # a dimension that the cloud does not use
    log_beta = evaluation.log_beta + np.sqrt(evaluation.log_beta_variance) * normals

    kept = np.flatnonzero(cloud.weights > _LEAST_WEIGHT)
    points = cloud.points.take(kept, axis=1)
    weights = cloud.weights[kept]
    if vanished is not None:
        points[vanished] = -np.inf
    models = space.kind.on_axes(space.point(points), space.driver, evaluation.tabulated.take(kept, axis=1))
    rows = (models.values | {"beta": np.exp(log_unit + log_beta[kept])}).values()
    values = np.array([*rows, np.exp(points[SHAPE])] if space.free_shape else [*rows])

    parameters = models.estimated(space.free_shape)
    if space.delta != 1:
        values *= [[space.delta**parameter.time_power] for parameter in parameters]
    return Draws(values, weights / weights.sum(), tuple(parameter.scale for parameter in parameters))

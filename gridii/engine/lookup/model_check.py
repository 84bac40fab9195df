"""The model check: whether any point comes close to the sample in all entries of the statistic."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridii.engine.lookup.descent import least_distance
from gridii.engine.lookup.likelihood import Likelihood
from gridii.engine.lookup.refinement import Cloud
from gridii.engine.model import Misfits, Model
from gridii.errors import GridiiWarning, ModelCheckWarning

# A short sample's distance may have several minima. So the descents start again, from the best of some of the cloud's
# points, if the cloud's deviation is a large share of an axis or a false minimum could decide the test.
_CANDIDATES = 64
_STARTS = 6
_WIDE = 0.15  # of an axis's extent
_CLOSE_CALL = 0.1  # a p-value

_LEVEL = 0.05  # of the warning
_MOST_NAMED = 3  # residuals that a rejection names
_CLEAR = 2.0  # standard errors: a rejection names its largest residual, and the next ones if they are this large


class Check(NamedTuple):
    """The outcome of the model check."""

    p_value: float | None  # None if the statistic has no entry to spare
    warnings: tuple[GridiiWarning, ...]


def _least(whole: Likelihood, cloud: Cloud, minima: np.ndarray) -> tuple[np.ndarray, float]:
    """The point with the least Q, and that Q."""
    found = least_distance(whole, cloud.points[:, cloud.closest, None])
    if whole.has_one_minimum:
        return found
    lowest, highest = whole.box
    is_close_call = whole.p_value(found[1]) < _CLOSE_CALL
    if not is_close_call and not (cloud.variance > (_WIDE * (highest - lowest)) ** 2).any():
        return found
    candidates = cloud.points[:, :: len(cloud.weights) // _CANDIDATES + 1]  # an odd stride keeps them even
    starts = candidates[:, whole(candidates).distance.argsort()[:_STARTS]]
    if is_close_call:
        starts = np.hstack([starts, np.clip(minima, lowest[:, None], highest[:, None])])
    return min(found, least_distance(whole, starts), key=lambda minimum: minimum[1])


def _in_words(residuals: Mapping[str, float], misfits: Misfits) -> str:
    """Name the entries that the model misses most."""
    largest = sorted(residuals, key=lambda entry: -abs(residuals[entry]))[:_MOST_NAMED]
    clauses = []
    for entry in largest:
        size = abs(residuals[entry])
        if entry == largest[0] or size > _CLEAR:
            too_low, too_high = misfits.get(entry, (f"{entry} is lower", f"{entry} is higher"))
            clauses.append(f"{too_high if residuals[entry] > 0 else too_low} ({size:.1f} standard errors)")
    return "; ".join(clauses)


def _rejection(model: Model, is_shifted: bool, p_value: float, residuals: np.ndarray) -> ModelCheckWarning:
    """Say what the model misses. Each residual is what its entry adds to those before it, in standard errors."""
    statistic = model.statistic
    by_entry = dict(zip(statistic.labels, residuals, strict=False))  # a location's entry has none
    if is_shifted:  # the level always meets the first entry
        del by_entry[statistic.labels[0]]
    return ModelCheckWarning(
        f"The model check rejects {model.wording.title} (p = {p_value:.2g}). In the data, against the closest such "
        f"model, {_in_words(by_entry, statistic.misfits)}. The intervals assume a model that the data contradict. "
        f"{model.wording.rejection_remedy}"
    )


def model_check(model: Model, whole: Likelihood, cloud: Cloud, mirrored: bool, minima: np.ndarray) -> Check:
    """Test the over-identifying entries: the least Q has a degree of freedom for each entry beyond the parameters.

    ``whole`` is the likelihood of all entries. ``mirrored`` is whether it saw the sample with its sign changed.
    ``minima`` (axis, count) are those of the estimating entries, which the cloud may not reach.
    """
    if whole.spare < 1:
        return Check(None, ())
    point, distance = _least(whole, cloud, minima)
    p_value = whole.p_value(distance)
    if not p_value < _LEVEL:
        return Check(p_value, ())
    residuals = whole.residuals(point[:, None])[:-1, 0]
    if mirrored:
        residuals *= model.statistic.signs
    return Check(p_value, (_rejection(model, whole.is_shifted, p_value, residuals),))

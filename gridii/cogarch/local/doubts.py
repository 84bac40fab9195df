"""The reasons to doubt a local simulation's answer, other than the model check."""

from collections.abc import Iterator

import numpy as np

from gridii._text import listed
from gridii.cogarch.family import Space
from gridii.cogarch.local.region import free_axes, limits
from gridii.cogarch.local.search import MOST_ROUNDS, Found
from gridii.cogarch.models.base import Parameter
from gridii.engine.lookup.refinement import ENOUGH_POINTS, Cloud
from gridii.engine.uncertainty import Draws
from gridii.errors import EdgeWarning, GridiiWarning, IdentificationWarning, IntervalWarning
from gridii.numerics.scales import LOG

_WIDE = 20  # the ratio of a 95% interval's ends from which a parameter is not pinned down
_ROUGH = 1.0  # the mean Q by which the quadratic may miss the nodes


def _loose_warnings(parameters: tuple[Parameter, ...], draws: Draws) -> Iterator[GridiiWarning]:
    ends = zip(parameters, draws.interval(0.95), strict=True)
    if loose := [part.name for part, (lower, upper) in ends if part.scale is LOG and upper > _WIDE * lower]:
        yield IdentificationWarning(
            f"The sample does not pin down {listed(loose)}: a 95% interval spans a factor of over {_WIDE}. The "
            "simulation stays near the answer, so the data may allow still more. Use a longer sample."
        )


def _limit_warnings(space: Space, cloud: Cloud) -> Iterator[GridiiWarning]:
    """Warn if the posterior is cut off where a simulation can go no further."""
    near = space.kind.near_edge
    free = free_axes(space)
    distances = np.abs(limits(space) - cloud.mean).min(axis=0)[free]
    cut = distances < near * np.sqrt(cloud.variance[free])
    found = [axis.name for axis, is_cut in zip(space.axes[free], cut, strict=True) if is_cut]
    mean_margin, margin_variance = cloud.moments(cloud.evaluation.margin)
    if mean_margin < near * np.sqrt(margin_variance):
        found.append("the weight of the tails")
    if found:
        yield EdgeWarning(
            f"The estimate is at the limit of what can be simulated, in {listed(found)}. That cuts the intervals "
            "short. Use a longer sample, another sampling interval or another driver."
        )


def search_warnings(found: Found, parameters: tuple[Parameter, ...], draws: Draws) -> Iterator[GridiiWarning]:
    """Warn of a search that did not settle, of an answer that is loose or cut off, and of rough intervals."""
    if not found.settled:
        yield IdentificationWarning(
            f"The search had not settled after {MOST_ROUNDS} rounds, so the estimate depends on where it stopped. The "
            "model may suit these data badly. Try another model or driver, or a longer sample."
        )
    yield from _loose_warnings(parameters, draws)
    yield from _limit_warnings(found.emulator.region.space, found.cloud)
    if found.cloud.effective < ENOUGH_POINTS or found.emulator.roughness > _ROUGH:
        yield IntervalWarning("The distance has an irregular shape, so the intervals are rough. Use a longer sample.")

"""On models whose posterior is known, a fit gives the exact answer or an error that names the cause.

Each simulator draws the sufficient statistic and repeats it n times, so that a long sample costs nothing.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy.special import logit, xlog1py, xlogy

import gridii
from gridii.engine.cube.cube import contents_of
from gridii.engine.lookup.resolution import resolution_of
from gridii.numerics.scales import SCALES
from tests.user_models.models import axis, in_memory, spec_of

TRIALS = 10  # of a binomial count
SHAPE = 2.5  # of a gamma variable


class Family(NamedTuple):
    """A law with one parameter x. Its sufficient statistic t is an average over the sample."""

    draw: Callable  # (rng, n, x) → t
    log_posterior: Callable  # (t, n, x), under Jeffreys's prior
    scale: str  # the one that the manual advises
    normalised: Callable  # (t, n) → the entry that the manual advises
    ends: Callable  # rng → a range of x


def positive_range(rng):
    return 10 ** rng.uniform(0, 1.5) * np.array([1, 10 ** rng.uniform(0.5, 3.5)])


FAMILIES = {
    "Poisson": Family(
        lambda rng, n, x: rng.poisson(n * x) / n,
        lambda t, n, x: xlogy(n * t - 0.5, x) - n * x,
        "log",
        lambda t, n: np.log(t + 0.5 / n),
        positive_range,
    ),
    "binomial": Family(
        lambda rng, n, x: rng.binomial(n * TRIALS, x) / (n * TRIALS),
        lambda t, n, x: xlogy(n * TRIALS * t - 0.5, x) + xlog1py(n * TRIALS * (1 - t) - 0.5, -x),
        "logit",
        lambda t, n: logit((t * n * TRIALS + 0.5) / (n * TRIALS + 1)),
        lambda rng: [10 ** rng.uniform(-1.7, -0.6), 1 - 10 ** rng.uniform(-1.7, -0.6)],
    ),
    "normal mean": Family(
        lambda rng, n, x: rng.normal(x, n**-0.5),
        lambda t, n, x: -n * (t - x) ** 2 / 2,
        "linear",
        lambda t, n: t,
        lambda rng: 10 ** rng.uniform(0, 2) * np.array([-rng.random(), 1]),
    ),
    "normal deviation": Family(
        lambda rng, n, x: x**2 * rng.chisquare(n) / n,
        lambda t, n, x: -(n + 1) * np.log(x) - n * t / (2 * x**2),
        "log",
        lambda t, n: np.log(t),
        positive_range,
    ),
    "gamma rate": Family(
        lambda rng, n, x: rng.gamma(n * SHAPE) / (n * x),
        lambda t, n, x: (n * SHAPE - 1) * np.log(x) - n * t * x,
        "log",
        lambda t, n: np.log(t),
        positive_range,
    ),
}


def exact(family, t, n, ends):
    """The posterior's mean and standard deviation within the ends, on a mesh that closes in on it."""
    lowest, highest = ends
    for _ in range(3):
        x = np.linspace(lowest, highest, 4001)
        logs = family.log_posterior(t, n, x)
        near = np.flatnonzero(logs > logs.max() - 30)
        lowest, highest = x[max(near[0] - 1, 0)], x[min(near[-1] + 1, 4000)]
    mean = np.average(x, weights=np.exp(logs - logs.max()))
    return mean, np.sqrt(np.average((x - mean) ** 2, weights=np.exp(logs - logs.max())))


def outcomes(family, n, values, is_normalised, seed):
    """The cube, and for each of some samples its miss in the exact standard errors, or the text of its error."""

    def simulate(rng, n, *, x):
        return np.broadcast_to(family.draw(rng, n, x), n)

    def statistic(sample):
        return family.normalised(sample[0], len(sample)) if is_normalised else sample[0]

    cube = in_memory(spec_of(simulate, statistic, [n], 400, seed, x=values))
    rng = np.random.default_rng(seed)
    scale = SCALES[values["scale"]]
    ends = values["start"], values["stop"]
    found = []
    for x in scale.back(rng.uniform(*scale.forward(np.array(ends)), 12)):
        sample = simulate(rng, n, x=x)
        mean, deviation = exact(family, sample[0], n, ends)
        try:
            fit = gridii.estimate(sample, cube, statistic=statistic)
        except gridii.GridiiError as error:
            found.append(str(error))
        else:
            found.append(abs(fit.params["x"] - mean) / deviation)
            assert 0.5 < fit.std_err["x"] / deviation < 1.5  # a count of under five is far from normal
    return cube, found


def drawn(seed):
    rng = np.random.default_rng([1, seed])
    family = list(FAMILIES.values())[seed % len(FAMILIES)]
    return rng, family, round(20 * 5000 ** rng.random()), list(map(float, family.ends(rng)))


def any_grid(seed):
    rng, family, n, ends = drawn(seed)
    values = axis(*ends, int(rng.choice([4, 4, 5, 6, 7, 8, 12, 30])), str(rng.choice([family.scale, "linear"])))
    try:
        return outcomes(family, n, values, rng.random() < 0.5, seed)[1]
    except gridii.SpecError as error:
        return [str(error)]


@pytest.mark.long
def test_any_grid_gives_the_exact_answer_or_names_the_cause():
    kinds = Counter()
    for seed in range(100):
        for outcome in any_grid(seed):
            kinds[type(outcome)] += 1
            if isinstance(outcome, str):
                assert re.search(r"too coarse .* Give x about \d+ values", outcome), seed
            else:
                assert outcome < 0.5, seed
    assert kinds[np.float64] > kinds[str] > 100


@pytest.mark.parametrize("seed", range(15))
def test_a_grid_that_follows_the_manual_is_not_refused(seed):
    """It has eight values on the advised scale. With any entry, it then takes the values that the build asks for."""
    _, family, n, ends = drawn(seed)
    assert max(outcomes(family, n, axis(*ends, 8, family.scale), True, seed)[1]) < 0.5
    cube, found = outcomes(family, n, axis(*ends, 8, family.scale), False, seed)
    if (resolution := resolution_of(contents_of(cube))).is_coarse:
        count = int(re.search(r"about (\d+) values", resolution.remedy)[1])
        _, found = outcomes(family, n, axis(*ends, count, family.scale), False, seed)
    assert max(found) < 0.5

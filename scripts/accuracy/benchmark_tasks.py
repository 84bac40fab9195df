"""The tasks of Lueckmann et al. (2021), "Benchmarking simulation-based inference", written from the paper."""

import numba
import numpy as np
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import expit


@numba.njit
def _slopes(state, rates):
    """Of the logs of prey and predators, or of the susceptible and the infected shares."""
    first, second = np.exp(state[0]), np.exp(state[1])
    return rates[0] - rates[1] * second, rates[3] * first - rates[2]


@numba.njit
def _orbit(state, rates, spacing, steps):
    """Both levels at ten times from 0, by Runge and Kutta's method."""
    found, h = np.empty((2, 10)), spacing / steps
    x, y = state
    for k in range(10):
        found[0, k], found[1, k] = np.exp(x), np.exp(y)
        for _ in range(steps):
            a = _slopes((x, y), rates)
            b = _slopes((x + h / 2 * a[0], y + h / 2 * a[1]), rates)
            c = _slopes((x + h / 2 * b[0], y + h / 2 * b[1]), rates)
            d = _slopes((x + h * c[0], y + h * c[1]), rates)
            x, y = x + h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0]), y + h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
    return found


def lotka_volterra(rng, n, *, alpha, beta, gamma, delta):
    levels = _orbit((np.log(30.0), 0.0), (alpha, beta, gamma, delta), 2.1, 60).ravel()
    return levels.clip(1e-10, 1e4) * np.exp(0.1 * rng.standard_normal(n))


def sir(rng, n, *, contact, recovery):
    infected = _orbit((np.log1p(-1e-6), np.log(1e-6)), (0.0, contact, recovery, contact), 17.0, 60)[1]
    return rng.binomial(1000, infected.clip(0, 1))


STIMULUS = np.c_[np.ones(100), toeplitz(np.random.RandomState(42).randn(100), np.zeros(9))]


def bernoulli_glm(rng, n, **weights):
    return (rng.random(100) < expit(STIMULUS @ list(weights.values()))) @ STIMULUS


def smooth_filter(**weights):
    differences = np.eye(9) - np.eye(9, k=-1)
    offset, *others = weights.values()
    penalised = (differences @ differences + np.diag(np.sqrt(np.arange(9) / 9))) @ np.array(others)
    return -(offset**2) / 4 - np.sum(penalised**2, axis=0) / 2


def gaussian_linear(rng, n, **means):
    return np.array(list(means.values())) + 0.1**0.5 * rng.standard_normal(n)


def two_moons(rng, n, *, a, b):
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2), rng.normal(0.1, 0.01)
    return np.array([radius * np.cos(angle) + 0.25 - abs(a + b) / 2**0.5, radius * np.sin(angle) + (b - a) / 2**0.5])


def slcp(rng, n, *, mean_1, mean_2, root_1, root_2, tie):
    first, second = rng.standard_normal((2, 4))
    second = np.tanh(tie) * first + second / np.cosh(tie)
    return np.c_[mean_1 + root_1**2 * first, mean_2 + root_2**2 * second].ravel()


def as_it_is(sample):
    return sample


def logs(sample):
    return np.log(sample)


def roots(sample):
    return np.sqrt(sample)


def moments(sample):
    """The sufficient statistics of four normal pairs."""
    pairs = sample.reshape(4, 2)
    return np.r_[pairs.mean(axis=0), np.log(pairs.std(axis=0)), np.arctanh(np.corrcoef(pairs.T)[0, 1])]


def _log_normal(simulator, statistic, **laws):
    """Each range reaches four standard deviations of the prior."""
    ranges = {
        name: {"start": np.exp(m - 4 * s), "stop": np.exp(m + 4 * s), "scale": "log"} for name, (m, s) in laws.items()
    }
    return simulator, statistic, ranges, {name: stats.lognorm(s, scale=np.exp(m)) for name, (m, s) in laws.items()}


def _ten(reach):
    return {f"w{k}": [-reach, reach] for k in range(10)}


TASKS = {  # the simulator, the statistic, the ranges and any prior
    "lotka_volterra": _log_normal(
        lotka_volterra, logs, alpha=(-0.125, 0.5), beta=(-3, 0.5), gamma=(-0.125, 0.5), delta=(-3, 0.5)
    ),
    "sir": _log_normal(sir, roots, contact=(np.log(0.4), 0.5), recovery=(np.log(0.125), 0.2)),
    "bernoulli_glm": (bernoulli_glm, as_it_is, _ten(7), smooth_filter),
    "gaussian_linear": (gaussian_linear, as_it_is, _ten(1.6), dict.fromkeys(_ten(1), stats.norm(0, 0.1**0.5))),
    "gaussian_linear_uniform": (gaussian_linear, as_it_is, _ten(1), None),
    "two_moons": (two_moons, as_it_is, {"a": [-1, 1], "b": [-1, 1]}, None),
    "slcp": (slcp, moments, {name: [-3, 3] for name in ("mean_1", "mean_2", "root_1", "root_2", "tie")}, None),
}

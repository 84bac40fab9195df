"""Simulation in float64, jump by jump."""

import math
from typing import Any, Literal, overload

import numpy as np

from gridii._checks import positive, whole
from gridii._lengths import are_equal, check_evenness
from gridii._times import as_times, lengths_between
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver, VarianceGamma
from gridii.cogarch.models.kernels import SAMPLE_STREAM, one_lane, path_kernel
from gridii.cogarch.models.noise import BLOCK, noise_of, timed_events, timeline
from gridii.cogarch.models.registry import DEFAULT_MODEL, make_model
from gridii.errors import DataError, ParameterError

_JUMPS_IN_SHORT = 6.0  # that are drawn in an interval at the lowest decile of unequal lengths
_SHORTEST = 0.05  # the shortest length for which that holds


def _at_own_beta(model: Process, returns: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale a path at β = 1 in place."""
    if not math.isfinite(float(variances[-1]) * model.beta):
        raise ParameterError("The variance overflowed: the process is barely stationary. Raise eta or lower phi.")
    returns *= math.sqrt(model.beta)
    variances *= model.beta
    return returns, variances


def sample_path(model: Process, n: int, seed: int, stream: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Simulate n stationary returns at spacing 1, and give them with σ² at the start of each interval."""
    noise = model.noise
    start = -int(model.burn_in)
    lane = one_lane(model.setup(noise))
    advance = path_kernel(type(model).step)
    returns = np.empty(n)
    variances = np.empty(n)
    discarded = np.empty((2, BLOCK))
    for index in range(start // BLOCK, math.ceil(n / BLOCK)):
        part = slice(index * BLOCK, (index + 1) * BLOCK)
        outputs = discarded if index < 0 else (returns[part], variances[part])
        first = max(start - part.start, 0)  # the burn-in may start inside its earliest block
        advance(lane, noise.block(seed, stream, index), first, *outputs)
    return _at_own_beta(model, returns, variances)


def _timed_path(model: Process, lengths: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulate stationary returns over these lengths, and give them with σ² at the start of each interval.

    The lengths should have a mean of about 1. A short interval is ruled by small jumps, so more of those are drawn.
    """
    short = min(max(float(np.quantile(lengths, 0.1)), _SHORTEST), 1)
    noise = noise_of(model.driver, model.kicks, max(model.noise.rate, _JUMPS_IN_SHORT / short))
    line = timeline(lengths, int(model.burn_in), noise.kicks)
    (events,) = timed_events([noise], seed, (SAMPLE_STREAM,), line)
    returns, variances = np.empty((2, len(line.lengths)))
    path_kernel(type(model).step)(one_lane(model.setup(noise)), events, 0, returns, variances)
    return _at_own_beta(model, returns[line.burn_in :], variances[line.burn_in :])


def _checked_seed(seed: int | None) -> int:
    return int(np.random.default_rng().integers(2**63)) if seed is None else whole("seed", seed, least=0)


def seeded_path(model: Process, n: int, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Check a user's n and seed, and run ``sample_path`` with them. Without a seed the path is a fresh one."""
    n = whole("n", n)
    try:
        return sample_path(model, n, _checked_seed(seed), (SAMPLE_STREAM,))
    except MemoryError:
        raise ParameterError(f"{n:,} returns do not fit in memory. Ask for fewer.") from None


def given_lengths(n: int | None, times: Any) -> np.ndarray:
    """Check the times of the prices that a user gives in place of n, and give the lengths between them."""
    if n is not None:
        raise ParameterError("times sets the number of returns, so leave out n.")
    lengths = lengths_between(as_times(times))
    if not len(lengths):
        raise DataError("times needs the start of the first return and the end of each, so at least two.")
    return lengths


def seeded_timed_path(model: Process, lengths: np.ndarray, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Do what ``seeded_path`` does over lengths in the model's unit of time. Equal ones give the same path."""
    check_evenness(lengths)
    delta = float(lengths.mean())
    per_interval = model.at_spacing(delta)
    if are_equal(lengths):
        returns, variances = seeded_path(per_interval, len(lengths), seed)
    else:
        returns, variances = _timed_path(per_interval, lengths / delta, _checked_seed(seed))
    return returns, variances / delta


@overload
def simulate(
    beta: float, eta: float, phi: float, n: int | None = ..., *, model: str = ..., driver: Driver | None = ...,
    delta: float = ..., times: Any = ..., seed: int | None = ..., volatility: Literal[False] = ..., **parameters: float,
) -> np.ndarray: ...  # fmt: skip


@overload
def simulate(
    beta: float, eta: float, phi: float, n: int | None = ..., *, model: str = ..., driver: Driver | None = ...,
    delta: float = ..., times: Any = ..., seed: int | None = ..., volatility: bool, **parameters: float,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]: ...  # fmt: skip


def simulate(
    beta: float,
    eta: float,
    phi: float,
    n: int | None = None,
    *,
    model: str = DEFAULT_MODEL,
    driver: Driver | None = None,
    delta: float = 1.0,
    times: Any = None,
    seed: int | None = None,
    volatility: bool = False,
    **parameters: float,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Simulate the returns of a stationary continuous-time GARCH process.

    The log price follows dG = σ dL for a Lévy driver L. In the COGARCH(1,1), dσ² = (β − ησ²) dt + φσ² d[L]ᵈ, where
    [L]ᵈ sums the driver's squared jumps. The path is simulated jump by jump, after a burn-in.

    Parameters
    ----------
    beta : float
        β, above 0, which sets the level of the variance. Returns scale with √β.
    eta : float
        η, above 0, the rate at which the variance decays.
    phi : float
        φ, above 0, the reaction of the variance to a squared jump.
    n : int
        The number of returns, unless ``times`` are given.
    model : {"cogarch", "gjr", "two-factor"}, default "cogarch"
        The model. The last two need further ``parameters``.
    driver : Driver, optional
        The Lévy process L. The default is ``VarianceGamma(1.0)``.
    delta : float, default 1.0
        The time that each return spans, in the unit of time of the parameters and the driver.
    times : array-like, optional
        In place of ``n`` and ``delta``: the n + 1 rising times of the prices, in that unit. Dates count in days.
    seed : int, optional
        A whole number from 0 up that fixes the path. With one seed, a shorter sample is the start of a longer one.
        Without one, each call gives a new path.
    volatility : bool, default False
        Whether to return the volatility too.
    **parameters : float
        The model's further parameters. "gjr" needs the asymmetry ``gamma``, between −1 and 1, which is positive
        if falls count for more. "two-factor" needs the slow factor's reaction ``phi_slow``, from 0 up, and the
        leverage ``kappa``, whose size is below 2·√(phi + phi_slow). It also takes ``speed_ratio``, above 1 and by
        default 10: how many times faster the fast factor decays than the slow one.

    Returns
    -------
    returns : numpy.ndarray
        The n increments of G.
    sigma : numpy.ndarray
        The spot volatility σ at the start of each interval. With ``volatility=True`` the result is
        ``(returns, sigma)``, and otherwise ``returns`` alone.

    Raises
    ------
    ParameterError
        If an argument is outside its range, a parameter is missing or belongs to another model, the process is not
        stationary, the driver has too many jumps an interval to draw, or the returns do not fit in memory.
    DataError
        If ``times`` do not rise, or a few gaps take nearly all the time.

    Examples
    --------
    >>> import gridii
    >>> gridii.simulate(0.04, 0.053, 0.038, n=4, seed=1).round(2)
    array([-0.8 , -0.03, -1.28, -1.14])

    A model in which falls raise the volatility more than rises, with that volatility:

    >>> returns, sigma = gridii.simulate(0.05, 0.2, 0.12, n=4, model="gjr", gamma=0.4, seed=1, volatility=True)
    >>> sigma.round(2)
    array([0.61, 0.61, 0.59, 0.83])
    """
    values = {"beta": beta, "eta": eta, "phi": phi, **parameters}
    process = make_model(model, values, VarianceGamma() if driver is None else driver)
    process.require_stationary()
    if times is not None:
        if delta != 1:
            raise ParameterError("times sets the spacing, so leave out delta.")
        returns, variances = seeded_timed_path(process, given_lengths(n, times), seed)
    elif n is None:
        raise ParameterError("Give n, the number of returns, or their times.")
    else:
        returns, variances = seeded_path(process.at_spacing(positive("delta", delta)), n, seed)
    return (returns, np.sqrt(variances / delta)) if volatility else returns

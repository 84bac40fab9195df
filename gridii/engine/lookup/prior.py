"""A user's prior, and the posterior under it.

The cloud is laid anew, over all free parameters on their scales, since a prior may be far narrower than the likelihood
and may be for a level or a location. A parameter without one is even on its scale.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from gridii._text import listed
from gridii.engine.estimate import Draws, Estimate, check_names
from gridii.engine.lookup.posterior import Posterior
from gridii.engine.lookup.refinement import Cloud, cloud_of, weighted_spread
from gridii.engine.lookup.search import PLAUSIBLE, even_information, linearised
from gridii.errors import DataError, IdentificationWarning, ParameterError, PriorWarning
from gridii.numerics.points import even_normals

_CANDIDATES = 2048  # for a start, of each kind
_BEST = 100  # of those, which give the first ellipse
_TAIL = 1e-4  # of a prior, on each side
_CONFLICT = 0.003  # the p-value below which the data speak against a prior
_TOO_FAR = 1e-9  # and below which the posterior lies so far out in the likelihood's tail that this is not known


class Prior:
    """SciPy distributions by name, or a joint log density. Its values are the estimator's times their ``units``."""

    def __init__(self, given: Any, names: Sequence[str], fixed: Any = (), units: Mapping[str, float] | None = None):
        self.units = units or dict.fromkeys(names, 1.0)
        self.laws: dict[str, Any] = dict(given.items()) if hasattr(given, "items") else {}
        if self.laws:
            self.names = list(self.laws)
        elif callable(given) and not hasattr(given, "logpdf"):
            arguments = inspect.signature(given).parameters.values()
            self.names = [own.name for own in arguments if own.default is own.empty or own.name in names]
            if any(own.kind is own.VAR_KEYWORD for own in arguments):
                self.names = list(dict.fromkeys([*self.names[:-1], *names]))
        else:
            function = "a function that gives the joint log density of the parameters that it names"
            example = f"{{{names[-1]!r}: scipy.stats.norm(0, 1)}}"
            raise ParameterError(f"prior takes a dict such as {example}, or {function}, not {given!r:.100}.")
        self._function = given
        check_names(self.names, names)
        self.free = [name for name in self.names if name not in fixed]
        if not self.free or (self.laws and self.free != self.names):
            remedy = "Give it for free parameters alone, and in an equality for the one that is named as the value."
            raise ParameterError(f"The prior is for {listed(self.names) or 'nothing'}. {remedy}")
        for name, law in self.laws.items():
            try:
                is_sound = np.ndim(middle := law.logpdf(self.quantiles(name, 0.5))) == 0 and not np.isnan(middle)
            except (AttributeError, TypeError, ValueError):
                is_sound = False
            if not is_sound:
                remedy = "Write it as in scipy.stats.norm(0, 1), with a positive scale. For one value use fixed."
                raise ParameterError(f"The prior of {name} is no continuous distribution of one number. {remedy}")

    def quantiles(self, name: str, shares: Any) -> np.ndarray:
        """Those of a parameter's distribution, in the user's units."""
        law = self.laws[name]
        return (law.icdf if hasattr(law, "icdf") else law.ppf)(shares)

    def _joint(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        remedy = "Let it take an array for each parameter, and return the log density at each point."
        try:
            found = np.asarray(self._function(**values))
            found = np.where(found, 0.0, -np.inf) if found.dtype == bool else found.astype(float)  # a constraint
            is_flat = not found.ndim and found == self._function(**{name: own[:1] for name, own in values.items()})
        except Exception as error:
            raise ParameterError(f"The prior raised {type(error).__name__}: {error}. {remedy}") from error
        if not is_flat and found.shape != (count := len(values[self.names[0]]),):
            raise ParameterError(f"The prior gave the shape {found.shape} for {count} points. {remedy}")
        return found

    def log_density(self, estimate: Estimate, points: np.ndarray) -> np.ndarray:
        """That of points (free parameter, count) on their scales, but for a constant."""
        rows = dict(zip(estimate.names, estimate.unscaled(points), strict=True))
        values = {name: rows[name] * self.units[name] for name in self.names}
        found = sum(law.logpdf(values[name]) for name, law in self.laws.items()) if self.laws else self._joint(values)
        for parameter, row in zip(estimate.free, points, strict=True):
            found = found + np.log(parameter.scale.slope(row)) * (parameter.name in self.free)
        return np.where(np.isfinite(found), found, -np.inf)

    def candidates(self, estimate: Estimate, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Points over the likelihood's ellipse, over a wider one, and with each distribution's own quantiles."""
        offsets = np.linalg.cholesky(spread) @ (normals := even_normals(_CANDIDATES, len(centre)))
        drawn = centre[:, None] + offsets
        narrow = drawn.copy()
        for k, parameter in enumerate(estimate.free):
            if (name := parameter.name) in self.laws:
                row = parameter.scale.forward(self.quantiles(name, scipy.special.ndtr(normals[k])) / self.units[name])
                drawn[k] = np.where(np.isfinite(row), row, drawn[k])
                narrow[k] = drawn[k] if drawn[k].var() < spread[k, k] else narrow[k]
        return np.hstack([centre[:, None] + 3 * offsets, drawn, narrow])

    def drop(self, estimate: Estimate, k: int) -> float:
        """Twice the fall in a distribution's log density from its median to the estimate, plain or on the scale."""
        parameter = estimate.parameters[k]
        if (name := parameter.name) not in self.laws:
            return 0.0
        values = np.array([self.quantiles(name, 0.5), estimate.point[k] * self.units[name]])
        plain = self.laws[name].logpdf(values)
        scaled = plain + np.log(parameter.scale.slope(parameter.scale.forward(values / self.units[name])))
        return max(2 * min(filter(np.isfinite, (own[0] - own[1] for own in (plain, scaled))), default=0.0), 0.0)

    def check_reach(self, posterior: Posterior) -> None:
        """Refuse a distribution that lies outside an axis."""
        for axis, limits in zip(posterior.model.axes, posterior.limits.T, strict=True):
            if axis.name in self.laws and not posterior.model.derives_parameters:
                (lowest, highest), ends = axis.scale.back(limits), self.quantiles(axis.name, [_TAIL, 1 - _TAIL])
                law = self.laws[axis.name]
                # A vague distribution has its quantiles outside too, but its density is no lower within.
                within = law.logpdf(np.linspace(lowest, highest, 100)).max()
                if (ends[0] >= highest or ends[1] <= lowest) and within < law.logpdf(ends).min():
                    cause = f"The prior of {axis.name} lies between {ends[0]:.4g} and {ends[1]:.4g}, and has no mass"
                    cause += f" from {lowest:.4g} to {highest:.4g}, which the simulations cover"
                    raise ParameterError(f"{cause}. Check it, or simulate there.")


def _cloud(log_density: Callable, candidates: np.ndarray, spread: np.ndarray) -> Cloud | None:
    found = log_density(candidates)
    best = candidates[:, np.argsort(-found)[: min(_BEST, np.count_nonzero(found > -np.inf))]]
    if best.shape[1] > 2 * len(best):
        spread = np.atleast_2d(np.cov(best)) + 1e-12 * spread
    return cloud_of(log_density, best[:, 0], spread) if best.size else None


@np.errstate(all="ignore")
def _readings(estimate: Estimate, posterior: Posterior, prior: Prior) -> list[tuple[Draws, np.ndarray, np.ndarray]]:
    """For each reading that keeps some weight, from the heaviest on: its draws, and the likelihood's ellipse."""
    prior.check_reach(posterior)
    ellipses, whole = [], log_posterior(estimate, prior)
    for cloud in posterior.cloud, *posterior.others:
        draws = replace(posterior, cloud=cloud, others=(), submodels={}).draws()
        centre = (points := estimate.scaled(draws.values)) @ draws.weights
        ellipses.append((centre, weighted_spread(points, draws.weights, centre)))
    found = []
    for number, (centre, spread) in enumerate(ellipses):

        def log_density(points: np.ndarray, number: int = number) -> np.ndarray:
            gaps = [np.vecdot(x := points.T - own, x @ np.linalg.inv(width)) for own, width in ellipses]
            return np.where(np.argmin(gaps, axis=0) == number, whole(points), -np.inf)

        if laid := _cloud(log_density, prior.candidates(estimate, centre, spread), spread):
            found.append((laid, centre, spread))
    if posterior.vanished is not None or not found:
        cause = f"The prior of {listed(prior.free)} has no mass near this sample's answer, within what was simulated"
        raise DataError(f"{cause}. Check its units, or widen it.")
    found.sort(key=lambda own: -own[0].log_mass)
    scales, least = tuple(own.scale for own in estimate.parameters), found[0][0].log_mass - PLAUSIBLE / 2
    heavy = [part for part in found if part[0].log_mass > least]
    return [(Draws(estimate.unscaled(own.points), own.weights, scales).kept(), at, wide) for own, at, wide in heavy]


def log_posterior(estimate: Estimate, prior: Prior | None) -> Callable[[np.ndarray], np.ndarray]:
    """The log density of the free parameters on their scales, but for a constant."""

    def log_density(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = estimate.posterior.log_likelihood(estimate.unscaled(points))
            return found + prior.log_density(estimate, points) if prior else found

    return log_density


def clouds_under(posterior: Posterior, prior: Prior) -> list[Cloud]:
    """Those of the readings that keep some weight under a prior, over the axes."""
    estimate = posterior.estimate("", None, posterior.closest())
    return [posterior.over_axes(draws) for draws, _, _ in _readings(estimate, posterior, prior)]


def _extrapolated(estimate: Estimate, posterior: Posterior, centre: np.ndarray, spread: np.ndarray) -> None:
    """Mend the ellipse of a likelihood that is known near the estimate alone, by its slopes there."""
    names = [parameter.name for parameter in estimate.free]
    axes = [k for k, axis in enumerate(posterior.model.axes) if axis.name in names]
    rows = [names.index(posterior.model.axes[k].name) for k in axes]
    residuals, slopes = linearised(posterior.likelihood(), point := posterior.cloud.mean)
    own = np.linalg.inv((slopes.T @ slopes + even_information(posterior.limits))[np.ix_(axes, axes)])
    centre[rows] = point[axes] - own @ (residuals @ slopes)[axes]
    spread[rows], spread[:, rows] = 0, 0
    spread[np.ix_(rows, rows)] = own


def _conflicts(estimate: Estimate, prior: Prior, centre: np.ndarray, spread: np.ndarray) -> list[PriorWarning]:
    """Name the priors that the data speak against, given the ellipse of the likelihood alone.

    The estimate's squared distances from the two centres sum to a χ², exactly so if both laws are normal.
    """
    names = [parameter.name for parameter in estimate.free]
    gaps = estimate.scaled(estimate.point) - centre
    alone = dict(zip(estimate.names, estimate.unscaled(centre), strict=True))
    found = []
    for part in [[name] for name in prior.laws] or [prior.free]:
        rows = list(map(names.index, part))
        pull = gaps[rows] @ np.linalg.solve(spread[np.ix_(rows, rows)], gaps[rows])
        worst = max(part, key=lambda name: gaps[k := names.index(name)] ** 2 / spread[k, k])
        own = alone[worst] * prior.units[worst]
        finding = f"The data contradict the prior of {worst}, and alone put it at {own:.4g}"
        if pull > scipy.special.chdtri(len(part), _TOO_FAR):
            raise DataError(f"{finding}. Check the prior's units, or widen it.")
        p_value = scipy.special.chdtrc(len(part), pull + prior.drop(estimate, estimate.names.index(worst)))
        if p_value < _CONFLICT:
            found.append(PriorWarning(f"{finding} (p = {p_value:.1g}). The estimate suits neither. Check the prior."))
    return found


@np.errstate(all="ignore")
def informed(estimate: Estimate, posterior: Posterior, prior: Prior | None) -> tuple[Estimate, Posterior]:
    """The estimate under any prior, and the posterior with its clouds, which tell of edges and other readings.

    The estimate is the mean on the parameters' scales. The tests and the model check take no prior.
    """
    if not prior:
        return estimate, posterior
    found = _readings(estimate, posterior, prior)
    first, *others = (draws for draws, _, _ in found)
    point = estimate.mean_of(first)
    if posterior.log_likelihood(point[:, None])[0] == -np.inf:  # the mean of a bent region may lie outside it
        point = first.values[:, first.weights.argmax()]
    main, *rest = map(posterior.over_axes, (first, *others))
    posterior = replace(posterior, cloud=main, others=tuple(rest), submodels={})
    draws, place = replace(first, others=tuple(others)), posterior.place_of(point)
    estimate = replace(estimate, point=point, find_uncertainty=lambda: draws, prior=tuple(prior.free))
    if posterior.likelihood().is_local and not posterior.model.derives_parameters:
        _extrapolated(estimate, posterior, *found[0][1:])
    checks = (own for own in estimate.warnings if not isinstance(own, IdentificationWarning))
    warnings = (*posterior.reading_warnings(), *_conflicts(estimate, prior, *found[0][1:]), *checks)
    return replace(estimate, warnings=warnings, compare=lambda: posterior.comparison(place)), posterior

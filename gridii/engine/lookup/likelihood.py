"""What the weighting needs to know of a sample's statistic at any point.

With m and Σ the statistic's mean and covariance at the point, and g the observed statistic less m, the distance is
Q = gᵀΣ⁻¹g. If the model has a level, that shifts the first entry, and Q is taken at the best shift.
m is the binding function, which docs/start.md calls π.

m and Σ come from K paths, so Σ carries the factor 1 + 1/K, and has ν = K − 1 degrees of freedom. Let there be p free
axes, and d more entries than parameters. Where m is linear, the least Q then follows Hotelling's T²(d, ν), and given
that Q the estimate's error is Student's with ν − d degrees, and wider by √((ν + Q)/(ν − d)) than Σ says (Rao 1967).
The density whose intervals are exactly those is, with the shift integrated out,

    det(Σ)^(−1/2) · (s·s)^(−1/2) · (1 + Q/ν)^(−(ν − d + p)/2),

where s is the whitened change that a unit of the shift makes. Without a level s·s is 1.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from gridii.engine.model import Model
from gridii.errors import DataError

WALL = 100.0  # the residual at a depth of 1 outside the region. A search ends so little outside that Q gains under 0.01
_LEAST_INFORMATION = 0.1  # that of a standard deviation of 3 in a logarithm, about a grid's own extent


class Observed(NamedTuple):
    """A sample's statistic, as a likelihood sees it."""

    entries: np.ndarray  # with the first at 0 if the model has a level, so that the answer has no units
    estimating: np.ndarray  # the same without the last ones, which serve the model check alone
    centre: float  # the entry that a location meets exactly, which is none of those
    first: float  # what was taken off the first entry
    size: float  # exp(first/level.power), the unit of the centre
    n: int
    mirrored: bool  # whether they are those of the sample with its sign changed

    @classmethod
    def of(cls, model: Model, entries: np.ndarray, n: int, may_mirror: bool = False) -> Self:
        """Take the entries of a sample of length n. With ``may_mirror``, turn them to a mirror's positive side."""
        statistic = model.statistic
        if not np.isfinite(entries).all():
            raise DataError(statistic.failure)
        mirrored = may_mirror and bool(entries[statistic.signs.argmin()] < 0)
        entries = entries * statistic.signs if mirrored else entries.copy()
        first = float(entries[0]) if model.level else 0.0
        entries[0] -= first
        centre = float(entries[-1]) if model.location else 0.0
        entries = entries[:-1] if model.location else entries
        size = float(np.exp(first / model.level.power)) if model.level else 1.0
        return cls(entries, entries[: len(entries) - statistic.check_entries], centre, first, size, n, mirrored)


class Evaluation(NamedTuple):
    """The likelihood's values at some points. One that is not covered has a density of 0 and an infinite distance."""

    distance: np.ndarray  # Q
    margin: np.ndarray  # positive inside the model's region
    shift: np.ndarray  # the best, of the first entry
    shift_variance: np.ndarray  # given the point
    log_density: np.ndarray
    log_prior: np.ndarray
    tabulated: np.ndarray  # the model's terms, as (term, point)


class Laws(NamedTuple):
    """The statistic's normal law at some points, at the level and the location of the simulation."""

    mean: np.ndarray  # (point, entry)
    whitening: np.ndarray  # (point, entry, entry): the lower triangular W for which WᵀW is the precision
    margin: np.ndarray  # these three are as in an ``Evaluation``, but known outside the region too
    log_prior: np.ndarray
    tabulated: np.ndarray

    def last_given(self, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last entry's mean and standard deviation at each point, given the ``others`` (point, entry).

        With (w, v) the last row of W, they are m_last − w·(others − m_others)/v and 1/v.
        """
        w, v = self.whitening[:, -1, :-1], self.whitening[:, -1, -1]
        return self.mean[:, -1] - np.vecdot(w, others - self.mean[:, :-1]) / v, 1 / np.abs(v)


class Student(NamedTuple):
    """How the density allows for the noise in Σ."""

    degrees: float  # ν
    power: float  # ν − d + p

    def log_kernel(self, distance: np.ndarray) -> np.ndarray:
        return -self.power / 2 * np.log1p(distance / self.degrees)

    def widening(self, distance: np.ndarray) -> np.ndarray:
        """The factor on the variance of a level or a location, given the point."""
        return (self.degrees + distance) / max(self.power - 2, 1)


class Likelihood(ABC):
    """The likelihood of one sample's ``Observed.estimating`` or ``Observed.entries``. Points are (axis, count)."""

    observed: np.ndarray  # those entries
    box: np.ndarray  # (2, axis): the lowest and the highest coordinates that it covers
    paths: int  # K, from which the mean and the covariance come
    is_shifted: bool  # whether it solves for a shift of the first entry
    has_one_minimum = False  # whether a descent from anywhere finds the least Q
    is_local = False  # whether it is known near one answer alone
    is_student = False  # whether the entries follow Student's law, with K − 1 degrees, and Σ is known
    has_jeffreys = True  # whether its ``log_prior`` is Jeffreys's, or else the chance of a valid path

    @abstractmethod
    def __call__(self, points: np.ndarray) -> Evaluation:
        """Evaluate it at any points."""

    @abstractmethod
    def residuals(self, points: np.ndarray) -> np.ndarray:
        """The whitened residuals (entry, point), whose squares sum to Q. The points must lie within the box.

        They may lie outside the region, so that a search can slide along its border. One further row, which is 0
        inside the region and ``WALL`` times the margin outside, then pushes back.
        """

    def laws(self, points: np.ndarray) -> Laws:
        """The law of its entries at points within the box. One that only serves the sampler has none."""
        raise NotImplementedError

    @cached_property
    def free_axes(self) -> int:
        """p, the number of axes with more than one value."""
        return int(np.count_nonzero(self.box[1] > self.box[0]))

    @property
    def spare(self) -> int:
        """d, the number of entries beyond the parameters."""
        return len(self.observed) - self.is_shifted - self.free_axes

    @property
    def own_error(self) -> float:
        """The variance of the simulated mean's error, over that of a sample's statistic."""
        return 1 / self.paths

    @property
    def student(self) -> Student:
        degrees = self.paths - 1
        return Student(float(degrees), float(degrees + (1 if self.is_student else -1) * self.spare + self.free_axes))

    def p_value(self, distance: float) -> float:
        """The chance that the least Q exceeds ``distance`` if the model is right: Q(K − d)/(dν) is F(d, K − d)."""
        left = self.paths - (1 if self.is_student else self.spare)
        return float(scipy.special.fdtrc(self.spare, left, distance * left / (self.spare * (self.paths - 1))))


class LawLikelihood(Likelihood):
    """A likelihood that follows from its ``laws``."""

    shift = 0.0  # of the first entry, where that is not estimated

    def regress(self, laws: Laws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whitened residuals (point, entry), the shift, and its precision, which is 1 if it is not estimated."""
        count = len(self.observed)
        whitening = laws.whitening[:, :count, :count]
        gaps = np.einsum("pef,pf->pe", whitening, self.observed - laws.mean[:, :count])
        moves = whitening[..., 0]
        precision = np.vecdot(moves, moves) if self.is_shifted else np.ones(len(gaps))
        shift = np.vecdot(moves, gaps) / precision if self.is_shifted else np.full(len(gaps), self.shift)
        return gaps - shift[:, None] * moves, shift, precision

    def evaluation(self, laws: Laws, is_covered: np.ndarray | bool = True) -> Evaluation:
        residuals, shift, precision = self.regress(laws)
        inside = is_covered & (laws.margin > 0)
        distance = np.vecdot(residuals, residuals)
        shift_variance = self.is_shifted * self.student.widening(distance) / precision
        diagonals = np.diagonal(laws.whitening, 0, 1, 2)[:, : len(self.observed)]
        log_density = np.log(np.abs(diagonals)).sum(axis=1) - np.log(precision) / 2 + self.student.log_kernel(distance)
        distance[~inside], log_density[~inside] = np.inf, -np.inf
        log_prior = np.where(inside, laws.log_prior, 0)
        return Evaluation(distance, laws.margin, shift, shift_variance, log_density, log_prior, laws.tabulated)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        laws = self.laws(points)
        return np.vstack([self.regress(laws)[0].T, WALL * np.minimum(laws.margin, 0)])


def jeffreys(slopes: np.ndarray) -> np.ndarray:
    """The log of Jeffreys's prior, ½ log det DᵀD, from the whitened slopes D (point, entry, parameter) of the mean.

    It gives a region weight by how many distinguishable models it holds. A flat prior would pile weight on the corners
    where the statistic hardly moves, and its intervals for the level cover too often.
    """
    information = slopes.transpose(0, 2, 1) @ slopes + _LEAST_INFORMATION * np.eye(slopes.shape[2])
    return np.linalg.slogdet(information).logabsdet / 2

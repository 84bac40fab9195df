"""The multiplier exp(b·x) that predictors put on the filter's variance. The filter itself runs as it does without them.

x holds each predictor's terms, less their regression on the filter's log h and on a long average of that. So a
predictor tells only what the filter does not know, and one that is noise leaves the filter's own forecast alone. With y
a squared return or range over the filter's variance, b minimises the quasi-likelihood Σ(b·x + y·exp(−b·x)) with a
ridge. It is then multiplied by max(1 − k/Q, 0), where Q is Wald's statistic for the k terms, as James and Stein would.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridii.markets.clock.dates import duration_text
from gridii.markets.risk.calibration import Calibration
from gridii.markets.risk.sample_filter import Run, State
from gridii.markets.series.predictor import FEWEST_COVERED, TERMS, Predictor, averages_before

_RIDGE = 300.0  # in returns. It is a prior deviation of about 0.06 for the weight of a term with a variance of 1
_CAP = 15.0  # variances that one square counts for
_ROUNDS = 3  # of Fisher scoring
_BLOCK = 20  # returns, beyond which the scores count as independent
_LARGEST = math.log(4)  # a log multiplier
_LONG = 60.0  # the half-life of h's long level, in values of the predictor
_HALF_LIFE = 3.0  # of a multiplier's logarithm over the horizon, in values of the predictor


@dataclass(frozen=True)
class Prediction:
    """Predictors with their weights. Where a predictor has a fresh value, its part of b·x is linear in its terms."""

    predictors: tuple[Predictor, ...]
    on_terms: np.ndarray  # (predictor, term)
    on_states: np.ndarray  # (predictor, 3): on a constant, and on the logs of h and of its long level over a typical h
    paces: np.ndarray  # (predictor,): the ``steps_per_value``
    spreads: np.ndarray  # (predictor,): the standard deviation of its part in the sample
    level: float = 0.0  # is added to every log multiplier, so that the residuals keep a variance of 1

    def parts(self, places: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Each predictor's part (predictor, step), from its ``known_before`` and the ``log_states``."""
        found = self.on_states @ states
        for k, predictor in enumerate(self.predictors):
            found[k] += (self.on_terms[k] @ predictor.terms)[places[k]]
        return np.clip(found * (places >= 0), -_LARGEST, _LARGEST)

    def factors(self, parts: np.ndarray) -> np.ndarray:
        """The root of each step's multiplier."""
        return np.exp((self.level + parts.sum(axis=0)) / 2)

    def factors_ahead(self, parts: np.ndarray, count: int) -> np.ndarray:
        """The same for the next steps, from today's ``parts``, which fade."""
        return self.factors(parts[:, None] * 0.5 ** (np.arange(count) / (_HALF_LIFE * self.paces[:, None])))

    def findings(self, parts: np.ndarray) -> list[str]:
        """A phrase for each predictor, with today's ``parts``."""
        return [
            f"{predictor.name} moves the volatility by about {spread / 2:.0%}, and next by {math.expm1(part / 2):+.0%}"
            + f", with each value known {duration_text(predictor.delay)} after its date" * bool(predictor.delay)
            if spread
            else f"{predictor.name} tells nothing, and is left out"
            for predictor, spread, part in zip(self.predictors, self.spreads.tolist(), parts.tolist(), strict=True)
        ]


def with_long_levels(run: Run, first: State | None, paces: np.ndarray) -> Run:
    """Add a geometric moving average of h, which takes in each h after that step."""
    logs = np.log(run.states[:, 0])
    start = math.log(first.long_level) if first and first.long_level else logs[0]
    return run._replace(long_levels=np.exp(averages_before(logs, start, 1 - 0.5 ** (1 / (_LONG * paces.min())))))


def log_states(run: Run, calibration: Calibration) -> np.ndarray:
    """The regressors (3, step) of ``Prediction.on_states``."""
    assert run.long_levels is not None
    levels = np.log(np.array([run.states[:, 0], run.long_levels]) / calibration.typical[0])
    return np.vstack([np.ones(len(run.states)), levels])


def steps_per_value(places: np.ndarray) -> np.ndarray:
    """How many steps each predictor's value serves on average."""
    return np.maximum((places >= 0).sum(axis=1) / (1 + np.count_nonzero(np.diff(places), axis=1)), 1)


def _unexplained(terms: np.ndarray, states: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms less their regression on the states in the ``known`` steps, and 0 in the others, with its slopes."""
    states = states * known
    slopes = np.linalg.solve(states @ states.T + 1e-9 * np.eye(len(states)), states @ terms.T)
    return terms * known - slopes.T @ states, slopes


def _weights(x: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The shrunk b, for terms x (term, step). The ridge is on terms that are scaled to a variance of 1."""
    products = x @ x.T
    ridge = _RIDGE * products.diagonal() / len(ratios) + 1e-100
    inverse = np.linalg.inv(products + np.diag(ridge))
    b = np.zeros(len(x))
    for _ in range(_ROUNDS):
        relative = ratios * np.exp(-b @ x)
        relative = np.minimum(relative, _CAP * relative.mean())
        errors = relative / relative.mean() - 1
        b += inverse @ (x @ errors - ridge * b)

    influences = inverse @ np.add.reduceat(x * errors, np.arange(0, len(errors), _BLOCK), axis=1)
    for own, influence in zip(b.reshape(-1, TERMS), influences.reshape(-1, TERMS, influences.shape[1]), strict=True):
        covariance = influence @ influence.T
        wald = float(own @ np.linalg.solve(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-100), own))
        own *= 1 - TERMS / max(wald, TERMS)
    return b


def learn_prediction(
    predictors: tuple[Predictor, ...], places: np.ndarray, run: Run, calibration: Calibration
) -> tuple[Prediction, np.ndarray]:
    """Learn the weights from the sample of a calibration, and give that sample's ``Prediction.parts`` too."""
    states = log_states(run, calibration)
    found = []
    for predictor, own in zip(predictors, places[:, :-1], strict=True):
        known = (own >= 0) & (np.count_nonzero(own >= 0) >= FEWEST_COVERED)
        found.append(_unexplained(predictor.terms.take(own, axis=1), states[:, :-1], known))
    on_terms = _weights(np.vstack([terms for terms, _ in found]), calibration.ratios).reshape(-1, TERMS)
    on_states = np.array([-slopes @ own for (_, slopes), own in zip(found, on_terms, strict=True)])
    spreads = np.array([(own @ terms).std() for (terms, _), own in zip(found, on_terms, strict=True)])
    prediction = Prediction(predictors, on_terms, on_states, steps_per_value(places), spreads)
    parts = prediction.parts(places, states)
    squares = calibration.residuals**2
    level = math.log(squares @ np.exp(-parts[:, :-1].sum(axis=0)) / squares.sum())
    return replace(prediction, level=level), parts

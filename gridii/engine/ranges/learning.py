"""Learning from a cube's paths, and proving the result.

The paths are cut in three. The first are held back for the proof, the next fit the emulator and the check, and the rest
train the network. So the emulator meets the network's errors as a new sample will. Only the first two parts and one
block of the third are in memory at a time.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from gridii._text import listed
from gridii.engine.cube.grid import BLOCK, Paths, Scatter
from gridii.engine.lookup.search import linearised
from gridii.engine.ranges import learnt as learned
from gridii.engine.ranges.check import Check
from gridii.engine.ranges.emulator import Emulator, candidates, fit_log_odds, least_odds, legendre, otsu, sparse_fit
from gridii.engine.ranges.learnt import Branch, LearntStatistic, Query, flattened, mean_place, vagueness, with_level
from gridii.engine.ranges.network import Network, Scaling, trained
from gridii.engine.ranges.nodes import law_of
from gridii.errors import BuildError

Read = Callable[[range], Paths]
Advance = Callable[[float], object]  # by a share of the work

_HELD = 0.07, 500, 4000  # the share of the paths that is held back, and the least and the most of them
_DECIDED = 0.4  # the share of an entry's standard deviation that the parameters leave
_PASSES = 30  # over up to 40,000 paths. More get fewer, by the root of their number
_JITTER = 0.1  # of the network's error
_PROVEN = 1200  # held-back paths that are estimated
_FEWEST = 100  # held-back paths of one kind, from which it is learnt
_LEVEL = 0.95
_CHANCE = 2.0  # standard errors by which a coverage may fall short before the intervals are widened
_FAILING = 3.0  # and after that
_MOST_WIDENINGS = 4
_UNLIKE = 0.3  # the standard deviation of the vagueness among paths at one point, from which they are of two kinds
_UNSEEN = 0.25  # information, against that of the range itself, below which a direction is not identified


def _targets(scatter: Scatter, paths: Paths) -> np.ndarray:
    """What the network predicts (path, target): any log size, the axes' places, and any centre."""
    used, count = scatter.model.shape_entries, paths.entries.shape[1]
    places = scatter.path_places(paths)[: len(scatter.axes)].T
    return np.hstack([paths.entries[:, : used.start], places, paths.entries[:, used.stop or count :]])


def _seen(scatter: Scatter, statistic: LearntStatistic, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """Some paths' scaled entries, and the places of their lengths."""
    return statistic.scaled(scatter.model, np.nan_to_num(paths.entries)), scatter.length_places(paths.lengths)


def _trained(read: Read, numbers: range, pairs: Callable[[Paths], tuple], advance: Advance) -> Network:
    """Train a network on the ``pairs`` of inputs and targets of some paths, which are read a block at a time."""

    @lru_cache(1)
    def block(part: range) -> tuple[np.ndarray, np.ndarray]:
        inputs, targets = pairs((paths := read(part)).rows(paths.are_valid))
        return inputs.astype("f4"), targets

    size = math.ceil(len(numbers) / math.ceil(len(numbers) * read(numbers[:1]).entries.size / BLOCK))
    parts = [numbers[start : start + size] for start in range(0, len(numbers), size)]
    count = len(block(parts[0])[0]) * len(parts)
    passes = math.ceil(_PASSES * min(1, math.sqrt(40_000 / count)))
    return trained(map(block, parts * passes), block(parts[0]), count, passes, advance)


def _statistic(scatter: Scatter, known: Paths, read: Read, numbers: range, advance: Advance) -> LearntStatistic:
    """Scale the entries by the valid ``known`` paths, and train the network on those with these numbers."""
    scaling = Scaling.of(entries := known.entries[:, scatter.model.shape_entries])
    scaled, places = scaling(entries).T, scatter.path_places(known)
    ends = np.array([scaled.min(axis=1), scaled.max(axis=1)])
    # An entry that the parameters all but decide, such as a log size, shows a sample in other units.
    terms = legendre(places, candidates(places, 100))
    is_decided = np.std(scaled - sparse_fit(terms, scaled) @ terms, axis=1) < _DECIDED * scaled.std(axis=1)
    limits = ends + np.outer([-1, 1], np.where(is_decided, np.ptp(ends, axis=0) / 2, 1e30))
    untrained: Any = None
    statistic = LearntStatistic(scaling, np.vstack([ends, limits]), untrained, untrained)

    def pairs(paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        return statistic.inputs(*_seen(scatter, statistic, paths)), _targets(scatter, paths)

    network = _trained(read, numbers, pairs, advance)
    vague = vagueness(network(statistic.inputs(*_seen(scatter, statistic, known)))[1])
    return statistic._replace(network=network, cut=_cut(vague, terms, places[len(scatter.axes) :]))


def _cut(vague: np.ndarray, terms: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Where paths at one point tell very different amounts, as when some die out, the line between the two kinds.

    It follows the trend in the length.
    """
    trend = np.linalg.lstsq(np.c_[np.ones(len(vague)), lengths.T], vague)[0][1:]
    if np.std(vague - sparse_fit(terms, vague[None]) @ terms) < _UNLIKE:
        return np.r_[1e30, trend]
    return np.r_[otsu(vague - trend @ lengths)[0], trend]


class _Kind:
    """The ``known`` paths of one kind, of which the first are ``held`` back, and the branch that they give."""

    def __init__(self, scatter: Scatter, statistic: LearntStatistic, known: Paths, is_own: Any, held: int) -> None:
        self.scatter, self.model = scatter, scatter.model
        self.paths = paths = known.rows(is_own)
        held = int(is_own[:held].sum())
        scaled, lengths = _seen(scatter, statistic, paths)
        predicted, deviations, _ = statistic(scaled, lengths)
        learnt = with_level(self.model, paths.entries, predicted)
        self._held = learnt[:held]
        # Where the entries see less than all parameters, the learnt ones lie on a curved sheet. Noise thickens it.
        noise = np.roll((_targets(scatter, paths) - predicted) / deviations, 1, axis=0).clip(-3, 3) * deviations
        places = np.ascontiguousarray(scatter.path_places(paths)[:, held:])
        emulator = Emulator.of(places, (learnt + _JITTER * noise)[held:].T, candidates(places))
        odds = fit_log_odds(all_places := scatter.path_places(known), is_own)
        check = Check.of(learned.check_places(self.model, learnt, lengths), scaled.T, held)
        self.branch = Branch(emulator, odds, np.array(least_odds(odds, all_places, is_own)), check)

    def _trials(self, count: int) -> np.ndarray:
        """For some held-back paths (3, path, parameter): the truth, the estimate, and the truth's rank in the draws."""
        rows = []
        points = self.scatter.coordinates_at(self.paths)
        for entries, n, point in zip(self._held[:count], self.paths.lengths, points, strict=False):
            values = {self.model.location: 0.0} | self.model.values_at(point)
            truth = np.array([values[parameter.name] for parameter in self.model.parameters])
            if posterior := Query(self.scatter, self.branch, entries, n).posterior():
                draws = posterior.draws()
                ranks = (draws.values < truth[:, None]) @ draws.weights
                rows.append([truth, posterior.values(mean_place(posterior)), ranks])
        return np.array(rows).swapaxes(0, 1)

    def proven(self, count: int) -> tuple[np.ndarray, list[str]]:
        """Widen each parameter's entry until its intervals hold. Give the last trials, and any names that fail."""
        model = self.model
        names = [parameter.name for parameter in model.parameters]
        of_entries = filter(None, [model.level and model.level.name, *(own.name for own in model.axes), model.location])
        order = list(map(names.index, of_entries))
        for widenings in range(_MOST_WIDENINGS + 1):
            trials = self._trials(count)
            scores = np.abs(ndtri(trials[2].clip(1e-4, 1 - 1e-4))) / ndtri(0.5 + _LEVEL / 2)
            shortfall = (_LEVEL - np.mean(scores < 1, axis=0)) / math.sqrt(_LEVEL * (1 - _LEVEL) / len(scores))
            if shortfall.max() < _CHANCE or widenings == _MOST_WIDENINGS:
                break
            factors = np.where(shortfall >= _CHANCE, np.quantile(scores, _LEVEL, axis=0), 1)
            self.branch.emulator.widen(factors[order])
            self.branch = replace(self.branch)  # without its program
        return trials, [name for name, own in zip(names, shortfall, strict=True) if own >= _FAILING]

    def unseen(self) -> np.ndarray:
        """Which axes take part, at most points, in a direction that the longest sample says next to nothing about."""
        shares = []
        deviations = np.ptp(self.scatter.limits, axis=0) / math.sqrt(12)
        likelihood = learned.EmulatedLikelihood(self.scatter, self.branch, self._held[0], self.scatter.spec.n[-1])
        for point in self.scatter.coordinates_at(self.paths.rows(slice(50))):
            likelihood.observed = likelihood.laws(point[:, None]).mean[0, : self.model.shape_entries.stop]
            slopes = linearised(likelihood, point)[1] * deviations
            information, directions = np.linalg.eigh(slopes.T @ slopes)
            shares.append(directions**2 @ (information < _UNSEEN))
        return np.median(shares, axis=0) > 0.1


def _learn(scatter: Scatter, read: Read, advance: Advance) -> dict[str, np.ndarray]:
    total = scatter.spec.paths
    held = int(np.clip(_HELD[0] * total, *_HELD[1:]))
    known = read(range(min(held + scatter.emulated, total)))
    if (valid := known.are_valid[:held].sum()) < 2 * _FEWEST:
        cause = f"Only {valid / held:.1%} of the paths and their entries are finite, which is too few to learn from"
        raise BuildError(f"{cause}. Narrow the ranges to where the model has an answer, or take more simulations.")
    if not scatter.model.learns_statistic:
        network = _trained(read, range(total), lambda own: (scatter.path_places(own).T, own.entries), advance)
        return law_of(scatter, network, known.rows(known.are_valid))
    rest = range(held + scatter.emulated, total)
    statistic = _statistic(scatter, known.rows(known.are_valid), read, rest, lambda share: advance(share / 2))
    kinds = np.where(known.are_valid, statistic(*_seen(scatter, statistic, known))[2], -1)
    counts = [np.count_nonzero(kinds[:held] == number) for number in range(2)]
    arrays, all_trials, unseen = flattened("statistic", statistic), [], []
    for number, count in enumerate(counts):
        if count >= _FEWEST:
            kind = _Kind(scatter, statistic, known, kinds == number, held)
            trials, failing = kind.proven(max(_PROVEN * count // valid, _FEWEST))
            if not failing:
                arrays |= flattened(str(number), kind.branch)
                all_trials.append(trials)
                unseen.append(kind.unseen())
            elif count == max(counts):
                remedy = "Take more simulations or narrower ranges, or write a statistic that tells them apart"
                raise BuildError(f"The intervals for {listed(failing)} do not hold, even when widened. {remedy}.")
        advance(count / valid / 2)
    arrays |= flattened("trials", np.concatenate(all_trials, axis=1))
    return arrays | flattened("unseen", np.all(unseen, axis=0))


def learn(scatter: Scatter, read: Read, advance: Advance) -> dict[str, np.ndarray]:
    """All that a query needs, as named arrays. ``read`` gives some of the cube's paths."""
    with threadpool_limits(1), np.errstate(all="ignore"):  # threads gain nothing here, and would change the rounding
        return _learn(scatter, read, advance)

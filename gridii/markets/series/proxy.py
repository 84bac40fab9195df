"""Variance proxies: a squared range or a realised variance that stands in for the squared return.

A measure is judged against a plain moving average of squared returns, which a wrong measure cannot drag along. That
average is called the level. ``centred`` are the returns less their drift, and ``lengths`` are those of their intervals.
Returns and measures are compared per unit of time.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridii._arrays import share_true
from gridii._lengths import are_unit
from gridii.errors import DataError, GridiiWarning, RangeWarning
from gridii.markets.clock.base import CAP, FLOOR, moving_levels
from gridii.markets.series.bars import rows_text
from gridii.markets.series.sample import Sample
from gridii.numerics.points import quantile

COMBINED = "holdings' range"  # a portfolio's measure
KINDS = COMBINED, "realized variance", "range"  # the better first

NEW_WEIGHT = 0.06  # of the latest value in RiskMetrics' average, the yardstick that needs no fit
# A proxy is implausible above CAP levels plus WILD_SQUARES squared returns: a move of five volatilities, of
# which little stayed. It is also implausible below _TINY_LEVELS.
WILD_SQUARES = 4.0
_TINY_LEVELS = 1 / 200
# Implausible rows get a warning if their share is over _MANY_LEFT_OUT, or one is among the last _FRESH_ROWS. Otherwise
# they are only noted.
_MANY_LEFT_OUT = 0.02
_FRESH_ROWS = 10
# A proxy that is off by the factor _OTHER_UNITS is left out. _ENOUGH_ROWS give that factor to about 30%.
_OTHER_UNITS = 3.0
_ENOUGH_ROWS = 40
# LEAST_SHARE of the rows must have a measure, both in all and among the last _RECENT_ROWS.
LEAST_SHARE = 0.5
_RECENT_ROWS = 250
# Over blocks of rows, the returns' log variance has the slope 1 in a log variance, and 2 in a log volatility.
_BLOCK_ROWS = 20
_VOLATILITY_SLOPE = 1.5
_LEAST_CORRELATION = 0.1  # a measure's correlation with its own return's size is about 0.4 or more


class ProxyValues(NamedTuple):
    """A variance proxy's values for the rows of a sample."""

    squares: np.ndarray  # (n,): the proxy, or the squared return where that is missing or implausible
    implausible: np.ndarray  # (n,)
    levels: np.ndarray  # (n + 1,): the level before each row, and after the last


class Remarks(NamedTuple):
    """What a fit says of its proxy: notes for the summary, and warnings."""

    notes: tuple[str, ...]
    warnings: tuple[GridiiWarning, ...]


@dataclass(frozen=True)
class VarianceProxy:
    """The rule factor·measure^power, which agrees with the squared return on average.

    Attributes
    ----------
    kind
        Which of the sample's measures it reads: one of ``KINDS``.
    power
        2 if the measure turned out to be a volatility, and otherwise 1.
    factor
        What brings the measure to the units of a squared return.
    typical
        The typical level, from which the moving average starts.
    length_power
        The factor grows with the interval's length to this power. It is 0 if a measure covers its whole interval, and
        more if a bar after missing rows tells of its last day alone.
    """

    kind: str
    power: int
    factor: float
    typical: float
    length_power: float = 0.0

    def __call__(self, sample: Sample, centred: np.ndarray, lengths: np.ndarray, level: float | None) -> ProxyValues:
        """Compute the proxy for later rows. ``level`` is the level before the first, or None for the typical one.

        A measure that is in other units than the fit's is implausible in all rows.
        """
        levels = moving_levels(centred**2 / lengths, level or self.typical, NEW_WEIGHT, CAP, FLOOR * self.typical)
        values = self.judged(sample.measures.get(self.kind, np.nan * centred), centred**2, lengths, levels)
        # A normal return's variance is π/2 times the square of its mean size.
        ratio = (np.sqrt(values.squares).sum() / (np.abs(centred).sum() or 1)) ** 2 / (math.pi / 2)
        if len(centred) < _ENOUGH_ROWS or 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
            return values
        return ProxyValues(centred**2, np.ones(len(centred), bool), levels)

    def judged(self, measures: np.ndarray, squares: np.ndarray, lengths: np.ndarray, levels: np.ndarray) -> ProxyValues:
        """Apply the rule, and let the squared returns stand in wherever it is far from the ``levels``."""
        proxies = self.factor * measures**self.power * (lengths**self.length_power if self.length_power else 1)
        expected = levels[:-1] * lengths
        implausible = (proxies > CAP * expected + WILD_SQUARES * squares) | (proxies < _TINY_LEVELS * expected)
        return ProxyValues(np.where(implausible | np.isnan(proxies), squares, proxies), implausible, levels)

    def remarks(self, sample: Sample, values: ProxyValues) -> Remarks:
        """Say which rows the proxy's ``values`` leave out."""
        if self.kind not in sample.measures:
            text = f"The fit uses the {self.kind}, and these data have none. Squared returns stand in for it."
            return Remarks((), (RangeWarning(f"{text} Pass prices with the same columns as the fit's."),))
        notes: tuple[str, ...] = ()
        if (lacking := np.isnan(sample.measures[self.kind])).any():
            notes = (f"The return stands in for the {self.kind} in {rows_text(lacking, sample.index)}.",)
        if not values.implausible.any():
            return Remarks(notes, ())
        rows = rows_text(values.implausible, sample.index)
        text = f"The {self.kind} is out of all proportion to the returns in {rows}, and is left out there."
        if values.implausible.mean() > _MANY_LEFT_OUT or values.implausible[-_FRESH_ROWS:].any():
            return Remarks(notes, (RangeWarning(f"{text} Check for bad prints, and for a change of units."),))
        return Remarks((*notes, text), ())


class ChosenProxy(NamedTuple):
    """A sample's proxy and its values there, which are None if it has no measure that can be used."""

    proxy: VarianceProxy | None = None
    values: ProxyValues | None = None
    remarks: Remarks = Remarks((), ())


def choose_proxy(sample: Sample, centre: float, lengths: np.ndarray) -> ChosenProxy:
    """Calibrate a proxy on the sample's best measure that can be used. ``centre`` is the returns' drift."""
    warnings: list[GridiiWarning] = []
    for kind in filter(sample.measures.__contains__, KINDS):
        try:
            proxy, values = _calibrate(kind, sample, centre, lengths)
        except DataError as reason:
            warnings.append(RangeWarning(f"The {kind} is left out: {reason}. Check its columns, and their dates."))
            continue
        if proxy.power == 2:
            warnings.append(RangeWarning(f"The {kind} behaves like a volatility, so it is squared. Check its unit."))
        remarks = proxy.remarks(sample, values)
        notes = f"The volatility filter uses the {kind}.", *remarks.notes
        return ChosenProxy(proxy, values, Remarks(notes, (*warnings, *remarks.warnings)))
    return ChosenProxy(remarks=Remarks((), tuple(warnings)))


def _calibrate(kind: str, sample: Sample, centre: float, lengths: np.ndarray) -> tuple[VarianceProxy, ProxyValues]:
    """Find the power and the factor that make the measures a proxy, or raise a ``DataError`` with the reason.

    The factor is Σ(squared return/level)/Σ(measure^power/level), over the rows in which neither is extreme.
    """
    measures, centred = sample.measures[kind], sample.less(centre, lengths)
    known = ~np.isnan(measures)
    if min(share_true(known), share_true(known[-_RECENT_ROWS:])) < LEAST_SHARE:
        raise DataError("too many rows have none that can be used")
    squares = centred**2 / lengths
    typical = quantile(squares, 0.75) or float(squares.mean())
    levels = moving_levels(squares, typical, NEW_WEIGHT, CAP, FLOOR * typical)
    power = 2 if kind == "realized variance" and _is_a_volatility(measures[known], squares[known]) else 1
    relative_squares, relative_measures = squares / levels[:-1], measures**power / levels[:-1]
    length_power = 0.0
    if not are_unit(lengths):
        length_power = _length_power((relative_measures / lengths)[known], relative_squares[known], lengths[known])
        relative_measures *= lengths ** (length_power - 1)
    _check_timing(relative_measures, np.sqrt(relative_squares), next_sizes=np.sqrt(squares[1:] / levels[:-2]))

    # A first factor, which wild rows cannot move, tells which rows those are.
    rows = measures, centred**2, lengths, levels
    rough_factor = np.minimum(relative_squares, CAP).mean() / quantile(relative_measures[known], 0.5)
    rough_proxy = VarianceProxy(kind, power, float(rough_factor), typical, length_power)
    used = known & ~rough_proxy.judged(*rows).implausible & (relative_squares < CAP)
    proxy = replace(rough_proxy, factor=float(relative_squares[used].sum() / relative_measures[used].sum()))
    return proxy, proxy.judged(*rows)


def _length_power(relative_measures: np.ndarray, relative_squares: np.ndarray, lengths: np.ndarray) -> float:
    """Find how the ratio of squared returns to measures grows with the length, from the longer and the shorter rows."""
    logs = np.log(lengths)
    longer = logs > logs.mean()
    if min(np.count_nonzero(longer), np.count_nonzero(~longer)) < _ENOUGH_ROWS:
        return 0.0
    squares = np.minimum(relative_squares, CAP)
    measures = np.minimum(relative_measures, CAP * np.median(relative_measures))
    long_ratio, short_ratio = (squares[rows].sum() / measures[rows].sum() for rows in (longer, ~longer))
    return float(np.clip(np.log(long_ratio / short_ratio) / (logs[longer].mean() - logs[~longer].mean()), 0, 1))


def _is_a_volatility(measures: np.ndarray, squares: np.ndarray) -> bool:
    """Tell a volatility from a variance by regressing the returns' log variance on the log measure, block by block."""
    count = len(measures) // _BLOCK_ROWS * _BLOCK_ROWS
    if count <= 2 * _BLOCK_ROWS:
        return False
    logs, sizes = (own[:count].reshape(-1, _BLOCK_ROWS).mean(axis=1) for own in (np.log(measures), np.sqrt(squares)))
    logs -= logs.mean()
    return bool(2 * logs @ np.log(sizes + 1e-3 * sizes.mean()) > _VOLATILITY_SLOPE * logs @ logs)


def _check_timing(relative_measures: np.ndarray, sizes: np.ndarray, next_sizes: np.ndarray) -> None:
    """Refuse a measure unless it goes with the size of its own row's return, and more so than with the next one's."""
    known = relative_measures[:-1] > 0
    capped = (np.minimum(own[known], CAP**0.5) for own in (sizes[:-1], next_sizes))
    logs, *others = (own - own.sum() / len(own) for own in (np.log(relative_measures[:-1][known]), *capped))
    with_own, with_next = (logs @ own / math.sqrt((logs @ logs) * (own @ own) + 1e-300) for own in others)
    if with_next > max(with_own, 2 * _LEAST_CORRELATION):
        raise DataError("it goes with the next row's return more than with its own, so it seems to lie a day ahead")
    if with_own < max(with_next, _LEAST_CORRELATION):
        raise DataError("it hardly goes with its own row's return")

"""Learning each topic's effect from the few events that a sample holds."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.clock.base import Clock, SquaredMoves, Steps
from gridii.markets.clock.effects import relative
from gridii.markets.clock.events import NOTABLE_SHARE, Effect, EventEffects, Topic

_PRIOR_EFFECT = 6.0  # about that of a company's report
_PRIOR_EVENTS = 2  # its weight against the sample's own
_LOG_RISE = 1.0  # by which an event that matters raises the logarithm of a square
_LOG_SPREAD = 0.8  # the deviation of that among kinds
_SMALL = 0.1  # of a usual square. It is added to each before its logarithm is taken
_MEMORY = 20  # rows in the level
_CLEAR = 2.0  # standard errors
_MOST_OVER_OTHERS = 8.0  # times the mean of a kind's other events, that one counts for
_FEWEST_USUAL = 30  # rows without an event
TopicSteps = dict[Topic, np.ndarray]  # the steps that hold each topic's events
Moves = Mapping[str, SquaredMoves]  # of the holdings that have events, by ticker, and of the whole series under ""


def _chance_of_an_effect(logs: np.ndarray, usual_logs: np.ndarray) -> float:
    """The posterior chance, from even odds, that events with these logs of squares are no usual steps.

    The rise of their mean has the variance e = var(usual logs)/n. It is N(0, e) without an effect, and else
    N(1, 0.8² + e).
    """
    if not (len(logs) and len(usual_logs)):
        return 0.5
    rise = logs.mean() - usual_logs.mean()
    error = usual_logs.var() / len(logs) + 1e-12
    spread = _LOG_SPREAD**2 + error
    log_odds = (rise**2 / error - (rise - _LOG_RISE) ** 2 / spread - math.log(spread / error)) / 2
    return 1 / (1 + math.exp(min(-log_odds, 100)))


def _effect(ratios: np.ndarray, chance: float) -> float:
    """The posterior mean 1 + chance·((Σ ratios + 2·6)/(n + 2) − 1), but at least 1.

    The largest ratio is capped, so that a listed crash still raises the volatility after it.
    """
    largest = ratios.max(initial=0)
    others = ratios.sum() - largest + _PRIOR_EVENTS * _PRIOR_EFFECT
    count = len(ratios) + _PRIOR_EVENTS
    return 1 + chance * max(float(others + min(largest, _MOST_OVER_OTHERS * others / (count - 1))) / count - 1, 0)


def _effects(places: TopicSteps, moves: SquaredMoves, steps: Steps, others: np.ndarray | float) -> dict[Topic, Effect]:
    """Learn the effects of one series' topics. ``others`` are the multipliers of any further events.

    A rough effect keeps the events out of the recent level. Each square is then taken over that level, and averaged
    with its range where it has one.
    """
    variances = np.array([steps.factors, steps.measure_factors]) ** 2 * steps.lengths * others
    sizes = np.sqrt(moves.squares / variances[0])
    usual = np.ones(len(sizes), bool)
    multipliers = np.ones(len(sizes))
    rough = {}
    for topic, own in places.items():
        rough[topic] = max(sizes[own].mean() / (sizes.mean() or 1), 1) ** 2 if len(own) else 1.0
        multipliers[own] += rough[topic] - 1
        usual[own] = False

    def over_levels(squares: np.ndarray, expected: np.ndarray) -> np.ndarray:
        ratios = relative(squares, expected * multipliers, _MEMORY)
        known = ratios[usual & (ratios >= 0)]
        return ratios / (known.mean() if known.any() else np.nan)

    squares = over_levels(moves.squares, variances[0])
    measures = squares if moves.measures is None else over_levels(moves.measures, variances[1])
    measures = np.where(measures >= 0, measures, squares)
    blend = (squares + measures) / 2
    usual_logs = np.log(blend[usual & (blend >= 0)] + _SMALL)
    found = {}
    for topic, own in places.items():
        own = own[blend[own] >= 0]
        of_returns, of_measures = blend[own] * rough[topic], measures[own] * rough[topic]
        chance = _chance_of_an_effect(np.log(of_returns + _SMALL), usual_logs)
        found[topic] = Effect(_effect(of_returns, chance), _effect(of_measures, chance), len(own))
    return found


def _are_clearly_larger(moves: SquaredMoves, steps: np.ndarray, others: np.ndarray) -> bool:
    """Whether the logarithms of the squares are larger in some steps than in others."""
    squares = moves.squares if moves.measures is None else np.fmax(moves.squares, moves.measures)
    logs = np.log(squares + _SMALL * squares.mean())
    count = min(len(steps), len(others))
    return bool(count and logs[steps].mean() - logs[others].mean() > _CLEAR * logs.std() * math.sqrt(2 / count))


def with_timing(known: EventEffects, clock: Clock, dates: pd.DatetimeIndex, moves: Moves) -> EventEffects:
    """Learn which steps hold the events, where their moves clearly show other ones than their dates suggest.

    A bar's date may be its end and not its start. A plain date may stand for a report after that day's close.
    """
    days, events = clock.trading_days(dates), known.events
    lead = known.lead if known.effects else clock.bar_length
    if lead and not known.effects and events.are_timed.any():
        timed = events.rows(events.are_timed)
        by_end, by_start = (np.concatenate([*timed.steps_among(dates, days, own).values()]) for own in (0.0, lead))
        lead = 0.0 if _are_clearly_larger(moves[""], by_end, by_start) else lead
    plain = events.rows(events.are_plain)
    same, later = (own.steps_among(dates, days, lead) for own in (plain, plain.a_day_later(plain.topics)))
    new = same.keys() - known.effects.keys()
    late = {own for own in new if _are_clearly_larger(moves.get(own.ticker, moves[""]), later[own], same[own])}
    return replace(known, lead=lead, late=known.late | late)


def without_events(known: EventEffects, places: TopicSteps, moves: SquaredMoves) -> SquaredMoves:
    """Blank the steps that hold events, so that a Friday's factor does not take in the reports of Thursday night."""
    blanks = np.zeros(len(moves.squares))
    for topic, steps in places.items():
        if known.share_of(topic) > NOTABLE_SHARE:
            blanks[steps] = np.nan
    if (count := np.count_nonzero(blanks == 0)) < min(_FEWEST_USUAL, len(blanks) / 2):
        cause = f"The events leave only {count:,} of the {len(blanks):,} rows without one, too few to show a usual row"
        raise DataError(f"{cause}. Pass only the dates on which something happens.")
    return SquaredMoves(moves.squares + blanks, None if moves.measures is None else moves.measures + blanks)


def learnt(known: EventEffects, places: TopicSteps, steps: Steps, moves: Moves) -> EventEffects:
    """Add the effects of the topics that have none yet. A holding's own moves show those of its events."""
    new = {topic: own for topic, own in places.items() if topic not in known.effects}
    for ticker in sorted({topic.ticker for topic in new}, reverse=True):  # those of the whole come last
        others = 1.0 if ticker else known.multipliers(places, len(steps.lengths))
        own = {topic: rows for topic, rows in new.items() if topic.ticker == ticker}
        known = replace(known, effects=known.effects | _effects(own, moves[ticker], steps, others))
    return known

"""Events that are known in advance, such as earnings, and the factor that they put on the steps that hold them.

An event of a kind with the effect f multiplies its step's variance by f. In a portfolio, one holding's event is that
holding's own news. If that holding's variance alone is the share a of the portfolio's, the multiplier is 1 + a(f − 1).
Several events in one step add up. Where a is under a tenth, the step's range is mostly the other holdings', and the
filter takes it as it is.

The functions after the classes learn each topic's effect from the few events that a sample holds.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii._times import DAY
from gridii.errors import DataError
from gridii.markets.clock.base import Clock, SquaredMoves, Steps, relative
from gridii.markets.clock.dates import day_numbers, in_zone_of, seconds_of, wall_seconds

BEFORE_OPEN = "bmo"
AFTER_CLOSE = "amc"
NOTABLE_SHARE = 0.1  # of a portfolio's variance, from which a holding's events would upset the clock and the filter


class Topic(NamedTuple):
    """The events that share an effect."""

    kind: str
    ticker: str  # "" if they bear on the whole series or portfolio


@dataclass(frozen=True)
class EventList:
    """Past and coming events. The arrays hold text, and have an entry for each of the dates."""

    dates: pd.DatetimeIndex  # midnight stands for a plain date
    timings: np.ndarray  # BEFORE_OPEN, AFTER_CLOSE or ""
    kinds: np.ndarray
    tickers: np.ndarray

    def __len__(self) -> int:
        return len(self.dates)

    def rows(self, which: Any) -> Self:
        return type(self)(self.dates[which], self.timings[which], self.kinds[which], self.tickers[which])

    def joined(self, other: "EventList") -> "EventList":
        """Both lists in the order of time, with each event once."""
        texts = (np.r_[getattr(self, name), getattr(other, name)] for name in ("timings", "kinds", "tickers"))
        both = EventList(self.dates.append(in_zone_of(self.dates, other.dates)), *texts)
        places = {key: row for row, key in enumerate(both.keys)}
        return both.rows([places[key] for key in sorted(places)])

    @property
    def keys(self) -> list[tuple]:
        """What tells each event from any other."""
        columns = seconds_of(self.dates), self.timings, self.kinds, self.tickers
        return list(zip(*(own.tolist() for own in columns), strict=True))

    @cached_property
    def topics(self) -> dict[Topic, np.ndarray]:
        """The positions of each topic's events."""
        found: dict[Topic, list[int]] = {}
        for row, topic in enumerate(map(Topic, self.kinds.tolist(), self.tickers.tolist())):
            found.setdefault(topic, []).append(row)
        return {topic: np.array(rows) for topic, rows in found.items()}

    @cached_property
    def are_timed(self) -> np.ndarray:
        return wall_seconds(self.dates) % DAY != 0

    @cached_property
    def days(self) -> np.ndarray:
        """The first day, counted from 1970, whose return may hold each event."""
        return day_numbers(self.dates) + (self.timings == AFTER_CLOSE)

    @cached_property
    def are_plain(self) -> np.ndarray:
        """Whether each is a date with no time and no timing."""
        return (self.timings == "") & ~self.are_timed

    def a_day_later(self, topics: Collection[Topic]) -> Self:
        """Take these topics' plain dates for events after the close."""
        is_late = np.isin(np.arange(len(self)), [row for topic in topics for row in self.topics.get(topic, ())])
        return replace(self, timings=np.where(is_late & self.are_plain, AFTER_CLOSE, self.timings))

    def steps_among(self, dates: pd.DatetimeIndex, days: np.ndarray, lead: float) -> dict[Topic, np.ndarray]:
        """Find the steps from one of the dates to the next that hold each topic's events.

        ``days`` are the dates' trading days, and a row's last price comes ``lead`` seconds after its date. A time names
        the step around it. A date names that day's first step if it has a timing, and else all of that day's.
        """
        firsts = days.searchsorted(self.days)
        if self.are_timed.any():
            moments = seconds_of(in_zone_of(dates, self.dates))
            firsts = np.where(self.are_timed, seconds_of(dates).searchsorted(moments - lead, "right"), firsts)
        stops = np.where(self.are_plain, np.maximum(days.searchsorted(self.days, "right"), firsts + 1), firsts + 1)
        spans = [np.arange(*ends) for ends in np.clip([firsts - 1, stops - 1], 0, len(dates) - 1).T.tolist()]
        return {topic: np.unique(np.concatenate([spans[k] for k in rows])) for topic, rows in self.topics.items()}


class Effect(NamedTuple):
    """What a topic's events do to the step that holds one."""

    on_returns: float  # the multiplier of the variance
    on_measures: float  # that of a squared range or a realised variance
    seen: int  # the steps that showed it


@dataclass(frozen=True)
class EventEffects:
    """Events, with what a sample showed of each topic."""

    events: EventList
    lead: float = 0.0  # see ``EventList.steps_among``
    effects: dict[Topic, Effect] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)  # a, by ticker
    late: frozenset[Topic] = frozenset()  # those whose moves come a day after their plain dates

    @cached_property
    def placed(self) -> EventList:
        return self.events.a_day_later(self.late) if self.late else self.events

    def share_of(self, topic: Topic) -> float:
        return self.shares.get(topic.ticker, 0.0) if topic.ticker else 1.0

    def multipliers(self, places: dict[Topic, np.ndarray], count: int) -> np.ndarray:
        """The multipliers (2, count) of the returns' variance and of the measures, given each topic's steps."""
        found = np.ones((2, count))
        for topic, steps in places.items():
            if len(steps) and (effect := self.effects.get(topic)):
                share = self.share_of(topic)
                found[0, steps] += share * (effect.on_returns - 1)
                if share > NOTABLE_SHARE:
                    found[1, steps] += share * (effect.on_measures - 1)
        return found

    def findings(self, today: int) -> list[str]:
        """A phrase for each kind: its effect, the steps that showed that, and its next event after this day."""
        found = []
        for kind in dict.fromkeys(topic.kind for topic in self.events.topics):
            effects = [self.effects[topic] for topic in self.events.topics if topic.kind == kind]
            least, most = (f"{pick(effect.on_returns for effect in effects) ** 0.5:.2f}" for pick in (min, max))
            size = f"a factor of {least}" if least == most else f"factors from {least} to {most} by holding"
            text = f"{kind} has {size}, from {counted(sum(effect.seen for effect in effects), 'step')}"
            text += ", a day after its dates" * any(topic.kind == kind for topic in self.late)
            coming = self.events.dates[(self.events.kinds == kind) & (self.placed.days > today)]
            found.append(f"{text}, and is next on {label_text(coming.min())}" if len(coming) else text)
        return found


_PRIOR_EFFECT = 6.0  # about that of a company's report
_PRIOR_EVENTS = 2  # its weight against the sample's own
_LOG_RISE = 1.0  # by which an event that matters raises the logarithm of a square
_LOG_SPREAD = 0.8  # the deviation of that among kinds
_SMALL = 0.1  # of a usual square. It is added to each before its logarithm is taken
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
        ratios = relative(squares, expected * multipliers)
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

"""Events that are known in advance, such as earnings, and the factor that they put on the steps that hold them.

An event of a kind with the effect f multiplies its step's variance by f. In a portfolio, one holding's event is that
holding's own news. If that holding's variance alone is the share a of the portfolio's, the multiplier is 1 + a(f − 1).
Several events in one step add up. Where a is under a tenth, the step's range is mostly the other holdings', and the
filter takes it as it is.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii._times import DAY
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
        dates = self.dates.append(in_zone_of(self.dates, other.dates))
        texts = (np.r_[getattr(self, name), getattr(other, name)] for name in ("timings", "kinds", "tickers"))
        both = EventList(dates, *texts)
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
        starts, stops = np.clip([firsts - 1, stops - 1], 0, len(dates) - 1).tolist()
        return {
            topic: np.array(sorted({step for row in rows.tolist() for step in range(starts[row], stops[row])}), int)
            for topic, rows in self.topics.items()
        }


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

"""The parts of a saved fit that hold its sample: the bars, the clock, the portfolio and the times.

The format calls a holding's midrange gaps ``tilts``.
"""

import dataclasses
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from gridii._checks import whole
from gridii._json import (
    all_positive,
    finite,
    index_from_json,
    index_to_json,
    mask_from_json,
    mask_to_json,
    plain,
)
from gridii._times import as_times
from gridii.markets.clock.base import Clock, Steps
from gridii.markets.clock.choosing import CalendarClock
from gridii.markets.clock.coarse import CoarseClock
from gridii.markets.clock.daily import DailyClock
from gridii.markets.clock.intraday import IntradayClock
from gridii.markets.portfolio.panel import Panel
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.readers.history import PREVIOUS_CLOSE, RETURN, History
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.sample import Sample, Times
from gridii.results.foreknown_json import events_from_json, events_to_json

_CLOCKS: dict[str, type[Clock]] = {kind.kind: kind for kind in (CalendarClock, CoarseClock, DailyClock, IntradayClock)}


def _history_to_json(history: History) -> dict[str, Any]:
    recent = history.rows(slice(-REMEMBERED, None))
    columns = {key: plain(own) for key, own in recent.columns.items() if key not in ("open", PREVIOUS_CLOSE)}
    return {"index": index_to_json(recent.labels), "dates": index_to_json(recent.dates), "columns": columns}


def _history_from_json(saved: dict[str, Any]) -> History:
    first = "close" if "close" in saved["columns"] else RETURN
    n = len(saved["columns"][first])
    columns = {first: (all_positive if first == "close" else finite)(saved["columns"][first], (n,))}
    columns |= {key: np.array(own, float).reshape(n) for key, own in saved["columns"].items()}
    labels, dates = index_from_json(saved["index"]), index_from_json(saved["dates"])
    if any(index is not None and len(index) != n for index in (labels, dates)):
        raise ValueError("the last rows are not as many as their dates")
    return History(columns, labels, None if dates is None else pd.DatetimeIndex(dates))


def clock_to_json(clock: Clock) -> dict[str, Any]:
    saved = {"kind": clock.kind, **dataclasses.asdict(dataclasses.replace(clock, events=None))}
    del saved["events"]
    return saved | ({"events": events_to_json(clock.events)} if clock.events else {})


def _rebuilt(kind: Any, saved: Any) -> Any:
    """Make a value of this type from JSON, which has objects for dataclasses and lists for tuples."""
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        types = get_type_hints(kind)
        return kind(
            **{
                field.name: _rebuilt(types[field.name], saved[field.name])
                for field in dataclasses.fields(kind)
                if field.name in saved
            }
        )
    return tuple(saved) if isinstance(saved, list) else saved


def clock_from_json(saved: dict[str, Any]) -> Clock:
    events = events_from_json(saved["events"]) if "events" in saved else None
    return _rebuilt(_CLOCKS[saved["kind"]], saved | {"events": events})


def portfolio_to_json(portfolio: Portfolio) -> dict[str, Any]:
    recent = portfolio.recent
    return {
        "names": [name if isinstance(name, int) else str(name) for name in portfolio.names],
        "positions": plain(portfolio.positions),
        "measure_rules": portfolio.measure_rules,
        "index": index_to_json(recent.labels),
        "returns": plain(recent.returns),
        "measures": plain(recent.measures),
        "tilts": plain(recent.midrange_gaps),
        "last_bars": None if portfolio.last_bars is None else list(map(plain, portfolio.last_bars)),
        **({"last_dates": list(map(index_to_json, portfolio.last_dates))} if portfolio.last_dates else {}),
        **({"riskless": list(portfolio.riskless)} if portfolio.riskless else {}),
        "are_shares": portfolio.are_shares,
        **_fitted_to_json(portfolio),
    }


def _fitted_to_json(portfolio: Portfolio) -> dict[str, Any]:
    returns = portfolio.fitted_returns
    if returns is None:
        return {}
    return {
        "fitted": {"index": index_to_json(returns.index), "returns": plain(returns), "likeness": portfolio.likeness}
    }


def _portfolio_from_json(saved: dict[str, Any]) -> Portfolio:
    names = tuple(saved["names"])
    labels = pd.Index(index_from_json(saved["index"]))
    arrays = (np.array(saved[key], float).reshape(len(labels), len(names)) for key in ("returns", "measures", "tilts"))
    recent = Panel(labels, *arrays)
    rules = tuple(rule and (str(rule[0]), whole("a measure's power", rule[1])) for rule in saved["measure_rules"])
    last_bars = saved["last_bars"] and tuple(np.array(bars, float).reshape(3, -1) for bars in saved["last_bars"])
    if len(rules) != len(names) or len(last_bars or names) != len(names) or np.isnan(recent.returns).all(axis=0).any():
        raise ValueError("a holding is incomplete")
    last_dates = tuple(
        pd.DatetimeIndex(index_from_json(saved["last_dates"][k])) for k in range(len(names)) if "last_dates" in saved
    )
    portfolio = Portfolio(
        names,
        finite(saved["positions"], (len(names),)),
        rules,
        recent,
        last_bars,
        last_dates,
        tuple(map(str, saved.get("riskless", ()))),
        are_shares=bool(saved["are_shares"]),
    )
    if not (fitted := saved.get("fitted")):
        return portfolio
    returns = pd.Series(fitted["returns"], index_from_json(fitted["index"]), float)
    return dataclasses.replace(portfolio, fitted_returns=returns, likeness=float(fitted["likeness"]))


def times_to_json(times: Times) -> dict[str, Any]:
    steps = times.steps
    arrays = {key: plain(getattr(steps, key)) for key in ("lengths", "factors", "measure_factors")}
    return arrays | {"closures": mask_to_json(steps.closures), "ends": index_to_json(times.ends)}


def _times_from_json(saved: dict[str, Any], n: int) -> Times:
    ends = index_from_json(saved["ends"])
    if ends is not None and len(as_times(ends)) != n:
        raise ValueError("the times are not as many as the returns")
    steps = Steps.plain(all_positive(saved["lengths"], (n,)))
    if "factors" in saved:
        steps = steps._replace(
            factors=all_positive(saved["factors"], (n,)),
            measure_factors=all_positive(saved["measure_factors"], (n,)),
            closures=mask_from_json(saved["closures"], n),
        )
    return Times(steps, ends)


def sample_to_json(sample: Sample) -> dict[str, Any]:
    return {
        "notes": list(sample.notes),
        "returns": {"name": sample.name, "index": index_to_json(sample.labels), "values": plain(sample.values)},
        "measures": {kind: plain(own) for kind, own in sample.measures.items()},
        "seen": None if sample.seen is None else plain(sample.seen),
        "own_index": index_to_json(sample.own_labels),
        "last_seen": sample.last_seen and sample.last_seen.isoformat(),
        "times": sample.times and times_to_json(sample.times),
        "portfolio": sample.portfolio and portfolio_to_json(sample.portfolio),
        "recent": None if sample.history is None else _history_to_json(sample.history),
    }


def sample_from_json(document: dict[str, Any]) -> Sample:
    returns = document["returns"]
    labels = index_from_json(returns["index"])
    n = len(returns["values"] if labels is None else labels)
    measures = {kind: np.array(values, float).reshape(n) for kind, values in document["measures"].items()}
    if any(np.any(values <= 0) for values in measures.values()):
        raise ValueError("a range is not positive")
    return Sample(
        values=finite(returns["values"], (n,)),
        labels=labels,
        name=returns["name"],
        notes=tuple(map(str, document["notes"])),
        measures=measures,
        seen=document.get("seen") and finite(document["seen"], (n,)),
        own_labels=index_from_json(document.get("own_index")),
        last_seen=document.get("last_seen") and pd.Timestamp(document["last_seen"]),
        times=document["times"] and _times_from_json(document["times"], n),
        portfolio=document["portfolio"] and _portfolio_from_json(document["portfolio"]),
        history=document["recent"] and _history_from_json(document["recent"]),
    )

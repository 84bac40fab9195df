"""The parts of a saved fit that hold its events and its predictors."""

from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import positive, whole
from gridii._json import all_positive, finite, index_from_json, index_to_json, plain
from gridii.markets.clock.events import Effect, EventEffects, EventList, Topic
from gridii.markets.risk.prediction import Prediction
from gridii.markets.series.predictor import TERMS, Predictor

_TEXTS = "timings", "kinds", "tickers"


def events_to_json(known: EventEffects) -> dict[str, Any]:
    return {
        "dates": index_to_json(known.events.dates),
        **{key: getattr(known.events, key).tolist() for key in _TEXTS},
        "lead": known.lead,
        "effects": [topic._asdict() | effect._asdict() for topic, effect in known.effects.items()],
        "shares": known.shares,
        "late": sorted(known.late),
    }


def events_from_json(saved: dict[str, Any]) -> EventEffects:
    dates = pd.DatetimeIndex(index_from_json(saved["dates"]))
    events = EventList(dates, *(np.array(saved[key], str).reshape(len(dates)) for key in _TEXTS))
    effects = {
        Topic(str(own["kind"]), str(own["ticker"])): Effect(
            positive("an effect", own["on_returns"]),
            positive("an effect", own["on_measures"]),
            whole("a count of events", own["seen"], least=0),
        )
        for own in saved["effects"]
    }
    if events.topics.keys() - effects.keys():
        raise ValueError("an event has no effect")
    shares = {ticker: float(finite(share, ())) for ticker, share in saved["shares"].items()}
    late = frozenset(Topic(*map(str, topic)) for topic in saved.get("late", ()))
    return EventEffects(events, float(finite(saved["lead"], ())), effects, shares, late)


def prediction_to_json(prediction: Prediction) -> dict[str, Any]:
    return {
        "series": [
            {
                "name": own.name,
                "dates": index_to_json(own.dates),
                "values": plain(own.values),
                "spacing": own.spacing,
                "takes_logs": own.takes_logs,
                "delay": own.delay,
            }
            for own in prediction.predictors
        ],
        **{key: plain(getattr(prediction, key)) for key in ("on_terms", "on_states", "paces", "spreads", "level")},
    }


def _predictor_from_json(saved: dict[str, Any]) -> Predictor:
    dates = pd.DatetimeIndex(index_from_json(saved["dates"]))
    values = (all_positive if saved["takes_logs"] else finite)(saved["values"], (len(dates),))
    return Predictor(
        str(saved["name"]),
        dates,
        values,
        positive("spacing", saved["spacing"]),
        bool(saved["takes_logs"]),
        float(finite(saved.get("delay", 0), ())),
    )


def prediction_from_json(saved: dict[str, Any]) -> Prediction:
    predictors = tuple(map(_predictor_from_json, saved["series"]))
    count = len(predictors)
    return Prediction(
        predictors,
        finite(saved["on_terms"], (count, TERMS)),
        finite(saved["on_states"], (count, 3)),
        all_positive(saved["paces"], (count,)),
        finite(saved["spreads"], (count,)),
        float(finite(saved["level"], ())),
    )

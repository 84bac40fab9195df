"""The part of a saved fit that holds its portfolio. The format calls the midrange gaps ``tilts``."""

from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import whole
from gridii.markets.portfolio.panel import Panel
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.results.json_values import finite, index_from_json, index_to_json, plain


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
    }


def portfolio_from_json(saved: dict[str, Any]) -> Portfolio:
    names = tuple(saved["names"])
    labels = pd.Index(index_from_json(saved["index"]))
    arrays = (np.array(saved[key], float).reshape(len(labels), len(names)) for key in ("returns", "measures", "tilts"))
    recent = Panel(labels, *arrays)
    rules = tuple(rule and (str(rule[0]), whole("a measure's power", rule[1])) for rule in saved["measure_rules"])
    last_bars = saved["last_bars"] and tuple(np.array(bars, float).reshape(3, -1) for bars in saved["last_bars"])
    if len(rules) != len(names) or len(last_bars or names) != len(names) or np.isnan(recent.returns).all(axis=0).any():
        raise ValueError("a holding is incomplete")
    return Portfolio(names, finite(saved["positions"], (len(names),)), rules, recent, last_bars)

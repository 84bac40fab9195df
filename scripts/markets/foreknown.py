"""What events and predictors are worth, out of sample: the tables of docs/evidence.

Usage: python -m scripts.markets.foreknown events FOLDER EVENTS | predictor FOLDER PREDICTOR [NAME...]
                                            | speed FOLDER EVENTS PREDICTOR

With events, a window of 750 days is fitted again every 250. With a predictor, the series are cut as in forecasts.py.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gridii
from scripts._timing import best_seconds
from scripts.markets.forecasts import LAST, LEVEL, LONG, REFIT, WINDOW, qlike
from scripts.markets.range_peers import realised_egarch, squared_ranges, walked

EVENT_WINDOW = 750
EVENT_REFIT = 250
ROUNDS = 5  # of random dates and of noise
SEED = 3000


def read_folder(folder, names=()):
    paths = [Path(folder, f"{name}.csv") for name in names] or sorted(Path(folder).glob("*.csv"))
    return {path.stem: gridii.read_prices(path)[-LAST - 1 :] for path in paths}


def backtest(data, window, refit, levels=(), **options):
    result = gridii.backtest(data, window, refit=refit, levels=levels, clock="market", progress=False, **options)
    assert (result.windows["status"] != "failed").all()
    return result.forecasts


def loss(table):
    return qlike(table["return"] ** 2, table["variance"])


def report(name, gaps):
    gaps = np.array(gaps)
    print(f"{name}: mean {gaps.mean():+.4f}, median {np.median(gaps):+.4f}, lower on {np.sum(gaps < 0)} of {len(gaps)}")


def holds_events(dates, events):
    """Mark the rows whose returns hold the events."""
    rows = dates.searchsorted(events["date"] + pd.to_timedelta((events["timing"] == "amc").astype(int), "D"))
    return pd.Series(np.isin(np.arange(len(dates)), rows), dates)


def events(folder, path):
    frames = read_folder(folder)
    table = pd.read_csv(path, parse_dates=["date"])
    walk = partial(backtest, window=EVENT_WINDOW, refit=EVENT_REFIT, levels=[LEVEL])
    generator = np.random.default_rng(SEED)
    gaps, against_rival, by_chance, days = [], [], [], []
    for name, prices in frames.items():
        own = table[table["ticker"] == name]
        is_event = holds_events(prices.index, own)
        plain, informed = walk(prices), walk(prices, events=own)
        gaps.append(loss(informed) - loss(plain))
        breaches = [found["return"] < -found["VaR 1%"] for found in (plain, informed)]
        days.append(np.c_[is_event[plain.index], *breaches])
        returns = np.diff(np.log(prices["close"]))
        dummies = np.c_[is_event[1:], is_event[:-1]].astype(float)
        rival = walked(realised_egarch, EVENT_WINDOW, EVENT_REFIT, returns, squared_ranges(prices), further=dummies)
        against_rival.append(loss(informed) - qlike(plain["return"] ** 2, rival))
        for _ in range(ROUNDS):
            by_chance.append(loss(walk(prices, events=generator.choice(prices.index, len(own)))) - loss(plain))
    report("QLIKE with events less without", gaps)
    report("Less a realised EGARCH with terms for the event's day and the next", against_rival)
    report("With as many random dates, less without", by_chance)
    is_event, *breaches = np.vstack(days).T
    for name, own in zip(("without", "with"), breaches, strict=True):
        print(f"Breaches {name}: {own[is_event].mean():.1%} of {is_event.sum()} event days, {own.mean():.2%} of all")
    for name, signs in ("long", 1), ("long and short", (-1) ** np.arange(len(frames))):
        book = partial(walk, frames, positions=signs * np.ones(len(frames)))
        print(f"A {name} book of equal positions: {loss(book(events=table)) - loss(book()):+.4f}")


def known_before(values, dates):
    """The log of the last value up to each return's start, and its last two moves."""
    logs = np.log(values)
    terms = pd.concat([logs, logs.diff(), logs.diff().shift()], axis=1)
    return terms.reindex(dates[:-1], method="ffill").bfill().to_numpy()


def predictor(folder, path, *names):
    values = pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0]
    walk = partial(backtest, window=WINDOW, refit=REFIT)
    generator = np.random.default_rng(SEED)
    rows = []
    for prices in read_folder(folder, names).values():
        plain, informed = walk(prices, levels=[LEVEL]), walk(prices, levels=[LEVEL], predictors=values)
        data = np.diff(np.log(prices["close"])), squared_ranges(prices)
        rival = partial(walked, realised_egarch, WINDOW, REFIT, *data)
        squares = plain["return"] ** 2
        sums = squares.rolling(LONG).sum().shift(1 - LONG)
        longer = [walk(prices, horizon=LONG, predictors=given) for given in (None, values)]
        noise = generator.normal(size=(2, len(values)))
        white, wandering = (pd.Series(np.exp(own), values.index) for own in (noise[0], noise[1].cumsum() / 20))
        rows.append(
            {
                "With it less without": loss(informed) - loss(plain),
                "Without it, less the realised EGARCH": loss(plain) - qlike(squares, rival()),
                "With it, less that rival with it": loss(informed)
                - qlike(squares, rival(further=known_before(values, prices.index))),
                f"{LONG} days, against the sum of squares": np.diff([qlike(sums, own["variance"]) for own in longer])[
                    0
                ],
                f"{LONG} days, against the square of the sum": loss(longer[1]) - loss(longer[0]),
                "White noise": loss(walk(prices, predictors=white)) - loss(plain),
                "A random walk": loss(walk(prices, predictors=wandering)) - loss(plain),
                "breaches": np.mean(informed["return"] < -informed["VaR 1%"]),
            }
        )
    found = pd.DataFrame(rows)
    print(f"Breaches with it: {found.pop('breaches').mean():.2%}")
    for name, gaps in found.items():
        report(name, gaps)


def speed(folder, events_path, predictor_path):
    """A two-factor fit on the clock with tomorrow's risk, from frames."""
    table = pd.read_csv(events_path)
    values = pd.read_csv(predictor_path, index_col=0, parse_dates=True).iloc[:, 0]
    rows = []
    for name, prices in read_folder(folder).items():

        def fit(prices=prices, **options):
            return gridii.estimate(prices, model="two-factor", clock="market", **options).forecast(1)

        given = {"events": table[table["ticker"] == name], "predictors": values}
        rows.append(best_seconds(15, plain=fit, **{key: partial(fit, **{key: own}) for key, own in given.items()}))
    seconds = pd.DataFrame(rows).mean()
    print(f"Without either: {seconds.pop('plain') * 1e3:.1f} ms")
    for name, own in seconds.items():
        print(f"With {name}: {own / np.mean([row['plain'] for row in rows]) - 1:+.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    parts = {part.__name__: part for part in (events, predictor, speed)}
    parts[sys.argv[1]](*sys.argv[2:]) if sys.argv[2:3] and sys.argv[1] in parts else sys.exit(__doc__)

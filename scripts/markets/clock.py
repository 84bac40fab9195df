"""One-step forecasts on the market's clock, on each price file in a folder: the tables of docs/evidence.

Usage: python -m scripts.markets.clock intraday FOLDER | every FOLDER | simulated

An intraday series gives its last 12,500 bars: a model is fitted on 10,000, and forecasts each of the others.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

import gridii
from gridii.markets.clock.dates import seconds_of
from gridii.markets.clock.hours import TradingHours
from gridii.study.monte_carlo import exact_sample
from scripts.accuracy.two_factor import POINTS, model_of
from scripts.markets import range_peers
from scripts.markets.forecasts import LEVEL, WINDOW, qlike

BARS = 10_000
LATER_BARS = 2500
DAY_LEVEL = 0.05
EVERY_WINDOW = 1000
SEED = 7300


def files(folder):
    return sorted(Path(folder).glob("*.csv"))


def log_returns(prices):
    return np.log(prices["close"]).diff().dropna()


def garch_variances(values, fitted, **model):
    """arch's one-step variances for all the values, from a fit to the first ones."""
    unit = values[:fitted].std()
    fit = arch_model(values[:fitted] / unit, mean="Zero", **model).fit(disp="off", show_warning=False)
    return (arch_model(values / unit, mean="Zero", **model).fix(fit.params).conditional_volatility * unit) ** 2


def engle_sokalska(returns, days, slots):
    """A daily GJR, times a mean for each time of day, times a Student-t GARCH(1,1) of what is left."""
    _, day = np.unique(days, return_inverse=True)
    start = len(returns) - BARS - LATER_BARS
    daily_part = garch_variances(np.bincount(day, returns), day[-LATER_BARS], o=1)[day][start:]
    returns = returns[start:]
    slots = slots[start:]
    relative = pd.Series(returns**2 / daily_part)[:BARS]
    diurnal = relative.groupby(slots[:BARS]).mean().reindex(slots).fillna(relative.mean()).to_numpy()
    diurnal = np.maximum(diurnal, relative.mean() / 100)
    variances = daily_part * diurnal
    variances *= garch_variances(returns / np.sqrt(variances), BARS, dist="t")
    return variances[BARS:] * np.mean(returns[:BARS] ** 2 / variances[:BARS])


def seasonal_egarch(returns, ranges, slots):
    """A realised EGARCH of returns and ranges over their means by time of day, with two slow averages of those."""
    returns, ranges, slots = (own[-BARS - LATER_BARS :] for own in (returns, ranges, slots))
    bars_a_day = len(set(slots))
    level = pd.Series(np.sqrt(ranges)).ewm(span=5 * bars_a_day).mean().shift().bfill().to_numpy() ** 2

    def diurnal(squares):
        relative = pd.Series(squares / level)[:BARS]
        means = relative.groupby(slots[:BARS]).mean().reindex(slots).fillna(relative.mean()).to_numpy()
        return np.maximum(means, relative.mean() / 100)

    of_returns = diurnal(returns**2)
    ranges = ranges / diurnal(ranges)
    slow = [np.log(pd.Series(ranges).ewm(span=days * bars_a_day).mean().shift().bfill()) for days in (2, 20)]
    found = range_peers.realised_egarch(returns / np.sqrt(of_returns), ranges, BARS, np.column_stack(slow))
    return found * of_returns[BARS:]


def close_to_close(fit, later, days):
    """Whether each later trading day's return broke the value at risk that was forecast at the close before."""
    starts = np.flatnonzero(np.diff(days)) + 1
    breaches = []
    for done, start, stop in zip(np.r_[0, starts], starts, starts[1:], strict=False):
        fit = fit.apply(later[done:start], follows=True)
        risk = fit.forecast(times=later.index[start:stop], levels=[DAY_LEVEL], cumulative=True)["VaR 5%"].iloc[-1]
        breaches.append(np.log(later["close"].iloc[stop - 1] / later["close"].iloc[start - 1]) < -risk)
    return breaches


def intraday(folder):
    print(
        "| Series | Less Engle and Sokalska's | Less the realised EGARCH's | Breaches | Of closures | Close to close |"
    )
    rows = []
    for path in files(folder):
        prices = gridii.read_prices(path)
        seconds = seconds_of(prices.index[1:])
        hours = TradingHours.of(seconds)
        days, slots, _ = hours.places(seconds, hours.zones[0])  # the peer gets local times
        returns = log_returns(prices).to_numpy()
        squares = returns[-LATER_BARS:] ** 2
        fit = gridii.estimate(prices[-BARS - LATER_BARS - 1 : -LATER_BARS], model="two-factor", clock="market")
        later = fit.apply(prices[-LATER_BARS:], follows=True)
        peers = (
            engle_sokalska(returns, days, slots),
            seasonal_egarch(returns, range_peers.squared_ranges(prices), slots),
        )
        gap = [qlike(squares, later.conditional_volatility**2) - qlike(squares, peer) for peer in peers]
        breached = (later.returns < -later.value_at_risk(LEVEL)).to_numpy()
        closures = np.diff(seconds)[-LATER_BARS:] > 1.5 * hours.step
        rows.append((gap, breached, breached[closures], close_to_close(fit, prices[-LATER_BARS:], days[-LATER_BARS:])))
        counts = " | ".join(f"{sum(own)} of {len(own):,}" for own in rows[-1][1:])
        print(f"| {path.stem} | {gap[0]:+.4f} | {gap[1]:+.4f} | {counts} |")
    gaps, *kinds = zip(*rows, strict=True)
    rates = " | ".join(f"{np.concatenate(own).mean():.2%} of {sum(map(len, own)):,}" for own in kinds)
    cells = " | ".join(f"{own.mean():+.4f}, lower on {np.sum(own < 0)}" for own in np.transpose(gaps))
    print(f"| All {len(gaps)} | {cells} | {rates} |")


def every(folder):
    """Days made of intraday bars, on the files that give enough of them."""
    gaps = {}
    for path in files(folder):
        days = gridii.read_prices(path, every="1D")
        if len(days) > 2 * EVERY_WINDOW:
            with_bars, range_alone = (
                gridii.backtest(data, EVERY_WINDOW, refit=250, levels=[], clock="market", progress=False).losses
                for data in (days, days.drop(columns="realized_variance"))
            )
            gaps[path.stem] = (with_bars - range_alone).loc["QLIKE", "gridii"]
    print(f"QLIKE less that from the day's range alone: {np.mean(list(gaps.values())):+.4f}")
    print(", ".join(f"{name} {gap:+.4f}" for name, gap in gaps.items()))


def simulated():
    """What the clock costs where all steps are equal."""
    model = model_of(*POINTS["Like Apple"])
    sessions = pd.bdate_range("2000-01-03", periods=200).repeat(78)
    designs = {
        "Daily": (pd.bdate_range("2000-01-03", periods=5000), WINDOW),
        "Hourly, never shut": (pd.date_range("2000-01-03", periods=12_500, freq="h"), BARS),
        "Five minutes, 78 a day": (sessions + pd.to_timedelta(570 + 5 * (np.arange(len(sessions)) % 78), "min"), BARS),
    }
    for name, (dates, window) in designs.items():
        costs = []
        for index in range(40):
            returns = pd.Series(exact_sample(model, len(dates), SEED, index), dates)
            with_clock, without = (
                gridii.backtest(returns, window, refit=2500, levels=[], clock=clock, progress=False).losses
                for clock in ("market", "none")
            )
            costs.append((with_clock - without).loc["QLIKE", "gridii"])
        print(f"{name}: {np.mean(costs):+.4f} ± {np.std(costs, ddof=1) / np.sqrt(len(costs)):.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    parts = {part.__name__: part for part in (intraday, every, simulated)}
    parts[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:2] and sys.argv[1] in parts else sys.exit(__doc__)

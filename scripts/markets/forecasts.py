"""Out-of-sample forecasts against the strongest rivals, on a folder of price files: the tables of docs/evidence.

Usage: python -m scripts.markets.forecasts FOLDER

Each series gives its last 6,500 returns, and needs 2,600. A model is fitted on 2,500, forecasts each of the next 500
from all earlier data, and moves on. Files with a realised variance are scored against that.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

import gridii
from scripts.markets.range_peers import har, realised_egarch, squared_ranges, summed_ahead, walked

LAST, FEWEST, WINDOW, REFIT, LEVEL, LONG = 6500, 2600, 2500, 500, 0.01, 10
RANGE_PEERS = {"HAR": har, "Realised EGARCH": realised_egarch}
RIVALS = {"returns": ["GJR", "EGARCH"], "ranges": list(RANGE_PEERS)}  # by what they see
OURS = {
    "COGARCH(1,1) from returns": ("returns", {"model": "cogarch", "clock": "none"}),
    "Two-factor from returns": ("returns", {"clock": "none"}),
    "COGARCH(1,1) with ranges": ("ranges", {"model": "cogarch", "clock": "none"}),
    "Two-factor with ranges": ("ranges", {"clock": "none"}),
    "The same on the market's clock": ("ranges", {"clock": "market"}),
}


def arch_peer(returns, name):
    """arch's GJR or EGARCH with skewed-t shocks: the variance of each later return, and that over LONG of them."""
    percent = 100 * np.asarray(returns)
    kind = {"o": 1, "dist": "skewt", "rescale": False, "vol": "GARCH" if name == "GJR" else name}
    blocks = []
    for end in range(WINDOW, len(percent), REFIT):
        model = arch_model(percent[end - WINDOW : end + REFIT], **kind)
        fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
        ahead = fit.forecast(horizon=LONG if name == "GJR" else 1, start=WINDOW - 1).variance.to_numpy()[:-1]
        sums = ahead.sum(axis=1)
        if name == "EGARCH":  # which arch would have to simulate
            logs = np.log(np.r_[fit.conditional_volatility[:WINDOW] ** 2, ahead[:, 0]])
            sums = summed_ahead(logs, fit.params["beta[1]"], WINDOW, LONG)
        blocks.append([ahead[:, 0], sums])
    return np.hstack(blocks) / 1e4


def qlike(squares, variances):
    return np.nanmean(np.log(variances) + squares / variances)


def ours(data, horizon=1, **options):
    levels = [LEVEL] if horizon == 1 else []
    result = gridii.backtest(data, WINDOW, refit=REFIT, horizon=horizon, levels=levels, progress=False, **options)
    assert (result.windows["status"] != "failed").all()
    return result.forecasts


def daily_scores(prices):
    """Each forecaster's QLIKE over one day and in two ways over LONG, and gridii's breaches."""
    warnings.simplefilter("ignore")
    returns = np.log(prices["close"]).diff().dropna()
    variances = {name: arch_peer(returns, name) for name in RIVALS["returns"]}
    for name, peer in RANGE_PEERS.items():
        walk = partial(walked, peer, WINDOW, REFIT, returns.to_numpy(), squared_ranges(prices))
        variances[name] = walk(), walk(horizon=LONG)
    days = prices.index.to_numpy("M8[D]")
    after_holiday = (np.busday_count(days[:-1] + 1, days[1:]) > 0)[WINDOW:]
    breaches = {}
    for name, (seen, options) in OURS.items():
        one, long = (
            ours(returns.to_numpy() if seen == "returns" else prices, horizon, **options) for horizon in (1, LONG)
        )
        variances[name] = one["variance"].to_numpy(), long["variance"].to_numpy()
        breached = (one["return"] < -one["VaR 1%"]).to_numpy()
        breaches[name] = breached.sum(), len(breached), breached[after_holiday].sum(), after_holiday.sum()
    squares = one["return"] ** 2
    outcomes = squares, squares.rolling(LONG).sum().shift(1 - LONG), long["return"] ** 2
    losses = {name: list(map(qlike, outcomes, (own[0], own[1], own[1]))) for name, own in variances.items()}
    return pd.DataFrame(losses).T, pd.DataFrame(breaches).T


def realised_scores(prices):
    """Each block of forecasts, of all, is first brought to the level of the realised variance."""
    warnings.simplefilter("ignore")
    data = np.diff(np.log(prices["close"])), prices["realized_variance"].to_numpy()[1:]
    found = pd.DataFrame({name: walked(peer, WINDOW, REFIT, *data) for name, peer in RANGE_PEERS.items()})
    found["gridii"] = ours(prices, clock="none")["variance"].to_numpy()
    realised = data[1][WINDOW:]
    found *= found.rdiv(realised, axis=0).groupby(found.index // REFIT).transform("mean")
    return found.apply(partial(qlike, realised))


def cell(gaps):
    return f"{gaps.mean():+.4f}, {gaps.median():+.4f}, {(gaps < 0).sum()}"


def report(scores):
    losses = [pd.DataFrame([own[k] for own, _ in scores]) for k in range(3)]
    breaches = sum(own for _, own in scores)
    print(f"{len(scores)} series. A cell has the mean, the median, and the series on which it is below 0.\n")
    print("| QLIKE less the GJR's | One day | Sum of squares | Square of the sum |")
    for name in losses[0]:
        print(f"| {name} | {' | '.join(cell(table[name] - table['GJR']) for table in losses)} |")
    print("\n| Less the strongest rival's that sees the same | One day | Sum | Square | Breaches | After holidays |")
    for name, (seen, _) in OURS.items():
        strongest = [table[RIVALS[seen]].mean().idxmin() for table in losses]
        cells = [
            f"{cell(table[name] - table[rival])} ({rival})" for table, rival in zip(losses, strongest, strict=True)
        ]
        count, days, count_after, days_after = breaches.loc[name]
        print(
            f"| {name} | {' | '.join(cells)} | {count / days:.2%} | {count_after / days_after:.2%} of {days_after:,} |"
        )


def main(folder):
    frames = [gridii.read_prices(path)[-LAST - 1 :] for path in sorted(Path(folder).glob("*.csv"))]
    frames = [prices for prices in frames if len(prices) > FEWEST]
    with ProcessPoolExecutor() as pool:
        if realised := list(pool.map(realised_scores, [own for own in frames if "realized_variance" in own])):
            table = pd.DataFrame(realised)
            for name in RANGE_PEERS:
                print(f"{len(table)} series with realised variance, less {name}: {cell(table['gridii'] - table[name])}")
        if daily := list(pool.map(daily_scores, [own for own in frames if "realized_variance" not in own])):
            report(daily)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)

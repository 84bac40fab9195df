"""Out-of-sample forecasts against arch and HAR, on each price file in a folder: the tables of docs/forecasts.md.

Usage: forecasts.py FOLDER

Each series gives its last 6,500 returns, and needs 2,600. A model is fitted on 2,500, forecasts each of the next 500
from all earlier data, and moves on. Files with a realised variance are scored against that.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

import gridii

LAST, FEWEST, WINDOW, REFIT, LEVEL, LONG = 6500, 2600, 2500, 500, 0.01, 10
HAR_SPANS = 1, 5, 22


def peer(returns):
    """GJR-GARCH with skewed-t shocks: the variance and the value at risk of each return, and the variance over LONG."""
    percent, blocks = 100 * returns.to_numpy(), []
    for end in range(WINDOW, len(percent), REFIT):
        model = arch_model(percent[end - WINDOW : end + REFIT], o=1, dist="skewt", rescale=False)
        fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
        variances = fit.forecast(horizon=LONG, start=WINDOW - 1).variance.to_numpy()[:-1]
        risk = -fit.params["mu"] - model.distribution.ppf(LEVEL, fit.params.iloc[-2:]) * np.sqrt(variances[:, 0])
        blocks.append(np.c_[variances[:, 0] / 1e4, risk / 100, variances.sum(axis=1) / 1e4])
    return np.vstack(blocks).T


def qlike(squares, variances):
    return np.nanmean(np.log(variances) + squares / variances)


def quantile_loss(returns, risks):
    return np.mean((LEVEL - (returns < -risks)) * (returns + risks))


def ours(data, model, horizon=1, clock=None):
    levels = [LEVEL] if horizon == 1 else []
    options = {"model": model, "clock": clock, "progress": False}
    result = gridii.backtest(data, WINDOW, refit=REFIT, horizon=horizon, levels=levels, **options)
    assert (result.windows["status"] != "failed").all()
    return result.forecasts.to_numpy().T


def against_arch(prices):
    returns = np.log(prices["close"]).diff().dropna()
    (variances, risks, long_variances), scores = peer(returns), {}
    for name, data, model in (
        ("COGARCH(1,1) from returns", returns, "cogarch"),
        ("Two-factor from returns", returns, "two-factor"),
        ("COGARCH(1,1) with ranges", prices, "cogarch"),
        ("Two-factor with ranges", prices, "two-factor"),
    ):
        (r, own, own_risks, _), (sums, own_long) = ours(data, model), ours(data, model, LONG)
        squares = pd.Series(r**2).rolling(LONG).sum().shift(1 - LONG).to_numpy()
        scores[name] = {
            "qlike": qlike(r**2, own) - qlike(r**2, variances),
            "ratio": quantile_loss(r, own_risks) / quantile_loss(r, risks),
            "breaches": np.mean(r < -own_risks),
            "sum of squares": qlike(squares, own_long) - qlike(squares, long_variances),
            "square of sum": qlike(sums**2, own_long) - qlike(sums**2, long_variances),
        }
    return pd.DataFrame(scores).T


def against_har(prices):
    """Each block of forecasts, of both, is first brought to the level of the realised variance."""
    realised = prices["realized_variance"].to_numpy()[1:]
    past = pd.Series(np.log(realised)).shift()
    terms = np.c_[np.ones(len(past)), *(past.rolling(span).mean() for span in HAR_SPANS)]
    own, har = ours(prices, "two-factor")[1].copy(), np.empty(len(realised) - WINDOW)
    for end in range(WINDOW, len(realised), REFIT):
        fitted, block = slice(max(end - WINDOW, HAR_SPANS[-1]), end), slice(end - WINDOW, end - WINDOW + REFIT)
        har[block] = np.exp(terms[WINDOW:][block] @ np.linalg.lstsq(terms[fitted], np.log(realised[fitted]))[0])
        for forecasts in own, har:
            forecasts[block] *= np.mean(realised[WINDOW:][block] / forecasts[block])
    return qlike(realised[WINDOW:], own) - qlike(realised[WINDOW:], har)


def report(groups, count):
    def cells(gaps):
        return f"{gaps.mean():+.4f}, {gaps.median():+.4f} | {(gaps < 0).mean():.0%}"

    print(f"| {count} series | QLIKE less arch's: mean, median | Won | Quantile loss ratio | Breaches |")
    for name, own in groups:
        print(f"| {name} | {cells(own['qlike'])} | {own['ratio'].mean():.3f} | {own['breaches'].mean():.2%} |")
    print(f"\n| Over {LONG} days | Against the sum of squares | Won | Against the square of the sum | Won |")
    for name, own in groups:
        print(f"| {name} | {cells(own['sum of squares'])} | {cells(own['square of sum'])} |")


def main(folder):
    frames = {path.stem: gridii.read_prices(path)[-LAST - 1 :] for path in sorted(Path(folder).glob("*.csv"))}
    frames = {name: prices for name, prices in frames.items() if len(prices) > FEWEST}
    if realised := [against_har(prices) for prices in frames.values() if "realized_variance" in prices]:
        won = sum(gap < 0 for gap in realised)
        print(f"With realised variance, QLIKE less HAR's: {np.mean(realised):+.4f}; lower on {won} of {len(realised)}")
    if daily := {name: against_arch(prices) for name, prices in frames.items() if "realized_variance" not in prices}:
        report(pd.concat(daily).groupby(level=1, sort=False), len(daily))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)

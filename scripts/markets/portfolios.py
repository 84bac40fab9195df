"""Out-of-sample forecasts of portfolios, on the price files in a folder: the figures of docs/evidence.

Usage: python -m scripts.markets.portfolios forecasts FOLDER NAME... | short FOLDER | speed

``forecasts`` draws 20 portfolios of 3 to 12 of the named series, every other one long and short. Each is cut as in
forecasts.py.
"""

import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from arch import arch_model
from scipy.optimize import minimize

import gridii
from gridii.markets.fitting.options import FitOptions
from scripts._timing import best_seconds, run_watched
from scripts.markets.forecasts import FEWEST, LAST, LEVEL, REFIT, WINDOW, arch_peer, qlike
from scripts.markets.range_peers import realised_egarch, walked

SEED = 8400
PORTFOLIOS = 20


@numba.njit(cache=True)
def _dcc(a, b, shocks, target, exposures):
    """Engle's (2002) recursion: each row's variance of these exposures, and minus twice the log likelihood."""
    q = target.copy()
    variances = np.empty(len(shocks))
    loss = 0.0
    for t, z in enumerate(shocks):
        sizes = np.sqrt(np.diag(q))
        correlations = q / np.outer(sizes, sizes)
        variances[t] = exposures[t] @ correlations @ exposures[t]
        root = np.linalg.cholesky(correlations)
        whitened = z.copy()
        for i in range(len(z)):
            for j in range(i):
                whitened[i] -= root[i, j] * whitened[j]
            whitened[i] /= root[i, i]
            loss += 2 * np.log(root[i, i]) + whitened[i] ** 2
        q = (1 - a - b) * target + a * np.outer(z, z) + b * q
    return variances, loss / len(shocks)


def dcc_variances(returns, positions):
    """arch's GJR with skewed t for each holding, and a fitted DCC, on one window and the rows after it."""
    shocks, volatilities = np.empty((2, *returns.shape))
    for k, percent in enumerate(100 * returns.T):
        model = arch_model(percent, o=1, dist="skewt", rescale=False)
        fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
        later = np.sqrt(fit.forecast(start=WINDOW - 1).variance.to_numpy()[:-1, 0])
        volatilities[:, k] = np.r_[fit.conditional_volatility[:WINDOW], later]
        shocks[:, k] = (percent - fit.params["mu"]) / volatilities[:, k]
    target = np.corrcoef(shocks[:WINDOW].T)
    exposures = volatilities / 100 * positions

    def run(x, rows):
        return _dcc(x[0], x[1] * (1 - x[0]), shocks[:rows], target, exposures[:rows])

    found = minimize(lambda x: run(x, WINDOW)[1], [0.02, 0.97], bounds=[(1e-4, 0.2), (0.5, 0.9995)], tol=1e-7)
    return run(found.x, None)[0][WINDOW:]


def peer_losses(holdings, closes, positions):
    """The QLIKE of arch's models of the book's returns, of the DCC, and of a realised EGARCH on gridii's measure."""
    returns = closes.pct_change().to_numpy()[1:]
    whole = returns @ positions
    (measures,) = FitOptions(positions=positions).sample_of(holdings).measures.values()
    blocks = [returns[end - WINDOW : end + REFIT] for end in range(WINDOW, len(returns), REFIT)]
    variances = {
        **{name: arch_peer(whole, name)[0] for name in ("GJR", "EGARCH")},
        "DCC": np.concatenate([dcc_variances(block, positions) for block in blocks]),
        "Realised EGARCH": walked(
            realised_egarch, WINDOW, REFIT, whole, pd.Series(measures).ffill().bfill().to_numpy()
        ),
    }
    return pd.Series({name: qlike(whole[WINDOW:] ** 2, own) for name, own in variances.items()})


def drawn(frames, number):
    """One portfolio's holdings, on their last common dates, and its positions, whose sizes add up to 1."""
    rng = np.random.default_rng([SEED, number])
    names = rng.choice(sorted(frames), rng.integers(3, 13), replace=False).tolist()
    sizes = rng.uniform(0.5, 1.5, len(names)) * (-1 if number % 2 else 1) ** np.arange(len(names))
    dates = pd.concat([frames[name]["close"] for name in names], axis=1, sort=True).dropna().index[-LAST - 1 :]
    return {name: frames[name].loc[dates] for name in names}, sizes / np.abs(sizes).sum()


def forecasts(folder, *names):
    frames = {name: gridii.read_prices(Path(folder, f"{name}.csv")) for name in names}
    rows = []
    for number in range(PORTFOLIOS):
        holdings, positions = drawn(frames, number)
        closes = pd.DataFrame({name: prices["close"] for name, prices in holdings.items()})
        peers = peer_losses(holdings, closes, positions)
        for name, data in ("From closes", closes), ("With the holdings' ranges", holdings):
            options = {"levels": [LEVEL], "positions": positions, "clock": "none"}  # no rival sees the dates
            result = gridii.backtest(data, WINDOW, refit=REFIT, progress=False, **options)
            gaps = result.losses.loc["QLIKE", "gridii"] - peers
            rows.append({"name": name, **gaps, **result.tests[["breaches", "forecasts"]].iloc[0]})
    print(f"| QLIKE less the peer's, and lower on | {' | '.join(peers.index)} | Breaches |")
    for name, own in pd.DataFrame(rows).groupby("name", sort=False):
        cells = " | ".join(f"{own[rival].mean():+.4f}, {(own[rival] < 0).sum()}" for rival in peers.index)
        print(f"| {name} | {cells} | {own['breaches'].sum() / own['forecasts'].sum():.2%} |")


def short(folder):
    frames = [gridii.read_prices(path)[-LAST - 1 :] for path in sorted(Path(folder).glob("*.csv"))]
    options = {"refit": REFIT, "levels": [LEVEL], "positions": -1, "progress": False}
    tests = pd.concat(gridii.backtest(prices, WINDOW, **options).tests for prices in frames if len(prices) > FEWEST)
    print(f"Short in {len(tests)} series: {tests['breaches'].sum() / tests['forecasts'].sum():.2%} are breaches")


def simulated_holdings(count, days):
    rng = np.random.default_rng(SEED)
    dates = pd.bdate_range("2000-01-03", periods=days + 1)
    market, volatility = gridii.simulate(0.04, 0.053, 0.038, days + 1, seed=SEED, volatility=True)
    holdings = {}
    for number in range(count):
        returns = (market + volatility * rng.normal(size=days + 1)) / 200
        close = 100 * np.exp(returns.cumsum())
        above, below = np.exp(volatility * np.abs(rng.normal(size=(2, days + 1))) / 400)
        holdings[f"H{number}"] = pd.DataFrame({"close": close, "high": close * above, "low": close / below}, dates)
    return holdings


def large_fit(holdings):
    fit = gridii.estimate(holdings, positions=np.ones(len(holdings)), model="two-factor")
    return fit.forecast(1), fit.contributions()


def speed():
    holdings = simulated_holdings(500, 5000)
    longer = simulated_holdings(500, 10_000)
    garch = arch_model(100 * holdings["H0"]["close"].pct_change().dropna())
    rivals = {
        "arch": lambda: garch.fit(disp="off"),
        "own": lambda: large_fit(holdings),
        "twice": lambda: large_fit(longer),
    }
    best = best_seconds(2, **rivals)
    print(
        f"500 holdings over 5,000 days: {best['own']:.2f} s, as long as {best['own'] / best['arch']:.0f} fits of arch"
    )
    print(f"Twice the days take {best['twice'] / best['own']:.2f} times as long")
    code = "from scripts.markets.portfolios import *; large_fit(simulated_holdings(500, 5000))"
    paths = str(Path(__file__).parents[2])
    print(f"A process with that fit peaks at {run_watched([sys.executable, '-c', code], PYTHONPATH=paths)[1]:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    parts = {part.__name__: part for part in (forecasts, short, speed)}
    parts[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:2] and sys.argv[1] in parts else sys.exit(__doc__)

"""Out-of-sample forecasts on real series with half their rows removed: the figures of docs/evidence.

Usage: python -m scripts.markets.thinned FOLDER

Each file with 6,000 rows gives its last 6,000, of which each close is kept with probability ½. A model is fitted on
1,500 returns, forecasts each of the next 500 over its own length, and moves on. Lengths count the rows that were there.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

import gridii
from scripts.markets.forecasts import qlike

ROWS = 6000
WINDOW = 1500
REFIT = 500
LEVEL = 0.01
SEED = 1


def peer_variances(returns, lengths):
    """arch's GJR-GARCH with skewed-t shocks, on returns over the root of their length."""
    percent = 100 * returns / np.sqrt(lengths)
    blocks = []
    for end in range(WINDOW, len(percent), REFIT):
        model = arch_model(percent[end - WINDOW : end + REFIT], o=1, dist="skewt", rescale=False)
        fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
        blocks.append(fit.forecast(start=WINDOW - 1).variance.to_numpy()[:-1, 0])
    return np.concatenate(blocks) / 1e4 * lengths[WINDOW:]


def scores(number, closes):
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    rows = np.flatnonzero(np.random.default_rng([SEED, number]).random(ROWS) < 0.5)
    returns = np.diff(np.log(closes[rows]))
    squares = returns[WINDOW:] ** 2
    peer = qlike(squares, peer_variances(returns, np.diff(rows)))
    found = {}
    for name, times in ("With times", rows), ("Without", None):
        result = gridii.backtest(returns, WINDOW, refit=REFIT, levels=[LEVEL], times=times, progress=False)
        assert (result.windows["status"] != "failed").all()
        found[name] = qlike(squares, result.forecasts["variance"]) - peer, result.tests["rate"].item()
    return pd.DataFrame(found, ["qlike", "breaches"]).T


def main(folder):
    series = [gridii.read_prices(path)["close"].to_numpy() for path in sorted(Path(folder).glob("*.csv"))]
    series = [closes[-ROWS:] for closes in series if len(closes) >= ROWS]
    with ProcessPoolExecutor() as pool:
        table = pd.concat(pool.map(scores, range(len(series)), series))
    print(f"| {len(series)} series | QLIKE less arch's | Won | Breaches |")
    for name, own in table.groupby(level=0, sort=False):
        print(
            f"| {name} | {own['qlike'].mean():+.4f} | {(own['qlike'] < 0).mean():.0%} | {own['breaches'].mean():.2%} |"
        )


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)

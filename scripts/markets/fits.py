"""Both shipped models on each price file in a folder: the tables of docs/evidence.

Usage: python -m scripts.markets.fits FOLDER
"""

import sys
import warnings
from pathlib import Path

import gridii

LEVELS = 0.01, 0.05
MARKS = {"edge of the cube": "edge", "compatible with": "one factor", "separate points": "separate points"}


def fitted(returns, model):
    """The fit, and the marks of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = gridii.estimate(returns, model=model)
    marks = [mark for doubt in caught for words, mark in MARKS.items() if words in str(doubt.message)]
    return fit, marks


def main(folder):
    series = {path.stem: gridii.read_returns(path) for path in sorted(Path(folder).glob("*.csv"))}
    print("| Series | To | η | Persistence | Slow share | κ | C | p | p of the COGARCH(1,1) | Warned of |")
    for name, returns in series.items():
        fit, marks = fitted(returns[-2500:], "two-factor")
        found = fit.params.to_dict() | fit.derived()["estimate"].to_dict()
        cells = " | ".join(f"{found[key]:.2f}" for key in ("eta", "persistence", "slow_share", "kappa", "C"))
        p_values = " | ".join(f"{one.p_value:.1g}" for one in (fit, fitted(returns[-2500:], "cogarch")[0]))
        print(f"| {name} | {returns.index[-1]:%Y-%m} | {cells} | {p_values} | {', '.join(marks)} |")
    print(f"\nOf {len(series)} series:\n| Last returns | Model | Pass at 1%, 5% | Edge | One factor | Separate |")
    for n in 2500, 5000:
        for model in "two-factor", "cogarch":
            fits = [fitted(returns[-n:], model) for returns in series.values()]
            counts = " | ".join(str(sum(mark in marks for _, marks in fits)) for mark in MARKS.values())
            passed = ", ".join(str(sum(fit.p_value >= level for fit, _ in fits)) for level in LEVELS)
            print(f"| {n:,} | {model} | {passed} | {counts} |")
    notes = {path.stem: " ".join(gridii.forecast(path).notes) for path in sorted(Path(folder).glob("*.csv"))}
    doubted = [name for name, text in notes.items() if "may be a split" in text]
    print(f"\nAll {len(notes)} give a forecast, and {len(doubted)} have a move set aside: {', '.join(doubted)}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)

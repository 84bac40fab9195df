"""Both shipped models on each price file in a folder: the tables of docs/two-factor.md. Usage: markets.py FOLDER"""

import sys
import warnings
from pathlib import Path

import gridii

LEVEL = 0.01
MARKS = {gridii.EdgeWarning: "edge", gridii.IdentificationWarning: "one factor", gridii.SplitWarning: "split"}


def fitted(returns, model):
    """The fit, and the marks of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = gridii.estimate(returns, model=model)
    return fit, [MARKS[doubt.category] for doubt in caught if doubt.category in MARKS]


def main(folder):
    series = {path.stem: gridii.read_returns(path) for path in sorted(Path(folder).glob("*.csv"))}
    print("| Series | To | η | Persistence | Slow share | κ | C | p | p of the COGARCH(1,1) | Warned of |")
    for name, returns in series.items():
        fit, marks = fitted(returns[-2500:], "two-factor")
        found = fit.params.to_dict() | fit.derived()["estimate"].to_dict()
        cells = " | ".join(f"{found[key]:.2f}" for key in ("eta", "persistence", "slow_share", "kappa", "C"))
        p_values = " | ".join(f"{one.p_value:.1g}" for one in (fit, fitted(returns[-2500:], "cogarch")[0]))
        print(f"| {name} | {returns.index[-1]:%Y-%m} | {cells} | {p_values} | {', '.join(marks)} |")
    print(f"\nOf {len(series)} series:\n| Last returns | Model | Pass at 1% | Edge | One factor may do | Split |")
    for n in 2500, 5000:
        for model in "two-factor", "cogarch":
            fits = [fitted(returns[-n:], model) for returns in series.values()]
            counts = " | ".join(str(sum(mark in marks for _, marks in fits)) for mark in MARKS.values())
            print(f"| {n:,} | {model} | {sum(fit.p_value >= LEVEL for fit, _ in fits)} | {counts} |")
    split = [name for name, returns in series.items() if "split" in fitted(returns, "cogarch")[1]]
    print(f"\nOn all their returns, {len(split)} are warned of a split: {', '.join(split)}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)

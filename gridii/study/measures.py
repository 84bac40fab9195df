"""The accuracy of estimators, each measure with its Monte Carlo standard error."""

import numpy as np
import pandas as pd

from gridii.cogarch.models.cogarch import Cogarch

MEASURES = "mean", "std", "rmse", "relative_bias", "coverage", "failures"
_ALWAYS_ESTIMATED = {parameter.name for parameter in Cogarch.parameters}  # so an estimator that only fails has rows
_PERCENTAGES = {"relative_bias": "{:+.1%} ({:.1%})", "coverage": "{:.1%} ({:.1%})", "failures": "{:.1%} ({:.1%})"}


def _share(flags: np.ndarray) -> tuple[float, float]:
    """The share of true flags, and its binomial standard error."""
    share = float(flags.mean())
    return share, float(np.sqrt(share * (1 - share) / len(flags)))


def _root_mean(squares: np.ndarray, divisor: int) -> tuple[float, float]:
    """The root of a mean square, and its error by the delta method, which assumes nothing of the estimates' law."""
    root = float(np.sqrt(squares.sum() / divisor))
    return root, float(squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * root)) if root else 0.0


def _accuracy(values: np.ndarray, covered: pd.Series, true: float) -> dict[str, tuple[float, float]]:
    """Each measure that the estimates of one parameter allow, with its error."""
    mean = values.mean()
    error = values.std(ddof=1) / np.sqrt(len(values))
    found = {"mean": (mean, error)}
    found["std"] = _root_mean((values - mean) ** 2, len(values) - 1)
    found["rmse"] = _root_mean((values - true) ** 2, len(values))
    if true:
        found["relative_bias"] = (mean / true - 1, error / abs(true))
    if covered.notna().any():
        found["coverage"] = _share(covered.fillna(0).to_numpy())
    return found


def measure(estimates: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    """Measure the estimates of ``run_study`` against the truth, in a row for each estimator and parameter.

    ``failures`` is a share of all samples, and the other measures describe the samples that did not fail. A fit
    without intervals counts as not covering, unless the estimator never gives any.
    """
    rows = []
    for name, group in estimates.groupby("estimator", sort=False):
        failed = group["failure"].notna()
        fitted = group[~failed]
        for parameter, true in truth.items():
            values = fitted[parameter].to_numpy(float)
            if parameter not in _ALWAYS_ESTIMATED and np.isnan(values).all():
                continue
            found = _accuracy(values, fitted[f"{parameter}_covered"], true) if len(values) > 1 else {}
            found["failures"] = _share(failed.to_numpy())
            row = {"estimator": name, "parameter": parameter, "true": true, "samples": len(values)}
            for key in MEASURES:
                row[key], row[f"{key}_error"] = found.get(key, (np.nan, np.nan))
            rows.append(row)
    return pd.DataFrame(rows)


def by_papers_rule(estimates: pd.DataFrame, deciding: list[str] | None = None) -> pd.DataFrame:
    """Drop each sample on which one of the ``deciding`` estimators, by default any, fails or has Ψ(4) ≥ 0."""
    judged = estimates if deciding is None else estimates[estimates["estimator"].isin(deciding)]
    has_eighth_moment = judged["psi4"] < 0  # false for a failure, whose Ψ(4) is NaN
    dropped = judged.loc[~has_eighth_moment, "sample"]
    return estimates[~estimates["sample"].isin(dropped)]


def readable(table: pd.DataFrame) -> str:
    """The table of ``measure`` as text, with each measure as "value (error)"."""
    shown = table[["estimator", "parameter", "true"]].copy()
    for key in MEASURES:
        form = _PERCENTAGES.get(key, "{:.4g} ({:.2g})")
        pairs = zip(table[key], table[f"{key}_error"], strict=True)
        shown[key.replace("_", " ")] = ["-" if np.isnan(value) else form.format(value, error) for value, error in pairs]
    return shown.to_string(index=False, float_format="{:g}".format)

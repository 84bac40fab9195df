"""The accuracy of estimators, each measure with its Monte Carlo standard error."""

import numpy as np
import pandas as pd

from gridii.model.cogarch import Cogarch

MEASURES = ("mean", "std", "rmse", "relative_bias", "coverage", "failures")
_ALWAYS_ESTIMATED = {parameter.name for parameter in Cogarch.parameters}  # so an estimator that only fails has rows


def _share(flags: np.ndarray) -> tuple[float, float]:
    share = float(flags.mean())
    return share, float(np.sqrt(share * (1 - share) / len(flags)))


def _root_mean(squares: np.ndarray, divisor: int) -> tuple[float, float]:
    """√mean and its error by the delta method, which assumes nothing of the estimates' law."""
    root = float(np.sqrt(squares.sum() / divisor))
    return root, float(squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * root)) if root else 0.0


def measure(estimates: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    """A row for each estimator and parameter. ``failures`` is a share of all samples; the rest describe the others.

    A fit without intervals counts as not covering, unless the estimator never gives any.
    """
    rows = []
    for name, group in estimates.groupby("estimator", sort=False):
        fitted = group[group["failure"].isna()]
        for parameter, true in truth.items():
            values, covered = fitted[parameter].to_numpy(float), fitted[f"{parameter}_covered"]
            if parameter not in _ALWAYS_ESTIMATED and np.isnan(values).all():
                continue
            found = dict.fromkeys(MEASURES, (np.nan, np.nan)) | {
                "failures": _share(group["failure"].notna().to_numpy())
            }
            if len(values) > 1:
                mean, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
                found["mean"] = mean, error
                if true:
                    found["relative_bias"] = mean / true - 1, error / abs(true)
                found["std"] = _root_mean((values - mean) ** 2, len(values) - 1)
                found["rmse"] = _root_mean((values - true) ** 2, len(values))
                if covered.notna().any():
                    found["coverage"] = _share(covered.fillna(0).to_numpy())
            columns = {key + end: pair[k] for key, pair in found.items() for k, end in enumerate(("", "_error"))}
            rows.append({"estimator": name, "parameter": parameter, "true": true, "samples": len(values), **columns})
    return pd.DataFrame(rows)


def by_papers_rule(estimates: pd.DataFrame, deciding: list[str] | None = None) -> pd.DataFrame:
    """Without the samples on which one of the ``deciding`` estimators, by default any, fails or leaves Ψ(4) < 0."""
    judged = estimates if deciding is None else estimates[estimates["estimator"].isin(deciding)]
    return estimates[~estimates["sample"].isin(judged.loc[~(judged["psi4"] < 0), "sample"])]


def readable(table: pd.DataFrame) -> str:
    """Each measure as "value (error)"."""
    shown = table[["estimator", "parameter", "true"]].copy()
    for key in MEASURES:
        forms = (
            ("{:.4g}", "{:.2g}")
            if key in MEASURES[:3]
            else ("{:+.1%}" if key == "relative_bias" else "{:.1%}", "{:.1%}")
        )
        shown[key.replace("_", " ")] = [
            "-" if np.isnan(value) else " (".join(forms).format(value, error) + ")"
            for value, error in zip(table[key], table[f"{key}_error"], strict=True)
        ]
    return shown.to_string(index=False, float_format="{:g}".format)

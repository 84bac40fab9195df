"""Running estimators on many simulated samples on dask, and their accuracy with its Monte Carlo errors."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import probability, whole
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.estimator import Estimator, check_returns_length
from gridii.cogarch.family import family_of
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import STUDY_STREAM
from gridii.cogarch.models.one_factor import Cogarch, OneFactor
from gridii.cogarch.models.simulation import sample_path
from gridii.engine.builder.cluster import connected
from gridii.errors import GridiiError
from gridii.markets.fitting.fitter import Fitter
from gridii.markets.fitting.options import FitOptions
from gridii.markets.series.sample import Sample
from gridii.study.checking import for_workers, in_batches

MEASURES = "mean", "std", "rmse", "relative_bias", "coverage", "failures"
_ALWAYS_ESTIMATED = {parameter.name for parameter in Cogarch.parameters}  # so an estimator that only fails has rows
_PERCENTAGES = {"relative_bias": "{:+.1%} ({:.1%})", "coverage": "{:.1%} ({:.1%})", "failures": "{:.1%} ({:.1%})"}


def exact_sample(model: Process, n: int, seed: int, index: int) -> np.ndarray:
    """Sample ``index`` of a study. Its noise is not that of any cube, whatever the seeds."""
    return sample_path(model, n, seed, (STUDY_STREAM, index))[0]


@dataclass(frozen=True)
class Design:
    """What a study simulates: this many samples of n returns from one model."""

    model: Process  # at spacing 1
    n: int
    samples: int = 1000
    seed: int = 1
    level: float = 0.95  # of the intervals
    simulator: Callable[[Process, int, int, int], np.ndarray] = exact_sample

    @property
    def truth(self) -> dict[str, float]:
        """The true value of each parameter, and of the driver's shape."""
        return self.model.values | {self.model.driver.shape_name: self.model.driver.shape}


def mismatches(design: Design, requests: Mapping[str, dict[str, Any]]) -> Iterator[str]:
    """A warning's text for each estimator whose cube assumes another process than that of the samples."""
    model = design.model
    simulated = {"driver": model.driver.name, "brownian": model.driver.brownian} | model.setting_values
    for name, request in requests.items():
        if cube := Estimator(FitOptions(**request)).cube:
            family = family_of(cube)
            assumed = {"driver": family.driver.name, "brownian": family.driver.brownian} | family.settings
            if other := [f"{key} = {value}" for key, value in assumed.items() if value != simulated[key]]:
                yield f"The cube of {name} assumes {' and '.join(other)}, and the samples differ. Expect a bias."


def _record(found: ProcessEstimate, design: Design) -> dict[str, Any]:
    """What a study keeps of an estimate: its values, its diagnostics, and whether each interval covers the truth."""
    record: dict[str, Any] = dict(zip(found.names, found.values.tolist(), strict=True))
    record |= {"p_value": found.p_value, "warnings": set(map(type, found.warnings))}
    if isinstance(found.model, OneFactor):
        record["psi4"] = float(found.model.psi(4))
    if not found.no_intervals:
        for parameter, (lower, upper) in zip(found.names, found.interval(design.level), strict=True):
            if parameter in design.truth:
                record[f"{parameter}_covered"] = float(lower <= design.truth[parameter] <= upper)
    return record


def _run_batch(design: Design, indices: range, requests: Mapping[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """A worker's task: simulate these samples, and give a record for each sample and estimator."""
    fitters = {name: Fitter(FitOptions(**request)) for name, request in requests.items()}
    records = []
    for index in indices:
        sample = Sample(design.simulator(design.model, design.n, design.seed, index))
        for name, fitter in fitters.items():
            try:
                record = _record(fitter(sample).estimate, design)
            except GridiiError as error:
                record = {"failure": str(error)}
            records.append({"estimator": name, "sample": index} | record)
    return records


def run_study(
    design: Design, requests: Mapping[str, dict], client: Any = None, workers: int | None = None, progress: bool = True
) -> pd.DataFrame:
    """Run the estimators on the design's samples, and give a row for each sample and estimator.

    ``requests`` maps a label to the options of ``estimate``. Every estimator sees the same samples, and the result does
    not depend on the cluster.
    """
    design.model.require_stationary()
    whole("n", design.n)
    whole("samples", design.samples, least=2)
    whole("seed", design.seed, least=0)
    probability("level", design.level)
    cubes = {name: cube for name, request in requests.items() if (cube := Estimator(FitOptions(**request)).cube)}
    for cube in cubes.values():
        check_returns_length(cube, design.n)
    with connected(client, workers) as client:
        sent = dict(requests)
        sent |= {name: requests[name] | {"cube": for_workers(client, cube)} for name, cube in cubes.items()}
        records = in_batches(client, _run_batch, design, design.samples, "Studying" if progress else "", requests=sent)
    columns = [*design.truth, *(f"{name}_covered" for name in design.truth), "psi4", "p_value", "warnings", "failure"]
    return pd.DataFrame(records).reindex(columns=["estimator", "sample", *columns])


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

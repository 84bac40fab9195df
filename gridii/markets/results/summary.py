"""What users quote about a market's fit: quantities with their intervals, the summary, and tests of its residuals."""

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kolmogorov, ndtr, stdtr

from gridii._text import counted, label_text, printable
from gridii._times import as_dates
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.methods import METHODS
from gridii.cogarch.models.base import Process
from gridii.engine.estimate import Draws, hull
from gridii.errors import DataError
from gridii.markets.clock.base import Clock
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.law import Law
from gridii.markets.series.sample import Times
from gridii.markets.series.screening import diagnose
from gridii.numerics.points import weighted_quantiles
from gridii.results.summary import Summary, number, summarise

_ONE_DEVIATION = [0.1587, 0.8413]  # the shares of a normal law below −1 and 1


def quantities_at(model: Process, delta: float = 1.0) -> dict[str, float]:
    found = model.take(np.newaxis).quantities(delta, [model.driver])
    return {name: float(values[0]) for name, values in found.items()}


def _quantiles(estimate: ProcessEstimate, draws: Draws, shares: list[float]) -> np.ndarray:
    """Each quantity's quantiles over the draws: (quantity, share)."""
    model = estimate.model
    values = dict(zip(estimate.names, draws.values, strict=True))
    shapes = values.pop(model.driver.shape_name, ())
    drivers = [model.driver.with_shape(shape) for shape in shapes] or [model.driver]
    found = model.replaced(**values).quantities(estimate.delta, drivers)
    return weighted_quantiles(np.array(list(found.values())), draws.weights, shares)


def quantity_table(filtered: FilteredSample, level: float) -> pd.DataFrame:
    """A row for each quantity, with its estimate, standard error and interval.

    The standard error is half the width of the central 68%, since these ratios may have no variance. The long run is
    that of the forecasts.
    """
    estimate = filtered.estimate
    table = pd.DataFrame({"estimate": quantities_at(estimate.model, estimate.delta)})
    table = table.reindex(columns=["estimate", "std_err", "lower", "upper"])
    if not isinstance(estimate.uncertainty, str):
        draws = estimate.uncertainty.draws
        shares = [0.5 - level / 2, 0.5 + level / 2]
        below, above, lower, upper = _quantiles(estimate, draws, [*_ONE_DEVIATION, *shares]).T
        table["std_err"] = (above - np.where(above < math.inf, below, 0)) / 2
        intervals = [np.c_[lower, upper], *(_quantiles(estimate, other, shares) for other in draws.others)]
        table["lower"], table["upper"] = hull(intervals).T
    if filtered.has_filter and filtered.calibration.long_run:
        table.loc["long_run_volatility"] = filtered.calibration.long_run_volatility(level) / estimate.delta**0.5
    return table


def findings(filtered: FilteredSample) -> dict[str, list[str]]:
    """What was learnt of any events and predictors, in phrases under a heading."""
    clock, prediction = filtered.preparation.clock, filtered.preparation.prediction
    found = {}
    if clock and clock.events and (dates := as_dates(filtered.labels)) is not None:
        found["Events"] = clock.events.findings(clock.last_day(dates))
    if prediction:
        found["Predictors"] = prediction.findings(filtered.predicted_parts[:, -1])
    return found


def _unit_text(filtered: FilteredSample) -> str:
    clock, times, delta = filtered.preparation.clock, filtered.sample.times, filtered.estimate.delta
    if clock and clock.counts_rows:
        return "one usual row" if clock.unit == 1 else f"{1 / clock.unit:.6g} usual rows"
    if times and isinstance(times.ends, pd.DatetimeIndex):
        return "one day"
    if not filtered.preparation.equal_spacing:
        return "that of the times"
    return "one sampling interval" if delta == 1 else f"{1 / delta:.6g} sampling intervals"


def _clock_text(clock: Clock, times: Times | None) -> str:
    phrases = clock.findings()
    if clock.counts_rows and times and (missing := np.maximum(times.lengths / clock.unit - 1, 0)).sum() >= 1:
        gaps = counted(int(np.count_nonzero(missing)), "gap")
        phrases.append(f"{counted(round(missing.sum()), 'row')} missing in {gaps}")
    return printable(f"{clock.name}: {'; '.join(phrases)}")


def _moments_remark(tail_index: pd.Series) -> str:
    def verdict(order: int) -> str:
        text = "finite" if tail_index["estimate"] > order else "infinite"
        return f"{text} (uncertain)" if tail_index["lower"] < order < tail_index["upper"] else text

    return f"Moments of returns: variance {verdict(2)}, fourth {verdict(4)}, eighth {verdict(8)}."


def _facts(filtered: FilteredSample) -> dict[str, str]:
    estimate, preparation, sample = filtered.estimate, filtered.preparation, filtered.sample
    data = f"{len(sample.values):,} returns" + (f" of {printable(sample.name)}" if sample.name else "")
    if sample.labels is not None and sample.labels.dtype.kind == "M":
        data += f", {label_text(sample.labels[0])} to {label_text(sample.labels[-1])}"
    if len(sample.values) != estimate.n:
        data += f" (estimated on {estimate.n:,} others)"
    method = METHODS.get(estimate.method)
    facts = {"Data": data, "Method": method.title if method else "none: the parameters are given"}
    if sample.portfolio:
        positions = sample.portfolio.positions
        facts["Positions"] = f"{len(positions):,}, net {positions.sum():,.6g} and gross {np.abs(positions).sum():,.6g}"
    driver = estimate.model.driver.at_spacing(1 / estimate.delta)
    is_free = estimate.estimates_shape and driver.shape_name not in estimate.fixed
    shape = f"{driver.shape_name} estimated" if is_free else f"{driver.shape_name} = {driver.shape:.6g}"
    facts["Driver"] = f"{driver.name}, {shape}" + (f", Brownian share {driver.brownian:g}" if driver.brownian else "")
    facts |= {name.capitalize().replace("_", " "): f"{own:g}" for name, own in estimate.model.setting_values.items()}
    facts["Unit of time"] = _unit_text(filtered)
    facts["Clock"] = _clock_text(preparation.clock, sample.times) if preparation.clock else ""
    if sample.times and not preparation.equal_spacing:
        shortest, median, longest = np.quantile(sample.times.lengths, [0, 0.5, 1])
        facts["Intervals"] = f"from {shortest:.3g} to {longest:.3g} long, with a median of {median:.3g}"
    facts["Mean return"] = number(preparation.mean) if preparation.mean else ""
    return facts | {name: printable("; ".join(phrases)) for name, phrases in findings(filtered).items()}


def market_summary(filtered: FilteredSample, level: float) -> Summary:
    derived = quantity_table(filtered, level)
    remarks = [_moments_remark(derived.loc["tail_index"])] if "tail_index" in derived.index else []
    title = f"{filtered.estimate.model.title} fit"
    return summarise(title, _facts(filtered), filtered.estimate, level, derived, *remarks)


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """The autocorrelations at the lags from 1 to ``lags``."""
    centred = values - values.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (centred @ centred)


def _ljung_box(values: np.ndarray, lags: int) -> float:
    n = len(values)
    return float(n * (n + 2) * np.sum(autocorrelations(values, lags) ** 2 / (n - np.arange(1, lags + 1))))


def _arch_lm(residuals: np.ndarray, lags: int) -> float:
    """Engle's n·R² from the regression of the squares on their lags."""
    rows = np.lib.stride_tricks.sliding_window_view(residuals**2, lags + 1)
    covariance = np.cov(rows.T)
    coefficients, *_ = np.linalg.lstsq(covariance[:-1, :-1], covariance[-1, :-1])
    return float(len(rows) * covariance[-1, :-1] @ coefficients / covariance[-1, -1])


def _engle_ng(residuals: np.ndarray, centred: np.ndarray) -> dict[str, tuple[float, float]]:
    """Regress the squared residuals on the last return's sign, and on its size after a fall and after a rise.

    It gives Engle and Ng's (1993) three t ratios, and their joint test n·R².
    """
    last = centred[:-1] / centred.std()
    terms = np.column_stack([np.ones(len(last)), last < 0, np.minimum(last, 0), np.maximum(last, 0)])
    squares = residuals[1:] ** 2
    inverse = np.linalg.pinv(terms.T @ terms)
    coefficients = inverse @ (squares @ terms)
    errors = squares - terms @ coefficients
    degrees = len(squares) - terms.shape[1]
    with np.errstate(all="ignore"):
        _, *ratios = coefficients / np.sqrt(inverse.diagonal() * (errors @ errors) / degrees)
    names = "Engle-Ng, sign", "Engle-Ng, negative size", "Engle-Ng, positive size"
    rows = {name: (ratio, 2 * stdtr(degrees, -abs(ratio))) for name, ratio in zip(names, ratios, strict=True)}
    joint = len(squares) * (1 - errors.var() / squares.var())
    return rows | {"Engle-Ng, joint": (joint, chdtrc(len(names), joint))}


def residual_tests(residuals: np.ndarray, centred: np.ndarray, law: Law, lags: int) -> pd.DataFrame:
    """A row for each test, with its statistic and p-value.

    ``centred`` are the returns less their mean, and ``law`` is that of a residual under the fitted model.
    """
    from scipy import stats  # slow to import

    n = len(residuals)
    if n < max(30, 3 * lags):
        raise DataError(f"{n} residuals are too few for tests at {lags} lags. Use more data or fewer lags.")
    gap = stats.ks_1samp(residuals, law.cdf, method="asymp").statistic  # its p-value would take the law as exact
    leverage = diagnose(residuals).leverage
    chi_squared = {"Ljung-Box": _ljung_box(residuals, lags), "Ljung-Box, squares": _ljung_box(residuals**2, lags)}
    chi_squared["ARCH-LM"] = _arch_lm(residuals, lags)
    rows = {name: (value, chdtrc(lags, value)) for name, value in chi_squared.items()} | {
        "Sign bias": (leverage, 2 * ndtr(-abs(leverage))),
        "Kolmogorov-Smirnov": (gap, kolmogorov(gap / math.sqrt(1 / n + 1 / len(law.values)))),
        "Jarque-Bera": tuple(stats.jarque_bera(residuals)),
        **_engle_ng(residuals, centred),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p_value"])

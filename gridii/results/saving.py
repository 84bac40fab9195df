"""A fit as versioned JSON. It holds the returns and all that the estimator found, so it opens without its cube."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import positive, whole
from gridii._files import PathLike, output_file
from gridii._version import __version__
from gridii.errors import DataError, GridiiError
from gridii.estimators.solution import Asymptotic, Draws, Solution, Surface, Uncertainty
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import driver_from_dict
from gridii.results.fit import Fit, Origin
from gridii.series.intraday import DailyPattern
from gridii.series.sample import Sample

FORMAT, FORMAT_VERSION = "gridii-fit", 1


def plain(values: Any) -> Any:
    """Nested lists for strict JSON, with null for what is not finite."""
    array = np.asarray(values, float)
    return array.tolist() if np.isfinite(array).all() else np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def _index_to_json(index: pd.Index | None) -> dict[str, Any] | None:
    if index is None:
        return None
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.DatetimeIndex):
        # A zone goes by its name, or by its offset in seconds where it has none.
        zone = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
        zone = zone or (None if index.tz is None else index[-1].utcoffset().total_seconds())
        return {"kind": "datetime", "name": name, "unit": index.unit, "zone": zone, "values": index.asi8.tolist()}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "name": name, "frequency": index.freqstr, "values": index.asi8.tolist()}
    if index.inferred_type == "date":
        return {"kind": "date", "name": name, "values": [str(day) for day in index]}
    values = (
        index.tolist()
        if index.dtype.kind in "iu"
        else plain(index)
        if index.dtype.kind == "f"
        else list(map(str, index))
    )
    return {"kind": "plain", "name": name, "values": values}


def _index_from_json(saved: dict[str, Any] | None) -> pd.Index | None:
    if saved is None:
        return None
    kind, values = saved["kind"], saved["values"]
    if kind == "datetime":
        index, zone = pd.DatetimeIndex(np.array(values, np.int64).view(f"datetime64[{saved['unit']}]")), saved["zone"]
        if zone is not None:
            index = index.tz_localize("UTC").tz_convert(zone if isinstance(zone, str) else int(zone))
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=saved["frequency"])
    else:
        index = pd.Index(pd.DatetimeIndex(values).date if kind == "date" else values)
    return index.rename(saved["name"])


def _uncertainty_to_json(uncertainty: Uncertainty) -> dict[str, Any]:
    if isinstance(uncertainty, str):
        return {"kind": "none", "reason": uncertainty}
    if isinstance(uncertainty, Draws):
        return {"kind": "draws", "values": plain(uncertainty.values), "weights": plain(uncertainty.weights)}
    return {"kind": "asymptotic", "log_covariance": plain(uncertainty.log_covariance)}


def _finite(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != shape or not array.size or not np.isfinite(array).all():
        raise ValueError("an array has the wrong shape or a missing value")
    return array


def _uncertainty_from_json(saved: dict[str, Any], model: Cogarch, parameters: int) -> Uncertainty:
    if saved["kind"] == "none":
        return str(saved["reason"])
    if saved["kind"] == "draws":
        count = len(saved["weights"])
        return Draws(_finite(saved["values"], (parameters, count)), _finite(saved["weights"], (count,)))
    return Asymptotic(np.array([model.beta, model.eta, model.phi]), _finite(saved["log_covariance"], (parameters, 3)))


def fit_to_document(fit: Fit) -> dict[str, Any]:
    solution, model, sample = fit._solution, fit._model, fit._sample
    surface = solution.surface() if solution.surface else None
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "gridii_version": __version__,
        "origin": dataclasses.asdict(fit._origin) | {"equal_spacing": bool(fit._origin.equal_spacing)},
        "per_interval": {"beta": model.beta, "eta": model.eta, "phi": model.phi, "driver": model.driver.to_dict()},
        "estimates_shape": bool(solution.estimates_shape),
        "mean": solution.mean,
        "centre": solution.centre,
        "p_value": solution.p_value,
        "warnings": fit.warnings,
        "notes": fit.notes,
        "first_variance": fit._first_variance,
        "daily_pattern": dataclasses.asdict(fit._pattern) if fit._pattern else None,
        "uncertainty": _uncertainty_to_json(fit._uncertainty),
        "surface": {name: plain(values) for name, values in surface._asdict().items()} if surface else None,
        "returns": {"name": sample.name, "index": _index_to_json(sample.labels), "values": plain(sample.values)},
    }


def fit_from_document(document: dict[str, Any]) -> Fit:
    parameters, data, pattern = document["per_interval"], document["returns"], document["daily_pattern"]
    model = Cogarch(parameters["beta"], parameters["eta"], parameters["phi"], driver_from_dict(parameters["driver"]))
    estimates_shape, mean, p_value = bool(document["estimates_shape"]), float(document["mean"]), document["p_value"]
    uncertainty = _uncertainty_from_json(document["uncertainty"], model, 3 + estimates_shape)
    mesh = document["surface"] and Surface(*(np.array(document["surface"][name], float) for name in Surface._fields))
    solution = Solution(
        model,
        lambda: uncertainty,
        tuple(map(str, document["warnings"])),
        mean,
        estimates_shape,
        None if p_value is None else float(p_value),
        (lambda: mesh) if mesh else None,
        float(document["centre"]),
    )
    origin, labels, first = Origin(**document["origin"]), _index_from_json(data["index"]), document["first_variance"]
    whole("n", origin.n)
    positive("delta", origin.delta)
    if not math.isfinite(mean + solution.centre):
        raise ValueError("the mean is not finite")
    values = _finite(data["values"], (len(data["values"] if labels is None else labels),))
    if pattern:
        pattern = DailyPattern(pattern["step"], *(tuple(pattern[key]) for key in ("starts", "factors", "session")))
    sample = Sample(values, labels, data["name"], tuple(map(str, document["notes"])))
    return Fit(solution, origin, sample, pattern, None if first is None else positive("first_variance", first))


def save_fit(fit: Fit, path: PathLike) -> None:
    text = json.dumps(fit_to_document(fit), allow_nan=False)
    with output_file(path) as stream:
        stream.write(text.encode() + b"\n")


def load_fit(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote."""
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read the fit {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError, MemoryError):
        raise DataError(
            f"{path} is not a saved fit, or is cut off: it is not valid JSON. Save the fit again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} is not a saved fit. Write one with fit.save(path) or `gridii estimate --save`.")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this gridii reads up to {FORMAT_VERSION}. Upgrade gridii."
        )
    try:
        return fit_from_document(document)
    except (GridiiError, KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise DataError(f"The saved fit {path} is damaged ({type(error).__name__}: {error}). Save it again.") from None

"""A fit as versioned JSON. It holds the returns and all that the estimator found, so it opens without its cube."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from gridii._checks import positive, whole
from gridii._files import PathLike, output_file
from gridii._version import __version__
from gridii.errors import DataError, GridiiError, GridiiWarning
from gridii.estimators.estimate import Estimate, Origin
from gridii.estimators.solution import Solution, Surface
from gridii.estimators.uncertainty import Asymptotic, Draws, Uncertainty
from gridii.model.base import Model
from gridii.model.drivers import driver_from_dict
from gridii.model.registry import FORMAT_1_MODEL, make_model
from gridii.numerics.scales import Scale
from gridii.results.filter_json import (
    bars_from_json,
    bars_to_json,
    calibration_from_json,
    calibration_to_json,
    state_from_json,
)
from gridii.results.json_values import finite, index_from_json, index_to_json, plain
from gridii.risk.filtered_sample import Track
from gridii.series.intraday import DailyPattern
from gridii.series.sample import Sample

FORMAT, NEWEST_VERSION = "gridii-fit", 3


def _uncertainty_to_json(uncertainty: Uncertainty) -> dict[str, Any]:
    if isinstance(uncertainty, str):
        return {"kind": "none", "reason": uncertainty}
    if isinstance(uncertainty, Draws):
        others = {"others": list(map(_uncertainty_to_json, uncertainty.others))} if uncertainty.others else {}
        return {"kind": "draws", "values": plain(uncertainty.values), "weights": plain(uncertainty.weights), **others}
    return {"kind": "asymptotic", "log_covariance": plain(uncertainty.log_covariance)}


def _draws_from_json(saved: dict[str, Any], scales: tuple[Scale, ...]) -> Draws:
    count, others = len(saved["weights"]), tuple(_draws_from_json(other, scales) for other in saved.get("others", ()))
    return Draws(finite(saved["values"], (len(scales), count)), finite(saved["weights"], (count,)), scales, others)


def _uncertainty_from_json(saved: dict[str, Any], model: Model, estimates_shape: bool) -> Uncertainty:
    scales = tuple(parameter.scale for parameter in model.estimated(estimates_shape))
    if saved["kind"] == "none":
        return str(saved["reason"])
    if saved["kind"] == "draws":
        return _draws_from_json(saved, scales)
    centre = np.array(list(model.values.values()))
    return Asymptotic(centre, finite(saved["log_covariance"], (len(scales), len(centre))))


def _surface_keys(model: Model) -> list[str]:
    return [*list(model.values)[1:3], "distance"]


def to_document(track: Track) -> dict[str, Any]:
    """In the oldest format that can hold the fit, so that a collaborator need not upgrade to read it."""
    estimate, sample, state = track.estimate, track.sample, track.first_state
    solution, model = estimate.solution, estimate.model
    surface = solution.surface() if solution.surface else None
    if model.name == FORMAT_1_MODEL and not (track.gauge or sample.bars):
        by_version: dict[str, Any] = {"format_version": 1, "first_variance": state and state[0]}
    else:
        calibration = calibration_to_json(track.calibration)
        by_version = {"format_version": 2, "model": model.name, "first_state": state, "filter": calibration}
        if track.gauge or sample.bars:
            by_version |= {"format_version": 3, "bars": bars_to_json(sample.bars)}
    if track.earlier_labels is not None:  # the first release passes over a key that it does not know
        by_version["earlier_index"] = index_to_json(track.earlier_labels)
    if sample.dropped_last is not None:
        by_version["dropped_last"] = index_to_json(sample.dropped_last)
    return {
        "format": FORMAT,
        **by_version,
        "gridii_version": __version__,
        "origin": dataclasses.asdict(estimate.origin) | {"equal_spacing": bool(estimate.origin.equal_spacing)},
        "per_interval": model.values | model.setting_values | {"driver": model.driver.to_dict()},
        "estimates_shape": bool(solution.estimates_shape),
        "mean": solution.mean,
        "centre": solution.centre,
        "p_value": solution.p_value,
        "warnings": estimate.warnings,
        "notes": list(sample.notes),
        "daily_pattern": dataclasses.asdict(track.pattern) if track.pattern else None,
        "uncertainty": _uncertainty_to_json(estimate.uncertainty),
        "surface": dict(zip(_surface_keys(model), map(plain, surface), strict=True)) if surface else None,
        "returns": {"name": sample.name, "index": index_to_json(sample.labels), "values": plain(sample.values)},
    }


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    if document["format_version"] != 1:
        return document
    first = document["first_variance"]
    return document | {"model": FORMAT_1_MODEL, "first_state": None if first is None else [first], "filter": None}


def _solution_from(document: dict[str, Any]) -> Solution:
    values = dict(document["per_interval"])
    driver = driver_from_dict(values.pop("driver"))
    model, estimates_shape = make_model(document["model"], values, driver), bool(document["estimates_shape"])
    uncertainty = _uncertainty_from_json(document["uncertainty"], model, estimates_shape)
    mesh = document["surface"] and Surface(*(np.array(document["surface"][key], float) for key in _surface_keys(model)))
    mean, centre, p_value = float(document["mean"]), float(document["centre"]), document["p_value"]
    if not math.isfinite(mean + centre):
        raise ValueError("the mean is not finite")
    return Solution(
        model,
        lambda: uncertainty,
        warnings=tuple(GridiiWarning(str(text)) for text in document["warnings"]),
        mean=mean,
        estimates_shape=estimates_shape,
        p_value=None if p_value is None else float(p_value),
        surface=(lambda: mesh) if mesh else None,
        centre=centre,
    )


def from_document(document: dict[str, Any]) -> Track:
    document = _migrated(document)
    origin, data, pattern = Origin(**document["origin"]), document["returns"], document["daily_pattern"]
    whole("n", origin.n)
    positive("delta", origin.delta)
    labels, state = index_from_json(data["index"]), document["first_state"]
    values = finite(data["values"], (len(data["values"] if labels is None else labels),))
    if pattern:
        pattern = DailyPattern(pattern["step"], *(tuple(pattern[key]) for key in ("starts", "factors", "session")))
    sample = Sample(
        values,
        labels,
        data["name"],
        tuple(map(str, document["notes"])),
        bars_from_json(document.get("bars"), len(values)),
        index_from_json(document.get("dropped_last")),
    )
    estimate = Estimate(_solution_from(document), origin)
    calibration = calibration_from_json(document["filter"], estimate.model)
    gauge = calibration.gauge if calibration else None
    state = None if state is None else state_from_json(state, estimate.model, gauge)
    return Track(estimate, sample, pattern, gauge, state, calibration, index_from_json(document.get("earlier_index")))


def write(track: Track, path: PathLike) -> None:
    text = json.dumps(to_document(track), allow_nan=False)
    with output_file(path) as stream:
        stream.write(text.encode() + b"\n")


def read(path: PathLike) -> Track:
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
    if isinstance(version, int) and version > NEWEST_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this gridii reads up to {NEWEST_VERSION}. Upgrade gridii."
        )
    try:
        return from_document(document)
    except (GridiiError, KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise DataError(f"The saved fit {path} is damaged ({type(error).__name__}: {error}). Save it again.") from None

"""The parts of a saved fit that its filter needs: the calibration, the state, and the sample's bars."""

import dataclasses
from typing import Any

import numpy as np

from gridii._checks import positive, whole
from gridii.auxiliary import filter_statistic
from gridii.model.base import Model
from gridii.model.registry import FORMAT_1_MODEL
from gridii.results.json_values import finite, plain
from gridii.risk.filter import State
from gridii.risk.sample_filter import Calibration
from gridii.series.bars import Bars
from gridii.series.proxy import KINDS, VarianceProxy


def calibration_to_json(calibration: Calibration | None) -> dict[str, Any] | None:
    if calibration is None:
        return None
    fields = dataclasses.asdict(calibration) | {"residuals": plain(calibration.residuals)}
    if calibration.gauge:
        return fields | {"surges": plain(calibration.surges)}
    return {key: value for key, value in fields.items() if value is not None}


def bars_to_json(bars: Bars | None) -> dict[str, Any] | None:
    if bars is None:
        return None
    return {"measures": {kind: plain(own) for kind, own in bars.measures.items()}, "last": plain(bars.last)}


def bars_from_json(saved: dict[str, Any] | None, n: int) -> Bars | None:
    if saved is None:
        return None
    measures = {kind: np.array(values, float).reshape(n) for kind, values in saved["measures"].items()}
    last = np.array(saved["last"], float).reshape(3, -1)
    if not np.all(last[0] > 0) or any(np.any(values <= 0) for values in measures.values()):
        raise ValueError("a price or a range is not positive")
    return Bars(measures, last)


def _gauge_from_json(saved: dict[str, Any]) -> VarianceProxy:
    factor, typical = (positive(f"the gauge's {key}", saved[key]) for key in ("factor", "typical"))
    return VarianceProxy(KINDS[KINDS.index(saved["kind"])], whole("the gauge's power", saved["power"]), factor, typical)


def state_from_json(saved: Any, model: Model, gauge: VarianceProxy | None = None) -> State:
    parts = finite(saved, (len(model.drift()) + bool(gauge),))
    return tuple(positive("the filter's state", part) for part in parts.tolist())


def calibration_from_json(saved: dict[str, Any] | None, model: Model) -> Calibration | None:
    if saved is None and model.name == FORMAT_1_MODEL:
        return None
    if saved is None:
        raise ValueError("the filter is missing")
    weights = {key: float(finite(value, ())) for key, value in saved["recursion"].items() if key != "first"}
    first, shape = state_from_json(saved["recursion"]["first"], model), (len(saved["residuals"]),)
    return Calibration(
        filter_statistic(model).recursion_kind(first, **weights),
        positive("the filter's scale", saved["scale"]),
        state_from_json(saved["typical"], model),
        finite(saved["residuals"], shape),
        _gauge_from_json(saved["gauge"]) if "gauge" in saved else None,
        finite(saved["surges"], shape) if "gauge" in saved else None,
    )

"""The parts of a saved fit that its filter needs: the calibration and the state.

The format calls the variance proxy ``gauge``, and its standardised values ``surges``.
"""

import dataclasses
from typing import Any

import numpy as np

from gridii._checks import Range, positive, whole
from gridii._json import all_positive, finite, mask_from_json, mask_to_json, plain
from gridii._lengths import are_unit
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.registry import FORMAT_1_MODEL
from gridii.cogarch.statistics import filter_statistic
from gridii.markets.risk.calibration import Calibration
from gridii.markets.risk.sample_filter import State
from gridii.markets.series.proxy import KINDS, VarianceProxy

_AUTOCORRELATION = Range("between -0.5 and 0.5", -0.5, 0.5)


def _proxy_from_json(saved: dict[str, Any]) -> VarianceProxy:
    if saved["kind"] not in KINDS:
        raise ValueError("the gauge is of an unknown kind")
    return VarianceProxy(
        kind=saved["kind"],
        power=whole("the gauge's power", saved["power"]),
        factor=positive("the gauge's factor", saved["factor"]),
        typical=positive("the gauge's typical", saved["typical"]),
        length_power=float(finite(saved.get("length_power", 0.0), ())),
    )


def _state_parts(saved: Any, count: int) -> tuple[float, ...]:
    return tuple(positive("the filter's state", part) for part in finite(saved, (count,)).tolist())


def state_to_json(state: State | None) -> list[float] | None:
    """The recursion's state, and then the proxy's level and h's long level if there are any."""
    return None if state is None else [*state.recursion, *filter(None, (state.proxy_level, state.long_level))]


def state_from_json(saved: Any, model: Process, proxy: VarianceProxy | None, has_predictors: bool) -> State | None:
    if saved is None:
        return None
    factors = len(model.drift())
    parts = _state_parts(saved, factors + bool(proxy) + has_predictors)
    return State(parts[:factors], parts[factors] if proxy else None, parts[-1] if has_predictors else None)


def calibration_to_json(calibration: Calibration) -> dict[str, Any]:
    saved = {
        "recursion": dataclasses.asdict(calibration.recursion),
        "scale": calibration.scale,
        "typical": calibration.typical,
        "residuals": plain(calibration.residuals),
        "long_run": calibration.long_run,
        "autocorrelation": calibration.autocorrelation,
    }
    if calibration.proxy:
        saved["gauge"] = {key: value for key, value in dataclasses.asdict(calibration.proxy).items() if value}
        saved["surges"] = plain(calibration.standardised_proxies)
    if not are_unit(calibration.lengths):
        saved["lengths"] = plain(calibration.lengths)
    if calibration.closures.any():
        saved["closures"] = mask_to_json(calibration.closures)
    return saved


def calibration_from_json(saved: dict[str, Any] | None, model: Process) -> Calibration | None:
    if saved is None and model.name == FORMAT_1_MODEL:
        return None
    if saved is None:
        raise ValueError("the filter is missing")
    factors = len(model.drift())
    weights = {key: float(finite(value, ())) for key, value in saved["recursion"].items() if key != "first"}
    first = _state_parts(saved["recursion"]["first"], factors)
    shape = (len(saved["residuals"]),)
    return Calibration(
        recursion=filter_statistic(model).recursion_kind(first, **weights),
        scale=positive("the filter's scale", saved["scale"]),
        typical=_state_parts(saved["typical"], factors),
        residuals=finite(saved["residuals"], shape),
        proxy=_proxy_from_json(saved["gauge"]) if "gauge" in saved else None,
        standardised_proxies=finite(saved["surges"], shape) if "gauge" in saved else None,
        lengths=all_positive(saved["lengths"], shape) if "lengths" in saved else np.ones(shape),
        closures=mask_from_json(saved.get("closures", []), *shape),
        long_run=_state_parts(saved["long_run"], 3) if saved.get("long_run") else None,
        autocorrelation=_AUTOCORRELATION.checked("the autocorrelation", saved.get("autocorrelation", 0.0)),
    )

"""The parts of a saved fit that hold its estimate and its preparation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridii import errors
from gridii._checks import positive, whole
from gridii._json import finite, plain
from gridii.cogarch.estimate import ProcessEstimate, Surface
from gridii.cogarch.models.base import estimated
from gridii.cogarch.models.drivers import driver_from_dict
from gridii.cogarch.models.registry import make_model
from gridii.engine.estimate import Comparison, Estimate
from gridii.engine.model import Parameter
from gridii.engine.uncertainty import Asymptotic, Draws, Uncertainty
from gridii.errors import GridiiWarning
from gridii.markets.results.saving import clock_from_json, clock_to_json
from gridii.markets.risk.ahead import Preparation
from gridii.markets.series.proxy import VarianceProxy
from gridii.numerics.scales import SCALES, Scale
from gridii.results.foreknown_json import prediction_from_json, prediction_to_json

_WARNINGS = {name: kind for name, kind in vars(errors).items() if name.endswith("Warning")}
_TELLING_WORDS = {"stop before the others": "StaleWarning", "model check rejects": "ModelCheckWarning"}


def _uncertainty_to_json(uncertainty: Uncertainty) -> dict[str, Any]:
    if isinstance(uncertainty, str):
        return {"kind": "none", "reason": uncertainty}
    if isinstance(uncertainty, Asymptotic):
        return {"kind": "asymptotic", "log_covariance": plain(uncertainty.log_covariance)}
    saved = {"kind": "draws", "values": plain(uncertainty.values), "weights": plain(uncertainty.weights)}
    if uncertainty.others:
        saved["others"] = [_uncertainty_to_json(other) for other in uncertainty.others]
    return saved


def _draws_from_json(saved: dict[str, Any], scales: tuple[Scale, ...]) -> Draws:
    count = len(saved["weights"])
    others = tuple(_draws_from_json(other, scales) for other in saved.get("others", ()))
    return Draws(finite(saved["values"], (len(scales), count)), finite(saved["weights"], (count,)), scales, others)


def _uncertainty_from_json(saved: dict[str, Any], parameters: Sequence[Parameter], centre: np.ndarray) -> Uncertainty:
    scales = tuple(parameter.scale for parameter in parameters)
    if saved["kind"] == "none":
        return str(saved["reason"])
    if saved["kind"] == "draws":
        return _draws_from_json(saved, scales)
    return Asymptotic(centre, finite(saved["log_covariance"], (len(scales), len(centre))))


def _surface_to_json(surface: Surface) -> dict[str, Any]:
    return {"eta": plain(surface.eta), "phi": plain(surface.phi), "distance": plain(surface.distance)}


def _surface_from_json(saved: dict[str, Any]) -> Surface:
    return Surface(*(np.array(saved[key], float) for key in ("eta", "phi", "distance")))


def _comparison_to_json(estimate: Estimate) -> dict[str, Any]:
    if estimate.compare is None:
        return {}
    labels, observed, fitted, std = estimate.compare()
    columns = {"observed": plain(observed), "fitted": plain(fitted), "std": plain(std)}
    return {"statistics": {"entries": list(labels), **columns}} | ({"fixed": estimate.fixed} if estimate.fixed else {})


def _comparison_from_json(saved: dict[str, Any]) -> Comparison:
    labels = tuple(map(str, saved["entries"]))
    return Comparison(labels, *(finite(saved[key], (len(labels),)) for key in ("observed", "fitted", "std")))


def _implied_kinds(texts: list[str]) -> list[str]:
    """The classes of warnings that are saved without them. The text shows the two that matter later."""
    return [next((name for words, name in _TELLING_WORDS.items() if words in text), "GridiiWarning") for text in texts]


def _warnings_from_json(document: dict[str, Any]) -> tuple[GridiiWarning, ...]:
    texts = list(map(str, document["warnings"]))
    kinds = document.get("warning_kinds") or _implied_kinds(texts)
    return tuple(_WARNINGS.get(kind, GridiiWarning)(text) for kind, text in zip(kinds, texts, strict=True))


def _shared_from_json(document: dict[str, Any], uncertainty: Uncertainty) -> dict[str, Any]:
    """The fields that every estimate has, but for its parameters."""
    origin = document["origin"]
    comparison = _comparison_from_json(document["statistics"]) if "statistics" in document else None
    return {
        "method": origin["method"],
        "n": whole("n", origin["n"]),
        "find_uncertainty": lambda: uncertainty,
        "warnings": _warnings_from_json(document),
        "p_value": None if document["p_value"] is None else float(document["p_value"]),
        "cube": origin["cube"],
        "fingerprint": origin["fingerprint"],
        "compare": None if comparison is None else lambda: comparison,
        "fixed": tuple(map(str, document.get("fixed", ()))),
    }


def plain_estimate_to_json(estimate: Estimate) -> dict[str, Any]:
    """An estimate that is no more than its parameters, as that of a user's model is."""
    return {
        "origin": {key: getattr(estimate, key) for key in ("method", "n", "cube", "fingerprint")},
        "parameters": [
            {"name": parameter.name, "scale": parameter.scale.name, "value": value}
            for parameter, value in zip(estimate.parameters, plain(estimate.point), strict=True)
        ],
        "p_value": estimate.p_value,
        "warnings": estimate.warning_texts,
        "uncertainty": _uncertainty_to_json(estimate.uncertainty),
        **_comparison_to_json(estimate),
    }


def plain_estimate_from_json(document: dict[str, Any]) -> Estimate:
    saved = document["parameters"]
    parameters = tuple(Parameter(str(part["name"]), scale=SCALES[part["scale"]]) for part in saved)
    uncertainty = _uncertainty_from_json(document["uncertainty"], parameters, np.empty(0))
    point = finite([part["value"] for part in saved], (len(saved),))
    return Estimate(parameters, point, **_shared_from_json(document, uncertainty))


def estimate_to_json(estimate: ProcessEstimate, preparation: Preparation) -> dict[str, Any]:
    """All of them but the variance proxy, which is saved with the filter."""
    model = estimate.model
    kinds = [type(warning).__name__ for warning in estimate.warnings]
    timing: dict[str, Any] = {"clock": clock_to_json(preparation.clock)} if preparation.clock else {}
    if preparation.usual_length != 1:
        timing["usual_length"] = preparation.usual_length
    return {
        "origin": {
            "method": estimate.method,
            "n": estimate.n,
            "delta": estimate.delta,
            "cube": estimate.cube,
            "fingerprint": estimate.fingerprint,
            "equal_spacing": preparation.equal_spacing,
            **timing,
        },
        "per_interval": model.values | model.setting_values | {"driver": model.driver.to_dict()},
        "estimates_shape": bool(estimate.estimates_shape),
        "mean": preparation.mean,
        **({"mean_is_given": True} if preparation.mean_is_given else {}),
        "centre": preparation.centre,
        **({"predictors": prediction_to_json(preparation.prediction)} if preparation.prediction else {}),
        "p_value": estimate.p_value,
        "warnings": estimate.warning_texts,
        **({"warning_kinds": kinds} if kinds != _implied_kinds(estimate.warning_texts) else {}),
        "uncertainty": _uncertainty_to_json(estimate.uncertainty),
        "surface": _surface_to_json(estimate.surface()) if estimate.surface else None,
        **_comparison_to_json(estimate),
    }


def estimate_from_json(document: dict[str, Any]) -> ProcessEstimate:
    values = dict(document["per_interval"])
    driver = driver_from_dict(values.pop("driver"))
    model = make_model(document["model"], values, driver)
    estimates_shape = bool(document["estimates_shape"])
    parameters = estimated(type(model), model.driver if estimates_shape else None)
    uncertainty = _uncertainty_from_json(document["uncertainty"], parameters, np.array(list(model.values.values())))
    surface = _surface_from_json(document["surface"]) if document["surface"] else None
    return ProcessEstimate.of(
        model,
        estimates_shape=estimates_shape,
        surface=None if surface is None else lambda: surface,
        delta=positive("delta", document["origin"]["delta"]),
        **_shared_from_json(document, uncertainty),
    )


def preparation_from_json(document: dict[str, Any], proxy: VarianceProxy | None) -> Preparation:
    mean = float(document["mean"])
    centre = float(document["centre"])
    if not math.isfinite(mean + centre):
        raise ValueError("the mean is not finite")
    origin = document["origin"]
    return Preparation(
        mean=mean,
        mean_is_given=bool(document.get("mean_is_given")),
        centre=centre,
        proxy=proxy,
        clock=clock_from_json(origin["clock"]) if "clock" in origin else None,
        equal_spacing=bool(origin.get("equal_spacing", True)),
        usual_length=positive("usual_length", origin.get("usual_length", 1.0)),
        prediction=prediction_from_json(document["predictors"]) if "predictors" in document else None,
    )

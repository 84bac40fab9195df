"""A fit as versioned JSON. It holds all that the estimator found, so it opens without its cube.

This file has the envelope and the estimate, which every fit has. A market's fit adds its sample.
"""

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from gridii import errors
from gridii._checks import whole
from gridii._files import PathLike, check_output, output_file, refuse_address
from gridii._json import finite, plain
from gridii._version import __version__
from gridii.engine.estimate import Asymptotic, Comparison, Draws, Estimate, Uncertainty
from gridii.engine.model import Parameter
from gridii.errors import DataError, GridiiError, GridiiWarning
from gridii.numerics.scales import Scale

FORMAT = "gridii-fit"
NEWEST_VERSION = 7
_WARNINGS = {name: kind for name, kind in vars(errors).items() if name.endswith("Warning")}
_TELLING_WORDS = {"stop before the others": "StaleWarning", "model check rejects": "ModelCheckWarning"}
_COLUMNS = "observed", "fitted", "std"
Opened = TypeVar("Opened")


def _uncertainty_to_json(uncertainty: Uncertainty) -> dict[str, Any]:
    if isinstance(uncertainty, str):
        return {"kind": "none", "reason": uncertainty}
    if isinstance(uncertainty, Asymptotic):
        return {"kind": "asymptotic", "log_covariance": plain(uncertainty.log_covariance)}
    others = list(map(_uncertainty_to_json, uncertainty.others))
    values, weights = plain(uncertainty.values), plain(uncertainty.weights)
    return {"kind": "draws", "values": values, "weights": weights, "others": others}


def _uncertainty_from_json(saved: dict[str, Any], scales: tuple[Scale, ...], point: np.ndarray) -> Any:
    if saved["kind"] == "none":
        return str(saved["reason"])
    if saved["kind"] == "asymptotic":
        return Asymptotic(point, finite(saved["log_covariance"], (len(point), len(point))))
    count = len(saved["weights"])
    others = tuple(_uncertainty_from_json(other, scales, point) for other in saved.get("others", ()))
    return Draws(finite(saved["values"], (len(scales), count)), finite(saved["weights"], (count,)), scales, others)


def estimate_to_json(estimate: Estimate) -> dict[str, Any]:
    """The envelope, and all of an estimate but its parameters."""
    document = {
        "format": FORMAT,
        "format_version": NEWEST_VERSION,
        "gridii_version": __version__,
        "origin": {key: getattr(estimate, key) for key in ("method", "n", "cube", "fingerprint")},
        "p_value": estimate.p_value,
        "warnings": estimate.warning_texts,
        "warning_kinds": [type(warning).__name__ for warning in estimate.warnings],
        "uncertainty": _uncertainty_to_json(estimate.uncertainty),
        "fixed": estimate.fixed,
        "equal": dict(estimate.equal),
        "prior": estimate.prior,
    }
    if estimate.compare:
        labels, *columns = estimate.compare()
        document["statistics"] = {"entries": list(labels), **dict(zip(_COLUMNS, plain(columns), strict=True))}
    return document


def estimate_from_json(document: dict[str, Any], parameters: Sequence[Parameter], point: Any) -> dict[str, Any]:
    """The fields of an ``Estimate``. Where older files lack a warning's class, its text shows the two that matter."""
    origin, texts = document["origin"], list(map(str, document["warnings"]))
    implied = (next((name for words, name in _TELLING_WORDS.items() if words in text), "") for text in texts)
    kinds = (_WARNINGS.get(kind, GridiiWarning) for kind in document.get("warning_kinds") or implied)
    point = finite(point, (len(parameters),))
    uncertainty = _uncertainty_from_json(document["uncertainty"], tuple(own.scale for own in parameters), point)
    if saved := document.get("statistics"):
        labels = tuple(map(str, saved["entries"]))
        comparison = Comparison(labels, *(finite(saved[key], (len(labels),)) for key in _COLUMNS))
    return {key: origin[key] for key in ("method", "cube", "fingerprint")} | {
        "parameters": tuple(parameters),
        "point": point,
        "n": whole("n", origin["n"]),
        "find_uncertainty": lambda: uncertainty,
        "warnings": tuple(kind(text) for kind, text in zip(kinds, texts, strict=True)),
        "p_value": None if document["p_value"] is None else float(document["p_value"]),
        "compare": (lambda: comparison) if saved else None,
        "fixed": tuple(map(str, document.get("fixed", ()))),
        "prior": tuple(map(str, document.get("prior", ()))),
        "equal": {str(name): str(other) for name, other in document.get("equal", {}).items()},
    }


def write(document: dict[str, Any], path: PathLike, check: Callable[[bytes], None] | None = None) -> None:
    """Write a document. It replaces only a saved fit, whose bytes may get a further ``check``."""
    text = json.dumps(document, allow_nan=False)
    with output_file(path) as stream:
        stream.write(text.encode() + b"\n")
        target = check_output(path)  # as late as may be, since another run may have saved meanwhile
        earlier = target.read_bytes() if target.exists() else b""
        if earlier and not re.search(rb'"format":\s*"%b"' % FORMAT.encode(), earlier):
            raise GridiiError(f"{path} is not a saved fit, and a save replaces nothing else. Choose another name.")
        if earlier and check:
            check(earlier)


def read(path: PathLike, from_document: Callable[[dict[str, Any]], Opened]) -> Opened:
    refuse_address(path)
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read the fit {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError, MemoryError):
        raise DataError(f"{path} is not a saved fit, or is cut off: it is not valid JSON. Save it again.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} is not a saved fit. Write one with fit.save(path) or `gridii estimate --save`.")
    if isinstance(version := document.get("format_version"), int) and version > NEWEST_VERSION:
        raise DataError(f"{path} has format version {version}; this gridii reads up to {NEWEST_VERSION}. Upgrade it.")
    try:
        return from_document(document)
    except ValidationError as error:
        first, *_ = error.errors()
        fault = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (GridiiError, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"{type(error).__name__}: {error}"
    raise DataError(f"The saved fit {path} is damaged ({fault}). Save it again.")

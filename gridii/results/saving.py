"""A fit as versioned JSON. It holds any returns and all that the estimator found, so it opens without its cube."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridii._checks import whole
from gridii._files import PathLike, check_output, output_file, refuse_address
from gridii._json import index_from_json, index_to_json
from gridii._text import label_text
from gridii._version import __version__
from gridii.errors import DataError, GridiiError
from gridii.markets.clock.dates import as_dates, in_zone_of
from gridii.markets.results.migration import migrated, with_newest_keys
from gridii.markets.results.saving import sample_from_json, sample_to_json
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.results.estimate_json import (
    estimate_from_json,
    estimate_to_json,
    plain_estimate_from_json,
    plain_estimate_to_json,
    preparation_from_json,
)
from gridii.results.filter_json import calibration_from_json, calibration_to_json, state_from_json, state_to_json

if TYPE_CHECKING:
    from gridii.user_models.fitting import UserResult

FORMAT = "gridii-fit"
NEWEST_VERSION = 7
_OF_A_SIMULATOR = 5  # the version for a user's model


def _user_document(result: "UserResult") -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": _OF_A_SIMULATOR,
        "gridii_version": __version__,
        "simulator": result.simulator,
        "statistic": result.statistic,
        **plain_estimate_to_json(result.estimate),
        "notes": list(result.notes),
    }


def _user_result(document: dict[str, Any]) -> "UserResult":
    from gridii.user_models.fitting import UserResult

    names = str(document["simulator"]), str(document["statistic"])
    return UserResult(plain_estimate_from_json(document), *names, tuple(map(str, document["notes"])))


def to_document(filtered: "FilteredSample | UserResult") -> dict[str, Any]:
    if not isinstance(filtered, FilteredSample):
        return _user_document(filtered)
    return {
        "format": FORMAT,
        "format_version": NEWEST_VERSION,
        "gridii_version": __version__,
        "model": filtered.estimate.model.name,
        **estimate_to_json(filtered.estimate, filtered.preparation),
        "filter": calibration_to_json(filtered.calibration) if filtered.has_filter else None,
        "first_state": state_to_json(filtered.first_state),
        "earlier_index": index_to_json(filtered.earlier_labels),
        "age": filtered.age,
        **sample_to_json(filtered.sample),
    }


def from_document(document: dict[str, Any]) -> Any:
    """A ``FilteredSample``, or the ``UserResult`` of a user's model."""
    if "simulator" in document:
        return _user_result(document)
    is_older = document["format_version"] < NEWEST_VERSION
    document = with_newest_keys(document) if is_older else document
    estimate = estimate_from_json(document)
    calibration = calibration_from_json(document["filter"], estimate.model)
    proxy = calibration.proxy if calibration else None
    filtered = FilteredSample(
        estimate=estimate,
        preparation=preparation_from_json(document, proxy),
        sample=sample_from_json(document),
        first_state=state_from_json(document["first_state"], estimate.model, proxy, "predictors" in document),
        inherited=calibration,
        earlier_labels=index_from_json(document.get("earlier_index")),
        age=whole("age", document.get("age", 0), least=0),
    )
    return migrated(filtered, document) if is_older else filtered


def _last_date(document: dict[str, Any]) -> pd.Timestamp | None:
    dates = as_dates(index_from_json(document["returns"]["index"])) if "returns" in document else None
    return None if dates is None or not len(dates) else dates[-1]


def _check_replaceable(path: PathLike, document: dict[str, Any]) -> None:
    """Refuse to replace a file that is no saved fit, and a fit whose rows end later than this ``document``'s."""
    target = check_output(path)
    if not (target.exists() and target.stat().st_size):
        return
    raw = target.read_bytes()
    if not re.search(rb'"format":\s*"%b"' % FORMAT.encode(), raw):
        raise GridiiError(f"{path} is not a saved fit, and a save replaces nothing else. Choose another name.")
    try:
        theirs = _last_date(json.loads(raw))
    except (LookupError, TypeError, ValueError):  # it is damaged, so a new one is the remedy
        return
    ours = pd.Timestamp(document["last_seen"]) if document.get("last_seen") else _last_date(document)
    if ours and theirs and in_zone_of(pd.DatetimeIndex([ours]), pd.DatetimeIndex([theirs]))[0] > ours:
        raise GridiiError(
            f"{path} holds a newer state, up to {label_text(theirs)}, and this one ends at {label_text(ours)}. It is "
            "left as it is. To go back, delete it or choose another name."
        )


def write(filtered: "FilteredSample | UserResult", path: PathLike) -> None:
    document = to_document(filtered)
    text = json.dumps(document, allow_nan=False)
    with output_file(path) as stream:
        stream.write(text.encode() + b"\n")
        _check_replaceable(path, document)  # as late as may be, since another run may have saved meanwhile


def read(path: PathLike) -> Any:
    refuse_address(path)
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
    except (GridiiError, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise DataError(f"The saved fit {path} is damaged ({type(error).__name__}: {error}). Save it again.") from None

"""The saved form of a market's fit: a schema for each of its parts, which lists the attributes that are kept."""

import dataclasses
import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pydantic
from pydantic import AfterValidator, BeforeValidator, NonNegativeInt, PositiveFloat, PositiveInt

from gridii._checks import positive
from gridii._files import PathLike
from gridii._json import index_from_json, index_to_json, plain
from gridii._text import label_text
from gridii._times import as_dates
from gridii.cogarch.estimate import ProcessEstimate, Surface
from gridii.cogarch.models.base import estimated
from gridii.cogarch.models.drivers import driver_from_dict
from gridii.cogarch.models.registry import make_model
from gridii.cogarch.statistics import filter_statistic
from gridii.errors import GridiiError
from gridii.markets.clock.base import Clock, Steps
from gridii.markets.clock.choosing import CalendarClock, CoarseClock
from gridii.markets.clock.daily import DailyClock
from gridii.markets.clock.dates import in_zone_of
from gridii.markets.clock.days import TradingDays
from gridii.markets.clock.events import Effect, EventEffects, EventList, Topic
from gridii.markets.clock.hours import TradingHours
from gridii.markets.clock.intraday import IntradayClock, Variances
from gridii.markets.portfolio.panel import Panel
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.readers.history import PREVIOUS_CLOSE, History
from gridii.markets.results.migration import migrated, with_newest_keys
from gridii.markets.risk.ahead import Preparation
from gridii.markets.risk.calibration import Calibration
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.prediction import Prediction
from gridii.markets.risk.sample_filter import State
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.predictor import Predictor
from gridii.markets.series.proxy import KINDS, VarianceProxy
from gridii.markets.series.sample import Sample, Times
from gridii.results import saving

_CONFIG = pydantic.ConfigDict(from_attributes=True, allow_inf_nan=False)
_FLOATS: Any = partial(np.array, dtype=float)


def _schema(make: Callable[..., Any], /, **fields: Any) -> Any:
    """The type that saves these attributes of an object, and that is loaded by passing them to ``make``.

    A field is a type, or a type with the value that it has where an older file lacks it.
    """
    fields = {name: own if isinstance(own, tuple) else (own, ...) for name, own in fields.items()}
    model = pydantic.create_model("Saved", __config__=_CONFIG, **fields)
    return Annotated[model, AfterValidator(lambda saved, info: make(**dict(saved)) if info.context else saved)]


def _converted(load: Callable[[Any], Any], save: Callable[[Any], Any], holds: Callable[[Any], Any] = np.size) -> Any:
    """The type of a value that JSON holds in another form. ``holds`` must be true of it."""

    def checked(saved: Any) -> Any:
        if not np.all(holds(value := load(saved))):
            raise ValueError("a value is missing or out of range")
        return value

    return Annotated[Any, pydantic.PlainValidator(checked), pydantic.PlainSerializer(save, when_used="json")]


def _last_rows(history: Any) -> Any:
    """What an update needs of a history."""
    if not isinstance(history, History):
        return history
    columns = {key: own for key, own in history.columns.items() if key not in ("open", PREVIOUS_CLOSE)}
    return dataclasses.replace(history, columns=columns).rows(slice(-REMEMBERED, None))


def _clock(made: type[Clock], **fields: Any) -> Any:
    shared = {"kind": Literal[made.kind], "name": str, "unit": (PositiveFloat, 1.0), "events": (_EVENTS | None, None)}
    return _schema(lambda kind, **own: made(**own), **shared, **fields)


def _many(kind: Any) -> Any:
    return tuple[kind, ...]


_NUMBERS = _converted(_FLOATS, plain)  # with null for NaN
_FINITE = _converted(_FLOATS, plain, np.isfinite)
_POSITIVE = _converted(_FLOATS, plain, lambda values: (values > 0) & (values < np.inf))
_MEASURES = _converted(_FLOATS, plain, lambda values: ~(values <= 0))
_MASK = _converted(partial(np.array, dtype=bool), lambda mask: mask.astype(int).tolist())
_TEXTS = _converted(partial(np.array, dtype=str), np.ndarray.tolist)
_LABELS = _converted(index_from_json, index_to_json, lambda labels: labels is not None)
_NAME = _converted(lambda name: name, lambda name: name if isinstance(name, int) else str(name), lambda _: True)
_ATTRIBUTES = BeforeValidator(lambda found: getattr(found, "__dict__", found))
_PAIRS = BeforeValidator(lambda found: list(found.items()) if isinstance(found, dict) else found)

_EVENTS = _schema(
    lambda effects, late, **own: EventEffects(effects=dict(effects), late=frozenset(late), **own),
    events=_schema(EventList, dates=_LABELS, timings=_TEXTS, kinds=_TEXTS, tickers=_TEXTS),
    lead=float,
    effects=Annotated[list[tuple[Topic, Effect]], _PAIRS],
    shares=dict[str, float],
    late=(Annotated[list[Topic], AfterValidator(sorted)], []),
)
_VARIANCES = {"of_returns": Variances, "of_measures": Variances, "closure_counts": _many(int)}
_CLOCK = (
    _clock(CalendarClock)
    | _clock(CoarseClock, usual_gap=PositiveFloat)
    | _clock(DailyClock, days=TradingDays, shift=float, weekday_variances=_many(PositiveFloat), holiday_share=float)
    | _clock(IntradayClock, hours=TradingHours, days=TradingDays, **_VARIANCES)
)
_SIZES = dict.fromkeys(["factor", "typical"], PositiveFloat)
_PROXY = _schema(VarianceProxy, kind=Literal[KINDS], power=PositiveInt, **_SIZES, length_power=(float, 0.0))
_PREDICTOR = _schema(
    Predictor, name=str, dates=_LABELS, values=_FINITE, spacing=PositiveFloat, takes_logs=bool, delay=(float, 0.0)
)
_WEIGHTS = {"on_terms": _FINITE, "on_states": _FINITE, "paces": _POSITIVE, "spreads": _FINITE, "level": float}
_PREPARATION = _schema(
    Preparation,
    mean=float,
    mean_is_given=(bool, False),
    centre=float,
    proxy=_PROXY | None,
    clock=_CLOCK | None,
    equal_spacing=(bool, True),
    usual_length=(PositiveFloat, 1.0),
    prediction=_schema(Prediction, predictors=_many(_PREDICTOR), **_WEIGHTS) | None,
)
_CALIBRATION = _schema(
    Calibration,
    recursion=Annotated[dict[str, float | tuple[float, ...]], _ATTRIBUTES],
    scale=PositiveFloat,
    typical=_many(PositiveFloat),
    residuals=_FINITE,
    lengths=_POSITIVE,
    closures=_MASK,
    standardised_proxies=_FINITE | None,
    long_run=(tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None, None),
    autocorrelation=(Annotated[float, pydantic.Field(gt=-0.5, lt=0.5)], 0.0),
)
_PORTFOLIO = _schema(
    Portfolio,
    names=_many(_NAME),
    positions=_FINITE,
    measure_rules=_many(tuple[str, PositiveInt] | None),
    recent=_schema(Panel, labels=_LABELS, returns=_NUMBERS, measures=_NUMBERS, midrange_gaps=_NUMBERS),
    last_bars=_many(_NUMBERS) | None,
    last_dates=(_many(_LABELS), ()),
    riskless=(_many(str), ()),
    fitted_returns=_schema(lambda index, values: pd.Series(values, index), index=_LABELS, values=_FINITE) | None,
    likeness=(float, 1.0),
    are_shares=bool,
)
_STEPS = _schema(Steps, lengths=_POSITIVE, factors=_POSITIVE, measure_factors=_POSITIVE, closures=_MASK)
_HISTORY = _schema(History, columns=dict[str, _NUMBERS], labels=_LABELS | None, dates=_LABELS | None)  # type: ignore[valid-type]
_SAMPLE = _schema(
    Sample,
    values=_FINITE,
    labels=_LABELS | None,
    name=str | None,
    notes=_many(str),
    measures=dict[str, _MEASURES],  # type: ignore[valid-type]
    seen=(_FINITE | None, None),
    own_labels=(_LABELS | None, None),
    last_seen=(_converted(pd.Timestamp, pd.Timestamp.isoformat) | None, None),
    times=_schema(Times, steps=_STEPS, ends=_LABELS | None) | None,
    portfolio=_PORTFOLIO | None,
    history=Annotated[_HISTORY | None, BeforeValidator(_last_rows)],
)
_UPDATED = {"first_state": State | None, "earlier_labels": _LABELS | None, "age": (NonNegativeInt, 0)}
_SAVED = _schema(dict, preparation=_PREPARATION, sample=_SAMPLE, calibration=_CALIBRATION | None, **_UPDATED)
_FIT: Any = pydantic.TypeAdapter(_SAVED)


def to_document(filtered: FilteredSample, mode: str = "json") -> dict[str, Any]:
    """In the ``mode`` "python", arrays and labels stay as they are, for a pickle."""
    estimate, model = filtered.estimate, filtered.estimate.model
    parts = vars(filtered) | {"calibration": filtered.calibration if filtered.has_filter else None}
    document = saving.estimate_to_json(estimate)
    document["origin"]["delta"] = estimate.delta
    document["model"] = model.name
    document["per_interval"] = model.values | model.setting_values | {"driver": model.driver.to_dict()}
    document["estimates_shape"] = bool(estimate.estimates_shape)
    surface = estimate.surface()._asdict() if estimate.surface else {}
    document["surface"] = {key: plain(own) for key, own in surface.items()} or None
    return document | _FIT.dump_python(_FIT.validate_python(parts), mode=mode)


def _estimate_of(document: dict[str, Any]) -> ProcessEstimate:
    values = dict(document["per_interval"])
    driver = driver_from_dict(values.pop("driver"))
    model = make_model(document["model"], values, driver)
    parameters = estimated(type(model), driver if document["estimates_shape"] else None)
    point = [model.values.get(parameter.name, driver.shape) for parameter in parameters]
    fields = saving.estimate_from_json(document, parameters, point)
    if saved := document["surface"]:
        surface = Surface(*(_FLOATS(saved[key]) for key in Surface._fields))
        fields["surface"] = lambda: surface
    return ProcessEstimate(**fields, model=model, delta=positive("delta", document["origin"]["delta"]))


def _sets_of_like_length(fit: FilteredSample) -> Iterator[list[Any]]:
    """Yield the parts that must be equally long. Compiled code would read past the end of a short one."""
    sample, factors = fit.sample, range(len(fit.estimate.model.drift()))
    yield [sample.values, sample.labels, sample.seen, sample.own_labels, *sample.measures.values()]
    if sample.times:
        yield [sample.values, sample.times.ends, *sample.times.steps]
    if sample.history:
        yield [sample.history.labels, sample.history.dates, *sample.history.columns.values()]
    if book := sample.portfolio:
        yield [book.names, book.positions, book.measure_rules, book.last_bars, *(own.T for own in book.recent[1:])]
        yield list(book.recent)
    if own := fit.inherited:
        yield [own.residuals, own.lengths, own.closures, own.standardised_proxies]
        yield [factors, own.typical, own.recursion.first, fit.first_state and fit.first_state.recursion]
    if (clock := fit.preparation.clock) and clock.events:
        events = clock.events.events
        yield [events.dates, events.timings, events.kinds, events.tickers]
    if prediction := fit.preparation.prediction:
        yield [prediction.predictors, prediction.on_terms, prediction.on_states, prediction.paces, prediction.spreads]
        yield from ([own.dates, own.values] for own in prediction.predictors)


def from_document(saved: dict[str, Any]) -> FilteredSample:
    is_older = saved["format_version"] < saving.NEWEST_VERSION
    document = with_newest_keys(saved) if is_older else saved
    estimate = _estimate_of(document)
    parts = _FIT.validate_python(document, context=True)
    if calibration := parts.pop("calibration"):
        recursion = filter_statistic(estimate.model).recursion_kind(**calibration.recursion)
        calibration = dataclasses.replace(calibration, recursion=recursion)
    filtered = FilteredSample(estimate, inherited=calibration, **parts)
    if any(len({len(own) for own in alike if own is not None}) > 1 for alike in _sets_of_like_length(filtered)):
        raise ValueError("its arrays differ in length")
    return migrated(filtered, saved) if is_older else filtered


def write(filtered: FilteredSample, path: PathLike) -> None:
    """Save a fit, unless the file holds one whose rows end later."""

    def refuse_newer(raw: bytes) -> None:
        try:
            earlier = json.loads(raw)
            labels = earlier["sample"]["labels"] if "sample" in earlier else earlier["returns"]["index"]
            theirs = as_dates(index_from_json(labels))
        except (LookupError, TypeError, ValueError):  # it is damaged, so a new one is the remedy
            return
        seen = filtered.sample.last_seen
        ours = pd.DatetimeIndex([seen]) if seen else as_dates(filtered.sample.labels)
        if ours is not None and theirs is not None and (in_zone_of(ours, theirs[-1:]) > ours[-1]).any():
            cause = f"a newer state, up to {label_text(theirs[-1])}, and this one ends at {label_text(ours[-1])}"
            raise GridiiError(f"{path} holds {cause}. It is left as it is. To go back, delete it or take another name.")

    saving.write(to_document(filtered), path, refuse_newer)

"""A fit as text and as HTML."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridii._text import counted, printable
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.methods import METHODS
from gridii.engine.estimate import Estimate
from gridii.markets.clock.base import Clock
from gridii.markets.results.quantities import quantity_table
from gridii.markets.risk.ahead import Preparation
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.sample import Sample

if TYPE_CHECKING:
    from gridii.user_models.fitting import UserResult

WIDTH = 78
_TITLES = {name: method.title for name, method in METHODS.items()} | {"fixed": "none: the parameters are given"}


class Summary(str):
    """Text that a notebook shows as tables."""

    html = ""

    @classmethod
    def preformatted(cls, text: str) -> "Summary":
        summary = cls(text)
        summary.html = f"<pre class='tex2jax_ignore mathjax_ignore'>{html.escape(text)}</pre>"
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return "infinite" if math.isinf(value) else f"{value:.4g}"


def fact_lines(facts: dict[str, str]) -> list[str]:
    """A line for each fact. Only what was learnt from the dates is long enough to be wrapped."""
    lines = {name: f"  {name:<14}{text}" for name, text in facts.items()}
    for name in lines.keys() & {"Clock", "Events", "Predictors"}:
        lines[name] = textwrap.fill(lines[name], WIDTH, subsequent_indent=" " * 16)
    return list(lines.values())


def foreknown_facts(filtered: FilteredSample) -> dict[str, str]:
    return {name: printable("; ".join(phrases)) for name, phrases in filtered.foreknown().items()}


def _data_text(estimate: ProcessEstimate, sample: Sample) -> str:
    text = f"{len(sample.values):,} returns"
    if sample.name:
        text += f" of {printable(sample.name)}"
    if sample.labels is not None and sample.labels.dtype.kind == "M":
        text += f", {sample.labels[0]} to {sample.labels[-1]}".replace(" 00:00:00", "")
    if len(sample.values) != estimate.n:
        text += f" (estimated on {estimate.n:,} others)"
    return text


def _driver_text(estimate: ProcessEstimate) -> str:
    driver = estimate.model.driver.at_spacing(1 / estimate.delta)
    shape = (
        "estimated" if estimate.estimates_shape and driver.shape_name not in estimate.fixed else f"= {driver.shape:.6g}"
    )
    text = f"{driver.name}, {driver.shape_name} {shape}"
    if driver.brownian:
        text += f", Brownian share {driver.brownian:g}"
    return text


def _unit_text(preparation: Preparation, sample: Sample, delta: float) -> str:
    if preparation.clock and preparation.clock.counts_rows:
        return "one usual row" if preparation.clock.unit == 1 else f"{1 / preparation.clock.unit:.6g} usual rows"
    if sample.times and isinstance(sample.times.ends, pd.DatetimeIndex):
        return "one day"
    if not preparation.equal_spacing:
        return "that of the times"
    intervals = 1 / delta
    return "one sampling interval" if intervals == 1 else f"{intervals:.6g} sampling intervals"


def _clock_text(clock: Clock, sample: Sample) -> str:
    findings = clock.findings()
    if clock.counts_rows and sample.times:
        missing = np.maximum(sample.times.lengths / clock.unit - 1, 0)
        if missing.sum() >= 1:
            gaps = counted(int(np.count_nonzero(missing)), "gap")
            findings.append(f"{counted(round(missing.sum()), 'row')} missing in {gaps}")
    return printable(f"{clock.name}: {'; '.join(findings)}")


def _cube_fact(estimate: Estimate) -> dict[str, str]:
    if not estimate.cube:
        return {}
    return {"Cube": f"{printable(estimate.cube)}, fingerprint {printable(estimate.fingerprint)[:12]}"}


def _check_facts(estimate: Estimate) -> dict[str, str]:
    facts = {"Held fixed": printable(", ".join(estimate.fixed))} if estimate.fixed else {}
    return facts | ({} if estimate.p_value is None else {"Model check": f"p = {estimate.p_value:.2g}"})


def _facts(estimate: ProcessEstimate, preparation: Preparation, sample: Sample) -> dict[str, str]:
    facts = {"Data": _data_text(estimate, sample), "Method": _TITLES.get(estimate.method, printable(estimate.method))}
    if sample.portfolio:
        positions = sample.portfolio.positions
        facts["Positions"] = f"{len(positions):,}, net {positions.sum():,.6g} and gross {np.abs(positions).sum():,.6g}"
    facts |= _cube_fact(estimate)
    facts["Driver"] = _driver_text(estimate)
    for name, value in estimate.model.setting_values.items():
        facts[name.capitalize().replace("_", " ")] = f"{value:g}"
    facts["Unit of time"] = _unit_text(preparation, sample, estimate.delta)
    if preparation.clock:
        facts["Clock"] = _clock_text(preparation.clock, sample)
    if sample.times and not preparation.equal_spacing:
        shortest, median, longest = np.quantile(sample.times.lengths, [0, 0.5, 1])
        facts["Intervals"] = f"from {shortest:.3g} to {longest:.3g} long, with a median of {median:.3g}"
    if preparation.mean:
        facts["Mean return"] = number(preparation.mean)
    return facts


def _moments_remark(tail_index: pd.Series) -> str:
    def verdict(order: int) -> str:
        text = "finite" if tail_index["estimate"] > order else "infinite"
        return f"{text} (uncertain)" if tail_index["lower"] < order < tail_index["upper"] else text

    return f"Moments of returns: variance {verdict(2)}, fourth {verdict(4)}, eighth {verdict(8)}."


def _doubts(estimate: Estimate) -> list[str]:
    missing = [f"There are no intervals: {printable(estimate.no_intervals)}."] if estimate.no_intervals else []
    return missing + [f"Warning: {printable(text)}" for text in estimate.warning_texts]


def _rows(names: Iterable[str], numbers: np.ndarray) -> list[list[str]]:
    return [[name, *map(number, values)] for name, values in zip(names, numbers, strict=True)]


def _text_row(row: Sequence[str]) -> str:
    name, *cells = row
    return f"{name:<22}" + "".join(f"{cell:>14}" for cell in cells)


def _html_row(row: Sequence[str], tag: str = "td", align: str = "right") -> str:
    name, *cells = map(html.escape, row)
    body = "".join(f"<{tag} style='text-align:{align}'>{cell}</{tag}>" for cell in cells)
    return f"<tr><th style='text-align:left'>{name}</th>{body}</tr>"


def summarise(filtered: FilteredSample, level: float) -> Summary:
    """The summary of a continuous-time GARCH model's fit."""
    estimate = filtered.estimate
    facts = _facts(estimate, filtered.preparation, filtered.sample) | foreknown_facts(filtered) | _check_facts(estimate)
    derived = quantity_table(filtered, level)
    remarks = [_moments_remark(derived.loc["tail_index"])] if "tail_index" in derived.index else []
    return _laid_out(f"{estimate.model.title} fit", facts, estimate, level, derived, remarks)


def summarise_user(result: "UserResult", level: float) -> Summary:
    """The summary of the fit of a user's model."""
    estimate = result.estimate
    facts = {
        "Data": f"{estimate.n:,} observations",
        "Method": _TITLES.get(estimate.method, printable(estimate.method)),
        **_cube_fact(estimate),
        "Statistic": printable(result.statistic),
        "Model check": "none: the statistic has no entry to spare",
    }
    return _laid_out(f"Fit of {printable(result.simulator)}", facts | _check_facts(estimate), estimate, level)


def _laid_out(
    title: str,
    facts: dict[str, str],
    estimate: Estimate,
    level: float,
    derived: pd.DataFrame | None = None,
    remarks: Sequence[str] = (),
) -> Summary:
    """The facts, a table of the parameters and of any ``derived`` quantities, the remarks, and the warnings."""
    heading = ["", "estimate", "std. error", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    parameters = _rows(estimate.names, np.c_[estimate.values, estimate.std_err(), estimate.interval(level)])
    quantities = [] if derived is None else _rows(derived.index, derived.to_numpy())
    remarks = [*remarks, *_doubts(estimate)]

    paragraphs = [
        "\n".join([title, *fact_lines(facts)]),
        "\n".join(map(_text_row, [heading, *parameters])),
        "\n".join(map(_text_row, quantities)),
        *(textwrap.fill(text, WIDTH) for text in remarks),
    ]
    summary = Summary("\n\n".join(filter(None, paragraphs)))
    summary.html = (
        f"<div class='tex2jax_ignore mathjax_ignore'><p><strong>{html.escape(title)}</strong></p>"
        f"<table>{''.join(_html_row(fact, align='left') for fact in facts.items())}</table>"
        f"<table>{_html_row(heading, tag='th')}{''.join(map(_html_row, parameters + quantities))}</table>"
        f"{''.join(f'<p>{html.escape(text)}</p>' for text in remarks)}</div>"
    )
    return summary

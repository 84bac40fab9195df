"""A fit as text and as HTML."""

import html
import math
import textwrap

import numpy as np

from gridii._text import printable
from gridii.estimators.estimate import Estimate
from gridii.results.quantities import quantity_table
from gridii.risk.forecast import infinite_variance_note
from gridii.series.sample import Sample

WIDTH = 78
_METHODS = {
    "ii": "indirect inference",
    "argmin": "indirect inference, plain argmin",
    "ii-star": "indirect inference, exact binding function",
    "mm": "method of moments",
    "opb": "optimal prediction-based estimating function",
    "pml": "pseudo-maximum likelihood",
    "fixed": "none: the parameters are given",
}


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
    return "-" if math.isnan(value) else "infinite" if math.isinf(value) else f"{value:.4g}"


def _facts(estimate: Estimate, sample: Sample) -> list[tuple[str, str]]:
    origin, solution, index = estimate.origin, estimate.solution, sample.labels
    driver = estimate.model.driver.at_spacing(1 / origin.delta)
    data = f"{len(sample.values):,} returns" + (f" of {printable(sample.name)}" if sample.name else "")
    if index is not None and index.dtype.kind == "M":
        data += f", {index[0]} to {index[-1]}".replace(" 00:00:00", "")
    if len(sample.values) != origin.n:
        data += f" (estimated on {origin.n:,} others)"
    shape = "estimated" if solution.estimates_shape else f"= {driver.shape:.6g}"
    facts = [
        ("Data", data),
        ("Method", _METHODS.get(origin.method, printable(origin.method))),
        ("Cube", f"{printable(origin.cube)}, fingerprint {printable(origin.fingerprint)[:12]}" if origin.cube else ""),
        (
            "Driver",
            f"{driver.name}, {driver.shape_name} {shape}"
            + (f", Brownian share {driver.brownian:g}" if driver.brownian else ""),
        ),
        *((name.capitalize().replace("_", " "), f"{value:g}") for name, value in estimate.model.setting_values.items()),
        (
            "Unit of time",
            "one sampling interval" if origin.delta == 1 else f"{1 / origin.delta:.6g} sampling intervals",
        ),
        ("Mean return", number(solution.mean) if solution.mean else ""),
        ("Model check", "" if solution.p_value is None else f"p = {solution.p_value:.2g}"),
    ]
    return [(name, text) for name, text in facts if text]


def _moments(index: float, lower: float, upper: float) -> str:
    def verdict(order: int) -> str:
        return ("finite" if index > order else "infinite") + (" (uncertain)" if lower < order < upper else "")

    return f"Moments of returns: variance {verdict(2)}, fourth {verdict(4)}, eighth {verdict(8)}."


def summarise(estimate: Estimate, sample: Sample, level: float) -> Summary:
    derived, reason, title = quantity_table(estimate, level), estimate.no_intervals, f"{estimate.model.title} fit"
    spread = np.c_[estimate.std_err(), estimate.interval(level)]
    heading = ["", "estimate", "std. error", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    rows = [
        [name, *map(number, values)]
        for name, values in zip(
            [*estimate.names, *derived.index], [*np.c_[estimate.values, spread], *derived.to_numpy()], strict=True
        )
    ]
    remarks = infinite_variance_note(estimate.model)
    if "tail_index" in derived.index:
        remarks.insert(0, _moments(*derived.loc["tail_index", ["estimate", "lower", "upper"]]))
    remarks += [f"There are no intervals: {printable(reason)}."] if reason else []
    remarks += [f"Warning: {printable(text)}" for text in estimate.warnings]
    facts = _facts(estimate, sample)

    table = [f"{row[0]:<22}" + "".join(f"{cell:>14}" for cell in row[1:]) for row in (heading, *rows)]
    table.insert(1 + len(estimate.names), "")
    lines = [title, *(f"  {name:<14}{text}" for name, text in facts), "", *table]
    summary = Summary("\n".join(lines) + "".join("\n\n" + textwrap.fill(text, WIDTH) for text in remarks))

    def cells(tag: str, row: list[str] | tuple[str, ...], align: str = "right") -> str:
        return (
            f"<tr><th style='text-align:left'>{html.escape(row[0])}</th>"
            + "".join(f"<{tag} style='text-align:{align}'>{html.escape(cell)}</{tag}>" for cell in row[1:])
            + "</tr>"
        )

    summary.html = (
        f"<div class='tex2jax_ignore mathjax_ignore'><p><strong>{title}</strong></p>"
        f"<table>{''.join(cells('td', fact, 'left') for fact in facts)}</table>"
        f"<table>{cells('th', heading)}{''.join(cells('td', row) for row in rows)}</table>"
        f"{''.join(f'<p>{html.escape(text)}</p>' for text in remarks)}</div>"
    )
    return summary

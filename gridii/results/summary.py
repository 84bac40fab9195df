"""A fit as text and as HTML."""

import html
import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from gridii._text import printable
from gridii.risk.forecast import infinite_variance_note

if TYPE_CHECKING:
    from gridii.results.fit import Fit

_WIDTH = 78
_METHODS = {
    "ii": "indirect inference",
    "argmin": "indirect inference, plain argmin",
    "ii-star": "indirect inference, exact binding function",
    "mm": "method of moments",
    "opb": "optimal prediction-based estimating function",
    "pml": "pseudo-maximum likelihood",
}


class Summary(str):
    """Text that a notebook shows as tables."""

    html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def number(value: float) -> str:
    return "-" if math.isnan(value) else "infinite" if math.isinf(value) else f"{value:.4g}"


def _facts(fit: "Fit") -> list[tuple[str, str]]:
    origin, driver, index = fit._origin, fit.driver, fit._sample.labels
    data = f"{len(fit._sample.values):,} returns" + (f" of {printable(fit._sample.name)}" if fit._sample.name else "")
    if index is not None and index.dtype.kind == "M":
        data += f", {index[0]} to {index[-1]}".replace(" 00:00:00", "")
    if len(fit._sample.values) != fit.n:
        data += f" (estimated on {fit.n:,} others)"
    shape = "estimated" if fit._solution.estimates_shape else f"= {driver.shape:.6g}"
    facts = [
        ("Data", data),
        ("Method", _METHODS.get(fit.method, printable(fit.method))),
        ("Cube", f"{printable(origin.cube)}, fingerprint {printable(origin.fingerprint)[:12]}" if origin.cube else ""),
        (
            "Driver",
            f"{driver.name}, {driver.shape_name} {shape}"
            + (f", Brownian share {driver.brownian:g}" if driver.brownian else ""),
        ),
        ("Unit of time", "one sampling interval" if fit.delta == 1 else f"{1 / fit.delta:.6g} sampling intervals"),
        ("Mean return", number(fit.mean) if fit.mean else ""),
        ("Model check", "" if fit.p_value is None else f"p = {fit.p_value:.2g}"),
    ]
    return [(name, text) for name, text in facts if text]


def _moments(index: float, lower: float, upper: float) -> str:
    def verdict(order: int) -> str:
        return ("finite" if index > order else "infinite") + (" (uncertain)" if lower < order < upper else "")

    return f"Moments of returns: variance {verdict(2)}, fourth {verdict(4)}, eighth {verdict(8)}."


def summarise(fit: "Fit", level: float) -> Summary:
    derived, reason = fit.derived(level), fit._uncertainty if isinstance(fit._uncertainty, str) else None
    spread = np.full((len(fit._names), 3), np.nan) if reason else np.c_[fit.std_err, fit.conf_int(level)]
    heading = ["", "estimate", "std. error", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    rows = [
        [name, *map(number, values)]
        for name, values in zip(
            [*fit._names, *derived.index], [*np.c_[fit._values, spread], *derived.to_numpy()], strict=True
        )
    ]
    remarks = [
        _moments(*derived.loc["tail_index", ["estimate", "lower", "upper"]]),
        *infinite_variance_note(fit._model),
    ]
    remarks += [f"There are no intervals: {printable(reason)}."] if reason else []
    remarks += [f"Warning: {printable(text)}" for text in fit.warnings]
    facts = _facts(fit)

    table = [f"{row[0]:<22}" + "".join(f"{cell:>14}" for cell in row[1:]) for row in (heading, *rows)]
    table.insert(1 + len(fit._names), "")
    lines = ["COGARCH(1,1) fit", *(f"  {name:<14}{text}" for name, text in facts), "", *table]
    summary = Summary("\n".join(lines) + "".join("\n\n" + textwrap.fill(text, _WIDTH) for text in remarks))

    def cells(tag: str, row: list[str] | tuple[str, ...], align: str = "right") -> str:
        return (
            f"<tr><th style='text-align:left'>{html.escape(row[0])}</th>"
            + "".join(f"<{tag} style='text-align:{align}'>{html.escape(cell)}</{tag}>" for cell in row[1:])
            + "</tr>"
        )

    summary.html = (
        "<div class='tex2jax_ignore mathjax_ignore'><p><strong>COGARCH(1,1) fit</strong></p>"
        f"<table>{''.join(cells('td', fact, 'left') for fact in facts)}</table>"
        f"<table>{cells('th', heading)}{''.join(cells('td', row) for row in rows)}</table>"
        f"{''.join(f'<p>{html.escape(text)}</p>' for text in remarks)}</div>"
    )
    return summary

"""A fit as text and as HTML."""

import html
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from gridii._text import printable
from gridii.engine.estimate import Estimate

WIDTH = 78
_METHODS = {"ii": "indirect inference", "argmin": "indirect inference, plain argmin"}
_METHODS["local"] = "indirect inference, simulated near the answer"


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


class Summarised:
    """A result that a terminal and a notebook show by its summary."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return "infinite" if math.isinf(value) else f"{value:.4g}"


def _rows(names: Iterable[str], numbers: np.ndarray) -> list[list[str]]:
    return [[name, *map(number, values)] for name, values in zip(names, numbers, strict=True)]


def _text_row(row: Sequence[str]) -> str:
    name, *cells = row
    return f"{name:<22}" + "".join(f"{cell:>14}" for cell in cells)


def _html_row(row: Sequence[str], tag: str = "td", align: str = "right") -> str:
    name, *cells = map(html.escape, row)
    body = "".join(f"<{tag} style='text-align:{align}'>{cell}</{tag}>" for cell in cells)
    return f"<tr><th style='text-align:left'>{name}</th>{body}</tr>"


def fact_lines(facts: dict[str, str]) -> list[str]:
    """A line for each fact, or several for a list of findings."""
    lines = (f"  {name:<14}{text}" for name, text in facts.items())
    return [textwrap.fill(line, WIDTH, subsequent_indent=" " * 16) if "; " in line else line for line in lines]


def summarise(title: str, facts: dict, estimate: Estimate, level: float, derived: Any = None, *remarks: str) -> Summary:
    """The facts, a table of the parameters and of any ``derived`` quantities, the remarks, and the warnings."""
    facts = {"Data": "", "Method": _METHODS.get(estimate.method, printable(estimate.method)), "Cube": ""} | facts
    if estimate.cube:
        facts["Cube"] = f"{printable(estimate.cube)}, fingerprint {printable(estimate.fingerprint)[:12]}"
    held = (f"{name} = {estimate.equal[name]}" if name in estimate.equal else name for name in estimate.fixed)
    facts["Held fixed"] = printable(", ".join(held))
    facts["Prior for"] = printable(", ".join(estimate.prior))
    if estimate.p_value is not None:
        facts["Model check"] = f"p = {estimate.p_value:.2g}"
    facts = {name: text for name, text in facts.items() if text}
    heading = ["", "estimate", "std. error", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    parameters = _rows(estimate.names, np.c_[estimate.values, estimate.std_err(), estimate.interval(level)])
    quantities = [] if derived is None else _rows(derived.index, derived.to_numpy())
    if estimate.no_intervals:
        remarks += (f"There are no intervals: {printable(estimate.no_intervals)}.",)
    remarks += tuple(f"Warning: {printable(text)}" for text in estimate.warning_texts)
    blocks = [title, *fact_lines(facts)], map(_text_row, [heading, *parameters]), map(_text_row, quantities)
    paragraphs = [*map("\n".join, blocks), *(textwrap.fill(text, WIDTH) for text in remarks)]
    summary = Summary("\n\n".join(filter(None, paragraphs)))
    summary.html = (
        f"<div class='tex2jax_ignore mathjax_ignore'><p><strong>{html.escape(title)}</strong></p>"
        f"<table>{''.join(_html_row(fact, align='left') for fact in facts.items())}</table>"
        f"<table>{_html_row(heading, tag='th')}{''.join(map(_html_row, parameters + quantities))}</table>"
        f"{''.join(f'<p>{html.escape(text)}</p>' for text in remarks)}</div>"
    )
    return summary

"""The picture of a fit's clock: its factors through the week, and the steps that are longer than usual."""

from typing import Any

import numpy as np

from gridii.errors import ParameterError
from gridii.markets.clock.days import WEEKDAY_NAMES, weekday_of
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.plots.figures import ACCENT, INK, MUTED, label, new_figure, time_axis

_STEPS_AHEAD = 2100  # a week of five-minute bars


def _week(axes: Any, filtered: FilteredSample) -> None:
    """Draw the factors of the next week's steps, or of as many as a forecast has."""
    clock = filtered.preparation.clock
    assert clock
    ahead = filtered.future.usual(_STEPS_AHEAD if clock.kind == "intraday" else 7)
    days = filtered.future.trading_days(ahead.ends)
    shown = np.flatnonzero(days < days[0] + 7) if clock.kind != "coarse" else np.arange(len(days))
    factors = ahead.steps.factors[shown]
    shut = ahead.steps.closures[shown]
    axes.axhline(1, color=MUTED, linewidth=0.8)
    axes.plot(shown, np.where(shut, np.nan, factors), ".-", color=INK, markersize=3, label="open")
    if shut.any():
        axes.plot(shown[shut], factors[shut], "o", color=ACCENT, label="over a closure")
        axes.legend(frameon=False, ncols=2)
    firsts = np.flatnonzero(np.diff(days[shown], prepend=-1))
    axes.set_xticks(firsts, [WEEKDAY_NAMES[weekday][:3] for weekday in weekday_of(days[firsts])])
    axes.set_ylim(0, 1.25 * factors.max())
    label(axes, "Factors of the next steps", y="size against a usual step")


def _variances(axes: Any, filtered: FilteredSample) -> None:
    """Draw each of the sample's steps by its length, and by its variance with the factor."""
    times = filtered.sample.times
    assert times
    x = np.asarray(time_axis(times.ends))
    axes.plot(x, times.lengths * times.steps.factors**2, ".", color=MUTED, markersize=2, label="length × factor²")
    axes.plot(x, times.lengths, ".", color=INK, markersize=2, label="length")
    axes.set_yscale("log")
    axes.margins(y=0.2)
    axes.legend(frameon=False, ncols=2, markerscale=4, loc="upper left")
    label(axes, "The sample's steps", y="in the unit of time")


def plot_clock(filtered: FilteredSample) -> Any:
    times = filtered.sample.times
    if not filtered.preparation.clock or not times or times.ends is None:
        raise ParameterError("This fit has no clock to draw. Give the returns dates, and pass clock='market'.")
    figure = new_figure(10, 7)
    top, bottom = figure.subplots(2, 1)
    _week(top, filtered)
    _variances(bottom, filtered)
    return figure

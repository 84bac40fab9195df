import io
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.path import Path
from scipy.special import ndtri

import gridii
from gridii.engine.estimate import Comparison
from gridii.markets.results.fit import filtered_sample_of
from gridii.markets.results.plots import region
from gridii.plots.estimate import plot_estimate
from gridii.plots.figures import ACCENT


def svg(figure):
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return buffer.getvalue()


@pytest.mark.parametrize("options", [{}, {"cube": "paper"}, {"method": "pml"}])
def test_every_panel_is_drawn_and_a_name_stays_text(dated, options):
    text = svg(gridii.estimate(dated.rename("$x^$ <b>"), **options).plot(horizon=3))
    assert all(
        title in text for title in ("volatility: $x^$ &lt;b&gt;", "(η, φ)", "Forecast fan", "model's law", "Clustering")
    )


def test_the_band_is_two_volatilities_wide(fit):
    upper = fit.plot("volatility").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(upper, fit.mean * fit.clock["factor"] + 2 * fit.conditional_volatility)
    with pytest.raises(gridii.ParameterError, match="nearest is 'forecast'"):
        fit.plot("forcast")


def test_the_region_holds_its_share_of_the_weight(fit):
    draws = filtered_sample_of(fit).estimate.uncertainty
    inside = Path(region(draws, 0.95).T).contains_points(draws.values[1:3].T)
    assert draws.weights[inside].sum() == pytest.approx(0.95, abs=0.01)


def test_rolling_parameters_are_drawn_with_gaps_for_failures(dated):
    table = gridii.estimate_rolling(dated.mask(dated.index == dated.index[2500]), 1000, step=1000, progress=False)
    figure = gridii.plot_rolling(table)
    np.testing.assert_array_equal(figure.axes[2].lines[0].get_ydata(), table["phi"])
    assert "95% interval" in svg(figure)


def test_of_many_entries_only_a_real_misfit_is_marked():
    gaps = ndtri((np.arange(200) + 0.5) / 200)  # as a true model gives them: ten lie beyond 1.96
    gaps[7] = 5
    comparison = Comparison(tuple(f"entry {k}" for k in range(200)), gaps, np.zeros(200), np.ones(200))
    estimate = SimpleNamespace(names=["a"], fixed=(), compare=lambda: comparison, p_value=0.5)
    (axes,) = plot_estimate(estimate, "statistics").axes
    assert [bar.get_width() for bar in axes.containers[0] if bar.get_facecolor() == to_rgba(ACCENT)] == [5]

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.path import Path

import gridii
from gridii.markets.results.fit import filtered_sample_of
from gridii.markets.results.plots import region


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

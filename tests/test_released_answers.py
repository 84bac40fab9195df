"""A program written against a release keeps its answers. Later releases may add keys."""

import json

import pytest

from tests.released_calls import CALLS, FIXTURES

RECORDED = json.loads((FIXTURES / "answers-v1.json").read_text())
# Risk measures keep their Monte Carlo error, and the filter is interpolated from a table.
TOLERANCES = {
    "exact": 1e-11,
    "volatility": 0.01,
    "residuals": 0.01,
    "residual": 0.01,
    "tests": 0.05,
    "Kolmogorov-Smirnov": 0.15,
} | dict.fromkeys(["value_at_risk", "forecast", "cumulative", "cumulative_forecast", "VaR 1%"], 0.02)


def assert_kept(found, recorded, place, tolerance=2e-3):
    if isinstance(recorded, dict):
        for key, item in recorded.items():
            if key == "least_p_value" and item is not None:
                assert found[key] >= item * (1 - tolerance), place
            else:
                assert_kept(found[key], item, f"{place}/{key}", TOLERANCES.get(key, tolerance))
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), place
        for k, item in enumerate(recorded):
            assert_kept(found[k], item, f"{place}/{k}", tolerance)
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=tolerance, abs=0, nan_ok=True), place
    else:
        assert found == recorded, place


@pytest.mark.parametrize("name", RECORDED)
def test_a_released_call_gives_the_answer_of_the_release(name):
    assert_kept(CALLS[name](), RECORDED[name], name)

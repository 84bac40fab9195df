"""A program written against a release keeps its answers. Later releases may add keys."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import gridii
from tests import released_calls, released_calls_v2, released_calls_v3

CALLS = {1: released_calls.CALLS, 2: released_calls_v2.CALLS, 3: released_calls_v3.CALLS}
RECORDED = {
    release: json.loads((released_calls.FIXTURES / f"answers-v{release}.json").read_text()) for release in CALLS
}
# Risk measures keep their Monte Carlo error, and the filter is interpolated from a table.
TOLERANCES = {
    "exact": 1e-11,
    "volatility": 0.01,
    "residuals": 0.01,
    "residual": 0.01,
    "tests": 0.05,
    "Kolmogorov-Smirnov": 0.15,
} | dict.fromkeys(["value_at_risk", "forecast", "cumulative", "cumulative_forecast", "VaR 1%"], 0.02)

# Local simulation draws other noise once rounding moves its first guess, as another processor's exp and log do.
LOCAL = {"unequal times", "unequal times, GJR", "local, another driver", "local, two factors"}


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


def assert_kept_within_noise(found, recorded, place):
    """Estimates and intervals within a standard error, and the risk, which hardly rests on them, within 1%."""
    errors = np.array(list(recorded["std_err"].values()))
    for name, error in recorded["std_err"].items():
        assert found["params"][name] == pytest.approx(recorded["params"][name], abs=error), place
    for end in "lower", "upper":
        assert (np.abs(np.subtract(found["conf_int"][end], recorded["conf_int"][end])) <= errors).all(), place
    assert_kept(found, {key: recorded[key] for key in ("std_err", "derived")}, place, tolerance=0.15)
    others = recorded.keys() - {"params", "conf_int", "std_err", "derived"}
    assert_kept(found, {key: recorded[key] for key in others}, place, tolerance=0.01)


@pytest.mark.parametrize(("release", "name"), [(release, name) for release in CALLS for name in RECORDED[release]])
def test_a_released_call_gives_the_answer_of_the_release(release, name):
    if name == "pickles" and int(pd.__version__.partition(".")[0]) < 3:
        pytest.skip("they hold frames of pandas 3, which an older pandas cannot unpickle")
    compare = assert_kept_within_noise if name in LOCAL else assert_kept
    compare(CALLS[release][name](), RECORDED[release][name], name)


def test_what_the_first_release_pickled_opens():
    objects = pickle.loads((released_calls.FIXTURES / "objects-v1.pickle").read_bytes())
    cube = pickle.loads(pickle.dumps(objects["cube"]))
    assert cube.dataset.identical(gridii.open_cube(released_calls.FIXTURES / "cube-v1-yule-walker.zip").dataset)
    fit = gridii.estimate(gridii.simulate(0.1, 0.2, 0.1, 250, seed=1), objects["cube"])
    assert fit.params.tolist() == pytest.approx([0.04584839, 0.1, 0.05])
    assert objects["driver"] == gridii.CompoundPoisson(3.0)
    assert objects["summary"].startswith("COGARCH(1,1) fit")
    assert [getattr(gridii, call.__name__) for call in objects["calls"]] == objects["calls"]

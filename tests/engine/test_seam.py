import json
import subprocess
import sys

import numpy as np

from tests.support import ROOT


def test_a_toy_model_is_built_and_queried_by_the_engine_alone(tmp_path):
    command = [sys.executable, "-m", "tests.engine.toy_model", tmp_path / "toy.zarr"]
    found = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert "gridii.engine.lookup.cube_lookup" in found["modules"]
    assert not [name for name in found["modules"] if name.startswith(("gridii.cogarch", "gridii.markets"))]

    # The maximum likelihood estimates. The log of a size has the variance 1/2n, and that of a ratio twice as much.
    first, second, third = found["sizes"]
    exact = np.array([first, second / first, third / first])
    errors = exact * np.sqrt(np.array([1, 2, 2]) / 400)
    assert list(found["values"]) == ["size", "rate", "spread"]
    assert np.all(np.abs(list(found["values"].values()) - exact) < 0.2 * errors)  # 400 paths err by 0.05 of these
    np.testing.assert_allclose(found["std_err"], errors, rtol=0.15)  # and by 3.5% here

"""Files of each released format version. They are never rewritten: a later gridii must still open them."""

import shutil

import numpy as np
import pytest

import gridii
from gridii.cube.spec_files import load_spec
from tests.support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize(("name", "spread"), [("cube-v1-yule-walker", "variance"), ("cube-v1-garch", "covariance")])
def test_a_version_1_cube_opens_whole_and_is_what_its_spec_gives(name, spread, build, tmp_path):
    import xarray

    cube = gridii.open_cube(FIXTURES / f"{name}.zip")
    assert cube.spec == load_spec(FIXTURES / f"{name}.toml").to_dict()
    assert set(cube.dataset.data_vars) == {"count", "mean", spread}
    xarray.testing.assert_allclose(cube.dataset, build(FIXTURES / f"{name}.toml").dataset, rtol=5e-3, atol=1e-4)
    shutil.unpack_archive(FIXTURES / f"{name}.zip", tmp_path / "unpacked")
    xarray.testing.assert_equal(xarray.open_zarr(tmp_path / "unpacked").load(), cube.dataset)
    assert gridii.estimate(gridii.simulate(0.1, 0.2, 0.1, 250, seed=1), cube).cube_fingerprint == cube.fingerprint


def test_a_version_1_fit_opens_whole():
    fit = gridii.load_fit(FIXTURES / "fit-v1.json")
    assert (fit.n, fit.method, fit.delta, str(fit.returns.index[0].date())) == (250, "ii", 0.5, "2024-01-01")
    np.testing.assert_allclose(fit.params, [0.20502607, 0.49236365, 0.48567847, 2.8984325], rtol=1e-6)
    np.testing.assert_allclose(fit.conf_int().loc["phi"], [0.25524557, 0.69119725], rtol=1e-6)
    assert len(fit.plot().axes) == 6

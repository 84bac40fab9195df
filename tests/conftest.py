import gc
import os
import shutil

import distributed
import hypothesis
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gridii
from gridii.cli import commands
from tests.compiling import compile_in_turns
from tests.support import LOOPBACK, SPEC, THETA, thinned

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
hypothesis.settings.load_profile("seeded")
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    no_proxy="127.0.0.1,localhost",
    MPLBACKEND="agg",
)


def pytest_collection_modifyitems(items):
    """Start with the long tests, so that no worker is left alone with them at the end."""
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


def pytest_collection_finish():
    """Keep the garbage collector from searching the libraries' and the compiler's objects again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def shared_compiling(tmp_path_factory):
    if "PYTEST_XDIST_WORKER" in os.environ:
        compile_in_turns(tmp_path_factory.getbasetemp().parent)


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("GRIDII_CACHE", str(folder))
    return folder


@pytest.fixture(scope="session")
def client():
    """Threads in this process, which start at once and share its compiled kernels."""
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def build(client, tmp_path):
    def build(spec=SPEC, name="built.zarr", **options):
        return gridii.build_cube(spec, tmp_path / name, client, progress=False, **options)

    return build


@pytest.fixture(scope="session")
def reference(client, tmp_path_factory):
    """The folder of a cube built from SPEC. Tests must not change it."""
    folder = tmp_path_factory.mktemp("reference") / "cube.zarr"
    gridii.build_cube(SPEC, folder, client, chunk_nodes=16, progress=False)
    return folder


@pytest.fixture
def store(reference, tmp_path):
    """A copy to damage."""
    return shutil.copytree(reference, tmp_path / "cube.zarr")


@pytest.fixture(scope="session")
def returns():
    values = gridii.simulate(**THETA, n=10_000, seed=11)
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def dated(returns):
    return pd.Series(returns[:6000] / 100, pd.bdate_range("2000-01-04", periods=6000), name="close")


@pytest.fixture(scope="session")
def fit(dated):
    return gridii.estimate(dated)


@pytest.fixture(scope="session")
def timed_fit():
    """A fit of 3,000 returns on half of the days, with its times."""
    values, times = thinned(3000, seed=1)
    return gridii.estimate(values, times=times, driver=gridii.VarianceGamma(1.0)), times


@pytest.fixture
def prices_file(dated, tmp_path):
    prices = pd.concat([pd.Series([0.0], [pd.Timestamp("2000-01-03")]), dated.cumsum()])
    (100 * np.exp(prices)).rename("close").rename_axis("date").to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. Any exception but an exit fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words, **options: CliRunner().invoke(
        commands, list(map(str, words)), catch_exceptions=False, **options
    )

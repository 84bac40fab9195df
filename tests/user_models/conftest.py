import pytest

import gridii
from tests.support import write_spec
from tests.user_models.models import GROUPS, MA, MA_FILE, OF_FILE


@pytest.fixture(scope="session")
def ma_cube(client, tmp_path_factory):
    return gridii.build_cube(MA, tmp_path_factory.mktemp("ma") / "ma.zarr", client, progress=False)


@pytest.fixture(scope="session")
def groups_store(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("groups") / "groups.zarr"
    gridii.build_cube(GROUPS, store, client, progress=False)
    return store


@pytest.fixture
def spec_file(tmp_path):
    """A spec beside the file with its functions, in a folder of their own."""
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "ma.py").write_text(MA_FILE)
    return write_spec(tmp_path / "model" / "ma.toml", OF_FILE)

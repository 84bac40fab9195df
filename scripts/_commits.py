"""Another commit's package, to measure beside this checkout's."""

import io
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def checkout_of(commit):
    """A temporary folder with that commit's package and shipped cubes. Python imports them when it runs there."""
    archive = subprocess.check_output(["git", "archive", commit, "gridii", "store"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder

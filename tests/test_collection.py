"""The README's test command reaches every test file. pytest silently skips some folders, such as any named build."""

import subprocess
import sys

from tests.support import ROOT

# pytest as scripts/test.py runs it: at the root, with no paths. Each file that it would import is printed instead.
LIST_FILES = """
import pytest

class Unopened(pytest.File):
    def collect(self):
        print("collected", self.nodeid)
        return []

class Lister:
    def pytest_pycollect_makemodule(self, module_path, parent):
        return Unopened.from_parent(parent, path=module_path)

pytest.main(["--collect-only", "--capture=no", "-qq", "-p", "no:cacheprovider"], plugins=[Lister()])
"""


def test_every_test_file_is_collected():
    printed = subprocess.check_output([sys.executable, "-c", LIST_FILES], cwd=ROOT, text=True, timeout=300)
    collected = {line.removeprefix("collected ") for line in printed.splitlines()}
    files = {path.relative_to(ROOT).as_posix() for path in (ROOT / "tests").rglob("test_*.py")}
    assert files - collected == set()

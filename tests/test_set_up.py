"""The virtual environment behind the README's commands, and what pyproject.toml declares."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from scripts._environment import lowest_versions, working_python
from tests.support import ROOT


@pytest.mark.skipif(os.name != "posix", reason="Windows copies its launcher")
def test_the_interpreter_is_linked_and_a_broken_environment_is_made_anew(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/python").write_text("#!/bin/sh\nexit 127\n")
    (tmp_path / "bin/python").chmod(0o755)
    (tmp_path / "installed-dev").touch()
    python = working_python(tmp_path)
    assert python.is_symlink()
    assert not (tmp_path / "installed-dev").exists()
    assert str(tmp_path) in subprocess.check_output([tmp_path / "bin/pip", "--version"], text=True)
    (tmp_path / "mine").touch()
    working_python(tmp_path)
    assert (tmp_path / "mine").exists()


def test_every_imported_library_is_declared_with_a_lower_bound():
    imported = set()
    for path in (ROOT / "gridii").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {getattr(node, "module", alias.name).partition(".")[0] for alias in node.names}
    owners = packages_distributions()
    needed = {owners[name][0].replace("_", "-") for name in imported - {"gridii", *sys.stdlib_module_names}}
    assert needed <= {pin.partition("=")[0] for pin in lowest_versions()}
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    assert any(re.match("numba.*<", requirement) for requirement in declared)

"""The kernels' compiler can be installed from a wheel."""

import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT


@pytest.mark.parametrize(("name", "last", "later"), [("numba", "0.62.1", "0.63.0"), ("llvmlite", "0.45.1", "0.46.0")])
@pytest.mark.parametrize(("system", "machine"), [("darwin", "x86_64"), ("darwin", "arm64"), ("linux", "x86_64")])
def test_only_an_intel_mac_is_held_to_the_last_version_with_wheels_for_it(system, machine, name, last, later):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    platform = {"sys_platform": system, "platform_machine": machine}
    allowed = [last, later]
    for requirement in map(Requirement, declared):
        if requirement.name == name and (not requirement.marker or requirement.marker.evaluate(platform)):
            allowed = list(requirement.specifier.filter(allowed))
    assert allowed == ([last] if (system, machine) == ("darwin", "x86_64") else [last, later])

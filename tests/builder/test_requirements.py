"""The kernels' compiler can be installed from a wheel."""

import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT


@pytest.mark.parametrize(
    ("system", "machine", "newest"),
    [("darwin", "x86_64", "0.62.1"), ("darwin", "arm64", "0.68.0"), ("linux", "x86_64", "0.68.0")],
)
def test_only_an_intel_mac_is_held_to_the_last_numba_with_wheels_for_it(system, machine, newest):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    platform = {"sys_platform": system, "platform_machine": machine}
    allowed = ["0.62.1", "0.63.0", "0.68.0"]
    for requirement in map(Requirement, declared):
        if requirement.name == "numba" and (not requirement.marker or requirement.marker.evaluate(platform)):
            allowed = list(requirement.specifier.filter(allowed))
    assert allowed[-1] == newest

"""The package keeps its one-way flow, and its public surface."""

import ast

import gridii
from tests.support import ROOT

MAY_IMPORT = {
    "model": set(),
    "series": set(),
    "auxiliary": {"model"},
    "cube": {"model", "auxiliary"},
}
OWNERS = {
    "zarr": {"cube"},
    "dask": {"build", "study"},
    "distributed": {"build", "study"},
    "click": set(),
    "matplotlib": {"plots", "inference"},
}


def test_imports_flow_one_way_and_only_the_command_line_prints():
    for part, allowed in MAY_IMPORT.items():
        for path in (ROOT / "gridii" / part).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                assert not (isinstance(node, ast.Name) and node.id == "print"), path
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                    if isinstance(node, ast.Import)
                    else []
                )
                for top, second, *_ in (f"{name}.".split(".") for name in names):
                    assert part in OWNERS.get(top, {part}), (path, top)
                    assert top != "gridii" or second not in {*MAY_IMPORT, "cli"} - allowed - {part}, (path, second)


def test_the_public_names_all_resolve():
    assert {"estimate", "estimate_many", "read_returns", "simulate", "build_cube", "open_cube"} < set(gridii.__all__)
    assert all(getattr(gridii, name) for name in gridii.__all__)

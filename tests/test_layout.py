"""The package keeps its one-way flow, its privacy and its public surface."""

import ast
import graphlib
import re

import pytest

import gridii
from tests.support import ROOT

# Each may import those before it. The modules at the top, other than these, are helpers for all.
ORDER = (
    "numerics model auxiliary kernel cube storage builder clock readers series portfolio estimators "
    "risk plots results study cli inference"
)
APART = {
    "builder": {"study", "cli"},
    "readers": {"cli", "series"},
}  # the only ones that import these, so that a query is light
OWNERS = {
    "zarr": {"storage"},
    "dask": {"builder", "study"},
    "distributed": {"builder", "study"},
    "click": {"cli"},
    "matplotlib": {"plots"},
}
NAMED_TUPLES = {"_fields", "_make", "_replace", "_asdict"}


def sources():
    """Module name → text."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
        for path in (ROOT / "gridii").rglob("*.py")
    }


def package_of(module):
    return f"{module}.".split(".")[1]


def at_run_time(node):
    """All nodes, those inside functions too, but for those that only a type checker sees."""
    yield node
    hidden = node.body if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" else []
    for child in ast.iter_child_nodes(node):
        if child not in hidden:
            yield from at_run_time(child)


def imports(text, modules):
    for node in at_run_time(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f if (f := f"{node.module}.{alias.name}") in modules else node.module for alias in node.names)


def check_flow(modules):
    order, graph = ORDER.split(), {name: set(imports(text, modules)) for name, text in modules.items()}
    graphlib.TopologicalSorter(graph).prepare()
    for module, imported in graph.items():
        own = package_of(module)
        assert own in ("", "errors", *order) or own.startswith("_"), f"{own} has no place in the order"
        rank = len(order) if own == "__main__" else order.index(own) if own in order else -1
        for name in imported:
            assert own in OWNERS.get(name.partition(".")[0], {own}), f"{module} imports {name}"
            if name == "gridii":  # its public names lead anywhere
                assert own in ("cli", "builder"), f"{module} imports the whole of gridii"
            elif name in modules and (other := package_of(name)) in order and other != own:
                assert order.index(other) < rank, f"{module} imports {name}, against the flow"
                assert own in APART.get(other, {own}), f"{module} imports {name}"


def check_privacy(modules):
    """An underscore name may be read from an object only in a package that defines it, and imported from no other."""
    trees, defined = {name: ast.parse(text) for name, text in modules.items()}, {}
    for module, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined.setdefault(node.name, set()).add(package_of(module))
            elif isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Store):
                defined.setdefault(getattr(node, "attr", None) or node.id, set()).add(package_of(module))
    for module, tree in trees.items():
        own = package_of(module)
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.fullmatch(r"_[^_].*[^_]", node.attr):
                is_self = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
                owners = defined.get(node.attr, set())
                allowed = node.attr in NAMED_TUPLES or (own in owners if is_self else owners == {own})
                assert allowed, f"{module} reads {ast.unparse(node)}"
            elif isinstance(node, ast.ImportFrom) and node.module in modules and package_of(node.module) != own:
                hidden = [a.name for a in node.names if re.match("_[^_]", a.name) and f"gridii.{a.name}" not in modules]
                assert not hidden, f"{module} reads {hidden}"


def test_imports_flow_one_way():
    check_flow(sources())


def test_no_package_reads_the_underscore_names_of_another():
    check_privacy(sources())


@pytest.mark.parametrize(
    ("module", "line", "check", "cause"),
    [
        ("plots.fit", "def f():\n    from gridii.results.fit import Fit", check_flow, "cycle"),
        ("results.saving", "def f():\n    from gridii.results import fit", check_flow, "cycle"),
        ("cube.grid", "import gridii.engine.storage.urls", check_flow, "against the flow"),
        ("risk.law", "import zarr", check_flow, "imports zarr"),
        ("risk.law", "import gridii", check_flow, "the whole of gridii"),
        ("cli.cubes", "cube._contents", check_privacy, "reads cube._contents"),
        ("risk.law", "from gridii.results.fit import _index", check_privacy, "reads"),
    ],
)
def test_the_checks_catch_a_breach(module, line, check, cause):
    modules = sources()
    modules[f"gridii.{module}"] += line
    with pytest.raises((AssertionError, graphlib.CycleError), match=cause):
        check(modules)


def test_only_the_command_line_prints():
    for module, text in sources().items():
        calls = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name) and node.id == "print"]
        assert package_of(module) == "cli" or not calls, module


def test_the_public_names_all_resolve():
    assert {"estimate", "estimate_many", "read_returns", "simulate", "build_cube", "open_cube"} < set(gridii.__all__)
    assert all(getattr(gridii, name) for name in gridii.__all__)
    assert {kind.__name__ for kind in gridii.GridiiWarning.__subclasses__()} < set(gridii.__all__)

"""The package keeps its one-way flow, its privacy and its public surface."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from functools import cache

import pytest

import gridii
from scripts.size import QUERY
from tests.support import ROOT

# Each may import those before it. The modules at the top, other than these, are helpers for all.
ORDER = [
    "numerics",
    *(f"engine.{name}" for name in ("model", "estimate", "cube", "storage", "lookup", "ranges", "rounds", "builder")),
    "cogarch",
    "user_models",
    "plots",
    "results",
    "tables",
    *(f"markets.{name}" for name in ("clock", "readers", "series", "portfolio", "risk", "fitting")),
    "markets.results",
    "estimating",
    "batch",
    "group",
    "study",
    "cli",
]
APART = {  # the only ones that import these, so that a query is light
    "engine.builder": {"results", "study", "cli"},
}
OWNERS = {
    "zarr": {"engine.storage"},
    "dask": {"engine.builder"},
    "distributed": {"engine.builder"},
    "click": {"cli"},
    "matplotlib": {"plots", "markets.results"},
}
MODELS_WORDS = re.compile(r"β|\bbeta\b|driver|cogarch|two.factor|\bgarch\b|volatility", re.IGNORECASE)
NAMED_TUPLES = {"_fields", "_make", "_replace", "_asdict"}


@cache
def sources():
    """Module name → text."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
        for path in (ROOT / "gridii").rglob("*.py")
    }


@cache
def nodes_of(text):
    return list(ast.walk(ast.parse(text)))


def package_of(module):
    """The place in the ``ORDER`` that a module belongs to, or else its first name after gridii."""
    names = f"{module}..".split(".")[1:3]
    return ".".join(names) if ".".join(names) in ORDER else names[0]


def at_run_time(node):
    """All nodes, those inside functions too, but for those that only a type checker sees."""
    yield node
    hidden = node.body if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" else []
    for child in ast.iter_child_nodes(node):
        if child not in hidden:
            yield from at_run_time(child)


@cache
def import_statements(text):
    return [node for node in at_run_time(ast.parse(text)) if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(text, modules):
    for node in import_statements(text):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        else:
            assert not node.level, "imports are absolute"
            yield from (f if (f := f"{node.module}.{alias.name}") in modules else node.module for alias in node.names)


def check_flow(modules):
    graph = {name: set(imports(text, modules)) for name, text in modules.items()}
    graphlib.TopologicalSorter(graph).prepare()
    for module, imported in graph.items():
        own = package_of(module)
        assert own in ("", "errors", *ORDER) or module in ("gridii.engine", "gridii.markets") or own.startswith("_"), (
            f"{own} has no place in the order"
        )
        rank = len(ORDER) if own == "__main__" else ORDER.index(own) if own in ORDER else -1
        for name in imported:
            assert own in OWNERS.get(name.partition(".")[0], {own}), f"{module} imports {name}"
            if name == "gridii":  # its public names lead anywhere
                assert own in ("cli", "engine.builder"), f"{module} imports the whole of gridii"
            elif name in modules and (other := package_of(name)) in ORDER and other != own:
                assert ORDER.index(other) < rank, f"{module} imports {name}, against the flow"
                assert own in APART.get(other, {own}), f"{module} imports {name}"


def check_privacy(modules):
    """An underscore name may be read from an object only in a package that defines it, and imported from no other."""
    defined = {}
    for module, text in modules.items():
        for node in nodes_of(text):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined.setdefault(node.name, set()).add(package_of(module))
            elif isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Store):
                defined.setdefault(getattr(node, "attr", None) or node.id, set()).add(package_of(module))
    for module, text in modules.items():
        own = package_of(module)
        for node in nodes_of(text):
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
        ("plots.estimate", "def f():\n    from gridii.results.fit import Fit", check_flow, "cycle"),
        ("results.saving", "def f():\n    from gridii.results import fit", check_flow, "cycle"),
        ("engine.cube.grid", "import gridii.engine.storage.urls", check_flow, "against the flow"),
        ("engine.lookup.rows", "import gridii.cogarch.models.drivers", check_flow, "against the flow"),
        ("cogarch.family", "import gridii.markets.clock.dates", check_flow, "against the flow"),
        ("markets.risk.law", "import zarr", check_flow, "imports zarr"),
        ("markets.risk.law", "import gridii", check_flow, "the whole of gridii"),
        ("cli.cubes", "cube._contents", check_privacy, "reads cube._contents"),
        ("markets.risk.law", "from gridii.results.fit import _index", check_privacy, "reads"),
    ],
)
def test_the_checks_catch_a_breach(module, line, check, cause):
    modules = dict(sources())
    modules[f"gridii.{module}"] += line
    with pytest.raises((AssertionError, graphlib.CycleError), match=cause):
        check(modules)


def test_the_engine_names_no_model():
    engine = {module: text for module, text in sources().items() if module.startswith("gridii.engine")}
    found = {module: MODELS_WORDS.findall(text) for module, text in engine.items() if MODELS_WORDS.search(text)}
    assert len(engine) > 30
    assert found == {"gridii.engine.storage.opening": ["two-factor"]}  # the name of a shipped cube


def test_no_two_classes_share_a_name():
    names = [node.name for text in sources().values() for node in nodes_of(text) if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(name.lstrip("_") for name in names).items() if count > 1] == []


def test_only_the_command_line_prints():
    for module, text in sources().items():
        calls = [node for node in nodes_of(text) if isinstance(node, ast.Name) and node.id == "print"]
        assert package_of(module) == "cli" or not calls, module


def test_the_public_names_all_resolve():
    assert {"estimate", "estimate_many", "read_returns", "simulate", "build_cube", "open_cube"} < set(gridii.__all__)
    assert all(getattr(gridii, name) for name in gridii.__all__)
    assert {kind.__name__ for kind in gridii.GridiiWarning.__subclasses__()} < set(gridii.__all__)


def test_a_query_of_a_users_cube_loads_the_core_alone():
    script = QUERY + "print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script, ROOT / "tests/fixtures/cube-v3"], text=True).split()
    assert "gridii.engine.lookup.posterior" in words
    heavy = "gridii.markets", "gridii.cogarch", "gridii.engine.builder", "dask", "distributed", "matplotlib", "requests"
    assert [name for name in words if name.startswith(heavy)] == []

"""A cube is built from the code that the user sees, and from one version of it."""

import functools
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import gridii
from gridii.engine.builder.tasks import Task, plan
from gridii.results.cubes import load_spec
from gridii.user_models import simulation
from gridii.user_models.digest import Walk
from gridii.user_models.functions import is_users
from tests.support import assert_same_arrays
from tests.user_models.models import axis, in_memory, spec_of

MODEL = "{}\ndef draw(rng, n, *, a):\n    {}\n    return a + size() * rng.standard_normal(n)\n"


def spec_in(folder, model, name="model.py", **files):
    folder.mkdir(exist_ok=True)
    for file, text in {name.removesuffix(".py"): model, **files}.items():
        (folder / f"{file}.py").parent.mkdir(exist_ok=True)
        (folder / f"{file}.py").write_text(text)
    return spec_of(f"{folder / name}:draw", "quantiles", [100], 40, a=axis(0, 1, 4))


def size_of(cube):
    """The simulator's standard deviation, from its interquartile range."""
    return np.exp(cube.dataset["mean"].values[0, 0, 0]) / 1.349


def task_of(spec):
    return Task.of(plan(load_spec(spec)).grid, (slice(0, 4),), range(3))


def as_on_a_worker(task):
    sent = cloudpickle.dumps(task)
    simulation._originals.clear()
    return pickle.loads(sent)


@pytest.mark.parametrize(("above", "within"), [("from helper import size", ""), ("", "from helper import size")])
def test_a_helper_is_never_that_of_another_folder_or_from_before_an_edit(tmp_path, monkeypatch, above, within):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for folder, size in ("one", 1), ("two", 3), ("one", 9):  # the edit keeps the file's size, and its second
        spec = spec_in(tmp_path / folder, MODEL.format(above, within), helper=f"def size():\n    return {size}")
        assert size_of(in_memory(spec)) == pytest.approx(size, rel=0.1)
    assert "helper" not in sys.modules


def test_a_file_may_have_the_name_of_a_library(tmp_path):
    spec = spec_in(
        tmp_path, MODEL.format("import random\nsize = lambda: random.Random(1).randint(2, 2)", ""), "random.py"
    )
    assert size_of(in_memory(spec)) == pytest.approx(2, rel=0.1)


TRAVELLERS = """
import dataclasses, functools
import kit.parts

@functools.cache
def fibonacci(k):
    return k if k < 2 else fibonacci(k - 1) + fibonacci(k - 2)

@dataclasses.dataclass
class Noise:
    steps: int

    @functools.cached_property
    def size(self):
        import late
        return fibonacci(self.steps) * kit.parts.unit() * late.ONE

size = functools.partial(lambda steps: Noise(steps).size, 4)
"""


def test_classes_caches_packages_and_late_imports_reach_a_worker_without_their_files(tmp_path):
    files = {"kit/__init__": "ONE = 1", "kit/parts": "import kit\ndef unit():\n    return kit.ONE", "late": "ONE = 1"}
    task = task_of(spec_in(tmp_path / "model", MODEL.format(TRAVELLERS, ""), **files))
    (tmp_path / "model").rename(tmp_path / "gone")
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).run().mean.tolist())"
    printed = subprocess.check_output([sys.executable, "-c", code], input=cloudpickle.dumps(task), cwd=tmp_path)
    assert printed.decode().strip() == str(task.run().mean.tolist())


def test_a_file_that_cannot_be_pickled_is_imported_by_a_worker_unless_it_has_changed(tmp_path):
    above = "import threading\nLOCK = threading.Lock()\ndef size():\n    with LOCK:\n        return 2"
    spec = spec_in(tmp_path, MODEL.format(above, ""))
    task, later = task_of(spec), task_of(spec)
    np.testing.assert_array_equal(as_on_a_worker(task).run().mean, task.run().mean)
    spec_in(tmp_path, MODEL.format(above.replace("2", "3"), ""))
    with pytest.raises(gridii.BuildError, match="have changed"):
        as_on_a_worker(later)


def test_numbas_cache_serves_gridii_and_then_the_users_own_import(tmp_path):
    spec = spec_in(tmp_path, MODEL.format("import numba\n@numba.njit(cache=True)\ndef size():\n    return 2.0", ""))
    assert size_of(in_memory(spec)) == size_of(in_memory(spec)) == pytest.approx(2, rel=0.1)
    code = "import model; assert model.size() == 2 and model.size.stats.cache_hits"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_an_error_on_a_worker_names_the_users_file(tmp_path):
    task = task_of(spec_in(tmp_path, MODEL.format("from helper import size", ""), helper=FAILING))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FAILING", "1")
        with pytest.raises(gridii.BuildError, match=r"ZeroDivisionError .* line 3 of helper\.py"):
            as_on_a_worker(task).run()


FAILING = "import os\ndef size():\n    return 1 / ('FAILING' not in os.environ)"


def test_a_worker_that_computes_something_else_is_refused(monkeypatch):
    def draw(rng, n, *, a):
        return a + float(os.environ.get("SIZE", 1)) * rng.standard_normal(n)

    def summary(y):
        return y[: int(os.environ.get("MOST", 10_000))].mean()

    for name, value, role in ("SIZE", "1.1", "simulator"), ("MOST", "1500", "statistic"):
        task = task_of(spec_of(draw, summary, [100, 2000], a=axis(0, 1, 4)))
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            with pytest.raises(gridii.BuildError, match=f"On a worker, the {role}"):
                as_on_a_worker(task).run()


def test_a_chaotic_model_may_round_otherwise_on_a_worker(monkeypatch):
    def logistic(rng, n, *, a):
        path = [rng.random()]
        for _ in range(n - 1):
            path.append((a + float(os.environ.get("ROUNDING", 0))) * path[-1] * (1 - path[-1]))
        return path

    task = task_of(spec_of(logistic, np.mean, [500], a=[3.9, 3.92, 3.95, 3.97]))
    expected = task.run().mean
    monkeypatch.setenv("ROUNDING", "1e-15")
    assert not np.array_equal(as_on_a_worker(task).run().mean, expected)


def test_a_build_leaves_the_users_classes_alone(build):
    script = {"__name__": "__main__"}
    above = "SIZE = 1\nclass Noise:\n    def size(self):\n        return SIZE\nsize = lambda: Noise().size()"
    exec(MODEL.format(above, ""), script)
    build(spec_of(script["draw"], "quantiles", [100], 40, a=axis(0, 1, 4)))
    script["SIZE"] = 3
    assert script["size"]() == 3


def test_threads_take_turns_at_a_functions_scratch_space(build):
    buffer = np.empty(2000)

    def draw(rng, n, *, a, spread):
        rng.standard_normal(out=buffer)
        threading.Event().wait(1e-5)
        return a + spread * buffer

    spec = spec_of(functools.partial(draw, spread=2.0), "quantiles", [2000], 100, a=axis(0, 1, 4))
    np.testing.assert_allclose(build(spec).dataset["mean"], in_memory(spec).dataset["mean"], atol=1e-5)
    assert_same_arrays(build(spec, "chunked", chunk_nodes=1), build(spec))


def digest(source):
    script = {"__name__": "__main__"}
    exec(f"import functools, numpy as np\n{source}\ndef root():\n    return size", script)
    return Walk(script["root"]).digest(Walk(script["root"]))


@pytest.mark.parametrize(
    "source",
    [
        "size = [1, {}]",
        "size = dict(jump=np.arange({}))",
        "size = {{'a', {}}}",
        "size = functools.partial(max, {})",
        "size = functools.cache(lambda: {})",
        "size = np.vectorize(lambda x: {})",
        "def size(by={}): pass",
        "class size:\n    JUMP = {}",
        "class Base:\n    @property\n    def jump(self): return {}\nclass size(Base): pass",
        "class Jump:\n    @staticmethod\n    def of(): return {}\nsize = Jump()",
        "class Jump:\n    def of(self): pass\njump = Jump(); jump.by = {}; jump.own = jump; size = jump.of",
        "import scipy.stats\nsize = scipy.stats.t({})",
        "import pandas\nsize = pandas.DataFrame(dict(x=[0.5, {}]))",
    ],
)
def test_a_digest_sees_all_that_a_function_names_and_nothing_else(source):
    assert digest(source.format(3)) == digest("# a comment\nother = 5\n" + source.format(3))
    assert digest(source.format(3)) != digest(source.format(4))


def test_scratch_space_a_compiled_class_and_a_docstring_are_no_change(tmp_path):
    above = """import numba, numpy as np, os
BUFFER = np.frombuffer(os.urandom(8000)).copy()
@numba.experimental.jitclass([])
class Unit:
    def __init__(self): pass
    def size(self): return 1
size = lambda: Unit().size()"""
    first, again, other = (
        load_spec(spec_in(tmp_path, MODEL.format(text, f"{doc}BUFFER[:n] = rng.random(n)")))
        for text, doc in [(above, ""), (above, "'A docstring.'; "), (above.replace("return 1", "return 1.0"), "")]
    )
    assert not again.differences(first)
    assert other.differences(first)


def test_a_statistic_that_differs_only_on_long_samples_is_refused():
    def summary(y, most=20):
        return np.mean(np.abs(y[min(len(y) // 100, most) :]))

    def draw(rng, n, *, a):
        return a + rng.standard_normal(n)

    cube = in_memory(spec_of(draw, summary, [2000], 40, a=axis(1, 2, 5)))
    sample = draw(np.random.default_rng(1), 2000, a=1.5)
    assert gridii.estimate(sample, cube, statistic=summary).params["a"] == pytest.approx(1.5, abs=0.1)
    with pytest.raises(gridii.ParameterError, match="other entries or values"):
        gridii.estimate(sample, cube, statistic=functools.partial(summary, most=5))


def test_what_an_installer_put_in_a_folder_is_a_library_and_its_neighbour_is_not(tmp_path):
    (tmp_path / "kit-1.0.dist-info").mkdir()
    (tmp_path / "kit-1.0.dist-info" / "RECORD").write_text("kit/__init__.py,sha256=0,0\nsingle.py,,")
    found = {name: is_users(str(tmp_path / name)) for name in ("kit/parts.py", "single.py", "model.py")}
    assert found == {"kit/parts.py": False, "single.py": False, "model.py": True}
    assert not is_users(str(Path("elsewhere", "site-packages", "numpy", "lib.py")))

"""Bad input is found before the build, and the error names the function and the remedy."""

import threading
from functools import partial

import numpy as np
import pytest

import gridii
from gridii.results.cubes import load_spec
from tests.user_models.models import GROUPS, MA_FILE, POISSON, SMALL, moving_average, with_model


def simulator(function, spec=SMALL, **keys):
    return with_model(spec, simulator=function, **keys)


def statistic(function):
    return SMALL | {"statistic": function, "order": None}


def like_ma(change):
    return simulator(lambda rng, n, *, sigma, m: change(moving_average(rng, n, sigma=sigma, m=m), m))


def with_axis(**grid):
    return SMALL | {"grid": grid}


def locked(rng, n, lock, *, sigma, m):
    with lock:
        return moving_average(rng, n, sigma=sigma, m=m)


def lag(y, k=1):
    return y[k:] @ y[:-k] / (y @ y)


AXIS = SMALL["grid"]["m"]
BOTH = {"m": AXIS, "sigma": [1, 2, 3, 4]}
FAULTS = {
    "no file": (simulator("absent.py:f"), "simulator absent.py:f cannot be loaded: there is no file"),
    "no module": (simulator("no_such_module:f"), "ModuleNotFoundError"),
    "no colon": (simulator("ma.py"), 'name it as "file.py:function"'),
    "no function": (simulator("math:sqrtt"), "has no 'sqrtt'. The nearest is 'sqrt'"),
    "not a function": (simulator("math:pi"), "of the type float"),
    "raises": (like_ma(lambda y, m: 1 / 0), r"raised ZeroDivisionError .* line \d+ of test_trial.py, .* at m = 0.2"),
    "raises at a corner": (like_ma(lambda y, m: [y][m > 0.5]), "IndexError .* at m = 0.6"),
    "other name": (simulator(lambda rng, n, *, sigma, theta: 0), r"takes \(rng, n, \*, sigma, theta\).* m=…"),
    "one more": (simulator(lambda rng, n, *, sigma, m, df: 0), "missing .*'df'.* fixed"),
    "no rng": (simulator(lambda n, *, sigma, m: 0), "take rng and n first"),
    "global noise": (like_ma(lambda y, m: y + np.random.default_rng().random()), "two samples for the same rng"),
    "own seed": (
        simulator(lambda rng, n, **given: moving_average(np.random.default_rng(1), n, **given)),
        "ignores rng",
    ),
    "too short": (like_ma(lambda y, m: y[1:]), r"shape \(99,\) for n = 100"),
    "on its side": (like_ma(lambda y, m: [y, y]), r"shape \(2, 100\)"),
    "one length": (like_ma(lambda y, m: y[:100]) | {"n": [100, 200]}, r"shape \(100,\) for n = 200"),
    "nothing": (like_ma(lambda y, m: None), "gave NoneType"),
    "complex": (like_ma(lambda y, m: y + 0j), "gave complex128"),
    "never finite": (like_ma(lambda y, m: y * np.nan), "on every path tried"),
    "no scale": (like_ma(lambda y, m: y + 1), "sigma is no scale.* Give it an axis"),
    "a variance": (
        simulator(lambda rng, n, *, sigma, m: moving_average(rng, n, sigma=sigma**0.5, m=m)),
        "acts as a variance",
    ),
    "no location": (
        simulator(lambda rng, n, *, mu, sigma, m: mu * sigma + moving_average(rng, n, sigma=sigma, m=m), location="mu"),
        "mu is no location",
    ),
    "unused": (simulator(lambda rng, n, *, sigma, m: sigma * rng.random(n)), "does not change with m"),
    "cannot be sent": (simulator(partial(locked, lock=threading.Lock())), "locked cannot be sent to the workers"),
    "columns": (GROUPS | {"statistic": "quantiles"}, "is for one series, .* gives 2 columns"),
    "ties": (POISSON | {"statistic": "quantiles"}, "is often not finite. Choose another statistic"),
    "statistic raises": (statistic(lambda y: y[1000]), "statistic .*lambda.* raised IndexError"),
    "statistic of text": (statistic(lambda y: {"a": "high"}), "than a number for each of .* dict of numbers"),
    "nested statistic": (statistic(lambda y: {"a": y[:2]}), "than a number for each of"),
    "random statistic": (statistic(lambda y: np.random.default_rng().random(2)), "two answers"),
    "NaN statistic": (statistic(lambda y: [np.nan]), "for every sample"),
    "few entries": (simulator(moving_average, statistic(lag), scale=None) | {"grid": BOTH},
                    "gives 1 value for 2 parameters"),
    "constant": (statistic(lambda y: {"lag": lag(y), "n": len(y)}), "'n' is constant. Drop"),
    "dependent": (statistic(lambda y: [lag(y), y.max(), lag(y, 2), lag(y) - 2 * lag(y, 2)]),
                  "'entry 3' follows from 'entry 0' and 'entry 2'"),
    "many entries": (statistic(lambda y: y[:40]), "41 entries, and the limit is 32"),
    "many axes": (with_axis(**dict.fromkeys("abcdefg", AXIS)), "7 axes, and takes 1 to 6"),
    "no axes": (with_axis(), "0 axes"),
    "short axis": (with_axis(m=[0, 0.5]), "grid.m: it needs 4 or more values"),
    "log of 0": (with_axis(m={"values": [0, 1, 2, 3], "scale": "log"}), "grid.m: each value must be a positive"),
    "twice": (with_axis(m=AXIS, sigma=AXIS), "sigma is given twice"),
    "reserved": (with_axis(mean=AXIS), "own use for the name mean"),
    "a path": (with_axis(**{"../m": AXIS}), "cannot be the name of a parameter"),
    "few paths": (SMALL | {"paths": 5}, "Take 200 paths"),
    "short n": (SMALL | {"n": [8]}, "too short"),
    "no order": (SMALL | {"order": None}, "needs the key 'order'"),
    "unknown statistic": (statistic("quantile"), "nearest is 'quantiles'"),
    "misspelt": (SMALL | {"model": {"simulater": "ma.py:f"}}, "nearest is 'simulator'"),
    "a driver": (SMALL | {"driver": {}}, "unknown key 'driver'"),
}  # fmt: skip


@pytest.mark.parametrize(("spec", "cause"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named_before_anything_is_written(spec, cause, tmp_path, build):
    with pytest.raises(gridii.SpecError, match=cause):
        build(spec, "c.zarr")
    assert not (tmp_path / "c.zarr").exists()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("def broken(:", "SyntaxError"),
        ("import no_such_module", "ModuleNotFoundError .* line 8 of ma.py"),
        ("raise SystemExit", "SystemExit"),
        ("import gridii; gridii.build_cube(__file__[:-2] + 'toml', 'c.zarr')", "__main__"),
    ],
)
def test_a_file_that_does_not_run_is_named(spec_file, ending, cause):
    (spec_file.parent / "ma.py").write_text(MA_FILE + ending)
    with pytest.raises(gridii.SpecError, match=f"ma.py:simulate cannot be loaded: ma.py raised .*{cause}"):
        load_spec(spec_file)

"""Whether a cube's own refusals, its check and its tests can be trusted. Name parts to run only those."""

import warnings

import numpy as np

import gridii
from gridii.engine.builder.cluster import connected
from gridii.engine.cube.cube import contents_of
from gridii.engine.lookup.resolution import resolution_of
from scripts._timing import best_seconds, run_parts
from scripts.accuracy.own_models import built, fit, samples, spec_of

GRIDS = {  # an example → its length, and the values on each axis. The last grid stands for the truth
    "sv": (1500, [(4, 4), (6, 6), (8, 8), (14, 9), (24, 16)]),
    "arma": (800, [(4, 4), (6, 6), (8, 8), (12, 16), (18, 24)]),
    "g_and_k": (3000, [(4, 4), (6, 6), (8, 8), (21, 7), (31, 12)]),
}
POINTS = 500  # at random in the grid, with a sample at each
TWO_FACTOR = {"beta": 0.01, "eta": 0.11, "phi": 0.118, "phi_slow": 0.004, "kappa": 0.0}
HESTON = {"sigma": 0.01, "reversion": 0.02, "deviation": 0.75, "rho": 0.0}
ARMA = {"mu": 10.0, "sigma": 1.0, "a": 0.8, "m": 0.0}


def _truths(cube):
    grid = contents_of(cube).grid
    shares = np.random.default_rng(4).uniform(0.05, 0.95, (POINTS, len(grid.axes)))
    places = np.array([x[0] for x in grid.coordinates]) + shares * [np.ptp(x) for x in grid.coordinates]
    return [grid.model.values_at(place) | grid.model.standard for place in places]


def _fit_or_none(sample, cube):
    try:
        return gridii.estimate(sample, cube)
    except gridii.CubeError:
        return None


def grids():
    """Each cube against the finest on the same samples. A miss is the largest difference, in its standard errors."""
    print("| Example | Values | The build warns | Fits refused | Miss of the others: median, 99%, largest |")
    print("|---" * 5 + "|")
    for name, (n, sizes) in GRIDS.items():
        spec = spec_of(name) | {"n": [n], "paths": 300}
        with connected() as client:
            axes = spec["grid"].items()
            grid_of = [
                {key: axis | {"step": None, "count": k} for (key, axis), k in zip(axes, size, strict=True)}
                for size in sizes
            ]
            *cubes, finest = [built(spec | {"grid": grid}, client=client)[0] for grid in grid_of]
        drawn = [samples(name, truth, n, 1, seed=k)[0] for k, truth in enumerate(_truths(finest))]
        best = [gridii.estimate(sample, finest) for sample in drawn]
        for size, cube in zip(sizes, cubes, strict=False):
            pairs = zip((_fit_or_none(sample, cube) for sample in drawn), best, strict=True)
            misses = [((own.params - other.params).abs() / other.std_err).max() for own, other in pairs if own]
            shown = ", ".join(f"{x:.2f}" for x in np.quantile(misses, [0.5, 0.99, 1])) if misses else ""
            warns = "yes" if resolution_of(contents_of(cube)).is_coarse else "no"
            refused = 1 - len(misses) / len(drawn)
            print(f"| `{name}` | {size[0]} × {size[1]} | {warns} | {refused:.0%} | {shown} |", flush=True)
    for name in "default", "two-factor":
        print(f"{name}: {resolution_of(contents_of(gridii.open_cube(name))).errors.max():.2f}")


def _two_factor_fits(changes, n, count):
    driver = gridii.VarianceGamma(1.7, brownian=0.3)
    for seed in range(count):
        sample = gridii.simulate(**TWO_FACTOR | changes, n=n, model="two-factor", driver=driver, seed=seed)
        yield gridii.estimate(sample, model="two-factor")


def tests():
    """How often ``fit.test`` rejects at 5%: on 1,000 samples where the restriction holds, and on 200 where not."""
    own = {"heston": (HESTON, 2500), "arma": (ARMA, 300), "ma from 0": ({"sigma": 1.0, "m": 0.0}, 250)}
    rows = [
        ("two-factor", "kappa", [0.05, 0.1, 0.2]),
        ("heston", "rho", [-0.2, -0.4]),
        ("arma", "m", [0.1, 0.2, 0.3]),
        ("ma from 0", "m", [0.1, 0.2]),
    ]
    for name, parameter, others in rows:
        shares = []
        for value in 0.0, *others:
            count = 200 if value else 1000
            if name in own:
                truth, n = own[name]
                fits = (fit(name, sample) for sample in samples(name, truth | {parameter: value}, n, count))
            else:
                fits = _two_factor_fits({parameter: value}, 2500, count)
            shares.append(
                f"{np.mean([found.test(**{parameter: 0}).p_value < 0.05 for found in fits]):.1%} at {value:g}"
            )
        print(f"{name}, {parameter} = 0: {', '.join(shares)}", flush=True)


def check():
    """400 samples on the default cube at n = 2,500, on a running cluster, against 100 of arch's GARCH(1,1) fits."""
    from arch import arch_model

    series = [gridii.simulate(0.04, 0.053, 0.038, 2500, seed=seed) for seed in range(100)]
    with connected() as client:
        print(gridii.check_cube(n=2500, client=client, progress=False))
        best = best_seconds(
            4,
            check=lambda: gridii.check_cube(n=2500, client=client, progress=False),
            arch=lambda: [arch_model(returns).fit(disp="off") for returns in series],
        )
    print(
        f"{best['check']:.2f} s against {best['arch']:.2f} s: as long as {100 * best['check'] / best['arch']:.0f} fits"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    run_parts([grids, tests, check])

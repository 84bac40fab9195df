"""A model that meets the engine through its seam alone. Run as a script, it builds a cube and prints one fit as JSON.

A sample has three normal columns, with the standard deviations size, size·rate and size·spread.
"""

import json
import sys

import distributed
import numpy as np

from gridii.engine.builder.pipeline import build
from gridii.engine.cube.cube import contents_of
from gridii.engine.cube.spec import Spec, parse_spec
from gridii.engine.lookup.cube_lookup import look_up
from gridii.engine.model import Axis, Level, Model, Statistic
from gridii.engine.storage.opening import read_cube

TRUTH = {"size": 30.0, "rate": 0.7, "spread": 1.6}


def draw(rng, n, rate, spread):
    """Three columns of normal numbers, with the standard deviations 1, rate and spread."""
    return rng.standard_normal((n, 3)) * [1, rate, spread]


class LogSizes(Statistic):
    labels = ("first", "second over first", "third over first")

    def of_sample(self, sample):
        first, second, third = np.log(np.mean(sample**2, axis=0)) / 2
        return np.array([first, second - first, third - first])


class Toy(Model):
    axes = (Axis("rate", "of the second column"), Axis("spread", "of the third column"))
    statistic = LogSizes()
    level = Level("size")

    @classmethod
    def read_spec(cls, table):
        values = tuple(np.array(table[axis.name]) for axis in cls.axes)
        return Spec(cls(), values, tuple(table["n"]), table["paths"], table["seed"], table, format_version=2)

    def statistics(self, nodes, lengths, seed, paths):
        def at(path, n, rate, spread):
            return self.statistic.of_sample(draw(np.random.default_rng([seed, path]), n, rate, spread))

        for path in paths:
            places = list(zip(nodes["rate"], nodes["spread"], strict=True))
            yield np.array([np.column_stack([at(path, n, *place) for place in places]) for n in lengths])


def main(folder):
    axis = np.geomspace(0.3, 3, 5).tolist()
    table = {"statistic": "log sizes", "n": [200], "paths": 400, "seed": 1, "rate": axis, "spread": axis}
    local = {"processes": False, "n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**local, protocol="tcp://", worker_dashboard_address="127.0.0.1:0") as client:
        build(parse_spec(table, Toy.read_spec), folder, Toy.read_spec, client=client, progress=False)
    cube = contents_of(read_cube(folder, Toy.read_spec))
    sample = TRUTH["size"] * draw(np.random.default_rng(2), 200, TRUTH["rate"], TRUTH["spread"])
    estimate = look_up(cube, Toy.statistic.of_sample(sample), len(sample))
    return {
        "values": dict(zip(estimate.names, estimate.values.tolist(), strict=True)),
        "std_err": estimate.std_err().tolist(),
        "sizes": np.sqrt(np.mean(sample**2, axis=0)).tolist(),
        "modules": [name for name in sys.modules if name.startswith("gridii.")],
    }


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1])))

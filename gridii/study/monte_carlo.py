"""Running estimators on many simulated samples, on dask."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import probability, whole
from gridii._progress import progress_bar
from gridii.builder.cluster import connected, results_in_order, scattered
from gridii.cube.cube import Cube
from gridii.errors import GridiiError
from gridii.estimators.cube_limits import check_length
from gridii.estimators.estimator import Estimator
from gridii.estimators.options import Options
from gridii.model.base import Model
from gridii.model.kernels import STUDY_STREAM
from gridii.model.one_factor import OneFactor
from gridii.model.simulation import sample_path
from gridii.series.sample import Sample
from gridii.storage.opening import SHIPPED

_BATCH = 20


def exact_sample(model: Model, n: int, seed: int, index: int) -> np.ndarray:
    """Sample ``index`` of a study. Its noise is not that of any cube, whatever the seeds."""
    return sample_path(model, n, seed, (STUDY_STREAM, index))[0]


@dataclass(frozen=True)
class Design:
    model: Model  # at spacing 1
    n: int
    samples: int = 1000
    seed: int = 1
    level: float = 0.95
    simulator: Callable[[Model, int, int, int], np.ndarray] = exact_sample

    @property
    def truth(self) -> dict[str, float]:
        model = self.model
        return model.values | {model.driver.shape_name: model.driver.shape}


def mismatches(design: Design, requests: Mapping[str, dict[str, Any]]) -> Iterator[str]:
    """Where an estimator's cube assumes another process than that of the samples."""
    model = design.model
    simulated = {"driver": model.driver.name, "brownian": model.driver.brownian} | model.setting_values
    for name, request in requests.items():
        if cube := Estimator(Options(**request)).cube:
            spec = cube.grid.spec
            assumed = {"driver": spec.driver.name, "brownian": spec.driver.brownian} | spec.model.settings
            if other := [f"{key} = {value}" for key, value in assumed.items() if value != simulated[key]]:
                yield f"The cube of {name} assumes {' and '.join(other)}, and the samples differ. Expect a bias."


def _run_batch(design: Design, indices: range, requests: Mapping[str, dict[str, Any]]) -> list[dict[str, Any]]:
    estimators, records = {name: Estimator(Options(**request)) for name, request in requests.items()}, []
    for index in indices:
        sample = Sample(design.simulator(design.model, design.n, design.seed, index))
        for name, estimate in estimators.items():
            record: dict[str, Any] = {"estimator": name, "sample": index}
            records.append(record)
            try:
                found, _ = estimate(sample)
            except GridiiError as error:
                record["failure"] = str(error)
                continue
            record |= dict(zip(found.names, found.values.tolist(), strict=True))
            doubts = found.doubts
            record |= {"p_value": found.p_value, "warnings": {type(doubt) for doubt in doubts}}
            if isinstance(found.model, OneFactor):
                record["psi4"] = float(found.model.psi(4))
            if not found.no_intervals:
                for parameter, (lower, upper) in zip(found.names, found.interval(design.level), strict=True):
                    if parameter in design.truth:
                        record[f"{parameter}_covered"] = float(lower <= design.truth[parameter] <= upper)
    return records


def run_study(
    design: Design,
    requests: Mapping[str, dict[str, Any]],
    client: Any = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """A row for each sample and estimator. ``requests`` maps a label to the options of ``estimate``.

    Every estimator sees the same samples, and the result does not depend on the cluster.
    """
    design.model.require_stationary()
    whole("n", design.n), whole("samples", design.samples, 2), whole("seed", design.seed, 0)
    probability("level", design.level)
    cubes = {name: Estimator(Options(**request)).cube for name, request in requests.items()}
    for cube in filter(None, cubes.values()):
        check_length(cube, design.n)
    records = []
    with connected(client, workers) as client, progress_bar("Studying", design.samples, progress) as bar:
        sent = {  # a worker has the shipped cubes, and may not see any other
            name: request | {"cube": scattered(client, Cube(cube))}
            if cube and cube.location not in SHIPPED
            else request
            for (name, request), cube in zip(requests.items(), cubes.values(), strict=True)
        }
        batches = (range(first, min(first + _BATCH, design.samples)) for first in range(0, design.samples, _BATCH))
        with closing(
            results_in_order(client, _run_batch, ((batch, (design, batch)) for batch in batches), requests=sent)
        ) as results:
            for batch, found in results:
                records += found
                bar.update(len(batch))
    columns = [*design.truth, *(f"{name}_covered" for name in design.truth), "psi4", "p_value", "warnings", "failure"]
    return pd.DataFrame(records).reindex(columns=["estimator", "sample", *columns])

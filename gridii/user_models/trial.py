"""Trying a user's functions on a few paths, so that a fault shows before the build and not an hour into it.

The outcome is a spec whose model can simulate, with the ``Record`` that its cube keeps of the functions.
"""

import dataclasses
import inspect
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import to_pandas
from gridii._text import counted, listed, place_text
from gridii.engine.cube.spec import Spec, spec_errors
from gridii.engine.cube.spec_files import without_numpy
from gridii.errors import SpecError
from gridii.numerics.points import even_points
from gridii.user_models.assumptions import check_assumptions, rounded_parameters
from gridii.user_models.digest import data_digest
from gridii.user_models.fitting import design_moments, observed_columns
from gridii.user_models.functions import Finder, UserFunction, name_of
from gridii.user_models.model import (
    CUBE_STREAM,
    MOST_ENTRIES,
    Column,
    DesignColumns,
    FunctionFault,
    Probe,
    Record,
    UserModel,
    UserSpecKeys,
    Witness,
    generator,
)
from gridii.user_models.statistics import OwnFunction, named_values, standardised

Node = dict[str, float]  # with a scale of 1 and a location of 0

_FURTHER_NODES = 200  # that are tried, after the middle and the corners, until enough are valid
_ENOUGH_NODES = 3
_PROBE_LENGTH = 500
_RECORDED_PATHS = 96  # at the shortest length, over all nodes, from which a cube learns what samples look like
_LAST_DIGITS = 1e-13  # of a parameter
_SAME_ENTRY = 1e-3  # of its range over a few paths, by which a worker's may differ
_FACTOR = 4.0  # a power of 2, which rounding leaves alone
_MISS = 1e-3  # of a sample's size, by which a scaled or a shifted one may be off, as after a burn-in
_CONSTANT = 1e-6  # of an entry's size: a cube holds 7 digits
_DEPENDENT = 1e-5  # the share of an entry's variance that the earlier ones leave
_SMALLEST, _LARGEST = 1e-14, 1e14  # of an entry's standard deviation, whose square float32 must hold


def _fault(cause: object, remedy: str) -> FunctionFault:
    return FunctionFault(f"{cause}. {remedy}")


def _parameter_order(simulator: UserFunction, keys: UserSpecKeys) -> list[str]:
    """The estimated parameters in the simulator's order, once its arguments are found to be the spec's."""
    try:
        signature = inspect.signature(simulator.function)
    except (ValueError, TypeError):  # it is compiled, and the first call will tell
        return keys.estimated
    given = [*keys.estimated, *keys.model.fixed]
    try:
        signature.bind(None, 1, **dict.fromkeys(given))
    except TypeError as error:
        raise _fault(
            f"{simulator} takes {signature.replace(parameters=_bare(signature), return_annotation=signature.empty)}, "
            f"and the spec calls it with (rng, n, {', '.join(f'{name}=…' for name in given)}): {error}",
            "Let it take rng and n first, and give each parameter an axis or make it the scale, the location or fixed",
        ) from None
    order = list(signature.parameters)
    return sorted(keys.estimated, key=lambda name: order.index(name) if name in order else len(order))


def _bare(signature: inspect.Signature) -> list[inspect.Parameter]:
    return [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]


def _size(sample: np.ndarray) -> float:
    return float(np.abs(sample).mean())


class _SimulatorTrial:
    """The checks of a simulator. They leave ``valid``, some nodes at which its first path is finite."""

    def __init__(self, simulator: UserFunction, keys: UserSpecKeys) -> None:
        self.simulator = simulator
        self.keys = keys
        self.valid: list[Node] = []
        self.sizes: list[float | None] = []
        self._find_valid_nodes()
        self.first = self.sample(self.valid[0])

    def sample(self, node: Node, n: int | None = None, path: int = 0) -> np.ndarray:
        n = n or self.keys.n[0]
        try:
            return self.simulator.array(generator(self.keys.seed, CUBE_STREAM, path), n, **node).copy()
        except FunctionFault as fault:
            cause = f"{fault}, on path {path} with n = {n} at {place_text(node)}"
            remedy = "Mend it, or let it return NaN where it has no answer"
            raise _fault(cause, remedy) from fault.__cause__

    def _nodes(self) -> tuple[list[Node], Iterator[Node]]:
        """The middle of the grid with its corners, and then nodes all over it."""
        axes = {name: values.points().tolist() for name, values in sorted(self.keys.grid.items())}
        standard = {self.keys.model.scale: 1.0, self.keys.model.location: 0.0}

        def node(shares: Any) -> Node:
            places = zip(axes.items(), shares, strict=True)
            own = {name: values[round(share * (len(values) - 1))] for (name, values), share in places}
            return own | {name: value for name, value in standard.items() if name}

        first = [[0.5] * len(axes), *itertools.product((0, 1), repeat=len(axes))]
        return list(map(node, first)), map(node, even_points(_FURTHER_NODES, len(axes) + 1)[1:].T)

    def _find_valid_nodes(self) -> None:
        first, further = self._nodes()
        for node in first:
            sample = self.sample(node)
            is_valid = bool(np.isfinite(sample).all())
            self.sizes.append(_size(sample) if is_valid and np.isfinite(_size(sample)) else None)
            if is_valid:
                self._check_shape(sample, self.keys.n[0])
                self.valid.append(node)
        middle = self.valid[:1] if self.sizes[0] is not None else []
        inner = (node for node in further if np.isfinite(self.sample(node)).all())
        self.valid = [*middle, *itertools.islice(inner, _ENOUGH_NODES - len(middle)), *self.valid[len(middle) :]]
        if not self.valid:
            cause = f"{self.simulator} gave NaN or infinite values at every node that was tried"
            raise _fault(cause, "Check the function, and the range of each axis")

    def _check_shape(self, sample: np.ndarray, n: int) -> None:
        if sample.ndim not in (1, 2) or len(sample) != n or not sample.size:
            cause = f"{self.simulator} gave the shape {sample.shape} for n = {n}"
            raise _fault(cause, "Let it return n values, or n rows with a column for each series")

    def check(self) -> None:
        node = self.valid[0]
        for n in self.keys.n:
            if np.isfinite(sample := self.sample(node, n)).all():
                self._check_shape(sample, n)
        self._check_randomness(node)
        for node in self.valid[:_ENOUGH_NODES]:
            self._check_scale(node)
            self._check_location(node)

    def _check_randomness(self, node: Node) -> None:
        remedy = "Draw every random number from its argument rng, and not from numpy.random or a generator of its own"
        if not np.array_equal(self.sample(node), self.first):
            raise _fault(f"{self.simulator} gave two samples for the same rng", remedy)
        if all(np.array_equal(self.sample(own), self.sample(own, path=k)) for k in (1, 2, 3) for own in self.valid):
            raise _fault(f"{self.simulator} ignores rng: it gave the same sample for several of them", remedy)

    @staticmethod
    def _agree(found: np.ndarray, expected: np.ndarray, size: float) -> bool:
        return found.shape == expected.shape and _size(found - expected) <= _MISS * size

    def _check_scale(self, node: Node) -> None:
        if not (name := self.keys.model.scale):
            return
        expected = _FACTOR * self.sample(node)
        found = self.sample(node | {name: _FACTOR})
        if not self._agree(found, expected, _size(expected)):
            is_variance = self._agree(found * _FACTOR**0.5, expected, _size(expected))
            remedy = (
                "It acts as a variance: let the function take its root instead" if is_variance else "Give it an axis"
            )
            cause = (
                f"{name} is no scale: {self.simulator.name} does not give {_FACTOR:g} times the sample for {name} = "
            )
            raise _fault(f"{cause}{_FACTOR:g}, at {place_text(node)}", remedy)

    def _check_location(self, node: Node) -> None:
        if not (name := self.keys.model.location):
            return
        node = node | ({self.keys.model.scale: _FACTOR} if self.keys.model.scale else {})
        sample = self.sample(node)
        shift = _size(sample) or 1.0
        if not self._agree(self.sample(node | {name: shift}), sample + shift, shift):
            cause = f"{name} is no location: {self.simulator.name} does not add it to the sample, at {place_text(node)}"
            raise _fault(cause, "Let the function add it last, or give it an axis")

    def names(self) -> list[str] | None:
        """Those of the columns, if the simulator gives a data frame with such."""
        found = to_pandas(self.simulator(generator(self.keys.seed, CUBE_STREAM, 0), self.keys.n[0], **self.valid[0]))
        names = list(found.columns) if isinstance(found, pd.DataFrame) else []
        is_named = len(set(names)) == len(names) and all(isinstance(name, str) and name.strip() for name in names)
        return names if names and is_named else None

    def tables(self, nodes: list[Node], n: int, paths: int) -> Iterator[np.ndarray]:
        """The finite samples (row, column) among the first paths at some nodes."""
        samples = (self.sample(node, n, path) for node in nodes for path in range(paths))
        return (sample.reshape(n, -1) for sample in samples if sample.shape[:1] == (n,) and np.isfinite(sample).all())

    def rules(self) -> list[Column]:
        shortest, *longer = self.keys.n
        paths = {shortest: max(_RECORDED_PATHS // len(self.valid), 4)} | dict.fromkeys(longer[-1:], 4)
        groups = (self.tables([node], n, count) for node in self.valid for n, count in paths.items())
        return observed_columns(groups, bool(self.keys.model.scale), bool(self.keys.model.location))

    def design(self, model: UserModel) -> DesignColumns | None:
        """The columns that no path and no parameter changes. With a scale or a location there can be none."""
        if self.first.ndim < 2 or model.level or model.location:
            return None
        is_same = np.all([np.all(own == self.first, axis=0) for own in self.tables(self.valid, self.keys.n[0], 2)], 0)
        columns = np.flatnonzero(is_same & self.first.any(axis=0)).tolist()  # a column of zeros may be of rare events
        tables = [next(self.tables(self.valid, n, 1), None) for n in self.keys.n] if columns else []
        moments = [design_moments(table[:, columns]).tolist() for table in tables if table is not None]
        if len(moments) < len(self.keys.n):
            return None
        try:
            shuffled = model.entries(np.random.default_rng(0).permutation(self.first))
            is_ordered = not np.allclose(shuffled, model.entries(self.first.copy()), rtol=1e-4, atol=0)
        except FunctionFault:
            is_ordered = True
        return DesignColumns(columns=columns, moments=moments, is_ordered=is_ordered)


def _probes(statistic: UserFunction, trial: _SimulatorTrial) -> tuple[list[str], list[Probe]]:
    """The names of an own statistic's entries, and its values for a few samples, which are short if it allows."""
    keys = trial.keys
    scaled, located = bool(keys.model.scale), bool(keys.model.location)
    samples = [trial.sample(node, path=path) for path, node in enumerate(trial.valid)]
    samples = [standardised(sample, scaled, located)[0] for sample in samples if np.isfinite(sample).all()]
    try:
        entries = list(named_values(statistic(samples[0].copy())))
    except FunctionFault as fault:
        raise _fault(f"{fault}, at {place_text(trial.valid[0])}", "Let it take one sample, as an array") from fault
    except ValueError as error:
        raise _fault(
            f"{statistic} gave no flat list ({error})", "Let it return an array or a dict of numbers"
        ) from None
    if (count := len(entries) + scaled + located) > MOST_ENTRIES:
        raise _fault(f"{statistic} has {count} entries, and the limit is {MOST_ENTRIES}", "Keep the most telling ones")
    if clashes := {OwnFunction.size_name, OwnFunction.centre_name, "relative centre", ""} & set(entries):
        raise _fault(f"{statistic} has an entry {clashes.pop()!r}, and gridii has its own use for that", "Rename it")
    describer = OwnFunction(tuple(entries), scaled, located, statistic)

    def probe(sample: np.ndarray) -> Probe | None:
        values = describer.values(sample.copy())
        if not np.array_equal(values, describer.values(sample.copy()), equal_nan=True):
            raise _fault(f"{statistic} gave two answers for one sample", "Let it draw no random numbers")
        return Probe(sample=sample.tolist(), values=values.tolist()) if np.isfinite(values).all() else None

    def shortest_probe(sample: np.ndarray) -> Probe | None:
        try:
            return probe(sample[:_PROBE_LENGTH]) or probe(sample)
        except (FunctionFault, ValueError, TypeError):  # it may need the whole length
            return probe(sample)

    try:
        probes = list(itertools.islice(filter(None, map(shortest_probe, samples)), _ENOUGH_NODES))
    except (ValueError, TypeError) as error:
        raise _fault(
            f"{statistic} gave something wrong: {error}", "Let it return an array or a dict of numbers"
        ) from None
    if not probes:
        raise _fault(f"{statistic} gave NaN or infinite values for every sample that was tried", "Check its formulas")
    return entries, probes


def _long_probes(describer: OwnFunction, probe: Probe, lengths: Sequence[int]) -> Iterator[list[float] | None]:
    """The values for a probe repeated up to each length, or None if it is that long already or they are not finite."""
    for n in lengths:
        values = np.array([np.nan])
        if n > len(probe.sample):
            with suppress(FunctionFault, ValueError, TypeError):
                values = describer.values(probe.repeated(n))
        yield values.tolist() if np.isfinite(values).all() else None


def _digests(model: UserModel, functions: list[UserFunction], nodes: list[Node], seed: int) -> dict[str, str]:
    """Two walks, each after other paths, tell a function's scratch space from its data."""
    model.first_paths(nodes, seed + 1)
    earlier = [function.walk() for function in functions]
    model.first_paths(nodes, seed)
    return {function.role: function.walk().digest(walk) for function, walk in zip(functions, earlier, strict=True)}


def _witness(model: UserModel, nodes: list[Node], seed: int) -> Witness:
    """Another processor rounds otherwise. So a path counts only if the parameters' last digits do not move it."""
    entries = model.first_paths(nodes, seed)
    others = np.stack([entries, model.first_paths(nodes, seed + 1), model.first_paths(nodes, seed + 2)])
    tolerance = _SAME_ENTRY * np.nan_to_num(np.ptp(others, axis=0)).max(axis=1, keepdims=True)
    nudged = [{name: value * (1 - _LAST_DIGITS) for name, value in node.items()} | model.standard for node in nodes]
    with suppress(FunctionFault):
        entries[~(np.abs(model.first_paths(nudged, seed) - entries) <= tolerance / 10).all(axis=2)] = np.nan
    return Witness(nodes, seed, entries, tolerance)


def _flaw(labels: tuple[str, ...], rows: np.ndarray) -> str | None:
    """What keeps the entries (path, entry) from having a covariance of full rank, if anything does."""
    finite = np.isfinite(rows)
    if finite.all(axis=1).mean() < 0.8:
        return f"the entry {labels[finite.sum(axis=0).argmin()]!r} is often not finite"
    rows = rows[finite.all(axis=1)]
    deviations = rows.std(axis=0)
    for label, deviation, size in zip(labels, deviations, np.abs(rows).mean(axis=0), strict=True):
        if deviation <= _CONSTANT * size:
            return f"the entry {label!r} is constant"
        if not _SMALLEST < deviation < _LARGEST:
            return f"the entry {label!r} varies by {deviation:.1g}, which is next to nothing or vast"
    triangle = np.linalg.qr((rows - rows.mean(axis=0)) / deviations / np.sqrt(len(rows))).R
    for k in np.flatnonzero(triangle.diagonal() ** 2 < _DEPENDENT)[:1]:
        weights = np.abs(np.linalg.solve(triangle[:k, :k], triangle[:k, k]))
        others = [repr(labels[other]) for other in np.flatnonzero(weights > 0.01 * weights.max())]
        return f"the entry {labels[k]!r} follows from {listed(others)}"
    return None


def _check_entries(model: UserModel, keys: UserSpecKeys, nodes: list[Node]) -> None:
    """Refuse a statistic that cannot tell the parameters apart."""
    labels = model.statistic.labels
    name = f"The statistic {keys.statistic}"
    if len(labels) < len(model.parameters):
        cause = f"{name} gives {counted(len(labels), 'value')} for {len(model.parameters)} parameters"
        raise _fault(cause, "It needs an entry for each, and more for a model check. Add entries, or fix a parameter")
    if keys.paths < 2 * len(labels):
        raise _fault(f"{keys.paths} paths give no covariance of {len(labels)} entries", "Take 200 paths or more")

    def entries(node: Node, paths: int) -> np.ndarray:
        found = (model.path_entries(generator(keys.seed, CUBE_STREAM, k), keys.n[0], node, k) for k in range(paths))
        return np.array([np.broadcast_to(row, len(labels)) for row in found])

    flaws = []
    for node in nodes[:_ENOUGH_NODES]:
        rows = entries(node, 2 * len(labels) + 20)
        if not (flaw := _flaw(labels, rows)):
            break
        flaws.append(f"At {place_text(node)}, {flaw}")
    else:
        remedy = "Drop or mend that entry" if keys.has_own_statistic else "Choose another statistic, or write your own"
        raise _fault(f"{name} does not suit these samples. {flaws[0]}", remedy)

    for axis, values in keys.grid.items():
        moved = (entries(node | {axis: value}, 3) - rows[:3] for value in values.points()[[0, 1, -1]].tolist())
        if all(np.all(np.abs(change) <= _CONSTANT * np.nanstd(rows, axis=0)) for change in moved):
            raise _fault(
                f"{name} does not change with {axis}, so no fit could find it",
                f"Check that {model.name} uses it. Make it the location if it shifts the sample, or add an entry",
            )


def _tried(keys: UserSpecKeys, simulator: UserFunction, statistic: UserFunction | None, source: str) -> Spec:
    order = _parameter_order(simulator, keys)
    trial = _SimulatorTrial(simulator, keys)
    trial.check()
    columns = trial.first.shape[1] if trial.first.ndim == 2 else 0
    if columns > 1 and statistic is None:
        cause = f"The statistic {keys.statistic} is for one series, and {simulator.name} gives {columns} columns"
        raise _fault(cause, "Write a statistic of your own")
    entries, probes = _probes(statistic, trial) if statistic else ([], [])
    record = Record(
        parameters=order,
        columns=columns,
        counts=trial.first.dtype.kind == "i" and not (keys.model.scale or keys.model.location),
        entries=entries,
        probes=probes,
        digests={},
        sizes=trial.sizes,
    )

    def recorded(**more: Any) -> tuple[Spec, UserModel]:
        with spec_errors(source):
            spec = UserModel.spec_of(keys.model_copy(update={"record": record.model_copy(update=more)}))
        assert isinstance(spec.model, UserModel)
        model = spec.model.with_statistic(statistic) if statistic else spec.model
        return spec, dataclasses.replace(model, simulator=simulator)

    _, model = recorded()
    _check_entries(model, keys, trial.valid)
    describer = model.statistic.describer
    witness = _witness(model, trial.valid[:_ENOUGH_NODES], keys.seed)
    functions = list(filter(None, (simulator, statistic)))
    spec, model = recorded(
        rules=trial.rules(),
        names=trial.names(),
        design=trial.design(model),
        long_probes=list(_long_probes(describer, probes[0], keys.n)) if isinstance(describer, OwnFunction) else None,
        digests=_digests(model, functions, trial.valid[:_ENOUGH_NODES], keys.seed),
    )
    for function in functions:
        function.packed  # noqa: B018, which is its check
    rounded = rounded_parameters(dataclasses.replace(spec, model=model))
    return dataclasses.replace(
        spec, model=dataclasses.replace(model, witness=witness, rounded=rounded, test_of_spec=check_assumptions)
    )


def _as_data(value: Any) -> Any:
    """A fixed argument as a cube records it: itself if JSON holds it in a line, and else its type and a digest."""
    try:
        if len(text := json.dumps(without_numpy(value), allow_nan=False)) < 1000:
            return json.loads(text)
    except (TypeError, ValueError):
        pass
    return f"<{type(value).__name__} {data_digest(value)[:12]}>"


def buildable_spec(table: Mapping[str, Any], source: str, folder: Path) -> Spec:
    """Check a spec and try its functions, whose files lie in ``folder``. ``source`` names the spec in errors."""
    model = dict(table["model"])
    given = {"simulator": model.get("simulator"), "statistic": table.get("statistic")}
    fixed = model.get("fixed", {})
    if "simulator" in model:
        model["simulator"] = name_of(given["simulator"])
    if isinstance(fixed, Mapping):
        model["fixed"] = {name: _as_data(value) for name, value in fixed.items()}
    data = {key: name_of(value) for key, value in table.items() if key != "record"} | {"model": model}
    with spec_errors(source):
        keys = UserSpecKeys.model_validate(without_numpy(data))
    find = Finder(folder)
    try:
        simulator = find("simulator", given["simulator"], fixed)
        statistic = find("statistic", given["statistic"]) if keys.has_own_statistic else None
        with np.errstate(all="ignore"), simulator.modules:
            return _tried(keys, simulator, statistic, source)
    except FunctionFault as fault:
        raise SpecError(f"{fault}.") from fault.__cause__

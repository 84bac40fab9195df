"""Trying a user's functions on a few paths, so that a fault shows before the build and not an hour into it.

The outcome is a spec whose model can simulate, with the ``Record`` that its cube keeps of the functions.
"""

import inspect
import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import to_pandas
from gridii._text import counted, listed, place_text
from gridii.engine.cube.spec import Spec, spec_errors, without_numpy
from gridii.engine.model import Parameter
from gridii.errors import ParameterError, SpecError
from gridii.numerics.points import even_points
from gridii.numerics.scales import SCALES
from gridii.user_models import model as user_model
from gridii.user_models import statistics
from gridii.user_models.digest import Walk, data_digest
from gridii.user_models.functions import Finder, UserFunction, name_of
from gridii.user_models.model import MOST_ENTRIES, MOST_GENERAL_ENTRIES, MOST_OWN_ENTRIES, Column, DesignColumns, Record
from gridii.user_models.simulation import SimulatedModel, generator, pack
from gridii.user_models.statistics import FunctionFault, GeneralEntries, OwnFunction, reported_as, standardised

Node = dict[str, float]  # with a scale of 1 and a location of 0

_FURTHER_NODES = 200  # that are tried, after the middle and the corners, until enough are valid
_ENOUGH_NODES = 3
_PROBE_LENGTH = 500
_FACTOR = 4.0  # a power of 2, which rounding leaves alone
_MISS = 1e-3  # of a sample's size, by which a scaled or a shifted one may be off, as after a burn-in
_CONSTANT = 1e-6  # of an entry's size: a cube holds 7 digits
_DEPENDENT = 1e-5  # the share of an entry's variance that the earlier ones leave
_SMALLEST, _LARGEST = 1e-14, 1e14  # of an entry's standard deviation, whose square float32 must hold
_RECORDED_PATHS = 96  # at the shortest length, over all nodes, from which a cube learns what samples look like
_EFFECT_PATHS = 8
_SHUFFLED = 100  # paths that tell whether the order of the rows matters
_ORDERED = 22.0  # the square of a sign test's z, which chance gives one of a thousand entries in 0.3% of builds
_MOST_COLUMNS = 20
_MOST_CODES = 20
_RAREST_CODE = 20  # times that it must have occurred, or a further one may have gone unseen
_SIMULATIONS_EACH = 1000, 400  # the fewest for a cube and for rounds: for each parameter, and for three more
_SHAPE_REMEDY = "Let it return n values, or n rows with a column for each series."
_BEYOND = 10.0  # times the farthest value of any path


def _parameter_order(simulator: UserFunction, keys: user_model.UserSpecKeys) -> list[str]:
    """The estimated parameters in the simulator's order, once its arguments are found to be the spec's."""
    try:
        signature = inspect.signature(simulator.function)
    except (ValueError, TypeError):  # it is compiled, and the first call will tell
        return keys.estimated
    given = [*keys.estimated, *simulator.fixed]
    try:
        signature.bind(None, 1, **dict.fromkeys(given))
    except TypeError as error:
        bare = inspect.Signature([own.replace(annotation=own.empty) for own in signature.parameters.values()])
        cause = f"{simulator} takes {bare}, and the spec calls it with (rng, n, {'=…, '.join(given)}=…): {error}"
        remedy = "give each parameter an axis or a range, or make it the scale, the location or fixed"
        hint = "A fit without a cube takes covariates as given= (--given)"
        raise SpecError(f"{cause}. Let it take rng and n first, and {remedy}. {hint}.") from None
    order = list(signature.parameters)
    return sorted(keys.estimated, key=lambda name: order.index(name) if name in order else len(order))


def _size(sample: np.ndarray) -> float:
    return float(np.abs(sample).mean())


def _agree(found: np.ndarray, expected: np.ndarray, size: float) -> bool:
    return found.shape == expected.shape and _size(found - expected) <= _MISS * size


class _SimulatorTrial:
    """The checks of a simulator, at the middle of the grid, its corners and a few nodes inside.

    They leave ``valid``, those nodes at which its first path is finite, with the inner ones first.
    """

    def __init__(self, simulator: UserFunction, keys: user_model.UserSpecKeys) -> None:
        self.simulator = simulator
        self.keys = keys
        self._axes = {name: values.points().tolist() for name, values in sorted(keys.axes.items())}
        self.sizes: list[float | None] = []
        finite = []
        corners: Any = itertools.product((0, 1), repeat=len(keys.axes))
        if len(keys.axes) > user_model.MOST_AXES:
            corners = even_points(2**user_model.MOST_AXES, len(keys.axes)).T.round()
        for node in map(self._node, [[0.5] * len(keys.axes), *corners]):
            sample = self._checked_sample(node, keys.n[0])
            self.sizes.append(_size(sample) if np.isfinite(_size(sample)) else None)
            finite += [node] * bool(np.isfinite(sample).all())
        middle = finite[: self.sizes[0] is not None]
        further = map(self._node, even_points(_FURTHER_NODES, len(keys.axes) + 1)[1:].T)
        inner = (node for node in further if np.isfinite(self.sample(node)).all())
        self.valid = [*middle, *itertools.islice(inner, _ENOUGH_NODES - len(middle)), *finite[len(middle) :]]
        if not self.valid:
            raise SpecError(f"{simulator} gave NaN or infinity on every path tried. Give each cell a finite value.")
        self.first = self.sample(self.valid[0])
        for n in keys.n:
            self._checked_sample(self.valid[0], n)
        self._check_randomness()
        for node in self.valid[:_ENOUGH_NODES]:
            self._check_scale_and_location(node)

    def effects(self) -> dict[str, np.ndarray]:
        """How each parameter moves each row's values and sizes, on paths with the same noise."""
        found: dict[str, Any] = defaultdict(int)
        for path, node in enumerate(map(self._node, 0.2 + 0.6 * even_points(_EFFECT_PATHS, len(self._axes)).T)):
            for name, values in self._axes.items():
                pair = [self.sample(node | {name: values[int(own * len(values))]}, path=path) for own in (0.3, 0.7)]
                if all(own.shape == self.first.shape and np.isfinite(own).all() for own in pair):
                    tables = np.array(pair, float).reshape(2, len(self.first), -1)
                    sizes = np.abs(tables - tables.mean(axis=(0, 1)))
                    for word, own in ("effect", tables), ("effect on the size", sizes):
                        found[f"{name}'s {word}"] += (own[1] - own[0]).sum(axis=1)
        return found

    def _node(self, shares: Any) -> Node:
        """The node nearest these shares of the axes."""
        places = zip(self._axes.items(), shares, strict=True)
        return {name: values[round(share * (len(values) - 1))] for (name, values), share in places} | self.keys.standard

    def sample(self, node: Node, n: int | None = None, path: int = 0) -> np.ndarray:
        n = n or self.keys.n[0]
        place = f"on path {path} with n = {n} at {place_text(node)}"
        with reported_as(SpecError, f", {place}. Mend it, or let it return NaN where it has no answer."):
            return self.simulator.array(generator(self.keys.seed, path), n, **node).copy()

    def _checked_sample(self, node: Node, n: int) -> np.ndarray:
        sample = self.sample(node, n)
        if np.isfinite(sample).all() and (not sample.ndim or len(sample) != n or not sample.size):
            raise SpecError(f"{self.simulator} gave the shape {sample.shape} for n = {n}. {_SHAPE_REMEDY}")
        return sample

    def _check_randomness(self) -> None:
        remedy = "Draw every random number from its argument rng, and not from numpy.random or a generator of its own."
        if not np.array_equal(self.sample(self.valid[0]), self.first):
            raise SpecError(f"{self.simulator} gave two samples for the same rng. {remedy}")
        if all(np.array_equal(self.sample(own), self.sample(own, path=k)) for k in (1, 2, 3) for own in self.valid):
            raise SpecError(f"{self.simulator} ignores rng: it gave the same sample for several of them. {remedy}")

    def _check_scale_and_location(self, node: Node) -> None:
        """The scale must multiply the sample, and the location must be added after that."""
        name, scale, location = self.simulator.name, self.keys.model.scale, self.keys.model.location
        sample = self.sample(node)
        if scale:
            expected = _FACTOR * sample
            sample = self.sample(node := node | {scale: _FACTOR})
            if not _agree(sample, expected, _size(expected)):
                is_variance = _agree(sample * _FACTOR**0.5, expected, _size(expected))
                remedy = "It acts as a variance: let the function take its root" if is_variance else "Give it an axis"
                cause = f"{name} does not give {_FACTOR:g} times the sample at {place_text(node)}"
                raise SpecError(f"{scale} is no scale: {cause}. {remedy}.")
        shift = _size(sample) or 1.0
        if location and not _agree(self.sample(node | {location: shift}), sample + shift, shift):
            cause = f"{name} does not add it to the sample, at {place_text(node)}"
            raise SpecError(f"{location} is no location: {cause}. Let the function add it last, or give it an axis.")

    # What a cube records of the samples

    def names(self) -> list[str] | None:
        """Those of the columns, if the simulator gives a data frame with such."""
        found = to_pandas(self.simulator(generator(self.keys.seed, 0), self.keys.n[0], **self.valid[0]))
        names = list(found.columns) if isinstance(found, pd.DataFrame) else []
        is_named = len(set(names)) == len(names) and all(isinstance(name, str) and name.strip() for name in names)
        return names if names and is_named else None

    def _tables(self, nodes: list[Node], n: int, paths: int) -> Iterator[np.ndarray]:
        """The finite samples (row, column) among the first paths at some nodes."""
        samples = (self.sample(node, n, path) for node in nodes for path in range(paths))
        return (sample.reshape(n, -1) for sample in samples if sample.shape[:1] == (n,) and np.isfinite(sample).all())

    def rules(self) -> list[Column]:
        """The rules for each column, from groups of paths: at each node, at the shortest and the longest length."""
        shortest, *longer = self.keys.n
        paths = {shortest: max(_RECORDED_PATHS // len(self.valid), 4)} | dict.fromkeys(longer[-1:], 4)
        groups = (self._tables([node], n, count) for node in self.valid for n, count in paths.items())
        seen = [[list(map(_extremes, table.T)) for table in group] for group in groups]
        by_column = zip(*(zip(*group, strict=True) for group in seen if group), strict=True)
        return [_column(own, bool(self.keys.model.scale), bool(self.keys.model.location)) for own in by_column]

    def design_columns(self) -> list[int]:
        """The columns that no path and no parameter changes. With a scale or a location there can be none."""
        if self.first.ndim != 2 or self.keys.standard:
            return []
        is_same = np.all([np.all(own == self.first, axis=0) for own in self._tables(self.valid, self.keys.n[0], 2)], 0)
        return np.flatnonzero(is_same & self.first.any(axis=0)).tolist()  # a column of zeros may be of rare events

    def is_ordered(self, record: Record) -> bool:
        """Whether the general entries of a series tell the samples from shuffled ones, by a test of signs.

        Rows are shuffled only among those with the same discrete design, such as the trials of one condition.
        """
        general = record.model_copy(update={"is_ordered": True}).general()
        conditions = [k for k in self.design_columns() if record.rules and record.rules[k].codes]
        rng, pairs = np.random.default_rng(0), []
        for path, shares in enumerate(even_points(_SHUFFLED, len(self._axes)).T):
            if np.isfinite(sample := self.sample(self._node(shares), self.keys.n[-1], path)).all():
                table = sample.reshape(len(sample), -1)
                shuffled = table.copy()
                in_order = np.lexsort([np.arange(len(table)), *table.T[conditions]])
                shuffled[in_order] = table[np.lexsort([rng.random(len(table)), *table.T[conditions]])]
                pairs.append([general(table), general(shuffled)])
        found = np.array(pairs).reshape(len(pairs), 2, -1) if pairs else np.zeros((0, 2, 1))
        sizes = np.abs(found - np.median(np.nan_to_num(found[:, 1]), axis=0))
        changes = (np.nan_to_num(own[:, 0] - own[:, 1]) for own in (found, sizes))
        signs = np.hstack([np.sign(own) * (np.abs(own) > 1e-9) for own in changes])
        return len(pairs) < _SHUFFLED / 3 or bool(np.any(signs.sum(axis=0) ** 2 > _ORDERED * np.abs(signs).sum(axis=0)))

    def design(self, model: SimulatedModel) -> DesignColumns | None:
        """What a sample's design must be like."""
        columns = self.design_columns()
        tables = [next(self._tables(self.valid, n, 1), None) for n in self.keys.design_lengths] if columns else []
        moments = [DesignColumns.moments_of(table[:, columns]).tolist() for table in tables if table is not None]
        if len(moments) < len(self.keys.design_lengths):
            return None
        is_ordered = True
        with suppress(FunctionFault):
            shuffled = model.statistic.of_sample(np.random.default_rng(0).permutation(self.first))
            is_ordered = not np.allclose(shuffled, model.statistic.of_sample(self.first.copy()), rtol=1e-4, atol=0)
        return DesignColumns(columns=columns, moments=moments, is_ordered=is_ordered)


def _extremes(values: np.ndarray) -> tuple[dict[float, int], float]:
    """Of one column of one path: its lowest distinct values with their counts, and the largest of its ``distances``."""
    codes, counts = (part[: _MOST_CODES + 1].tolist() for part in np.unique(values, return_counts=True))
    return dict(zip(codes, counts, strict=True)), float(Column.distances(values).max())


def _column(groups: tuple[tuple, ...], scaled: bool, located: bool) -> Column:
    """The rules for a column, from the ``_extremes`` of its paths in each group."""
    totals: Counter[float] = Counter()
    for codes, _ in itertools.chain(*groups):
        totals.update(codes)
    by_group = [set().union(*(codes for codes, _ in group)) for group in groups]
    is_coded = len(totals) <= _MOST_CODES and min(totals.values()) >= _RAREST_CODE and not (scaled or located)
    if is_coded and all(2 * sum(code in own for own in by_group) > len(groups) for code in totals):
        return Column(codes=sorted(totals))
    sign: user_model.Sign | None = None if located or min(totals) < 0 else "positive" if min(totals) else "not negative"
    reaches = [np.array([farthest for _, farthest in group]) for group in groups]
    if not all(own.all() for own in reaches):
        return Column(sign=sign)
    # The ratio of the farthest path to a usual one tells how heavy the tail is.
    return Column(sign=sign, farthest=_BEYOND * max(own.max() ** 2 / np.median(own) for own in reaches))


def _probe(statistic: OwnFunction, sample: np.ndarray) -> user_model.Probe | None:
    """The sample with the function's values, if those are finite."""
    values = statistic.values(sample.copy())
    if not np.array_equal(values, statistic.values(sample.copy()), equal_nan=True):
        raise SpecError(f"{statistic.function} gave two answers for one sample. Let it draw no random numbers.")
    return user_model.Probe(sample=sample.tolist(), values=values.tolist()) if np.isfinite(values).all() else None


def _probes(function: UserFunction, trial: _SimulatorTrial, is_cube: bool) -> dict[str, Any]:
    """For the record of an own statistic: its entries' names, and its values for a few samples and long repetitions."""
    roles = bool(trial.keys.model.scale), bool(trial.keys.model.location)
    samples = [trial.sample(node, path=path) for path, node in enumerate(trial.valid)]
    samples = [standardised(sample, *roles)[0] for sample in samples if np.isfinite(sample).all()]
    try:
        entries = list(statistics.named_values(function(samples[0].copy())))
    except ValueError as error:
        raise FunctionFault(f"{function} gave no flat list ({error})") from None
    count, most = (len(entries), MOST_OWN_ENTRIES) if trial.keys.ranges else (len(entries) + sum(roles), MOST_ENTRIES)
    if count > most:
        raise SpecError(f"{function} has {count} entries, and the limit is {most}. Keep the most telling ones.")
    if clashes := {OwnFunction.size_name, OwnFunction.centre_name, "relative centre", ""} & set(entries):
        raise SpecError(f"{function} has an entry {clashes.pop()!r}, and gridii has its own use for that. Rename it.")
    statistic = OwnFunction(entries, *roles, function)

    def short_probe(sample: np.ndarray) -> user_model.Probe | None:
        with suppress(FunctionFault, SpecError):  # it may need the whole length
            if probe := _probe(statistic, sample[: _PROBE_LENGTH if is_cube else None]):
                return probe
        return _probe(statistic, sample)

    def long_probe(n: int) -> list[float] | None:
        with suppress(FunctionFault):
            if n > len(probes[0].sample) and np.isfinite(values := statistic.values(probes[0].repeated(n))).all():
                return values.tolist()
        return None

    if not (probes := list(itertools.islice(filter(None, map(short_probe, samples)), _ENOUGH_NODES))):
        raise SpecError(f"{function} gave NaN or infinite values for every sample that was tried. Check its formulas.")
    return {"entries": entries, "probes": probes, "long_probes": list(map(long_probe, trial.keys.n))}


def _general(record: Record, trial: _SimulatorTrial, terms: Sequence[str]) -> dict[str, Any]:
    """For the record of the general entries: whether they take in the order of the rows, and their names."""
    if record.panel or record.columns > _MOST_COLUMNS or trial.keys.n[0] < GeneralEntries.shortest_sample:
        limits = f"may have up to {_MOST_COLUMNS} columns, and needs {GeneralEntries.shortest_sample} rows or more"
        cause = f"Without a statistic, a sample {limits}. {trial.simulator} gives the shape {trial.first.shape}"
        raise SpecError(f"{cause}. Write a statistic of your own.")
    is_ordered = trial.is_ordered(record)
    entries = record.model_copy(update={"is_ordered": is_ordered}).general().labels(trial.first)
    columns = record.names or [f"column {k + 1}" for k in range(record.columns)] or ["the sample"]
    series = [*columns, *(f"the size of {own}" for own in columns)]
    entries += [f"{own} with {term}"[:250] for own in series for term in terms]
    if len(entries) > MOST_GENERAL_ENTRIES:
        cause = f"The {len(columns)} columns of {trial.simulator.name}" + " and its covariates" * bool(terms)
        cause += f" have {len(entries):,} general entries, and the limit is {MOST_GENERAL_ENTRIES:,}"
        raise SpecError(f"{cause}. Write a statistic of your own.")
    return {"is_ordered": is_ordered, "entries": entries}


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


def _check_entries(model: SimulatedModel, nodes: list[Node]) -> None:
    """Refuse a statistic that cannot tell the parameters apart."""
    keys, labels = model.keys, model.statistic.labels
    name = f"The statistic {keys.statistic}"
    if len(labels) < len(model.parameters):
        cause = f"{name} gives {counted(len(labels), 'value')} for {len(model.parameters)} parameters"
        raise SpecError(f"{cause}. It needs one for each, and more for a model check. Add entries, or fix a parameter.")
    if keys.paths and keys.paths < 2 * len(labels):
        raise SpecError(f"{keys.paths} paths give no covariance of {len(labels)} entries. Take 200 paths or more.")
    flaws = []
    for node in nodes:
        rows = model.paths_at(node, keys.n[0], range(2 * len(labels) * (not keys.ranges) + 20))
        if keys.ranges or not (flaw := _flaw(labels, rows)):  # a network passes over an entry that says nothing
            break
        flaws.append(f"At {place_text(node)}, {flaw}")
    else:
        remedy = "Drop or mend that entry" if keys.has_own_statistic else "Choose another statistic, or write your own"
        raise SpecError(f"{name} does not suit these samples. {flaws[0]}. {remedy}.")
    for axis, values in keys.axes.items():
        moved = (model.paths_at(node | {axis: x}, keys.n[0], range(3)) for x in values.points()[[0, 1, -1]].tolist())
        if all(np.all(np.abs(own - rows[:3]) <= _CONSTANT * np.nan_to_num(rows).std(axis=0)) for own in moved):
            remedy = f"Check that {model.name} uses it. Make it the location if it shifts the sample, or add an entry"
            raise SpecError(f"{name} does not change with {axis}, so no fit could find it. {remedy}.")


def _digests(model: SimulatedModel, functions: list[UserFunction], nodes: list[Node]) -> dict[str, str]:
    """Two walks, each after other paths, tell a function's scratch space from its data. Paths fill its caches too."""
    walks: dict[str, list[Walk]] = {own.role: [] for own in functions}
    for later_seed in 1, 0:
        model.first_paths(nodes, later_seed)
        for own in functions:
            with own.modules:
                walks[own.role].append(Walk((own.function, own.fixed)))
    return {role: later.digest(earlier) for role, (earlier, later) in walks.items()}


def _as_data(value: Any) -> Any:
    """A fixed argument as a cube records it: itself if JSON holds it in a line, and else its type and a digest."""
    with suppress(TypeError, ValueError):
        if len(text := json.dumps(without_numpy(value), allow_nan=False)) < 1000:
            return json.loads(text)
    return f"<{type(value).__name__} {data_digest(value)[:12]}>"


def _taken(function: UserFunction, given: Mapping[str, Any]) -> dict[str, Any]:
    """The covariates that a function names."""
    try:
        arguments = inspect.signature(function.function).parameters
    except (ValueError, TypeError):  # it is compiled
        return dict(given) if function.role == "simulator" else {}
    takes_all = any(own.kind is own.VAR_KEYWORD for own in arguments.values())
    return {name: values for name, values in given.items() if takes_all or name in arguments}


class Functions:
    """A checked spec with its functions, whose files lie in ``folder``. ``source`` names the spec in errors.

    With covariates ``given``, which may be none, it is for one sample and for no cube.
    """

    def __init__(self, table: Mapping[str, Any], source: str, folder: Path, given: Mapping | None = None) -> None:
        model = {key: name_of(value) for key, value in table["model"].items()}
        if isinstance(fixed := model.get("fixed", {}), Mapping):
            model["fixed"] = {name: _as_data(value) for name, value in fixed.items()}
        data = {key: name_of(value) for key, value in table.items() if key != "record"} | {"model": model}
        with spec_errors(source):
            self.keys = keys = user_model.UserSpecKeys.model_validate(without_numpy(data))
            least = _SIMULATIONS_EACH[given is not None] * ((count := len(keys.estimated)) + 3)
            if keys.ranges and keys.size < least:
                cause = f"{keys.size:,} simulations are too few for {counted(count, 'parameter')}"
                raise ValueError(f"{cause}. Take {least:,} or more")
        find, self._source, self._given = Finder(folder), source, given
        with reported_as(SpecError, "."):
            self.simulator = find("simulator", table["model"]["simulator"], fixed)
            self.statistic = find("statistic", table["statistic"]) if keys.has_own_statistic else None
        self._all = [own for own in (self.simulator, self.statistic) if own]
        for name in given or ():
            if name in [*keys.estimated, *keys.model.fixed]:
                raise ParameterError(f"{name} is a covariate and a parameter too. Rename one.")
            if not any(name in _taken(own, given or {}) for own in self._all):
                names = " nor ".join(own.name for own in self._all)
                raise ParameterError(f"The covariate {name!r} is no argument of {names}. Add it, or leave it out.")
        for own in self._all:
            own.fixed |= _taken(own, given or {})
        self._order = _parameter_order(self.simulator, keys)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        keys = self.keys
        scales = {keys.model.scale: "log", keys.model.location: "linear"}
        scales |= {name: own.scale for name, own in keys.axes.items()}
        return tuple(Parameter(name, scale=SCALES[scales[name]]) for name in self._order)

    def pack(self) -> None:
        with reported_as(SpecError, "."):
            for function in self._all:
                pack(function)

    def tried(self, n: int | None = None) -> Spec:
        """Try the functions, at the spec's lengths or at this one."""
        with reported_as(SpecError, "."), np.errstate(all="ignore"), self.simulator.modules:
            return self._tried(self.keys.model_copy(update={"n": (n,)}) if n else self.keys)

    def _tried(self, keys: user_model.UserSpecKeys) -> Spec:
        """The first record lets a model simulate, and that model gives the rest."""
        simulator, statistic, is_cube = self.simulator, self.statistic, self._given is None
        trial = _SimulatorTrial(simulator, keys)
        if len(row := trial.first.shape[1:]) > 1 and is_cube:
            raise SpecError(f"{simulator} gave the shape {trial.first.shape}. {_SHAPE_REMEDY}")
        columns = trial.first[0].size * bool(row)
        if columns > 1 and statistic is None and keys.statistic != user_model.GENERAL:
            cause = f"The statistic {keys.statistic} is for one series, and {simulator.name} gives {columns} columns"
            raise SpecError(f"{cause}. Write a statistic of your own.")
        record: dict[str, Any] = {"parameters": self._order, "digests": {}, "columns": columns, "sizes": trial.sizes}
        record |= {"counts": trial.first.dtype.kind == "i" and not keys.standard, "panel": [*row] if row[1:] else None}
        record |= {"rules": trial.rules(), "names": trial.names()}
        given = self._given if keys.statistic == user_model.GENERAL else None
        terms = statistics.covariate_terms(given, trial.effects()) if given else pd.DataFrame()
        record |= _general(Record(**record), trial, list(terms)) if keys.statistic == user_model.GENERAL else {}
        with reported_as(SpecError, ". Let it take one sample as an array, and return an array or a dict of numbers."):
            record |= _probes(statistic, trial, is_cube) if statistic else {}

        def recorded() -> tuple[SimulatedModel, Spec]:
            with spec_errors(self._source):
                own = keys.model_copy(update={"record": Record(**record)})
                model = SimulatedModel(own, simulator, statistic, terms.to_numpy() if terms.size else None)
                return model, model.spec()

        model, _ = recorded()
        nodes = trial.valid[:_ENOUGH_NODES]
        _check_entries(model, nodes)
        record["design"] = trial.design(model)
        record["digests"] = _digests(model, self._all, nodes) if is_cube else {}
        model, spec = recorded()
        model.witness(nodes)
        return spec


def buildable_spec(table: Mapping[str, Any], source: str, folder: Path) -> Spec:
    """Check a spec, try its functions, and pack them for the workers."""
    spec = (functions := Functions(table, source, folder)).tried()
    functions.pack()
    return spec

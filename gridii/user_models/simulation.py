"""A user's model with its functions: simulating its paths, here and on the workers.

The functions travel in full, so that a worker needs no file. A worker first repeats a few paths of the client's, since
its copy may compute something else.

A ``UserFunction`` is one of the functions with its ``modules``, the user's own files, which ``with`` makes importable.
"""

import io
import marshal
import pickle
import sys
import uuid
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from gridii._text import place_text
from gridii.engine.cube.spec import Spec, differing_keys
from gridii.engine.model import Model, Nodes
from gridii.errors import BuildError
from gridii.user_models.assumptions import checked_assumptions
from gridii.user_models.digest import PYTHON, Walk
from gridii.user_models.functions import Modules, UserFunction, described, in_place_of_the_users, is_users_module
from gridii.user_models.model import UserModel, UserSpecKeys
from gridii.user_models.statistics import FunctionFault, reported_as

_CUBE_STREAM, _FRESH_STREAM = range(2)  # so that a check never meets the cube's own paths, whatever the seeds
_SAME_SIZE = 1e-6  # the share by which rounding may change a sample's size
_SAME_ENTRY = 1e-3  # of its range over a few paths, by which a worker's may differ
_LAST_DIGITS = 1e-13  # of a parameter
_CACHED_FUNCTION = type(cache(int))
_RESUMING = (
    ". Finished chunks are kept, and the same command resumes. If the function has to change, let it return NaN where "
    "it has no answer, and build into a new folder."
)

_originals: weakref.WeakValueDictionary[str, UserFunction] = weakref.WeakValueDictionary()  # by their tokens


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


class _InFull(cloudpickle.Pickler):
    """It pickles the user's functions, classes and modules whole, while those cannot be imported."""

    def reducer_override(self, item: Any) -> Any:
        if is_users_module(item):  # its contents come later, since they may hold the module
            hidden = "__builtins__", "__loader__", "__spec__", "__path__"
            names = {name: part for name, part in vars(item).items() if name not in hidden}
            return ModuleType, (item.__name__,), names | ({"__path__": []} if "__path__" in vars(item) else {})
        if isinstance(item, _CACHED_FUNCTION) and (item.__module__ == "__main__" or item.__module__ not in sys.modules):
            return _cached, (item.__wrapped__, item.cache_parameters())
        if isinstance(item, CodeType):  # with the name of its file, which cloudpickle drops, for an error's text
            return marshal.loads, (marshal.dumps(item),)
        if type(item) is cached_property:  # which holds a lock
            return cached_property, (item.func,), {"attrname": item.attrname}
        return super().reducer_override(item)


def pack(own: UserFunction) -> None:
    """Let a function be sent to the workers. If its module holds what cannot be pickled, they will import that."""
    home = Modules()  # the files that a worker must import
    try:
        with own.modules:
            try:
                imports = Walk((own.function, own.fixed)).imports
                with in_place_of_the_users({}):  # cloudpickle, and numba's copy of it, send what they cannot import
                    _InFull(file := io.BytesIO()).dump((own.function, own.fixed, imports))
                packed = file.getvalue()
            except Exception:
                packed = cloudpickle.dumps((own.function, own.fixed, {}))
                home.folder, home.sources = own.modules.folder, own.modules.sources
    except Exception as error:
        remedy = "Let it use no open file, lock or connection from outside itself"
        raise FunctionFault(f"{own} cannot be sent to the workers: {described(error)}. {remedy}") from None
    _originals[token := uuid.uuid4().hex] = own
    own.pickled = _arrived, (token, own.role, own.name, packed, pickle.dumps(home))


def _arrived(token: str, *parts: Any) -> UserFunction:
    """The function itself in the process that it comes from, where unpickling would overwrite the user's classes."""
    function = _originals.get(token) or _unpacked(token, *parts)
    function.pickled = _arrived, (token, *parts)
    return function


@lru_cache(maxsize=8)
def _unpacked(token: str, role: str, name: str, packed: bytes, home: bytes) -> UserFunction:
    """Unpickle a function once in each worker, so that whatever it compiles or remembers is kept."""
    modules = pickle.loads(home)
    if not modules.are_current:
        raise BuildError(f"The files of the {role} {name} have changed, and a worker must import them. Start again.")
    try:
        with modules:
            function, fixed, imports = pickle.loads(packed)
    except Exception as error:
        cause = f"A worker cannot load the {role} {name}: {described(error)}. Install what it lacks there"
        remedy = "Your own files are needed only if they hold what cannot be pickled, such as a lock or a C library."
        raise BuildError(f"{cause}. {remedy}") from None
    return UserFunction(role, name, function, fixed, Modules(modules=imports) if imports else modules, is_trusted=False)


def generator(seed: int, path: int, stream: int = _CUBE_STREAM) -> np.random.Generator:
    """The generator of one path, which is the same at every node."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream, path))))


def _fresh_generators(seed: int, path: int) -> Iterator[np.random.Generator]:
    """Yield one path's generator at its start, again and again. To reset one is ten times as fast as to make it."""
    while True:
        rng = generator(seed, path)
        bits: Any = rng.bit_generator
        start = bits.state
        while not bits.seed_seq.n_children_spawned:  # which no reset would undo
            bits.state = start
            yield rng


class SimulatedModel(UserModel):
    """A user's model that has its simulator, and any statistic of the user's own."""

    _witness: tuple | None = None  # some nodes, the entries of their first paths, and each entry's tolerance

    def __init__(self, keys: UserSpecKeys, simulator: UserFunction, statistic: Any, covariates: Any = None) -> None:
        super().__init__(keys, statistic, covariates)
        self.simulator = simulator

    def _sample(self, rng: np.random.Generator, n: int, values: Mapping[str, float]) -> np.ndarray | None:
        """One sample at these values of all parameters, or None if it is not finite."""
        sample = self.simulator.array(rng, n, **values)
        if sample.dtype.kind == "f" and not np.isfinite(sample).all():
            return None
        if sample.shape != (shape := (n, *self.record.row)):
            raise FunctionFault(f"The simulator {self.name} gave the shape {sample.shape}, where {shape} is needed")
        return sample if self.record.counts else sample.astype(float, copy=False)

    def _entries(self, rng: np.random.Generator, n: int, values: Mapping[str, float], path: int) -> np.ndarray:
        """The statistic of one of the cube's paths, or NaN if that is invalid. The caller holds the modules."""
        try:
            sample = self._sample(rng, n, values)
            return np.full(len(self.statistic.labels), np.nan) if sample is None else self.statistic.of_sample(sample)
        except FunctionFault as fault:
            raise FunctionFault(f"{fault}, on path {path} with n = {n} at {place_text(values)}") from fault.__cause__

    def paths_at(self, node: Mapping[str, float], n: int, paths: Iterable[int], later_seed: int = 0) -> np.ndarray:
        """The statistic (path, entry) of some paths at a node, from the cube's seed or one so much later."""
        values = {**node, **self.keys.standard}
        with self.simulator.modules:
            return np.array([self._entries(generator(self.keys.seed + later_seed, k), n, values, k) for k in paths])

    def first_paths(self, nodes: list[dict[str, float]], later_seed: int = 0) -> np.ndarray:
        """The statistic (length, node, entry) of the first path."""
        return np.array([[self.paths_at(node, n, [0], later_seed)[0] for node in nodes] for n in self.keys.n])

    def witness(self, nodes: list[dict[str, float]]) -> None:
        """Keep the first paths at some nodes, which each worker must repeat.

        Another processor rounds otherwise. So a path counts only if the parameters' last digits do not move it, as they
        do in a chaotic model.
        """
        entries, *others = (self.first_paths(nodes, later_seed) for later_seed in range(3))
        tolerance = _SAME_ENTRY * np.nan_to_num(np.ptp([entries, *others], axis=0)).max(axis=1, keepdims=True)
        nudged = [{name: value * (1 - _LAST_DIGITS) for name, value in node.items()} for node in nodes]
        with suppress(FunctionFault):
            entries[~(np.abs(self.first_paths(nudged) - entries) <= tolerance / 10).all(axis=2)] = np.nan
        self._witness = nodes, entries, tolerance

    def _check_copies(self) -> None:
        """On a worker, once: refuse functions that compute something else here.

        Over half of the nodes must differ, since at one rounding may send an iterated statistic to another optimum.
        """
        if self.simulator.is_trusted or not self._witness:
            return
        nodes, expected, tolerance = self._witness
        is_off = ~np.isnan(expected) & ~(np.abs(self.first_paths(nodes) - expected) <= tolerance)
        is_other = not self.is_recorded(self.statistic, self.keys.n)
        if is_other or np.any(2 * is_off.any(axis=2).sum(axis=1) > len(nodes)):
            suspects = " or ".join(self._named(simulator=not is_other, statistic=True))
            raise BuildError(
                f"On a worker, {suspects} gives other numbers than in your process. numba may have compiled a global "
                "that you changed since, or the worker has another file or library. Restart Python, or match them."
            )
        self.simulator.is_trusted = True

    def statistics(self, nodes: Nodes, lengths: Sequence[int], seed: int, paths: range) -> Iterator[np.ndarray]:
        """The simulator is called for each length, since a short sample need not be the start of a long one."""
        rows = zip(*(values.tolist() for values in nodes.values()), strict=True)
        places = [dict(zip(nodes, row, strict=True)) | self.keys.standard for row in rows]
        found = np.empty((len(lengths), len(self.statistic.labels), len(places)))
        with reported_as(BuildError, _RESUMING):
            self._check_copies()
            for path in paths:
                generators = _fresh_generators(seed, path)
                with self.simulator.modules:
                    for i, n in enumerate(lengths):
                        for node, values in enumerate(places):
                            found[i, :, node] = self._entries(next(generators), n, values, path)
                yield found

    def paths_of(self, points: Nodes, lengths: Sequence[int], seed: int, paths: range) -> np.ndarray:
        """``scattered_statistics``, but any fault is left to the caller."""
        rows = zip(*(values.tolist() for values in points.values()), strict=True)
        places = (dict(zip(points, row, strict=True)) | self.keys.standard for row in rows)
        with self.simulator.modules:
            self._check_copies()
            paths_at = zip(paths, lengths, places, strict=True)
            return np.array([self._entries(generator(seed, k), n, own, k) for k, n, own in paths_at])

    def scattered_statistics(self, points: Nodes, lengths: Sequence[int], seed: int, paths: range) -> np.ndarray:
        with reported_as(BuildError, _RESUMING):
            return self.paths_of(points, lengths, seed, paths)

    def fresh_sample(self, values: Mapping[str, float], n: int, seed: int, index: int) -> np.ndarray | None:
        ending = f", at {place_text(values)}. Let it return NaN where it has no answer."
        with reported_as(BuildError, ending), self.simulator.modules:
            self._check_copies()
            sample = self._sample(generator(seed, index, _FRESH_STREAM), n, values)
            return None if sample is None else sample.copy()  # which may have been the function's scratch space

    def check_nodes(self, parameters: Nodes, kept: np.ndarray) -> None:
        """``user_models.trial`` has checked them."""

    def check_assumptions(self, spec: Spec) -> None:
        with np.errstate(all="ignore"), self.simulator.modules:
            self.rounded = () if spec.has_ranges else checked_assumptions(self)  # ranges prove themselves

    def _named(self, simulator: bool, statistic: bool) -> list[str]:
        return [f"the simulator {self.name}"] * simulator + [f"the statistic {self.keys.statistic}"] * statistic

    def _changed(self, earlier: UserModel, edited: Iterable[str] = ()) -> list[str]:
        """Name the functions that are ``edited``, or do not give what an earlier build recorded."""
        ours, theirs = (np.array(model.record.sizes, float) for model in (self, earlier))
        same_sizes = len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=_SAME_SIZE, atol=0, equal_nan=True)
        is_other = "statistic" in edited or not earlier.is_recorded(self.statistic, earlier.keys.n)
        return self._named(simulator="simulator" in edited or not same_sizes, statistic=is_other)

    def changes_from(self, earlier: Model) -> list[str]:
        """One build must not mix two functions, so any change counts. A digest tells only of its own Python's code."""
        assert isinstance(earlier, UserModel)
        comparable = {role: own for role, own in earlier.record.digests.items() if own.startswith(f"{PYTHON} ")}
        edited = [role for role, own in self.record.digests.items() if own != comparable.get(role, own)]
        return self._changed(earlier, edited)

    def mismatches(self, spec: Spec, of_cube: Spec) -> list[str]:
        """What keeps this model's spec from standing for a cube's. Its functions may be rewritten, or have moved."""
        if not isinstance(of_cube.model, UserModel):
            return ["model"]

        def without_names(table: dict[str, Any]) -> dict[str, Any]:
            fixed = {name: own for name, own in table["model"]["fixed"].items() if not str(own).startswith("<function")}
            table["model"] |= {"simulator": "", "fixed": fixed}
            statistic = "own" if ":" in table["statistic"] else table["statistic"]
            return table | {"paths": 0, "simulations": 0, "statistic": statistic}

        keys = differing_keys(without_names(spec.to_dict()), without_names(of_cube.to_dict()))
        return keys or self._changed(of_cube.model)

"""The spec: everything that decides a cube's numbers."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import ValidationError

from gridii.engine.cube.spec_tables import explained
from gridii.engine.model import Model
from gridii.errors import SpecError

_MOST_BYTES = 2**36
RECORD = "record"  # the key under which a model keeps what it found out about a spec, and which no file has


def differing_keys(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    return sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key))


@dataclass(frozen=True)
class Spec:
    """A checked spec. Making an invalid one raises a ``ValueError`` whose text is a clause.

    At each combination of the ``values`` along the model's axes, ``paths`` paths are simulated from ``seed``. The
    model's statistic is taken of each path, at each sample length in ``n``.
    """

    model: Model = field(compare=False)
    values: tuple[np.ndarray, ...] = field(compare=False)
    n: tuple[int, ...]
    paths: int
    seed: int
    table: dict[str, Any]  # all of it as JSON with the keys of a file, from which the model reads it again
    format_version: int  # the oldest that can hold the cube, so that a collaborator need not upgrade to read it

    def __post_init__(self) -> None:
        if any(a >= b for a, b in itertools.pairwise(self.n)):
            raise ValueError(f"the sample lengths n = {list(self.n)} must rise")
        if self.n[0] < (shortest := self.model.statistic.shortest_sample):
            raise ValueError(f"n = {self.n[0]} is too short: this statistic needs {shortest}")
        if self.stored_bytes > _MOST_BYTES:
            size = f"{self.stored_bytes / 2**30:,.0f} GiB, where the limit is {_MOST_BYTES // 2**30}"
            raise ValueError(f"the shape of this cube is absurd: {size}. Take fewer nodes")

    @property
    def bytes_per_node(self) -> int:
        """The size of a node: at each length a count, a mean and a spread, in numbers of 4 bytes."""
        entries = len(self.model.statistic.labels)
        spread = entries**2 if self.model.statistic.keeps_covariance else entries
        return 4 * len(self.n) * (1 + entries + spread)

    @property
    def stored_bytes(self) -> int:
        """The size of the cube's arrays in memory."""
        return self.bytes_per_node * math.prod(map(len, self.values))

    def to_dict(self) -> dict[str, Any]:
        """A copy of the table, with the keys of a file alone."""
        return copy.deepcopy({key: value for key, value in self.table.items() if key != RECORD})

    def differences(self, earlier: "Spec") -> list[str]:
        """The top-level keys whose values differ from an earlier spec's, and what else the model finds changed."""
        keys = differing_keys(self.to_dict(), earlier.to_dict())
        return keys + self.model.changes_from(earlier.model) if set(keys) <= {"paths"} else keys


# The engine knows no model, so whoever builds or opens a cube passes one of these: a ``Model.read_spec``, or a function
# that chooses among several.
SpecReader = Callable[[Any], Spec]


@contextmanager
def spec_errors(source: str) -> Iterator[None]:
    """Turn a failed check of a spec's keys into a ``SpecError`` that starts with ``source``."""
    try:
        yield
    except ValidationError as error:
        raise SpecError(f"{source} is invalid: {explained(error)}.") from None
    except ValueError as error:
        raise SpecError(f"{source} is invalid: {str(error).rstrip('.')}.") from None


def parse_spec(table: Any, read_spec: SpecReader, source: str = "The spec") -> Spec:
    """Check a table of keys and values."""
    with spec_errors(source):
        return read_spec(table)

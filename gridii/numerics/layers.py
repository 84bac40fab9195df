"""A table of rows that is a weighted sum of up to four stored layers, in the form that interpolation reads.

Moving the numbers is all its cost. So the cubic columns, of which a point reads many nodes, are summed at once from
compact copies. The linear ones, which are most of the table, are summed for a node when a point first needs them.

The table's nodes have ``sources``: each takes the layers' row of that number, and a negative source ~k stands for row k
times the ``signs``. All numbers of columns are multiples of ``LINE``.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import LINE, empty_flat, intrinsic, load, store
from gridii.numerics.lattice import STENCIL

_NODE, _CELL = range(2)  # a node's two counts of lines that are ready: its own, and those of the cell that it starts


def aligned(values: np.ndarray) -> np.ndarray:
    """Copy an array to float32 that starts on a cache line."""
    copy = empty_flat(values.size).reshape(values.shape)
    copy[...] = values
    return copy


class Layer(NamedTuple):
    """One term of a ``LayerSum``, as flat arrays."""

    rows: np.ndarray  # (row, column)
    cubic: np.ndarray  # (line, row, LINE): the cubic columns again

    @classmethod
    def of(cls, rows: np.ndarray, cubic_columns: int) -> Self:
        """Take rows (..., column)."""
        rows = np.ascontiguousarray(rows, np.float32).reshape(-1, rows.shape[-1])
        cubic = rows[:, :cubic_columns].reshape(len(rows), -1, LINE).swapaxes(0, 1)
        return cls(rows.ravel(), aligned(cubic).ravel())

    @property
    def nbytes(self) -> int:
        """The size of the copy."""
        return self.cubic.nbytes


@inner
def _summed(parts: tuple, weights: np.ndarray, line: int) -> Any:
    """The weighted sum of one line of four arrays."""
    first, second, third, fourth = parts
    total = load(first, line) * weights[0] + load(second, line) * weights[1]
    return total + load(third, line) * weights[2] + load(fourth, line) * weights[3]


@jit_in_place
def _mix(cubics: tuple, weights: np.ndarray, sources: np.ndarray, signs: np.ndarray, mixed_cubic: np.ndarray) -> None:
    """Fill a ``LayerSum``'s cubic columns."""
    lines = len(mixed_cubic) // (LINE * len(sources))
    rows = len(cubics[0]) // (LINE * lines)
    for line in range(lines):
        for node in range(len(sources)):
            source = sources[node]
            values = _summed(cubics, weights, line * rows + max(source, ~source))
            store(mixed_cubic, line * len(sources) + node, values * load(signs, line) if source < 0 else values)


class LayerSum(NamedTuple):
    """The weighted sum of some layers."""

    cubic: np.ndarray  # (line, node, LINE), flat
    linear: tuple | None  # any linear columns (node, column), flat, and then what ``mix_cell`` makes them from

    @classmethod
    def of(cls, layers: Sequence[Layer], weights: np.ndarray, sources: np.ndarray, signs: np.ndarray) -> Self:
        """Sum the cubic columns, and make room for the linear columns."""
        spare = STENCIL - len(layers)
        rows, cubics = zip(*layers, *[layers[0]] * spare, strict=True)
        weights = np.array([*weights, *[0.0] * spare], np.float32)
        cubic_columns = len(signs) * len(cubics[0]) // len(rows[0])
        first_linear = len(sources) * cubic_columns
        room = empty_flat(len(sources) * len(signs))
        mixed_cubic = room[:first_linear]
        values = room[first_linear:]
        _mix(cubics, weights, sources, signs, mixed_cubic)
        if not len(values):
            return cls(mixed_cubic, None)
        ready = np.zeros(2 * len(sources), np.int16)
        return cls(mixed_cubic, (values, ready, rows, weights, sources, signs))


# numba has no atomics on the CPU, so these two emit LLVM's. Without them a thread could read a row that is half made.
def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of an element, for a call whose first arguments are a flat array and an index."""
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


@intrinsic
def _publish(typing: Any, counts: Any, index: Any, count: Any) -> Any:
    """Set an int16 count, in such a way that a thread which sees it also sees all that was written before."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(args[2], _address(context, builder, signature, args), "release", align=2)
        return args[2]

    return counts.dtype(counts, index, counts.dtype), generate


@intrinsic
def _published(typing: Any, counts: Any, index: Any) -> Any:
    """Read a count that another thread may ``_publish``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, args), "acquire", align=2)

    return counts.dtype(counts, index), generate


@inner
def _mix_node(linear: tuple, node: int, lines: int) -> None:
    """Make sure that a node has its first ``lines`` of linear columns."""
    values, ready, rows, weights, sources, signs = linear
    done = _published(ready, 2 * node + _NODE)
    if done >= lines:
        return
    width = len(signs) // LINE
    stride = len(values) // (LINE * len(sources))
    source = sources[node]
    for line in range(width - stride + done, width - stride + lines):
        mixed = _summed(rows, weights, max(source, ~source) * width + line)
        store(values, (node + 1) * stride - width + line, mixed * load(signs, line) if source < 0 else mixed)
    _publish(ready, 2 * node + _NODE, np.int16(lines))


@inner
def mix_cell(linear: tuple, first: int, runs: np.ndarray, lines: int) -> None:
    """Make sure that a cell's corners have their first ``lines`` of linear columns. Threads may do so at once.

    The corners are pairs of neighbouring nodes, which start at ``first`` plus each of the ``runs``.
    """
    ready = linear[1]
    if _published(ready, 2 * first + _CELL) < lines:
        for corner in range(2 * len(runs)):
            _mix_node(linear, first + runs[corner >> 1] + (corner & 1), lines)
        _publish(ready, 2 * first + _CELL, np.int16(lines))

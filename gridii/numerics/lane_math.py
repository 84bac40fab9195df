"""What a simulation or a filter does in lanes beyond arithmetic. A lookup needs none of it.

Each function takes vectors or float64 scalars alike. ``lanes`` says why they use numba's internals.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from gridii.numerics.jit import INNER_OPTIONS, inner
from gridii.numerics.lanes import _convert, _elementwise, _splat, _Vector, _vector_among, intrinsic, store


def _common(*kinds: Any) -> Any:
    """Give the type of an operation's result: the vector among its arguments, or else float64."""
    return _vector_among(*kinds) or types.float64


def _llvm_call(name: str) -> Callable[..., Any]:
    """Make a code generator for one of LLVM's own functions of one argument."""

    def emit(builder: Any, x: Any) -> Any:
        suffix = f"v{x.type.count}f32" if isinstance(x.type, ir.VectorType) else "f64"
        kind = ir.FunctionType(x.type, [x.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [x])

    return _elementwise(emit)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _common(x)(x), _llvm_call("sqrt")


@intrinsic
def absolute(typing: Any, x: Any) -> Any:
    return _common(x)(x), _llvm_call("fabs")


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Give ``then if a < b else otherwise``, lane by lane."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _common(a, b, then, otherwise)(a, b, then, otherwise), _elementwise(emit)


def _holds_lanes(kind: Any) -> bool:
    """Tell whether a type is a vector, a float32 array, or a tuple with one of those in it."""
    if isinstance(kind, types.BaseTuple):
        return any(map(_holds_lanes, kind.types))  # type: ignore[attr-defined]
    return isinstance(kind, _Vector) or (isinstance(kind, types.Array) and kind.dtype == types.float32)


def in_lanes(scalar: Callable[..., Any]) -> Callable[..., Any]:
    """Mark the version of a helper that kernels get if they pass it lanes. Otherwise they get ``scalar`` itself."""

    def register(vector: Callable[..., Any]) -> Any:
        @extending.overload(scalar, strict=False, jit_options=INNER_OPTIONS)
        def choose(*kinds: Any) -> Any:
            return vector if any(map(_holds_lanes, kinds)) else scalar

        return vector

    return register


@inner
def least(a: Any, b: Any) -> Any:
    """Give the smaller of a and b, lane by lane, and b where either is NaN."""
    return if_less(a, b, a, b)


def _tupled(kind: Any, count: int, emit: Callable[..., list[Any]], *given: Any) -> Any:
    """Give the signature and the code generator of an intrinsic that returns ``count`` values of the type ``kind``.

    ``given`` are the types of its arguments. ``emit`` gets each tuple among them as a list.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            cgutils.unpack_tuple(builder, value)
            if isinstance(its_kind, types.UniTuple)
            else _convert(context, builder, value, its_kind, kind)
            for value, its_kind in zip(args, given, strict=True)
        ]
        return context.make_tuple(builder, signature.return_type, emit(builder, *values))

    return types.UniTuple(kind, count)(*given), generate


@intrinsic
def plus(typing: Any, a: Any, b: Any) -> Any:
    """Add two tuples of lanes, entry by entry. Tuples stay in registers, where arrays would not."""

    def emit(builder: Any, a: Any, b: Any) -> list[Any]:
        return [builder.fadd(x, y, flags=("contract",)) for x, y in zip(a, b, strict=True)]

    return _tupled(a.dtype, len(a), emit, a, b)


@intrinsic
def times(typing: Any, a: Any, factor: Any) -> Any:
    """Multiply each entry of a tuple of lanes by one factor."""

    def emit(builder: Any, a: Any, factor: Any) -> list[Any]:
        return [builder.fmul(x, factor, flags=("contract",)) for x in a]

    return _tupled(a.dtype, len(a), emit, a, factor)


@intrinsic
def products(typing: Any, a: Any) -> Any:
    """Give the lower triangle of aaᵀ, row by row, for a tuple of lanes a."""

    def emit(builder: Any, a: Any) -> list[Any]:
        return [builder.fmul(x, y, flags=("contract",)) for k, x in enumerate(a) for y in a[: k + 1]]

    return _tupled(a.dtype, len(a) * (len(a) + 1) // 2, emit, a)


def _integers(x: Any) -> tuple[Any, int, int]:
    """Give the integer type as wide as ``x``, and the mantissa's length and the exponent's bias of its floats."""
    if isinstance(x.type, ir.VectorType):
        return ir.VectorType(ir.IntType(32), x.type.count), 23, 127
    return ir.IntType(64), 52, 1023


@intrinsic
def renormalised(typing: Any, x: Any, powers: Any) -> Any:
    """Give the mantissa of a positive x, which lies in [1, 2), and ``powers`` plus x's exponent field.

    ``powers`` is a whole number kept in the bits of a float, starting from 0.0, and ``exponent_sum`` reads it.
    """

    def emit(builder: Any, x: Any, powers: Any) -> list[Any]:
        integer, digits, bias = _integers(x)
        bits = builder.bitcast(x, integer)
        mantissa = builder.or_(builder.and_(bits, integer((1 << digits) - 1)), integer(bias << digits))
        total = builder.add(builder.bitcast(powers, integer), builder.lshr(bits, integer(digits)))
        return [builder.bitcast(mantissa, x.type), builder.bitcast(total, x.type)]

    return _tupled(x, 2, emit, x, powers)


@intrinsic
def exponent_sum(typing: Any, powers: Any, count: Any) -> Any:
    """Give Σ⌊log₂ x⌋ from the ``powers`` after so many calls of ``renormalised``, which leaves their bias in."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer, _, bias = _integers(args[0])
        calls = args[1]
        if isinstance(powers, _Vector):
            calls = _splat(builder, builder.trunc(calls, integer.element), powers.width)
        total = builder.sub(builder.bitcast(args[0], integer), builder.mul(calls, integer(bias)))
        return builder.sitofp(total, args[0].type)

    return powers(powers, types.int64), generate


@inner
def store_all(out: np.ndarray, first: int, values: tuple) -> None:
    """Store a tuple of lanes in the rows from ``first`` on."""
    for k in range(len(values)):
        store(out, first + k, values[k])

"""Explicit SIMD for numba kernels: one value holds a number for each of ``WIDTH`` grid nodes.

``load(array, i)`` reads row i. A C-ordered float32 array with ``WIDTH`` columns gives a vector, a view of ``NARROW``
of those columns gives a narrower one, and a float64 array with one column gives a scalar. So one kernel serves both
the builder and a user's sample. An array with other columns raises an error. The vectors are plain LLVM vectors, which
LLVM maps to AVX-512, AVX2 or NEON. No operation mixes lanes, so a node's result does not depend on its neighbours.

A flat float32 array is read in rows of ``LINE`` numbers on every processor. That suits tables, which must stay small.

numba has no vector type, and LLVM does not vectorise these recursions by itself. So the type is added through numba's
low-level extension interface, whose code generators need the internals ``cgutils``, ``context`` and ``call_conv``.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from gridii.numerics.jit import CPU_FEATURES, INNER_OPTIONS, inner

intrinsic: Any = extending.intrinsic  # numba's annotations do not drop the typing context from a call
_HAS_AVX512 = "+avx512f" in CPU_FEATURES
NARROW = 16 if _HAS_AVX512 else 8  # one register, for kernels that keep many vectors live
WIDTH = 2 * NARROW  # two registers hide latency, and share the cost of a loop whose length cannot be predicted
_CACHE_LINE = 64  # bytes
_FLOAT32_BYTES = 4
LINE = _CACHE_LINE // _FLOAT32_BYTES


@register_jitable
def empty_lanes(rows: int) -> np.ndarray:
    """Make a float32 array (rows, WIDTH) that starts on a cache line: a load across two lines costs double."""
    raw = np.empty(rows * WIDTH + LINE, np.float32)
    skip = (_CACHE_LINE - np.int64(raw.ctypes.data) % _CACHE_LINE) // _FLOAT32_BYTES
    return raw[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


def empty_flat(size: int) -> np.ndarray:
    """Make a flat float32 array that starts on a cache line."""
    return empty_lanes(-(-size // WIDTH)).ravel()[:size]


class _Vector(types.Type):
    """numba's type for one row of float32 lanes."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"float32x{width}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """The rule by which numba holds a ``_Vector``: as one LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.width))


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _row_kind(array: Any) -> Any:
    """Give the type of one row of an array of this type."""
    kinds = {
        ("float32", 2, "C"): _Vector(WIDTH),
        ("float32", 2, "A"): _Vector(NARROW),
        ("float32", 1, "C"): _Vector(LINE),
        ("float64", 2, "C"): types.float64,
    }
    form = (str(array.dtype), array.ndim, array.layout)
    if form not in kinds:
        raise TypeError(f"{array} does not hold lanes")
    return kinds[form]


def _splat(builder: Any, scalar: Any, width: int) -> Any:
    """Emit a vector with the scalar in every lane."""
    first = builder.insert_element(ir.VectorType(scalar.type, width)(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _convert(context: Any, builder: Any, value: Any, kind: Any, target: Any) -> Any:
    """Emit the conversion of a value from the type ``kind`` to ``target``. A scalar fills all lanes of a vector."""
    if kind == target:
        return value
    if not isinstance(target, _Vector):
        return context.cast(builder, value, kind, target)
    return _splat(builder, context.cast(builder, value, kind, types.float32), target.width)


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a code generator that converts all arguments to the result's type, and hands them to ``emit``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, *pair, signature.return_type) for pair in pairs))

    return generate


def _define_operator(function: Any, instruction: str) -> None:
    """Teach numba an arithmetic operator on two vectors, or on a vector and a number."""
    type_callable(function)(lambda context: lambda a, b: _vector_among(a, b))
    generate = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of a row, for a call whose first arguments are an array and a row's number."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    kind = _row_kind(signature.args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    is_flat = signature.args[0].ndim == 1
    columns = stride = 1
    if isinstance(kind, _Vector):
        columns = kind.width
        stride = LINE if is_flat else WIDTH
        # LLVM would else spill vectors across cache lines, in every other process.
        builder.function.attributes.alignstack = _CACHE_LINE
        builder.function.attributes.add("nounwind")  # true of all numba code; llvmlite prints no alignment on its own
    if not is_flat:  # A type does not tell the number of columns. LLVM lifts this test out of the loops.
        has_other_columns = builder.icmp_signed("!=", builder.extract_value(array.shape, 1), row.type(columns))
        with builder.if_then(has_other_columns, likely=False):
            context.call_conv.return_user_exc(builder, ValueError, ("an array has the wrong number of lanes",))
    start = builder.gep(array.data, [builder.mul(row, row.type(stride), flags=("nsw",))], inbounds=True)
    return builder.bitcast(start, context.get_value_type(kind).as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Read one row of an array of lanes. The row's number is not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=4)

    return _row_kind(array)(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes, or one number in every lane, to a row of an array. The row's number is not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        converted = _convert(context, builder, args[2], value, _row_kind(array))
        builder.store(converted, _row_pointer(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, row, value), generate


@intrinsic
def fill(typing: Any, array: Any, value: Any) -> Any:
    """Give ``value`` in every lane of a row like those of ``array``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _convert(context, builder, args[1], value, signature.return_type)

    return _row_kind(array)(array, value), generate


@inner
def exp(x: Any) -> Any:
    """Give eˣ to five digits for |x| up to 45, lane by lane, as the 64th power of Taylor's series for e^(x/64)."""
    small = x * (1 / 64)
    value = 1.0 + small * (1 / 8)
    for order in range(7, 0, -1):
        value = 1.0 + value * small * (1 / order)
    for _ in range(6):
        value *= value
    return value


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

"""Sixteen single-precision numbers at a time, for kernels whose loops are too short to vectorise.

In a kernel, `Lanes` is one of LLVM's vectors, which it maps onto whatever the processor has. With
NUMBA_DISABLE_JIT it is a numpy array. Either way it takes +, -, * and / with lanes or a number.
Nothing checks bounds: pad the last axis with `padded`.
"""

import inspect
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from bahw.arrays import Real
from bahw.errors import RunError
from bahw.jit import CHECKS, fast_kernel, inline

LANES = 16

Lanes: TypeAlias = Real
Phasors: TypeAlias = tuple[Lanes, Lanes]
"""Complex lanes: the real parts and the imaginary parts."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_FLAGS = ("contract", "nsz")
_MANTISSA_BITS = 23
# Chebyshev interpolants, highest power first: ln(1 + x) / x round 0, and 2^x on [-1/2, 1/2].
_LOG = np.polynomial.Chebyshev.interpolate(
    lambda x: np.log1p(x) / x, 4, [0.5**0.5 - 1, 2**0.5 - 1]
).convert(kind=np.polynomial.Polynomial, domain=[-1, 1])
_EXP2 = np.polynomial.Chebyshev.interpolate(np.exp2, 4, [-0.5, 0.5]).convert(
    kind=np.polynomial.Polynomial, domain=[-1, 1]
)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_TYPE = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each number copied into every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if isinstance(kind, types.Number):
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _WORDS([0] * LANES))
        vectors.append(value)
    return vectors


def _compiled_as(
    emit: Callable[..., Any], result: Any = _TYPE, arguments: int = 1
) -> Callable[[_Function], _Function]:
    """In kernels, replace the function by the instructions that `emit` makes from its vectors."""

    def register(function: _Function) -> _Function:
        def one(first: Any) -> Any:
            return result

        def two(first: Any, second: Any) -> Any:
            return result if _TYPE in (first, second) else None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *_vectors(context, builder, signature, values))

        type_callable(function)(lambda _: one if arguments == 1 else two)
        pairs = [(_TYPE, _TYPE), (_TYPE, types.Number), (types.Number, _TYPE)]
        for kinds in [(types.Any,)] if arguments == 1 else pairs:
            lower_builtin(function, *kinds)(lower)
        return function

    return register


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, *operands: getattr(builder, instruction)(*operands, flags=_FLAGS)


_add, _subtract, _multiply = _arithmetic("fadd"), _arithmetic("fsub"), _arithmetic("fmul")
for _emit, _operators in (
    (_add, (operator.add, operator.iadd)),
    (_subtract, (operator.sub, operator.isub)),
    (_multiply, (operator.mul, operator.imul)),
    (_arithmetic("fdiv"), (operator.truediv,)),
):
    for _operator in _operators:
        _compiled_as(_emit, arguments=2)(_operator)


def _constant(value: float) -> Any:
    return _FLOATS([float(value)] * LANES)


def _intrinsic(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    name = f"llvm.{name}.v{LANES}f32"
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, operands, fastmath=("reassoc",))


def _polynomial(builder: Any, coefficients: Any, x: Any) -> Any:
    value = _constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _add(builder, _multiply(builder, value, x), _constant(coefficient))
    return value


def _emit_maximum(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _emit_log(builder: Any, x: Any) -> Any:
    """ln x = k ln 2 + ln m, where x = m 2^k and m lies between 1 / sqrt 2 and sqrt 2."""
    bits, shift = builder.bitcast(x, _WORDS), _WORDS([_MANTISSA_BITS] * LANES)
    lowest = _WORDS([int(np.float32(0.5**0.5).view(np.int32))] * LANES)
    exponent = builder.ashr(builder.sub(bits, lowest), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
    excess = _subtract(builder, mantissa, _constant(1))
    return _add(
        builder,
        _multiply(builder, builder.sitofp(exponent, _FLOATS), _constant(math.log(2))),
        _multiply(builder, _polynomial(builder, _LOG.coef, excess), excess),
    )


def _emit_exp(builder: Any, x: Any) -> Any:
    """e^x = 2^k 2^f, where k is the whole number nearest to x / ln 2."""
    octaves = _multiply(
        builder, _emit_maximum(builder, x, _constant(-60)), _constant(1 / math.log(2))
    )
    whole = _intrinsic(builder, "rint", _FLOATS, octaves)
    rest = builder.bitcast(_polynomial(builder, _EXP2.coef, builder.fsub(octaves, whole)), _WORDS)
    scale = builder.shl(builder.fptosi(whole, _WORDS), _WORDS([_MANTISSA_BITS] * LANES))
    return builder.bitcast(builder.add(rest, scale), _FLOATS)


def _emit_total(builder: Any, x: Any) -> Any:
    return _intrinsic(builder, "vector.reduce.fadd", ir.FloatType(), ir.FloatType()(0), x)


@_compiled_as(lambda _, x: x)
def broadcast(number: float) -> Lanes:
    return np.full(LANES, number, np.float32)


@_compiled_as(_emit_maximum, arguments=2)
def maximum(first: Lanes, second: Lanes | float) -> Lanes:
    return np.maximum(first, second)


@_compiled_as(lambda builder, *x: builder.uitofp(builder.fcmp_ordered(">", *x), _FLOATS), _TYPE, 2)
def exceeds(first: Lanes, second: Lanes | float) -> Lanes:
    """1 where `first` is the greater, else 0."""
    return (first > second).astype(np.float32)


@_compiled_as(lambda builder, x: _intrinsic(builder, "sqrt", _FLOATS, x))
def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


@_compiled_as(_emit_log)
def log(x: Lanes) -> Lanes:
    """Of positive numbers, to within 1e-4."""
    return np.log(x)


@_compiled_as(_emit_exp)
def exp(x: Lanes) -> Lanes:
    """Of numbers up to 80, to five digits. It stops at e^-60, since subnormal numbers are slow."""
    return np.exp(np.maximum(x, -60))


@_compiled_as(_emit_total, types.float32)
def total(x: Lanes) -> float:
    return float(x.sum())


def load(array: Real, index: tuple[int, ...]) -> Lanes:
    """From `index` on, along the last axis of a C-contiguous float32 array."""
    return np.array(array[index[:-1]][index[-1] : index[-1] + LANES])


def store(array: Real, index: tuple[int, ...], values: Lanes) -> None:
    array[index[:-1]][index[-1] : index[-1] + LANES] = values


def _holds_lanes(array: Any, index: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    offset = context.get_constant(types.intp, 0)
    for axis, index_kind in enumerate(index_kinds):
        index = context.cast(
            builder, builder.extract_value(values[1], axis), index_kind, types.intp
        )
        offset = builder.add(builder.mul(offset, builder.extract_value(array.shape, axis)), index)
    return builder.bitcast(builder.gep(array.data, [offset]), _FLOATS.as_pointer())


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


type_callable(load)(lambda _: lambda array, index: _TYPE if _holds_lanes(array, index) else None)
type_callable(store)(
    lambda _: lambda array, index, values: types.none if _holds_lanes(array, index) else None
)
lower_builtin(load, types.Array, types.BaseTuple)(_lower_load)
lower_builtin(store, types.Array, types.BaseTuple, _TYPE)(_lower_store)


def padded(count: int) -> int:
    """The least multiple of `LANES` that holds `count`."""
    return -(-count // LANES) * LANES


@inline
def times(a: Phasors, b: Phasors) -> Phasors:
    """a b"""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def times_conjugate(a: Phasors, b: Phasors) -> Phasors:
    """a b*"""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inline
def plus_scaled(a: Phasors, b: Phasors, factor: complex) -> Phasors:
    """a + factor b"""
    return (
        a[0] + b[0] * factor.real - b[1] * factor.imag,
        a[1] + b[0] * factor.imag + b[1] * factor.real,
    )


@inline
def power(a: Phasors) -> Lanes:
    """|a|^2"""
    return a[0] * a[0] + a[1] * a[1]


@fast_kernel
def _every_operation(values: Real, results: Real) -> None:
    x, y = load(values, (0, 1)), load(values, (1, 1))
    store(results, (0, 0), log(x) - exp(y) / sqrt(x))
    store(results, (1, 0), maximum(x, y) * exceeds(x, 2) + broadcast(total(y)))


@cache
def check() -> None:
    """Raise `RunError` unless the compiled operations give what numpy does."""
    values = np.linspace([0.1, 3], [9, -2], LANES + 1, dtype=np.float32).T.copy()
    found, expected = np.zeros((2, 2, LANES), np.float32)
    inspect.unwrap(_every_operation)(values, expected)
    try:
        _every_operation(values, found)
        fault = None if np.allclose(found, expected, rtol=1e-3, atol=1e-3) else "wrong numbers"
    except (numba.NumbaError, AttributeError, TypeError, RuntimeError) as error:
        fault = f"a {type(error).__name__}"
    if fault:
        raise RunError(
            f"bahw's vector code gives {fault} with numba {numba.__version__} on this processor; "
            "install bahw again to get the numba that it was tested with, or set "
            "NUMBA_CPU_NAME=generic"
        )


CHECKS.append(check)

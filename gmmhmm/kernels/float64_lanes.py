"""Sixteen float64 lanes as a numba value: the counterpart of `simd` for sums that float32 would round away.

Vectors take `+`, `-`, `*` and `/`. Arrays are C-contiguous, float32 or float64, indexed as if flat, and never
checked for bounds. As with `simd`, delete the `__pycache__` folders after changing this file.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

from gmmhmm.kernels import float32_lanes
from gmmhmm.kernels.float32_lanes import LANES

intrinsic: Any = extending.intrinsic  # its own annotation makes callers pass the typing context


class _Wide(types.Type):
    def __init__(self) -> None:
        super().__init__("float64x16")


_wide = _Wide()
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_LONGS = ir.VectorType(ir.IntType(64), LANES)


@register_model(_Wide)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _doubles(value: float) -> Any:
    return ir.Constant(_DOUBLES, [value] * LANES)


def _longs(value: int) -> Any:
    return ir.Constant(_LONGS, [value] * LANES)


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(float32_lanes._INTS, lanes))


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return float32_lanes._call(builder, "llvm.fmuladd.v16f64", _DOUBLES, a, b, c)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = _doubles(coefficients[0])
    for coefficient in coefficients[1:]:
        result = _fma(builder, result, x, _doubles(coefficient))
    return result


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _lanes(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(_element(context, builder, kind, array, index), vector.as_pointer())


def _widened(builder: Any, value: Any) -> Any:
    return value if value.type == _DOUBLES else builder.fpext(value, _DOUBLES)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widened(builder, builder.load(_lanes(context, builder, array, *args), align=4))

    return _wide(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        stored = args[2] if array.dtype == types.float64 else builder.fptrunc(args[2], float32_lanes._FLOATS)
        builder.store(stored, _lanes(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, _wide), generate


@intrinsic
def gather(typing: Any, array: Any, base: Any, indices: Any, first: Any) -> Any:
    """Lane k is `array[base + indices[first + k]]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _element(context, builder, array, *args[:2])
        places = _element(context, builder, indices, *args[2:])
        result = ir.Constant(ir.VectorType(context.get_data_type(array.dtype), LANES), ir.Undefined)
        for lane in map(cgutils.int32_t, range(LANES)):
            value = builder.load(builder.gep(values, [builder.load(builder.gep(places, [lane]))]))
            result = builder.insert_element(result, value, lane)
        return _widened(builder, result)

    return _wide(array, types.intp, indices, types.intp), generate


@intrinsic
def scatter_add(typing: Any, array: Any, base: Any, indices: Any, first: Any, value: Any) -> Any:
    """Add each lane to the element that `gather` would read. Indices may repeat."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = _element(context, builder, array, *args[:2])
        places = _element(context, builder, indices, *args[2:4])
        added = args[4] if array.dtype == types.float64 else builder.fptrunc(args[4], float32_lanes._FLOATS)
        for lane in map(cgutils.int32_t, range(LANES)):
            address = builder.gep(values, [builder.load(builder.gep(places, [lane]))])
            builder.store(builder.fadd(builder.load(address), builder.extract_element(added, lane)), address)

    return types.void(array, types.intp, indices, types.intp, _wide), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), args[0], cgutils.int32_t(0))
        return _shuffle(builder, first, [0] * LANES)

    return _wide(types.float64), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _wide(_wide, _wide, _wide), lambda _, builder, __, args: _fma(builder, *args)


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a > b, which NaN never is, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return _wide(_wide, _wide, _wide, _wide), generate


@intrinsic
def any_greater(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_wide, _wide), generate


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (8, 4, 2, 1):
        value = combine(value, _shuffle(builder, value, [lane ^ step for lane in range(LANES)]))
    return builder.extract_element(value, cgutils.int32_t(0))


@intrinsic
def total(typing: Any, value: Any) -> Any:
    return types.float64(_wide), lambda _, builder, __, args: _fold(builder, args[0], builder.fadd)


@intrinsic
def greatest(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: float32_lanes._maximum(builder, a, b))

    return types.float64(_wide), generate


def _in_float32(context: Any, builder: Any, function: Any, value: Any) -> Any:
    kind = context.typing_context.resolve_value_type(function)
    narrow = context.get_function(kind, kind.get_call_type(context.typing_context, (float32_lanes._vector,), {}))
    return builder.fpext(narrow(builder, [builder.fptrunc(value, float32_lanes._FLOATS)]), _DOUBLES)


@intrinsic
def exp(typing: Any, value: Any, like: Any) -> Any:
    """e^x for x <= 0, as precise as the elements of the array `like`. Exactly 0 at -inf and at NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if like.dtype == types.float32:
            return _in_float32(context, builder, float32_lanes.exp, args[0])
        alive = builder.fcmp_ordered(">", args[0], _doubles(-300.0))  # products stay clear of subnormals
        x = builder.select(alive, args[0], _doubles(0.0))
        shifted = _fma(builder, x, _doubles(1 / math.log(2)), _doubles(1.5 * 2**52))
        rest = _fma(builder, builder.fsub(shifted, _doubles(1.5 * 2**52)), _doubles(-math.log(2)), x)
        mantissa = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(12, -1, -1)])
        power = builder.shl(builder.bitcast(shifted, _LONGS), _longs(52))
        bits = builder.add(builder.bitcast(mantissa, _LONGS), power)
        return builder.select(alive, builder.bitcast(bits, _DOUBLES), _doubles(0.0))

    return _wide(_wide, like), generate


@intrinsic
def log(typing: Any, value: Any, like: Any) -> Any:
    """ln x for positive, normal x, as precise as the elements of the array `like`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if like.dtype == types.float32:
            return _in_float32(context, builder, float32_lanes.log, args[0])
        bits = builder.bitcast(args[0], _LONGS)
        power = builder.ashr(builder.sub(bits, _longs(0x3FE6A09E667F3BCD)), _longs(52))  # √½
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, _longs(52))), _DOUBLES)
        ratio = builder.fdiv(builder.fsub(mantissa, _doubles(1.0)), builder.fadd(mantissa, _doubles(1.0)))
        series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / n for n in range(19, 0, -2)])
        whole = builder.sitofp(builder.trunc(power, float32_lanes._INTS), _DOUBLES)
        return _fma(builder, whole, _doubles(math.log(2)), builder.fmul(series, ratio))

    return _wide(_wide, like), generate


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _wide(_wide, _wide), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    @overload(symbol)
    def select(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambda's
        return (lambda a, b: apply(a, b)) if a == b == _wide else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

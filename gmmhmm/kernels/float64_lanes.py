"""Sixteen float64 lanes as a numba value: the counterpart of `float32_lanes` for sums that float32 would round away.

Vectors take `+`, `-`, `*` and `/`. Arrays are C-contiguous, float32 or float64, indexed as if flat, and never
checked for bounds. As with `float32_lanes`, delete the `__pycache__` folders after changing this file.
"""

import math
import operator

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import models, register_model

from gmmhmm.kernels import float32_lanes, vector_ir
from gmmhmm.kernels.float32_lanes import DOUBLES, FLOATS, INTS, LANES
from gmmhmm.kernels.vector_ir import Definition, Values, codegen_of, element_pointer, intrinsic, vector_pointer

_LONGS = ir.VectorType(ir.IntType(64), LANES)

_MANTISSA_BITS = 52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # adding this rounds to an integer, which is then the low bits of the sum
_EXP_CUTOFF = -300.0  # products of two results stay clear of subnormals
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_LOG_SERIES = tuple(2 / n for n in range(19, 0, -2))  # of 2 artanh(r) / r, in r²


class _Float64x16(types.Type):
    def __init__(self) -> None:
        super().__init__("float64x16")


@register_model(_Float64x16)
class _Float64x16Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, DOUBLES)


_float64x16 = _Float64x16()

vector_ir.define_operator(_float64x16, operator.add, ir.IRBuilder.fadd)
vector_ir.define_operator(_float64x16, operator.sub, ir.IRBuilder.fsub)
vector_ir.define_operator(_float64x16, operator.mul, ir.IRBuilder.fmul)
vector_ir.define_operator(_float64x16, operator.truediv, ir.IRBuilder.fdiv)


def _doubles(value: float) -> ir.Constant:
    return vector_ir.constant(DOUBLES, value)


def _longs(value: int) -> ir.Constant:
    return vector_ir.constant(_LONGS, value)


def _stored_type(context: BaseContext, array: types.Array) -> ir.VectorType:
    """The type of sixteen elements as they lie in `array`."""
    return ir.VectorType(context.get_data_type(array.dtype), LANES)


def _widened(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    return vector if vector.type == DOUBLES else builder.fpext(vector, DOUBLES)


def _narrowed_for(builder: ir.IRBuilder, vector: ir.Value, array: types.Array) -> ir.Value:
    return vector if array.dtype == types.float64 else builder.fptrunc(vector, FLOATS)


def _indexed_pointer(builder: ir.IRBuilder, elements: ir.Value, indices: ir.Value, lane: int) -> ir.Value:
    """The address of `elements[indices[lane]]`, given pointers to the first of each."""
    index = builder.load(builder.gep(indices, [cgutils.int32_t(lane)]))
    return builder.gep(elements, [index])


@intrinsic
def load(typing_context: object, array: types.Array, index: types.Type) -> Definition:
    """Sixteen elements of an array, from `index` on."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        first = element_pointer(context, builder, array, args[0], args[1])
        address = vector_pointer(builder, first, _stored_type(context, array))
        return _widened(builder, builder.load(address, align=4))

    return _float64x16(array, types.intp), codegen


@intrinsic
def store(typing_context: object, array: types.Array, index: types.Type, value: types.Type) -> Definition:
    """Write the lanes to sixteen elements of an array, from `index` on."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        target, offset, vector = args
        stored = _narrowed_for(builder, vector, array)
        first = element_pointer(context, builder, array, target, offset)
        builder.store(stored, vector_pointer(builder, first, stored.type), align=4)

    return types.void(array, types.intp, _float64x16), codegen


@intrinsic
def gather(
    typing_context: object, array: types.Array, base: types.Type, indices: types.Array, first: types.Type
) -> Definition:
    """Lane k is `array[base + indices[first + k]]`."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        at_base = element_pointer(context, builder, array, args[0], args[1])
        at_first = element_pointer(context, builder, indices, args[2], args[3])
        result = ir.Constant(_stored_type(context, array), ir.Undefined)
        for lane in range(LANES):
            element = builder.load(_indexed_pointer(builder, at_base, at_first, lane))
            result = builder.insert_element(result, element, cgutils.int32_t(lane))
        return _widened(builder, result)

    return _float64x16(array, types.intp, indices, types.intp), codegen


@intrinsic
def scatter_add(
    typing_context: object,
    array: types.Array,
    base: types.Type,
    indices: types.Array,
    first: types.Type,
    value: types.Type,
) -> Definition:
    """Add each lane to the element that `gather` would read. Indices may repeat."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        at_base = element_pointer(context, builder, array, args[0], args[1])
        at_first = element_pointer(context, builder, indices, args[2], args[3])
        added = _narrowed_for(builder, args[4], array)
        for lane in range(LANES):
            address = _indexed_pointer(builder, at_base, at_first, lane)
            updated = builder.fadd(builder.load(address), builder.extract_element(added, cgutils.int32_t(lane)))
            builder.store(updated, address)

    return types.void(array, types.intp, indices, types.intp, _float64x16), codegen


@intrinsic
def splat(typing_context: object, value: types.Type) -> Definition:
    """The same number in every lane."""
    return _float64x16(types.float64), codegen_of(lambda builder, scalar: vector_ir.splat(builder, scalar, DOUBLES))


@intrinsic
def fma(typing_context: object, a: types.Type, b: types.Type, c: types.Type) -> Definition:
    """a * b + c."""
    return _float64x16(_float64x16, _float64x16, _float64x16), codegen_of(vector_ir.fma)


@intrinsic
def if_greater(
    typing_context: object, a: types.Type, b: types.Type, then: types.Type, otherwise: types.Type
) -> Definition:
    """`then` in the lanes where a > b, which NaN never is, and `otherwise` in the rest."""

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, then: ir.Value, otherwise: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return _float64x16(_float64x16, _float64x16, _float64x16, _float64x16), codegen_of(emit)


@intrinsic
def any_greater(typing_context: object, a: types.Type, b: types.Type) -> Definition:
    """Whether a > b in any lane."""

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_float64x16, _float64x16), codegen_of(emit)


@intrinsic
def total(typing_context: object, value: types.Type) -> Definition:
    """The sum of the lanes."""
    return types.float64(_float64x16), codegen_of(vector_ir.sum_lanes)


@intrinsic
def greatest(typing_context: object, value: types.Type) -> Definition:
    """The largest lane."""
    return types.float64(_float64x16), codegen_of(vector_ir.max_lane)


@intrinsic
def exp(typing_context: object, value: types.Type, like: types.Array) -> Definition:
    """e^x for x <= 0, as precise as the elements of the array `like`. Exactly 0 at -inf and at NaN."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        emit = float32_lanes.emit_exp if like.dtype == types.float32 else _emit_exp
        return _widened(builder, emit(builder, _narrowed_for(builder, args[0], like)))

    return _float64x16(_float64x16, like), codegen


@intrinsic
def log(typing_context: object, value: types.Type, like: types.Array) -> Definition:
    """ln x for positive, normal x, as precise as the elements of the array `like`."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        emit = float32_lanes.emit_log if like.dtype == types.float32 else _emit_log
        return _widened(builder, emit(builder, _narrowed_for(builder, args[0], like)))

    return _float64x16(_float64x16, like), codegen


def _emit_exp(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """The method of `float32_lanes.emit_exp`, with a longer series."""
    in_range = builder.fcmp_ordered(">", vector, _doubles(_EXP_CUTOFF))
    x = builder.select(in_range, vector, _doubles(0.0))
    rounded = vector_ir.fma(builder, x, _doubles(1 / math.log(2)), _doubles(_ROUNDER))
    n = builder.fsub(rounded, _doubles(_ROUNDER))
    r = vector_ir.fma(builder, n, _doubles(-math.log(2)), x)
    exp_r = vector_ir.polynomial(builder, r, [_doubles(term) for term in _EXP_SERIES])
    exponent_bits = builder.shl(builder.bitcast(rounded, _LONGS), _longs(_MANTISSA_BITS))
    bits = builder.add(builder.bitcast(exp_r, _LONGS), exponent_bits)
    return builder.select(in_range, builder.bitcast(bits, DOUBLES), _doubles(0.0))


def _emit_log(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """The method of `float32_lanes.emit_log`, with a longer series."""
    bits = builder.bitcast(vector, _LONGS)
    n = builder.ashr(builder.sub(bits, _longs(_SQRT_HALF_BITS)), _longs(_MANTISSA_BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, _longs(_MANTISSA_BITS))), DOUBLES)
    r = builder.fdiv(builder.fsub(m, _doubles(1.0)), builder.fadd(m, _doubles(1.0)))
    series = vector_ir.polynomial(builder, builder.fmul(r, r), [_doubles(term) for term in _LOG_SERIES])
    n_as_double = builder.sitofp(builder.trunc(n, INTS), DOUBLES)
    return vector_ir.fma(builder, n_as_double, _doubles(math.log(2)), builder.fmul(series, r))

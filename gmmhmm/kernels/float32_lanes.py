"""Sixteen float32 lanes as a numba value, for kernels that LLVM would not vectorise by itself.

LLVM lowers the vector to whatever the CPU has: one AVX-512 register, two AVX2 or four NEON. Vectors take
`+`, `-` and `*`. `load` and `store` index a C-contiguous array as if it were flat, and check no bounds.

numba's cache does not notice edits to a function that another file inlines: after changing this file,
delete the `__pycache__` folders.
"""

import operator

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import models, register_model

from gmmhmm.kernels import vector_ir
from gmmhmm.kernels.vector_ir import Definition, Values, codegen_of, element_pointer, intrinsic, vector_pointer

LANES = 16
CACHE_LINE_BYTES = 64
LOWEST = -3e38  # near the end of float32, but finite, so that subtracting it from -inf gives no NaN

FLOATS = ir.VectorType(ir.FloatType(), LANES)
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
INTS = ir.VectorType(ir.IntType(32), LANES)

_MANTISSA_BITS = 23
_SQRT_HALF_BITS = 0x3F3504F3
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # adding this rounds to an integer, which is then the low bits of the sum
_LN2_HIGH = 0.693359375  # so few bits of ln 2 that its product with an exponent is exact
_EXP_CUTOFF = -80.0
_EXP_SERIES = (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1, 1)
_LOG_SERIES = (2 / 9, 2 / 7, 2 / 5, 2 / 3, 2)  # of 2 artanh(r) / r, in r²


class _Float32x16(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


@register_model(_Float32x16)
class _Float32x16Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, FLOATS)


_float32x16 = _Float32x16()

vector_ir.define_operator(_float32x16, operator.add, ir.IRBuilder.fadd)
vector_ir.define_operator(_float32x16, operator.iadd, ir.IRBuilder.fadd)
vector_ir.define_operator(_float32x16, operator.sub, ir.IRBuilder.fsub)
vector_ir.define_operator(_float32x16, operator.isub, ir.IRBuilder.fsub)
vector_ir.define_operator(_float32x16, operator.mul, ir.IRBuilder.fmul)
vector_ir.define_operator(_float32x16, operator.imul, ir.IRBuilder.fmul)


def _floats(value: float) -> ir.Constant:
    return vector_ir.constant(FLOATS, float(np.float32(value)))


def _ints(value: int) -> ir.Constant:
    return vector_ir.constant(INTS, value)


def _is_contiguous(array: types.Type, dtype: types.Type) -> bool:
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


@intrinsic
def load(typing_context: object, array: types.Type, index: types.Type) -> Definition:
    """Sixteen elements of a float32 array, from `index` on."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        first = element_pointer(context, builder, array, args[0], args[1])
        return builder.load(vector_pointer(builder, first, FLOATS), align=4)

    if not _is_contiguous(array, types.float32):
        return None
    return _float32x16(array, types.intp), codegen


@intrinsic
def store(typing_context: object, array: types.Type, index: types.Type, value: types.Type) -> Definition:
    """Write the lanes to sixteen elements of a float32 array, from `index` on."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        target, offset, vector = args
        first = element_pointer(context, builder, array, target, offset)
        builder.store(vector, vector_pointer(builder, first, FLOATS), align=4)

    if not _is_contiguous(array, types.float32):
        return None
    return types.void(array, types.intp, _float32x16), codegen


@intrinsic
def add_to_doubles(typing_context: object, array: types.Type, index: types.Type, value: types.Type) -> Definition:
    """Add the lanes to sixteen elements of a float64 array, from `index` on."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        target, offset, vector = args
        first = element_pointer(context, builder, array, target, offset)
        address = vector_pointer(builder, first, DOUBLES)
        sums = builder.fadd(builder.load(address, align=8), builder.fpext(vector, DOUBLES))
        builder.store(sums, address, align=8)

    if not _is_contiguous(array, types.float64):
        return None
    return types.void(array, types.intp, _float32x16), codegen


@intrinsic
def prefetch(typing_context: object, array: types.Type, index: types.Type) -> Definition:
    """Start to bring an element of a flat array into the cache. Any index is safe."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        element = element_pointer(context, builder, array, args[0], args[1])
        address = builder.bitcast(element, cgutils.voidptr_t)
        for_reading = cgutils.int32_t(0)
        highest_locality = cgutils.int32_t(3)
        data_cache = cgutils.int32_t(1)
        vector_ir.call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, for_reading, highest_locality, data_cache])

    return types.void(array, types.intp), codegen


@intrinsic
def splat(typing_context: object, value: types.Type) -> Definition:
    """The same number in every lane."""
    return _float32x16(types.float32), codegen_of(lambda builder, scalar: vector_ir.splat(builder, scalar, FLOATS))


@intrinsic
def fma(typing_context: object, a: types.Type, b: types.Type, c: types.Type) -> Definition:
    """a * b + c."""
    return _float32x16(_float32x16, _float32x16, _float32x16), codegen_of(vector_ir.fma)


@intrinsic
def maximum(typing_context: object, a: types.Type, b: types.Type) -> Definition:
    """The greater of each pair of lanes; `b` where either is NaN."""
    return _float32x16(_float32x16, _float32x16), codegen_of(vector_ir.maximum)


@intrinsic
def choose(typing_context: object, condition: types.Type, a: types.Type, b: types.Type) -> Definition:
    """`a if condition else b` for two numbers of one type, marked so that LLVM makes no branch of it."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    if a != b:
        return None
    return a(types.boolean, a, b), codegen


@intrinsic
def total(typing_context: object, value: types.Type) -> Definition:
    """The sum of the lanes."""
    return types.float32(_float32x16), codegen_of(vector_ir.sum_lanes)


@intrinsic
def greatest(typing_context: object, value: types.Type) -> Definition:
    """The largest lane."""
    return types.float32(_float32x16), codegen_of(vector_ir.max_lane)


@intrinsic
def exp(typing_context: object, value: types.Type) -> Definition:
    """e^x for x below 88, to about 2e-7 of the result. Exactly 0 below -80, at -inf and at NaN."""
    return _float32x16(_float32x16), codegen_of(emit_exp)


@intrinsic
def log(typing_context: object, value: types.Type) -> Definition:
    """ln x for finite x that is not subnormal; -inf at 0."""
    return _float32x16(_float32x16), codegen_of(emit_log)


def emit_exp(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """The instructions of `exp`: e^x = 2^n e^r, where n is the integer nearest to x / ln 2 and r = x - n ln 2."""
    in_range = builder.fcmp_ordered(">", vector, _floats(_EXP_CUTOFF))
    x = builder.select(in_range, vector, _floats(0.0))
    rounded = vector_ir.fma(builder, x, _floats(1 / np.log(2)), _floats(_ROUNDER))
    n = builder.fsub(rounded, _floats(_ROUNDER))
    r = vector_ir.fma(builder, n, _floats(-_LN2_HIGH), x)
    r = vector_ir.fma(builder, n, _floats(_LN2_HIGH - np.log(2)), r)
    exp_r = vector_ir.polynomial(builder, r, [_floats(term) for term in _EXP_SERIES])
    exponent_bits = builder.shl(builder.bitcast(rounded, INTS), _ints(_MANTISSA_BITS))
    bits = builder.add(builder.bitcast(exp_r, INTS), exponent_bits)
    return builder.select(in_range, builder.bitcast(bits, FLOATS), _floats(0.0))


def emit_log(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """The instructions of `log`: ln x = n ln 2 + 2 artanh(r), where x = 2^n m, √½ <= m < √2 and r = (m-1) / (m+1)."""
    bits = builder.bitcast(vector, INTS)
    n = builder.ashr(builder.sub(bits, _ints(_SQRT_HALF_BITS)), _ints(_MANTISSA_BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, _ints(_MANTISSA_BITS))), FLOATS)
    r = builder.fdiv(builder.fsub(m, _floats(1.0)), builder.fadd(m, _floats(1.0)))
    series = vector_ir.polynomial(builder, builder.fmul(r, r), [_floats(term) for term in _LOG_SERIES])
    result = vector_ir.fma(builder, builder.sitofp(n, FLOATS), _floats(np.log(2)), builder.fmul(series, r))
    positive = builder.fcmp_ordered(">", vector, _floats(0.0))
    return builder.select(positive, result, _floats(-np.inf))


def aligned_zeros(count: int) -> np.ndarray:
    """float32 zeros that start on a cache line, so that no vector load straddles two."""
    oversized = np.zeros(count + LANES, np.float32)
    skip = -oversized.ctypes.data % CACHE_LINE_BYTES // oversized.itemsize
    return oversized[skip : skip + count]

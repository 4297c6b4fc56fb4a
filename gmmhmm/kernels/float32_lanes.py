"""Sixteen float32 lanes as a numba value, for kernels that LLVM would not vectorise by itself.

LLVM lowers the vector to whatever the CPU has: one AVX-512 register, two AVX2 or four NEON. Vectors take
`+`, `-` and `*`. `load` and `store` index a C-contiguous array as if it were flat, and check no bounds.

numba's cache does not notice edits to a function that another file inlines: after changing this file,
delete the `__pycache__` folders.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

LANES = 16


intrinsic: Any = extending.intrinsic  # untyped, since callers do not pass the typing context


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


_vector = _Vector()
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _call(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args, **flags)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v16f32", _FLOATS, a, b, c)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [float(np.float32(value))] * LANES)


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * LANES)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Horner's rule; the highest power comes first."""
    result = _floats(coefficients[0])
    for coefficient in coefficients[1:]:
        result = _fma(builder, result, x, _floats(coefficient))
    return result


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


def _is_flat_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_vector(array, types.intp), generate) if _is_flat_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return (types.void(array, types.intp, _vector), generate) if _is_flat_floats(array) else None


@intrinsic
def add_to_doubles(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Add the lanes to sixteen elements of a float64 array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        doubles = ir.VectorType(ir.DoubleType(), LANES)
        address = builder.bitcast(_address(context, builder, signature, args), doubles.as_pointer())
        builder.store(builder.fadd(builder.load(address, align=8), builder.fpext(args[2], doubles)), address, align=8)

    fits = isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"
    return (types.void(array, types.intp, _vector), generate) if fits else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of a flat array into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 3, 1)))

    return types.void(array, types.intp), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _ints(0))

    return _vector(types.float32), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _vector(_vector, _vector, _vector), lambda _, builder, __, args: _fma(builder, *args)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """The greater of each pair of lanes; `b` where either is NaN."""
    return _vector(_vector, _vector), lambda _, builder, __, args: _maximum(builder, *args)


@intrinsic
def choose(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b` for two numbers of one type, marked so that LLVM makes no branch of it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return (a(types.boolean, a, b), generate) if a == b else None


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (8, 4, 2, 1):
        partner = ir.Constant(_INTS, [lane ^ step for lane in range(LANES)])
        value = combine(value, builder.shuffle_vector(value, value, partner))
    return builder.extract_element(value, ir.IntType(32)(0))


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return types.float32(_vector), lambda _, builder, __, args: _fold(builder, args[0], builder.fadd)


@intrinsic
def greatest(typing: Any, value: Any) -> Any:
    """The largest lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: _maximum(builder, a, b))

    return types.float32(_vector), generate


@intrinsic
def exp(typing: Any, value: Any) -> Any:
    """e^x for x below 88, to about 2e-7 of the result. Exactly 0 below -80, at -inf and at NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        alive = builder.fcmp_ordered(">", args[0], _floats(-80.0))
        x = builder.select(alive, args[0], _floats(0.0))
        # Adding 1.5 * 2^23 rounds to an integer, which is then the low bits of the sum.
        shifted = _fma(builder, x, _floats(1 / np.log(2)), _floats(12582912.0))
        power = builder.fsub(shifted, _floats(12582912.0))
        rest = _fma(builder, power, _floats(-0.693359375), x)  # ln 2 in two parts keeps the product exact
        rest = _fma(builder, power, _floats(0.693359375 - np.log(2)), rest)
        mantissa = _polynomial(builder, rest, [1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1, 1])
        bits = builder.add(builder.bitcast(mantissa, _INTS), builder.shl(builder.bitcast(shifted, _INTS), _ints(23)))
        return builder.select(alive, builder.bitcast(bits, _FLOATS), _floats(0.0))

    return _vector(_vector), generate


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """ln x for finite x that is not subnormal; -inf at 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTS)
        power = builder.ashr(builder.sub(bits, _ints(0x3F3504F3)), _ints(23))  # mantissa in [√½, √2)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, _ints(23))), _FLOATS)
        ratio = builder.fdiv(builder.fsub(mantissa, _floats(1.0)), builder.fadd(mantissa, _floats(1.0)))
        series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / 9, 2 / 7, 2 / 5, 2 / 3, 2])
        result = _fma(builder, builder.sitofp(power, _FLOATS), _floats(np.log(2)), builder.fmul(series, ratio))
        return builder.select(builder.fcmp_ordered(">", args[0], _floats(0.0)), result, _floats(-np.inf))

    return _vector(_vector), generate


def _define_operator(operators: tuple[Any, Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _vector(_vector, _vector), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    def select(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambda's
        return (lambda a, b: apply(a, b)) if a == b == _vector else None

    for symbol in operators:
        overload(symbol)(select)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")


def aligned_zeros(count: int) -> np.ndarray:
    """float32 zeros that start on a cache line, so that no vector load straddles two."""
    spare = np.zeros(count + 16, np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + count]

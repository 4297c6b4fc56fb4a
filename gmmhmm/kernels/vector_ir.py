"""Pieces of LLVM IR from which `float32_lanes` and `float64_lanes` build their numba intrinsics.

An intrinsic is called with the numba *types* of its arguments. It returns its signature and a function that emits
its instructions, or None if it does not take those types.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature

intrinsic: Any = extending.intrinsic  # untyped, since callers do not pass the typing context

Vector = Any  # sixteen lanes in a kernel's annotations; only numba knows the type

Values = Sequence[ir.Value]
Codegen = Callable[[BaseContext, ir.IRBuilder, Signature, Values], ir.Value | None]
Definition = tuple[Signature, Codegen] | None


def codegen_of(emit: Callable[..., ir.Value]) -> Codegen:
    """The code generator of an intrinsic that is no more than `emit(builder, *arguments)`."""
    return lambda context, builder, signature, args: emit(builder, *args)


def constant(vector_type: ir.VectorType, value: float) -> ir.Constant:
    """A number known when compiling, in every lane."""
    return ir.Constant(vector_type, [value] * vector_type.count)


def call(builder: ir.IRBuilder, name: str, return_type: ir.Type, args: Values) -> ir.Value:
    """Call one of LLVM's own functions by name."""
    function_type = ir.FunctionType(return_type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


def element_pointer(
    context: BaseContext, builder: ir.IRBuilder, array_type: types.Type, array: ir.Value, index: ir.Value
) -> ir.Value:
    """The address of `array.flat[index]`."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(data, [index])


def vector_pointer(builder: ir.IRBuilder, element: ir.Value, vector_type: ir.VectorType) -> ir.Value:
    """The address of an element, taken as that of the vector which begins there."""
    return builder.bitcast(element, vector_type.as_pointer())


def shuffle(builder: ir.IRBuilder, vector: ir.Value, lanes: list[int]) -> ir.Value:
    """Lane k of the result is lane `lanes[k]` of `vector`."""
    mask = ir.Constant(ir.VectorType(cgutils.int32_t, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def splat(builder: ir.IRBuilder, scalar: ir.Value, vector_type: ir.VectorType) -> ir.Value:
    """A number known only when running, in every lane."""
    in_first_lane = builder.insert_element(ir.Constant(vector_type, ir.Undefined), scalar, cgutils.int32_t(0))
    return shuffle(builder, in_first_lane, [0] * vector_type.count)


def fma(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    """a * b + c, in one instruction where the CPU has it."""
    name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
    return call(builder, name, a.type, [a, b, c])


def maximum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The greater of each pair of lanes; `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: Values) -> ir.Value:
    """Horner's rule; the highest power comes first."""
    result = coefficients[0]
    for coefficient in coefficients[1:]:
        result = fma(builder, result, x, coefficient)
    return result


def sum_lanes(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """The sum of the lanes, as a scalar."""
    return _reduce(builder, vector, builder.fadd)


def max_lane(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """The largest lane, as a scalar."""
    return _reduce(builder, vector, lambda a, b: maximum(builder, a, b))


def _reduce(builder: ir.IRBuilder, vector: ir.Value, combine: Callable[[ir.Value, ir.Value], ir.Value]) -> ir.Value:
    """A butterfly: of sixteen lanes, each is combined with the one 8 away, then 4, 2 and 1 away."""
    lanes = range(vector.type.count)
    distance = len(lanes) // 2
    while distance:
        partners = shuffle(builder, vector, [lane ^ distance for lane in lanes])
        vector = combine(vector, partners)
        distance //= 2
    return builder.extract_element(vector, cgutils.int32_t(0))


def define_operator(numba_type: types.Type, symbol: Callable[..., Any], emit: Callable[..., ir.Value]) -> None:
    """Make a Python operator on two values of `numba_type` compile to `emit(builder, a, b)`."""

    @intrinsic
    def apply(typing_context: object, a: types.Type, b: types.Type) -> Definition:
        return numba_type(numba_type, numba_type), codegen_of(emit)

    @extending.overload(symbol)
    def select(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambda's
        if a == numba_type and b == numba_type:
            return lambda a, b: apply(a, b)
        return None

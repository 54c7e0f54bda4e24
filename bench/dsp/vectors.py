"""Making sixteen float32 numbers one Numba value, for kernels that treat sixteen frames alike.

This is the single-precision, real counterpart of `lanes`. Values add, subtract and multiply, with each other or by a
float32 number, and compile to whatever vectors the processor has. Places are flat indices into a C-ordered float32
array, and nothing checks their bounds.

Importing this module imports Numba, so import it, and the kernels that use it, only when there is work to do.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import models, overload, register_model

from bench.core.arrays import Array
from bench.dsp import lanes
from bench.dsp.lanes import FUSED, picked, pointer_to, primitive

WIDTH = 16

_IR = ir.VectorType(ir.FloatType(), WIDTH)


def empty(*sizes: int) -> list[Array]:
    """Return an uninitialised flat float32 array of each size. Each array starts on a cache line."""
    doubles = lanes.empty(*((-(-size // 2),) for size in sizes))
    return [array.view(np.float32)[:size] for array, size in zip(doubles, sizes, strict=True)]


class _Vector(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _Vector("float32x16")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _IR))


def _operand(kind: Any) -> Any:
    return _VECTOR if kind == _VECTOR else types.float32


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _IR:
        return value
    one = builder.insert_element(ir.Constant(_IR, None), value, ir.IntType(32)(0))
    return picked(builder, one, one, [0] * WIDTH)


@primitive
def get(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(pointer_to(context, builder, array, given[0], given[1], _IR), align=4)

    return _VECTOR(array, types.intp), emit


@primitive
def put(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], pointer_to(context, builder, array, given[0], given[1], _IR), align=4)

    return types.void(array, types.intp, _VECTOR), emit


@primitive
def transpose(
    _: Any, source: Any, start: Any, step: Any, gain: Any, target: Any, target_start: Any, target_step: Any
) -> Any:
    """Transpose a 16 x 16 square of floats from `source` into `target`, multiplying each source row by `gain`.

    Rows lie `step` apart in `source`, and `target_step` apart in `target`. `gain` is a number or a vector of sixteen.
    """

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        def pointers(kind: Any, array: Any, start: Any, step: Any) -> list[Any]:
            places = (builder.add(start, builder.mul(step, step.type(row))) for row in range(WIDTH))
            return [pointer_to(context, builder, kind, array, place, _IR) for place in places]

        gains = _as_vector(builder, given[3])
        rows = [builder.fmul(builder.load(pointer, align=4), gains) for pointer in pointers(source, *given[:3])]
        # Each round interleaves the upper rows with the lower ones, and four rounds make a transpose.
        half = WIDTH // 2
        orders = [[first + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)] for first in (0, half)]
        for _round in range(half.bit_length()):
            rows = [picked(builder, rows[row], rows[row + half], order) for row in range(half) for order in orders]
        for row, pointer in zip(rows, pointers(target, *given[4:]), strict=True):
            builder.store(row, pointer, align=4)

    return types.void(source, types.intp, types.intp, _operand(gain), target, types.intp, types.intp), emit


@primitive
def zero(_: Any) -> Any:
    return _VECTOR(), lambda *_: ir.Constant(_IR, None)


@primitive
def sqrt(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        root = get_or_insert_function(builder.module, ir.FunctionType(_IR, [_IR]), f"llvm.sqrt.v{WIDTH}f32")
        return builder.call(root, given)

    return _VECTOR(_VECTOR), emit


@primitive
def at_least(_: Any, value: Any, floor: Any) -> Any:
    """Return the maximum of each element of the vector `value` and the number `floor`. NaN stays NaN."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        floors = _as_vector(builder, given[1])
        return builder.select(builder.fcmp_ordered("<", given[0], floors), floors, given[0])

    return _VECTOR(_VECTOR, types.float32), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @primitive
    def apply(_: Any, first: Any, second: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
            return getattr(builder, instruction)(given[0], _as_vector(builder, given[1]), flags=FUSED)

        return _VECTOR(_VECTOR, _operand(second)), emit

    def choose(first: Any, second: Any) -> Any:
        return (lambda first, second: apply(first, second)) if first == _VECTOR else None

    overload(operation, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

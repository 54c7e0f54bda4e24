"""Sixteen floats as one Numba value, for kernels that treat several signals or frames alike.

Numba vectorises only long loops over one signal. These values compile to the processor's widest vectors, whatever they
are. One from a float64 array is eight complex numbers, or *lanes*: the real parts, then the imaginary ones. One from a
float32 array is sixteen real numbers. Values add, subtract and multiply, with each other or by a number. Places are
flat indices into a C-ordered array, and nothing checks their bounds.

Importing this module imports Numba, so import it, and the kernels that use it, only when there is work to do.
"""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from bench.core.arrays import Array

LANES = 8
FLOATS = 2 * LANES  # in one value

_FUSED = ("contract",)  # a product and a sum may be one instruction
_LINE = 64  # bytes of a cache line


def packs(signals: int) -> int:
    return -(-signals // LANES)


def in_packs(values: Sequence[int]) -> Array:
    """Return the values in rows of eight, as `[pack, lane]`. The last value is repeated to fill the last row."""
    return np.array([*values, *[values[-1]] * (-len(values) % LANES)], np.intp).reshape(-1, LANES)


def zeros(*shape: int) -> Array:
    (array,) = empty(shape)
    array[:] = 0
    return array


def empty(*shapes: tuple[int, ...]) -> list[Array]:
    """Return an uninitialised float64 array of each shape. Each array starts on a cache line.

    The arrays share one allocation. Separate large ones would go back to the system when freed, and the next call would
    spend longer on getting fresh pages than on its arithmetic.
    """
    sizes = [-(-math.prod(shape) // FLOATS) * FLOATS for shape in shapes]
    room = np.empty(sum(sizes) + FLOATS)
    starts = itertools.accumulate(sizes, initial=-room.ctypes.data % _LINE // room.itemsize)
    return [room[at : at + math.prod(shape)].reshape(shape) for at, shape in zip(starts, shapes, strict=False)]


def empty_singles(*sizes: int) -> list[Array]:
    """Return an uninitialised flat float32 array of each size, as `empty` does."""
    doubles = empty(*((-(-size // 2),) for size in sizes))
    return [array.view(np.float32)[:size] for array, size in zip(doubles, sizes, strict=True)]


def stages(start: int, span: int, in_cache: int, least: int) -> list[tuple[int, int, int]]:
    """List the passes of a radix-4 FFT of `span` points, depth first, as `(start, stop, sub-FFT size)`.

    The stages of `in_cache` points are done together, while they are in the first-level cache. None is under `least`.
    """
    if span <= in_cache:
        return [
            (start, start + span, span >> shift) for shift in range(0, span.bit_length(), 2) if span >> shift >= least
        ]
    quarters = (stages(start + index * span // 4, span // 4, in_cache, least) for index in range(4))
    return [(start, start + span, span), *(stage for quarter in quarters for stage in quarter)]


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any, element: Any) -> None:
        super().__init__(f"{number}x{FLOATS}")
        self.number, self.layout = number, ir.VectorType(element, FLOATS)


_LANES, _SINGLES = _Vector(types.float64, ir.DoubleType()), _Vector(types.float32, ir.FloatType())
_OF_ARRAYS = {kind.number: kind for kind in (_LANES, _SINGLES)}
_ZERO = ir.Constant(_LANES.layout, None)
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def _picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
    places = list(places)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _parts(builder: Any, value: Any) -> list[Any]:
    return [_picked(builder, value, value, range(start, start + LANES)) for start in (0, LANES)]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return _picked(builder, real, imaginary, range(FLOATS))


def _spread(builder: Any, kind: _Vector, value: Any) -> Any:
    """Return a vector as it is, or a number as a vector of its copies."""
    if value.type == kind.layout:
        return value
    one = builder.insert_element(ir.Constant(kind.layout, None), value, ir.IntType(32)(0))
    return _picked(builder, one, one, [0] * FLOATS)


def _operand(kind: _Vector, given: Any) -> Any:
    return kind if given == kind else kind.number


def _pointer_to(context: Any, builder: Any, kind: Any, array: Any, place: Any, to: Any) -> Any:
    assert context.get_value_type(kind.dtype) == getattr(to, "element", to) and kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), to.as_pointer())


def _primitive(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


@_primitive
def gather(_: Any, array: Any, starts: Any, real: Any, imaginary: Any) -> Any:
    """Load one value from eight rows. Lane k is `array[starts[k] + real] + 1j * array[starts[k] + imaginary]`."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        value = _ZERO
        for lane in range(FLOATS):
            at = builder.add(builder.extract_value(given[1], lane % LANES), given[2 + lane // LANES])
            number = builder.load(_pointer_to(context, builder, array, given[0], at, _LANES.layout.element))
            value = builder.insert_element(value, number, ir.IntType(32)(lane))
        return value

    return _LANES(array, types.UniTuple(types.intp, LANES), types.intp, types.intp), emit


@register_jitable  # type: ignore[untyped-decorator]
def eight(places: Array) -> tuple[int, ...]:
    """Return the first eight elements as a tuple, which the compiler keeps in registers."""
    return places[0], places[1], places[2], places[3], places[4], places[5], places[6], places[7]


@_primitive
def get(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(
            _pointer_to(context, builder, array, given[0], given[1], signature.return_type.layout), align=4
        )

    return _OF_ARRAYS[array.dtype](array, types.intp), emit


@_primitive
def put(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _pointer_to(context, builder, array, given[0], given[1], given[2].type), align=4)

    return types.void(array, types.intp, _OF_ARRAYS[array.dtype]), emit


@_primitive
def zero(_: Any) -> Any:
    return _LANES(), lambda *_: _ZERO


@_primitive
def zero_singles(_: Any) -> Any:
    return _SINGLES(), lambda *_: ir.Constant(_SINGLES.layout, None)


@_primitive
def squares(_: Any, value: Any) -> Any:
    return _LANES(_LANES), lambda _, builder, __, given: builder.fmul(given[0], given[0], flags=_FUSED)


@_primitive
def add_energies(_: Any, totals: Any, first: Any, second: Any) -> Any:
    """Add the squared magnitudes of `first` to the real parts of `totals`, and those of `second` to the imaginary."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        sums = _parts(builder, given[0])
        for index, value in enumerate(given[1:]):
            for part in _parts(builder, value):
                sums[index] = builder.fadd(sums[index], builder.fmul(part, part, flags=_FUSED), flags=_FUSED)
        return _joined(builder, *sums)

    return _LANES(_LANES, _LANES, _LANES), emit


@_primitive
def times_i(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        real, imaginary = _parts(builder, given[0])
        return _joined(builder, builder.fneg(imaginary), real)

    return _LANES(_LANES), emit


@_primitive
def transpose(
    _: Any, source: Any, start: Any, step: Any, gain: Any, target: Any, target_start: Any, target_step: Any
) -> Any:
    """Transpose a 16 x 16 square of floats from `source` into `target`, multiplying each source row by `gain`.

    Rows lie `step` apart in `source`, and `target_step` apart in `target`. `gain` is a number or a vector of sixteen.
    """

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        def pointers(kind: Any, array: Any, start: Any, step: Any) -> list[Any]:
            places = (builder.add(start, builder.mul(step, step.type(row))) for row in range(FLOATS))
            return [_pointer_to(context, builder, kind, array, place, _SINGLES.layout) for place in places]

        gains = _spread(builder, _SINGLES, given[3])
        rows = [builder.fmul(builder.load(pointer, align=4), gains) for pointer in pointers(source, *given[:3])]
        # Each round interleaves the upper rows with the lower ones, and four rounds make a transpose.
        half = FLOATS // 2
        orders = [[first + lane // 2 + lane % 2 * FLOATS for lane in range(FLOATS)] for first in (0, half)]
        for _round in range(half.bit_length()):
            rows = [_picked(builder, rows[row], rows[row + half], order) for row in range(half) for order in orders]
        for row, pointer in zip(rows, pointers(target, *given[4:]), strict=True):
            builder.store(row, pointer, align=4)

    return types.void(source, types.intp, types.intp, _operand(_SINGLES, gain), target, types.intp, types.intp), emit


@_primitive
def sqrt(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        root = get_or_insert_function(
            builder.module, ir.FunctionType(_SINGLES.layout, [_SINGLES.layout]), f"llvm.sqrt.v{FLOATS}f32"
        )
        return builder.call(root, given)

    return _SINGLES(_SINGLES), emit


@_primitive
def at_least(_: Any, value: Any, floor: Any) -> Any:
    """Return the maximum of each element of the vector `value` and the number `floor`. NaN stays NaN."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        floors = _spread(builder, _SINGLES, given[1])
        return builder.select(builder.fcmp_ordered("<", given[0], floors), floors, given[0])

    return _SINGLES(_SINGLES, types.float32), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @_primitive
    def apply(_: Any, first: Any, second: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
            return getattr(builder, instruction)(given[0], _spread(builder, first, given[1]), flags=_FUSED)

        return first(first, _operand(first, second)), emit

    def choose(first: Any, second: Any) -> Any:
        if first == _LANES and second in types.complex_domain and operation is operator.mul:
            return lambda first, second: apply(first, second.real) + apply(times_i(first), second.imag)
        return (lambda first, second: apply(first, second)) if isinstance(first, _Vector) else None

    overload(operation, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

"""Making eight complex numbers one Numba value, for kernels that treat eight signals alike.

Numba vectorises only long loops over one signal. These values compile to the processor's widest vectors, whatever they
are. In memory one is 16 floats: the real parts, then the imaginary ones. Places are flat indices into a C-ordered
float64 array, and nothing checks their bounds.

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
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from bench.core.arrays import Array

LANES = 8
FLOATS = 2 * LANES  # in one value

_HALF, _WHOLE = (ir.VectorType(ir.DoubleType(), count) for count in (LANES, FLOATS))
_ZERO = ir.Constant(_WHOLE, None)
FUSED = ("contract",)  # a product and a sum may be one instruction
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


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


def picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
    places = list(places)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _parts(builder: Any, value: Any) -> list[Any]:
    return [picked(builder, value, value, range(start, start + LANES)) for start in (0, LANES)]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return picked(builder, real, imaginary, range(FLOATS))


def _spread(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.Constant(_HALF, None), number, ir.IntType(32)(0))
    return picked(builder, one, one, [0] * LANES)


def pointer_to(context: Any, builder: Any, kind: Any, array: Any, place: Any, to: Any) -> Any:
    assert context.get_value_type(kind.dtype) == getattr(to, "element", to) and kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), to.as_pointer())


def primitive(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


def _operator(which: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    return overload(which, strict=False)  # type: ignore[no-any-return]


@primitive
def gather(_: Any, array: Any, starts: Any, real: Any, imaginary: Any) -> Any:
    """Load one value from eight rows. Lane k is `array[starts[k] + real] + 1j * array[starts[k] + imaginary]`."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        value = _ZERO
        for lane in range(FLOATS):
            at = builder.add(builder.extract_value(given[1], lane % LANES), given[2 + lane // LANES])
            number = builder.load(pointer_to(context, builder, array, given[0], at, _WHOLE.element))
            value = builder.insert_element(value, number, ir.IntType(32)(lane))
        return value

    return _LANES(array, types.UniTuple(types.intp, LANES), types.intp, types.intp), emit


@register_jitable  # type: ignore[untyped-decorator]
def eight(places: Array) -> tuple[int, ...]:
    """Return the first eight elements as a tuple, which the compiler keeps in registers."""
    return places[0], places[1], places[2], places[3], places[4], places[5], places[6], places[7]


@primitive
def get(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(pointer_to(context, builder, array, given[0], given[1], _WHOLE), align=8)

    return _LANES(array, types.intp), emit


@primitive
def put(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], pointer_to(context, builder, array, given[0], given[1], _WHOLE), align=8)

    return types.void(array, types.intp, _LANES), emit


@primitive
def zero(_: Any) -> Any:
    return _LANES(), lambda *_: _ZERO


@primitive
def squares(_: Any, value: Any) -> Any:
    return _LANES(_LANES), lambda _, builder, __, given: builder.fmul(given[0], given[0], flags=FUSED)


@primitive
def add_energies(_: Any, totals: Any, first: Any, second: Any) -> Any:
    """Add the squared magnitudes of `first` to the real parts of `totals`, and those of `second` to the imaginary."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        sums = _parts(builder, given[0])
        for index, value in enumerate(given[1:]):
            for part in _parts(builder, value):
                sums[index] = builder.fadd(sums[index], builder.fmul(part, part, flags=FUSED), flags=FUSED)
        return _joined(builder, *sums)

    return _LANES(_LANES, _LANES, _LANES), emit


@primitive
def times_i(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        real, imaginary = _parts(builder, given[0])
        return _joined(builder, builder.fneg(imaginary), real)

    return _LANES(_LANES), emit


@primitive
def _add(_: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, given: builder.fadd(*given, flags=FUSED)


@primitive
def _subtract(_: Any, first: Any, second: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, given: builder.fsub(*given, flags=FUSED)


@primitive
def _scale(_: Any, value: Any, factor: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return builder.fmul(given[0], _joined(builder, *[_spread(builder, given[1])] * 2), flags=FUSED)

    return _LANES(_LANES, types.float64), emit


@_operator(operator.add)
def _plus(first: Any, second: Any) -> Any:
    return (lambda first, second: _add(first, second)) if first == _LANES else None


@_operator(operator.sub)
def _minus(first: Any, second: Any) -> Any:
    return (lambda first, second: _subtract(first, second)) if first == _LANES else None


@_operator(operator.mul)
def _times(first: Any, second: Any) -> Any:
    if first == _LANES and second in types.complex_domain:
        return lambda first, second: _add(_scale(first, second.real), _scale(times_i(first), second.imag))
    return (lambda first, second: _scale(first, second)) if first == _LANES else None

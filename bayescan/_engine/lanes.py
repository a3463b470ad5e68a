"""A numba type for one number from each of 32 replicates, held in vector registers.

Arithmetic on it is written as on floats, and compiles to the widest vector instructions that the
processor has, without relying on LLVM to vectorise a loop. Lanes of whole numbers can be added and
compared, and wrap around if they overflow.

An `intrinsic` gets the types of its arguments, and returns its signature with a function that emits
its LLVM code. Kernels call it without the first argument.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bayescan._common.arrays import Array

LANES = 32
MAX_IN_REGISTERS = 4  # Sums, each of `LANES` numbers, that fit a processor's vector registers.
_ALIGNMENT = 256  # Bytes: LLVM aligns a vector to its whole size, here that of 32 doubles.
_CACHE_LINE = 64  # Bytes.


class LanesType(types.Type):
    def __init__(self, real: Any) -> None:
        self.real = real
        super().__init__(f"Lanes({real})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.real).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def aligned_zeros(shape: tuple[int, ...], real: Any) -> Array:
    """An array with a last axis of lanes, aligned as vector loads need."""
    n_bytes = math.prod(shape) * LANES * np.dtype(real).itemsize
    raw = np.zeros(n_bytes + _ALIGNMENT, np.uint8)
    start = -raw.__array_interface__["data"][0] % _ALIGNMENT
    return raw[start : start + n_bytes].view(real).reshape(*shape, LANES)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: LanesType) -> Any:
    """Lanes as they are, or a number copied to every lane."""
    if isinstance(given, LanesType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    number = context.cast(builder, value, given, wanted.real)
    in_first_lane = builder.insert_element(empty, number, ir.IntType(32)(0))
    all_from_first = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(in_first_lane, empty, all_from_first)


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Give a function of two numbers its meaning on lanes; a number stands for all lanes."""

    @type_callable(function)
    def infer(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            return next((kind for kind in (left, right) if isinstance(kind, LanesType)), None)

        return typer

    @lower_builtin(function, LanesType, LanesType)
    @lower_builtin(function, LanesType, types.Number)
    @lower_builtin(function, types.Number, LanesType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = signature.return_type
        left = _broadcast(context, builder, values[0], signature.args[0], wanted)
        right = _broadcast(context, builder, values[1], signature.args[1], wanted)
        return emit(builder, left, right)


def larger(left: Any, right: Any) -> Any:
    """In each lane, the larger of two; in a kernel, the right one if either is NaN."""
    return np.maximum(left, right)


def smaller(left: Any, right: Any) -> Any:
    """In each lane, the smaller of two; in a kernel, the right one if either is NaN."""
    return np.minimum(left, right)


_FUSED = ("contract",)  # A product and a sum may become one instruction.


def _is_whole(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def _emit_sum(builder: Any, left: Any, right: Any) -> Any:
    if _is_whole(left):
        return builder.add(left, right)
    return builder.fadd(left, right, flags=_FUSED)


def _emit_choice(comparison: str, builder: Any, left: Any, right: Any) -> Any:
    compare = builder.icmp_signed if _is_whole(left) else builder.fcmp_ordered
    return builder.select(compare(comparison, left, right), left, right)


_define(operator.add, _emit_sum)
_define(operator.sub, lambda builder, left, right: builder.fsub(left, right, flags=_FUSED))
_define(operator.mul, lambda builder, left, right: builder.fmul(left, right, flags=_FUSED))
_define(operator.truediv, lambda builder, left, right: builder.fdiv(left, right))
_define(larger, functools.partial(_emit_choice, ">"))
_define(smaller, functools.partial(_emit_choice, "<"))


@intrinsic
def as_floats(typing: Any, lanes: Any) -> Any:
    """Lanes of whole numbers, in single precision."""
    floats = LanesType(types.float32)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(values[0], context.get_value_type(floats))

    return floats(lanes), emit


@intrinsic
def magnitude(typing: Any, lanes: Any) -> Any:
    """Absolute values, by clearing each float's sign bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        n_bits = lanes.real.bitwidth
        integers = ir.VectorType(ir.IntType(n_bits), LANES)
        all_but_sign = ir.Constant(integers, [2 ** (n_bits - 1) - 1] * LANES)
        bits = builder.bitcast(values[0], integers)
        return builder.bitcast(builder.and_(bits, all_but_sign), values[0].type)

    return lanes(lanes), emit


@intrinsic
def float_from_bits(typing: Any, lanes: Any) -> Any:
    """Round single-precision lanes to integers, and read those as floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[0], ir.VectorType(ir.IntType(32), LANES))
        return builder.bitcast(whole, values[0].type)

    return lanes(lanes), emit


@intrinsic
def any_not_negative(typing: Any, lanes: Any) -> Any:
    """Whether some lane is zero, positive or NaN; the compiler is told that this is rare."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Eight lanes at a time: packing all 32 flags into one word takes twice the instructions.
        eight = ir.VectorType(ir.IntType(32), 8)
        parts = (
            builder.shuffle_vector(values[0], values[0], eight(list(range(first, first + 8))))
            for first in range(0, LANES, 8)
        )
        flags = (builder.fcmp_unordered(">=", part, part.type(None)) for part in parts)
        mask = builder.bitcast(functools.reduce(builder.or_, flags), ir.IntType(8))
        found = builder.icmp_unsigned("!=", mask, mask.type(0))
        kind = ir.FunctionType(found.type, [found.type, found.type])
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [found, found.type(0)])

    return types.boolean(lanes), emit


def _pointer(array: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.bitcast(data, context.get_value_type(signature.return_type))
        return builder.gep(start, [values[1]])

    return types.CPointer(target)(array, types.int64), emit


@intrinsic
def lanes_at(typing: Any, array: Any, position: Any) -> Any:
    """A pointer to the lanes at a flat position of an array made by `aligned_zeros`."""
    return _pointer(array, LanesType(array.dtype))


@intrinsic
def numbers_at(typing: Any, array: Any, position: Any) -> Any:
    """A pointer into an array. Unlike a slice, it costs no reference count and no wraparound.

    Nor does it keep the array alive: numba frees a kernel's own array after its last use by name.
    """
    return _pointer(array, types.uint8 if array.dtype == types.boolean else array.dtype)


@intrinsic
def moved(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer to what lies `count` items further on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def prefetch(typing: Any, pointer: Any) -> Any:
    """Start loading single-precision lanes that a later step will need."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(values[0], ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        options = [word(0), word(3), word(1)]  # For reading, into every cache, and as data.
        kind = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, 4 * LANES, _CACHE_LINE):
            builder.call(hint, [builder.gep(start, [word(offset)]), *options])
        return context.get_dummy_value()

    return types.none(pointer), emit


@intrinsic
def few_like(typing: Any, example: Any) -> Any:
    """Room for a few lanes or numbers like this one, which the compiler keeps in registers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(example), size=MAX_IN_REGISTERS)

    return types.CPointer(example)(example), emit

"""Short vectors for compiled kernels: 64 bytes of floats, which LLVM maps to whatever registers the processor has.

Numba's own loops spend longer on alias checks and remainders than on arithmetic when they have tens of entries.
Nothing here checks an index, so kernels pad their arrays to whole vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pyomo_scm.arrays import VECTOR_BYTES

_FAST = ("contract", "nsz")


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


def _vector_of(array: Any) -> Vector:
    return Vector(array.dtype, VECTOR_BYTES // np.dtype(array.dtype.name).itemsize)


def _widened(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(given, Vector):
        return value
    empty = context.get_value_type(vector)(ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, given, vector.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(single, empty, ir.VectorType(ir.IntType(32), vector.count)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (array, index), (data, place) = signature.args[:2], arguments[:2]
    places = cgutils.unpack_tuple(builder, place)
    indices = [context.cast(builder, at, kind, types.intp) for at, kind in zip(places, index, strict=True)]
    start = cgutils.get_item_pointer(
        context, builder, array, context.make_array(array)(context, builder, data), indices
    )
    return builder.bitcast(start, context.get_value_type(_vector_of(array)).as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any, flags: tuple[str, ...] = ()) -> Any:
    """Call one of LLVM's functions on a vector, which is the last argument."""
    vector = arguments[-1].type
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, fastmath=flags)


_primitive: Any = intrinsic  # each takes the arguments' types, and gives the result's type and the code for it


@_primitive
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at this tuple of indices, along the last axis."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _vector_of(array)(array, index), code


@_primitive
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        widened = _widened(context, builder, arguments[2], value, _vector_of(array))
        builder.store(widened, _address(context, builder, signature, arguments), align=1)

    return types.void(array, index, value), code


@_primitive
def filled(typing: Any, array: Any, number: Any) -> Any:
    """A vector of the array's precision, with this number in every lane."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widened(context, builder, arguments[1], number, signature.return_type)

    return _vector_of(array)(array, number), code


@_primitive
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    vector = chosen if isinstance(chosen, Vector) else other

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = (_widened(context, builder, arguments[k], signature.args[k], vector) for k in (1, 2))
        return builder.select(arguments[0], *choices)

    return vector(mask, chosen, other), code


@_primitive
def root(typing: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt", arguments[0].type, arguments[0])

    return vector(vector), code


@_primitive
def floor(typing: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "floor", arguments[0].type, arguments[0])

    return vector(vector), code


@_primitive
def encoding(typing: Any, vector: Any) -> Any:
    """Each single-precision lane's bits, read as a whole number. This is nearly linear in the lane's logarithm."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(32), vector.count))
        return builder.sitofp(whole, arguments[0].type)

    return vector(vector), code


@_primitive
def decoded(typing: Any, vector: Any) -> Any:
    """The inverse of `encoding`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.fptosi(arguments[0], ir.VectorType(ir.IntType(32), vector.count))
        return builder.bitcast(whole, arguments[0].type)

    return vector(vector), code


@_primitive
def total(typing: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = arguments[0].type.element
        return _call(builder, "vector.reduce.fadd", number, number(-0.0), arguments[0], flags=("reassoc", "nsz"))

    return vector.dtype(vector), code


@_primitive
def largest(typing: Any, vector: Any) -> Any:
    """The largest lane. None may be NaN."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", arguments[0].type.element, arguments[0], flags=("nnan", "nsz"))

    return vector.dtype(vector), code


@_primitive
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 as its lowest bit."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), code


@_primitive
def lowest_bit(typing: Any, number: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), code


@_primitive
def take_ticket(typing: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]` and give its old value, atomically, so that threads can share out work."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), code


def _define(operation: Any, code: Callable[[Any, Any, Any], Any], gives_mask: bool = False) -> None:
    """Make a binary operator work lane by lane, on two vectors or on a vector and a number."""

    @type_callable(operation)
    def typing(context: Any) -> Any:
        def result(left: Any, right: Any) -> Vector | None:
            vector = left if isinstance(left, Vector) else right
            if not isinstance(vector, Vector):
                return None
            return Vector(types.boolean, vector.count) if gives_mask else vector

        return result

    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        pairs = zip(arguments, signature.args, strict=True)
        return code(builder, *(_widened(context, builder, value, kind, vector) for value, kind in pairs))

    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *kinds)(lowering)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
_define(operator.iadd, lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FAST))
_define(operator.isub, lambda builder, a, b: builder.fsub(a, b, flags=_FAST))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FAST))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), gives_mask=True)
_define(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), gives_mask=True)
_define(operator.ge, lambda builder, a, b: builder.fcmp_ordered(">=", a, b), gives_mask=True)
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

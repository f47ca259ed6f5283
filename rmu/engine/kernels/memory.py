"""Moving `Lanes` in and out of arrays. See `lanes` for the arithmetic.

The arrays must have contiguous rows. Lanes past the end of a row read as zero and are not
written, so a kernel needs no second loop for the last few columns.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import make_attribute_wrapper, models, register_model

from .jit import helper, intrinsic, operation
from .lanes import VECTOR, WIDTH, as_lanes, call_llvm, lanes_type, repeat

_TABLE = types.Array(types.float64, 2, "C")
_INT32 = ir.IntType(32)


class LaneArray(types.Type):
    """A vector of `Lanes`. Its attribute `values` is the same memory, of shape (size, WIDTH).

    Where the size is part of the type, loops over it unroll and the entries live in registers.
    """

    def __init__(self, size: int | None = None) -> None:
        super().__init__(f"LaneArray({size})")
        self.size = size


register_model(LaneArray)(
    lambda manager, kind: models.StructModel(manager, kind, [("values", _TABLE)])
)
make_attribute_wrapper(LaneArray, "values", "values")


class _Span:
    """The `WIDTH` entries of an array that start at [row, first]."""

    def __init__(
        self, context: Any, builder: Any, signature: Any, arguments: Any, checked: bool = True
    ) -> None:
        kind = signature.args[0]
        array = context.make_array(kind)(context, builder, arguments[0])
        row, first = (
            context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)
        )
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        if checked and context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, row, rows, 0)
        element = context.get_data_type(kind.dtype)
        self.vector = ir.VectorType(element, WIDTH)
        offset = builder.mul(row, builder.extract_value(array.strides, 0))
        start = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
        start = builder.gep(builder.bitcast(start, element.as_pointer()), [first])
        self.pointer = builder.bitcast(start, self.vector.as_pointer())
        left = builder.sub(columns, first)
        self.whole = builder.icmp_signed(">=", left, left.type(WIDTH))
        positions = ir.VectorType(left.type, WIDTH)(list(range(WIDTH)))
        self.inside = builder.icmp_signed("<", positions, repeat(builder, left))
        name = "i8" if kind.dtype == types.boolean else f"f{kind.dtype.bitwidth}"
        self.suffix = f"v{WIDTH}{name}.p0"


@intrinsic
def load(context: Any, array: Any, row: Any, first: Any, inside: Any) -> Any:
    """Return array[row, first : first + WIDTH], of float64, float32 or booleans, as `Lanes`.

    `inside` is the caller's promise that the row is long enough, which saves the test.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        span = _Span(context, builder, signature, arguments)
        slot = cgutils.alloca_once(builder, span.vector)
        if context.enable_boundscheck:
            with builder.if_then(builder.and_(arguments[3], builder.not_(span.whole))):
                context.call_conv.return_user_exc(builder, IndexError, ("lanes out of bounds",))
        with builder.if_else(builder.or_(arguments[3], span.whole), likely=True) as (
            whole,
            partial,
        ):
            with whole:
                builder.store(builder.load(span.pointer, align=1), slot)
            with partial:
                name = f"llvm.masked.load.{span.suffix}"
                operands = span.pointer, _INT32(1), span.inside, span.vector(None)
                builder.store(call_llvm(builder, name, span.vector, *operands), slot)
        widen = builder.uitofp if array.dtype == types.boolean else builder.fpext
        return widen(builder.load(slot), VECTOR)

    return lanes_type(array, row, first, types.boolean), lower


@intrinsic
def store(context: Any, array: Any, row: Any, first: Any, value: Any) -> Any:
    """Write `Lanes` to array[row, first : first + WIDTH]; as booleans, if they are positive."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        span = _Span(context, builder, signature, arguments)
        vector = arguments[3]
        if array.dtype == types.boolean:
            vector = builder.zext(builder.fcmp_ordered(">", vector, VECTOR(None)), span.vector)
        with builder.if_else(span.whole, likely=True) as (whole, partial):
            with whole:
                builder.store(vector, span.pointer, align=1)
            with partial:
                operands = vector, span.pointer, _INT32(1), span.inside
                call_llvm(builder, f"llvm.masked.store.{span.suffix}", ir.VoidType(), *operands)

    return types.none(array, row, first, value), lower


@intrinsic
def prefetch(context: Any, array: Any, row: Any, first: Any) -> Any:
    """Ask for array[row, first] to be brought into the cache. The address need not exist."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        span = _Span(context, builder, signature, arguments, checked=False)
        address = builder.bitcast(span.pointer, cgutils.voidptr_t)
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(_INT32, (0, 3, 1)))

    return types.none(array, row, first), lower


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of one entry of a `LaneArray`."""
    table = context.make_array(_TABLE)(context, builder, builder.extract_value(arguments[0], 0))
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(table.shape, 0), 0)
    return builder.gep(builder.bitcast(table.data, VECTOR.as_pointer()), [index])


@operation(operator.getitem, lanes_type, LaneArray, types.Integer)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_entry(context, builder, signature, arguments), align=8)


@operation(operator.getitem, lanes_type, LaneArray, types.BaseTuple)
def _get_symmetric(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Read [i, j] of a symmetric matrix whose lower triangle is stored row after row."""
    i, j = cgutils.unpack_tuple(builder, arguments[1])
    below = builder.icmp_signed(">", i, j)
    row, column = builder.select(below, i, j), builder.select(below, j, i)
    start = builder.lshr(builder.mul(row, builder.add(row, row.type(1))), row.type(1))
    flat = lanes_type(signature.args[0], types.intp)
    return _get(context, builder, flat, (arguments[0], builder.add(start, column)))


@operation(operator.setitem, types.none, LaneArray, types.Integer, types.Type)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = as_lanes(context, builder, arguments[2], signature.args[2])
    builder.store(value, _entry(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


@operation(len, types.intp, LaneArray)
def _len(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if (size := signature.args[0].size) is not None:
        return cgutils.intp_t(size)
    table = context.make_array(_TABLE)(context, builder, builder.extract_value(arguments[0], 0))
    return builder.extract_value(table.shape, 0)


def _over(context: Any, builder: Any, room: Any, size: Any, owner: Any = None) -> Any:
    """Emit a `LaneArray` on some memory."""
    table, intp = context.make_array(_TABLE)(context, builder), cgutils.intp_t
    data = builder.bitcast(room, table.data.type)
    shape, strides = [size, intp(WIDTH)], [intp(8 * WIDTH), intp(8)]
    context.populate_array(
        table, data=data, shape=shape, strides=strides, itemsize=intp(8), meminfo=owner
    )
    return cgutils.make_anonymous_struct(builder, [table._getvalue()])


@intrinsic
def lane_array(context: Any, size: Any) -> Any:
    """Return a `LaneArray` of zeros, each entry in a cache line of its own."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        length = builder.mul(arguments[0], cgutils.intp_t(8 * WIDTH))
        owner = context.nrt.meminfo_alloc_aligned(builder, length, 8 * WIDTH)
        room = context.nrt.meminfo_data(builder, owner)
        cgutils.memset(builder, room, length, 0)
        return _over(context, builder, room, arguments[0], owner)

    return LaneArray()(types.intp), lower


@intrinsic
def lanes_like(context: Any, axes: Any) -> Any:
    """Return a short `LaneArray` as long as a tuple or a vector, on the stack and not initialised.

    Call it outside any loop.
    """
    fixed = len(axes) if isinstance(axes, types.BaseTuple) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = context.get_function(len, types.intp(axes))(builder, arguments)
        if fixed is None:
            room = builder.alloca(VECTOR, size)
        else:  # Only what is allocated on entry to a function is moved into registers.
            room = cgutils.alloca_once(builder, ir.ArrayType(VECTOR, fixed))
        return _over(context, builder, room, size)

    return LaneArray(fixed)(axes), lower


@intrinsic
def part(context: Any, lanes: Any, index: Any, axes: Any) -> Any:
    """Return one of the like parts of a `LaneArray`, each as long as a tuple or a vector."""
    fixed = len(axes) if isinstance(axes, types.BaseTuple) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = context.get_function(len, types.intp(axes))(builder, arguments[2:])
        first = _entry(context, builder, signature, (arguments[0], builder.mul(arguments[1], size)))
        return _over(context, builder, first, size)

    return LaneArray(fixed)(lanes, types.intp, axes), lower


@helper
def gather(array: Any, first: int, lanes: Any) -> None:
    """Copy the columns of `array` that start at `first` into a `LaneArray`."""
    for row in range(len(lanes)):
        lanes[row] = load(array, row, first, False)


@helper
def scatter(lanes: Any, array: Any, first: int) -> None:
    """Copy a `LaneArray` into the columns of `array` that start at `first`."""
    for row in range(len(lanes)):
        store(array, row, first, lanes[row])

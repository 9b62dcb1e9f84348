"""Short vectors for compiled code, which LLVM maps to whatever vector registers the processor has.

The kernel's loops are a few hundred nodes long. When LLVM vectorises such a loop by itself, its overlap checks and
leftover iterations cost more than the loop. Written with these, a loop has neither.

A vector holds unsigned integers, and supports + - * & | ^ >> << and <, with another vector or a number on the right. Or
it holds 32-bit floats, and supports + * and <.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from nrmab_envs.simulation.jit import inlined

_OPERATORS = {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.xor: "xor",
    operator.rshift: "lshr",
    operator.lshift: "shl",
    operator.lt: "less",
}
_FLOAT_INSTRUCTIONS = {"add": "fadd", "mul": "fmul"}


class Vector(types.Type):
    """numba's type for `lanes` numbers of `bits` bits each."""

    def __init__(self, bits: int, lanes: int, is_float: bool = False) -> None:
        self.bits, self.lanes, self.is_float = bits, lanes, is_float
        super().__init__(f"Vector({bits}, {lanes}, {is_float})")

    @classmethod
    def of(cls, dtype: Any, lanes: int) -> "Vector":
        """For entries of a numba type."""
        return cls(8 * np.dtype(dtype.name).itemsize, lanes, dtype == types.float32)

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(self.bits), self.lanes)


register_model(Vector)(lambda manager, vector: models.PrimitiveModel(manager, vector, vector.llvm))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Vector | None:
        if isinstance(left, Vector) and isinstance(right, Vector | types.Number):
            return Vector(1, left.lanes) if instruction == "less" else left
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments[0], converted(builder, arguments[1], vector := signature.args[0])
        if instruction == "less":
            return (builder.fcmp_ordered if vector.is_float else builder.icmp_unsigned)("<", left, right)
        return getattr(builder, _FLOAT_INSTRUCTIONS[instruction] if vector.is_float else instruction)(left, right)

    type_callable(operation)(lambda _: result_type)
    lower_builtin(operation, Vector, types.Any)(build)


for _operation, _instruction in _OPERATORS.items():
    _define(_operation, _instruction)


def converted(builder: Any, value: Any, vector: Vector) -> Any:
    """A number in every lane, or a vector's lanes at another width."""
    is_vector = isinstance(value.type, ir.VectorType)
    if not vector.is_float and (bits := (value.type.element if is_vector else value.type).width) != vector.bits:
        resize = builder.zext if bits < vector.bits else builder.trunc
        value = resize(value, vector.llvm if is_vector else vector.llvm.element)
    if is_vector:
        return value
    first = builder.insert_element(vector.llvm(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, Vector(32, vector.lanes).llvm(None))


def span(context: Any, builder: Any, array_type: Any, vector: Vector, array: Any, start: Any, stop: Any) -> Any:
    """A pointer to `array[start]`, whether a whole vector lies before `stop`, and which of its lanes do."""
    data = context.make_array(array_type)(context, builder, array).data
    length, indices = builder.sub(stop, start), Vector(8, vector.lanes)
    return (
        builder.bitcast(builder.gep(data, [start]), vector.llvm.as_pointer()),
        builder.icmp_signed(">=", length, length.type(vector.lanes)),
        builder.icmp_signed("<", indices.llvm(list(range(vector.lanes))), converted(builder, length, indices)),
    )


def call(builder: Any, name: str, vector: Vector, returns: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, whose full name includes the types that it works on."""
    name = f"llvm.{name}.v{vector.lanes}{'f' if vector.is_float else 'i'}{vector.bits}" + ".p0" * name.startswith(
        "masked"
    )
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


LANES = 32
"""The entries that `load` and `store` move."""
WORDS = LANES // 2
"""The 64-bit entries of `counting`, whose `halves` fill `LANES` lanes."""


@intrinsic
def load(_: Any, array: Any, start: Any, stop: Any) -> Any:
    """`LANES` entries of a contiguous array, taken as flat, from `start`. Those from `stop` on read as 0."""
    vector = Vector.of(array.dtype, LANES)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, whole, inside = span(context, builder, array, vector, *arguments)
        size = context.make_array(array)(context, builder, arguments[0]).nitems
        readable = span(context, builder, array, vector, arguments[0], arguments[1], size)[1]
        result, nothing = cgutils.alloca_once(builder, vector.llvm), vector.llvm(None)
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(builder.load(pointer, align=1), result)
            # Without AVX-512 a masked load of bytes takes a branch for each, so it is kept for the array's very end.
            with otherwise, builder.if_else(readable, likely=True) as (within_array, at_its_end):
                with within_array:
                    builder.store(builder.select(inside, builder.load(pointer, align=1), nothing), result)
                with at_its_end:
                    masked = pointer, ir.IntType(32)(1), inside, nothing
                    builder.store(call(builder, "masked.load", vector, vector.llvm, *masked), result)
        return builder.load(result)

    return vector(array, types.int64, types.int64), build


@intrinsic
def store(_: Any, array: Any, start: Any, stop: Any, values: Any) -> Any:
    """Write a vector to a contiguous array, taken as flat, from `start`, but nothing from `stop` on."""
    vector = Vector.of(array.dtype, values.lanes)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, whole, inside = span(context, builder, array, vector, *arguments[:3])
        entries = converted(builder, arguments[3], vector)
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(entries, pointer, align=1)
            with otherwise:
                call(builder, "masked.store", vector, ir.VoidType(), entries, pointer, ir.IntType(32)(1), inside)

    return types.void(array, types.int64, types.int64, values), build


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """`array[indices]`, for a flat array."""
    vector = Vector.of(array.dtype, indices.lanes)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, result = context.make_array(array)(context, builder, arguments[0]).data, vector.llvm(None)
        for lane in map(ir.IntType(32), range(vector.lanes)):
            index = builder.zext(builder.extract_element(arguments[1], lane), ir.IntType(64))
            result = builder.insert_element(result, builder.load(builder.gep(data, [index])), lane)
        return result

    return vector(array, indices), build


@intrinsic
def floats(_: Any, values: Any) -> Any:
    """The nearest floats to integers below 2^31."""
    vector = Vector(32, values.lanes, is_float=True)
    return vector(values), lambda _, builder, __, arguments: builder.sitofp(arguments[0], vector.llvm)


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Begin to bring `array[row]` into the cache, without waiting for it. Only a hint: any `row` is safe."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries, int32 = context.make_array(array)(context, builder, arguments[0]), ir.IntType(32)
        offset = builder.mul(arguments[1], builder.extract_value(entries.strides, 0))
        address = cgutils.pointer_add(builder, entries.data, offset, cgutils.voidptr_t)
        hint = address, int32(0), int32(3), int32(1)  # For reading; into every level of the cache; data, not code.
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in hint])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), hint)

    return types.void(array, types.int64), build


@intrinsic
def counting(_: Any) -> Any:
    """The 64-bit integers 0 to `WORDS` - 1."""
    vector = Vector(64, WORDS)
    return vector(), lambda *_: vector.llvm(list(range(WORDS)))


@intrinsic
def zeros(_: Any, dtype: Any) -> Any:
    """`LANES` zeros as wide as a NumPy integer type."""
    vector = Vector.of(dtype.instance_type, LANES)
    return vector(dtype), lambda *_: vector.llvm(None)


@intrinsic
def halves(_: Any, words: Any) -> Any:
    """Each 64-bit entry as two of 32 bits, as `ndarray.view` gives them."""
    vector = Vector(32, 2 * words.lanes)
    return vector(words), lambda _, builder, __, arguments: builder.bitcast(arguments[0], vector.llvm)


@intrinsic
def where(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes in which `condition` is not 0, and `other` in the rest."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ones = _all_ones(context, builder, arguments[0], chosen.bits)
        flags = builder.icmp_signed("<", ones, ones.type(None))
        return builder.select(flags, arguments[1], converted(builder, arguments[2], chosen))

    return chosen(condition, chosen, other), build


@intrinsic
def only(_: Any, condition: Any, values: Any) -> Any:
    """`where(condition, values, 0)` for integers, in one instruction fewer."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.and_(_all_ones(context, builder, arguments[0], values.bits), arguments[1])

    return values(condition, values), build


def _all_ones(context: Any, builder: Any, condition: Any, bits: int) -> Any:
    """Lanes of so many bits, which are all 1 where the condition is not 0, and all 0 elsewhere."""
    wide, narrow, size = Vector(bits, LANES).llvm, condition.type, bits // 8
    features = context.codegen().magic_tuple()[2]
    if "+avx2" not in features or "+avx512bw" in features or narrow.element.width != 8 or size == 1:
        return builder.sext(builder.icmp_unsigned("!=", condition, narrow(None)), wide)
    # AVX2 is slow to shuffle between the halves of a register, and LLVM would do that for every few lanes. So each byte
    # goes once to the half that will need it, and is then repeated within that half.
    dealt = np.arange(LANES).reshape(size, 2, -1).swapaxes(0, 1).ravel()
    ones = builder.sext(builder.icmp_unsigned("!=", _shuffled(builder, condition, dealt), narrow(None)), narrow)
    return builder.bitcast(_shuffled(builder, ones, np.argsort(dealt).repeat(size)), wide)


def _shuffled(builder: Any, entries: Any, order: NDArray[np.intp]) -> Any:
    return builder.shuffle_vector(entries, entries, Vector(32, len(order)).llvm(order.tolist()))


@intrinsic
def count(_: Any, values: Any) -> Any:
    """How many lanes are not 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.icmp_unsigned("!=", arguments[0], values.llvm(None))
        return builder.zext(builder.ctpop(builder.bitcast(flags, ir.IntType(values.lanes))), ir.IntType(64))

    return types.int64(values), build


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum of the lanes, which must fit in their width."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        summed = call(builder, "vector.reduce.add", values, values.llvm.element, *arguments)
        return builder.zext(summed, ir.IntType(64))

    return types.int64(values), build


def table(columns: NDArray[Any]) -> NDArray[Any]:
    """(k, n) columns as `look_up` reads them: `LANES` entries of each column in turn, padded with 0."""
    padded = np.pad(columns, ((0, 0), (0, -columns.shape[1] % LANES)))
    return padded.reshape(len(columns), -1, LANES).swapaxes(0, 1).ravel()


@inlined
def look_up(table: NDArray[Any], column: int, k: int, start: int) -> Any:
    """`LANES` entries of one of a `table`'s k columns, from a multiple of `LANES`."""
    at = start * k + column * LANES
    return load(table, at, at + LANES)

"""The vector type behind `simd`: its place in numba's type system, its operators, and helpers that emit LLVM code."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_OPERATORS = {
    operator.add: "add",
    operator.mul: "mul",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.xor: "xor",
    operator.rshift: "lshr",
    operator.lshift: "shl",
    operator.lt: "less",
}


class Vector(types.Type):
    """numba's type for `lanes` integers of `bits` bits each."""

    def __init__(self, bits: int, lanes: int) -> None:
        self.bits, self.lanes = bits, lanes
        super().__init__(f"Vector({bits}, {lanes})")

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(self.bits), self.lanes)


register_model(Vector)(lambda manager, vector: models.PrimitiveModel(manager, vector, vector.llvm))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Vector | None:
        if isinstance(left, Vector) and isinstance(right, Vector | types.Integer):
            return Vector(1, left.lanes) if instruction == "less" else left
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments[0], converted(builder, arguments[1], signature.args[0])
        if instruction == "less":
            return builder.icmp_unsigned("<", left, right)
        return getattr(builder, instruction)(left, right)

    type_callable(operation)(lambda _: result_type)
    lower_builtin(operation, Vector, types.Any)(build)


for _operation, _instruction in _OPERATORS.items():
    _define(_operation, _instruction)


def converted(builder: Any, value: Any, vector: Vector) -> Any:
    """A number in every lane, or a vector's lanes at another width."""
    is_vector = isinstance(value.type, ir.VectorType)
    bits = (value.type.element if is_vector else value.type).width
    if bits != vector.bits:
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
    name = f"llvm.{name}.v{vector.lanes}i{vector.bits}" + ".p0" * name.startswith("masked")
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)

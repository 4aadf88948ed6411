"""SIMD vectors as values in kernels.

LLVM splits a vector into whatever registers the processor has, so the code stays portable.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # its type hints count `typing` among the arguments
FUSE = ("contract",)  # lets a product and a sum become one instruction


class Vector(types.Type):
    """The numba type of an LLVM vector such as `<16 x float>`."""

    def __init__(self, llvm_type: ir.VectorType) -> None:
        self.llvm_type = llvm_type
        super().__init__(name=f"Vector({llvm_type})")


@extending.register_model(Vector)
class VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm_type)


def loader(vector: Vector) -> Any:
    """Makes `load(array, row, column)`, which reads a vector from there on, unchecked."""

    def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(vector, context, builder, signature, arguments), align=1)

        return vector(array, types.intp, types.intp), generate

    return intrinsic(load)


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, values: Any) -> Any:
    """Writes a vector from `array[row, column]` on, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(values, context, builder, signature, arguments)
        builder.store(arguments[3], address, align=1)

    return types.none(array, types.intp, types.intp, values), generate


def shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    """Emits the vector of `value`'s lanes in this order."""
    return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), len(order))(order))


def broadcast(builder: Any, scalar: Any, vector: Vector) -> Any:
    """Emits a vector with `scalar` in every lane."""
    first = builder.insert_element(vector.llvm_type(ir.Undefined), scalar, ir.IntType(32)(0))
    return shuffle(builder, first, [0] * vector.llvm_type.count)


def _address(vector: Vector, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    item = cgutils.get_item_pointer(context, builder, signature.args[0], array, arguments[1:3])
    return builder.bitcast(item, vector.llvm_type.as_pointer())

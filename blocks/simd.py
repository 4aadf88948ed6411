"""A vector of eight complex64 numbers for kernels.

numba's own vectoriser does not keep a matrix product's sums in registers. LLVM splits this type
into whatever registers the processor has, so the code stays portable.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_intrinsic: Any = intrinsic  # its type hints count `typing` among the arguments

WIDTH = 8
_FLOATS = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_FUSE = ("contract",)


class _ComplexVector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ComplexVector")


@register_model(_ComplexVector)
class _ComplexVectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_vector = _ComplexVector()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    item = cgutils.get_item_pointer(context, builder, signature.args[0], array, arguments[1:3])
    return builder.bitcast(item, _FLOATS.as_pointer())


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    )


@_intrinsic
def zeros(typing: Any) -> Any:
    return _vector(), lambda *_: ir.Constant(_FLOATS, None)


@_intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + WIDTH]`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _vector(array, types.intp, types.intp), generate


@_intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, values: Any) -> Any:
    """`array[row, column : column + WIDTH] = values`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, types.intp, values), generate


@_intrinsic
def multiply_add(typing: Any, factor: Any, values: Any, total: Any) -> Any:
    """`total + factor * values`, for a complex scalar `factor`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor, values, total = arguments
        swapped = _shuffle(builder, values, [lane ^ 1 for lane in range(2 * WIDTH)])
        times_j = builder.fmul(swapped, ir.Constant(_FLOATS, [-1.0, 1.0] * WIDTH))
        for part, operand in enumerate((values, times_j)):
            scalar = builder.extract_value(factor, part)
            first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
            product = builder.fmul(_shuffle(builder, first, [0] * 2 * WIDTH), operand, flags=_FUSE)
            total = builder.fadd(total, product, flags=_FUSE)
        return total

    return _vector(types.complex64, values, total), generate

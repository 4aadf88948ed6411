"""Moving eight whole matrices between a stack and a workspace of `complex128`.

Four entries of each go at a time, as a transposition, which is far quicker than `gather` and
`scatter`. The stack is contiguous, complex64 or complex128, and the workspace has as many columns.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from blocks.jit import subroutine
from blocks.simd import llvm
from blocks.simd.complex128 import WIDTH, gather, lanes, load, scatter, store
from blocks.simd.vectors import prefetch

_AT_ONCE = WIDTH // 2
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)


@subroutine
def gather_matrices(
    stack: np.ndarray, numbers: tuple[int, ...], row: int, work: np.ndarray
) -> None:
    """Fill `work` with the rows from `row` on, of the matrices whose numbers `lanes` gives."""
    entries = work.shape[0] * work.shape[1]
    for entry in range(0, entries - _AT_ONCE + 1, _AT_ONCE):
        _gather_four(stack, numbers, row * work.shape[1] + entry, work, entry)
    for entry in range(entries - entries % _AT_ONCE, entries):
        store(work, 0, entry, gather(stack, numbers, row, entry))


@subroutine
def scatter_matrices(stack: np.ndarray, first: int, work: np.ndarray) -> None:
    """`work` goes into the matrices from `first` on, as far as there are any."""
    entries, numbers = stack.shape[1] * stack.shape[2], lanes(first, len(stack), len(stack))
    for entry in range(0, entries - _AT_ONCE + 1, _AT_ONCE):
        _scatter_four(stack, numbers, entry, work, entry)
    for entry in range(entries - entries % _AT_ONCE, entries):
        scatter(stack, first, 0, entry, load(work, 0, entry))


@llvm.intrinsic
def _gather_four(typing: Any, stack: Any, numbers: Any, entry: Any, work: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        in_stack, in_work, ahead = _addresses(context, builder, signature, arguments)
        for each in in_stack:  # the processor does not foresee jumps from matrix to matrix
            prefetch(builder, _shifted(builder, each, ahead, _DOUBLES))
        values = _transposed(builder, [builder.load(each, align=4) for each in in_stack])
        for value, address in zip(values, in_work, strict=True):
            wide = value if value.type == _DOUBLES else builder.fpext(value, _DOUBLES)
            builder.store(wide, address, align=8)

    return types.none(stack, numbers, types.intp, work, types.intp), generate


@llvm.intrinsic
def _scatter_four(typing: Any, stack: Any, numbers: Any, entry: Any, work: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        in_stack, in_work, _ = _addresses(context, builder, signature, arguments)
        values = [builder.load(each, align=8) for each in in_work]
        if (kind := in_stack[0].type.pointee) != _DOUBLES:
            values = [builder.fptrunc(each, kind) for each in values]
        # Backwards, since lanes past the end have the last matrix's address.
        for value, address in zip(_transposed(builder, values)[::-1], in_stack[::-1], strict=True):
            builder.store(value, address, align=4)

    return types.none(stack, numbers, types.intp, work, types.intp), generate


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the eight vectors on each side, and the bytes from a matrix to that of the next round."""
    assert signature.args[0].layout == "C"
    stack, work = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 3)
    )
    entry, step = arguments[2], builder.extract_value(stack.strides, 0)
    kind = ir.VectorType(context.get_value_type(signature.args[0].dtype.underlying_float), WIDTH)
    first = builder.gep(stack.data, [entry])
    in_stack = [
        _shifted(builder, first, builder.mul(number, step), kind)
        for number in cgutils.unpack_tuple(builder, arguments[1])
    ]
    first = builder.gep(work.data, [builder.mul(arguments[4], entry.type(2 * WIDTH))])
    in_work = [_shifted(builder, first, entry.type(8 * WIDTH * i), _DOUBLES) for i in range(WIDTH)]
    return in_stack, in_work, builder.mul(step, step.type(WIDTH))


def _shifted(builder: Any, address: Any, offset: Any, kind: Any) -> Any:
    moved = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [offset])
    return builder.bitcast(moved, kind.as_pointer())


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swaps the off-diagonal blocks of size 1, then 2, then 4."""
    mask = ir.VectorType(ir.IntType(32), WIDTH)
    for size in (1, 2, 4):
        upper = [k - size + WIDTH if k & size else k for k in range(WIDTH)]
        orders = mask(upper), mask([k + size for k in upper])
        rows = [
            builder.shuffle_vector(rows[i & ~size], rows[i | size], orders[bool(i & size)])
            for i in range(WIDTH)
        ]
    return rows

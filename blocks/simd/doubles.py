"""Short real vectors in kernels, padded to a multiple of `WIDTH` doubles.

numba's own vectoriser makes loops for long vectors, which are slow to enter and to compile.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from blocks.simd import llvm

WIDTH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_VECTOR = llvm.Vector(_DOUBLES)


@llvm.intrinsic
def add_multiple(typing: Any, target: Any, factor: Any, source: Any, start: Any) -> Any:
    """`target[start:] += factor * source[start:]`, with `start` rounded down to a whole vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factors = llvm.broadcast(builder, arguments[1], _VECTOR)
        with _vectors(context, builder, target, arguments[::2], arguments[3]) as (_, x, y):
            _add_product(builder, x, factors, y)

    return types.none(target, types.float64, target, types.intp), generate


@llvm.intrinsic
def add_rows(typing: Any, target: Any, factors: Any, matrix: Any, rows: Any, start: Any) -> Any:
    """`target[start:] += factors[:rows] @ matrix[:rows, start:]`, with `start` rounded down."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = context.make_array(factors)(context, builder, arguments[1]).data
        table = context.make_array(matrix)(context, builder, arguments[2])
        width = builder.extract_value(table.shape, 1)
        with _vectors(context, builder, target, arguments[:1], arguments[4]) as (column, x):
            total = cgutils.alloca_once_value(builder, builder.load(x, align=8))
            with _loop(builder, width.type(0), arguments[3]) as row:
                factor = llvm.broadcast(builder, builder.load(builder.gep(first, [row])), _VECTOR)
                y = builder.gep(table.data, [builder.add(builder.mul(row, width), column)])
                _add_product(builder, total, factor, builder.bitcast(y, x.type))
            builder.store(builder.load(total), x, align=8)

    return types.none(target, target, matrix, types.intp, types.intp), generate


@llvm.intrinsic
def nonzeros(typing: Any, values: Any, start: Any) -> Any:
    """Bit i is set if `values[start + i]` is not 0, for one vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(values)(context, builder, arguments[0]).data
        x = builder.bitcast(builder.gep(first, arguments[1:]), _DOUBLES.as_pointer())
        marks = builder.fcmp_unordered("!=", builder.load(x, align=8), _DOUBLES(None))
        return builder.zext(builder.bitcast(marks, ir.IntType(WIDTH)), arguments[1].type)

    return types.intp(values, types.intp), generate


@llvm.intrinsic
def dot(typing: Any, left: Any, right: Any, start: Any) -> Any:
    """`left[start:] @ right[start:]`, with `start` rounded down to a whole vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = cgutils.alloca_once_value(builder, _DOUBLES(None))
        with _vectors(context, builder, left, arguments[:2], arguments[2]) as (_, x, y):
            _add_product(builder, total, builder.load(x, align=8), y)
        sums = builder.load(total)
        for half in (4, 2, 1):
            sums = builder.fadd(sums, llvm.shuffle(builder, sums, [i ^ half for i in range(WIDTH)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(left, left, types.intp), generate


def _add_product(builder: Any, total: Any, factors: Any, source: Any) -> None:
    """`total` and `source` are addresses."""
    product = builder.fmul(factors, builder.load(source, align=8), flags=llvm.FUSE)
    builder.store(
        builder.fadd(builder.load(total, align=8), product, flags=llvm.FUSE), total, align=8
    )


@contextmanager
def _vectors(context: Any, builder: Any, kind: Any, arrays: Any, start: Any) -> Iterator[list[Any]]:
    """Emits a loop over the arrays' vectors, and gives the first column and the addresses."""
    arrays = [context.make_array(kind)(context, builder, each) for each in arrays]
    length = builder.extract_value(arrays[0].shape, 0)
    first, end = (builder.udiv(each, start.type(WIDTH)) for each in (start, length))
    with _loop(builder, first, end) as index:
        pointers = (builder.bitcast(each.data, _DOUBLES.as_pointer()) for each in arrays)
        column = builder.mul(index, index.type(WIDTH))
        yield [column, *(builder.gep(each, [index]) for each in pointers)]


@contextmanager
def _loop(builder: Any, first: Any, end: Any) -> Iterator[Any]:
    """Emits a loop that is never unrolled."""
    with cgutils.for_range(builder, end, first) as loop:
        yield loop.index
        body, module = builder.block, builder.module
    hint = module.add_metadata(["llvm.loop.unroll.disable"])
    identity = ir.MDValue(module, [], name=str(len(module.metadata)))
    identity.operands = (identity, hint)
    body.terminator.set_metadata("llvm.loop", identity)

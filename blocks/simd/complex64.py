"""A vector of eight complex64 numbers for kernels.

numba's own vectoriser does not keep a matrix product's sums in registers.
"""

from typing import Any

from llvmlite import ir
from numba import types

from blocks.simd import llvm

WIDTH = 8
_FLOATS = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_vector = llvm.Vector(_FLOATS)

load, store = llvm.loader(_vector), llvm.store


@llvm.intrinsic
def zeros(typing: Any) -> Any:
    return _vector(), lambda *_: _FLOATS(None)


@llvm.intrinsic
def multiply_add(typing: Any, factor: Any, values: Any, sums: Any) -> Any:
    """Adds `factor * values` to a sum that is kept as a pair, for a complex scalar `factor`.

    The pair (a, b) stands for a + j b, which puts off the shuffle for j until `total`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor, values, sums = arguments
        for part in range(2):
            scalar = llvm.broadcast(builder, builder.extract_value(factor, part), _vector)
            product = builder.fmul(scalar, values, flags=llvm.FUSE)
            added = builder.fadd(builder.extract_value(sums, part), product, flags=llvm.FUSE)
            sums = builder.insert_value(sums, added, part)
        return sums

    return sums(types.complex64, values, sums), generate


@llvm.intrinsic
def multiply_add_each(typing: Any, factors: Any, values: Any, sums: Any) -> Any:
    """`multiply_add` with a vector of factors, one for each value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors, values, sums = arguments
        for part in range(2):
            own = llvm.shuffle(builder, factors, [lane & ~1 | part for lane in range(2 * WIDTH)])
            product = builder.fmul(own, values, flags=llvm.FUSE)
            added = builder.fadd(builder.extract_value(sums, part), product, flags=llvm.FUSE)
            sums = builder.insert_value(sums, added, part)
        return sums

    return sums(factors, values, sums), generate


@llvm.intrinsic
def total(typing: Any, sums: Any) -> Any:
    """a + j b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (builder.extract_value(arguments[0], part) for part in range(2))
        swapped = llvm.shuffle(builder, b, [lane ^ 1 for lane in range(2 * WIDTH)])
        times_j = builder.fmul(swapped, _FLOATS([-1.0, 1.0] * WIDTH), flags=llvm.FUSE)
        return builder.fadd(a, times_j, flags=llvm.FUSE)

    return _vector(sums), generate

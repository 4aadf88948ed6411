"""Eight double-precision numbers as one value in kernels, one from each of eight matrices.

A kernel that is written for one small matrix then works on eight at a time. The values are real
or complex and take `+`, `-` and `*`; real ones also divide. A float stands for eight equal ones.
"""

import operator
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from blocks.jit import subroutine
from blocks.simd import llvm
from blocks.stacks import aligned

WIDTH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_DOUBLES, _DOUBLES])


class _Doubles(llvm.Vector):
    """A class of their own keeps their operators apart from those of other vectors."""


extending.register_model(_Doubles)(llvm.VectorModel)
_REAL, _COMPLEX = _Doubles(_DOUBLES), _Doubles(_PAIR)


def workspace(rows: int, columns: int) -> np.ndarray:
    """Room for a matrix of complex values, for `load` and `store`, aligned to cache lines."""
    room = aligned((rows, columns, 2 * WIDTH), np.float64)
    room.fill(0)
    return room


def workspaces(*shapes: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """A `workspace` of each shape, from one allocation."""
    ends = list(accumulate(rows * columns for rows, columns in shapes))
    room = workspace(1, ends[-1])[0]
    parts = zip([0, *ends], ends, shapes, strict=False)
    return tuple(room[start:end].reshape(*shape, 2 * WIDTH) for start, end, shape in parts)


def _parts(builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real part and, if there is one, the imaginary part."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in range(2)]
    return [value if kind == _REAL else llvm.broadcast(builder, value, _REAL)]


def _operation(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """The code generator that applies `emit` to the parts of its arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = emit(
            builder,
            *(_parts(builder, *each) for each in zip(signature.args, arguments, strict=True)),
        )
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    return generate


def _add(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return (
        [builder.fadd(a, b, flags=llvm.FUSE) for a, b in zip(x, y, strict=False)]
        + x[len(y) :]
        + y[len(x) :]
    )


def _subtract(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return _add(builder, x, [builder.fneg(part) for part in y])


def _multiply(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    products = [builder.fmul(a, b, flags=llvm.FUSE) for a in x for b in y]
    if len(products) < 4:
        return products
    return _add(builder, products[:2], [builder.fneg(products[3]), products[2]])


def _divide(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    (divisor,) = y
    return [builder.fdiv(part, divisor) for part in x]


def _define(symbol: Any, emit: Callable[..., list[Any]]) -> None:
    def result(x: Any, y: Any) -> Any:
        if {x, y} <= {_REAL, _COMPLEX, types.float64} and {x, y} != {types.float64}:
            return _COMPLEX if _COMPLEX in (x, y) else _REAL
        return None

    extending.type_callable(symbol)(lambda _: result)
    for kinds in (_Doubles, _Doubles), (_Doubles, types.Float), (types.Float, _Doubles):
        extending.lower_builtin(symbol, *kinds)(_operation(emit))


_define(operator.add, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
_define(operator.truediv, _divide)


@llvm.intrinsic
def as_complex(typing: Any, x: Any) -> Any:
    return _COMPLEX(x), _operation(lambda _, x: [*x, _DOUBLES(None)])


@llvm.intrinsic
def real(typing: Any, x: Any) -> Any:
    return _REAL(x), _operation(lambda _, x: x[:1])


@llvm.intrinsic
def conj(typing: Any, x: Any) -> Any:
    return _COMPLEX(x), _operation(lambda builder, x: [x[0], builder.fneg(x[1])])


@llvm.intrinsic
def energy(typing: Any, x: Any) -> Any:
    """|x|²."""
    return _REAL(x), _operation(lambda b, x: _multiply(b, x, [x[0], b.fneg(x[1])])[:1])


@llvm.intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    def emit(builder: Any, x: list[Any]) -> list[Any]:
        kind, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.sqrt.v{WIDTH}f64"
        return [builder.call(cgutils.get_or_insert_function(builder.module, kind, name), x)]

    return _REAL(x), _operation(emit)


@llvm.intrinsic
def where_above(typing: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if x > y else otherwise`."""

    def emit(builder: Any, x: Any, y: Any, then: Any, otherwise: Any) -> list[Any]:
        above = builder.fcmp_ordered(">", x[0], y[0])
        return [builder.select(above, *pair) for pair in zip(then, otherwise, strict=True)]

    return then(x, y, then, otherwise), _operation(emit)


@llvm.intrinsic
def any_above(typing: Any, x: Any, y: Any) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> list[Any]:
        bits = builder.bitcast(builder.fcmp_ordered(">", x[0], y[0]), ir.IntType(WIDTH))
        return [builder.icmp_unsigned("!=", bits, bits.type(0))]

    return types.boolean(x, y), _operation(emit)


@llvm.intrinsic
def load(typing: Any, work: Any, row: Any, column: Any) -> Any:
    """An entry of a `workspace`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_entry(context, builder, signature, arguments), align=8)

    return _COMPLEX(work, types.intp, types.intp), generate


@llvm.intrinsic
def store(typing: Any, work: Any, row: Any, column: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _entry(context, builder, signature, arguments), align=8)

    return types.none(work, types.intp, types.intp, _COMPLEX), generate


@llvm.intrinsic
def lanes(typing: Any, first: Any, count: Any, total: Any) -> Any:
    """For the numbers from `first` on, of `total`: which of `count` matrices each one meets."""
    kind = types.UniTuple(types.intp, WIDTH)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, count, total = arguments
        numbers = _consecutive(builder, first, total)
        met = [builder.udiv(builder.mul(each, count), total) for each in numbers]
        return context.make_tuple(builder, kind, met)

    return kind(types.intp, types.intp, types.intp), generate


@llvm.intrinsic
def gather(typing: Any, stack: Any, first: Any, row: Any, column: Any) -> Any:
    """`stack[first : first + WIDTH, row, column]`. Past the end, the last matrix repeats.

    `first` may also be `lanes`. The stack is complex128, complex64 or float64. An array of shape
    (rows, symbols) counts as a stack of its columns.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [_DOUBLES(None)] * (2 if stack.dtype == types.complex128 else 1)
        for lane, words in _lanes(context, builder, signature, arguments):
            parts = [
                builder.insert_element(
                    part, builder.load(builder.gep(words, [lane.type(word)]), align=4), lane
                )
                for word, part in enumerate(parts)
            ]
        if stack.dtype == types.complex64:  # both parts of a number came in one word
            singles = builder.bitcast(parts[0], ir.VectorType(ir.FloatType(), 2 * WIDTH))
            halves = (llvm.shuffle(builder, singles, [*range(at, 2 * WIDTH, 2)]) for at in (0, 1))
            parts = [builder.fpext(half, _DOUBLES) for half in halves]
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    result = {types.complex128: _COMPLEX, types.complex64: _COMPLEX, types.float64: _REAL}
    where = first if isinstance(first, types.UniTuple) else types.intp
    return result[stack.dtype](stack, where, types.intp, types.intp), generate


@llvm.intrinsic
def scatter(typing: Any, stack: Any, first: Any, row: Any, column: Any, values: Any) -> Any:
    """Writes where `gather` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(builder, values, arguments[4])
        if stack.dtype == types.complex64:  # both parts of a number go in one word
            singles = [
                builder.fptrunc(each, ir.VectorType(ir.FloatType(), WIDTH)) for each in parts
            ]
            order = [lane // 2 + lane % 2 * WIDTH for lane in range(2 * WIDTH)]
            mask = ir.VectorType(ir.IntType(32), 2 * WIDTH)(order)
            parts = [builder.bitcast(builder.shuffle_vector(*singles, mask), _DOUBLES)]
        # Backwards, so that lanes past the end do not have the last word.
        for lane, words in reversed(list(_lanes(context, builder, signature, arguments))):
            for word, part in enumerate(parts):
                place = builder.gep(words, [lane.type(word)])
                builder.store(builder.extract_element(part, lane), place, align=4)

    return types.none(stack, types.intp, types.intp, types.intp, values), generate


@subroutine
def inner(work: np.ndarray, x: int, y: int, columns: int) -> Any:
    """Row x times the conjugate of row y."""
    total = as_complex(0.0)
    for a in range(columns):
        total = total + load(work, x, a) * conj(load(work, y, a))
    return total


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    work = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = arguments[1:3]
    place = builder.add(builder.mul(row, builder.extract_value(work.shape, 1)), column)
    return builder.gep(builder.bitcast(work.data, _PAIR.as_pointer()), [place])


def _lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Each lane's number, and the address of its entry in a stack of matrices."""
    stack = context.make_array(signature.args[0])(context, builder, arguments[0])
    first, row, column = arguments[1:4]
    is_samples = signature.args[0].ndim == 2
    if isinstance(signature.args[1], types.UniTuple):
        numbers = cgutils.unpack_tuple(builder, first)
    else:
        numbers = _consecutive(builder, first, builder.extract_value(stack.shape, int(is_samples)))
    # In this form, each lane's offset is worked out once for all entries.
    strides = cgutils.unpack_tuple(builder, stack.strides)
    entry = builder.bitcast(stack.data, cgutils.voidptr_t)
    step = strides.pop(int(is_samples))
    for index, stride in zip((row, column), strides, strict=False):
        entry = builder.gep(entry, [builder.mul(index, stride)])
    for lane, number in enumerate(numbers):
        address = builder.gep(entry, [builder.mul(number, step)])
        yield row.type(lane), builder.bitcast(address, ir.DoubleType().as_pointer())


def _consecutive(builder: Any, first: Any, total: Any) -> list[Any]:
    last = builder.sub(total, first.type(1))
    numbers = [builder.add(first, first.type(lane)) for lane in range(WIDTH)]
    return [builder.select(builder.icmp_signed("<", each, last), each, last) for each in numbers]

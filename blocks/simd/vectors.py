"""Parts of kernels as arithmetic on short vectors, which reads much like NumPy.

A `@vectorised` function runs once, while its kernel is compiled, and each of its operations emits
an instruction. So its `if` and `range` are settled then; `cases` and `steps` branch and loop when
the kernel runs. It compiles far sooner than a loop that numba must vectorise, and runs faster.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.np.numpy_support import as_dtype

from blocks.jit import kernel
from blocks.simd import llvm


def vectorised(function: Callable[..., Any] | None = None, /, *, returns: Any = types.none) -> Any:
    """Makes a function one that kernels call. It gets arrays as `Memory`, numbers as `Values`."""
    if function is None:
        return partial(vectorised, returns=returns)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [
            Memory.of_array(builder, context.make_array(kind)(context, builder, value), kind)
            if isinstance(kind, types.Array)
            else Values.of_number(builder, value, as_dtype(kind).type)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result = function(*given)
        return None if result is None else result.number

    def typed(typing: Any, *kinds: Any) -> Any:
        if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in kinds):
            return None
        return returns(*map(types.unliteral, kinds)), generate

    parameters = inspect.signature(function).parameters.values()
    first = inspect.signature(typed).parameters["typing"]
    typed.__signature__ = inspect.Signature([first, *parameters])  # type: ignore[attr-defined]
    return llvm.intrinsic(typed)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that creates no array. Without reference counts it is quicker to call."""
    dispatcher = kernel(function)
    dispatcher.targetoptions["_nrt"] = False
    return dispatcher


@cache
def has_wide_registers() -> bool:
    """Whether kernels are compiled for AVX-512, with its 32 registers of 64 bytes."""
    return "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def _vector_type(dtype: type, lanes: int) -> Any:
    item = ir.FloatType() if dtype is np.float32 else ir.IntType(8 * np.dtype(dtype).itemsize)
    return ir.VectorType(item, lanes)


def _operator(integers: str, floats: str = "") -> Callable[["Values", Any], "Values"]:
    def apply(self: "Values", other: Any) -> "Values":
        if self.dtype is np.float32:
            emit = partial(getattr(self.builder, floats), flags=llvm.FUSE)
        else:
            emit = getattr(self.builder, integers)
        return self._with(emit(self.value, self.like(other).value))

    return apply


@dataclass(frozen=True)
class Values:
    """A vector of float32, or of integers that wrap around.

    A number, or a vector of one lane, on the right of an operator stands for itself in all lanes.
    """

    builder: Any
    value: Any
    dtype: type

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __truediv__ = _operator("sub", "fsub"), _operator("", "fdiv")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__ = _operator("shl")

    @classmethod
    def of_number(cls, builder: Any, number: Any, dtype: type) -> "Values":
        vector = builder.insert_element(_vector_type(dtype, 1)(None), number, cgutils.int32_t(0))
        return cls(builder, vector, dtype)

    @property
    def number(self) -> Any:
        """The first lane, as LLVM's scalar."""
        return self.builder.extract_element(self.value, cgutils.int32_t(0))

    def __rsub__(self, other: Any) -> "Values":
        return self.like(other) - self

    def __rshift__(self, count: int) -> "Values":
        shift = self.builder.ashr if np.dtype(self.dtype).kind == "i" else self.builder.lshr
        return self._with(shift(self.value, self.like(count).value))

    def __neg__(self) -> "Values":
        return self._with(self.builder.fneg(self.value))

    def __abs__(self) -> "Values":
        return self._call("fabs")

    def __len__(self) -> int:
        return self.value.type.count

    def __getitem__(self, lanes: Any) -> "Values":
        """The lanes of a slice, or those of an array of indices in its flat order."""
        order = np.arange(len(self))[lanes].ravel().tolist()
        return self._with(llvm.shuffle(self.builder, self.value, order))

    def like(self, other: Any) -> "Values":
        """A number, or one for each lane, as a vector of this length and type."""
        if isinstance(other, Values):
            return other if len(other) == len(self) else other.repeat(len(self))
        return self._with(self.value.type(np.full(len(self), other, self.dtype).tolist()))

    def repeat(self, lanes: int) -> "Values":
        """The first lane, in so many."""
        return self[[0] * lanes]

    def split(self) -> tuple["Values", "Values"]:
        """The even and the odd lanes, both in an order that `interleave` undoes."""
        order = _pair_order(len(self) // 2)
        return self[2 * order], self[2 * order + 1]

    def sqrt(self) -> "Values":
        return self._call("sqrt")

    def view(self, dtype: type) -> "Values":
        lanes = len(self) * np.dtype(self.dtype).itemsize // np.dtype(dtype).itemsize
        value = self.builder.bitcast(self.value, _vector_type(dtype, lanes))
        return Values(self.builder, value, dtype)

    def as_float(self) -> "Values":
        """Of signed integers."""
        value = self.builder.sitofp(self.value, _vector_type(np.float32, len(self)))
        return Values(self.builder, value, np.float32)

    def where(self, flags: "Values", otherwise: "Values") -> "Values":
        """These values in the lanes where the integers `flags` are not 0."""
        return self._with(self.builder.select(flags._nonzero(), self.value, otherwise.value))

    def minimum(self, other: Any) -> "Values":
        """Of signed integers."""
        pair = self.value, self.like(other).value
        return self._with(self.builder.select(self.builder.icmp_signed("<", *pair), *pair))

    def mask(self) -> "Values":
        """Of 64 integers: one uint64, whose bit i is set if lane i is not 0."""
        word = self.builder.bitcast(self._nonzero(), ir.IntType(64))
        return Values.of_number(self.builder, word, np.uint64)

    def bit_count(self) -> "Values":
        """Of the first lane."""
        return Values.of_number(self.builder, self.builder.ctpop(self.number), self.dtype)

    def cases(self, numbers: Iterable[int]) -> Iterator[int]:
        """A loop over these emits its body for each, to be run if the first lane equals it."""
        own = self.number
        for number in numbers:
            with self.builder.if_then(self.builder.icmp_signed("==", own, own.type(number))):
                yield number

    def _nonzero(self) -> Any:
        return self.builder.icmp_unsigned("!=", self.value, self.value.type(None))

    def _with(self, value: Any) -> "Values":
        return Values(self.builder, value, self.dtype)

    def _call(self, name: str) -> "Values":
        kind, module = ir.FunctionType(self.value.type, [self.value.type]), self.builder.module
        function = cgutils.get_or_insert_function(module, kind, f"llvm.{name}.v{len(self)}f32")
        return self._with(self.builder.call(function, [self.value]))


def concatenate(parts: list[Values]) -> Values:
    """Of vectors of one length and type. The last repeats until their number is a power of two."""
    while len(parts) > 1:
        order = _vector_type(np.int32, 2 * len(parts[0]))(list(range(2 * len(parts[0]))))
        pairs = zip(parts[::2], [*parts[1::2], parts[-1]], strict=False)
        parts = [a._with(a.builder.shuffle_vector(a.value, b.value, order)) for a, b in pairs]
    return parts[0]


def interleave(even: Values, odd: Values) -> Values:
    """Undoes `Values.split`."""
    return concatenate([even, odd])[np.argsort(_pair_order(len(even)))[:, None] + [0, len(even)]]


def _pair_order(pairs: int) -> np.ndarray:
    """The order in which one x86 shuffle takes pairs from two registers: two from each in turn."""
    quarters = min(pairs // 4, 4 if has_wide_registers() else 2)
    return np.arange(pairs).reshape(-1, 2, quarters, 2).swapaxes(1, 2).ravel()


def prefetch(builder: Any, address: Any) -> None:
    """Emits a request to bring data to the second-level cache. Any address is safe."""
    flag = cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    function = builder.module.declare_intrinsic("llvm.prefetch", kind.args[:1], kind)
    builder.call(function, [builder.bitcast(address, kind.args[0]), flag(0), flag(2), flag(1)])


def steps(start: Values | int, stop: Values, step: int) -> Iterator[Values]:
    """A loop over these emits its body once, to be run for `range(start, stop, step)`."""
    bounds = [stop.like(each).number for each in (start, stop, step)]
    with cgutils.for_range_slice(stop.builder, *bounds) as (at, _):
        yield Values.of_number(stop.builder, at, stop.dtype)


class Variable:
    """Values that outlast the loop or the case that sets them."""

    def __init__(self, first: Values) -> None:
        self._first = first
        self._place = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> Values:
        return replace(self._first, value=self._first.builder.load(self._place))

    def set(self, values: Values) -> None:
        values.builder.store(values.value, self._place)


@dataclass(frozen=True)
class Memory:
    """A contiguous array, by flat index.

    A vector that starts before item `end` may reach past it: a load gives zeros there, and a
    store does nothing.
    """

    builder: Any
    data: Any
    dtype: type
    shape: list[Values]
    size: Values
    end: Values | None

    @classmethod
    def of_array(cls, builder: Any, array: Any, kind: Any) -> "Memory":
        lengths = [array.nitems, *cgutils.unpack_tuple(builder, array.shape)]
        size, *shape = (Values.of_number(builder, each, np.int64) for each in lengths)
        return cls(builder, array.data, as_dtype(kind.dtype).type, shape, size, size)

    def until(self, end: Values | None) -> "Memory":
        """With another end. None saves the check."""
        return replace(self, end=end)

    def parts(self, index: Values) -> list[Values]:
        """The real and the imaginary part of one complex64 item, unchecked."""
        item = self.builder.gep(self.data, [index.number])
        places = (cgutils.gep_inbounds(self.builder, item, 0, part) for part in range(2))
        return [Values.of_number(self.builder, self.builder.load(at), np.float32) for at in places]

    def load(self, index: Values, dtype: type, lanes: int) -> Values:
        """So many lanes of any type, from item `index` on."""
        builder, zeros = self.builder, _vector_type(dtype, lanes)(None)
        result = Variable(Values(builder, zeros, dtype))
        for address, size in self._accesses(index, result.get()):
            if size is not None:
                spare = cgutils.alloca_once_value(builder, zeros)
                cgutils.raw_memcpy(builder, spare, address, size, 1)
                address = spare
            result.set(Values(builder, builder.load(address, align=1), dtype))
        return result.get()

    def store(self, index: Values, values: Values) -> None:
        for address, size in self._accesses(index, values):
            if size is None:
                self.builder.store(values.value, address, align=1)
            else:
                spare = cgutils.alloca_once_value(self.builder, values.value)
                cgutils.raw_memcpy(self.builder, address, spare, size, 1)

    def prefetch(self, index: Values) -> None:
        prefetch(self.builder, self.builder.gep(self.data, [index.number]))

    def _accesses(self, index: Values, vector: Values) -> Iterator[tuple[Any, Any]]:
        """Emits a case for a whole vector, and one with the number of bytes before the end."""
        builder, pointer = self.builder, vector.value.type.as_pointer()
        address = builder.bitcast(builder.gep(self.data, [index.number]), pointer)
        if self.end is None:
            yield address, None
            return
        ends = (builder.gep(self.data, [self.end.number]), address)
        left = builder.sub(*(builder.ptrtoint(each, cgutils.intp_t) for each in ends))
        size = len(vector) * np.dtype(vector.dtype).itemsize
        with builder.if_else(builder.icmp_signed(">=", left, left.type(size)), likely=True) as both:
            for case, count in zip(both, (None, left), strict=True):
                with case:
                    yield address, count

"""A vector of float32 numbers for kernels, as wide as a list of paths.

It takes +, -, *, `abs`, `min` and `max`, lane by lane, and a number stands for itself in every
lane. The width is part of the type, so a kernel is written once and compiled for each width in use.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from blocks.simd import llvm

_INDEX = ir.IntType(32)
# By width, the processor's feature and its instruction, which LLVM does not find inside loops.
_PERMUTES = {8: ("+avx2", "x86.avx2.permps"), 16: ("+avx512f", "x86.avx512.permvar.sf.512")}


class Lanes(llvm.Vector):
    """The numba type of the vector."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(ir.VectorType(ir.FloatType(), width))
        self.name = f"Lanes({width})"


class Rows(types.Type):
    """The numba type of a pointer to vectors: `rows[i]` is one, and `rows + i` starts there."""

    def __init__(self, width: int) -> None:
        self.lanes = Lanes(width)
        super().__init__(name=f"Rows({width})")


extending.register_model(Lanes)(llvm.VectorModel)


@extending.register_model(Rows)
class _RowsModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, rows: Rows) -> None:
        super().__init__(manager, rows, rows.lanes.llvm_type.as_pointer())


@llvm.intrinsic
def as_rows(typing: Any, array: Any, width: Any) -> Any:
    """The memory of a float32 array, unchecked, as vectors as wide as the tuple `width` is long.

    They do not keep the array alive, so a kernel that allocates it must go on using it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(signature.return_type))

    return Rows(len(width))(array, width), generate


@llvm.intrinsic
def lane_numbers(typing: Any, rows: Any) -> Any:
    """0, 1, 2, ... in a vector as wide as those of `rows`."""
    lanes = rows.lanes
    return lanes(rows), lambda *_: lanes.llvm_type([float(i) for i in range(lanes.width)])


@llvm.intrinsic
def permute(typing: Any, values: Any, origins: Any) -> Any:
    """Lane i gets `values[origins[i]]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        indices = builder.fptosi(arguments[1], ir.VectorType(_INDEX, values.width))
        feature, name = _PERMUTES.get(values.width, ("none", ""))
        if feature in context.codegen().magic_tuple()[2].split(","):
            return _call(builder, name, arguments[0], indices)
        result = arguments[0]
        for lane in map(_INDEX, range(values.width)):
            value = builder.extract_element(arguments[0], builder.extract_element(indices, lane))
            result = builder.insert_element(result, value, lane)
        return result

    return values(values, origins), generate


@llvm.intrinsic
def replace(typing: Any, values: Any, lane: Any, value: Any) -> Any:
    """`values` with `value` in one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = values.llvm_type([float(i) for i in range(values.width)])
        here = builder.fcmp_ordered("==", numbers, llvm.broadcast(builder, arguments[1], values))
        return builder.select(here, llvm.broadcast(builder, arguments[2], values), arguments[0])

    return values(values, types.float32, types.float32), generate


@llvm.intrinsic
def negatives(typing: Any, values: Any) -> Any:
    """An integer whose bit i says whether lane i is negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _mask(builder, builder.fcmp_ordered("<", arguments[0], values.llvm_type(None)))

    return types.uint32(values), generate


@llvm.intrinsic
def smallest(typing: Any, values: Any) -> Any:
    """The smallest value and its first lane. No lane may hold NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        least = arguments[0]
        for level in range(values.width.bit_length() - 1):
            partners = [lane ^ 1 << level for lane in range(values.width)]
            least = _minimum(builder, least, llvm.shuffle(builder, least, partners))
        found = _mask(builder, builder.fcmp_ordered("==", arguments[0], least))
        pair = builder.extract_element(least, _INDEX(0)), builder.cttz(found, cgutils.false_bit)
        return context.make_tuple(builder, signature.return_type, pair)

    return types.Tuple((types.float32, types.int32))(values), generate


@llvm.intrinsic
def copysign(typing: Any, magnitudes: Any, signs: Any) -> Any:
    """`magnitudes`, which may be a number, with the signs of `signs`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _vectors(context, builder, signature, arguments)
        return _call(builder, f"copysign.v{signs.width}f32", *vectors)

    return signs(magnitudes, signs), generate


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, vectors)


def _mask(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), _INDEX)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each number spread over all lanes."""
    lanes = signature.return_type
    return [
        value
        if kind == lanes
        else llvm.broadcast(builder, context.cast(builder, value, kind, types.float32), lanes)
        for value, kind in zip(arguments, signature.args, strict=True)
    ]


def _define(function: Any, kinds: tuple[type, ...], result: Any, generate: Any) -> None:
    """Teaches numba `function` for arguments of these kinds; `result(*their types)` is its type."""

    class Template(templates.AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            fits = len(given) == len(kinds) and all(map(isinstance, given, kinds))
            return result(*given)(*given) if fits else None

    templates.infer_global(function)(Template)
    extending.lower_builtin(function, *kinds)(generate)


def _lanewise(functions: tuple[Any, ...], emit: Callable[[Any, Any, Any], Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, arguments))

    for function in functions:
        _define(function, (Lanes, Lanes), lambda a, b: a, generate)
        _define(function, (Lanes, types.Number), lambda a, b: a, generate)
        _define(function, (types.Number, Lanes), lambda a, b: b, generate)


def _absolute(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, f"fabs.v{signature.return_type.width}f32", *arguments)


def _lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(arguments[0], [index])


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=4)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)


_lanewise((operator.add, operator.iadd), lambda builder, a, b: builder.fadd(a, b, flags=llvm.FUSE))
_lanewise((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b, flags=llvm.FUSE))
_lanewise((operator.mul, operator.imul), lambda builder, a, b: builder.fmul(a, b, flags=llvm.FUSE))
_lanewise((min,), _minimum)
_lanewise((max,), _maximum)
_define(abs, (Lanes,), lambda values: values, _absolute)
_define(operator.getitem, (Lanes, types.Integer), lambda *_: types.float32, _lane)
_define(operator.add, (Rows, types.Integer), lambda rows, _: rows, _address)
_define(operator.getitem, (Rows, types.Integer), lambda rows, _: rows.lanes, _load)
_define(operator.setitem, (Rows, types.Integer, Lanes), lambda *_: types.none, _store)

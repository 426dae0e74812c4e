"""Vectors for compiled code: `WIDTH` numbers, words or truths, on which operators and `math` act lane by lane.

They are LLVM's own vectors, so they suit any processor and do not wait on the compiler to vectorize a loop. A plain
number beside a vector stands for that number in every lane. `rows_of` reads memory as rows of vectors: `rows[2]` is a
vector, and `rows[2, 5]` one of its lanes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
# These exist only in compiled code.
Vector: TypeAlias = Any
Mask: TypeAlias = Any
Rows: TypeAlias = Any
Typed = tuple[Any, Callable[..., Any]]

_INDEX = ir.IntType(32)
_ELEMENTS = {types.float64: ir.DoubleType(), types.uint64: ir.IntType(64), types.boolean: ir.IntType(1)}


class VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"vector({element})")


class _RowsType(types.Type):
    pass


NUMBERS, WORDS, TRUTHS = map(VectorType, _ELEMENTS)
_ROWS = _RowsType("rows of vectors")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.element], WIDTH))


@register_model(_RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _RowsType) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


def aligned_rows(*shape: int) -> np.ndarray:
    """Zeros, with a last axis of lanes. No vector straddles two cache lines."""
    size = math.prod(shape) * WIDTH
    buffer = np.zeros(size + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(*shape, WIDTH)


def vector_among(*kinds: Any) -> VectorType | None:
    return next((kind for kind in kinds if isinstance(kind, VectorType)), None)


def spread(context: Any, builder: Any, value: Any, kind: Any, vector: VectorType) -> Any:
    """The value as that kind of vector. A truth counts as 0 or 1."""
    target = context.get_value_type(vector)
    if isinstance(kind, VectorType):
        return value if kind == vector else builder.select(value, target([1.0] * WIDTH), target(None))
    first = builder.insert_element(target(ir.Undefined), context.cast(builder, value, kind, vector.element), _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _define(function: Any, operands: int, builds: dict[VectorType, Callable[..., Any]], gives: Any = None) -> None:
    """`builds` has a function of the builder and the operands for each kind of vector, the preferred kind first."""

    def common(*kinds: Any) -> VectorType | None:
        if TRUTHS in kinds and TRUTHS not in builds:
            return NUMBERS if NUMBERS in builds else None
        return next((kind for kind in builds if kind in kinds), None)

    def result(*kinds: Any) -> Any:
        return common(*kinds) and (gives or common(*kinds))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = common(*signature.args)
        assert kind is not None
        operands = (spread(context, builder, *operand, kind) for operand in zip(values, signature.args, strict=True))
        return builds[kind](builder, *operands)

    type_callable(function)(lambda _: (lambda a: result(a)) if operands == 1 else (lambda a, b: result(a, b)))
    pairs = [(VectorType, VectorType)]
    for plain in (types.Number, types.Boolean):
        pairs += [(VectorType, plain), (plain, VectorType)]
    for kinds in pairs if operands == 2 else [(VectorType,)]:
        lower_builtin(function, *kinds)(lower)


def _llvm(name: str, suffix: str = "f64") -> Callable[..., Any]:
    def build(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}{suffix}"), values
        )

    return build


def _comparison(symbol: str) -> Callable[..., Any]:
    compare = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: compare(builder, symbol, a, b)


def _define_all() -> None:
    build = ir.IRBuilder
    for name, builds in {
        "add": {NUMBERS: build.fadd, WORDS: build.add},
        "sub": {NUMBERS: build.fsub, WORDS: build.sub},
        "mul": {NUMBERS: build.fmul},
        "truediv": {NUMBERS: build.fdiv},
        "pow": {NUMBERS: _llvm("pow")},
        "lshift": {WORDS: build.shl},
        "rshift": {WORDS: build.lshr},
        "and": dict.fromkeys((WORDS, TRUTHS), build.and_),
        "or": dict.fromkeys((WORDS, TRUTHS), build.or_),
        "xor": dict.fromkeys((WORDS, TRUTHS), build.xor),
    }.items():
        for form in (f"__{name}__", f"__i{name}__"):
            _define(getattr(operator, form), 2, builds)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _define(getattr(operator, name), 2, {NUMBERS: _comparison(symbol)}, TRUTHS)
    # As in Python, these give the first operand if either is NaN.
    _define(max, 2, {NUMBERS: lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a)})
    _define(min, 2, {NUMBERS: lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a)})
    _define(operator.neg, 1, {NUMBERS: build.fneg})
    _define(operator.invert, 1, {TRUTHS: lambda builder, a: builder.xor(a, a.type([1] * WIDTH))})
    _define(abs, 1, {NUMBERS: _llvm("fabs")})
    for name in ("exp", "log", "sqrt", "sin", "cos", "floor", "ceil"):
        _define(getattr(math, name), 1, {NUMBERS: _llvm(name)})


_define_all()


@intrinsic
def filled(typing: Any, value: Any) -> Typed:
    kind = TRUTHS if isinstance(value, types.Boolean) else NUMBERS
    return kind(value), lambda context, builder, _, values: spread(context, builder, values[0], value, kind)


@intrinsic
def first_lanes(typing: Any, count: Any) -> Typed:
    """A mask of so many."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = spread(context, builder, values[0], count, NUMBERS)
        return builder.fcmp_ordered("<", limit.type([float(lane) for lane in range(WIDTH)]), limit)

    return TRUTHS(count), build


@intrinsic
def some(typing: Any, mask: Any) -> Typed:
    """Whether any lane is true."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(TRUTHS), build


@intrinsic
def lane_bits(typing: Any, mask: Any) -> Typed:
    """The mask as a number, with the first lane in its lowest bit."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(TRUTHS), build


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Typed:
    """a × b + c, in one instruction where the processor has it. The last digit may therefore differ between them."""
    if not vector_among(a, b, c):
        real = types.float64

        def of_numbers(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
            return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], kind), values)

        return real(real, real, real), of_numbers

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (spread(context, builder, *it, NUMBERS) for it in zip(values, signature.args, strict=True))
        return _llvm("fmuladd")(builder, *operands)

    return NUMBERS(a, b, c), build


@intrinsic
def ones_in(typing: Any, words: Any) -> Typed:
    return WORDS(WORDS), lambda context, builder, _, values: _llvm("ctpop", "i64")(builder, values[0])


@intrinsic
def look_up(typing: Any, table: Any, places: Any) -> Typed:
    """In a contiguous array of numbers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        found = context.get_value_type(NUMBERS)(ir.Undefined)
        for lane in map(_INDEX, range(WIDTH)):
            entry = builder.gep(data, [builder.extract_element(values[1], lane)])
            found = builder.insert_element(found, builder.load(entry), lane)
        return found

    return NUMBERS(table, WORDS), build


@intrinsic
def rows_of(typing: Any, memory: Any) -> Typed:
    """From a contiguous array of numbers, or a pointer to them."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_array = isinstance(memory, types.Array)
        return context.make_array(memory)(context, builder, values[0]).data if is_array else values[0]

    return _ROWS(memory), build


@intrinsic
def address(typing: Any, rows: Any) -> Typed:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(values[0], context.get_value_type(types.intp))

    return types.intp(_ROWS), build


def _entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to a row, or to one lane of it."""
    kind, index = signature.args[1], values[1]
    is_pair = isinstance(kind, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, index), kind, strict=True) if is_pair else [(index, kind)]
    row, *lane = (context.cast(builder, *part, types.intp) for part in parts)
    first = builder.gep(values[0], [builder.mul(row, row.type(WIDTH))])
    return builder.gep(first, lane) if lane else builder.bitcast(first, context.get_value_type(NUMBERS).as_pointer())


def _found(kind: Any, index: Any) -> Any:
    return (NUMBERS if isinstance(index, types.Integer) else types.float64) if kind == _ROWS else None


type_callable(operator.getitem)(lambda _: _found)
type_callable(operator.setitem)(lambda _: lambda kind, index, value: _found(kind, index) and types.none)


@lower_builtin(operator.getitem, _RowsType, types.Integer)
@lower_builtin(operator.getitem, _RowsType, types.BaseTuple)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_entry(context, builder, signature, values), align=8)


@lower_builtin(operator.setitem, _RowsType, types.Integer, types.Any)
@lower_builtin(operator.setitem, _RowsType, types.BaseTuple, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if isinstance(signature.args[1], types.Integer):
        value = spread(context, builder, values[2], signature.args[2], NUMBERS)
    else:
        value = context.cast(builder, values[2], signature.args[2], types.float64)
    builder.store(value, _entry(context, builder, signature, values), align=8)
    return context.get_dummy_value()

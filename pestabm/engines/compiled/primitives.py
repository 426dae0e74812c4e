"""Single machine operations that Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pestabm.engines.compiled.vectors import NUMBERS, TRUTHS, WORDS, Typed, spread, vector_among

_POINTER = types.CPointer(types.float64)
# Every generated function is generated(x, constants, switches, start, end, out) -> float.
GENERATED_SIGNATURE = ((_POINTER, _POINTER, _POINTER, types.float64, types.float64, _POINTER), types.float64)


@intrinsic
def select(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Typed:
    """A choice without a branch, which a loop needs if it is to be vectorized. With vectors, it is made lane by lane."""
    if vector_among(condition, if_true, if_false):
        kinds = (TRUTHS, *[vector_among(if_true, if_false) or NUMBERS] * 2)

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(
                *(spread(context, builder, *it) for it in zip(values, signature.args, kinds, strict=True))
            )

        return kinds[1](condition, if_true, if_false), build
    kind = typing.unify_types(types.unliteral(if_true), types.unliteral(if_false))
    return kind(types.boolean, kind, kind), lambda context, builder, signature, values: builder.select(*values)


def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(typing: Any, value: Any) -> Typed:
    return WORDS(NUMBERS) if vector_among(value) else types.uint64(types.float64), _reinterpret


@intrinsic
def from_bits(typing: Any, bits: Any) -> Typed:
    return NUMBERS(WORDS) if vector_among(bits) else types.float64(types.uint64), _reinterpret


@intrinsic
def invoke(typing: Any, function: Any, x: Any, constants: Any, switches: Any, start: Any, end: Any, out: Any) -> Typed:
    """Call a generated function, with addresses for it and its arrays. One compiled kernel then serves every model."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in GENERATED_SIGNATURE[0]]
        arguments = [
            builder.inttoptr(value, kind) if isinstance(kind, ir.PointerType) else value
            for value, kind in zip(values[1:], kinds, strict=True)
        ]
        target = builder.inttoptr(values[0], ir.FunctionType(ir.DoubleType(), kinds).as_pointer())
        return builder.call(target, arguments)

    address, real = types.intp, types.float64
    return real(address, address, address, address, real, real, address), build


@intrinsic
def count_ones(typing: Any, bits: Any) -> Typed:
    return types.int64(types.uint64), lambda context, builder, _, values: builder.ctpop(values[0])


@intrinsic
def prefer_wide_vectors(typing: Any) -> Typed:
    """LLVM keeps to 256 bits on processors that have 512, unless the function asks; inlining would lose the request."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        set.update(builder.function.attributes, {"noinline", '"prefer-vector-width"="512"'})
        return context.get_dummy_value()

    return types.none(), build


@intrinsic
def compile_plainly(typing: Any) -> Typed:
    """Keep this function out of its callers, and its loops as written. That saves most of the time of compiling it."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        set.update(builder.function.attributes, {"noinline", "optsize", "minsize"})
        return context.get_dummy_value()

    return types.none(), build

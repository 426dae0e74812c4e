"""Random numbers: xoshiro256 (Blackman and Vigna 2021), its four words passed by value so that lanes vectorize."""

import numpy as np

from pestabm.engines.compiled.cache import helper
from pestabm.engines.compiled.primitives import from_bits, to_bits
from pestabm.engines.compiled.vectors import multiply_add

Word = np.uint64
Stream = tuple[Word, Word, Word, Word]

_ONE = Word(0x3FF0000000000000)
_MANTISSA = Word(0x000FFFFFFFFFFFFF)
_ROOT_HALF = Word(0x3FE6A09E667F3BCD)
_TWO_TO_52 = Word(0x4330000000000000)
_LOG_2 = 0.6931471805599453


@helper
def next_bits(stream: Stream) -> tuple[Word, Stream]:
    """By xoshiro256++, of which every bit is sound."""
    a, b, c, d = stream
    mixed = a + d
    bits = ((mixed << Word(23)) | (mixed >> Word(41))) + a
    c ^= a
    d ^= b
    return bits, (a ^ d, b ^ c, c ^ (b << Word(17)), (d << Word(45)) | (d >> Word(19)))


@helper
def wound_back(stream: Stream, draws: int) -> Stream:
    """As it was so many draws ago."""
    a, b, c, d = stream
    for _ in range(draws):
        mixed, shifted = (d >> Word(45)) | (d << Word(19)), b ^ c
        first, second = a ^ mixed, shifted ^ (shifted << Word(17)) ^ (shifted << Word(34)) ^ (shifted << Word(51))
        a, b, c, d = first, second, b ^ second ^ first, mixed ^ second
    return a, b, c, d


@helper
def as_uniform(bits: Word) -> float:
    """Strictly between 0 and 1."""
    return from_bits((bits >> Word(12)) | _ONE) - (1 - 2.0**-53)


@helper
def uniform(stream: Stream) -> tuple[float, Stream]:
    """By xoshiro256+, whose only weak bits are the lowest three. A number takes none of those."""
    return as_uniform(stream[0] + stream[3]), next_bits(stream)[1]


@helper
def log(value: float) -> float:
    """The logarithm of a positive normal number, to 1e-13. A call to the C library would stop vectorization."""
    shifted = to_bits(value) + (_ONE - _ROOT_HALF)
    exponent = from_bits((shifted >> Word(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = from_bits((shifted & _MANTISSA) + _ROOT_HALF)  # between √½ and √2
    s = (mantissa - 1) / (mantissa + 1)  # log(mantissa) = 2 atanh(s)
    s2 = s * s
    s4 = s2 * s2
    low = multiply_add(s4, multiply_add(s2, 2 / 7, 2 / 5), multiply_add(s2, 2 / 3, 2.0))
    high = multiply_add(s4, multiply_add(s2, 2 / 15, 2 / 13), multiply_add(s2, 2 / 11, 2 / 9))
    return multiply_add(s, multiply_add(s4 * s4, high, low), exponent * _LOG_2)


@helper
def exponential(stream: Stream) -> tuple[float, Stream]:
    draw, stream = uniform(stream)
    return -log(draw), stream


@helper
def load_stream(values: np.ndarray, first: int) -> Stream:
    return to_bits(values[first]), to_bits(values[first + 1]), to_bits(values[first + 2]), to_bits(values[first + 3])


@helper
def store_stream(values: np.ndarray, first: int, stream: Stream) -> None:
    values[first], values[first + 1] = from_bits(stream[0]), from_bits(stream[1])
    values[first + 2], values[first + 3] = from_bits(stream[2]), from_bits(stream[3])

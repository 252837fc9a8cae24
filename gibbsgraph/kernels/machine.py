"""The few operations that Python cannot spell, written as LLVM instructions."""

from gibbsgraph.native.lowering.values import (
    NONE,
    REAL,
    REALS,
    STREAM,
    TRUTH,
    WHOLE,
    Scalar,
    Value,
    literal,
)
from gibbsgraph.native.lowering.writer import Writer
from gibbsgraph.native.runtime import instruction

STACK_LENGTH = 128


@instruction
def bits_of(code: Writer, value: Value) -> Value:
    """The 64 bits of a float, as a signed integer."""
    return code.emit(WHOLE, f"bitcast {code.to(REAL, value)} to i64")


@instruction
def from_bits(code: Writer, bits: Value) -> Value:
    """The float with these 64 bits."""
    return code.emit(REAL, f"bitcast {code.to(WHOLE, bits)} to double")


@instruction
def select(code: Writer, condition: Value, chosen: Value, otherwise: Value) -> Value:
    """One of two floats, without a branch."""
    yes, no = code.to(REAL, chosen), code.to(REAL, otherwise)
    return code.select(code.truth(condition), yes, no, unpredictable=True)


@instruction
def clamp(code: Writer, value: Value, lower: Value, upper: Value) -> Value:
    """The nearest point of [lower, upper]. A NaN value stays NaN, and `upper` wins a conflict."""
    result = code.to(REAL, value)
    for beyond, end in (("olt", code.to(REAL, lower)), ("ogt", code.to(REAL, upper))):
        result = code.select(code.emit(TRUTH, f"fcmp {beyond} {result}, {end.text}"), end, result)
    return result


@instruction
def out_of_line(code: Writer) -> Value:
    """Keep this kernel from being copied into its callers, which would slow their compiling."""
    code.out_of_line = True
    return NONE


@instruction
def stack_reals(code: Writer) -> Value:
    """Room for STACK_LENGTH reals, which lasts until the calling kernel returns."""
    return code.reserve(REALS, STACK_LENGTH)


@instruction
def stack_stream(code: Writer) -> Value:
    """Room for a copy of a stream, which lasts until the calling kernel returns."""
    return code.reserve(STREAM, 4)


@instruction
def next_word(code: Writer, rng: Value) -> Value:
    """Advance a xoshiro256++ stream, and give its 64 bits as a signed integer."""

    def wrapping(name: str, left: Scalar, right: Scalar) -> Scalar:
        return code.emit(WHOLE, f"{name} {left}, {right.text}")

    def rotate(word: Scalar, places: int) -> Scalar:
        return code.call("llvm.fshl.i64", WHOLE, word, word, literal(places))

    rng = code.to(STREAM, rng)
    first, second, third, fourth = (code.load(rng, literal(place)) for place in range(4))
    result = wrapping("add", rotate(wrapping("add", first, fourth), 23), first)
    third, fourth = wrapping("xor", third, first), wrapping("xor", fourth, second)
    words = (
        wrapping("xor", first, fourth),
        wrapping("xor", second, third),
        wrapping("xor", third, wrapping("shl", second, literal(17))),
        rotate(fourth, 45),
    )
    for place, word in enumerate(words):
        code.store(rng, literal(place), word)
    return result

"""Writing the instructions of one LLVM function."""

from gibbsgraph.native.lowering.values import (
    ELEMENTS,
    INTEGERS,
    NONE,
    NOTHING,
    NUMBERS,
    REAL,
    REALS,
    STREAM,
    TRUTH,
    WHOLE,
    Kind,
    Scalar,
    Type,
    Unsupported,
    Value,
    literal,
    scalar,
    type_of,
)

# Arrays of different kinds never overlap. Told so, LLVM keeps an index or a random stream in
# registers across a store of a real.
_ALIAS_TAGS = {REALS: "!3", INTEGERS: "!5", STREAM: "!7"}
METADATA = """!0 = !{}
!1 = !{!"arrays"}
!2 = !{!"reals", !1}
!3 = !{!2, !2, i64 0}
!4 = !{!"integers", !1}
!5 = !{!4, !4, i64 0}
!6 = !{!"stream", !1}
!7 = !{!6, !6, i64 0}
"""


class Writer:
    """`flags` are the liberties that LLVM may take with this function's real arithmetic."""

    def __init__(self, flags: str, declarations: dict[str, str]) -> None:
        self.flags, self._declarations = flags, declarations
        self.out_of_line = False
        self.stack: list[str] = []  # the lines that reserve memory, which must come first
        self.lines: list[str] = []
        self.reachable = True
        self._count = 0

    def fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def register(self, instruction: str) -> str:
        name = f"%{self.fresh()}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def emit(self, kind: Kind, instruction: str) -> Scalar:
        if kind is NOTHING:
            self.lines.append(instruction)
            return NONE
        return Scalar(kind, self.register(instruction))

    def leave(self, instruction: str) -> None:
        """End the block, unless a return or a jump has ended it."""
        if self.reachable:
            self.lines.append(instruction)
        self.reachable = False

    def jump(self, label: str) -> None:
        self.leave(f"br label %{label}")

    def branch(self, test: Scalar, yes: str, no: str) -> None:
        self.leave(f"br {test}, label %{yes}, label %{no}")

    def enter(self, label: str) -> None:
        """Start a block. The one before runs on into it."""
        self.jump(label)
        self.lines.append(f"{label}:")
        self.reachable = True

    def reserve(self, kind: Kind, length: int) -> Scalar:
        """An array that lasts until the function returns."""
        name = f"%{self.fresh()}"
        self.stack.append(f"{name} = alloca [{length} x {ELEMENTS[kind].llvm}]")
        return Scalar(kind, name)

    def call(self, name: str, result: Kind, *arguments: Scalar, pure: bool = True) -> Scalar:
        """Call a function from outside the module. A pure one depends on its arguments alone."""
        kinds = ", ".join(argument.kind.llvm for argument in arguments)
        promises = " willreturn memory(none)" * pure
        self._declarations[name] = f"declare {result.llvm} @{name}({kinds}) nounwind{promises}"
        flags = self.flags if result is REAL else ""
        return self.emit(
            result, f"call {flags} {result.llvm} @{name}({', '.join(map(str, arguments))})"
        )

    def to(self, kind: Kind, value: Value) -> Scalar:
        """A value as a kind that is at least as wide as its own."""
        value = scalar(value)
        if value.kind is kind:
            return value
        if not (kind in NUMBERS and value.kind in NUMBERS[: NUMBERS.index(kind)]):
            raise Unsupported(f"this is {value.kind}, where {kind} is needed")
        if value.constant is not None:
            return literal(float(value.constant) if kind is REAL else int(value.constant))
        cast = "zext" if kind is WHOLE else "uitofp" if value.kind is TRUTH else "sitofp"
        return self.emit(kind, f"{cast} {value} to {kind.llvm}")

    def convert(self, kind: Type, value: Value) -> Value:
        if not isinstance(kind, tuple):
            return NONE if kind is type_of(value) is NOTHING else self.to(kind, value)
        assert isinstance(value, tuple)
        return tuple(self.convert(*pair) for pair in zip(kind, value, strict=True))

    def truth(self, value: Value) -> Scalar:
        value = scalar(value)
        if value.kind is TRUTH:
            return value
        if value.kind is WHOLE:
            return self.emit(TRUTH, f"icmp ne {value}, 0")
        return self.emit(TRUTH, f"fcmp une {self.to(REAL, value)}, 0.0")

    def select(self, test: Scalar, yes: Scalar, no: Scalar, unpredictable: bool = False) -> Scalar:
        hint = ", !unpredictable !0" * unpredictable
        return self.emit(yes.kind, f"select {test}, {yes}, {no}{hint}")

    def shift(self, array: Value, offset: Value) -> Scalar:
        """The part of an array that starts at the offset."""
        array = scalar(array)
        if array.kind not in ELEMENTS:
            raise Unsupported(f"a {array.kind} number has no elements")
        element, place = ELEMENTS[array.kind].llvm, self.to(WHOLE, offset)
        return self.emit(array.kind, f"getelementptr inbounds {element}, {array}, {place}")

    def load(self, array: Value, index: Value) -> Scalar:
        place = self.shift(array, index)
        kind = ELEMENTS[place.kind]
        return self.emit(kind, f"load {kind.llvm}, {place}, !tbaa {_ALIAS_TAGS[place.kind]}")

    def store(self, array: Value, index: Value, value: Value) -> None:
        place = self.shift(array, index)
        value = self.to(ELEMENTS[place.kind], value)
        self.lines.append(f"store {value}, {place}, !tbaa {_ALIAS_TAGS[place.kind]}")

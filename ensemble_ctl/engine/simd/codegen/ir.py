"""A thin writer of LLVM IR: values with arithmetic, loops that carry values, and atomics."""

import contextlib
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Union

INTEGER, REAL, POINTER, FLAG = "i64", "double", "ptr", "i1"

Operand = Union["Value", int, float]


@dataclass(frozen=True, eq=False)
class Value:
    """An integer, a real, a vector of reals, a flag, or a pointer to words of 8 bytes."""

    code: "Function"
    type: str
    name: str

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def _binary(self, other: Operand, whole: str, real: str, result: str = "") -> "Value":
        left, right = self.code.alike(self, other)
        operation = whole if left.type in (INTEGER, FLAG) else real
        return self.code.emit(result or left.type, f"{operation} {left}, {right.name}")

    def __add__(self, other: Operand) -> "Value":
        if self.type == POINTER:
            offset = self.code.cast(other, INTEGER)
            return self.code.emit(POINTER, f"getelementptr double, {self}, {offset}")
        return self._binary(other, "add", "fadd")

    def __sub__(self, other: Operand) -> "Value":
        return self._binary(other, "sub", "fsub")

    def __mul__(self, other: Operand) -> "Value":
        if isinstance(other, int | float) and abs(other) == 1:
            return self if other == 1 else -self
        return self._binary(other, "mul", "fmul")

    def __truediv__(self, other: Operand) -> "Value":
        return self._binary(other, "sdiv", "fdiv")

    def __neg__(self) -> "Value":
        text = f"sub i64 0, {self.name}" if self.type == INTEGER else f"fneg {self}"
        return self.code.emit(self.type, text)

    def __lt__(self, other: Operand) -> "Value":
        return self._binary(other, "icmp slt", "fcmp olt", FLAG)

    def __le__(self, other: Operand) -> "Value":
        return self._binary(other, "icmp sle", "fcmp ole", FLAG)

    def __gt__(self, other: Operand) -> "Value":
        return self._binary(other, "icmp sgt", "fcmp ogt", FLAG)

    def __and__(self, other: Operand) -> "Value":
        return self._binary(other, "and", "")

    def __invert__(self) -> "Value":
        return self.code.emit(FLAG, f"xor {self}, true")

    def choose(self, yes: "Value", no: Operand) -> "Value":
        return self.code.emit(yes.type, f"select {self}, {yes}, {self.code.cast(no, yes.type)}")

    def at_least(self, other: Operand) -> "Value":
        return (self > other).choose(self, other)

    def at_most(self, other: Operand) -> "Value":
        return (self < other).choose(self, other)

    def apply(self, function: str) -> "Value":
        """sqrt, fabs or ceil"""
        return self.code.intrinsic(function, self)

    def load(self, offset: Operand = 0, kind: str = REAL) -> "Value":
        return self.code.emit(kind, f"load {kind}, {self + offset}, align 8")

    def store(self, offset: Operand, value: "Value") -> None:
        self.code.line(f"store {value}, {self + offset}, align 8")

    def vector(self, index: Operand) -> "Value":
        return self.load(index * self.code.lanes, self.code.vector)

    def set_vector(self, index: Operand, value: Operand) -> None:
        self.store(index * self.code.lanes, self.code.cast(value, self.code.vector))

    def vectors(self, count: int) -> list["Value"]:
        return [self.vector(index) for index in range(count)]

    def set_vectors(self, values: Sequence["Value"]) -> None:
        for index, value in enumerate(values):
            self.set_vector(index, value)

    def observe(self) -> "Value":
        """Load an integer that another thread may write."""
        return self.code.emit(INTEGER, f"load atomic i64, {self} acquire, align 8")

    def update(self, operation: str, operand: Operand) -> None:
        """add, max or xchg, atomically"""
        value = self.code.cast(operand, INTEGER)
        self.code.emit(INTEGER, f"atomicrmw {operation} {self}, {value} acq_rel")

    def exchange(self, expected: "Value", new: "Value") -> "Value":
        """Store `new` if `expected` is there, and say whether it was."""
        pair = self.code.emit("{i64, i1}", f"cmpxchg {self}, {expected}, {new} acq_rel acquire")
        return self.code.emit(FLAG, f"extractvalue {pair}, 1")


class Loop:
    """`values` are carried around. After the loop they are those from the last test."""

    def __init__(self, code: "Function", values: list[Value]) -> None:
        self.values = values
        self._code = code
        self.exit = code.new_label()

    def proceed_if(self, condition: Value) -> None:
        body = self._code.new_label()
        self._code.line(f"br {condition}, label %{body}, label %{self.exit}")
        self._code.start(body)


class Function:
    def __init__(self, module: "Module", name: str, kinds: Sequence[str]) -> None:
        self.module, self.name = module, name
        self.lanes, self.vector = module.lanes, f"<{module.lanes} x double>"
        self.arguments = [Value(self, kind, f"%a{k}") for k, kind in enumerate(kinds)]
        self.lines: list[str] = []
        self._count = 0
        self.start(self.new_label())

    def text(self) -> str:
        head = f"define void @{self.name}({', '.join(map(str, self.arguments))}) #0 {{"
        return "\n".join([head, *self.lines, "ret void", "}"])

    def line(self, text: str) -> None:
        self.lines.append(text)

    def emit(self, kind: str, text: str) -> Value:
        self._count += 1
        self.lines.append(f"%v{self._count} = {text}")
        return Value(self, kind, f"%v{self._count}")

    def new_label(self) -> str:
        self._count += 1
        return f"b{self._count}"

    def start(self, label: str) -> None:
        self._label = label
        self.line(f"{label}:")

    def call(self, name: str, *arguments: Operand) -> None:
        values = (a if isinstance(a, Value) else self.cast(a, INTEGER) for a in arguments)
        self.line(f"call void @{name}({', '.join(map(str, values))})")

    def intrinsic(self, function: str, *arguments: Value) -> Value:
        kind = arguments[0].type
        name = f"llvm.{function}.{'f64' if kind == REAL else f'v{self.lanes}f64'}"
        self.module.declared[name] = f"{kind} @{name}({', '.join([kind] * len(arguments))})"
        return self.emit(kind, f"call {kind} @{name}({', '.join(map(str, arguments))})")

    def cast(self, operand: Operand, kind: str) -> Value:
        """A number as a constant, a real in every lane, or between reals and integers."""
        if not isinstance(operand, Value):
            if kind == INTEGER:
                return Value(self, kind, str(int(operand)))
            bits = f"0x{struct.pack('>d', operand).hex()}"
            return Value(self, kind, bits if kind == REAL else f"splat (double {bits})")
        if operand.type == kind:
            return operand
        if kind == INTEGER:
            operation = "zext" if operand.type == FLAG else "fptosi"
            return self.emit(kind, f"{operation} {operand} to i64")
        if kind == REAL:
            return self.emit(kind, f"sitofp {operand} to double")
        first = self.emit(kind, f"insertelement {kind} poison, {operand}, i32 0")
        mask = f"<{self.lanes} x i32> zeroinitializer"
        return self.emit(kind, f"shufflevector {first}, {kind} poison, {mask}")

    def alike(self, *operands: Operand) -> list[Value]:
        kinds = [operand.type for operand in operands if isinstance(operand, Value)]
        kind = next((k for k in (self.vector, REAL) if k in kinds), kinds[0])
        return [self.cast(operand, kind) for operand in operands]

    def dot(self, pairs: Sequence[tuple[Value, Operand]], start: Value | None = None) -> Value:
        """`start` + Σ left · right, fused where the processor can."""
        for left, right in pairs:
            if start is None:
                start = left * right
            elif isinstance(right, int | float) and abs(right) == 1:
                start = start + left if right == 1 else start - left
            else:
                start = self.intrinsic("fmuladd", *self.alike(left, right, start))
        return start or self.cast(0.0, self.vector)

    def lane_sum(self, vector: Value) -> Value:
        lanes = [self.emit(REAL, f"extractelement {vector}, i32 {k}") for k in range(self.lanes)]
        return self.dot([(lane, 1) for lane in lanes])

    @contextlib.contextmanager
    def repeat(self, *values: Value) -> Iterator[Loop]:
        """A loop that the body leaves through one `proceed_if`."""
        before, head = self._label, self.new_label()
        self.line(f"br label %{head}")
        self.start(head)
        first = len(self.lines)
        phis = [self.emit(v.type, f"phi {v.type} [{v.name}, %{before}]") for v in values]
        loop = Loop(self, list(phis))
        yield loop
        for place, value in enumerate(loop.values, first):
            self.lines[place] += f", [{value.name}, %{self._label}]"
        self.line(f"br label %{head}")
        self.start(loop.exit)
        loop.values = phis

    @contextlib.contextmanager
    def count(
        self, start: Operand, stop: Operand, *values: Value, step: Operand = 1, down: bool = False
    ) -> Iterator[tuple[Value, Loop]]:
        """Over range(start, stop, step); or, if `down`, from stop − 1 back to start."""
        start, stop = self.cast(start, INTEGER), self.cast(stop, INTEGER)
        with self.repeat(stop - 1 if down else start, *values) as loop:
            index = loop.values.pop(0)
            loop.proceed_if(start <= index if down else index < stop)
            yield index, loop
            loop.values = [index - 1 if down else index + step, *loop.values]
        loop.values = loop.values[1:]

    @contextlib.contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        body, after = self.new_label(), self.new_label()
        self.line(f"br {condition}, label %{body}, label %{after}")
        self.start(body)
        yield
        self.line(f"br label %{after}")
        self.start(after)

    def leave(self) -> None:
        self.line("ret void")
        self.start(self.new_label())


class Module:
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.declared: dict[str, str] = {}
        self._functions: list[Function] = []

    def function(self, name: str, *kinds: str) -> Function:
        self._functions.append(Function(self, name, kinds))
        return self._functions[-1]

    def text(self) -> str:
        attributes = 'nounwind "min-legal-vector-width"="512"'
        return "\n".join(
            [
                *(f"declare {signature}" for signature in self.declared.values()),
                *(function.text() for function in self._functions),
                f"attributes #0 = {{ {attributes} }}",
            ]
        )

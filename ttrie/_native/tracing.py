"""Numbers, arrays and loops that write LLVM instructions instead of computing.

A stage is a Python function that runs once, on these. Its `for ... in loop(...)` becomes a loop
of the machine, and all other Python, such as `if` and `for ... in range(...)`, is unrolled.
"""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Self

from llvmlite import ir

from ttrie._native.registers import Strip

INTEGER, INDEX, DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_MAY_FUSE = "contract", "nsz"


class Trace:
    """The function that is being written, the type of its reals, and its variables in scope."""

    def __init__(self, function: ir.Function, real: ir.Type) -> None:
        self.builder, self.real = ir.IRBuilder(function.append_basic_block()), real
        self.variables: list[Variable] = []


TRACE: ContextVar[Trace] = ContextVar("trace")


def _operator(on_integers: str, on_reals: str = "") -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        builder, firsts, seconds = _builder(), self.parts, _value(other).parts
        if firsts[0].type == INTEGER:
            return Value(getattr(builder, on_integers)(firsts[0], seconds[0]))
        if not isinstance(seconds[0].type, ir.VectorType):
            seconds = tuple(_broadcast(seconds[0], part.type) for part in firsts)
        operation = getattr(builder, on_reals)
        return Value(*(operation(a, b, flags=_MAY_FUSE) for a, b in zip(firsts, seconds)))

    return apply


class Value:
    """An integer, a real, or a strip of reals. A real on the right applies to each lane."""

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    __add__, __sub__ = _operator("add", "fadd"), _operator("sub", "fsub")
    __mul__, __and__, __or__ = _operator("mul", "fmul"), _operator("and_"), _operator("or_")

    def differs(self, other: "Value | int") -> "Value":
        """Return 1 if two integers differ, and else 0."""
        builder = _builder()
        return Value(
            builder.zext(builder.icmp_signed("!=", *self.parts, *_value(other).parts), INTEGER)
        )

    def at_most(self, other: "Value") -> "Value":
        builder, both = _builder(), (*self.parts, *other.parts)
        return Value(builder.select(builder.icmp_signed("<", *both), *both))

    def as_real(self) -> "Value":
        """Round a double to the reals of the trace."""
        return Value(_builder().fptrunc(*self.parts, TRACE.get().real))

    def as_double(self) -> "Value":
        """Widen each lane of one register."""
        (register,) = self.parts
        return Value(_builder().fpext(register, ir.VectorType(DOUBLE, register.type.count)))

    def lane(self, number: int) -> "Value":
        return Value(_builder().extract_element(*self.parts, INDEX(number)))

    def folded(self, lanes: int) -> "Value":
        """Return one register of `lanes` with the same sum as this strip."""
        total, *others = self.parts
        for other in others:
            total = _added(total, _lanes(other, range(total.type.count)))
        while (half := total.type.count // 2) >= lanes:
            total = _added(_lanes(total, range(half)), _lanes(total, range(half, 2 * half)))
        return Value(_lanes(total, range(lanes)))


class Variable(Value):
    """A value that loops may change, by `+=` or `set`. It lives in registers."""

    def __init__(self, start: Value | int | float) -> None:
        self.set(start)
        TRACE.get().variables.append(self)

    def set(self, value: Value | int | float) -> None:
        self.parts = _value(value).parts

    def __iadd__(self, other: Any) -> Self:
        self.set(self + other)
        return self


class Pointer:
    """A place in an array. Nothing checks its bounds."""

    element: Any = None
    """The type of the entries; by default the reals of the trace."""

    def __init__(self, address: Any) -> None:
        if address.type == INTEGER:
            address = _builder().inttoptr(address, (self.element or TRACE.get().real).as_pointer())
        self._address = address

    def __add__(self, offset: Value | int) -> Self:
        return type(self)(_builder().gep(self._address, _value(offset).parts))

    def __getitem__(self, offset: Value | int) -> Value:
        entry = _builder().load((self + offset)._address)
        return Value(_builder().zext(entry, INTEGER) if self.element == INDEX else entry)

    def __setitem__(self, offset: Value | int, value: Value) -> None:
        entry = _builder().trunc(*value.parts, INDEX) if self.element == INDEX else value.parts[0]
        _builder().store(entry, (self + offset)._address)


class Indices(Pointer):
    """Integers from 0 to 2³¹ - 1."""

    element = INDEX


class Words(Pointer):
    element = INTEGER


class Doubles(Pointer):
    element = DOUBLE


class Reals(Pointer):
    def load(self, strip: Strip) -> Value:
        return Value(*(_builder().load(place, align=4) for place in self._places(strip)))

    def store(self, value: Value) -> None:
        for part, place in zip(value.parts, self._places([p.type.count for p in value.parts])):
            _builder().store(part, place, align=4)

    def add(self, value: Value) -> None:
        self.store(self.load(tuple(part.type.count for part in value.parts)) + value)

    def prefetch(self) -> None:
        """Start to load this cache line, without waiting for it."""
        builder, byte = _builder(), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, INDEX, INDEX, INDEX])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        read, into_every_cache, data = map(INDEX, (0, 3, 1))
        builder.call(hint, [builder.bitcast(self._address, byte), read, into_every_cache, data])

    def _places(self, strip: Sequence[int]) -> Iterator[Any]:
        for register, lanes in enumerate(strip):
            kind = ir.VectorType(TRACE.get().real, lanes).as_pointer()
            yield _builder().bitcast((self + sum(strip[:register]))._address, kind)


def ones(lanes: int) -> Value:
    return Value(ir.VectorType(TRACE.get().real, lanes)([1.0] * lanes))


def zeros(strip: Strip) -> Value:
    return Value(*(ir.VectorType(TRACE.get().real, lanes)(None) for lanes in strip))


def sums(strips: Sequence[Value]) -> Value:
    """Return a register with the sum of each of one or four strips."""
    registers = [strip.folded(len(strips)).parts[0] for strip in strips]
    if len(registers) == 1:
        return Value(*registers)

    def merged(a: Any, b: Any, firsts: list[int], seconds: list[int]) -> Any:
        return _added(_lanes(a, firsts, b), _lanes(a, seconds, b))

    pairs = (merged(registers[k], registers[k + 1], [0, 4, 2, 6], [1, 5, 3, 7]) for k in (0, 2))
    return Value(merged(next(pairs), next(pairs), [0, 1, 4, 5], [2, 3, 6, 7]))


def loop(start: Value | int, stop: Value, step: int = 1) -> Iterator[Value]:
    """Write a loop over `range(start, stop, step)` around the body of a `for` statement."""
    builder, in_scope = _builder(), TRACE.get().variables
    outer, counter, before = len(in_scope), Variable(start), builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    # Each variable holds either its value from before the loop, or that of the last round.
    merged = {variable: [builder.phi(p.type) for p in variable.parts] for variable in in_scope}

    def arrive(source: Any) -> None:
        for variable, merges in merged.items():
            for merge, part in zip(merges, variable.parts):
                merge.add_incoming(part, source)
            variable.parts = tuple(merges)

    arrive(before)
    builder.cbranch(builder.icmp_signed("<", *counter.parts, *stop.parts), body, after)
    builder.position_at_end(body)
    yield Value(*counter.parts)
    counter += step
    arrive(builder.block)
    builder.branch(test)
    builder.position_at_end(after)
    del in_scope[outer:]


def call(address: Value, arguments: Sequence[Value]) -> None:
    """Call the function at `address`, which takes integers or addresses."""
    routine = _builder().inttoptr(*address.parts, signature(len(arguments)).as_pointer())
    _builder().call(routine, [argument.parts[0] for argument in arguments])


def signature(arguments: int) -> ir.FunctionType:
    return ir.FunctionType(ir.VoidType(), [INTEGER] * arguments)


def _builder() -> Any:
    return TRACE.get().builder


def _value(number: Value | int | float) -> Value:
    if isinstance(number, Value):
        return number
    return Value(INTEGER(number) if isinstance(number, int) else DOUBLE(number))


def _added(first: Any, second: Any) -> Any:
    return (Value(first) + Value(second)).parts[0]


def _lanes(register: Any, lanes: Sequence[int], following: Any = None) -> Any:
    """Pick lanes of a register. Those past its end come from the `following` one, or are zero."""
    if following is None:
        following, lanes = register.type(None), [min(k, register.type.count) for k in lanes]
    picks = ir.VectorType(INDEX, len(lanes))(list(lanes))
    return _builder().shuffle_vector(register, following, picks)


def _broadcast(scalar: Any, kind: Any) -> Any:
    if not isinstance(kind, ir.VectorType):
        return scalar
    return _lanes(_builder().insert_element(kind(None), scalar, INDEX(0)), [0] * kind.count)

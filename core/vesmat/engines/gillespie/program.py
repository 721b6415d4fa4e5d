"""Written rate laws as a program for `interpreter`: a list of operations, each of which acts on every lane.

An operand is the offset of a field of the lanes. Besides A, B and NV, those are *registers*, which follow the other
fields: one for each number in the formulas, and one for the result of each operation. So formulas that differ only in
their numbers have the same operations, and can share lanes.
"""

import functools
import math
from typing import NamedTuple

from vesmat.engines.gillespie.lanes import FIRST_REGISTER, LANES, NV, A, B
from vesmat.model.formula import Call, Tree
from vesmat.model.laws import Formulas

ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, SQRT, EXP, LOG, POWER, SET_RATES = range(11)
_BINARY = {"+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "min": MINIMUM, "max": MAXIMUM}
_UNARY = {"sqrt": SQRT, "exp": EXP, "ln": LOG}
# Whole powers up to this are made by repeated squaring. That is faster than a logarithm, and exact for small counts.
_LARGEST_WHOLE_POWER = 1024


class Program(NamedTuple):
    operations: tuple[tuple[int, int, int, int], ...]
    """Each is a code, the result and two operands. The last is SET_RATES, followed by the three factors."""
    number_registers: tuple[int, ...]
    numbers: tuple[float, ...]
    registers: int


class _Compiler:
    def __init__(self) -> None:
        self.results: dict[tuple[int, int, int], int] = {}
        self.numbers: dict[int, float] = {}

    def _free_register(self) -> int:
        return FIRST_REGISTER + (len(self.results) + len(self.numbers)) * LANES

    def number(self, value: float) -> int:
        register = self._free_register()
        self.numbers[register] = value
        return register

    def emit(self, code: int, x: int, y: int | None = None) -> int:
        """The register that holds the result. An operation that was made before is not made again."""
        operation = (code, x, x if y is None else y)
        if operation not in self.results:
            self.results[operation] = self._free_register()
        return self.results[operation]

    def _variable(self, name: str) -> int:
        if name == "phi":
            return self.emit(DIVIDE, B, self.emit(ADD, A, B))
        if name == "size":
            return self.emit(DIVIDE, self.emit(ADD, A, B), NV)
        return A if name == "a" else B

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self.emit(DIVIDE, self.number(1.0), self._whole_power(base, -exponent))
        if exponent == 0:
            return self.number(1.0)
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        square = self.emit(MULTIPLY, half, half)
        return self.emit(MULTIPLY, square, base) if exponent % 2 else square

    def _power(self, base: Tree, exponent: Tree) -> int:
        x = self.compile(base)
        is_number = isinstance(exponent, float) and math.isfinite(exponent)
        if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _LARGEST_WHOLE_POWER:
            return self._whole_power(x, int(exponent))
        if exponent == 0.5:
            return self.emit(SQRT, x)
        base_is_positive = base in ("size", "a") or (isinstance(base, float) and 0 < base < math.inf)
        # exp(y·ln x) is wrong only for 0^0 and for a negative base with a whole exponent. The library's power is
        # slower.
        if base_is_positive or (is_number and not float(exponent).is_integer()):  # type: ignore[arg-type]
            return self.emit(EXP, self.emit(MULTIPLY, self.compile(exponent), self.emit(LOG, x)))
        return self.emit(POWER, x, self.compile(exponent))

    def compile(self, tree: Tree) -> int:
        if isinstance(tree, str):
            return self._variable(tree)
        if not isinstance(tree, Call):
            return self.number(tree)
        operator, arguments = tree
        if operator == "^":
            return self._power(*arguments)
        if operator in _BINARY:
            return functools.reduce(functools.partial(self.emit, _BINARY[operator]), map(self.compile, arguments))
        if operator in _UNARY:
            return self.emit(_UNARY[operator], self.compile(arguments[0]))
        if operator == "abs":
            x = self.compile(arguments[0])
            return self.emit(MAXIMUM, x, self.emit(MULTIPLY, self.number(-1.0), x))
        return self.compile(_in_simpler_terms(tree))


def _in_simpler_terms(call: Call) -> Tree:
    def of(operator: str, *arguments: Tree) -> Call:
        return Call(operator, arguments)

    x, *others = call.arguments
    if call.operator == "negative":
        return of("*", -1.0, x)
    if call.operator == "log10":
        return of("/", of("ln", x), math.log(10))
    if call.operator == "tanh":
        return of("-", 1.0, of("/", 2.0, of("+", of("exp", of("*", 2.0, x)), 1.0)))
    half, n = others
    return of("/", 1.0, of("+", 1.0, of("^", of("/", half, x), n)))


@functools.lru_cache(maxsize=1024)
def program_for(formulas: Formulas | None) -> Program:
    """The program of the three factors. It is empty for named laws."""
    if formulas is None:
        return Program((), (), (), 0)
    compiler = _Compiler()
    fusion, maturation, budding = map(compiler.compile, formulas.trees)
    operations = [(code, result, x, y) for (code, x, y), result in compiler.results.items()]
    return Program(
        operations=(*operations, (SET_RATES, fusion, maturation, budding)),
        number_registers=tuple(compiler.numbers),
        numbers=tuple(compiler.numbers.values()),
        registers=len(compiler.results) + len(compiler.numbers),
    )

"""Written laws in the lanes: their translation into a program, and the kernel that runs it.

It takes the operations of a program one by one, and applies each to all lanes in a vector loop. The cost of choosing
the operation is so shared among 64 runs. The interpreter is compiled once, and the kernels call it through its address:
a copy inlined in each would lengthen every kernel's compilation.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vesmat.model.formula import Call, Tree
from vesmat.model.laws import LARGEST_FACTOR, Formulas
from vesmat.solvers.gillespie.lanes import (
    BUDDING_CONSTANT,
    EVENTS_LEFT,
    FAULT_A,
    FAULT_B,
    FAULT_ORDER,
    FIRST_REGISTER,
    INFLUX,
    IS_FAULTY,
    LANES,
    MATURATION_FACTOR,
    NV,
    ORDER,
    A,
    B,
    K,
)
from vesmat.solvers.gillespie.vector_math import exp, log
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import WHOLE, helper, kernel

# Written rate laws as a program for `interpreter`: a list of operations, each of which acts on every lane.
#
# An operand is the offset of a field of the lanes. Besides A, B and NV, those are *registers*, which follow the other
# fields: one for each number in the formulas, and one for the result of each operation. So formulas that differ only in
# their numbers have the same operations, and can share lanes.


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


# The interpreter that evaluates written rate laws in lanes, so that editing a formula compiles nothing.


# Floats below this lose digits, and `log` does not take them.
_LEAST_NORMAL = 2.0**-1022
# Beyond these, e^x is 0 or infinite in a float.
_LEAST_EXPONENT, _GREATEST_EXPONENT = -800.0, 800.0


def _pointer_cast(element: Any) -> Any:
    @intrinsic
    def cast(_typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), generate

    return cast


_reals_at = _pointer_cast(types.float64)
_wholes_at = _pointer_cast(types.int64)


@intrinsic
def _call_at(_typing: Any, address: Any, lanes: Any, width: Any, operations: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(64)

        def address_of(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            return builder.ptrtoint(array.data, whole)

        function = builder.inttoptr(arguments[0], ir.FunctionType(whole, [whole] * 3).as_pointer())
        return builder.call(function, [address_of(1), arguments[2], address_of(3)])

    return types.int64(types.int64, lanes, types.int64, operations), generate


call_interpreter: Any = _call_at
"""From a kernel: call_interpreter(address, lanes, width, operations)."""


@helper
def _any_exp(x: float) -> float:
    """e^x for every float. As a square, it overflows and underflows as the library's does."""
    root = exp(0.5 * min(max(x, _LEAST_EXPONENT), _GREATEST_EXPONENT))
    return root * root if x == x else x


@helper
def _any_log(x: float) -> float:
    """ln x for every float."""
    is_tiny = x < _LEAST_NORMAL
    value = log(x * 2.0**64 if is_tiny else x) - (64 * math.log(2) if is_tiny else 0.0)
    value = -math.inf if x == 0 else value
    value = math.inf if x == math.inf else value
    return value if x >= 0 else math.nan


@helper
def _set_rates(lanes: Any, width: int, fusion: int, maturation: int, budding: int) -> int:
    """Multiply the rates by their factors. A bad rate becomes 0, and if its run is not over, the state is recorded."""
    faults = 0
    for i in range(width):
        on_fusion = lanes[fusion + i]
        on_maturation = lanes[maturation + i]
        on_budding = lanes[budding + i]
        influx = lanes[INFLUX + i] * on_fusion
        budding_constant = lanes[K + i] * on_budding
        outflux = budding_constant * lanes[B + i]
        fusion_is_good = (influx >= 0) & (abs(on_fusion) < LARGEST_FACTOR)
        maturation_is_good = (on_maturation >= 0) & (on_maturation < LARGEST_FACTOR)
        budding_is_good = (outflux >= 0) & (abs(on_budding) < LARGEST_FACTOR)
        lanes[INFLUX + i] = influx if fusion_is_good else 0.0
        lanes[MATURATION_FACTOR + i] = on_maturation if maturation_is_good else 0.0
        lanes[BUDDING_CONSTANT + i] = budding_constant if budding_is_good else 0.0
        is_good = fusion_is_good & maturation_is_good & budding_is_good & (influx + on_maturation + outflux > 0)
        is_faulty = (lanes[A + i] > 0) & (lanes[EVENTS_LEFT + i] > 0) & (not is_good)
        lanes[IS_FAULTY + i] = 1.0 if is_faulty else 0.0
        faults += is_faulty
    if faults:
        for i in range(width):
            if lanes[IS_FAULTY + i]:
                lanes[FAULT_A + i] = lanes[A + i]
                lanes[FAULT_B + i] = lanes[B + i]
                lanes[FAULT_ORDER + i] = lanes[ORDER + i]
    return faults


@kernel("the simulation kernel", WHOLE, WHOLE, WHOLE)
def interpret(lanes_address: int, width: int, operations_address: int) -> int:
    """Run a program in the first `width` lanes, and return how many of them have a bad rate."""
    lanes = _reals_at(lanes_address)
    operations = _wholes_at(operations_address)
    place = 0
    while True:
        code, out, x, y = operations[place], operations[place + 1], operations[place + 2], operations[place + 3]
        place += 4
        if code == MULTIPLY:
            for i in range(width):
                lanes[out + i] = lanes[x + i] * lanes[y + i]
        elif code == ADD:
            for i in range(width):
                lanes[out + i] = lanes[x + i] + lanes[y + i]
        elif code == SUBTRACT:
            for i in range(width):
                lanes[out + i] = lanes[x + i] - lanes[y + i]
        elif code == DIVIDE:
            for i in range(width):
                lanes[out + i] = lanes[x + i] / lanes[y + i]
        elif code == MINIMUM:
            for i in range(width):
                first, second = lanes[x + i], lanes[y + i]
                lanes[out + i] = first if (first < second) | (first != first) else second
        elif code == MAXIMUM:
            for i in range(width):
                first, second = lanes[x + i], lanes[y + i]
                lanes[out + i] = first if (first > second) | (first != first) else second
        elif code == SQRT:
            for i in range(width):
                lanes[out + i] = math.sqrt(lanes[x + i])
        elif code == EXP:
            for i in range(width):
                lanes[out + i] = _any_exp(lanes[x + i])
        elif code == LOG:
            for i in range(width):
                lanes[out + i] = _any_log(lanes[x + i])
        elif code == POWER:
            for i in range(width):
                lanes[out + i] = np.power(lanes[x + i], lanes[y + i])
        else:
            return _set_rates(lanes, width, out, x, y)


@functools.cache
def _address_of(dispatcher: Any) -> int:
    (compiled,) = dispatcher.overloads.values()
    return types.CompileResultWAP(compiled).address


def interpreter_address(control: Control) -> int:
    return _address_of(interpret.load(control))

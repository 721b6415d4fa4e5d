"""The interpreter that evaluates written rate laws in lanes, so that editing a formula compiles nothing.

It takes the operations of a `program` one by one, and applies each to all lanes in a vector loop. The cost of choosing
the operation is so shared among 64 runs. The interpreter is compiled once, and the kernels call it through its address:
a copy inlined in each would lengthen every kernel's compilation.
"""

import functools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vesmat.engines.control import Control
from vesmat.engines.gillespie import program
from vesmat.engines.gillespie.lanes import (
    BUDDING_CONSTANT,
    EVENTS_LEFT,
    FAULT_A,
    FAULT_B,
    FAULT_ORDER,
    INFLUX,
    IS_FAULTY,
    MATURATION_FACTOR,
    ORDER,
    A,
    B,
    K,
)
from vesmat.engines.gillespie.vector_math import exp, log
from vesmat.engines.jit import WHOLE, helper, kernel
from vesmat.model.laws import LARGEST_FACTOR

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
        if code == program.MULTIPLY:
            for i in range(width):
                lanes[out + i] = lanes[x + i] * lanes[y + i]
        elif code == program.ADD:
            for i in range(width):
                lanes[out + i] = lanes[x + i] + lanes[y + i]
        elif code == program.SUBTRACT:
            for i in range(width):
                lanes[out + i] = lanes[x + i] - lanes[y + i]
        elif code == program.DIVIDE:
            for i in range(width):
                lanes[out + i] = lanes[x + i] / lanes[y + i]
        elif code == program.MINIMUM:
            for i in range(width):
                first, second = lanes[x + i], lanes[y + i]
                lanes[out + i] = first if (first < second) | (first != first) else second
        elif code == program.MAXIMUM:
            for i in range(width):
                first, second = lanes[x + i], lanes[y + i]
                lanes[out + i] = first if (first > second) | (first != first) else second
        elif code == program.SQRT:
            for i in range(width):
                lanes[out + i] = math.sqrt(lanes[x + i])
        elif code == program.EXP:
            for i in range(width):
                lanes[out + i] = _any_exp(lanes[x + i])
        elif code == program.LOG:
            for i in range(width):
                lanes[out + i] = _any_log(lanes[x + i])
        elif code == program.POWER:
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

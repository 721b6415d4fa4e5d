"""Warns if the kernels are compiled for a CPU that has no fused multiply-add (FMA) instruction.

The kernels ask for FMA explicitly, so that they give the same bits on every CPU. Without the instruction each FMA
becomes a call to the C library, and the loops around it can no longer be vectorised.
"""

import functools
import logging

import llvmlite.binding as llvm

_ONE_FMA = """
declare double @llvm.fma.f64(double, double, double)

define double @probe(double %x, double %y, double %z) {
    %result = call double @llvm.fma.f64(double %x, double %y, double %z)
    ret double %result
}
"""


def has_fma(triple: str, cpu_name: str, features: str) -> bool:
    """Whether LLVM compiles an FMA to one instruction for this target.

    LLVM is asked because the list of features does not settle it: a CPU's name also implies features.
    """
    if not triple.startswith("x86_64"):
        # FMA is part of the base instruction set of arm64 and of POWER.
        return True
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu_name, features=features, opt=0)
    return "vfmadd" in machine.emit_assembly(llvm.parse_assembly(_ONE_FMA))


@functools.cache
def warn_once_without_fma(triple: str, cpu_name: str, features: str) -> None:
    if not has_fma(triple, cpu_name, features):
        logging.getLogger("vesmat").warning(
            "The kernels are compiled for a CPU without fused multiply-add (FMA), so simulation is about 15 times "
            "slower. Results are the same. Unset NUMBA_CPU_NAME and NUMBA_CPU_FEATURES if they are set; on a virtual "
            "machine, pass the host's CPU type through."
        )

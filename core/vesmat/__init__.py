"""The stochastic model of organelle maturation of Vagne and Sens (arXiv:1606.01075).

Only the names in `__all__` are public. They are imported when first used, so that `import vesmat` is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vesmat.version import __version__

if TYPE_CHECKING:
    from vesmat.analyses.scan.table import Table
    from vesmat.analyses.trace.paths import Trace
    from vesmat.api import (
        analyse,
        batch,
        boundary,
        cargo,
        figure,
        film,
        fit,
        infer,
        plan,
        run,
        scan,
        sensitivity,
        trace,
    )
    from vesmat.errors import Cancelled, InputError, VesmatError
    from vesmat.io.config import load_model
    from vesmat.io.loading import load
    from vesmat.io.saving import save
    from vesmat.model import Model
    from vesmat.model.presets import preset
    from vesmat.solvers.closed_form import log10_tau_from, paper_estimates
    from vesmat.solvers.result import Result

__all__ = [
    "Cancelled",
    "InputError",
    "Model",
    "Result",
    "Table",
    "Trace",
    "VesmatError",
    "__version__",
    "analyse",
    "batch",
    "boundary",
    "cargo",
    "figure",
    "film",
    "fit",
    "infer",
    "load",
    "load_model",
    "log10_tau_from",
    "paper_estimates",
    "plan",
    "preset",
    "run",
    "save",
    "scan",
    "sensitivity",
    "trace",
]

# The module that defines each public name. Those that are not listed are in `api`.
_MODULE_OF = {
    "Cancelled": "errors",
    "InputError": "errors",
    "Model": "model",
    "Result": "solvers.result",
    "Table": "analyses.scan.table",
    "Trace": "analyses.trace.paths",
    "VesmatError": "errors",
    "load": "io.loading",
    "load_model": "io.config",
    "log10_tau_from": "solvers.closed_form",
    "paper_estimates": "solvers.closed_form",
    "preset": "model.presets",
    "save": "io.saving",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'vesmat' has no attribute {name!r}")
    module = importlib.import_module(f"vesmat.{_MODULE_OF.get(name, 'api')}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__

"""The stochastic model of organelle maturation of Vagne and Sens (arXiv:1606.01075).

Only the names in `__all__` are public. They are imported when first used, so that `import vesmat` is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vesmat.moved import serve_old_modules
from vesmat.version import __version__

if TYPE_CHECKING:
    from vesmat.api import analyse, batch, boundary, figure, fit, infer, run, scan, trace
    from vesmat.engines.theory.closed_form import log10_tau_from, paper_estimates
    from vesmat.errors import Cancelled, InputError, VesmatError
    from vesmat.files.config import load_model
    from vesmat.files.loading import load
    from vesmat.files.saving import save
    from vesmat.model import Model
    from vesmat.model.presets import preset
    from vesmat.paths import Trace
    from vesmat.result import Result
    from vesmat.table import Table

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
    "figure",
    "fit",
    "infer",
    "load",
    "load_model",
    "log10_tau_from",
    "paper_estimates",
    "preset",
    "run",
    "save",
    "scan",
    "trace",
]

_HOMES = {
    "errors": ("Cancelled", "InputError", "VesmatError"),
    "files.config": ("load_model",),
    "files.loading": ("load",),
    "files.saving": ("save",),
    "model": ("Model",),
    "paths": ("Trace",),
    "model.presets": ("preset",),
    "result": ("Result",),
    "table": ("Table",),
    "engines.theory.closed_form": ("log10_tau_from", "paper_estimates"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'vesmat' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "api")
    return getattr(importlib.import_module(f"vesmat.{home}"), name)


def __dir__() -> list[str]:
    return __all__


serve_old_modules()

"""The stochastic model of organelle maturation of Vagne and Sens (arXiv:1606.01075).

Only the names in `__all__` are public. They are imported when first used, so that `import vesmat` is instant.
"""

import importlib
from typing import Any

# `__init__.pyi` repeats these for editors and type checkers.
_MODULE_OF = {
    "Cancelled": "errors",
    "InputError": "errors",
    "VesmatError": "errors",
    "__version__": "version",
    "Model": "model",
    "preset": "model.presets",
    "save": "io.saving",
    "load": "opening",
    "load_model": "opening",
    "log10_tau_from": "solvers.closed_form",
    "paper_estimates": "solvers.closed_form",
    "Result": "solvers.result",
    "run": "solvers.run",
    "Table": "analyses.scan.table",
    "batch": "analyses.scan.jobs",
    "scan": "analyses.scan.jobs",
    "boundary": "analyses.boundary.search",
    "cargo": "analyses.cargo",
    "compare": "analyses.comparison",
    "figure": "analyses.figures.pages",
    "population": "analyses.population.sampling",
    "infer": "analyses.infer.search",
    "sensitivity": "analyses.sensitivity.effects",
    "analyse": "analyses.theory",
    "Trace": "analyses.trace.answer",
    "trace": "analyses.trace.tracing",
    "fit": "fitting.fit",
    "film": "fitting.synthetic",
    "plan": "fitting.planning",
}
# The class of each kind of answer, by the name that the kind has in files.
_CLASS_OF = {
    "run": "solvers.result.Result",
    "table": "analyses.scan.table.Table",
    "boundary": "analyses.boundary.answer.Boundary",
    "cargo": "analyses.cargo.Cargo",
    "figure": "analyses.figures.answer.Figure",
    "inference": "analyses.infer.answer.Inference",
    "population": "analyses.population.answer.Population",
    "sensitivity": "analyses.sensitivity.answer.Sensitivity",
    "theory": "analyses.theory.Analysis",
    "trace": "analyses.trace.answer.Trace",
    "aligned": "analyses.trace.aligned.AlignedTrace",
    "fit": "fitting.answer.Fit",
    "film": "fitting.synthetic.SyntheticFilm",
    "plan": "fitting.planning.Plan",
}

__all__ = sorted(_MODULE_OF)


def _imported(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"vesmat.{module}"), name)


def answer_class(kind: str) -> Any:
    """The class that opens a stored answer of this kind."""
    if kind not in _CLASS_OF:
        raise ValueError(f"the kind {kind!r}")
    return _imported(_CLASS_OF[kind])


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'vesmat' has no attribute {name!r}")
    return _imported(f"{_MODULE_OF[name]}.{name}")


def __dir__() -> list[str]:
    return __all__

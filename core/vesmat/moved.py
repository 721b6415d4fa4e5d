"""Lets old pickles find the classes that have moved since they were written.

A pickle names each class by its module, and `pickle.load` imports that module. Python imports `vesmat` before any
module inside it, and `vesmat` installs the finder below, so this works in a process that has imported nothing.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each module that is gone: the classes that a public function returned from it, and the module that has each now.
MOVED_CLASSES: dict[str, dict[str, str]] = {
    "vesmat.analysis": {"Analysis": "vesmat.questions.analysis"},
    "vesmat.inference": {"Inference": "vesmat.questions.inference", "Solution": "vesmat.questions.inference"},
    "vesmat.theory": {},
    "vesmat.theory.closed_form": {"Estimates": "vesmat.engines.theory.closed_form"},
    "vesmat.theory.mean_field": {
        "Onset": "vesmat.engines.theory.mean_field",
        "SteadyState": "vesmat.engines.theory.mean_field",
        "Trajectory": "vesmat.engines.theory.mean_field",
    },
    "vesmat.theory.portrait": {"Portrait": "vesmat.engines.theory.portrait"},
    "vesmat.units": {"Span": "vesmat.model.units"},
}


class OldModuleImporter:
    """A finder and loader for `sys.meta_path`, which makes each old module on demand from `MOVED_CLASSES`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in MOVED_CLASSES:
            return None
        # Only a package can have modules inside it, as `vesmat.theory` had. It does the others no harm.
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Returning None asks Python for an ordinary empty module."""

    def exec_module(self, module: ModuleType) -> None:
        for class_name, new_module in MOVED_CLASSES[module.__name__].items():
            setattr(module, class_name, getattr(importlib.import_module(new_module), class_name))


def serve_old_modules() -> None:
    # Python asks its finders in order, so this one hears only of modules that do not exist.
    sys.meta_path.append(OldModuleImporter())

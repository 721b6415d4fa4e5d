"""The job behind the Fit view, and its options written as flags."""

import shlex
from typing import Any, NamedTuple

from vesmat.analyses.infer.measured import SOLVED_FOR
from vesmat.errors import InputError, quoted
from vesmat.fitting.answer import Fit
from vesmat.fitting.inputs import OPTIONS
from vesmat.model import Model, law_name
from vesmat_tui.explorer.jobs import ENGINES, Job
from vesmat_tui.recipe import Recipe

_OPTIONS = (*OPTIONS, "encoding")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def as_flags(options: dict[str, str]) -> str:
    return shlex.join(word for name, value in options.items() for word in (_flag(name), value))


def parse_flags(text: str) -> dict[str, str]:
    """Read flags such as "--a 2 --by strain" into keyword arguments of `fit`."""
    try:
        parts = shlex.split(text)
    except ValueError:
        parts = [text]  # An unclosed quote is refused below, as a flag without a value.
    names = [flag.removeprefix("--").replace("-", "_") for flag in parts[::2]]
    values = parts[1::2]
    if len(names) != len(values) or any(name not in _OPTIONS for name in names):
        flags = ", ".join(map(_flag, _OPTIONS))
        raise InputError(f"{quoted(text)} is not allowed: give a value after each flag, from {flags}.")
    return dict(zip(names, values, strict=True))


def assumed_laws(model: Model) -> Model:
    """The data choose among the named fusion laws. A written one is assumed, like the other laws."""
    return model.replace(fusion="constant") if law_name(model, "fusion") else model


class FitRequest(NamedTuple):
    """All that a fit depends on."""

    paths: tuple[str, ...]
    options: dict[str, str]
    laws: Model
    seed: int

    def recipe(self) -> Recipe:
        return Recipe("fit", self.laws, self.options | {"seed": self.seed}, varying=SOLVED_FOR, files=self.paths)

    def run(self, job: Job) -> Fit | InputError:
        """A refusal is returned, since the user can answer it by changing an option. Unfinished fits are reported."""
        job.needs((*ENGINES, "vesmat.fitting.fit", "vesmat.fitting.fitter"))
        from vesmat.fitting.fit import fit

        options: dict[str, Any] = {"seed": self.seed, **self.options}
        try:
            return job.call(fit, self.paths, self.laws, show=job.report, **options)
        except InputError as error:
            return error

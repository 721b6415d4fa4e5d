"""All that a program can rely on, as JSON. With a release installed: python tests/surface.py > tests/data/NAME.json"""

import dataclasses
import inspect
import json
import re
import subprocess
import sysconfig
from pathlib import Path

import typer

import vesmat
from vesmat_tui.cli.app import app


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)] for p in parameters]


def fitted():
    """One of everything in a fit, which 0.1.0 did not have."""
    if "fit" not in vesmat.__all__:
        return {}
    fit = vesmat.load(Path(__file__).parent / "data" / "format2" / "fit.json")
    return {"Fit": fit, "GroupFit": fit[0], "Read": fit[0].read, "Estimate": fit[0].eta}


def positional_fields(thing):
    """The fields that a program can give, match or unpack by position."""
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing) if not field.kw_only]
    return list(getattr(thing, "_fields", ()))


def returned():
    """One of everything that the public functions hand out, directly or inside something else."""
    model = vesmat.Model(j=2, fusion="homotypic")
    result, table = vesmat.run(model, runs=50, seed=1), vesmat.scan(axes={"j": [1, 2]})
    boundary, trace = vesmat.boundary(axes={"size": [4]}), vesmat.trace(seed=1)
    analysis, inference = vesmat.analyse(model), vesmat.infer(organelle="yeast")
    return {
        "Model": model,
        "Result": result,
        "Distribution": result.distributions["n_mat"],
        "Table": table,
        "Settings": table.settings,
        "Boundary": boundary,
        "Crossing": boundary.crossings[0],
        "Trace": trace,
        "PathSettings": trace.settings,
        "Analysis": analysis,
        "Portrait": analysis.portrait,
        "SteadyState": analysis.portrait.steady_states[0],
        "Trajectory": analysis.portrait.trajectory,
        "Onset": analysis.onset,
        "Estimates": vesmat.paper_estimates(vesmat.Model()),
        "Inference": inference,
        "Span": inference.eta,
        "Solution": inference.solutions[0],
        "Page": vesmat.figure("oscillation", seed=1),
        **fitted(),
    }


def spellings(parameter):
    """The ways to give a command's parameter. A user never types the name of a positional argument."""
    if parameter.param_type_name == "argument":
        return ["ARGUMENT"]
    return parameter.opts + parameter.secondary_opts


def flags():
    commands = typer.main.get_command(app).commands
    found = {name: sorted(flag for option in c.params for flag in spellings(option)) for name, c in commands.items()}
    usage = subprocess.check_output([Path(sysconfig.get_path("scripts")) / "vesmat-tui", "--help"], text=True)
    return found | {"vesmat-tui": sorted(set(re.findall(r"^  (--[\w-]+)", usage, re.MULTILINE)))}


def surface():
    things = returned()
    public = {name: getattr(vesmat, name) for name in vesmat.__all__}
    callables = {name: value for name, value in public.items() if inspect.isfunction(value) or name == "Model"}
    attributes = {kind: [name for name in dir(thing) if not name.startswith("_")] for kind, thing in things.items()}
    for kind, names in attributes.items():
        members = {f"{kind}.{name}": getattr(things[kind], name) for name in names}
        callables |= {name: member for name, member in members.items() if inspect.ismethod(member)}
    return {
        "names": sorted(public),
        "signatures": {name: signature(function) for name, function in callables.items()},
        "attributes": attributes,
        "positional_fields": {kind: positional_fields(thing) for kind, thing in things.items()},
        "flags": flags(),
        "columns": {
            "Result": list(things["Result"].row()),
            "Boundary": list(next(things["Boundary"].rows())),
            "Trace": list(things["Trace"].to_pandas()),
            "Page": list(next(things["Page"].rows())),
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface()))

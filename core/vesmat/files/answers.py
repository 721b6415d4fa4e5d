"""What the files of cargo, of a sensitivity and of a comparison hold. vesmat writes these, but does not read them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from vesmat.model import held_pair
from vesmat.model.parameters import PARAMETERS
from vesmat.questions.cargo import Cargo
from vesmat.questions.comparison import Amount, changes, differing_parameters
from vesmat.questions.sensitivity import Sensitivity
from vesmat.result import Result
from vesmat.version import FORMAT_VERSION, __version__
from vesmat.words import exactly

_VERSIONS = {"format_version": FORMAT_VERSION, "version": __version__}
_OF_THE_RESULT = ("method", "status", "eta", "eta_se", "tau", "tau_se", "log10_tau", "runs", "seed", "note")
_OF_CARGO = ("stay_small", "stay_small_se", "stay_large", "stay_large_se", "stay_ratio", "stay_ratio_se", "note")


class Comparison(NamedTuple):
    pinned: Cargo
    current: Cargo
    seed: int | None
    """The seed of whatever was simulated for either model; None if nothing was."""


def _result_fields(result: Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _OF_THE_RESULT}


def _cargo_fields(cargo: Cargo) -> dict[str, Any]:
    return _result_fields(cargo.result) | {name: getattr(cargo, name) for name in _OF_CARGO}


def cargo_body(cargo: Cargo) -> dict[str, Any]:
    model = cargo.model
    return {"model": model, "held": held_pair(model), **_cargo_fields(cargo), "pulse_chase": cargo.pulse_chase}


def cargo_row(cargo: Cargo) -> dict[str, Any]:
    return cargo.model.to_dict() | _VERSIONS | _cargo_fields(cargo)


def sensitivity_body(sensitivity: Sensitivity) -> dict[str, Any]:
    return {
        "model": sensitivity.model,
        "held": sensitivity.held,
        **_result_fields(sensitivity.result),
        "seed": sensitivity.seed,
        "parameters": sensitivity.parameters,
    }


def sensitivity_rows(sensitivity: Sensitivity) -> Iterator[dict[str, Any]]:
    """A row for each parameter, followed by the model. A cell with several values has spaces between them."""
    model = {name: getattr(sensitivity.model, name) for name in PARAMETERS}
    common = {"held": " ".join(sensitivity.held), **model, "seed": sensitivity.seed, **_VERSIONS}
    for name, effect in sensitivity.parameters.items():
        lists = {key: " ".join(map(exactly, getattr(effect, key))) for key in ("range", "flips", "flips_se")}
        yield {"parameter": name} | vars(effect) | lists | common


def _amount(amount: Amount) -> dict[str, Any]:
    return {"value": amount.value, "se": amount.error, "is_lower_bound": amount.is_lower_bound}


def comparison_body(comparison: Comparison) -> dict[str, Any]:
    pinned, current = comparison.pinned, comparison.current
    amounts = ("pinned", "current", "difference", "factor")
    return {
        "pinned_model": pinned.model,
        "seed": comparison.seed,
        "differing": differing_parameters(pinned.model, current.model),
        "changes": {
            change.name: {name: _amount(getattr(change, name)) for name in amounts}
            | {"is_within_noise": change.is_within_noise}
            for change in changes(pinned, current)
        },
    }

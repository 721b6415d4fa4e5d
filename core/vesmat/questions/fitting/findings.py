"""What a fit reports."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from vesmat.errors import InputError, unknown
from vesmat.model import Model
from vesmat.version import FORMAT_VERSION, __version__
from vesmat.words import UNDECIDED

QUANTITIES = ("eta", "tau", "j", "km", "k", "size", "ratio")


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % interval. NaN is unknown, and an interval that ends at inf is only a lower bound."""

    value: float = math.nan
    low: float = 0.0
    high: float = math.inf
    prior_only: bool = False
    """Whether the data added next to nothing to what was assumed."""


@dataclass(frozen=True, kw_only=True)
class Read:
    """What was found in the file."""

    n: int
    """Compartments, before any was left out."""
    mean_duration: float
    """Of those, as the file has it."""
    used: int
    censored: int
    left_out: dict[str, int] = field(default_factory=dict)
    """How many, for each reason."""
    kind: str
    """"tracks" or "lifetimes"."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupFit:
    group: str | None
    read: Read
    adequate: bool | None = None
    """Whether the model describes the data. None if there were too few to ask."""
    p_value: float = math.nan
    """The share of films simulated from the fit that are stranger than the measured one."""
    verdict: str = UNDECIDED
    eta: Estimate = field(default_factory=lambda: Estimate(high=1.0))
    tau: Estimate = field(default_factory=Estimate)
    j: Estimate = field(default_factory=Estimate)
    km: Estimate = field(default_factory=Estimate)
    k: Estimate = field(default_factory=Estimate)
    size: Estimate = field(default_factory=Estimate)
    ratio: Estimate = field(default_factory=Estimate)
    fusion: str = UNDECIDED
    homotypic_probability: float = math.nan
    behaviour: str = UNDECIDED
    """The paper's class: "stochastic escape" or "quasi-deterministic maturation"."""
    model: Model | None = None
    """The best one."""
    notes: list[str] = field(default_factory=list)
    curves: dict[str, Any] = field(default_factory=dict, repr=False)
    """What is drawn: "survival", "course", "map" and "posterior", as far as there are any."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Of a group from the first: a difference in η, and a quotient of everything else."""

    group: str | None
    reference: str | None
    eta: Estimate
    quotients: dict[str, Estimate]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A fit for each group. `fit[0]` and `fit["wild type"]` each give one."""

    fits: list[GroupFit]
    differences: list[Difference] = field(default_factory=list)
    source: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    """The column that was taken for each role."""
    time_unit: str | None = None
    """Of τ, and inversely of the rates. None if the file does not say."""
    assumed: dict[str, Any] = field(default_factory=dict)
    """The parameters that were not fitted."""
    notes: list[str] = field(default_factory=list)
    seed: int | None = None
    version: str = __version__
    seconds: float = math.nan

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[GroupFit]:
        return iter(self.fits)

    def __getitem__(self, key: int | str) -> GroupFit:
        by_name = {str(fit.group): fit for fit in self.fits}
        if isinstance(key, str) and key not in by_name:
            raise unknown("group", key, by_name)
        return by_name[key] if isinstance(key, str) else self.fits[key]

    @property
    def model(self) -> Model | None:
        """The best model of the first group that has one."""
        return next((fit.model for fit in self.fits if fit.model), None)

    def best_model(self, group: str | None = None) -> Model:
        """That of one group, which may go unnamed only if it is alone."""
        if group is None and len(self) > 1:
            names = ", ".join(str(fit.group) for fit in self.fits)
            raise InputError(f"the fit has a model for each of {names}: name one, as in FILE#{self[0].group}.")
        if (model := self[0 if group is None else group].model) is None:
            raise InputError("the fit found no model: see its notes with `vesmat show`.")
        return model

    def rows(self) -> Iterator[dict[str, Any]]:
        """One for each group. The parameters are those of its best model, so that a row can go to `batch`."""
        for fit in self.fits:
            estimates: dict[str, Estimate] = {name: getattr(fit, name) for name in QUANTITIES}
            yield {
                "group": fit.group,
                "adequate": fit.adequate,
                "verdict": fit.verdict,
                **{name: estimates[name].value for name in ("eta", "tau")},
                **(fit.model.to_dict() if fit.model else dict.fromkeys(Model().to_dict())),
                **{f"{name}_{end}": getattr(e, end) for name, e in estimates.items() for end in ("low", "high")},
                "prior_only": " ".join(name for name, estimate in estimates.items() if estimate.prior_only),
                "favoured_fusion": fit.fusion,
                **{name: getattr(fit, name) for name in ("homotypic_probability", "behaviour", "p_value")},
                **{f"read_{name}": value for name, value in vars(fit.read).items() if name != "left_out"},
                "time_unit": self.time_unit,
                "notes": " | ".join(fit.notes),
                "seed": self.seed,
                "format_version": FORMAT_VERSION,
                "version": self.version,
            }

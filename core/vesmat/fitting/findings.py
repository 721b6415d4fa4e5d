"""The findings of a fit, as data.

They are a `GroupFit` for each group of compartments, and a `Difference` for each comparison between groups. Every
fitted number is an `Estimate`, which carries its interval.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from vesmat.errors import InputError, unknown
from vesmat.io.cells import is_gap
from vesmat.io.records import Record, Typed
from vesmat.model import Model
from vesmat.reporting.numbers import UNDECIDED
from vesmat.version import __version__

QUANTITIES = ("eta", "tau", "j", "km", "k", "size", "ratio")
FEWEST_FOR_A_VERDICT = 10
"""With fewer whole lives than this, the check of the model has little power, so no verdict is given."""


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % interval. NaN is unknown, and an interval that ends at inf is only a lower bound."""

    value: float = math.nan
    low: float = 0.0
    high: float = math.inf
    prior_only: bool = False
    """Whether the data added next to nothing to what was assumed."""

    @classmethod
    def from_record(cls, record: Record, typed: Typed) -> "Estimate":
        ends = {"low": -math.inf, "high": math.inf}
        return typed({**record, **{name: end for name, end in ends.items() if is_gap(record[name])}})


@dataclass(frozen=True, kw_only=True)
class Read:
    """What was found in the file."""

    n: int
    """The number of compartments in the file, before any was left out."""
    mean_duration: float
    """The mean duration of those compartments, as the file has it."""
    used: int
    """The number of compartments that were fitted."""
    censored: int
    """How many of the fitted compartments were cut off before their end."""
    left_out: dict[str, int] = field(default_factory=dict)
    """How many compartments were left out, for each reason."""
    kind: str
    """Either "tracks" or "lifetimes"."""
    measured_mean: float = math.nan
    """The mean of the lives that were fitted, in the unit of τ. It is NaN if a stored fit lacks it."""
    interval: float = 0.0
    """The time between frames. It is 0 if the times are not on a grid, or a stored fit lacks it."""
    stride: int = 1
    """One frame in so many was fitted."""
    averaged: int = 0
    """The number of tracks in the averaged traces."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupFit:
    """The fit of one group of compartments."""

    group: str | None
    read: Read
    adequate: bool | None = None
    """Whether the model describes the data. It is None if that could not be checked."""
    p_value: float = math.nan
    """The share of films simulated from the fit that are outliers at least as much as the measured one is."""
    settled: bool = True
    """False if the search did not settle, or piled up at an edge of the prior. No trait is then named."""
    verdict: str = UNDECIDED
    eta: Estimate = field(default_factory=lambda: Estimate(high=1.0))
    tau: Estimate = field(default_factory=Estimate)
    j: Estimate = field(default_factory=Estimate)
    km: Estimate = field(default_factory=Estimate)
    k: Estimate = field(default_factory=Estimate)
    size: Estimate = field(default_factory=Estimate)
    ratio: Estimate = field(default_factory=Estimate)
    peak_to_peak: Estimate = field(default_factory=Estimate)
    """The measured mean time from A's peak to B's, with its confidence interval. It needs no model."""
    fusion: str = UNDECIDED
    homotypic_probability: float = math.nan
    behaviour: str = UNDECIDED
    """The paper's class: "stochastic escape" or "quasi-deterministic maturation"."""
    model: Model | None = None
    """The model that fits best. The values of the estimates are this model's."""
    notes: list[str] = field(default_factory=list)
    curves: dict[str, Any] = field(default_factory=dict, repr=False)
    """The plots' data: "average", "model_average", "survival", "course", "map", "posterior" and "tracks", if any."""
    habits: dict[str, float | str] = field(default_factory=dict)
    """The habits of imaging that were found or given, each with its strength. See `habits`, and docs/fit.md."""
    traits: dict[str, Estimate] = field(default_factory=dict)
    """Those of `TRAITS` that were fitted, and any free constants."""
    finished: bool = True
    """If the work was stopped, there are at most rough estimates of η and τ, and the model was not checked."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """How a group differs from the reference group: η is subtracted; the rest are both divided and subtracted."""

    group: str | None
    reference: str | None
    eta: Estimate
    quotients: dict[str, Estimate]
    differences: dict[str, Estimate] = field(default_factory=dict)
    traits: dict[str, Estimate] = field(default_factory=dict)
    """The difference in each trait that was fitted."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    fits: list[GroupFit]
    differences: list[Difference] = field(default_factory=list)
    source: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    """The column that was taken for each role."""
    markers: list[str] = field(default_factory=list)
    """What the file calls A and B. It is empty without tracks, or if a stored fit lacks it."""
    time_unit: str | None = None
    """The unit of τ. The rates are per this unit. It is None if the file does not say."""
    assumed: dict[str, Any] = field(default_factory=dict)
    """The parameters that were not fitted."""
    notes: list[str] = field(default_factory=list)
    seed: int | None = None
    """It is None if the data were only read, and not fitted."""
    version: str = __version__
    seconds: float = math.nan
    abridged: bool = False
    """Whether `assumed` may be incomplete, so that a fusion law may have been assumed though it is not there."""

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[GroupFit]:
        return iter(self.fits)

    def __getitem__(self, key: int | str) -> GroupFit:
        if not isinstance(key, str):
            return self.fits[key]
        by_name = {str(fit.group): fit for fit in self.fits}
        if key not in by_name:
            raise unknown("group", key, by_name)
        return by_name[key]

    @property
    def model(self) -> Model | None:
        """The best model of the first group that has one."""
        return next((fit.model for fit in self.fits if fit.model), None)

    def best_model(self, group: str | None = None) -> Model:
        """The best model of one group. The group must be named if there are several."""
        if group is None and len(self) > 1:
            names = ", ".join(str(fit.group) for fit in self.fits)
            raise InputError(f"the fit has a model for each of {names}: name one, as in FILE#{self[0].group}.")
        model = self[0 if group is None else group].model
        if model is None:
            raise InputError("the fit found no model: see its notes with `vesmat show`.")
        return model

"""The options for drawing a result: the style of the file, what the colours show, and what to compare with."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vesmat.model.fields import Field, Fields

if TYPE_CHECKING:
    from vesmat.questions.cargo import Cargo
    from vesmat.result import Result
    from vesmat.table import Table

# fmt: off
DRAWING = Fields([
    Field("style", "style", "style", "Of a picture file. journal is one or two columns wide, with panel letters and no "
          "titles; column stacks the panels in one.", default="plain", choices=("plain", "journal", "column")),
    Field("colour", "colour", "colour", "What the colours of a map show.",
          default="eta", choices=("eta", "log10_tau", "n_mat")),
    Field("scaling", "scaling", "scaling", "The axes of histograms.",
          default="linear", choices=("linear", "log-counts", "log-values")),
])
# fmt: on


@dataclass(frozen=True)
class Drawing:
    style: str = "plain"
    colour: str = "eta"
    scaling: str = "linear"
    estimate: bool = False
    """Whether a map also has the paper's estimate of η."""
    pinned: "Result | Table | Cargo | None" = None
    """A second Result or Cargo, or a Table over the same axes, to compare with."""

    @classmethod
    def parse(cls, estimate: bool = False, pinned: "Result | Table | Cargo | None" = None, **given: Any) -> "Drawing":
        return cls(**DRAWING.parse(given), estimate=bool(estimate), pinned=pinned)

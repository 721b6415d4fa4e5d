"""How a result is to be drawn, as opposed to what it is."""

from dataclasses import dataclass
from typing import Any

from vesmat.model.fields import Field, Fields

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
    pinned: Any = None
    """A second Result, or a Table over the same axes, to compare with."""

    @classmethod
    def parse(cls, estimate: bool = False, pinned: Any = None, **given: Any) -> "Drawing":
        return cls(**DRAWING.parse(given), estimate=bool(estimate), pinned=pinned)

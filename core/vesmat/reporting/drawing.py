"""The options for drawing a result: the style of the file, what the colours show, and what to compare with."""

from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError
from vesmat.model.fields import Field, Fields

# fmt: off
DRAWING = Fields([
    Field("style", "style", "style", "Of a picture file. journal is one or two columns wide, with panel letters and no "
          "titles; column stacks the panels in one.", default="plain", choices=("plain", "journal", "column")),
    Field("colour", "colour", "colour", "What the colours of a map show.",
          default="eta", choices=("eta", "log10_tau", "n_mat", "stable_states")),
    Field("scaling", "scaling", "scaling", "The axes of histograms.",
          default="linear", choices=("linear", "log-counts", "log-values")),
])
# fmt: on
SCATTER_RUNS = 600
"""More specks than this would merge into a blot."""


@dataclass(frozen=True)
class Drawing:
    style: str = "plain"
    colour: str = "eta"
    scaling: str = "linear"
    estimate: bool = False
    """Whether a map also has the paper's estimate of η."""
    pinned: Any = None
    """A second Result or Cargo, or a Table over the same axes, to compare with."""
    exact: Any = None
    """The exact Result for the model of a simulated one, to be drawn over its bars."""
    bins: int = 60
    """The most bins that a histogram may have."""

    @classmethod
    def parse(cls, estimate: bool = False, pinned: Any = None, **given: Any) -> "Drawing":
        return cls(**DRAWING.parse(given), estimate=bool(estimate), pinned=pinned)

    def mismatch(self) -> InputError:
        return InputError(
            "pinned does not match what is drawn: give a Result for a Result, or a scan of the same axes."
        )

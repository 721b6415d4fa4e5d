"""The settings of a population. NumPy is not needed here, so that `--help` appears at once."""

from vesmat.model.fields import Field, Fields

# fmt: off
POPULATION_SETTINGS = Fields([
    Field("until", "until", "end time", "When the course ends. Default: some lives after the last change.",
          above_low=True),
    Field("points", "points", "grid points", "Times in the course, 0 and the end included.",
          default=61, low=2, high=10_000, whole=True),
    Field("runs", "runs", "places", "Places to simulate, each with one compartment or none. Default: enough for 1 %.",
          low=200, high=1e9, whole=True),
])
# fmt: on

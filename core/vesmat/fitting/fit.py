"""`fit`: its arguments, and the reading of its data. What needs NumPy or a kernel is imported once they are checked."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

from vesmat.fitting.answer import Fit
from vesmat.fitting.inputs import HABITS, READING_OPTIONS, KnownHabits
from vesmat.fitting.traits import TRAITS, Cell
from vesmat.model import Model
from vesmat.model.units import Measured
from vesmat.solvers.options import Sampling, model_or_default, parse_sampling


def fit(
    data: Any,
    model: Model | None = None,
    *,
    format: str | None = None,
    a: str | None = None,
    b: str | None = None,
    by: str | None = None,
    track: str | None = None,
    time: str | None = None,
    lifetime: str | None = None,
    censored: str | None = None,
    observed: str | None = None,
    count: str | None = None,
    final_size: str | None = None,
    channels: str | None = None,
    durations: str | None = None,
    first_frame: float | str | None = None,
    last_frame: float | str | None = None,
    interval: float | str | None = None,
    k: Measured | None = None,
    fusion: str | None = None,
    nv: int | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    steps: float | str | None = None,
    phi_commit: float | None = None,
    spread_j: float | None = None,
    spread_speed: float | None = None,
    simple: bool = False,
    free: Mapping[str, Measured] | Sequence[str] | str | None = None,
    follows_b: bool | str | None = None,
    threshold: bool | str | None = None,
    scaled: bool | str | None = None,
    smoothed: int | str | None = None,
    bleed: float | str | None = None,
    bleaching: bool | str | None = None,
    shortest: float | str | None = None,
    check: bool = False,
    encoding: str | None = None,
    **options: Unpack[Sampling],
) -> Fit:
    """η, τ and a verdict from the lifetimes or two-channel tracks in a file, a folder or a DataFrame.

    `data` may also be a list of these: files and DataFrames are pooled, and folders are groups. `first_frame` and
    `last_frame` are the film's, and `durations` says whether a lifetime counts its "frames" or the "steps" between.
    `format` names the program that wrote the tables, such as "trackmate", if their headings leave that open.

    `a` to `final_size` name columns whose headings are not the usual ones; `by` makes groups. `interval` is the time
    between frames, such as "2s", and `k` a range for the budding rate. `model` gives the rate laws that are assumed.
    The data choose the fusion law, unless `fusion` is given or the model's is not constant.

    The traits `nv` to `spread_speed` are fitted, unless they are given here, or the model does not have the paper's
    value. `simple` fixes the rest at the paper's values. `free` fits constants of written laws, as in {"n": (1, 8)}.

    `follows_b` to `bleaching` state what is known about the imaging. What is left out is found from the data.
    `shortest` is the shortest life that would have been seen, and by default is judged from those that were.
    With `check` no model is fitted. The Fit has what was read, the averaged traces and each group's `peak_to_peak`.
    """
    arguments = dict(locals())

    def given(names: Iterable[str]) -> dict[str, Any]:
        return {name: arguments[name] for name in names}

    cell = Cell.parse(model_or_default(model), fusion, simple, free, **given(TRAITS))
    seed, control, progress = parse_sampling(options)
    known_habits = KnownHabits.parse(**given(HABITS))
    from vesmat.fitting.preview import preview
    from vesmat.fitting.readers import reading

    named = reading.Named.parse(**given(READING_OPTIONS))
    measurements, source = reading.read_measurements(data, named, encoding, bool(check))
    budding = None if k is None else reading.rate_in(k, measurements.time_unit)
    if check:
        return preview(measurements, source)
    from vesmat.fitting.fitter import fit_measurements

    return fit_measurements(measurements, source, cell, budding, known_habits, seed, control, progress)

"""From the compartments in a file to the films of its groups: who is left out, who is censored, and in what time."""

from dataclasses import dataclass, field, replace

import numpy as np

from vesmat.errors import InputError, quoted
from vesmat.files.measurements.columns import FRAME
from vesmat.model.units import seconds_in
from vesmat.questions.fitting.film import Film, Group
from vesmat.words import number

Found = dict[str | None, "Compartments"]
"""By group."""

MOST_GROUPS = 24
# Tracks are aligned even if gaps make a few start this late: in frames, and as a share of the mean life.
_FRAMES_LATE, _SHARE_LATE = 3, 0.15
BEFORE_THE_FILM, SPLIT = "began before the film", "split or merged"


@dataclass(frozen=True, eq=False)
class Compartments:
    """All that the file has of one group, one entry each, in the file's unit of time."""

    film: Film
    durations: np.ndarray
    """As the file has them."""
    unit: str | None
    faults: dict[str, np.ndarray] = field(default_factory=dict)
    """For each reason to leave some out, which."""
    spans: tuple[np.ndarray, np.ndarray] | None = None
    """The times of the first and last frame, if these are known."""
    censoring_is_given: bool = False
    notes: list[str] = field(default_factory=list)
    films: np.ndarray | None = None
    """A whole number for the film that each is from, if there are several."""


def retimed(found: Compartments, interval: float | None) -> Compartments:
    """In seconds, given the seconds between frames. Lifetimes that are not counted in frames keep their unit."""
    film = found.film
    if interval is None:
        return found
    if found.unit != FRAME and found.spans is None:
        step = interval / (seconds_in(found.unit or "s") or 1)
        return replace(found, film=replace(film, interval=step), unit=found.unit or "s")
    scale, notes = interval / (1 if found.unit == FRAME else film.interval or 1), found.notes
    if (own := seconds_in(found.unit or "")) and abs(scale / own - 1) > 0.01:
        notes = [*notes, f"--interval overrides the file's {number(film.interval)} {found.unit} between frames."]
    film = replace(film, lifetimes=film.lifetimes * scale, interval=film.interval * scale)
    return replace(found, film=film, unit="s", notes=notes)


def _at_the_films_ends(found: Compartments) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Which began before the film, and which were cut off by its end. Aligned tracks have no film's ends."""
    censored, neither = found.film.censored, np.zeros(len(found.durations), bool)
    if found.spans is None:
        return neither, censored, []
    (first, last), rounding = found.spans, 1e-6 * np.ptp(found.spans)
    films = np.zeros(len(first), int) if found.films is None else found.films
    opens, closes = np.full(films.max() + 1, np.inf), np.full(films.max() + 1, -np.inf)
    np.minimum.at(opens, films, first)
    np.maximum.at(closes, films, last)
    early, late = first <= opens[films] + rounding, last >= closes[films] - rounding
    if np.ptp(first) > rounding + min(_FRAMES_LATE * found.film.interval, _SHARE_LATE * found.durations.mean()):
        return early, censored if found.censoring_is_given else late, []
    if late.sum() < 3 or found.censoring_is_given:
        return neither, censored, []
    note = f"{late.sum()} tracks end together, and count as matured. If the film cut them off, add a column `censored`."
    return neither, censored, [note]


def group_of(name: str | None, found: Compartments) -> Group:
    early, censored, notes = _at_the_films_ends(found)
    kept, left_out = np.ones(len(early), bool), {}
    for reason, faulty in (found.faults | {BEFORE_THE_FILM: early}).items():
        if (faulty & kept).any():
            left_out[reason], kept = int((faulty & kept).sum()), kept & ~faulty
    film = replace(found.film.select(np.flatnonzero(kept)), censored=censored[kept])
    if film.final_sizes is not None and np.sum((film.final_sizes > 0) & ~film.censored) < 0.8 * np.sum(~film.censored):
        film, notes = replace(film, final_sizes=None), [*notes, "Final sizes were not used: too many are missing."]
    return Group(name, film, len(kept), float(found.durations.mean()), left_out, found.notes + notes)


def rows_by_group(groups: np.ndarray | None, usable: np.ndarray, source: str) -> dict[str | None, np.ndarray]:
    """In the order of the file. Each group is read by itself, since it may be a film with its own interval."""
    if groups is None:
        return {None: usable}
    names = list(dict.fromkeys(groups[usable].tolist()))
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"by makes {len(names):,} groups of {source}, such as {quoted(names[0])}, over the limit of {MOST_GROUPS}: "
            "name a column of conditions."
        )
    return {name or "(blank)": usable & (groups == name) for name in names}

"""Fitting each group, and saying no more than its data can."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie.rng import derived_key
from vesmat.errors import InputError
from vesmat.model import Model, idle_parameters
from vesmat.model.parameters import PARAMETERS
from vesmat.model.units import Span
from vesmat.questions.fitting import curves
from vesmat.questions.fitting.atlas import Atlas, make_atlas
from vesmat.questions.fitting.cameras import Camera, TrackCamera
from vesmat.questions.fitting.estimates import Samples, interval, summarise
from vesmat.questions.fitting.film import Film, Group, Measurements
from vesmat.questions.fitting.findings import QUANTITIES, Difference, Estimate, Fit, GroupFit, Read
from vesmat.questions.fitting.preparing import looks_swapped, matures_visibly, prepared
from vesmat.questions.fitting.prior import OF_THE_MODEL, Prior
from vesmat.questions.fitting.regression import strangeness
from vesmat.questions.fitting.search import LIFETIME_ROUNDS, TRACK_ROUNDS, Candidate, Reel, search, shoot_reel
from vesmat.questions.inference import SOLVED_FOR
from vesmat.settings import Progress
from vesmat.words import EXCHANGE, MATURATION, UNDECIDED, number

FEWEST_COMPARTMENTS = 5
_CHECKING_FILMS, _FEWEST_CHECKING_FILMS = 400, 150
_IMPLAUSIBLE = 0.02
"""The model is inadequate if no more than this share of its own films are as strange as the measured one."""
_FAVOURED = 0.8
# A single value of k is taken as this much either way, so that models can be drawn near it.
_LEAST_K_SPREAD = 1.03

_NOT_THE_MODEL = "The model does not describe these data, so its numbers should not be used."
_SWAPPED = "The channels may be swapped: the one taken for B comes before the one taken for A. Exchange --a and --b."
_FLAT = "B does not rise after the start of a track, as a mature marker must."
_MORE_DATA = (
    "Lifetimes alone cannot give η. Tracks of an immature and a mature marker would settle it; so would a range for "
    "the budding rate (--k), or each compartment's final size."
)
_BY_SPREAD = (
    "The fusion law, the class and any bound on η come from the spread of lifetimes, which --steps narrows too."
)
_UNSEEN = "η and τ also count the lives too short to be tracked."


@dataclass(eq=False)
class _Fitter:
    shapes: list[Model]
    k: Span | None
    seed: int
    control: Control
    _atlases: list[Atlas] = field(default_factory=list)

    def _priors(self, camera: Camera) -> list[Prior]:
        self._atlases = self._atlases or [make_atlas(shape, self.seed, self.control) for shape in self.shapes]
        return [Prior.over(atlas, camera.taus, list(camera.unknowns.values()), self.k) for atlas in self._atlases]

    def _check(self, camera: Camera, candidates: list[Candidate], key: np.uint64) -> Reel:
        """Films from the posterior."""
        reels = [
            shoot_reel(camera, each.prior, each.points[:count], derived_key(key, "check", place), self.control)
            for place, each in enumerate(candidates)
            if (count := round(_CHECKING_FILMS * each.probability))
        ]
        made = [reel for reel in reels if reel.films]
        statistics = np.vstack([reel.statistics for reel in made]) if made else np.zeros((0, 0))
        return Reel(np.zeros(0), statistics, [film for reel in made for film in reel.films], _CHECKING_FILMS)

    def _curves(self, camera: Camera, simulated: list[Film]) -> dict[str, Any]:
        found = {"survival": curves.survival(camera.measured, simulated)}
        if isinstance(camera, TrackCamera):
            courses = [camera.describe(film, self.control)[1] for film in (camera.measured, *simulated)]
            found["course"] = curves.banded(courses[0], courses[1:])
        return found

    def fit(self, group: Group, progress: Callable[[float], None]) -> tuple[GroupFit, Samples | None]:
        film = group.film
        blank = GroupFit(group=group.name, read=_read(group), notes=group.notes)
        if np.sum(~film.censored) < FEWEST_COMPARTMENTS:
            return _too_few(blank, film), None
        key = derived_key(np.uint64(self.seed), group.name)
        chance, has_tracks = np.random.default_rng(int(key)), film.channels is not None
        camera = TrackCamera(film) if has_tracks else Camera(film)
        rounds = TRACK_ROUNDS if has_tracks else LIFETIME_ROUNDS
        candidates = search(camera, self._priors(camera), rounds, key, self.control, progress)
        reel = self._check(camera, candidates, key)
        p_value = 0.0
        if len(reel.films) >= _FEWEST_CHECKING_FILMS:
            distance, others = strangeness(reel.statistics, camera.measured_statistics(key, self.control))
            p_value = float(np.mean(others >= distance))
        drawn, is_flat = self._curves(camera, reel.films), has_tracks and not matures_visibly(film)
        adequate = p_value > _IMPLAUSIBLE and not is_flat
        faults = [] if adequate else [_NOT_THE_MODEL, *self._hints(drawn), *[_FLAT] * is_flat]
        blank = replace(blank, adequate=adequate, p_value=round(p_value, 4), curves=drawn, notes=faults + blank.notes)
        return self._estimated(blank, camera, candidates, chance) if candidates else (blank, None)

    def _hints(self, drawn: dict[str, Any]) -> list[str]:
        hints = [_SWAPPED] if "course" in drawn and looks_swapped(np.array(drawn["course"]["measured"])) else []
        return hints + ["The range given for k may be at fault: try without it."] * bool(self.k)

    def _estimated(
        self, fit: GroupFit, camera: Camera, candidates: list[Candidate], chance: np.random.Generator
    ) -> tuple[GroupFit, Samples]:
        summary, film, best = summarise(candidates, self.seed, chance, self.control), camera.measured, candidates[0]
        estimates: dict[str, Any] = dict(summary.estimates)
        notes = fit.notes + summary.notes + _camera_notes(camera, best) * bool(fit.adequate)
        homotypic = sum(each.probability for each in candidates if each.prior.atlas.shape.fusion == "homotypic")
        drawn = {
            "map": curves.eta_map(summary.model, self.seed, self.control),
            "posterior": curves.cloud(summary.samples),
        }
        if film.channels is None and film.final_sizes is None and self.k is None:
            # With constant influx, lifetimes do not depend on k. So only a clearly homotypic film can bound η.
            high = estimates["eta"].high if homotypic > 0.975 and not estimates["eta"].prior_only else 1.0
            estimates["eta"] = Estimate(math.nan, 0.0, high, prior_only=high == 1)
            estimates |= {name: replace(estimates[name], prior_only=True) for name in ("k", "ratio", "size")}
            notes, drawn = [note for note in notes if note not in summary.notes] + [_BY_SPREAD, _MORE_DATA], {}
        elif estimates["eta"].prior_only:
            notes.append("These data say little about η. More compartments, or tracks in two channels, would say more.")
        eta = estimates["eta"]
        verdict = EXCHANGE if eta.low > 0.5 else MATURATION if eta.high < 0.5 else UNDECIDED
        fit = replace(
            fit,
            verdict=verdict if fit.adequate else UNDECIDED,
            fusion=summary.model.fusion if best.probability >= _FAVOURED else UNDECIDED,
            homotypic_probability=round(homotypic, 4),
            behaviour=summary.behaviour,
            model=summary.model,
            notes=notes,
            curves=fit.curves | drawn,
            **estimates,
        )
        return fit, summary.samples


def _camera_notes(camera: Camera, best: Candidate) -> list[str]:
    notes = [_UNSEEN]
    if camera.count < len(camera.measured.lifetimes):
        notes.append(f"All compartments count, but the intervals are as wide as {camera.count:,} would give.")
    if "bleaching" in camera.unknowns:
        bleaching = best.points[:, OF_THE_MODEL + list(camera.unknowns).index("bleaching")]
        if np.mean(bleaching > 0) > 0.95:
            lost = 100 * (1 - math.exp(-np.median(bleaching)))
            notes.append(f"The tracks bleach, by about {lost:.0f} % in a mean life. The fit allows for that.")
    return notes


def _read(group: Group) -> Read:
    film = group.film
    return Read(
        n=group.n,
        mean_duration=group.mean_duration,
        used=len(film.lifetimes),
        censored=int(film.censored.sum()),
        left_out=group.left_out,
        kind="lifetimes" if film.channels is None else "tracks",
    )


def _too_few(fit: GroupFit, film: Film) -> GroupFit:
    ended = int(np.sum(~film.censored))
    note = (
        f"Only {ended} of {fit.read.n:,} compartments were seen from birth to end; a fit needs {FEWEST_COMPARTMENTS}."
    )
    if not film.censored.any():
        return replace(fit, notes=[f"{note} Track more of them.", *fit.notes])
    watched = f"Those that were cut off had lasted {number(film.lifetimes[film.censored].mean(), 3)} on average"
    drawn = {"survival": curves.survival(film, [])}
    return replace(fit, notes=[f"{note} {watched}: film for longer.", *fit.notes], curves=drawn)


def _differences(fitted: list[tuple[GroupFit, Samples | None]]) -> list[Difference]:
    """Among the groups that the model describes. Their posteriors are independent, so samples can be paired."""
    usable = [(fit, samples) for fit, samples in fitted if samples and fit.adequate]
    found = []
    for fit, samples in usable[1:]:
        first, base = usable[0]
        count, between = min(len(samples["eta"]), len(base["eta"])), {}
        for name in QUANTITIES:
            own, other = samples[name][:count], base[name][:count]
            pair: list[Estimate] = [getattr(each, name) for each in (fit, first)]
            between[name] = replace(
                interval(own - other if name == "eta" else own / other), prior_only=any(e.prior_only for e in pair)
            )
            if name == "eta" and any(math.isnan(each.value) for each in pair):
                between[name] = Estimate(math.nan, pair[0].low - pair[1].high, pair[0].high - pair[1].low, True)
            elif name != "eta" and any(each.low == 0 or each.high == math.inf for each in pair):
                between[name] = Estimate(between[name].value, prior_only=True)
        found.append(Difference(group=fit.group, reference=first.group, eta=between.pop("eta"), quotients=between))
    return found


def fit_measurements(
    measurements: Measurements,
    source: str,
    shape: Model,
    fusion: str | None,
    k: Span | None,
    seed: int,
    control: Control,
    progress: Progress | None = None,
) -> Fit:
    """`shape` has the rate laws that are assumed. With no `fusion`, the data choose."""
    started, groups = time.perf_counter(), list(map(prepared, measurements.groups))
    if max(group.n for group in groups) < FEWEST_COMPARTMENTS:
        raise InputError(
            f"{source} has {'groups of ' * (len(groups) > 1)}no more than {max(g.n for g in groups)} compartments, "
            f"and a fit needs {FEWEST_COMPARTMENTS}: give more{', or another --by' * (len(groups) > 1)}."
        )
    if k and not k.high:
        raise InputError("k = 0 leaves nothing to fit, since η is then 0: give a range above 0.")
    wide = k and (k if k.high > k.low * _LEAST_K_SPREAD**2 else Span(k.low / _LEAST_K_SPREAD, k.high * _LEAST_K_SPREAD))
    laws = [fusion] if fusion else PARAMETERS["fusion"].choices
    fitter = _Fitter([shape.replace(km=1, size=10, ratio=3, fusion=law) for law in laws], wide, seed, control)
    fitted = []
    for place, group in enumerate(groups):

        def tick(share: float, before: int = place) -> None:
            if progress:
                progress(int(100 * (before + min(share, 1))), 100 * len(groups))

        fitted.append(fitter.fit(group, lambda share: tick(0.9 * share)))
        tick(1)
    unfixed = {*SOLVED_FOR, *idle_parameters(fitter.shapes[0]), "fusion"}
    assumed = {name: value for name, value in shape.to_dict().items() if name not in unfixed}
    return Fit(
        fits=[fit for fit, _ in fitted],
        differences=_differences(fitted),
        source=source,
        columns=measurements.columns,
        time_unit=measurements.time_unit,
        assumed=({"fusion": fusion} if fusion else {}) | assumed | ({"k": list(k)} if k else {}),
        notes=measurements.notes,
        seed=seed,
        seconds=time.perf_counter() - started,
    )

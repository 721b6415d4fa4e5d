"""Fitting what was read: check that there is something to fit, fit each group in turn, and compare the groups."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vesmat.analyses.infer.measured import SOLVED_FOR
from vesmat.errors import InputError, Message
from vesmat.fitting.answer import Fit
from vesmat.fitting.estimates import Samples, credible_interval
from vesmat.fitting.film import (
    CHANNEL_A,
    CHANNEL_B,
    Film,
    Group,
    Measurements,
    fill_gaps,
    frame_ages,
    mean_lifetime,
    track_starts,
)
from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.fitting.findings import QUANTITIES, Difference, Estimate, GroupFit
from vesmat.fitting.group_fit import FEWEST_COMPARTMENTS, FittedGroup, GroupFitter
from vesmat.fitting.habits import detect_scaling
from vesmat.fitting.inputs import KnownHabits
from vesmat.fitting.preview import before_fitting, without_short_tracks
from vesmat.fitting.traits import Cell
from vesmat.model import idle_parameters
from vesmat.model.soundness import require_sound
from vesmat.model.units import Span
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress

# Tidying measured tracks before they are fitted.
#
# Most effects of imaging are simulated, in `observation`. Three things are done to the measured tracks instead.
# Needlessly dense frames are thinned out, to save time. Tracks too short to have statistics are left out. Bleaching
# over the whole film is corrected, because a simulated track has an age but no place in the film.


# More frames than this in a mean lifetime make a fit slower, and no more accurate.
_AMPLE_FRAMES = 80
# A track is censored at this many mean lifetimes.
_LONGEST_TRACK = 20
# Bleaching is corrected if its rate is this many standard errors above 0, in a film of at least so many tracks.
_CLEAR_BLEACHING = 3.0
_FEWEST_TRACKS_FOR_BLEACHING = 12
# The correction multiplies a brightness by no more than e to this power.
_LARGEST_LOG_CORRECTION = 5


def _thinned(film: Film) -> Film:
    """The film with only every n-th frame of each track, and with very long tracks censored."""
    assert film.channels is not None
    lengths = film.lengths
    stride = max(round(lengths.mean() / _AMPLE_FRAMES), 1)
    longest = math.ceil(_LONGEST_TRACK * lengths.mean())
    ages = frame_ages(lengths)
    kept_lengths = np.ceil(np.minimum(lengths, longest) / stride)
    interval = film.interval * stride
    return Film(
        lifetimes=kept_lengths * interval,
        censored=film.censored | (lengths > longest),
        interval=interval,
        channels=film.channels[:, (ages % stride == 0) & (ages < longest)],
        births=None if film.births is None else film.births / stride,
    )


def _bleaching_rate(brightness: np.ndarray, lengths: np.ndarray, births: np.ndarray) -> float:
    """The rate per frame at which later tracks are dimmer than earlier ones, or 0 if they are not clearly so.

    It comes from a weighted regression of each track's log brightness on its birth. Long-lived compartments are larger,
    so the regression allows for the track's length too.
    """
    track_means = np.add.reduceat(brightness, track_starts(lengths)) / lengths
    usable = track_means > 0
    if usable.sum() < _FEWEST_TRACKS_FOR_BLEACHING:
        return 0.0
    tracks_start_together = np.ptp(births[usable]) < lengths.mean() / 2
    if tracks_start_together:
        return 0.0

    regressors = [births, np.ones(len(births)), np.log(lengths), np.log(lengths) ** 2]
    birth_term = 0
    weights = np.sqrt(lengths[usable])
    design = np.column_stack(regressors)[usable] * weights[:, None]
    response = np.log(track_means[usable]) * weights
    inverse = np.linalg.pinv(design.T @ design)
    coefficients = inverse @ design.T @ response
    residual_variance = ((response - design @ coefficients) ** 2).sum() / (len(response) - len(regressors))
    rate = -coefficients[birth_term]
    standard_error = math.sqrt(residual_variance * inverse[birth_term, birth_term])
    return rate if rate > _CLEAR_BLEACHING * standard_error else 0.0


def _corrected_for_bleaching(film: Film) -> tuple[Film, list[str]]:
    """The corrected film, and a note for each channel that had bleached."""
    assert film.channels is not None
    if film.births is None:
        return film, []
    lengths = film.lengths
    starts = track_starts(lengths)
    frames_in_film = np.repeat(film.births, lengths) + frame_ages(lengths)
    filled = fill_gaps(film.channels)
    # The background does not bleach. It is read where a marker is absent: A at maturation, and B at birth.
    maturations = (starts + lengths - 1)[~film.censored]
    corrected = film.channels.copy()
    notes = []
    for name, channel, dark_frames in (("A", CHANNEL_A, maturations), ("B", CHANNEL_B, starts)):
        background = np.median(filled[channel, dark_frames]) if len(dark_frames) else 0.0
        rate = _bleaching_rate(filled[channel] - background, lengths, film.births)
        if rate:
            correction = np.exp(np.minimum(rate * frames_in_film, _LARGEST_LOG_CORRECTION))
            corrected[channel] = (corrected[channel] - background) * correction
            share_lost = 1 - math.exp(-rate * frames_in_film.max())
            notes.append(f"{name} bleached by {100 * share_lost:.0f} % over the film, which was corrected.")
    return replace(film, channels=corrected), notes


def prepared(group: Group, may_bleach: bool = True) -> Group:
    """The group with its tracks tidied. A group that has only lifetimes is returned as it is."""
    if group.film.channels is None or not len(group.film.lifetimes):
        return group
    thinned = _thinned(group.film)
    is_used = thinned.lengths >= FEWEST_FRAMES
    # Thinning rounds each life up, so the mean is taken before it.
    measured_mean = mean_lifetime(group.film.select(np.flatnonzero(is_used)))
    group = without_short_tracks(replace(group, film=thinned, measured_mean=measured_mean, as_read=group.film))
    film = group.film
    notes: list[str] = []
    # Scaling each track to its own peak has already removed any bleaching from one track to the next.
    if may_bleach and len(film.lifetimes) and detect_scaling(film) == "no":
        film, notes = _corrected_for_bleaching(film)
    return replace(group, film=film, notes=group.notes + notes)


# Comparing groups, such as a mutant with the wild type.
#
# Groups are fitted separately, so their posteriors are independent. Pairing their samples in any order then gives
# samples of the difference in each quantity, and of the quotient of each but η.


def _eta_difference(own: Estimate, reference: Estimate, differences: np.ndarray) -> Estimate:
    if math.isnan(own.value) or math.isnan(reference.value):
        # One η is only bounded, so the difference is only bounded too.
        return Estimate(math.nan, own.low - reference.high, own.high - reference.low, prior_only=True)
    return replace(credible_interval(differences), prior_only=own.prior_only or reference.prior_only)


def _compared(own: Estimate, reference: Estimate, samples: np.ndarray, least: float) -> Estimate:
    """A quotient or a difference, from its samples. `least` is the lowest value that it could have."""
    estimate = credible_interval(samples)
    if any(each.low == 0 or each.high == math.inf for each in (own, reference)):
        # One interval is open at an end, so this one is left open too.
        return Estimate(estimate.value, least, prior_only=True)
    return replace(estimate, prior_only=own.prior_only or reference.prior_only)


def _difference(fit: GroupFit, samples: Samples, reference: GroupFit, reference_samples: Samples) -> Difference:
    pairs = min(len(samples["eta"]), len(reference_samples["eta"]))
    eta = _eta_difference(fit.eta, reference.eta, samples["eta"][:pairs] - reference_samples["eta"][:pairs])
    quotients = {}
    differences = {}
    for name in QUANTITIES:
        if name != "eta":
            estimates = getattr(fit, name), getattr(reference, name)
            own = samples[name][:pairs]
            other = reference_samples[name][:pairs]
            quotients[name] = _compared(*estimates, own / other, least=0.0)
            differences[name] = _compared(*estimates, own - other, least=-math.inf)
    traits = {
        name: replace(
            credible_interval(samples[f"trait {name}"][:pairs] - reference_samples[f"trait {name}"][:pairs]),
            prior_only=own.prior_only or reference.traits[name].prior_only,
        )
        for name, own in fit.traits.items()
        if name in reference.traits
    }
    return Difference(
        group=fit.group, reference=reference.group, eta=eta, quotients=quotients, differences=differences, traits=traits
    )


def compare_groups(fitted: list[FittedGroup]) -> list[Difference]:
    """Among the groups that the model describes, the difference of each from the first."""
    usable = [(fit, samples) for fit, samples in fitted if samples and fit.adequate and fit.settled]
    if not usable:
        return []
    (reference, reference_samples), *others = usable
    return [_difference(fit, samples, reference, reference_samples) for fit, samples in others]


# Lifetimes that a limit cuts off crowd against it, so that their mean is about one standard deviation above their
# shortest. If it is more than this many, they thin out by themselves, and nothing suggests that there are shorter ones.
_CROWDED_AT_SHORTEST = 1.35
# Then only lives below this share of the mean are taken as missed. Those are vesicles that matured before any fusion.
_SURELY_SEEN_SHARE = 0.2
# Trackers drop tracks below some length, even where that leaves no crowd. None sets it above this share of the mean.
_MOST_FILTERED_SHARE = 0.5
# No random draw would hit a single value of k. So a very narrow range is widened by this factor at each end.
_K_WIDENING = 1.03
# The rounds take about this share of a group's time. The check and the estimates take the rest.
_ROUNDS_SHARE_OF_WORK = 0.9


def _require_enough_compartments(groups: list[Group], source: str) -> None:
    largest = max(group.n for group in groups)
    if largest >= FEWEST_COMPARTMENTS:
        return
    problem = f"no more than {largest} compartments, and a fit needs {FEWEST_COMPARTMENTS}"
    if len(groups) > 1:
        raise InputError(Message("{} has groups of {}: give more, or another {by}.", source, problem))
    raise InputError(f"{source} has {problem}: give more.")


def _detection_limit(given: float | None, groups: list[Group]) -> float:
    """The length below which lives are taken as missed. The groups of one experiment share it."""
    films = [group.film for group in groups if len(group.film.lifetimes)]
    if given is not None:
        shortest = min((film.lifetimes[~film.censored].min(initial=math.inf) for film in films), default=math.inf)
        # The message rounds to six digits, and the value that it suggests must pass.
        if given > shortest * (1 + 1e-5):
            raise InputError(f"shortest = {given:g} is longer than a life that was seen: give at most {shortest:g}.")
        return given
    if not films:
        return 0.0
    film = min(films, key=lambda film: film.lifetimes.min())
    shortest = float(film.lifetimes.min())
    mean = float(film.lifetimes.mean())
    is_crowded = mean - shortest < _CROWDED_AT_SHORTEST * film.lifetimes.std()
    may_be_filtered = film.channels is not None and shortest < _MOST_FILTERED_SHARE * mean
    return shortest if is_crowded or may_be_filtered else min(shortest, _SURELY_SEEN_SHARE * mean)


def _drawable_k_range(k: Span | None) -> Span | None:
    """The user's range for k, widened if it is too narrow to draw from."""
    if k is None:
        return None
    if k.high == 0:
        raise InputError("k = 0 leaves nothing to fit, since η is then 0: give a range above 0.")
    if k.high > k.low * _K_WIDENING**2:
        return k
    return Span(k.low / _K_WIDENING, k.high * _K_WIDENING)


def _require_sound_ends(cell: Cell) -> None:
    """Refuse laws that are unsound as they are given, or at an end of a free constant's range."""
    require_sound(cell.template)
    for name in cell.fitted.keys() & cell.template.constants.keys():
        for end in (0, 1):
            require_sound(cell.template.replace(**{name: cell.fitted[name].value_at(end)}))


def _assumptions(cell: Cell, k: Span | None) -> dict[str, Any]:
    """The parameters that affect the fit but were not fitted, for the report."""
    template = cell.template
    not_assumed = {*SOLVED_FOR, *idle_parameters(template), *cell.fitted, "time_unit"}
    not_assumed |= {"fusion"} if cell.chooses_fusion else set()
    assumed = {name: value for name, value in (template.to_dict() | cell.spreads).items() if name not in not_assumed}
    if template.maturation == "constant":
        del assumed["maturation"]
    if k:
        assumed["k"] = list(k)
    return assumed


def fit_measurements(
    measurements: Measurements,
    source: str,
    cell: Cell,
    k: Span | None,
    known_habits: KnownHabits,
    seed: int,
    control: Control,
    progress: Progress | None = None,
) -> Fit:
    started = time.perf_counter()
    groups = [prepared(group, known_habits.bleaching is not False) for group in measurements.groups]
    _require_enough_compartments(groups, source)
    limit = _detection_limit(known_habits.shortest, groups)
    k_range = _drawable_k_range(k)
    cell = cell._replace(template=cell.template.replace(time_unit=measurements.time_unit))
    if all(group.film.channels is None for group in groups):
        cell = cell.without_tracks()
    _require_sound_ends(cell)
    fitter = GroupFitter(cell, k_range, known_habits, seed, control, limit)

    def report(groups_done: int, share_of_rounds: float = 0.0) -> None:
        if progress:
            progress(int(100 * (groups_done + _ROUNDS_SHARE_OF_WORK * share_of_rounds)), 100 * len(groups))

    fitted = [FittedGroup(replace(before_fitting(each), notes=[], finished=False), None) for each in groups]

    def fit_so_far() -> Fit:
        return Fit(
            fits=[each.fit for each in fitted],
            differences=compare_groups(fitted),
            source=source,
            columns=measurements.columns,
            markers=list(measurements.markers or ()),
            time_unit=measurements.time_unit,
            assumed=_assumptions(cell, k) | known_habits.stated(),
            notes=measurements.notes,
            seed=seed,
            seconds=time.perf_counter() - started,
        )

    def keep(index: int, unfinished: GroupFit) -> None:
        fitted[index] = FittedGroup(unfinished, None)

    control.watch.known = fit_so_far
    for index, group in enumerate(groups):
        fitted[index] = fitter.fit(group, partial(report, index), partial(keep, index))
        report(index + 1)
    return fit_so_far()

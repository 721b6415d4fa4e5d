"""Simulating the tracks of many films in one set of lanes.

A lane stays with one track, and starts one life after another until a life is long enough to be seen. So a track
depends only on its film's key and its own number.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from vesmat.model.laws import Laws
from vesmat.solvers.gillespie.interpreter import program_for
from vesmat.solvers.gillespie.lane_rates import RateSource
from vesmat.solvers.gillespie.lanes import (
    A_BEFORE,
    B_BEFORE,
    EVENTS_LEFT,
    FRAME,
    INFLUX,
    LANES,
    MODEL_FIELDS,
    NEXT_FRAME,
    NV,
    ORDER,
    OUTPUT_ROW,
    A,
    B,
    J,
    T,
    is_over,
    remember_states,
    set_model,
    width_for,
)
from vesmat.solvers.gillespie.multi_step import Schedules, empty_schedules
from vesmat.solvers.gillespie.rng import splitmix
from vesmat.solvers.gillespie.stepping import (
    SLICE_EVENTS,
    STEPS_PER_REFILL,
    Workspace,
    lane_kernel,
    refill,
    start_run,
    take_steps,
)
from vesmat.solvers.gillespie.vector_math import unit_interval
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REALS, at, helper

MOST_TRIES = 25
"""A film is given up if it takes more lives than this for each one that is long enough to be seen."""
# It is also given up if one life takes nv times this many events, ten times the mean of a fit's longest-lived model.
_MOST_EVENTS_A_SITE = 1e6

# The columns of a film, after those of its model.
_FRAME, _FEWEST_FRAMES, _JITTER, _OVERRUN, _THRESHOLD = range(MODEL_FIELDS, MODEL_FIELDS + 5)
_SPREAD_J, _SPREAD_SPEED, _TRIES_LEFT, _EVENTS, _GIVEN_UP = range(_THRESHOLD + 1, _THRESHOLD + 6)
_J = 0
# The columns of a track. Its frames go to the rows of `sites` from _FIRST_ROW on.
_TRACK_COLUMNS = 6
_FILM, _NUMBER, _FIRST_ROW, _LIMIT, _LENGTH, _TRIES = range(_TRACK_COLUMNS)
# The columns of `sites`, and the counters.
_SITES_A, _SITES_B = range(2)
_NEXT_TRACK, _BUSY = range(2)


class FilmRequest(NamedTuple):
    """What to simulate for one film. From `steps` on, the fields are in the order of a film's columns."""

    key: np.uint64
    laws: Laws
    limits: np.ndarray
    """For each track, the most frames that it may last."""
    steps: float
    frame: float
    """The time between frames, in units of 1/km."""
    fewest_frames: int
    jitter: float
    """The first frame comes at random, up to this share of a frame after the birth."""
    overrun: float
    """The chance that the first frame after full maturation is still in the track."""
    threshold: float = 0.0
    """A track starts at the first frame in which the compartment has this many sites."""
    spread_j: float = 0.0
    """Each compartment has a j of its own. This is the standard deviation of its logarithm."""
    spread_speed: float = 0.0
    """The same for a factor on all its rates."""


class SimulatedFilm(NamedTuple):
    sites: np.ndarray | None
    """A and B in two rows, track after track. None if the film was given up."""
    lengths: np.ndarray
    events: float


class _Job(NamedTuple):
    films: np.ndarray
    keys: np.ndarray
    tracks: np.ndarray
    sites: np.ndarray
    counters: np.ndarray


_JOB = numba.typeof(
    _Job(np.zeros((2, 2)), np.zeros(1, np.uint64), np.zeros((2, 2), np.int64), np.zeros((2, 2)), np.zeros(1, np.int64))
)


@helper
def _run_of(track: np.ndarray) -> int:
    """The number of the random stream for a track's present life."""
    return (track[_NUMBER] << 32) + track[_TRIES]


@helper
def _side_uniform(key: np.uint64, track: np.ndarray, which: int) -> float:
    """One of four uniforms for the filming of a life, which do not use up its own stream."""
    return unit_interval(splitmix(key + np.uint64(4 * _run_of(track) + which)))


@helper
def _start_life(lanes: np.ndarray, i: int, schedules: Schedules | None, job: _Job) -> None:
    track = job.tracks[int(lanes[OUTPUT_ROW + i])]
    film = job.films[track[_FILM]]
    key = job.keys[track[_FILM]]
    track[_TRIES] += 1
    track[_LENGTH] = 0
    start_run(lanes, i, schedules, key, _run_of(track), lanes[NV + i], 0.0, _MOST_EVENTS_A_SITE * lanes[NV + i])
    # Box and Muller's method gives two normal variates. A compartment that is faster is filmed as if at longer
    # intervals.
    radius = math.sqrt(-2 * math.log(_side_uniform(key, track, 2)))
    angle = 2 * math.pi * _side_uniform(key, track, 3)
    lanes[J + i] = lanes[INFLUX + i] = film[_J] * math.exp(film[_SPREAD_J] * radius * math.cos(angle))
    lanes[FRAME + i] = film[_FRAME] * math.exp(film[_SPREAD_SPEED] * radius * math.sin(angle))
    lanes[NEXT_FRAME + i] = film[_JITTER] * _side_uniform(key, track, 0) * lanes[FRAME + i]


@helper
def _end_life(lanes: np.ndarray, i: int, job: _Job) -> bool:
    """Close a life that is over, and say whether its track is done."""
    track = job.tracks[int(lanes[OUTPUT_ROW + i])]
    film = job.films[track[_FILM]]
    film[_EVENTS] += _MOST_EVENTS_A_SITE * lanes[NV + i] - lanes[EVENTS_LEFT + i]
    if track[_LENGTH] == track[_LIMIT]:
        return True
    overruns = _side_uniform(job.keys[track[_FILM]], track, 1) < film[_OVERRUN]
    if overruns and 0 < track[_LENGTH] < track[_LIMIT] - 1:
        row = track[_FIRST_ROW] + track[_LENGTH]
        job.sites[row, _SITES_A] = 0.0
        job.sites[row, _SITES_B] = lanes[B + i]
        track[_LENGTH] += 1
    film[_TRIES_LEFT] -= 1
    if lanes[A + i] > 0 or film[_TRIES_LEFT] < 0:
        film[_GIVEN_UP] = 1
    return track[_LENGTH] >= film[_FEWEST_FRAMES] or film[_GIVEN_UP] > 0


@helper
def _finish(lanes: np.ndarray, i: int, _schedules: Schedules | None, job: _Job) -> bool:
    """Whether the lane needs a new life. If its track is done too, the lane is marked as having none."""
    if not is_over(lanes, i) and lanes[NEXT_FRAME + i] < math.inf:
        return False
    if lanes[OUTPUT_ROW + i] >= 0 and _end_life(lanes, i, job):
        lanes[OUTPUT_ROW + i] = -1
    return True


@helper
def _start_next(lanes: np.ndarray, i: int, schedules: Schedules | None, job: _Job) -> bool:
    """Start another life for the lane's track or, if it has none, for the next track of a film that is not given up."""
    while lanes[OUTPUT_ROW + i] < 0:
        number = job.counters[_NEXT_TRACK]
        if number == len(job.tracks):
            return False
        job.counters[_NEXT_TRACK] += 1
        film = job.films[job.tracks[number, _FILM]]
        if not film[_GIVEN_UP]:
            lanes[OUTPUT_ROW + i] = number
            set_model(lanes, i, film)
            lanes[ORDER + i] = job.tracks[number, _FILM]
    _start_life(lanes, i, schedules, job)
    return True


@helper
def _record_frames(lanes: np.ndarray, busy: int, job: _Job) -> None:
    """Record the frames that fell within the last wait. They show the state before its event."""
    tracks = job.tracks
    for i in range(busy):
        while lanes[T + i] > lanes[NEXT_FRAME + i]:
            number = at(np.int64(lanes[OUTPUT_ROW + i]))
            film = at(tracks[number, _FILM])
            lanes[NEXT_FRAME + i] += lanes[FRAME + i]
            if tracks[number, _LENGTH] == 0 and lanes[A_BEFORE + i] + lanes[B_BEFORE + i] < job.films[film, _THRESHOLD]:
                continue
            row = at(tracks[number, _FIRST_ROW] + tracks[number, _LENGTH])
            job.sites[row, _SITES_A] = lanes[A_BEFORE + i]
            job.sites[row, _SITES_B] = lanes[B_BEFORE + i]
            tracks[number, _LENGTH] += 1
            if tracks[number, _LENGTH] == tracks[number, _LIMIT]:
                lanes[NEXT_FRAME + i] = math.inf


@lane_kernel("the film kernel", REALS, _JOB)
def advance(schedules: Schedules | None, rates: RateSource, lanes: np.ndarray, job: _Job) -> bool:
    """Work for one slice. True once all tracks are made."""
    for _ in range(SLICE_EVENTS // (LANES * STEPS_PER_REFILL)):
        busy = refill(lanes, job.counters[_BUSY], schedules, job, _finish, _start_next)
        job.counters[_BUSY] = busy
        if not busy:
            return True
        for _ in range(STEPS_PER_REFILL):
            remember_states(lanes, width_for(busy))
            take_steps(lanes, busy, 1, rates, schedules)
            _record_frames(lanes, busy, job)
    return False


def _job_for(requests: Sequence[FilmRequest]) -> _Job:
    tracks_per_film = len(requests[0].limits)
    films = np.zeros((len(requests), _GIVEN_UP + 1))
    films[:, :_TRIES_LEFT] = [(*laws.coefficients, *numbers) for _, laws, _, *numbers in requests]
    films[:, _TRIES_LEFT] = MOST_TRIES * tracks_per_film
    limits = np.concatenate([request.limits for request in requests])
    tracks = np.zeros((len(limits), _TRACK_COLUMNS), np.int64)
    tracks[:, _FILM], tracks[:, _NUMBER] = np.divmod(np.arange(len(limits)), tracks_per_film)
    tracks[:, _FIRST_ROW] = np.cumsum(limits) - limits
    tracks[:, _LIMIT] = limits
    keys = np.array([request.key for request in requests], np.uint64)
    return _Job(films, keys, tracks, np.empty((limits.sum(), 2)), np.array([0, LANES]))


def _packed_sites(sites: np.ndarray, tracks: np.ndarray) -> np.ndarray:
    """The frames of some tracks, without the unused rows between them."""
    lengths = tracks[:, _LENGTH]
    packed_starts = np.cumsum(lengths) - lengths
    rows = np.repeat(tracks[:, _FIRST_ROW] - packed_starts, lengths) + np.arange(lengths.sum())
    return sites.take(rows, axis=0).T.copy()


def _simulate_in_one_set_of_lanes(requests: Sequence[FilmRequest], control: Control) -> list[SimulatedFilm]:
    job = _job_for(requests)
    schedules = None if requests[0].steps == 1 else empty_schedules(LANES, is_binned=True)
    workspace = Workspace([request.laws for request in requests], schedules, control)
    advance.until_done(control, workspace, workspace.lanes, job)
    films = []
    for film, tracks in zip(job.films, job.tracks.reshape(len(requests), -1, _TRACK_COLUMNS), strict=True):
        sites = None if film[_GIVEN_UP] else _packed_sites(job.sites, tracks)
        films.append(SimulatedFilm(sites, tracks[:, _LENGTH], film[_EVENTS]))
    return films


def simulate_tracks(requests: Sequence[FilmRequest], control: Control) -> list[SimulatedFilm]:
    """A film for each request. They must have equally many tracks."""
    sharing_lanes: dict[object, list[int]] = {}
    for index, request in enumerate(requests):
        sharing_lanes.setdefault((request.steps == 1, program_for(request.laws.formulas).operations), []).append(index)
    films: dict[int, SimulatedFilm] = {}
    for indices in sharing_lanes.values():
        films.update(zip(indices, _simulate_in_one_set_of_lanes([requests[i] for i in indices], control), strict=True))
    return [films[index] for index in range(len(requests))]

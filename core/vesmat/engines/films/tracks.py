"""Simulating the tracks of many films in one set of lanes.

A lane stays with a track, and starts one life after another until one is long enough to be seen. So a track depends on
its film's key and its own number alone.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import REAL_ROWS, REALS, WHOLE_ROWS, WHOLES, WORDS, at, helper, kernel
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation import many_steps, one_step
from vesmat.engines.simulation.arithmetic import unit_interval
from vesmat.engines.simulation.generator import scramble
from vesmat.engines.simulation.lanes import CAP, DUE, EVENTS_LEFT, LANES, NV, RUN, A, B, T
from vesmat.engines.simulation.orders import UNSCHEDULED
from vesmat.model.laws import Laws

MOST_TRIES = 25
"""A film is given up if it takes more lives than this for each one that is long enough to be seen."""
# Or if one life takes this many events, which is ten times what the longest-lived model of a fit needs on average.
_MOST_EVENTS_A_SITE = 1e6

# The columns of a film, after those of its model; of a track; and the counters.
_FRAME, _FEWEST, _JITTER, _OVERRUN, _TRIES_LEFT, _SPENT, _GIVEN_UP = (shared.MODEL_FIELDS + i for i in range(7))
_FILM, _NUMBER, _START, _LIMIT, _LENGTH, _TRIES = range(6)
_STARTED, _BUSY = range(2)
# These kernels have no cap to keep in a lane, and keep there the time of its next frame.
_NEXT_FRAME = CAP


class Take(NamedTuple):
    """An order for one film."""

    key: np.uint64
    laws: Laws
    steps: float
    frame: float
    """The time between frames, in units of 1/km."""
    fewest_frames: int
    jitter: float
    """The first frame comes at random up to this share of a frame after the birth."""
    overrun: float
    """The chance that the first frame after full maturation is still in the track."""
    limits: np.ndarray
    """For each track, the most frames that it may last."""


class Footage(NamedTuple):
    sites: np.ndarray | None
    """A and B in two rows, track after track. None if the film was given up."""
    lengths: np.ndarray
    events: float


@helper
def _run_of(track: Any) -> int:
    return (track[_NUMBER] << 32) + track[_TRIES]


@helper
def _start_life(lanes: Any, i: int, track: Any, film: Any, key: Any) -> None:
    track[_TRIES], track[_LENGTH] = track[_TRIES] + 1, 0
    shared.set_stream(lanes, i, key, _run_of(track))
    shared.set_state(lanes, i, lanes[NV + i], 0.0, _MOST_EVENTS_A_SITE * lanes[NV + i])
    delay = film[_JITTER] * unit_interval(scramble(key + np.uint64(2 * _run_of(track))))
    lanes[DUE + i], lanes[_NEXT_FRAME + i] = UNSCHEDULED, delay * film[_FRAME]


@helper
def _end_life(lanes: Any, i: int, track: Any, film: Any, key: Any, sites: Any) -> bool:
    """Whether the lane is done with its track."""
    film[_SPENT] += _MOST_EVENTS_A_SITE * lanes[NV + i] - lanes[EVENTS_LEFT + i]
    if track[_LENGTH] == track[_LIMIT]:
        return True
    luck = unit_interval(scramble(key + np.uint64(2 * _run_of(track) + 1)))
    if track[_LENGTH] < track[_LIMIT] - 1 and luck < film[_OVERRUN]:
        row = track[_START] + track[_LENGTH]
        sites[row, 0], sites[row, 1], track[_LENGTH] = 0.0, lanes[B + i], track[_LENGTH] + 1
    seen = track[_LENGTH] >= film[_FEWEST]
    film[_TRIES_LEFT] -= 1
    if lanes[A + i] > 0 or math.isnan(lanes[T + i]) or film[_TRIES_LEFT] < 0:
        film[_GIVEN_UP] = 1
    return seen or film[_GIVEN_UP] > 0


@helper
def _turn_over(lanes: Any, counters: Any, films: Any, keys: Any, tracks: Any, sites: Any) -> int:
    """Start new lives in the lanes whose lives are over, and return how many lanes are busy."""
    busy = counters[_BUSY]
    for i in range(busy - 1, -1, -1):
        if lanes[A + i] > 0 and lanes[EVENTS_LEFT + i] > 0 and lanes[_NEXT_FRAME + i] < math.inf:
            continue
        number = int(lanes[RUN + i])
        film = tracks[number, _FILM]
        if number < 0 or _end_life(lanes, i, tracks[number], films[film], keys[film], sites):
            while counters[_STARTED] < len(tracks) and films[tracks[counters[_STARTED], _FILM], _GIVEN_UP]:
                counters[_STARTED] += 1
            if counters[_STARTED] == len(tracks):
                busy -= 1
                shared.move_lane(lanes, busy, i)
                continue
            number, counters[_STARTED] = counters[_STARTED], counters[_STARTED] + 1
            film, lanes[RUN + i] = tracks[number, _FILM], number
            shared.set_model(lanes, i, films[film])
        _start_life(lanes, i, tracks[number], films[film], keys[film])
    counters[_BUSY] = busy
    return busy


@helper
def _remember(lanes: Any, width: int, before: Any) -> None:
    for i in range(width):
        before[i], before[LANES + i] = lanes[A + i], lanes[B + i]


@helper
def _expose(lanes: Any, busy: int, before: Any, films: Any, tracks: Any, sites: Any) -> None:
    """Frames that fell within the last wait show the state before its event."""
    for i in range(busy):
        while lanes[T + i] > lanes[_NEXT_FRAME + i]:
            number = at(np.int64(lanes[RUN + i]))
            row = at(tracks[number, _START] + tracks[number, _LENGTH])
            sites[row, 0], sites[row, 1] = before[i], before[LANES + i]
            tracks[number, _LENGTH] += 1
            is_last = tracks[number, _LENGTH] == tracks[number, _LIMIT]
            lanes[_NEXT_FRAME + i] += math.inf if is_last else films[at(tracks[number, _FILM]), _FRAME]


_SIGNATURE = (REALS, REALS, REALS, WHOLES, REAL_ROWS, WORDS, WHOLE_ROWS, REAL_ROWS)
_BURSTS_A_SLICE = shared.SLICE_EVENTS // (4 * LANES * shared.STEPS_PER_REFILL)


@kernel("the film kernel", *_SIGNATURE)
def _film_one_step(
    lanes: Any, before: Any, table: Any, counters: Any, films: Any, keys: Any, tracks: Any, sites: Any
) -> bool:
    """Work for one slice. True once all tracks are made."""
    for _ in range(_BURSTS_A_SLICE):
        busy = _turn_over(lanes, counters, films, keys, tracks, sites)
        width = shared.width_for(busy)
        influx_way = shared.prepare_influx(lanes, width, table)
        for _ in range(shared.STEPS_PER_REFILL):
            _remember(lanes, width, before)
            one_step.step(lanes, width, table, influx_way)
            _expose(lanes, busy, before, films, tracks, sites)
        if not busy:
            return True
    return False


@kernel("the multi-step film kernel", *_SIGNATURE, many_steps.SCHEDULES)
def _film_many_steps(
    lanes: Any, before: Any, table: Any, counters: Any, films: Any, keys: Any, tracks: Any, sites: Any, schedules: Any
) -> bool:
    for _ in range(_BURSTS_A_SLICE):
        busy = _turn_over(lanes, counters, films, keys, tracks, sites)
        for i in range(busy):
            if lanes[DUE + i] == UNSCHEDULED:
                track = tracks[int(lanes[RUN + i])]
                many_steps.start_schedule(lanes, i, schedules, keys[track[_FILM]], _run_of(track))
        width = shared.width_for(busy)
        influx_way = shared.prepare_influx(lanes, width, table)
        for _ in range(shared.STEPS_PER_REFILL):
            _remember(lanes, width, before)
            many_steps.step(lanes, width, table, influx_way, schedules)
            _expose(lanes, busy, before, films, tracks, sites)
        if not busy:
            return True
    return False


def record(takes: Sequence[Take], control: Control) -> list[Footage]:
    """The takes must have equally many tracks, and all one step or all several."""
    count, limits = len(takes[0].limits), np.concatenate([take.limits for take in takes])
    films = np.array([(*take.laws, *take[2:-1], MOST_TRIES * count, 0, 0) for take in takes], float)
    tracks, sites = np.zeros((len(limits), 6), np.int64), np.empty((limits.sum(), 2))
    tracks[:, _FILM], tracks[:, _NUMBER] = np.divmod(np.arange(len(limits)), count)
    tracks[:, _START], tracks[:, _LIMIT] = np.cumsum(limits) - limits, limits
    state: list[Any] = [shared.idle_lanes()[0], np.empty(2 * LANES), shared.influx_table(False), np.array([0, LANES])]
    state += [films, np.array([take.key for take in takes], np.uint64), tracks, sites]
    state += [] if takes[0].steps == 1 else [many_steps.schedules(LANES, many_steps.ROOM)]
    compiled = (_film_one_step if takes[0].steps == 1 else _film_many_steps).load(control)
    while not compiled(*state):
        control.check()
    footage = []
    for film, own in zip(films, tracks.reshape(len(takes), count, -1), strict=True):
        lengths = own[:, _LENGTH]
        rows = np.repeat(own[:, _START] - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        footage.append(Footage(None if film[_GIVEN_UP] else sites.take(rows, axis=0).T.copy(), lengths, film[_SPENT]))
    return footage

"""Synthetic films with known parameters, to test the fit on.

They come from a plain Gillespie simulator that shares no code with vesmat's, so that a fault in vesmat's engines cannot
hide by being in both the data and the fit.
"""

import heapq
import math
import random
from typing import NamedTuple

import pandas as pd

FEWEST_FRAMES = 5
MOST_FRAMES = 300


class State(NamedTuple):
    t: float
    a: int
    b: int


def simulate_life(model, rng):
    """The state of one compartment at its birth, and after each event until it has no immature site left."""

    def maturation_time(now):
        return now + rng.gammavariate(model.steps, 1 / (model.steps * model.km))

    t = 0.0
    b = 0
    # This is a heap, with the time at which each immature site will mature.
    maturations = sorted(maturation_time(t) for _ in range(model.nv))
    history = [State(t, model.nv, b)]
    while maturations:
        a = len(maturations)
        fusion_rate = model.j * (a / (a + b)) if model.fusion == "homotypic" else model.j
        total_rate = fusion_rate + model.k * b
        t += rng.expovariate(total_rate)
        if t > maturations[0]:
            t = heapq.heappop(maturations)
            b += 1
        elif rng.random() * total_rate < fusion_rate:
            for _ in range(model.nv):
                heapq.heappush(maturations, maturation_time(t))
        else:
            b -= min(b, model.nv)
        history.append(State(t, len(maturations), b))
    return history


def lifetimes(model, count, seed):
    """A table with the lifetime and the final size of each compartment."""
    rng = random.Random(seed)
    ends = [simulate_life(model, rng)[-1] for _ in range(count)]
    return pd.DataFrame([(end.t, end.b) for end in ends], columns=["lifetime", "final_size"])


def states_at(history, times):
    """The state at each of some rising times, which all come before the end of the life."""
    event = 0
    for t in times:
        while history[event + 1].t <= t:
            event += 1
        yield history[event]


def film(model, interval, seed, tracks=40, noise=0.1, floor=0.03, background=0.0, bleaching=0.0, gaps=0.0, frames=None):
    """A table with a row for each spot. All tracks start at time 0, or at any time in a film of so many `frames`.

    `noise` is a share of the signal. `floor`, the constant noise, and `background` are shares of the steady size.
    `bleaching` is a rate, and acts from the start of the film. `gaps` is the probability that a frame is missing.
    """
    rng = random.Random(seed)
    gain_a = rng.uniform(20, 200)
    gain_b = rng.uniform(20, 200)
    steady_sites = model.size * model.nv

    def brightness(sites, t, gain, typical_sites):
        signal = sites * math.exp(-bleaching * t) * rng.gauss(1, noise)
        return gain * (signal + typical_sites * rng.gauss(background, floor))

    rows = []
    track = 0
    while track < tracks:
        history = simulate_life(model, rng)
        first_frame = rng.randrange(frames - FEWEST_FRAMES) if frames else 0
        # The delay is from the birth to the first frame. Aligned films with an even seed have none, to test both cases.
        delay = rng.random()
        if not frames and seed % 2 == 0:
            delay = 0.0
        most_frames = frames - first_frame if frames else MOST_FRAMES
        length = min(math.ceil(history[-1].t / interval - delay), most_frames)
        if length < FEWEST_FRAMES:
            continue
        censored = int(length == most_frames)
        ages = [(frame + delay) * interval for frame in range(length)]
        for frame, state in enumerate(states_at(history, ages)):
            t = (first_frame + frame) * interval
            a = brightness(state.a, t, gain_a, 0.3 * steady_sites)
            b = brightness(state.b, t, gain_b, 0.7 * steady_sites)
            is_gap = 0 < frame < length - 1 and rng.random() < gaps
            if not is_gap:
                rows.append((track, t, a, b, censored))
        track += 1
    return pd.DataFrame(rows, columns=["track", "t", "a", "b", "censored"])


def random_case(seed, **laws):
    """The true result of a model with η from 0.1 to 0.9 and size from 10 to 200, and arguments for `film`."""
    import vesmat

    rng = random.Random(seed)
    template = vesmat.Model(size=10 * 20 ** rng.random(), fusion=rng.choice(["constant", "homotypic"]), **laws)
    crossing = vesmat.boundary(template, {}, eta=rng.uniform(0.1, 0.9), seed=seed, workers=1).crossings[0]
    model = crossing.model.replace(km=rng.uniform(0.01, 1))
    truth = vesmat.run(model, seed=seed, distributions=False, workers=1)
    imaging = {
        "noise": rng.uniform(0.03, 0.2),
        "floor": rng.uniform(0, 0.05),
        "background": rng.random(),
        "interval": truth.tau / rng.uniform(15, 60),
        "seed": seed,
    }
    return truth, imaging

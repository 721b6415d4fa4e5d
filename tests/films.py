"""Synthetic films with known parameters, to test the fit on.

They come from a plain Gillespie simulator that shares no code with vesmat's, so that a fault in vesmat's engines cannot
hide by being in both the data and the fit.
"""

import heapq
import itertools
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


def simulate_life(model, rng, influx=1.0, speed=1.0, until=math.inf):
    """The state of one compartment at its birth, and after each event until its life ends or the time `until` passes.

    `influx` multiplies its j, and `speed` all its rates.
    """

    def due_time(now):
        return now + rng.gammavariate(model.steps, 1 / (model.steps * model.km))

    t = 0.0
    clock = 0.0  # The sites' own time, which cooperativity speeds up.
    b = 0
    # This is a heap, with the reading of that clock at which each immature site will mature.
    maturations = sorted(due_time(clock) for _ in range(model.nv))
    history = [State(t, model.nv, b)]
    while maturations and b / (len(maturations) + b) < model.phi_commit - 1e-12 and history[-1].t <= until:
        a = len(maturations)
        phi = b / (a + b)
        fusion_rate = influx * model.j * ((a + b) / model.nv) ** model.beta
        fusion_rate *= 1 - phi if model.fusion == "homotypic" else 1
        total_rate = fusion_rate + model.k * b * (phi if model.budding == "linear" else 1)
        wait = rng.expovariate(total_rate)
        pace = 1 + model.alpha * phi
        if clock + wait * pace > maturations[0]:
            t += (maturations[0] - clock) / pace
            clock = heapq.heappop(maturations)
            b += 1
        else:
            t += wait
            clock += wait * pace
            if rng.random() * total_rate < fusion_rate:
                for _ in range(model.nv):
                    heapq.heappush(maturations, due_time(clock))
            else:
                b -= min(b, model.nv)
        history.append(State(t / speed, len(maturations), b))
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


def film(
    model,
    interval,
    seed,
    tracks=40,
    noise=0.1,
    floor=0.03,
    background=0.0,
    bleaching=0.0,
    gaps=0.0,
    frames=None,
    follows_b=(0, 0),
    fading=0.0,
    threshold=0.0,
    bleed=0.0,
    smoothed=1,
    scaled=None,
    spread_j=0.0,
    spread_speed=0.0,
):
    """A table with a row for each spot. All tracks start at time 0, or at any time in a film of so many `frames`.

    `noise` is a share of the signal. `floor`, the constant noise, and `background` are shares of the steady size.
    `bleaching` is a rate, or one for A and one for B, and acts from the start of the film. `gaps` is the probability
    that a frame is missing.

    The rest are habits of imaging. B is followed for a number of frames in the range `follows_b`, and loses the share
    `fading` of its last value in each. A track starts once it has the share `threshold` of the steady size. An A site
    shows as `bleed` B sites. `smoothed` is the width of a moving average, and `scaled` is "peak" or "range".

    Each compartment draws its own j and its own speed, with the spreads as the deviations of their logarithms.
    """
    rng = random.Random(seed)
    gain_a = rng.uniform(20, 200)
    gain_b = rng.uniform(20, 200)
    steady_sites = model.size * model.nv

    bleaching_a, bleaching_b = bleaching if isinstance(bleaching, tuple) else (bleaching, bleaching)

    def brightness(sites, bleached, gain, typical_sites):
        signal = sites * math.exp(-bleached) * rng.gauss(1, noise)
        return gain * (signal + typical_sites * rng.gauss(background, floor))

    rows = []
    track = 0
    while track < tracks:
        if spread_j or spread_speed:
            factors = rng.lognormvariate(0, spread_j), rng.lognormvariate(0, spread_speed)
            history = simulate_life(model, rng, *factors, until=2 * MOST_FRAMES * interval)
        else:
            history = simulate_life(model, rng)
        first_frame = rng.randrange(frames - FEWEST_FRAMES) if frames else 0
        # The delay is from the birth to the first frame. Aligned films with an even seed have none, to test both cases.
        delay = rng.random()
        if not frames and seed % 2 == 0:
            delay = 0.0
        most_frames = frames - first_frame if frames else MOST_FRAMES
        ages = [(frame + delay) * interval for frame in range(math.ceil(history[-1].t / interval - delay))]
        states = states_at(history, ages)
        seen = list(itertools.dropwhile(lambda state: state.a + state.b < threshold * steady_sites, states))
        if len(seen) < FEWEST_FRAMES:
            continue
        if any(follows_b):
            after = range(1, rng.randint(*follows_b) + 1)
            seen += [State(None, 0, history[-1].b * max(1 - fading * frame, 0)) for frame in after]
        seen = seen[:most_frames]
        censored = int(len(seen) == most_frames)
        for frame, state in enumerate(seen):
            t = (first_frame + frame) * interval
            a = brightness(state.a, bleaching_a * t, gain_a, 0.3 * steady_sites)
            b = brightness(state.b + bleed * state.a, bleaching_b * t, gain_b, 0.7 * steady_sites)
            is_gap = 0 < frame < len(seen) - 1 and rng.random() < gaps
            if not is_gap:
                rows.append((track, t, a, b, censored))
        track += 1
    table = pd.DataFrame(rows, columns=["track", "t", "a", "b", "censored"])
    table[["a", "b"]] = table.groupby("track")[["a", "b"]].transform(process, smoothed, scaled)
    return table


def process(trace, smoothed, scaled):
    """One channel of one track, as an analyst would smooth and scale it."""
    if smoothed > 1:
        trace = trace.rolling(smoothed, center=True, min_periods=1).mean()
    if scaled == "range":
        return (trace - trace.min()) / (trace.max() - trace.min())
    return 100 * trace / trace.max() if scaled == "peak" else trace


HABITS = ("follows_b", "threshold", "scaled", "smoothed", "bleed", "bleaching")


def random_habits(seed, truth, names, life):
    """Arguments for `film` that give it the named habits, at random strengths. `life` is that of a typical track."""
    rng = random.Random(f"habits {seed}")
    longest = rng.randint(10, 50)
    strengths = {
        "follows_b": {"follows_b": (longest // 3, longest), "fading": rng.choice([0, rng.uniform(0, 2 / longest)])},
        # A compartment that matures early never nears its steady size, so the threshold goes by its final size.
        "threshold": {"threshold": rng.uniform(0.1, 0.4) * min(1.5 * truth.n_mat / truth.model.size, 1)},
        "scaled": {"scaled": rng.choice(["peak", "range"])},
        "smoothed": {"smoothed": rng.choice([3, 5])},
        "bleed": {"bleed": rng.uniform(0.05, 0.6)},
    }
    rate = rng.uniform(0.1, 0.5) / life
    strengths["bleaching"] = {"bleaching": rng.choice([(rate, rate), (rate, rate), (rate / 3, rate), (rate, rate / 3)])}
    return {argument: value for name in names for argument, value in strengths[name].items()}


def random_imaging(rng, life, seed):
    return {
        "noise": rng.uniform(0.03, 0.2),
        "floor": rng.uniform(0, 0.05),
        "background": rng.random(),
        "interval": life / rng.uniform(15, 60),
        "seed": seed,
    }


def random_case(seed, **laws):
    """The true result of a model with η from 0.1 to 0.9 and size from 10 to 200, and arguments for `film`."""
    import vesmat

    rng = random.Random(seed)
    template = vesmat.Model(size=10 * 20 ** rng.random(), fusion=rng.choice(["constant", "homotypic"]), **laws)
    crossing = vesmat.boundary(template, {}, eta=rng.uniform(0.1, 0.9), seed=seed, workers=1).crossings[0]
    model = crossing.model.replace(km=rng.uniform(0.01, 1))
    truth = vesmat.run(model, seed=seed, distributions=False, workers=1)
    return truth, random_imaging(rng, truth.tau, seed)


def random_traits(rng):
    """Each trait leaves its default with a chance of 0.4, and n_v of 0.6. The fit knows all but linear budding."""
    traits = {
        "alpha": 0.5 * 40 ** rng.random(),
        "beta": rng.uniform(0.1, 0.7),
        "steps": rng.randint(2, 6),
        "budding": "linear",
        "phi_commit": rng.uniform(0.85, 1),
        "spread_j": rng.uniform(0.1, 0.35),
        "spread_speed": rng.uniform(0.1, 0.35),
    }
    sites = {"nv": round(2 * 10 ** rng.random())} if rng.random() < 0.6 else {}
    return {name: value for name, value in traits.items() if rng.random() < 0.4} | sites


def varied_case(seed):
    """As `random_case`, for a cell with `random_traits`. The true result is that of its median compartment.

    It bleaches with a chance of 0.3, and has each other habit with a chance of 0.1.
    """
    import vesmat

    rng = random.Random(f"varied {seed}")
    while True:
        traits = random_traits(rng)
        spreads = {name: traits.pop(name, 0.0) for name in ("spread_j", "spread_speed")}
        fusion = rng.choice(["constant", "homotypic"])
        model = vesmat.Model(size=8 * 25 ** rng.random(), fusion=fusion, km=rng.uniform(0.01, 1), **traits)
        wanted = rng.uniform(0.1, 0.9)
        low, high = 0.7, 3000
        settings = {"seed": seed, "workers": 1}
        for _ in range(10):
            model = model.replace(ratio=math.sqrt(low * high))
            rough = vesmat.run(model, runs=200, max_events=10_000 * (2 + model.nv), distributions=False, **settings)
            low, high = (model.ratio, high) if rough.eta > wanted or rough.censored else (low, model.ratio)
        runs = int(min(max(3e7 * rough.runs / rough.events, 2000), 40_000))
        truth = vesmat.run(model, runs=runs, max_events=10**6 * model.nv, samples=True, **settings)
        lives = truth.samples["t_mat"]
        # With a high β most lives end at once. Frames are set by the others, and one in 20 must be trackable.
        trackable = lives[lives > 0.1 * (lives @ lives) / lives.sum()]
        if truth.status == "ok" and 0.05 < truth.eta < 0.95 and len(trackable) > len(lives) / 20:
            break
    imaging = random_imaging(rng, trackable.mean(), seed)
    habits = [name for name in HABITS if rng.random() < (0.3 if name == "bleaching" else 0.1)]
    return truth, imaging | spreads | random_habits(seed, truth, habits, trackable.mean())

"""Synthetic films from a plain simulator that shares no code with vesmat's."""

import heapq
import math
import random

import pandas as pd


def life(chance, j, km, k, homotypic=False, nv=1, steps=1):
    """The time, A and B after each event of one compartment."""

    def due(now):
        return now + chance.gammavariate(steps, 1 / (steps * km))

    t, b, pending = 0.0, 0, sorted(due(0.0) for _ in range(nv))
    history = [(t, nv, b)]
    while pending:
        a = len(pending)
        fusion, budding = j * (a / (a + b) if homotypic else 1), k * b
        t += chance.expovariate(fusion + budding)
        if t > pending[0]:
            t, b = heapq.heappop(pending), b + 1
        elif chance.random() * (fusion + budding) < fusion:
            for _ in range(nv):
                heapq.heappush(pending, due(t))
        else:
            b -= min(b, nv)
        history.append((t, len(pending), b))
    return history


def lives(model, chance):
    while True:
        yield life(chance, model.j, model.km, model.k, model.fusion == "homotypic", model.nv, model.steps)


def lifetimes(model, count, seed):
    ends = (history[-1] for history, _ in zip(lives(model, random.Random(seed)), range(count), strict=False))
    return pd.DataFrame([(t, b) for t, _, b in ends], columns=["lifetime", "final_size"])


def film(model, interval, seed, tracks=40, noise=0.1, floor=0.03, background=0.0, bleaching=0.0, gaps=0.0, frames=None):
    """Tracks of 5 to 300 frames that all start at time 0; or, given `frames`, at any time in a film that long.

    The floor and the background are shares of the steady size. Bleaching is a rate, over the film's own time.
    """
    chance, rows, number = random.Random(seed), [], 0
    gains = [chance.uniform(20, 200) for _ in "ab"]
    scales = [model.size * model.nv * share for share in (0.3, 0.7)]
    for history in lives(model, chance):
        first, phase = (chance.randrange(frames - 5), chance.random()) if frames else (0, chance.random() * (seed % 2))
        limit = frames - first if frames else 300
        length = min(math.ceil(history[-1][0] / interval - phase), limit)
        if length < 5:
            continue
        event = 0
        for frame in range(length):
            while history[event + 1][0] <= (frame + phase) * interval:
                event += 1
            t = (first + frame) * interval
            light = [
                gain
                * (sites * math.exp(-bleaching * t) * chance.gauss(1, noise) + scale * chance.gauss(background, floor))
                for gain, scale, sites in zip(gains, scales, history[event][1:], strict=True)
            ]
            if not (0 < frame < length - 1 and chance.random() < gaps):
                rows.append((number, t, *light, int(length == limit)))
        number += 1
        if number == tracks:
            return pd.DataFrame(rows, columns=["track", "t", "a", "b", "censored"])
    return None


def random_case(seed, **laws):
    """A model with η from 0.1 to 0.9 and size from 10 to 200, its true result, and how it is to be filmed."""
    import vesmat

    chance = random.Random(seed)
    shape = vesmat.Model(size=10 * 20 ** chance.random(), fusion=chance.choice(["constant", "homotypic"]), **laws)
    found = vesmat.boundary(shape, {}, eta=chance.uniform(0.1, 0.9), seed=seed, workers=1).crossings[0]
    model = found.model.replace(km=chance.uniform(0.01, 1))
    truth = vesmat.run(model, seed=seed, distributions=False, workers=1)
    imaging = {"noise": chance.uniform(0.03, 0.2), "floor": chance.uniform(0, 0.05), "background": chance.random()}
    return truth, {"interval": truth.tau / chance.uniform(15, 60), "seed": seed} | imaging

"""Make the simulated example film: python examples/make_film.py"""

from pathlib import Path

import numpy as np

import vesmat

MODEL = vesmat.Model(size=60, ratio=16, km=0.05, fusion="homotypic")
INTERVAL, FRAMES, TRACKS, NOISE = 4.0, 400, 40, 0.08


def main() -> None:
    truth, chance = vesmat.run(MODEL), np.random.default_rng(1)
    paths = vesmat.trace(MODEL, runs=2 * TRACKS, until=INTERVAL * FRAMES, points=FRAMES + 1, seed=1, samples=True).paths
    lives = [(a[a > 0], b[a > 0]) for a, b in zip(paths["a"], paths["b"], strict=True) if (a > 0).sum() >= 5]
    lines = [
        "# SIMULATED by examples/make_film.py; not a measurement.",
        f"# The truth: homotypic fusion; eta {truth.eta:.3f}; tau {truth.tau:.0f} s; size 60; km 0.05 per s.",
        "track,time (s),a,b",
    ]
    for track, (a, b) in enumerate(lives[:TRACKS], 1):
        birth = chance.integers(FRAMES)
        light = np.array([30 * a, 12 * b]) * chance.normal(1, NOISE, (2, len(a))) + chance.normal(100, 8, (2, len(a)))
        for frame, (early, late) in enumerate(light.T[: FRAMES - birth], birth):
            lines.append(f"{track},{frame * INTERVAL:g},{early:.0f},{late:.0f}")
    Path(__file__).with_name("simulated-film.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()

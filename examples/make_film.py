"""Make the simulated example film: python examples/make_film.py

It simulates compartments, starts each at a random frame of the film, and turns their numbers of sites into noisy light.
"""

from pathlib import Path

import numpy as np

import vesmat

MODEL = vesmat.Model(size=60, ratio=16, km=0.05, fusion="homotypic")
INTERVAL = 4.0
FRAMES = 400
TRACKS = 40
FEWEST_FRAMES = 5

BRIGHTNESS_PER_A_SITE = 30
BRIGHTNESS_PER_B_SITE = 12
RELATIVE_NOISE = 0.08
BACKGROUND = 100
BACKGROUND_NOISE = 8


def simulate_tracks() -> list[np.ndarray]:
    """The noiseless brightness of A and B in each track, in two rows. Lives too short to track are left out."""
    trace = vesmat.trace(MODEL, runs=2 * TRACKS, until=INTERVAL * FRAMES, points=FRAMES + 1, seed=1, samples=True)
    tracks = []
    for a, b in zip(trace.paths["a"], trace.paths["b"], strict=True):
        alive = a > 0
        if alive.sum() >= FEWEST_FRAMES:
            tracks.append(np.array([BRIGHTNESS_PER_A_SITE * a[alive], BRIGHTNESS_PER_B_SITE * b[alive]]))
    return tracks[:TRACKS]


def main() -> None:
    truth = vesmat.run(MODEL)
    rng = np.random.default_rng(1)
    lines = [
        "# SIMULATED by examples/make_film.py; not a measurement.",
        f"# The truth: homotypic fusion; eta {truth.eta:.3f}; tau {truth.tau:.0f} s; size 60; km 0.05 per s.",
        "track,time (s),a,b",
    ]
    for track, signal in enumerate(simulate_tracks(), 1):
        birth = rng.integers(FRAMES)
        light = signal * rng.normal(1, RELATIVE_NOISE, signal.shape)
        light += rng.normal(BACKGROUND, BACKGROUND_NOISE, signal.shape)
        # The film's end cuts off a track that outlasts it.
        for frame, (a, b) in enumerate(light.T[: FRAMES - birth], birth):
            lines.append(f"{track},{frame * INTERVAL:g},{a:.0f},{b:.0f}")
    root = Path(__file__).resolve().parents[1]
    # The explorer has a copy, so that an installed package can offer the example.
    for path in ("examples/simulated-film.csv", "vesmat_tui/explorer/simulated-film.csv"):
        (root / path).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()

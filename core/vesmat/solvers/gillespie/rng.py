"""Random numbers: one xoshiro256++ stream (Blackman and Vigna) for each run.

A stream is fixed by a key and the run's number. The key comes from the seed and the model.
"""

import numpy as np

from vesmat.solvers.gillespie.keys import derived_key as derived_key
from vesmat.solvers.gillespie.keys import stream_key as stream_key
from vesmat.solvers.gillespie.vector_math import unit_interval
from vesmat.solvers.runtime.jit import helper

State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@helper
def rotate(bits: np.uint64, by: int) -> np.uint64:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@helper
def splitmix(bits: np.uint64) -> np.uint64:
    """SplitMix64's output for a state. Different states give different outputs."""
    bits += _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def first_state(key: np.uint64, run: int) -> State:
    """The state from which a run starts. The key and the run can be recovered from it, so no two runs share one."""
    mixed_key = splitmix(key)
    first = splitmix(mixed_key + np.uint64(run) * _GOLDEN)
    second = splitmix(splitmix(first) ^ mixed_key)
    return first, second, splitmix(second), splitmix(second + _GOLDEN)


@helper
def next_bits(state: State) -> tuple[np.uint64, State]:
    """One output, and the state after it."""
    s0, s1, s2, s3 = state
    bits = rotate(s0 + s3, 23) + s0
    s2 ^= s0
    s3 ^= s1
    return bits, (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << np.uint64(17)), rotate(s3, 45))


@helper
def uniform_pair(bits: np.uint64) -> tuple[float, float]:
    """Two uniforms from one word. An event uses the first for its kind and the second for its time.

    Each has 52 bits, and each leads with a different half of the word, so they are independent down to 2^-32.
    """
    return unit_interval(bits), unit_interval(rotate(bits, 32))


@helper
def seed_stream(rng_state: np.ndarray, key: np.uint64, run: int) -> None:
    """Start a stream that is held in an array of four words."""
    rng_state[0], rng_state[1], rng_state[2], rng_state[3] = first_state(key, run)


@helper
def draw(rng_state: np.ndarray) -> np.uint64:
    """The next word of a stream that is held in an array."""
    bits, state = next_bits((rng_state[0], rng_state[1], rng_state[2], rng_state[3]))
    rng_state[0], rng_state[1], rng_state[2], rng_state[3] = state
    return bits

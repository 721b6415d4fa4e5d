"""Random numbers: one xoshiro256++ stream (Blackman and Vigna) for each run."""

import hashlib
from typing import Any

import numpy as np

from vesmat.engines.jit import helper
from vesmat.engines.simulation.arithmetic import unit_interval
from vesmat.model import Model, laws_of

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _hashed(text: str) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little"))


def stream_key(model: Model, seed: int) -> np.uint64:
    """The key of an ensemble's streams.

    It takes in the model, so that the points of a scan have independent errors under one seed. The model enters in
    units of km and rounded, so that a change of time unit replays the same runs.
    """
    text = " ".join(f"{value:.9e}" for value in (*laws_of(model), model.steps))
    return _hashed(text) ^ np.uint64(seed)


def side_key(key: np.uint64, *purpose: object) -> np.uint64:
    """The key of streams that serve an ensemble, and are independent of its own."""
    return _hashed(ascii((int(key), *purpose)))


@helper
def rotate(bits: Any, by: int) -> Any:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@helper
def scramble(bits: Any) -> Any:
    """SplitMix64's output for a state: a bijection of 64-bit words."""
    bits += _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def first_state(key: Any, run: Any) -> tuple[Any, Any, Any, Any]:
    """The state from which a run starts. It can be inverted, so no two (key, run) pairs share one."""
    mixed_key = scramble(key)
    first = scramble(mixed_key + np.uint64(run) * _GOLDEN)
    second = scramble(scramble(first) ^ mixed_key)
    return first, second, scramble(second), scramble(second + _GOLDEN)


@helper
def next_bits(s0: Any, s1: Any, s2: Any, s3: Any) -> tuple[Any, Any, Any, Any, Any]:
    """One output, and the state after it."""
    bits = rotate(s0 + s3, 23) + s0
    s2 ^= s0
    s3 ^= s1
    return bits, s0 ^ s3, s1 ^ s2, s2 ^ (s1 << np.uint64(17)), rotate(s3, 45)


@helper
def event_uniforms(bits: Any) -> tuple[Any, Any]:
    """Two uniforms from one word: which event, and when.

    Each has 52 bits, and each leads with a different half of the word, so they are independent down to 2^-32.
    """
    return unit_interval(bits), unit_interval(rotate(bits, 32))


@helper
def draw(state: Any) -> Any:
    """The next word of a stream held in an array."""
    bits, state[0], state[1], state[2], state[3] = next_bits(state[0], state[1], state[2], state[3])
    return bits

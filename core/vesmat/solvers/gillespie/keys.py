"""The keys that fix the random streams. They are apart from `rng` so that the twin can do without numba."""

import hashlib

import numpy as np

from vesmat.model import Model, laws_of
from vesmat.model.formula import Call, Tree


def _hashed(text: str) -> np.uint64:
    digest = hashlib.blake2b(text.encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def _spelt_out(tree: Tree) -> str:
    """A formula in one spelling, whatever its spaces, brackets and names of constants."""
    if isinstance(tree, Call):
        return f"{tree.operator}({','.join(map(_spelt_out, tree.arguments))})"
    return tree if isinstance(tree, str) else f"{tree:.9e}"


def stream_key(model: Model, seed: int) -> np.uint64:
    """The key of an ensemble's streams.

    It depends on the model, so that the points of a scan have independent errors under one seed. The model enters in
    units of km and rounded, so that a change of time unit replays the same runs.
    """
    laws = laws_of(model)
    text = " ".join(f"{value:.9e}" for value in (*laws.coefficients, model.steps))
    if laws.formulas:
        text += " " + " ".join(map(_spelt_out, laws.formulas.trees))
    return _hashed(text) ^ np.uint64(seed)


def derived_key(key: np.uint64, *purpose: object) -> np.uint64:
    """A key whose streams are independent of those of `key`, and of those for any other purpose."""
    return _hashed(ascii((int(key), *purpose)))

"""Keeps compiled kernels on disk, in the folder that numba chooses.

numba's own cache is unsafe here for three reasons. Its files have no checksum, so it runs damaged code. They are
numbered through an index that several machines may rewrite at once, which can hand one CPU the code of another. And it
ignores settings such as NUMBA_OPT. Here a file is named by a hash of all that its code depends on, and has a checksum.
A bad file costs one compilation, and is then replaced.

Replacing numba's cache takes private parts of numba, which any release may change. If they fail, vesmat warns once and
compiles without a cache.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba

_CHECKSUM_BYTES = hashlib.sha256().digest_size

# A setting of numba's with one of these in its name has no effect on a kernel's machine code. Every other setting is
# part of the key, so one that numba adds later can at worst cost a needless compilation.
_HARMLESS_SETTINGS = ("CACHE", "COLOR_SCHEME", "CUDA", "GDB_BINARY", "NUM_THREADS", "THREADING_LAYER")

_cache_works = True


def compile_with_cache(make_dispatcher: Callable[[], Any], signature: tuple[Any, ...], sources_digest: str) -> Any:
    """A dispatcher from `make_dispatcher`, compiled for `signature` or loaded from the cache."""
    cache_error = None
    if _cache_works:
        try:
            return _compile_through_cache(make_dispatcher(), signature, sources_digest)
        except Exception as error:
            cache_error = error
    dispatcher = make_dispatcher()
    # If the kernel itself was at fault, this raises the same error again, and the cache is not blamed.
    dispatcher.compile(signature)
    if cache_error is not None:
        _give_up_caching(repr(cache_error))
    return dispatcher


def is_in_cache(dispatcher: Any, signature: tuple[Any, ...], sources_digest: str) -> bool:
    """Whether the kernel has a file in the cache. This raises an error if there can be no cache."""
    return KernelCache(dispatcher.py_func, sources_digest).has_file(signature, dispatcher.targetctx.codegen())


def _compile_through_cache(dispatcher: Any, signature: tuple[Any, ...], sources_digest: str) -> Any:
    try:
        cache = KernelCache(dispatcher.py_func, sources_digest)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        # numba found no folder that it can write to, which is no fault of its version.
        dispatcher.compile(signature)
        return dispatcher
    dispatcher._cache = cache
    dispatcher.compile(signature)
    if not cache.was_used:
        _give_up_caching("numba did not use it")
    return dispatcher


def _give_up_caching(reason: str) -> None:
    global _cache_works
    if _cache_works:
        logging.getLogger("vesmat").warning(
            "The cache of compiled kernels does not work with numba %s (%s). Results are the same, but every start "
            "has to compile them again: upgrade vesmat, or install an earlier numba.",
            numba.__version__,
            reason,
        )
    _cache_works = False


def _code_settings() -> list[tuple[str, Any]]:
    """Every setting of numba's that may change machine code, whether set by the environment, a file or a program."""
    return [
        (name, value)
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and not any(word in name for word in _HARMLESS_SETTINGS)
    ]


def _checksum(key: bytes, body: bytes) -> bytes:
    """The checksum covers the key too, so that a file copied over another is rejected."""
    return hashlib.sha256(key + body).digest()


class KernelCache:
    """Stands in for a dispatcher's own cache. numba calls `load_overload`, and after a miss `save_overload`."""

    def __init__(self, function: Callable[..., Any], sources_digest: str) -> None:
        # numba's private modules are imported late, so that `compile_with_cache` can catch a failure.
        from numba.core.caching import FunctionCache

        numba_cache = FunctionCache(function)
        self.cache_path: str = numba_cache.cache_path
        self.was_used = False
        """Whether numba has taken a kernel from this cache or offered it one."""
        self._serialiser = numba_cache._impl
        self._kernel_name = f"{function.__module__}.{function.__name__}"
        self._sources_digest = sources_digest

    def _key(self, signature: object, codegen: Any) -> bytes:
        """All that the machine code depends on."""
        versions = (numba.__version__, llvmlite.__version__, sys.version)
        target_cpu = codegen.magic_tuple()
        source = (self._kernel_name, str(signature), self._sources_digest)
        return ascii((source, versions, target_cpu, _code_settings())).encode()

    def _path(self, key: bytes) -> Path:
        return Path(self.cache_path) / f"{self._kernel_name}-{hashlib.sha256(key).hexdigest()[:20]}.kernel"

    def has_file(self, signature: object, codegen: Any) -> bool:
        return self._path(self._key(signature, codegen)).exists()

    def load_overload(self, signature: object, context: Any) -> Any:
        """The compiled kernel, or None if its file is missing or damaged."""
        from numba.core.runtime import rtsys

        key = self._key(signature, context.codegen())
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        body = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] != _checksum(key, body):
            return None
        # Machine code needs only numba's runtime. numba's own cache loads the whole compiler, for half a second.
        rtsys.initialize(context)
        self.was_used = True
        return self._serialiser.rebuild(context, pickle.loads(body))

    def save_overload(self, signature: object, compiled: Any) -> None:
        from numba.core import serialize

        self.was_used = True
        key = self._key(signature, compiled.codegen)
        body = serialize.dumps(self._serialiser.reduce(compiled))
        # A full or read-only disk only costs another compilation next time.
        with contextlib.suppress(OSError):
            _write_atomically(self._path(key), _checksum(key, body) + body)


def _write_atomically(path: Path, data: bytes) -> None:
    draft = path.with_suffix(f".{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)

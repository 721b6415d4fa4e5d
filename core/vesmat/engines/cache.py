"""Compiled kernels on disk, in the folder that numba chooses. A bad file costs one compile, and is replaced.

numba's own files have no checksum, so it runs damaged code. They are also numbered through an index that several
machines may rewrite at once, and so hand one CPU the code of another. Here a file's name says all that its code depends
on.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.FunctionCache):
    def __init__(self, function: Any, sources_digest: str) -> None:
        super().__init__(function)
        self._stem, self._sources_digest = f"{function.__module__}.{function.__name__}", sources_digest

    def _place(self, codegen: Any) -> tuple[Path, bytes]:
        """The file, and the key from which its name and its checksum come."""
        versions = numba.__version__, llvmlite.__version__, sys.version
        key = ascii((self._stem, self._sources_digest, versions, codegen.magic_tuple())).encode()
        return Path(self.cache_path) / f"{self._stem}-{hashlib.sha256(key).hexdigest()[:20]}.kernel", key

    def load_overload(self, _signature: Any, context: Any) -> Any:
        path, key = self._place(context.codegen())
        with contextlib.suppress(Exception):
            stored = path.read_bytes()
            checksum, body = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(key + body).digest():
                # Machine code needs only the runtime. numba would load its whole compiler, for half a second.
                rtsys.initialize(context)
                return self._impl.rebuild(context, pickle.loads(body))
        return None

    def save_overload(self, _signature: Any, compiled: Any) -> None:
        path, key = self._place(compiled.codegen)
        body, draft = serialize.dumps(self._impl.reduce(compiled)), path.with_suffix(f".{secrets.token_hex(8)}")
        with contextlib.suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(key + body).digest() + body)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)

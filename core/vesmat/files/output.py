"""An output file that is never half written, never overwritten by surprise, and never shared by two processes.

Beside FILE stands FILE.partial while it is being made. That file carries the lock, and for a scan the journal.
"""

import contextlib
import errno
import fcntl
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import IO, Self

from vesmat.errors import InputError, VesmatError
from vesmat.files.text import PathLike, name_of


def extension(path: PathLike, allowed: Sequence[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(
            f"cannot tell a format for this from the name {name_of(path)}: end it in {', '.join(allowed)}."
        )
    return suffix


class Output:
    """Entering claims the path, so that a problem with it is found before any computing."""

    def __init__(self, path: PathLike, allowed: Sequence[str], force: bool, resumable: bool = False) -> None:
        self.name, self.format, self.force = name_of(path), extension(path, allowed), force
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self.partial = self.path.with_name(self.path.name + ".partial")
        self._resumable, self._finished = resumable, False
        self.descriptor = -1

    def __enter__(self) -> Self:
        try:
            if self.path.exists() and not (self.path.is_file() and os.access(self.path, os.W_OK)):
                raise InputError(f"cannot write {self.name}, which is a folder or is read-only: choose another name.")
            self._lock()
        except OSError as error:
            raise InputError(
                f"cannot write {self.name} ({error.strerror}): choose a folder you can write to."
            ) from None
        try:
            if not os.fstat(self.descriptor).st_size:
                self.refuse_overwrite()
            elif not (self._resumable or self.force):
                raise InputError(f"{self.name} is an interrupted scan: finish it, choose another name, or use --force.")
        except BaseException:
            self.__exit__(None, None, None)
            raise
        return self

    def _lock(self) -> None:
        while True:
            self.descriptor = os.open(self.partial, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            try:
                # The kernel drops this lock with its process, however that dies, and NFS honours it.
                fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    os.close(self.descriptor)
                    raise InputError(f"another process is writing {self.name}: wait, or choose another name.") from None
                logging.getLogger("vesmat").warning("%s cannot be locked here: start no second job on it.", self.name)
            # The last holder may have removed the file between our opening and locking it.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self.descriptor), self.partial.stat()):
                    return
            os.close(self.descriptor)

    def refuse_overwrite(self) -> None:
        if not self.force and self.path.exists() and self.path.stat().st_size:
            raise InputError(f"{self.name} already exists: choose another name, or use --force to overwrite it.")

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        with contextlib.suppress(OSError):
            if self._finished or not os.fstat(self.descriptor).st_size:
                self.partial.unlink()
        os.close(self.descriptor)

    @contextlib.contextmanager
    def failures_explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = "the same command will resume" if self._resumable else "run the command again"
            reason = error.strerror or error
            raise VesmatError(f"cannot write {self.name} ({reason}). Once that is mended, {remedy}.") from error

    @contextlib.contextmanager
    def draft(self) -> Iterator[Path]:
        """A path to write the file to. It takes the file's place, whole, if the block ends well."""
        draft = self.path.with_name(f".{self.path.name}.draft")
        with self.failures_explained():
            try:
                draft.unlink(missing_ok=True)
                yield draft
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)
        self.sync_folder()
        self._finished = True

    @contextlib.contextmanager
    def text(self) -> Iterator[IO[str]]:
        with self.draft() as draft, draft.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file

    def sync_folder(self) -> None:
        with contextlib.suppress(OSError):  # not every file system can
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

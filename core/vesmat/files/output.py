"""An output file that is never half written, never overwritten by surprise, and never shared by two processes.

Beside FILE stands FILE.partial while it is being made. That file carries the lock, and for a scan the journal.
"""

import contextlib
import errno
import fcntl
import glob
import logging
import os
import secrets
import shutil
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import IO, Self

from vesmat.errors import InputError, VesmatError
from vesmat.files.text import PathLike, name_of

# Mount options under which a lock is seen only on the machine that took it: Lustre's, and NFS's.
_LOCAL_LOCKS = {"localflock", "nolock", "local_lock=all", "local_lock=flock"}
_claimed: "weakref.WeakSet[Output]" = weakref.WeakSet()


def _let_go_of_parents_locks() -> None:
    """A lock lasts until every copy of its descriptor is closed, and a forked worker may outlive the scan."""
    for output in list(_claimed):
        output.release()


os.register_at_fork(after_in_child=_let_go_of_parents_locks)


def locks_are_local(path: Path, mounts: Path = Path("/proc/self/mounts")) -> bool:
    try:
        rows = [line.split() for line in mounts.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    above = {row[1].replace("\\040", " "): row[3] for row in rows if len(row) > 3}
    options = next((above[str(folder)] for folder in path.parents if str(folder) in above), "")
    return not _LOCAL_LOCKS.isdisjoint(options.split(","))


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
        self.keeps_journal = False
        """Whether the same command is to go on from the journal even once the file is written."""

    def __enter__(self) -> Self:
        try:
            if self.path.exists() and not (self.path.is_file() and os.access(self.path, os.W_OK)):
                raise InputError(f"cannot write {self.name}, which is a folder or is read-only: choose another name.")
            self._lock()
            _claimed.add(self)
        except OSError as error:
            raise InputError(
                f"cannot write {self.name} ({error.strerror}): choose a folder you can write to."
            ) from None
        try:
            if self._resumable and locks_are_local(self.path):
                logging.getLogger("vesmat").warning(
                    "other machines cannot see the lock on %s: start no second job on it.", self.name
                )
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
            if not os.fstat(self.descriptor).st_size or (self._finished and not self.keeps_journal):
                self.partial.unlink()
        self.release()

    def release(self) -> None:
        _claimed.discard(self)
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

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
        # Its name is our own, in case a lock did not keep another machine out. One left by a kill is removed.
        draft = self.path.with_name(f".{self.path.name}.{secrets.token_hex(2)}.draft")
        with self.failures_explained():
            try:
                for stale in self.path.parent.glob(f".{glob.escape(self.path.name)}.????.draft"):
                    stale.unlink(missing_ok=True)
                yield draft
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
                self._pass_on_permissions(draft)
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)
        self.sync_folder()
        self._finished = True

    def _pass_on_permissions(self, draft: Path) -> None:
        """A file that is overwritten keeps its mode, and its owner and group as far as we may set them."""
        with contextlib.suppress(OSError):
            old = self.path.stat()
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with contextlib.suppress(PermissionError):
                    os.chown(draft, *owner)
            shutil.copymode(self.path, draft)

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

"""An output file that is never half written, never overwritten by surprise, and never shared by two processes.

While FILE is being made, FILE.partial exists beside it. That file is the one locked, and holds a scan's journal.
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
from vesmat.io.text import PathLike, name_of

# Under these mount options of Lustre and NFS, a lock is seen only on the machine that took it.
_LOCAL_LOCKS = {"localflock", "nolock", "local_lock=all", "local_lock=flock"}
_CLOSED = -1
# For os.chown, this leaves the owner or the group as it is.
_UNCHANGED = -1
_claimed: "weakref.WeakSet[Output]" = weakref.WeakSet()


def _close_inherited_locks() -> None:
    """Close a forked child's copies of the locked files.

    A lock lasts until every copy of its descriptor is closed, and a forked worker may outlive the scan.
    """
    for output in list(_claimed):
        output.release()


os.register_at_fork(after_in_child=_close_inherited_locks)


def locks_are_local(path: Path, mounts: Path = Path("/proc/self/mounts")) -> bool:
    """Whether the file system that holds `path` is mounted so that other machines cannot see our locks."""
    try:
        lines = mounts.read_text(errors="replace").splitlines()
    except OSError:
        return False
    options_by_folder = {}
    for line in lines:
        with contextlib.suppress(ValueError):  # A line that is cut short is skipped.
            _device, folder, _file_system, options, *_ = line.split()
            options_by_folder[folder.replace("\\040", " ")] = options.split(",")
    for parent in map(str, path.parents):
        if parent in options_by_folder:
            return any(option in _LOCAL_LOCKS for option in options_by_folder[parent])
    return False


def extension(path: PathLike, allowed: Sequence[str]) -> str:
    """The suffix of the path in lower case, which must be one of `allowed`."""
    name = name_of(path)
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"cannot tell a format for this from the name {name}: end it in {', '.join(allowed)}.")
    return suffix


class Output:
    """A file to be written. Entering the `with` block locks it, so that a problem is found before any computing."""

    def __init__(self, path: PathLike, allowed: Sequence[str], force: bool, resumable: bool = False) -> None:
        self.name = name_of(path)
        self.format = extension(path, allowed)
        self.force = force
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self.partial = self.path.with_name(self.path.name + ".partial")
        self._resumable = resumable
        self._finished = False
        self.descriptor = _CLOSED
        """The open .partial file."""
        self.keeps_journal = False
        """Whether the journal stays after the file is written, so that the same command can retry crashed points."""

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
            if not self._has_journal():
                self.refuse_overwrite()
            elif not (self._resumable or self.force):
                raise InputError(f"{self.name} is an interrupted scan: finish it, choose another name, or use --force.")
        except BaseException:
            self.__exit__(None, None, None)
            raise
        return self

    def _has_journal(self) -> bool:
        return os.fstat(self.descriptor).st_size > 0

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
            if not self._has_journal() or (self._finished and not self.keeps_journal):
                self.partial.unlink()
        self.release()

    def release(self) -> None:
        _claimed.discard(self)
        descriptor = self.descriptor
        self.descriptor = _CLOSED
        if descriptor != _CLOSED:
            os.close(descriptor)

    @contextlib.contextmanager
    def failures_explained(self) -> Iterator[None]:
        """Turn an OSError in the block, such as a full disk, into a message with a remedy."""
        try:
            yield
        except OSError as error:
            remedy = "the same command will resume" if self._resumable else "run the command again"
            reason = error.strerror or error
            raise VesmatError(f"cannot write {self.name} ({reason}). Once that is mended, {remedy}.") from error

    @contextlib.contextmanager
    def draft(self) -> Iterator[Path]:
        """A temporary path to write to. It is renamed to the real one if the block ends without an error."""
        # The name has a random part, in case the lock did not keep another machine out.
        draft = self.path.with_name(f".{self.path.name}.{secrets.token_hex(2)}.draft")
        with self.failures_explained():
            try:
                self._remove_stale_drafts()
                yield draft
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
                self._copy_permissions(draft)
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)
        self.sync_folder()
        self._finished = True

    def _remove_stale_drafts(self) -> None:
        """A process that was killed while writing leaves its draft behind."""
        for stale in self.path.parent.glob(f".{glob.escape(self.path.name)}.????.draft"):
            stale.unlink(missing_ok=True)

    def _copy_permissions(self, draft: Path) -> None:
        """A file that is overwritten keeps its mode, and its owner and group as far as we may set them."""
        with contextlib.suppress(OSError):
            old = self.path.stat()
            with contextlib.suppress(PermissionError):
                os.chown(draft, _UNCHANGED, old.st_gid)
            with contextlib.suppress(PermissionError):
                os.chown(draft, old.st_uid, _UNCHANGED)
            shutil.copymode(self.path, draft)

    @contextlib.contextmanager
    def text(self) -> Iterator[IO[str]]:
        """A draft that is open for writing text."""
        with self.draft() as draft, draft.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file

    def sync_folder(self) -> None:
        """Put the folder's list of names on the disk, so that a new file survives a power cut."""
        with contextlib.suppress(OSError):  # Not every file system can sync a folder.
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

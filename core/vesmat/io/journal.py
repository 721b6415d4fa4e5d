"""The finished points of a scan or batch, kept as they come so that an interrupted one can resume.

Each line is a checksum and JSON. The first is a header with the request and the seed, and each of the others is one
point, rough or finished, or the checksum of an unfinished table that was written. It ends in the seconds that all
attempts had taken by then, if those are known.

There is one writer, which only appends and syncs. That is safe on NFS, where a database's locking is not.
"""

import json
import math
import os
import re
import zlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

from vesmat.errors import InputError, VesmatError
from vesmat.io import migrations
from vesmat.io.output import Output
from vesmat.io.records import Record
from vesmat.version import FORMAT_VERSION, check_format

T = TypeVar("T")

_WRITTEN = "written"
_CHECKSUM_LENGTH = len(b"0123abcd ")


def _checksum(body: bytes) -> bytes:
    return b"%08x " % zlib.crc32(body)


def _line(record: object) -> bytes:
    body = json.dumps(record, separators=(",", ":")).encode()
    return _checksum(body) + body + b"\n"


def _intact_body(line: bytes) -> bytes | None:
    """The JSON in a line. None if the line is cut short, or does not match its checksum."""
    body = line[_CHECKSUM_LENGTH:].removesuffix(b"\n")
    if line.endswith(b"\n") and line.startswith(_checksum(body)):
        return body
    return None


def is_journal(data: bytes) -> bool:
    return re.match(rb"[0-9a-f]{8} \{", data) is not None


class Contents(NamedTuple):
    header: dict[str, Any]
    points: dict[int, Record]
    """The latest answers at each point that has any, by its index."""
    seconds: float
    written: int | None
    """The checksum of the unfinished table that was last written."""
    end: int
    """The position in the file after the last intact line."""


def parse(lines: Iterable[bytes]) -> Contents | None:
    """None if not even the header was written. A damaged line is skipped, so that its point is computed again."""
    lines = iter(lines)
    first = next(lines, b"")
    if not first.endswith(b"\n"):
        return None
    body = _intact_body(first)
    if body is None:
        raise ValueError("it is an unfinished scan, with a damaged header")
    header = migrations.journal_header(json.loads(body))
    version = check_format(header["format_version"])
    points = {}
    seconds = 0.0
    written = None
    position = end = len(first)
    for line in lines:
        position += len(line)
        if body := _intact_body(line):
            end = position
            index, answers, *clock = json.loads(body)
            seconds = float(clock[0]) if clock else math.nan
            if index == _WRITTEN:
                written = answers
            else:
                points[index] = migrations.journal_point(answers, version)
    return Contents(header, points, seconds, written, end)


class Journal:
    """The journal in the .partial file of an output. It is either resumed or started, and then points are recorded."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._end = 0
        self.seconds = 0.0
        """The time that earlier attempts took. It is NaN if one of them did not record it."""

    def earlier_attempt(
        self, request: Record, former_tables: Iterable[str], read: Callable[[Contents], T]
    ) -> tuple[Contents, T] | None:
        """What the file holds, and what `read` makes of it. None if the scan is to start afresh.

        `request` identifies the scan, with its "seed" if the user gave one. An old journal may know a batch by any of
        `former_tables`. A damaged journal, or that of another scan, is an error unless --force was given.
        """
        try:
            with open(self._output.descriptor, "rb", closefd=False) as file:
                contents = parse(file)
            if contents and self._is_same_scan(contents.header, request, former_tables):
                return contents, read(contents)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
            if not self._output.force:
                message = f"the .partial file of {self._output.name} is damaged: use --force to restart."
                raise InputError(message) from None
        return None

    def _is_same_scan(self, header: Record, request: Record, former_tables: Iterable[str]) -> bool:
        before = header["request"] | {"seed": header["seed"]}
        # JSON turns tuples into lists, so the request is compared in the form in which it is stored.
        now = {"seed": header["seed"]} | json.loads(json.dumps(request))
        changed = {name for name in before.keys() | now.keys() if before.get(name) != now.get(name)}
        is_old_batch = "table" in changed and check_format(header["format_version"]) < FORMAT_VERSION
        if is_old_batch and before.get("table") in former_tables:
            changed.remove("table")
        if changed and not self._output.force:
            raise InputError(
                f"{self._output.name} was begun with other settings (they differ in {', '.join(sorted(changed))}): "
                "repeat the first command to resume it, choose another name, or use --force to start again."
                + migrations.RENAME_LABELS_TO_RESUME
                * is_old_batch
            )
        return not changed

    def resume(self, contents: Contents, is_complete: bool) -> None:
        # If every point is done, an existing file is this scan's own: it was stopped just after writing it.
        if not is_complete and (contents.written is None or contents.written != self._checksum_of_file()):
            self._output.refuse_overwrite()
        self._end = contents.end
        self.seconds = contents.seconds
        os.ftruncate(self._output.descriptor, self._end)

    def start(self, header: Record) -> None:
        self._output.refuse_overwrite()
        os.ftruncate(self._output.descriptor, 0)
        self._append([{"format_version": FORMAT_VERSION, **header}])
        self._output.sync_folder()

    def _append(self, records: Iterable[object]) -> None:
        data = b"".join(map(_line, records))
        with self._output.failures_explained():
            if os.fstat(self._output.descriptor).st_size != self._end:
                raise VesmatError(
                    f"another job is writing {self._output.name}, past a lock that it cannot see: stop all but one."
                )
            while data:
                written = os.pwrite(self._output.descriptor, data, self._end)
                self._end += written
                data = data[written:]
            os.fsync(self._output.descriptor)

    def _checksum_of_file(self) -> int:
        return zlib.crc32(self._output.path.read_bytes() if self._output.path.is_file() else b"")

    def record_unfinished_file(self, seconds: float) -> None:
        """Note that the file now holds this scan's unfinished table, which a later attempt may replace."""
        os.ftruncate(self._output.descriptor, self._end)  # The time limit may have come in the middle of a line.
        self._append([[_WRITTEN, self._checksum_of_file(), seconds]])

    def record(self, finished: Iterable[tuple[int, Record]], seconds: float) -> None:
        """Add finished points, each given with its index. They are on the disk when this returns."""
        seconds = round(seconds, 4)  # This keeps a million lines short.
        self._append([index, answers, seconds] for index, answers in finished)

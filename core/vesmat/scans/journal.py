"""The finished points of a scan or batch, kept as they come so that an interrupted one can resume.

Each line is a checksum and JSON. The first holds the request and the seed, and each other one a point. There is one
writer, which only appends and syncs: that is safe on NFS, where a database's locking is not.
"""

import json
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any

from vesmat.errors import InputError, VesmatError
from vesmat.files.output import Output
from vesmat.files.records import result_from_journal
from vesmat.model import Model
from vesmat.result import ANSWERS, Result
from vesmat.settings import SETTINGS, draw_seed
from vesmat.version import FORMAT_VERSION, check_format

_UNSAID = {field.name: field.default for field in fields(Result) if field.name != "version"}


def _line(record: Any) -> bytes:
    body = json.dumps(record, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(body), body)


def _goes_without_saying(name: str, value: Any) -> bool:
    default = _UNSAID.get(name, ...)
    return value == default or (value != value and default != default)


def _answers(result: Result) -> dict[str, Any]:
    values = ((name, getattr(result, name)) for name in ANSWERS)
    return {name: value for name, value in values if not _goes_without_saying(name, value)}


class Journal:
    """Opening one reads what an earlier attempt finished, into `results`."""

    def __init__(self, output: Output, request: dict[str, Any], seed: int | None, models: Sequence[Model]) -> None:
        self._output, self._end = output, 0
        self.results: dict[int, Result] = {}
        self.seed: int
        if self._resumes(json.loads(json.dumps(request)), seed, models):
            # With every point here, the file in the way is this scan's own, finished just before it was stopped.
            if len(self.results) < len(models):
                output.refuse_overwrite()
            os.ftruncate(output.descriptor, self._end)
            return
        output.refuse_overwrite()
        self.seed, self._end = draw_seed() if seed is None else seed, 0
        os.ftruncate(output.descriptor, 0)
        self._append([{"format_version": FORMAT_VERSION, "seed": self.seed, "request": request}])
        output.sync_folder()

    def _damaged(self) -> InputError:
        return InputError(f"the .partial file of {self._output.name} is damaged: use --force to restart.")

    def _resumes(self, request: dict[str, Any], seed: int | None, models: Sequence[Model]) -> bool:
        try:
            records = self._read()
            header = next(records, None)
            if header is None or not self._continues(header, request, seed):
                return False
            self.seed = SETTINGS["seed"].parse(header["seed"])
            self.results = {
                range(len(models))[index]: result_from_journal(answers, models[index]) for index, answers in records
            }
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
            if not self._output.force:
                raise self._damaged() from None
            return False
        return True

    def _read(self) -> Iterator[Any]:
        """The whole records. A torn or damaged one is passed over, and its point is computed again."""
        with open(self._output.descriptor, "rb", closefd=False) as file:
            for number, line in enumerate(file):
                if line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(line[9:-1]):
                    self._end = file.tell()
                    yield json.loads(line[9:])
                elif number == 0:
                    if line.endswith(b"\n") and not self._output.force:
                        raise self._damaged()
                    return

    def _continues(self, header: dict[str, Any], request: dict[str, Any], seed: int | None) -> bool:
        check_format(header["format_version"])
        before, now = header["request"] | {"seed": header["seed"]}, request | {"seed": header["seed"]}
        if seed is not None:
            now["seed"] = seed
        changed = sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name))
        if changed and not self._output.force:
            raise InputError(
                f"{self._output.name} was begun with other settings (they differ in {', '.join(changed)}): "
                "repeat the first command to resume it, choose another name, or use --force to start again."
            )
        return not changed

    def _append(self, records: Iterable[Any]) -> None:
        data = b"".join(map(_line, records))
        with self._output.failures_explained():
            if os.fstat(self._output.descriptor).st_size != self._end:
                raise VesmatError(
                    f"another job is writing {self._output.name}, past a lock that it cannot see: stop all but one."
                )
            while data:
                written = os.pwrite(self._output.descriptor, data, self._end)
                self._end, data = self._end + written, data[written:]
            os.fsync(self._output.descriptor)

    def record(self, finished: list[tuple[int, Result]]) -> None:
        self._append([index, _answers(result)] for index, result in finished)

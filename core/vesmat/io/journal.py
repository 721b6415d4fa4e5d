"""The finished points of a scan or batch, kept as they come so that an interrupted one can resume.

Each line is a checksum and JSON. The first is a header with the request and the seed, and each of the others is one
point, rough or finished, or the checksum of an unfinished table that was written. It ends in the seconds that all
attempts had taken by then, which 0.4.0 and before left out.

There is one writer, which only appends and syncs. That is safe on NFS, where a database's locking is not.
"""

import json
import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

from vesmat.analyses.scan.table import Table
from vesmat.errors import InputError, VesmatError
from vesmat.io.output import Output
from vesmat.io.records import result_from_journal
from vesmat.model import Model, departures, restored
from vesmat.model.axes import Axes, grid, parse_axes
from vesmat.solvers.result import ANSWERS, Result, failure
from vesmat.solvers.settings import SETTINGS, Settings, draw_seed
from vesmat.version import FORMAT_VERSION, check_format

# A line leaves out the answers that are at their defaults. The version is always kept, since its default changes.
_DEFAULTS = {field.name: field.default for field in fields(Result) if field.name != "version"}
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


def _is_default(name: str, value: object) -> bool:
    if name not in _DEFAULTS:
        return False
    default = _DEFAULTS[name]
    both_are_nan = value != value and default != default
    return value == default or both_are_nan


def _answers_to_store(result: Result) -> dict[str, Any]:
    values = ((name, getattr(result, name)) for name in ANSWERS)
    return {name: value for name, value in values if not _is_default(name, value)}


def _seconds(clock: list[float]) -> float:
    return float(clock[0]) if clock else math.nan


def is_journal(data: bytes) -> bool:
    return re.match(rb"[0-9a-f]{8} \{", data) is not None


def read_unfinished(data: bytes) -> Table:
    """The table that a journal was begun for. The points that it lacks have the status "unfinished"."""
    intact = [json.loads(body) for line in data.splitlines(keepends=True) if (body := _intact_body(line))]
    if not intact:
        raise InputError("it is an unfinished scan, and damaged: run the scan again with --force.")
    header, *points = intact
    check_format(header["format_version"])
    request = dict(header["request"])
    asked = {name: request.pop(name) for name in (*SETTINGS, "quick") if name in request}
    settings = Settings(**asked, seed=header["seed"])
    axes: Axes = {}
    if "axes" in request:
        stored_axes = dict(request.pop("axes"))
        base = restored(request, held=())
        axes = parse_axes(stored_axes, base)
        models = grid(base, axes)
    elif "models" in header:
        models = [restored(parameters, held=()) for parameters in header["models"]]
    else:
        raise InputError(
            "it is a batch that 0.3.0 or earlier left unfinished: run the same command again to finish it."
        )
    results = [replace(failure(model, settings.method, ""), status="unfinished") for model in models]
    seconds = math.nan
    for index, answers, *clock in points:
        seconds = _seconds(clock)
        if index != _WRITTEN:
            results[index] = result_from_journal(answers, models[index])
    return Table(results, axes, header.get("labels", {}), settings, seconds)


class Journal:
    """The journal in the .partial file of an output. Opening it reads what an earlier attempt finished.

    `request` identifies the scan, and an earlier attempt is resumed only if it had the same one. `seed` is the seed
    that the user asked for, if any, and `models` has the model of every point.
    """

    def __init__(
        self,
        output: Output,
        request: dict[str, Any],
        seed: int | None,
        models: Sequence[Model],
        labels: dict[str, list[str]],
    ) -> None:
        self._output = output
        self._end = 0
        """The position in the file after the last intact line."""
        self.results: dict[int, Result] = {}
        """What earlier attempts finished, by the index of the point."""
        self.seconds = 0.0
        """The time that earlier attempts took. It is NaN if one of them did not record it."""
        self.seed: int
        self._written: int | None = None
        # JSON turns tuples into lists, so the request is compared in the form in which it is stored.
        stored_request = json.loads(json.dumps(request))
        if self._load_earlier_attempt(stored_request, seed, models):
            self._resume(points=len(models))
        else:
            # A scan's points follow from its request. Those of a batch are kept, so that its journal can be shown.
            rows = {} if "axes" in request else {"models": list(map(departures, models)), "labels": labels}
            self._start({"request": request, **rows}, seed)

    def _resume(self, points: int) -> None:
        # If every point is done, an existing file is this scan's own: it was stopped just after writing it.
        is_complete = sum(result.status != "unfinished" for result in self.results.values()) == points
        if not is_complete and (self._written is None or self._written != self._checksum_of_file()):
            self._output.refuse_overwrite()
        os.ftruncate(self._output.descriptor, self._end)

    def _start(self, contents: dict[str, Any], seed: int | None) -> None:
        self._output.refuse_overwrite()
        self.seed = draw_seed() if seed is None else seed
        self._end = 0
        os.ftruncate(self._output.descriptor, 0)
        self._append([{"format_version": FORMAT_VERSION, "seed": self.seed, **contents}])
        self._output.sync_folder()

    def _damaged_error(self) -> InputError:
        return InputError(f"the .partial file of {self._output.name} is damaged: use --force to restart.")

    def _load_earlier_attempt(self, request: dict[str, Any], seed: int | None, models: Sequence[Model]) -> bool:
        """Set `seed`, `results` and `seconds` from the file. Returns False if the scan is to start afresh."""
        try:
            records = self._read()
            header = next(records, None)
            if header is None or not self._is_same_scan(header, request, seed):
                return False
            self.seed = SETTINGS["seed"].parse(header["seed"])
            results = {}
            seconds = 0.0
            for stored_index, answers, *clock in records:
                seconds = _seconds(clock)
                if stored_index == _WRITTEN:
                    self._written = answers
                    continue
                index = range(len(models))[stored_index]  # This raises unless it is the index of a point.
                results[index] = result_from_journal(answers, models[index])
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
            if not self._output.force:
                raise self._damaged_error() from None
            return False
        self.results = results
        self.seconds = seconds
        return True

    def _read(self) -> Iterator[Any]:
        """The header, and then the intact records. A damaged record is skipped, so its point is computed again."""
        with open(self._output.descriptor, "rb", closefd=False) as file:
            for number, line in enumerate(file):
                body = _intact_body(line)
                if body is not None:
                    self._end = file.tell()
                    yield json.loads(body)
                elif number == 0:
                    # A header that is only cut short has no points after it, so starting afresh loses nothing.
                    if line.endswith(b"\n") and not self._output.force:
                        raise self._damaged_error()
                    return

    def _is_same_scan(self, header: dict[str, Any], request: dict[str, Any], seed: int | None) -> bool:
        """Whether the header is that of this request. A different one is an error, unless --force was given."""
        check_format(header["format_version"])
        before = header["request"] | {"seed": header["seed"]}
        now = request | {"seed": header["seed"] if seed is None else seed}
        changed = sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name))
        if changed and not self._output.force:
            raise InputError(
                f"{self._output.name} was begun with other settings (they differ in {', '.join(changed)}): "
                "repeat the first command to resume it, choose another name, or use --force to start again."
            )
        return not changed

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

    def record(self, finished: list[tuple[int, Result]], seconds: float) -> None:
        """Add finished points, each given with its index. They are on the disk when this returns."""
        seconds = round(seconds, 4)  # This keeps a million lines short.
        self._append([index, _answers_to_store(result), seconds] for index, result in finished)

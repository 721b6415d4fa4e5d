"""Turning the bytes of a user's file into text, whatever program saved it."""

import contextlib
import gzip
import io
import logging
import math
import os
import re
import sys
import zlib
from pathlib import Path
from typing import IO

from vesmat.errors import InputError, quoted

PathLike = str | os.PathLike[str]

_GZIP_SIGNATURE = b"\x1f\x8b"
# A table has too few words to tell more encodings apart than these.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# Without a byte-order mark almost any bytes are valid UTF-16, so these are tried only if the first letter has a zero.
_WIDE_ENCODINGS = ["utf_16_le", "utf_16_be", "utf_32"]


def name_of(path: PathLike) -> str:
    """The file as a message names it. Every path from a user comes through here first, so it is checked here."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is of the type {type(path).__name__}, not a file name: give text or a Path.")
    return "standard input" if path == "-" else quoted(os.fspath(path))


def _unzipped(data: bytes, path: PathLike, limit: int) -> bytes:
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name_of(path)} is a damaged gzip file ({error}): copy or export it again.") from None


def _read_standard_input(most_bytes: int) -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input: pipe a table in, or name a file.")
    return sys.stdin.buffer.read(most_bytes)


def _too_large(path: PathLike, limit: int) -> InputError:
    return InputError(f"{name_of(path)} is over the limit of {limit / 1e6:g} MB: split it.")


def read_bytes(path: PathLike, limit: int, encoding: str | None = None) -> bytes:
    """The whole of a file, or of standard input for "-". Whatever its name, gzip is unpacked.

    A file whose `encoding` is named is text, and comes back as UTF-8.
    """
    name = name_of(path)
    try:
        # One byte more than the limit is read, to show whether there is too much.
        if path == "-":
            data = _read_standard_input(limit + 1)
        else:
            with Path(path).expanduser().open("rb") as file:
                if os.fstat(file.fileno()).st_size > limit:
                    raise _too_large(path, limit)
                data = file.read(limit + 1)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {name} ({reason}): check the path.") from None
    if data.startswith(_GZIP_SIGNATURE):
        data = _unzipped(data, path, limit)
    if len(data) > limit:
        raise _too_large(path, limit)
    return decode(data, name, encoding).encode() if encoding else data


def open_bytes(path: PathLike, limit: int, encoding: str | None = None) -> IO[bytes]:
    """What `read_bytes` gives, as a file to read bit by bit. A plain file is not taken into memory."""
    with contextlib.suppress(OSError):
        if path != "-" and not encoding and os.path.isfile(path) and os.path.getsize(path) <= limit:
            file = open(path, "rb")  # noqa: SIM115
            if not file.peek().startswith(_GZIP_SIGNATURE):
                return file
            file.close()
    return io.BytesIO(read_bytes(path, limit, encoding))


def _not_text(source: str) -> InputError:
    return InputError(
        f"{source} is not text in UTF-8, UTF-16 or Windows-1252: save it as CSV or plain text in UTF-8, or name its "
        "encoding, as in --encoding cp932."
    )


def _encoding_of(data: bytes, source: str) -> str:
    from charset_normalizer import from_bytes

    candidates = _WIDE_ENCODINGS if b"\0" in data[:2] else _ENCODINGS
    # The library judges by prose, to which symbols and a label such as Δrab5 look like damage. So no reading is too
    # odd, and valid UTF-8 or a byte-order mark wins.
    readings = from_bytes(data, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False)
    best = min(readings, key=lambda reading: not (reading.encoding == "utf_8" or reading.bom), default=None)
    if best is None:
        raise _not_text(source)
    if best.encoding != "utf_8" and not best.bom:
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", str(best))
        logging.getLogger("vesmat").warning(
            "%s is not UTF-8, so it was read as %s. If %s looks wrong, save it as UTF-8 or name its encoding.",
            source,
            best.encoding,
            quoted(word.group()) if word else "it",
        )
    return best.encoding


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with plain line ends and no byte-order mark."""
    encoding = encoding or _encoding_of(data, source)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"encoding = {quoted(encoding)} is not known: give one such as cp1251 or utf-8.") from None
    except UnicodeError:
        raise InputError(f"{source} is not valid {encoding} text: save it again as UTF-8.") from None
    # Some programs end a file with zeros, or with the Ctrl-Z of DOS. A file of nothing else is left as it is.
    text = text.rstrip("\0\x1a") or text
    if "\0" in text:
        raise _not_text(source)
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", ""))

"""Turning the bytes of a user's file into text, whatever program saved it."""

import codecs
import gzip
import io
import logging
import os
import re
import sys
import zlib
from pathlib import Path

from vesmat.errors import InputError, quoted

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP = b"\x1f\x8b"
_PAGES_WITH_GREEK = ("cp1253", "cp932", "gbk", "cp949", "cp950")
_GREEK_NAME = re.compile(r'(?:^|[,;\t|\r\n])[ "]*[αβ][ "]*(?:$|[,;\t|\r\n=])')


def name_of(path: PathLike) -> str:
    return "standard input" if path == "-" else quoted(os.fspath(path))


def _unzipped(data: bytes, path: PathLike, limit: int) -> bytes:
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name_of(path)} is a damaged gzip file ({error}): copy or export it again.") from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The whole of a file, or of standard input for "-". Whatever its name, gzip is unpacked."""
    data: bytes | None
    try:
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped to standard input: pipe a table in, or name a file.")
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with Path(path).expanduser().open("rb") as file:
                data = None if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {name_of(path)} ({reason}): check the path.") from None
    if data and data.startswith(_GZIP):
        data = _unzipped(data, path, limit)
    if data is None or len(data) > limit:
        raise InputError(f"{name_of(path)} is over the limit of {limit / 1e6:g} MB: split it.")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    return None if max(even, odd) * 5 <= len(data[:4096]) else "utf-16-be" if even > odd else "utf-16-le"


def _from_code_page(data: bytes, source: str) -> str:
    """A code page leaves no mark. Only labels depend on it, except for a column named α or β."""
    page = next((page for page in _PAGES_WITH_GREEK if _GREEK_NAME.search(data.decode(page, "replace"))), "cp1252")
    text, nearly = data.decode(page, "replace"), data.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", nearly)) > 2 * nearly.count("\ufffd"):
        page, text = "UTF-8 with stray bytes", nearly
    sample = re.search(r"\w*[^\x00-\x7f]\w*", text)
    logging.getLogger("vesmat").warning(
        "%s is not UTF-8, so it was read as %s. If %s looks wrong, save it as UTF-8 or name its encoding.",
        *(source, page, quoted(sample[0] if sample else "")),
    )
    return text


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with plain line ends and no byte-order mark."""
    marked = encoding or _marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except LookupError:
        raise InputError(f"encoding = {quoted(encoding)} is not known: give one such as cp1251 or utf-8.") from None
    except UnicodeError:
        if marked:
            raise InputError(f"{source} is not valid {marked} text: save it again as UTF-8.") from None
        text = "\0" if b"\0" in data else _from_code_page(data, source)
    text = text.rstrip("\0\x1a") or text
    if "\0" in text:
        raise InputError(f"{source} is not text: save it as CSV or plain text, in UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", ""))

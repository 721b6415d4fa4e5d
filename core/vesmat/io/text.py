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

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP_SIGNATURE = b"\x1f\x8b"
_CODE_PAGES_WITH_GREEK = ("cp1253", "cp932", "gbk", "cp949", "cp950")
# This finds α or β as the whole of a heading or a key.
_GREEK_NAME = re.compile(r'(?:^|[,;\t|\r\n])[ "]*[αβ][ "]*(?:$|[,;\t|\r\n=])')
# In UTF-16, half the bytes of Latin text are zero. A smaller share allows for labels in other scripts.
_UTF16_ZERO_SHARE = 0.2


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


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The whole of a file, or of standard input for "-". Whatever its name, gzip is unpacked."""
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
    return data


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or UTF-16 if the zero bytes show it."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) <= _UTF16_ZERO_SHARE * len(start):
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _likely_code_page(data: bytes) -> str:
    """A file does not say its code page. Only labels depend on the guess, unless a column is named α or β."""
    for page in _CODE_PAGES_WITH_GREEK:
        if _GREEK_NAME.search(data.decode(page, "replace")):
            return page
    return "cp1252"


def _decode_by_guess(data: bytes, source: str) -> str:
    """The text of a file that is not valid UTF-8, with a warning that says how it was read."""
    text = data.decode("utf-8", "replace")
    valid_non_ascii = len(re.findall(r"[^\x00-\x7f\ufffd]", text))
    invalid = text.count("\ufffd")
    # Text in a code page seldom forms valid UTF-8 by chance.
    if valid_non_ascii > 2 * invalid:
        encoding = "UTF-8 with stray bytes"
    else:
        encoding = _likely_code_page(data)
        text = data.decode(encoding, "replace")
    non_ascii_word = re.search(r"\w*[^\x00-\x7f]\w*", text)
    logging.getLogger("vesmat").warning(
        "%s is not UTF-8, so it was read as %s. If %s looks wrong, save it as UTF-8 or name its encoding.",
        source,
        encoding,
        quoted(non_ascii_word.group() if non_ascii_word else ""),
    )
    return text


def _not_text(source: str) -> InputError:
    return InputError(f"{source} is not text: save it as CSV or plain text, in UTF-8.")


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with plain line ends and no byte-order mark."""
    known_encoding = encoding or _evident_encoding(data)
    try:
        text = data.decode(known_encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding = {quoted(encoding)} is not known: give one such as cp1251 or utf-8.") from None
    except UnicodeError:
        if known_encoding:
            raise InputError(f"{source} is not valid {known_encoding} text: save it again as UTF-8.") from None
        if b"\0" in data:
            raise _not_text(source) from None
        text = _decode_by_guess(data, source)
    # Some programs end a file with zeros, or with the Ctrl-Z of DOS. A file of nothing else is left as it is.
    text = text.rstrip("\0\x1a") or text
    if "\0" in text:
        raise _not_text(source)
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", ""))

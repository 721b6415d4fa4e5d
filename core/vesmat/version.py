"""The release, and the version of the files that it writes."""

from vesmat.errors import InputError, quoted

__version__ = "0.2.0"
FORMAT_VERSION = 2


def check_format(stored: object) -> None:
    """Refuse a file that this release could misread."""
    if str(stored).strip().removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"format_version = {quoted(stored)} is not one that vesmat {__version__} reads: upgrade vesmat."
        )

"""The release, and the version of the files that it writes."""

from vesmat.errors import InputError, quoted

__version__ = "0.5.0"
FORMAT_VERSION = 5
VERSIONS = {"format_version": FORMAT_VERSION, "version": __version__}
KIND_COLUMN = "answer_kind"
"""The last column of a CSV file. It is not just "kind", which is a likely name for a user's label."""

_READABLE = {str(version): version for version in range(1, FORMAT_VERSION + 1)}


def check_format(stored: object) -> int:
    """The format of a file. One that this release could misread is refused."""
    # A spreadsheet or pandas may have turned 2 into 2.0.
    version = _READABLE.get(str(stored).strip().removesuffix(".0").removesuffix(",0"))
    if version is None:
        raise InputError(
            f"format_version = {quoted(stored)} is not one that vesmat {__version__} reads: upgrade vesmat."
        )
    return version

"""The release, and the version of the files that it writes."""

from vesmat.errors import InputError, quoted

__version__ = "0.4.0"
FORMAT_VERSION = 4
VERSIONS = {"format_version": FORMAT_VERSION, "version": __version__}


def has_written_laws(stored: object) -> bool:
    """Whether a file of this format_version may have formulas. In an older one, a column `maturation` is a label."""
    return str(stored).strip().removesuffix(".0") not in ("1", "2")


def check_format(stored: object) -> None:
    """Refuse a file that this release could misread."""
    readable = [str(version) for version in range(1, FORMAT_VERSION + 1)]
    # A spreadsheet or pandas may have turned 2 into 2.0.
    if str(stored).strip().removesuffix(".0") not in readable:
        raise InputError(
            f"format_version = {quoted(stored)} is not one that vesmat {__version__} reads: upgrade vesmat."
        )

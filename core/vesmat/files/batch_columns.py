"""What each column of a batch table holds: a parameter, a setting, or a label that is passed through."""

import logging
import re
from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError, nearest, quoted
from vesmat.files.cells import is_blank
from vesmat.files.sheets import Sheet
from vesmat.model.fields import Field, squash
from vesmat.model.parameters import PARAMETERS
from vesmat.result import ANSWERS
from vesmat.settings import SETTINGS

RESULT_COLUMNS = ("format_version", *ANSWERS)

# This finds the unit in a heading such as "k (1/s)" or "k/min".
_UNIT = re.compile(r"[(\[].*|/\s*(s|sec|min|h)$")
# These likely mistakes are too short to be found by their similarity to a parameter's name.
_LOOKALIKES = {"n": "size", "a": "alpha", "b": "beta", "jo": "j", "kn": "km", "mk": "km", "kmat": "km", "vn": "nv"}
# By difflib's measure, one wrong letter in four gives 0.75.
_LEAST_SIMILARITY = 0.74
_log = logging.getLogger("vesmat")


@dataclass(frozen=True)
class BatchColumns:
    """The meaning of each column, by its position in the header."""

    fields: dict[int, Field]
    """The parameter or setting that a column sets."""
    labels: dict[int, str]
    """The name under which a column is passed through to the results."""
    is_own_output: bool
    """Whether vesmat wrote the table. Its columns of answers are then dropped, since they are computed again."""


def _parameter(heading: str) -> Field | None:
    if not heading.strip("# "):
        return None
    # NumPy starts a header with #, and Windows writes β as ß in a code page that lacks it.
    return PARAMETERS.find(heading.strip().lstrip("#").replace("ß", "β"))


def count_parameters(cells: list[Any]) -> int:
    """How many different parameters a row names. The header is the row that names most."""
    fields = [_parameter(cell) for cell in cells if isinstance(cell, str)]
    return len({field.name for field in fields if field})


def _field(heading: str, cells: list[Any]) -> Field | None:
    field = _parameter(heading) or SETTINGS.find(heading)
    if field is SETTINGS["method"] and not any(str(cell).strip().lower() in field.choices for cell in cells):
        # The column names none of our methods, so it describes the user's experiment.
        return None
    return field


def _warn_if_like_a_parameter(heading: str) -> None:
    word = squash(_UNIT.sub("", heading)).casefold()
    field = PARAMETERS.find(word)
    guess = field.name if field else _LOOKALIKES.get(word) or nearest(word, PARAMETERS, cutoff=_LEAST_SIMILARITY)
    if guess:
        _log.warning("column %s is passed through as a label. Did you mean '%s'?", quoted(heading), guess)


def _warn_if_nv_was_meant(header: list[str], fields: dict[int, Field]) -> None:
    """The paper's N_v and n_v are different parameters, whose symbols differ only in case."""
    headings = {field.name: header[column] for column, field in fields.items()}
    if "nv" not in headings and squash(headings.get("vesicle_sites", "")) == "Nv":
        _log.warning("column 'N_v' is the paper's N_v (vesicle_sites), which leaves η alone. Did you mean 'n_v'?")


def classify_columns(sheet: Sheet, source: str) -> BatchColumns:
    is_own_output = "format_version" in sheet.header
    fields: dict[int, Field] = {}
    labels: dict[int, str] = {}
    for column, heading in enumerate(sheet.header):
        cells = [row[column] for _, row in sheet.rows if not is_blank(row[column])]
        if field := _field(heading, cells):
            if field in fields.values():
                raise InputError(
                    f"{source} has two columns for {field.name}, the second headed {quoted(heading)}: keep one."
                )
            fields[column] = field
            continue
        if heading in ("?", "\ufffd"):
            raise InputError(
                f"{source} has a column headed {quoted(heading)}, as when α or β is saved in a code page that "
                "lacks it: head it alpha or beta."
            )
        is_empty = not heading and not cells
        is_old_answer = is_own_output and heading in RESULT_COLUMNS
        if is_empty or is_old_answer:
            continue
        name = heading or f"column_{column + 1}"
        if not is_own_output and name not in RESULT_COLUMNS:
            _warn_if_like_a_parameter(name)
        while name in RESULT_COLUMNS or name in labels.values():
            name += "_input"
        labels[column] = name
    _warn_if_nv_was_meant(sheet.header, fields)
    return BatchColumns(fields, labels, is_own_output)

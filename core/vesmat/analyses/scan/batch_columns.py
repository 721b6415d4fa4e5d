"""What each column of a batch table holds: a parameter, a constant, a setting, or a label that is passed through."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vesmat.analyses.scan.table import RESULT_COLUMNS, is_answer_column
from vesmat.errors import InputError, nearest, quoted
from vesmat.io.cells import constant_columns, constants_of, is_blank
from vesmat.io.sheets import Sheet
from vesmat.model.constants import constant_field
from vesmat.model.fields import NARROW, Field, squash
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import ALL_RATES, PARAMETERS
from vesmat.model.units import TIME_UNIT, rate_unit
from vesmat.solvers.settings import SETTINGS

# A heading such as "k (1/s)", "k/min", "k, s-1" or "k_per_min" is a name and a remark.
_NAME_AND_REMARK = re.compile(
    r"(?P<name>.+?)(?P<remark>\s*[(\[/,].+|[\s_]+(?:per[\s_]|in\s|1/|ves).+|\s+\w+\^?[-⁻][1¹])"
)
# The remarks that say no more than what a parameter is anyway.
_NO_UNIT = ("", "-", "–", "1", "dimensionless", "unitless")
_OWN_UNITS = {"size": ("vesicles", "ves"), "nv": ("sites",), "vesicle_sites": ("sites",)}
# The words by which a heading that is no parameter's name may still mean a rate.
_RATE_IN_WORDS = {
    "km": re.compile(r"^k ?m\b|^k ?mat|matur\w* rate|rate of matur"),
    "j": re.compile(r"^j0?\b|influx|^k ?fus|fusion rate|rate of fusion"),
    "k": re.compile(r"^k\b(?! (m\b|mat|fus))|^kbud|bud\w* rate|rate of bud"),
}
# These likely mistakes are too short to be found by their similarity to a parameter's name.
_LOOKALIKES = {"n": "size", "a": "alpha", "b": "beta", "jo": "j", "kn": "km", "mk": "km", "vn": "nv"}
# Such as cooperativity, for α.
_BY_LABEL = {squash(field.label): field for field in PARAMETERS.values()}
_STARTS_AS_A_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")
# By difflib's measure, one wrong letter in four gives 0.75.
_LEAST_SIMILARITY = 0.74
_log = logging.getLogger("vesmat")


@dataclass(frozen=True)
class BatchColumns:
    """The meaning of each column, by its position in the header."""

    fields: dict[int, Field]
    """The parameter, constant or setting that a column sets."""
    labels: dict[int, str]
    """The name under which a column is passed through to the results."""
    is_own_output: bool
    """Whether vesmat wrote the table. Its columns of answers are then dropped, since they are computed again."""
    units: dict[int, str]
    """The unit of time in the heading of a rate."""
    lookalikes: dict[int, tuple[str, ...]]
    """For each label that may be meant to set a parameter, the parameters that it could be."""


def _name_and_remark(heading: str) -> tuple[str, str]:
    # NumPy starts a header with #, and Windows writes β as ß in a code page that lacks it.
    heading = heading.translate(NARROW).lstrip("# ").strip().replace("ß", "β")
    match = None if PARAMETERS.find(heading) else _NAME_AND_REMARK.fullmatch(heading)
    return (match["name"], match["remark"].strip(" ,_()[]").removeprefix("in ")) if match else (heading, "")


def _unit_in(heading: str) -> str | None:
    return rate_unit(_name_and_remark(heading)[1].replace("_", " "))


def _parameter(heading: str) -> Field | None:
    """The parameter that a heading names, with or without a unit that suits it."""
    if squash(heading).casefold().startswith("maturationlaw") and not heading.endswith("_input"):
        return PARAMETERS["maturation"]
    name, remark = _name_and_remark(heading)
    field = PARAMETERS.find(name) if name else None
    if field is None:
        return None
    is_plain = remark.lower() in (*_NO_UNIT, *_OWN_UNITS.get(field.name, ()), field.label)
    return (
        field
        if is_plain or PARAMETERS.find(remark) is field or (field.name in ALL_RATES and _unit_in(heading))
        else None
    )


def count_constants(cells: list[Any], constants: set[str]) -> int:
    """`count_parameters` for a table whose only parameters are these constants."""
    return len(constant_columns([cell.strip() for cell in cells if isinstance(cell, str)], constants))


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


def _parameters_like(heading: str, cells: list[Any], constants: list[str]) -> tuple[str, ...]:
    """The parameters that a column of labels may be meant to set, going by its heading and by what it holds."""
    name, _ = _name_and_remark(heading)
    word = squash(name).casefold()
    field = PARAMETERS.find(word) or _BY_LABEL.get(word)
    in_words = re.sub(r"[\W_]+", " ", heading.casefold()).strip()
    rates = [rate for rate, pattern in _RATE_IN_WORDS.items() if pattern.search(in_words)]
    guess = (
        field.name if field else _LOOKALIKES.get(word) or nearest(word, [*PARAMETERS, *constants], _LEAST_SIMILARITY)
    )
    guesses = rates or ([guess] if guess else [])
    if _unit_in(heading) and not set(guesses) & set(ALL_RATES):
        guesses = list(ALL_RATES)
    laws = [choice for each in guesses if each in EVENTS for choice in PARAMETERS[each].choices]
    has_values = any(str(cell).strip().lower() in laws or _STARTS_AS_A_NUMBER.match(str(cell)) for cell in cells)
    return tuple(guesses) if has_values else ()


def _warn_if_nv_was_meant(header: list[str], fields: dict[int, Field]) -> None:
    """The paper's N_v and n_v are different parameters, whose symbols differ only in case."""
    headings = {field.name: header[column] for column, field in fields.items()}
    if "nv" not in headings and squash(headings.get("vesicle_sites", "")) == "Nv":
        _log.warning("column 'N_v' is the paper's N_v (vesicle_sites), which leaves η alone. Did you mean 'n_v'?")


def _cells_in(sheet: Sheet, column: int) -> list[Any]:
    return [row[column] for _, row in sheet.rows if not is_blank(row[column])]


def _law_and_constant_fields(sheet: Sheet, outside: Mapping[str, Any]) -> dict[int, Field]:
    """The columns of laws, and those of the constants that any law has. Any other column `n`, say, is a label."""
    named = {column: _parameter(heading) for column, heading in enumerate(sheet.header)}
    laws = {column: field for column, field in named.items() if field and field.takes_formula}
    constants: set[str] = set()
    for event in EVENTS:
        constants |= constants_of(event, [outside[event]])
    for column, field in laws.items():
        constants |= constants_of(field.name, _cells_in(sheet, column))
    return laws | {column: constant_field(name) for column, name in constant_columns(sheet.header, constants).items()}


def classify_columns(sheet: Sheet, source: str, outside: Mapping[str, Any]) -> BatchColumns:
    """`outside` has the laws and constants that are given outside the table."""
    is_own_output = "format_version" in sheet.header
    laws_and_constants = _law_and_constant_fields(sheet, outside)
    fields: dict[int, Field] = {}
    labels: dict[int, str] = {}
    lookalikes: dict[int, tuple[str, ...]] = {}
    for column, heading in enumerate(sheet.header):
        cells = _cells_in(sheet, column)
        field = laws_and_constants.get(column) or _field(heading, cells)
        if is_own_output and heading == TIME_UNIT.name:
            field = TIME_UNIT
        if field:
            if field in fields.values():
                raise InputError(
                    f"{source} has two columns for {field.name}, the second headed {quoted(heading)}: keep one, or "
                    "rename the one that holds labels."
                )
            fields[column] = field
            continue
        if heading in ("?", "\ufffd"):
            raise InputError(
                f"{source} has a column headed {quoted(heading)}, as when α or β is saved in a code page that "
                "lacks it: head it alpha or beta."
            )
        is_empty = not heading and not cells
        is_old_answer = is_own_output and is_answer_column(sheet.header, column)
        if is_empty or is_old_answer:
            continue
        name = heading or f"column_{column + 1}"
        if not is_own_output and name not in RESULT_COLUMNS and not name.endswith("_input"):
            lookalikes[column] = _parameters_like(name, cells, [given for given in outside if given not in PARAMETERS])
        while name in (*RESULT_COLUMNS, TIME_UNIT.name) or name in labels.values():
            name += "_input"
        labels[column] = name
    _warn_if_nv_was_meant(sheet.header, fields)
    units = {column: unit for column in fields if (unit := _unit_in(sheet.header[column]))}
    return BatchColumns(fields, labels, is_own_output, units, lookalikes)

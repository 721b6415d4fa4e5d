"""What a batch refuses or warns of, because its author probably meant something else."""

import functools
import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

from vesmat.analyses.scan.batch_columns import BatchColumns, count_parameters
from vesmat.errors import InputError, quoted
from vesmat.io.sheets import Sheet
from vesmat.model import Model, defining, given_parameters, idle_parameters
from vesmat.model.axes import constant_names
from vesmat.model.completion import held_after
from vesmat.model.constants import unused_constant
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, PARAMETERS, STEADY
from vesmat.reporting.numbers import exactly, rows_in_words
from vesmat.solvers.settings import SETTINGS

_ERRORS_SHOWN = 10
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt(ergebnis)?|somme|suma|σ)\W*(\(.*\))?|.+ (?-i:Total)", re.I
)
_MEAN = re.compile(r"(mean|average|avg|median|mittelwert|moyenne|promedio|stdev|std|sem)\W*(\(.*\))?", re.I)
_SPREAD = re.compile(r"(s\.?d|s\.?e|min|max|n|count)\W*", re.I)
_log = logging.getLogger("vesmat")


@functools.cache  # The cache lets a million rows share a few sets.
def determined_by(named: tuple[str, ...]) -> set[str]:
    """The names, together with size and ratio if they include both j and k, and the other way round."""
    determined = set(named)
    for pair, other_pair in OTHER_PAIR.items():
        if all(name in named for name in pair):
            determined.update(other_pair)
    return determined


@functools.lru_cache(maxsize=1024)  # Most rows fill the same columns.
def refuse_blank_rates(
    held: tuple[str, ...], given: tuple[str, ...], outside: tuple[str, ...], headed: tuple[str, ...]
) -> None:
    """Refuse a row that would leave a rate, a size or a ratio to its default, although the table has its column."""
    held = held_after(held, given)
    determined = determined_by((*outside, *given))
    for name in ("km", *held, *(() if determined.intersection(held) else OTHER_PAIR[held])):
        if name in headed and name not in determined:
            raise InputError(
                f"{name} is blank, and a default cannot stand in for it: fill it in, delete the row, or give "
                f"{PARAMETERS[name].flag} for all such rows."
            )


def refuse_lookalikes(sheet: Sheet, columns: BatchColumns, outside: tuple[str, ...], source: str) -> None:
    """Refuse a label that seems meant for a parameter, which every row would otherwise take from elsewhere."""
    headed = tuple(field.name for field in columns.fields.values())
    in_table, determined = determined_by(headed), determined_by((*outside, *headed))
    for column, guesses in columns.lookalikes.items():
        heading = sheet.header[column]
        # A size or ratio may well be measured, and a rate that names no event may be that of growth.
        is_vague = len(guesses) != 1 or guesses[0] in STEADY
        varies = not is_vague and len({cells[column] for _, cells in sheet.rows}) > 1
        known = in_table if varies else determined
        missing = [name for name in guesses if name in PARAMETERS and name not in known]
        # A single letter is as likely a count of cells, or a channel.
        if missing and len(heading) > 1:
            name = missing[0]
            with_unit = f", or {name} (1/min) with its unit" if name in ALL_RATES else ""
            raise InputError(
                f"in {source}, column {quoted(heading)} is not read as {name}, which would be alike in every row: "
                f"if it holds {name}, head it {name}{with_unit}. If it is a label, add _input to its heading."
            )
        if missing or (not is_vague and guesses[0] not in in_table):
            _log.warning("column %s is passed through as a label. Did you mean '%s'?", quoted(heading), guesses[0])
    # Beside an η, τ is no measurement, but an answer from elsewhere.
    if {"tau_input", "eta_input"}.intersection(columns.labels.values()) == {"tau_input"} and "km" not in determined:
        raise InputError(
            f"in {source}, tau is only a label, and km would take its default: give km as a column or as --km. To find "
            "km from a measured τ, use `vesmat infer`."
        )


def warn_of_doubts(
    columns: BatchColumns, outside: Model, lines: Sequence[int], set_by_row: list[set[str]], models: list[Model]
) -> None:
    """Warn of values that are given but not used, and of a law or a trait that only some rows set.

    `set_by_row` has, for each row, the names of the parameters that it determines.
    """
    defaults = Model().to_dict()
    given = [name for name, value in defining(outside).items() if value != defaults.get(name)]
    if unused := [name for name in given if all(name in names for names in set_by_row)]:
        _log.warning("every row overrides the %s given outside the table.", " and ".join(unused))
    if columns.is_own_output:
        return
    passed_over = (*ALL_RATES, *STEADY, *(given_parameters(outside) & PARAMETERS.keys()), *SETTINGS, "time_unit")
    for name in (field.name for field in columns.fields.values()):
        if name in passed_over or not any(name in names for names in set_by_row):
            continue
        rows = zip(lines, set_by_row, models, strict=True)
        if name not in PARAMETERS:
            if ignored := [line for line, names, model in rows if name in names and name not in model.constants]:
                _log.warning("%s is ignored in %s, where no law has that constant.", name, rows_in_words(ignored))
            continue
        default = defaults[name]
        blank = [
            line
            for line, names, model in rows
            if name not in names and name not in idle_parameters(model) and getattr(model, name) == default
        ]
        if blank:
            _log.warning("%s is blank in %s, and takes the default, %s.", name, rows_in_words(blank), exactly(default))


def refuse_summary_rows(sheet: Sheet, columns: BatchColumns, source: str) -> None:
    """Refuse a spreadsheet's totals, and its means and spreads below the last model."""

    def label_like(pattern: re.Pattern[str], cells: list[Any]) -> bool:
        return any(
            isinstance(cells[column], str) and pattern.fullmatch(cells[column].strip()) for column in columns.labels
        )

    # A label that the first row has as well, as in a column of statistics, sums up nothing.
    _, first = sheet.rows[0]
    if label_like(_TOTAL, first) or label_like(_MEAN, first):
        return
    summaries = {line for line, cells in sheet.rows if label_like(_TOTAL, cells)}
    footer = list(
        itertools.takewhile(
            lambda row: any(label_like(pattern, row[1]) for pattern in (_TOTAL, _MEAN, _SPREAD)), reversed(sheet.rows)
        )
    )
    # By itself, SD may well name a growth medium.
    if summaries or any(label_like(_MEAN, cells) for _, cells in footer):
        summaries.update(line for line, _ in footer)
    if summaries:
        raise InputError(
            f"in {source}, a spreadsheet's summary in {rows_in_words(sorted(summaries))} would be run as a model: "
            "delete it. If it is meant as one, give it a label other than Total or Mean."
        )


def error_listing(problems: list[str], sheet: Sheet, source: str) -> InputError:
    first_column = [sheet.header[0], *(cells[0] for _, cells in sheet.rows)]
    if count_parameters(sheet.header) == 1 and count_parameters(first_column) > 1:
        return InputError(f"{source} has a row for each parameter: transpose it, so that each row is one model.")
    lines = problems[:_ERRORS_SHOWN]
    if len(problems) > _ERRORS_SHOWN:
        lines.append(f"and {len(problems) - _ERRORS_SHOWN:,} more")
    if any("maturation = " in problem for problem in problems):
        lines.append("A column headed maturation always holds the law. If it holds labels, rename it, as to stage.")
    return InputError(f"in {source}, " + "\n  ".join(lines))


def refuse_unused_constants(defaults: Mapping[str, Any], models: list[Model]) -> None:
    used = constant_names(models)
    for name in defaults:
        if name not in (*PARAMETERS, *used, "time_unit"):
            raise unused_constant(name, used)

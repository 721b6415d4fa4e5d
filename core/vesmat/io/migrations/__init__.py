"""All that is known of formats 1 to 4. Each function takes plain data to today's format, before any class sees them.

Format 2 added `log10_tau_se`. Format 3 added written laws, with the parameter `maturation`. Format 4 added
`tau_typical`, `phi_commit` and the unit of time. In format 5 a CSV file says its kind, each result has its held pair,
and no label or constant has the name of a parameter.
"""

import functools
import itertools
import json
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from vesmat.io.cells import is_gap, law_text
from vesmat.io.migrations import lost_constant
from vesmat.io.records import Record, number
from vesmat.model.fields import squash, to_digits
from vesmat.model.formula import canonical_name
from vesmat.model.laws import EVENTS, named_law
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.version import FORMAT_VERSION, KIND_COLUMN, check_format

Rows = Callable[[], Iterator[dict[str, Any]]]
"""Each call goes through the rows of a table from the start."""

_ADDED_PARAMETERS = {"maturation": "constant", "phi_commit": 1.0}

# Constants with a name that now belongs to the parameter phi_commit

_OWN = "own_"
_NAME = re.compile(r"[^\W\d]\w*")
_MAY_NAME_COMMITMENT = re.compile(r"(?i)commit|[φϕ]_*c")


def _names_commitment(name: str) -> bool:
    stem = re.sub("_(se|low|high)$", "", name)
    return stem == "phi_commit" or PARAMETERS.find(name) is PARAMETERS["phi_commit"]


def _new_names(laws: Iterable[Any]) -> dict[str, str]:
    """The constants of these laws that must be renamed, each with its new name."""
    text = " ".join(map(str, laws))
    names = map(canonical_name, _NAME.findall(text)) if _MAY_NAME_COMMITMENT.search(text) else ()
    return {name: _OWN + name for name in names if _names_commitment(name)}


def _rewritten(law: Any, new_names: dict[str, str]) -> Any:
    if not isinstance(law, str):
        return law
    return _NAME.sub(lambda name: new_names.get(canonical_name(name[0]), name[0]), law)


def _with_keys(record: Record, new_names: dict[str, str]) -> dict[str, Any]:
    return {new_names.get(name, name): value for name, value in record.items()}


def _renamed(record: Record, new_names: dict[str, str]) -> dict[str, Any]:
    """The record with new names for constants, in its keys and in its laws."""
    renamed = _with_keys(record, new_names)
    for key, value in renamed.items():
        if key.lower() in (*EVENTS, "parameter"):
            is_axis = isinstance(value, list)
            renamed[key] = [_rewritten(law, new_names) for law in value] if is_axis else _rewritten(value, new_names)
    return renamed


def parameters(record: Record, renamings: dict[str, str] | None = None) -> dict[str, Any]:
    """A record that has the parameters of a model. Any constants that are renamed are added to `renamings`."""
    if new_names := _new_names(map(record.get, EVENTS)):
        record = _renamed(record, new_names)
        if renamings is not None:
            renamings |= new_names
    return {**record, **{name: value for name, value in _ADDED_PARAMETERS.items() if name not in record}}


def config(stored: Record) -> dict[str, Any]:
    """The parameters among the keys of a TOML file. One that a user wrote has no version, and may be old."""
    values = dict(stored)
    is_old = check_format(values.pop("format_version", 1)) < FORMAT_VERSION
    return _renamed(values, _new_names(law for key, law in values.items() if is_old and key.lower() in EVENTS))


# Labels with a name that now belongs to one of our columns

_LAW_HEADING = re.compile("maturation(_law)*", re.IGNORECASE)
_TAKEN_HEADINGS = ("time_unit", "held", KIND_COLUMN)


def _new_labels(labels: Iterable[str]) -> dict[str, str]:
    labels = list(labels)
    new_names = {}
    for label in labels:
        if label in _TAKEN_HEADINGS or PARAMETERS.find(label) or squash(label).lower().startswith("maturationlaw"):
            names = (label + "_input" * count for count in itertools.count(not label.endswith("_input")))
            new_names[label] = next(name for name in names if name == label or name not in labels)
    return new_names


def netcdf_columns(columns: Record) -> dict[str, Any]:
    """Beside a label named maturation, the law had the heading maturation_law, or an even longer one."""
    heading = max(filter(_LAW_HEADING.fullmatch, columns), key=len, default="maturation")
    return _with_keys(columns, {heading: "maturation"})


# Documents

_Document = dict[str, Any]


def _result(record: Record) -> dict[str, Any]:
    """A record that has the answers of a result. In the file of another answer, it may lack even the method."""
    added: dict[str, Any] = {"method": "auto"} if "n_ves" not in record else {}
    if "log10_tau_se" not in record:
        error = number(record.get("tau_se", 0.0))
        added["log10_tau_se"] = error / number(record.get("tau")) / math.log(10) if error else error
    return added | dict(record)


def _table(old: _Document) -> _Document:
    """The results are brought up to date as they are asked for."""
    results = iter(old["results"])
    first = next(results, None)
    if first is None:
        raise ValueError("it has no points")
    held = {"held": old["held"]} if "held" in old else {}
    axes = old["axes"]
    laws = [law for event in EVENTS for law in (first["model"].get(event), *(axes or {}).get(event, ()))]
    constants: list[float] = []
    return {
        "results": (
            held | _result(each) | {"model": lost_constant.restored(parameters(each["model"]), constants)}
            for each in itertools.chain([first], results)
        ),
        "axes": axes and _renamed(axes, _new_names(laws)),
        "labels": _with_keys(old["labels"], _new_labels(old["labels"])),
    }


def _trace(old: _Document) -> _Document:
    """Means used to count the compartments that had matured. Where there are paths, those give the right ones."""
    new = {"time_unit": (old["model"] or old).get("time_unit")}
    new["keep_going"] = bool(old["settings"] and old["settings"]["keep_going"])
    if old["paths"]:
        return new | {"mean": None}
    if old.get("alive") is None:
        new["alive"] = None if old["matured"] else [old["runs"]] * len(old["t"])
    return new


def goes_on_without_a(states: Any) -> bool:
    """Whether a path changes after A = 0. That shows `keep_going` in an old CSV file, which did not record it."""
    has_no_a = states[:, :-1, 0] == 0
    return bool((states[:, 1:] != states[:, :-1])[has_no_a].any())


def _sensitivity(old: _Document) -> _Document:
    """Effects used to be guessed from slopes. phi_commit was ranked with the rest, by the same step taken upwards."""
    effects = {name: {"stepped_to": None, **effect} for name, effect in old["parameters"].items()}
    commitment = effects.get("phi_commit")
    if commitment and is_gap(commitment["stepped_to"]):
        for effect in effects.values():
            if number(effect["rank"]) > number(commitment["rank"]):
                effect["rank"] = number(effect["rank"]) - 1
        value = number(commitment["value"])
        stepped_to = to_digits(max(value - 0.05, value / 2), 14)
        commitment |= {"rank": None, "effect": -number(commitment["effect"]), "stepped_to": stepped_to}
    return {"parameters": effects}


def _inference(old: _Document) -> _Document:
    """The unit was always the second. The measured τ and the whole error of η came with format 4."""
    solutions = [
        {"measured_tau": each["tau"], "solution_eta_se": each["eta_se"]}
        | _result(each)
        | {"model": each["model"] | {"time_unit": "s"}}
        for each in old["solutions"]
    ]
    return {"solutions": solutions, "model": solutions[0]["model"]}


def _fit(old: _Document) -> _Document:
    """Before format 4 the unit of time was the film's alone, and the model had none."""
    unit = {"time_unit": ""} if check_format(old["format_version"]) < 4 else {}
    fits = [group | {"held": STEADY, "model": group["model"] and group["model"] | unit} for group in old["fits"]]
    return {"fits": fits}


_STEPS: dict[str, Callable[[_Document], _Document]] = {
    "table": _table,
    "trace": _trace,
    "sensitivity": _sensitivity,
    "inference": _inference,
    "fit": _fit,
}
_WITH_A_RESULT = ("run", "cargo", "sensitivity", "theory")


def _with_new_models(record: Record, renamings: dict[str, str]) -> _Document:
    """The record with each model in it brought up to date, and with the new names wherever constants are keys."""
    new = dict(record)
    for key in ("model", "pinned"):
        if new.get(key):
            new[key] = parameters(new[key], renamings)
    if "crossings" in new:
        constants: list[float] = []
        new["crossings"] = [lost_constant.restored(parameters(row, renamings), constants) for row in new["crossings"]]
    for key in ("fits", "differences", "solutions", "sides"):
        if isinstance(new.get(key), list):
            new[key] = [_with_new_models(part, renamings) for part in new[key]]
    for key in ("axes", "parameters", "traits", "assumed"):
        if renamings and new.get(key):
            new[key] = _renamed(new[key], renamings)
    return new


def document(stored: _Document) -> _Document:
    if check_format(stored["format_version"]) == FORMAT_VERSION:
        return stored
    kind = stored["kind"]
    new = _with_new_models(stored, {})
    if kind in _WITH_A_RESULT:
        new = _result(new)
    # Format 3 stored only the changes of a comparison, from which it cannot be put together again.
    if "sides" in (comparison := new.pop("comparison", {})):
        new["comparison"] = _with_new_models(comparison, {})
    return new | _STEPS[kind](new) if kind in _STEPS else new


# The rows of CSV files

_KIND_BY_COLUMN = {
    "favoured_fusion": "fit",
    "eta_width": "plan",
    "stay_ratio": "cargo",
    "d_log_tau": "sensitivity",
    "critical_km": "theory",
    "matters_most": "inference",
}
_MOST_TYPED_DIGITS = 8
_ABRIDGED = (
    "This CSV file is from an earlier version, which stored neither the comparison of groups nor all that was assumed. "
    "The fit's JSON file has both."
)


def _kind_of(row: Record) -> str:
    """Runs are known by n_ves, since their labels may have any other name."""
    if "n_ves" in row:
        return "run"
    is_boundary = "tau" not in row and ("ratio_se" in row or "value_se" in row)
    kinds = (kind for column, kind in _KIND_BY_COLUMN.items() if column in row)
    return next(kinds, "boundary" if is_boundary else "run")


def _held_pair(stored: Rows) -> tuple[str, ...]:
    """The pair with the fewer different values. A scan of j is also one of the size, and then rounder numbers tell."""
    values: dict[str, set[str]] = {name: set() for name in (*RATES, *STEADY)}
    count = 0
    for row in stored():
        count += 1
        for name, seen in values.items():
            seen.add(row.get(name, ""))

    def is_computed(text: str) -> bool:
        return len(re.sub(r"[eE].*|\D", "", text).strip("0")) > _MOST_TYPED_DIGITS

    def variety(pair: tuple[str, ...]) -> tuple[int, int]:
        first, second = (values[name] for name in pair)
        return min(len(first) * len(second), count + 1), sum(map(is_computed, first | second))

    return min((STEADY, RATES), key=variety) if count > 1 else RATES


def _new_headings(first: Record, version: int) -> dict[str, str]:
    """For a table of runs, whose labels come before its parameters."""
    header = list(first)
    laws = [heading for heading in header if _LAW_HEADING.fullmatch(heading)]
    law = max(laws, key=len) if laws and version >= 3 else ""
    has_labels_first = "j" in header and header.index("j") < header.index("format_version")
    leading = header[: header.index("j")] if has_labels_first else []
    may_clash = [name for name in leading if name in ("phi_commit", *_TAKEN_HEADINGS) or name not in PARAMETERS]
    labels = [name for name in (*may_clash, *laws) if name != law]
    return _new_labels(dict.fromkeys(labels)) | {law: "maturation"}


def _abridged_fit_details(stored: Rows) -> str:
    """What a fit's CSV file lacked. It must have assumed its written laws, and the traits without an interval."""
    assumed = {}
    if row := next((parameters(row) for row in stored() if not is_gap(row["km"])), None):
        traits = [name for name in ("nv", "alpha", "beta", "steps", "phi_commit") if is_gap(row.get(f"{name}_median"))]
        written = [event for event in ("fusion", "maturation") if not named_law(event, law_text(row[event]))]
        for name in (*traits, "budding", *written):
            value = law_text(row[name]) if name in EVENTS else str(row[name]).replace(",", ".")
            assumed[name] = PARAMETERS[name].parse(value)
    return json.dumps({"assumed": assumed, "abridged": True, "notes": [_ABRIDGED]})


def _version_of(stored: Rows) -> int:
    return check_format(next((row["format_version"] for row in stored() if row["format_version"]), FORMAT_VERSION))


def headings(stored: Rows) -> Rows:
    """The rows with today's names for their labels and constants. Those of a table of runs get every parameter."""
    first = next(stored())
    version = _version_of(stored)
    if version == FORMAT_VERSION:
        return stored
    kind = _kind_of(first)
    new_headings = _new_headings(first, version) if kind == "run" else {}
    # Other kinds have prefixes on their constants, or tell by their columns what was fitted.
    updated = parameters if kind in ("run", "boundary") else dict
    return lambda: (updated(_with_keys(row, new_headings)) for row in stored())


def rows(stored: Rows) -> Rows:
    """The rows with today's columns. The rest is left to `document`, since they keep their format_version."""
    renamed = headings(stored)
    first = next(renamed())
    if KIND_COLUMN in first:
        return renamed
    kind = _kind_of(first)
    added = {KIND_COLUMN: kind}
    if kind in ("run", "plan") and "held" not in first:
        added["held"] = " ".join(_held_pair(stored) if kind == "run" else STEADY)
    if kind == "fit" and "fit_details" not in first:
        added["fit_details"] = _abridged_fit_details(stored)
    if kind == "sensitivity" and _version_of(stored) == 3:
        # Each constant's value stood only in the row of its effect.
        values = {row["parameter"]: row["value"] for row in stored()}
        constants = {*values} - {*PARAMETERS} | {*_new_names(map(first.get, EVENTS))}
        added |= {f"constant_{name}": values[name] for name in constants}
    return lambda: (row | added for row in renamed())


# Journals

RENAME_LABELS_TO_RESUME = " If its table has labels headed maturation, rename that column, and it resumes."


def journal_header(header: _Document) -> _Document:
    if check_format(header["format_version"]) == FORMAT_VERSION:
        return header

    def departures(given: Record) -> dict[str, Any]:
        axes = dict(given.get("axes", ()))
        new_names = _new_names(law for event in EVENTS for law in (given.get(event), *axes.get(event, ())))
        new = _renamed(given, new_names)
        if "phi_commit" in _new_names(map(given.get, EVENTS)):
            new.setdefault(new_names["phi_commit"], 1.0)  # Format 4 left that out, as the parameter's default.
        return new | ({"axes": list(map(list, _renamed(axes, new_names).items()))} if "axes" in given else {})

    new = header | {"request": departures(header["request"])}
    if "models" in header:
        labels = header.get("labels", {})
        new |= {"models": list(map(departures, header["models"])), "labels": _with_keys(labels, _new_labels(labels))}
    return new


def journal_point(answers: Record, version: int) -> Record:
    """Format 1 left every NaN out of a journal. So a censored or failed point's missing errors are NaN, not zero."""
    if version > 1:
        return answers
    errors = ("eta_se", "tau_se", "n_ves_se", "n_mat_se") if answers.get("status") else ()
    return _result(dict.fromkeys(errors, math.nan) | dict(answers))


def _former_departures(given: Record, is_parameter: bool) -> dict[str, Any]:
    """A model as its batch knew it, with any constant phi_commit among the parameters, or among the constants."""
    former_names = {name: name.removeprefix(_OWN) for name in given if _names_commitment(name.removeprefix(_OWN))}
    if all(new == former for new, former in former_names.items()):
        return dict(given)
    former = _renamed(given, former_names)
    if is_parameter and former.get("phi_commit") == 1:
        del former["phi_commit"]
    order = [name for name in PARAMETERS if is_parameter or name != "phi_commit"]
    order += [*sorted(former.keys() - {*order, "time_unit"}), "time_unit"]
    return {name: former[name] for name in order if name in former}


def former_batches(labels: Record) -> Iterator[tuple[Record, Callable[[Record], Record]]]:
    """The labels that a journal may know a batch by, each with what makes its models as they were. Today's are first.

    Since then, we have renamed the labels that our columns now need, and the user any that was named maturation.
    """
    ours = {name + "_input": name for name in ("phi_commit", *_TAKEN_HEADINGS)}
    users = ({label: heading} for heading in ("maturation", "Maturation", "MATURATION") for label in labels)
    for new_names in ({}, ours, *(ours | each for each in users)):
        yield _with_keys(labels, new_names), dict
    for is_parameter in (False, True):
        yield labels, functools.partial(_former_departures, is_parameter=is_parameter)


# Results that cannot be mended

EFFECTS_FROM_SLOPES = "vesmat {} guessed each Δη from a slope, which can be far off: run it again for the true changes."
MEANS_WITH_MATURED = (
    "These means, from vesmat {}, count matured compartments as they were when they left. The file has no paths to "
    "mend them from: make the trace again."
)

# Above this steady size, a homotypic model can have rare long-lived runs that dominate its means.
_LARGE_HOMOTYPIC_SIZE = 500


def _may_have_missed_rare_runs(point: Any) -> bool:
    """0.1.0 did not check for them. They occur where the influx grows with size, and in large homotypic models."""
    if getattr(point, "version", "") != "0.1.0" or not hasattr(point, "n_ves"):
        return False
    is_large_homotypic = point.model.fusion == "homotypic" and (point.model.size or 0) > _LARGE_HOMOTYPIC_SIZE
    is_doubtful = point.model.beta > 0 or is_large_homotypic or bool(point.note)
    return is_doubtful and (point.method, point.status) == ("ssa", "ok")


def warn_of_old_simulations(points: Iterable[Any], source: str) -> None:
    if doubtful := sum(map(_may_have_missed_rare_runs, points)):
        logging.getLogger("vesmat").warning(
            "%s has results that 0.1.0 simulated (%d), whose η and τ may be far too low. To check them, feed their CSV "
            "to `vesmat run --batch`: a doubtful row comes back censored.",
            source,
            doubtful,
        )

"""The words for a fit, from which its report and the explorer's table are both made."""

import math

from vesmat.fitting.findings import FEWEST_FOR_A_VERDICT, QUANTITIES, Difference, Estimate, Findings, GroupFit
from vesmat.fitting.inputs import IMAGING
from vesmat.fitting.traits import TRAITS
from vesmat.model.laws import FUSION_LAWS
from vesmat.model.parameters import shown_name
from vesmat.reporting.numbers import EXCHANGE, UNDECIDED, counted, listed, number, plural_unit

_MEANINGS = {
    "eta": "share that leaves in vesicles",
    "tau": "mean lifetime",
    "j": "vesicles taken in",
    "km": "maturation rate",
    "k": "budding rate",
    "size": "steady, in vesicles",
    "ratio": "steady B over A",
}
# The symbols of what is no parameter of a model.
_SYMBOLS = {"eta": "η", "tau": "τ"} | {name: field.symbol for name, field in IMAGING.items()}
UNNAMED_MARKERS = ("A", "B")
_RATES = {"j": "fusion is", "km": "maturation is", "k": "budding is"}
# For each trait, the words for a fall and for a rise.
_TRAIT_CHANGES = {
    "nv": ("vesicles carry {} sites", "fewer", "more"),
    "alpha": ("maturation is {} cooperative", "less", "more"),
    "beta": ("influx grows {} with size", "less", "more"),
    "steps": ("sites mature in {} steps", "fewer", "more"),
    "phi_commit": ("lives end at a {} mature fraction", "lower", "higher"),
    "spread_j": ("compartments differ {} in influx", "less", "more"),
    "spread_speed": ("compartments differ {} in speed", "less", "more"),
}
_COLUMN_ROLES = {"a": "A", "b": "B", "by": "groups", "final_size": "final size"}
# The paper's names for its classes would read as a second verdict.
_HOW_LIVES_END = {
    "stochastic escape": " Lives end by chance (the paper's first class).",
    "quasi-deterministic maturation": " Lives end almost on schedule (the paper's second class).",
}


def _rounded(value: float) -> str:
    """With two digits, a value just below 1 would read as 1."""
    return number(value, 3 if abs(value) >= 0.95 else 2)


def _interval(estimate: Estimate) -> str:
    if estimate.high < math.inf:
        return " to ".join(dict.fromkeys((_rounded(estimate.low), _rounded(estimate.high))))
    return f"{_rounded(estimate.low)} or more" if estimate.low else "unbounded"


def _with_interval(estimate: Estimate, unit: str = "", largest_possible: float = math.inf) -> str:
    """An estimate such as "0.31 (0.2 to 0.44)". One without a value is an upper bound, or unknown."""
    if math.isnan(estimate.value):
        return f"below {_rounded(estimate.high)}" if estimate.high < largest_possible else "unknown"
    return f"{_rounded(estimate.value)}{unit} ({_interval(estimate)})"


def estimate_of(fit: GroupFit, name: str) -> Estimate | None:
    """That of one of the QUANTITIES, or of a trait. It is None for a trait that was not fitted."""
    return getattr(fit, name) if name in QUANTITIES else fit.traits.get(name)


def said(fit: GroupFit, name: str, unit: str | None) -> str:
    """An estimate with its unit and its interval. `unit` is the unit of time."""
    estimate = estimate_of(fit, name)
    if estimate is None:
        return "assumed"
    return _with_interval(estimate, f" {_unit_of(name, unit)}".rstrip(), 1 if name == "eta" else math.inf)


def _unit_of(name: str, time_unit: str | None) -> str:
    if not time_unit:
        return ""
    return plural_unit(time_unit) if name == "tau" else f"/{time_unit}" * (name in _RATES)


def symbol_of(name: str) -> str:
    return _SYMBOLS.get(name) or shown_name(name)


def symbol_with_unit(name: str, time_unit: str | None) -> str:
    """A symbol as in "k_m (/s)"."""
    return f"{symbol_of(name)} ({_unit_of(name, time_unit)})".removesuffix(" ()")


def measured_mean(fit: GroupFit, unit: str | None = None) -> str:
    mean = fit.read.measured_mean
    return "" if math.isnan(mean) else f"{number(mean, 3)} {plural_unit(unit or '')}".strip()


def _is_present(name: str, estimate: Estimate) -> bool:
    """Whether a trait's interval leaves out the paper's value."""
    return name in TRAITS and _changes(estimate, TRAITS[name].field.default)


def meaning(fit: GroupFit, name: str) -> str:
    """What a quantity is, or what the data say of a trait."""
    if name in QUANTITIES:
        mean = measured_mean(fit) if name == "tau" else ""
        return f"mean lifetime; measured {mean}" if mean else _MEANINGS[name]
    estimate = fit.traits[name]
    if estimate.prior_only:
        return "the data cannot tell"
    if name not in TRAITS:
        return "constant of a written law"
    trait = TRAITS[name]
    if _is_present(name, estimate):
        return trait.finding
    return f"{'no sign of' if estimate.value == trait.field.default else 'perhaps'} {trait.topic}"


def absent_traits(fit: GroupFit) -> list[str]:
    """Those that were looked for and not found."""
    return [name for name, estimate in fit.traits.items() if name in TRAITS and not _is_present(name, estimate)]


def absent_traits_in_words(fit: GroupFit) -> str:
    absent = {TRAITS[name].topic: name for name in absent_traits(fit)}
    tested = [topic for topic, name in absent.items() if not fit.traits[name].prior_only]
    untold = [topic for topic in absent if topic not in tested]
    parts = {"Not found": tested, "The data cannot tell": untold}
    return " ".join(f"{heading}: {', '.join(topics)}." for heading, topics in parts.items() if topics)


def estimate_rows(fit: GroupFit, unit: str | None, names: list[str] | None = None) -> list[tuple[str, str, str]]:
    """The symbol, estimate and meaning of each of `names`: by default, the quantities and the traits found."""
    rows = []
    for name in names or [name for name in (*QUANTITIES, *fit.traits) if name not in absent_traits(fit)]:
        remark = (
            "not learnt from the data" if name in QUANTITIES and getattr(fit, name).prior_only else meaning(fit, name)
        )
        rows.append((symbol_of(name), said(fit, name, unit), remark))
    return rows


def traits_in_words(fit: GroupFit) -> str:
    """How the cell clearly differs from the paper's model, if it does."""
    present = {name: estimate for name, estimate in fit.traits.items() if _is_present(name, estimate)}
    phrases = [f"{TRAITS[name].finding}, {symbol_of(name)} {_interval(estimate)}" for name, estimate in present.items()]
    return f"The film shows that {'; '.join(phrases)}." if phrases else ""


def of_group(fit: GroupFit, template: str, otherwise: str = "") -> str:
    """The template with the group's name, if it has one."""
    return otherwise if fit.group is None else template.format(fit.group)


def marker_names(fit: Findings) -> tuple[str, str]:
    """What the user calls the early and the late marker."""
    names = [f"channel {name}" if name.isdigit() else name for name in fit.markers]
    if len(set(names) - {""}) < 2 or names == ["a", "b"]:
        return UNNAMED_MARKERS
    return names[0], names[1]


def peak_to_peak_in_words(fit: Findings) -> str:
    """The time from the early marker's peak to the late one's in each group, or why there is none."""
    early, late = marker_names(fit)
    unit = f" {plural_unit(fit.time_unit or '')}".rstrip()
    times = [
        f"{number(each.peak_to_peak.value, 3)}{unit} (95 % interval {number(each.peak_to_peak.low, 3)} to "
        f"{number(each.peak_to_peak.high, 3)}; {counted(each.read.averaged, 'track')}){of_group(each, ' in {}')}"
        for each in fit
        if each.read.averaged
    ]
    text = f"From the peak of {early} to that of {late} takes {listed(times)}." * bool(times)
    # Where no markers are known, the tracks were never averaged.
    lacking = [each for each in fit if fit.markers and each.read.kind == "tracks" and not each.read.averaged]
    if lacking:
        names = f" in {listed([str(each.group) for each in lacking])}" * (len(fit) > 1)
        text += f" No traces were averaged{names}: {late} overtakes {early} in under two whole tracks."
        text += f" If {late} is the early marker, swap the two."
    return text.strip()


def columns_in_words(fit: Findings) -> str:
    """Which column of the file was taken for what, and the unit of time."""
    times = f"Times are in {plural_unit(fit.time_unit)}." if fit.time_unit else "Times are in the file's unit."
    taken = {role: heading for role, heading in fit.columns.items() if role not in ("format", "ignored")}
    columns = ", ".join(f"{_COLUMN_ROLES.get(role, role)} = {heading}" for role, heading in taken.items())
    return f"Columns: {columns}. {times}" if taken else times


def format_in_words(fit: Findings) -> str:
    return f"Format: {fit.columns['format']}." if "format" in fit.columns else ""


def ignored_in_words(fit: Findings, most: int | None = None) -> str:
    """The columns that were not used, or the first `most` of them."""
    headings = fit.columns["ignored"].split(", ") if "ignored" in fit.columns else []
    more = f" and {len(headings) - most:,} more, which --verbose lists" if most and len(headings) > most else ""
    return f"Ignored: {', '.join(headings[:most])}{more}." if headings else ""


def assumed_value(value: list[float] | str | float) -> str:
    if isinstance(value, list):
        return " to ".join(map(number, value))
    return str(value) if isinstance(value, str) or value == math.inf else number(value)


def assumed_in_words(fit: Findings) -> str:
    """What was given and not fitted, and the seed."""
    seed = f"Seed {fit.seed}."
    if not fit.assumed:
        return seed
    assumed = ", ".join(f"{symbol_of(name)} {assumed_value(value)}" for name, value in fit.assumed.items())
    return f"Assumed: {assumed}. {seed}"


def read_in_words(fit: GroupFit) -> str:
    """How many tracks or lifetimes were read, and how many were censored or left out."""
    read = fit.read
    singular = read.kind.removesuffix("s")
    text = f"{read.used:,} of {read.n:,} {read.kind}" if read.used < read.n else counted(read.n, singular)
    if read.censored:
        text += f", {read.censored:,} censored"
    if read.left_out:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in read.left_out.items())
        text += f"; left out: {reasons}"
    return text


def law_in_words(group: GroupFit, fit: Findings) -> str:
    """The fusion law, how sure it is, and the class of behaviour."""
    ending = _HOW_LIVES_END.get(group.behaviour, "")
    if group.fusion == UNDECIDED:
        return f"Either fusion law fits.{ending}"
    probability = max(group.homotypic_probability, 1 - group.homotypic_probability)
    if "fusion" in fit.assumed:
        certainty = "assumed"
    elif fit.abridged and probability == 1:
        certainty = "the file does not say whether assumed or fitted"
    elif probability > 0.99:
        certainty = "probability over 0.99"
    else:
        certainty = f"probability {probability:.2f}"
    law = f"{group.fusion.capitalize()} fusion" if group.fusion in FUSION_LAWS else f"Fusion = {group.fusion}"
    return f"{law} ({certainty}).{ending}"


def has_a_law(fit: GroupFit) -> bool:
    return bool(fit.adequate and fit.settled and fit.fusion != UNDECIDED)


def has_too_few(fit: GroupFit) -> bool:
    return fit.read.used - fit.read.censored < FEWEST_FOR_A_VERDICT


def _why_undecided(fit: GroupFit) -> str:
    if fit.adequate is False:
        return "the model does not describe these data"
    if has_too_few(fit):
        return "too few data"
    if fit.adequate is None:
        return "the model could not be checked"
    if not fit.settled:
        return "the search did not settle within what the fit tries"
    if fit.eta.low <= 0.5 <= fit.eta.high:
        return "these data allow η on both sides of 0.5"
    return "compartments too rare for this film may rule η"


def verdict_in_words(fit: GroupFit) -> str:
    if not fit.finished:
        return f"Unfinished, and not checked: so far η is {said(fit, 'eta', None)}, and τ {said(fit, 'tau', None)}."
    if fit.verdict == UNDECIDED:
        return f"Undecided: {_why_undecided(fit)}."
    route = "in vesicles" if fit.verdict == EXCHANGE else "as whole compartments"
    return f"{fit.verdict.capitalize()}: most membrane leaves {route}."


def so_far_in_words(fit: Findings) -> str:
    """The η of the group that is being fitted, or nothing if it has none yet."""
    group = next(group for group in fit if not group.finished)
    name = f"{group.group}: " * (len(fit) > 1)
    return "" if math.isnan(group.eta.value) else f"{name}η so far {said(group, 'eta', None)}, not checked."


def short_verdict(fit: GroupFit) -> str:
    if not fit.finished:
        return "unfinished"
    if fit.adequate is None:
        return "too few" if has_too_few(fit) else "unchecked"
    if not fit.adequate:
        return "misfit"
    return fit.verdict.split()[-1] if fit.settled else "unsettled"


def _changes(estimate: Estimate, unchanged: float) -> bool:
    """Whether the interval of a difference or a quotient leaves out the value for no change."""
    return not estimate.prior_only and not estimate.low <= unchanged <= estimate.high


def _times(quotient: Estimate, less: str, more: str, in_full: bool) -> str:
    """Such as "4 times slower". The factor is always above 1."""
    value, low, high = quotient.value, quotient.low, quotient.high
    if value < 1:
        value, low, high = 1 / value, 1 / high, 1 / low if low else math.inf
    interval = f" ({number(low, 3)} to {number(high, 3)})" * in_full
    return f"{number(value, 2 if value > 1.1 else 3)} times {less if quotient.value < 1 else more}{interval}"


def clear_changes(difference: Difference, in_full: bool) -> list[str]:
    """The rates and traits whose intervals leave out no change. If there are none, the lifetime may still differ."""
    quotients = {name: each for name, each in difference.quotients.items() if _changes(each, 1)}
    phrases = [
        f"{subject} {_times(quotients[name], 'slower', 'faster', in_full)}"
        for name, subject in _RATES.items()
        if name in quotients
    ]
    for name, change in difference.traits.items():
        if _changes(change, 0):
            phrase, *directions = _TRAIT_CHANGES.get(name, (name + " is {}", "lower", "higher"))
            amount = f", {symbol_of(name)} by {_with_interval(change)}" * in_full
            phrases.append(phrase.format(directions[change.low > 0]) + amount)
    if not phrases and "tau" in quotients:
        phrases.append(f"lives are {_times(quotients['tau'], 'shorter', 'longer', in_full)}")
    if not phrases and _changes(difference.eta, 0):
        phrases.append(f"{'more' if difference.eta.low > 0 else 'less'} of the membrane leaves in vesicles")
    return phrases


def difference_in_words(difference: Difference) -> str:
    """How a group differs from the reference in η, and what has clearly changed, with the intervals."""
    eta = f"η differs by {_with_interval(difference.eta)}"
    if math.isnan(difference.eta.value):
        eta = "the difference in η is unknown"
    text = f"{difference.group} against {difference.reference}: {'; '.join([eta, *clear_changes(difference, True)])}."
    known = [difference.quotients[name] for name in _RATES if not difference.quotients[name].prior_only]
    is_changed = any(_changes(each, 1) for each in known) or any(
        _changes(each, 0) for each in difference.traits.values()
    )
    if known and not is_changed:
        return f"{text} No rate{' or trait' * bool(difference.traits)} has clearly changed."
    return text


def means_in_words(fit: Findings) -> str:
    """The quotient of each group's measured mean over the first's, beside that of τ."""
    first, *others = fit
    fitted = {each.group: each.quotients["tau"] for each in fit.differences if each.reference == first.group}
    phrases = [
        f"{group.group} × {number(group.read.measured_mean / first.read.measured_mean, 3)}"
        + (f", and τ × {_with_interval(fitted[group.group])}" if group.group in fitted else "")
        for group in others
        if first.read.measured_mean > 0
    ]
    return f"Measured mean against {first.group}: {'; '.join(phrases)}." if phrases else ""


def difference_rows(difference: Difference, unit: str | None) -> list[tuple[str, str, str]]:
    """The symbol, the difference and the quotient of each quantity that the data determine."""
    rows = []
    for name, quotient in difference.quotients.items():
        if not quotient.prior_only:
            change = _with_interval(difference.differences[name]) if name in difference.differences else ""
            rows.append((symbol_with_unit(name, unit), change, f"× {_with_interval(quotient)}"))
    return rows + [(symbol_of(name), _with_interval(change), "") for name, change in difference.traits.items()]


def preview_rows(fit: Findings) -> list[tuple[str, str]]:
    return [
        (
            group.group or "",
            read_in_words(group) + f"; mean lifetime {measured_mean(group, fit.time_unit)}" * bool(group.read.used),
        )
        for group in fit
    ]

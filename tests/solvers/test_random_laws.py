"""Every method against a plain solver, on laws drawn from a grammar."""

import collections
import math

import pytest

import vesmat
from random_laws import LARGE_RECTANGLES, LONG_RECTANGLES, grows_past, plain_means, random_case, reference_for
from vesmat.errors import UnsoundModel

# Thousands of sampled means are checked, and a sound method leaves all within five standard errors 99 times in 100.
Z_LIMIT = 5
# A reference that is rougher than this shows only that the lives are far longer than its rectangle can hold.
ROUGHEST_REFERENCE = 0.1
METHODS = {
    "default": {},
    "quick": {"quick": True},
    "runs": {"runs": 1000, "max_events": 20_000},
    "splitting": {"method": "splitting", "runs": 8192, "max_events": 20_000},
}


def outcome(result, truth, error, method):
    """ "right", "bound", "doubtful" or "wrong"; or "unchecked" for numbers that the plain solver cannot judge."""
    if error > ROUGHEST_REFERENCE:
        # It has still found long lives, which an answer must not miss altogether.
        if result.status == "ok" and result.tau < 1e6 and truth.tau > 100 * result.tau:
            return "wrong"
        return "doubtful" if result.status == "doubtful" else "unchecked"
    for name in ("eta", "tau", "n_ves", "n_mat"):
        value, true_value = getattr(result, name), getattr(truth, name)
        allowed = (2e-6 + 2 * error) * true_value
        if method == "quick" and result.method == "exact":
            allowed += 2 * result.truncation_error * true_value  # It stops at the error that it states.
        if result.status == "ok":
            allowed += Z_LIMIT * getattr(result, f"{name}_se")
            if name == "n_mat" and result.runs:
                allowed += Z_LIMIT / result.runs  # All the runs may end at the same size, and then show no error.
            if not abs(value - true_value) <= allowed:
                return "wrong"
        elif value > true_value + allowed:
            return "wrong"
    return {"ok": "right", "censored": "bound", "doubtful": "doubtful"}[result.status]


def outcomes(numbers, methods=METHODS):
    """The outcome of each method on each case, by the case's number. Laws that are refused have none."""
    found = {}
    for number in numbers:
        case = random_case(number)
        model = vesmat.Model(**case.parameters)
        truth, error = reference_for(case)
        # Where the plain solver fails, lives are so long that a simulation would take minutes to give up on them.
        limit = {"max_events": 20_000} if error > ROUGHEST_REFERENCE else {}
        try:
            results = {
                name: vesmat.run(model, seed=number, distributions=False, **METHODS[name] | limit) for name in methods
            }
        except UnsoundModel:
            continue
        if any(outcome(results[name], truth, error, name) == "wrong" for name in results):
            # A trap may lie beyond the plain solver's usual rectangles. Larger ones take seconds, so they are a last
            # resort.
            truth, error = reference_for(case, LARGE_RECTANGLES)
            if grows_past(case, LARGE_RECTANGLES[-1][0]):
                error = math.inf
        if case.nv == 1 and any(outcome(results[name], truth, error, name) == "wrong" for name in results):
            # Where B settles far beyond the edge, two small rectangles agree, and both are off.
            truth, error = min(reference_for(case, LONG_RECTANGLES), (truth, error), key=lambda found: found[1])
        found[number] = {name: outcome(result, truth, error, name) for name, result in results.items()}
    return found


def test_the_plain_solver_gives_the_closed_form():
    case = random_case(0)
    one = case.fusion._replace(text="1", value=lambda _: 1.0)
    truth = plain_means(case._replace(j=3.0, k=0.2, nv=1, fusion=one, maturation=one, budding=one), 40, 90)
    assert truth.tau == pytest.approx(math.expm1(3) / 3, rel=1e-10)
    assert truth.eta == pytest.approx(vesmat.run(vesmat.Model(j=3, k=0.2)).eta, rel=1e-10)


def test_a_handful_of_random_laws():
    found = outcomes(range(10), methods=("default", "quick", "runs"))
    assert not [(number, each) for number, each in found.items() if "wrong" in each.values()]
    assert sum(each["default"] == "right" for each in found.values()) >= 7


@pytest.mark.validation
@pytest.mark.parametrize("first", range(0, 1400, 100))
def test_random_laws(first):
    found = outcomes(range(first, first + 100))
    for method in METHODS:
        print(first, method, dict(collections.Counter(each[method] for each in found.values())))
    assert not [(number, each) for number, each in found.items() if "wrong" in each.values()]

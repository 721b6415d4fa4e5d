import math

import pytest

import vesmat
from vesmat import Model
from vesmat.analyses.comparison import Change, Comparison, comparison_rows
from vesmat.reporting.differences import differing_parameters
from vesmat.reporting.numbers import Amount


def rows_of(pinned, current):
    return {label: rest for label, *rest in comparison_rows(Comparison.of(pinned, current))}


def test_errors_are_carried_into_the_change():
    change = Change("tau", Amount(2, 0.06), Amount(4, 0.16))
    assert change.difference[:2] == pytest.approx((2, math.hypot(0.06, 0.16)))
    assert change.factor[:2] == pytest.approx((2, 2 * math.hypot(0.03, 0.04)))
    assert not change.is_within_noise
    assert Change("tau", Amount(2, 0.06), Amount(2.2, 0.16)).is_within_noise


def test_a_change_from_a_bound_is_unknown():
    change = Change("tau", Amount(2, is_lower_bound=True), Amount(4))
    assert math.isnan(change.difference.value)
    assert math.isnan(change.factor.value)


def test_the_same_model_by_either_pair_does_not_differ():
    assert differing_parameters(Model(j=6, k=0.3), Model(size=26, ratio=1 / 0.3)) == {}


def test_a_constant_that_one_model_lacks_differs():
    assert differing_parameters(Model(), Model(j=6, k=0.3, maturation="1 + c*phi", c=2))["c"] == (None, 2)


def test_a_faster_clock_changes_only_the_times():
    rows = rows_of(vesmat.cargo(Model(j=3, k=0.3)), vesmat.cargo(Model(j=6, km=2, k=0.6)))
    stays = ["small cargo stay", "large cargo stay"]
    assert list(rows) == ["J", "k_m", "K", "η", "τ", "steady size", "ratio", *stays]
    assert [change for *_, change in rows.values()] == ["× 2"] * 3 + ["same", "× 0.5", "same", "same", "× 0.5", "× 0.5"]


def test_noise_and_bounds_are_shown_as_such():
    exact = vesmat.cargo(Model(j=3), curves=False)
    sampled = rows_of(exact, vesmat.cargo(Model(j=3), runs=2000, seed=1, curves=False))
    censored = rows_of(exact, vesmat.cargo(Model(j=50), runs=9, max_events=999, seed=1))
    for label in ("η", "τ", "small cargo stay", "large cargo stay"):
        assert ("±" in sampled[label][1], sampled[label][2]) == (True, "within noise")
        assert (censored[label][1][0], censored[label][2]) == ("≥", "")

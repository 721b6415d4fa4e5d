"""Reading written rate laws, and their constants."""

import dataclasses
import math
import pickle

import pytest

from vesmat import InputError, Model, Result
from vesmat.analyses.trace.settings import PathSettings
from vesmat.model import formula
from vesmat.model.constants import RESERVED
from vesmat.solvers.result import UNRESERVED_COLUMNS
from vesmat.solvers.settings import Settings


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3", 8),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("x^-1", 1 / 3),
        ("2*x^2", 18),
        ("x^2/3+1", 4),
        ("1+-x", -2),
        ("4/3", 4 / 3),
        ("8/4/2", 1),
        ("2 − x × 2", -4),
        ("1e−1+.5+2.", 2.6),
        ("log(exp(2))+ln(1)+log10(1000)", 5),
        ("min(x, 5, 2)+max(x, 1)+abs(-x)+sqrt(4)+tanh(0)", 10),
        ("hill(x, 1, 2)", 0.9),
        ("hill(0, 1, 2)", 0),
        ("hill(1e200, 2, 9)", 1),
    ],
)
def test_arithmetic(text, expected):
    assert formula.evaluate(formula.parse(text), {"x": 3}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "position", "words"),
    [
        ("1 -", 3, "missing"),
        ("2phi", 1, "write *"),
        ("(1+phi", 0, "never closed"),
        ("phi)", 3, "closes nothing"),
        ("0,5", 1, "with a point"),
        ("1+exq(phi)", 2, "did you mean exp"),
        ("hill(phi, 1)", 0, "three arguments"),
        ("phi²", 3, "power with ^"),
        ("7//2", 2, "missing"),
        ("phi.real", 3, "not allowed"),
        ("__import__('os')", 11, "not allowed"),
        ("1 if phi else 2", 2, "operator is missing"),
        ("min(*a, b)", 4, "missing"),
        ("1e999", 0, "too large"),
        ("(" * 100 + "1" + ")" * 100, 40, "40 deep"),
        ("1" + "+1" * 100, 0, "40 deep"),
        ("1" * 10**6, 0, "from 1 to 500"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_pointed_at(text, position, words):
    with pytest.raises(formula.FormulaError, match=r"^fusion = ") as caught:
        Model(fusion=text)
    assert (caught.value.position, words in str(caught.value)) == (position, True)


@pytest.mark.parametrize("name", ["n", "gamma", "inflow", "nanos", "lambda", "e", "E", "None", "μ", "half_1"])
def test_any_other_name_is_a_constant(name):
    model = Model(size=10, ratio=4, budding=f"1/{name}", **{name: 2})
    assert (model.k, getattr(model, name), model.replace(**{name: 4}).k) == (0.5, 2, 1)
    assert Model(**model.to_dict()) == model == pickle.loads(pickle.dumps(model))
    assert model == Model(size=10, ratio=4, budding=f"1/{name}", constants={name: 2})
    assert len({model, model.replace(km=1), model.replace(**{name: 3})}) == 2


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"fusion": "1-phii"}, "did you mean phi"),
        ({"fusion": "homotipic"}, "did you mean 'homotypic'"),
        ({"fusion": "c*phi"}, "--set c=VALUE"),
        ({"fusion": "half*phi", "half": 1, "hlaf": 2}, "no rate law has that constant"),
        ({"constants": {"c": 1}}, "no rate law has that constant"),
        ({"fusion": "K*phi"}, "names the parameter k"),
        ({"fusion": "N/10"}, "calls size"),
        ({"fusion": "B/10"}, "written b"),
        ({"fusion": "tau"}, "rename it"),
        ({"fusion": "A/(A+B)"}, "write it in lower case"),
        ({"fusion": "exp(-t)"}, "time"),
        ({"fusion": "c", "c": math.nan}, "a finite number"),
        ({"fusion": "max(0, 0.9-phi)", "size": 10, "ratio": 50}, "cannot be a steady state"),
    ],
    ids=str,
)
def test_clear_messages(given, words):
    with pytest.raises(InputError, match=words):
        Model(**given)


def test_a_constant_goes_with_its_law():
    assert Model(fusion="c", c=2).replace(fusion="homotypic") == Model(fusion="homotypic")


def test_no_constant_can_have_the_name_of_a_column():
    names = {field.name for kind in (Result, Settings, PathSettings) for field in dataclasses.fields(kind)}
    assert {name.removesuffix("_se") for name in names} <= {*RESERVED, *UNRESERVED_COLUMNS, "comparison", "at"}

"""The keywords that the library's functions share."""

import threading

import pytest

import vesmat

MODEL = vesmat.Model(size=6, ratio=3)
FIRST_ARGUMENT = dict.fromkeys(("run", "scan", "boundary", "sensitivity", "cargo", "trace", "analyse"), MODEL) | {
    "batch": [MODEL],
    "figure": "rates",
    "fit": "lifetimes.csv",
}


@pytest.mark.parametrize("name", FIRST_ARGUMENT)
def test_an_unknown_keyword_is_named(name):
    with pytest.raises(TypeError, match=r"'sed'.*workers"):
        getattr(vesmat, name)(FIRST_ARGUMENT[name], sed=1)


def test_a_setting_that_a_function_would_ignore_is_refused():
    with pytest.raises(TypeError, match="'quick'"):
        vesmat.boundary(quick=True)
    with pytest.raises(TypeError, match="'runs'"):
        vesmat.infer(organelle="yeast", runs=10)


@pytest.mark.parametrize("name", [*FIRST_ARGUMENT, "film", "plan"])
def test_every_function_checks_the_shared_keywords(name):
    for bad in ({"workers": 0}, {"seed": -1}):
        with pytest.raises(vesmat.InputError, match=next(iter(bad))):
            getattr(vesmat, name)(FIRST_ARGUMENT.get(name), **bad)


def test_a_figure_can_be_cancelled():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(vesmat.Cancelled):
        vesmat.figure("fig2b", cancel=cancel)

"""A hurried command gets its remedy, and a comparison says what was held."""

import re

import pytest

from vesmat import InputError


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("run wt.toml", "put --config before it"),
        ("run --fusion 'exp(-g*phi)' --g 2", "--set g=VALUE"),
        ("scan --g=2 --budding=g*phi", "--set g=VALUE"),
        ("run --pin wt.tml", "a file that ends in .toml"),
        ("run --pin k=0.1 --pin=j=5", "all the changes in one"),
        ("run --pin k=0,3", "a point for decimals"),
        ("run --pin k=1,k=2", "given twice"),
        ("run --fusion 'max(0,1-0,5*phi)'", "for one number"),
        ("scan --axis 'fusion=constant,max(0,5,phi)'", "write 0.5 for one number"),
        ("run --time-limit 30", "write 30s or 30m"),
        ("run --fusion 'e^(-phi)'", "write exp(x)"),
        ("run --fusion 'j*(1 - phi)'", "leave it out"),
        ("run --fusion 'k*(1 - phi)'", "rename it"),
    ],
)
def test_the_error_has_the_remedy(call, line, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        call(line)


@pytest.mark.parametrize(
    ("mutant", "is_cautioned"),
    [
        ("--size 26 --ratio 3.25 --km 2", True),
        ("--j 6.117647058823529 --k 0.3076923076923077 --km 2", False),
        ("--size 30 --ratio 3.25", False),
        ("--size 26 --ratio 3.25", False),
    ],
)
def test_rates_that_only_followed_the_held_steady_state_are_pointed_out(call, mutant, is_cautioned):
    printed = call(f"run --quick {mutant} --pin size=26,ratio=3.25,km=1")
    text = " ".join((printed.out + printed.err).split())
    caution = "so J and K changed too. To keep the pinned rates instead, give --j 6.11765 --k 0.307692"
    assert (caution in text) == is_cautioned

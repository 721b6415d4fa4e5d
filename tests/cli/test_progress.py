"""What is shown of progress never falls, and never says 100 % while the work goes on."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import vesmat
from vesmat_tui.cli.progress import _Timer
from vesmat_tui.share_done import ShareDone


def shown(reports):
    share_done = ShareDone()
    texts = []
    for done, total in reports:
        share_done.report(done, total)
        texts.append(share_done.in_words())
    return texts


def percents(reports):
    return [int(percent) for percent in re.findall(r"(\d+) %", " ".join(shown(reports)))]


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=10))
def test_no_reports_make_it_fall_or_fill(reports):
    seen = percents(reports)
    assert seen == sorted(seen)
    assert all(0 <= percent < 100 for percent in seen)


def test_a_steady_plan_is_counted_and_a_new_one_gets_what_is_left():
    assert shown([(29, 100), (50, 100), (49, 100), (100, 100), (100, 300), (200, 300), (1, 2)]) == [
        "29 of 100 done (29 %)",
        "50 of 100 done (50 %)",
        "50 of 100 done (50 %)",
        "50 % done",
        "50 % done",
        "75 % done",
        "87 % done",
    ]


def test_the_time_left_is_withdrawn_once_one_step_has_outlasted_it(monkeypatch):
    timer = _Timer()
    for seconds, done in ((0, 0), (90, 90)):
        monkeypatch.setattr(_Timer, "seconds", seconds)
        timer.report(done, 100)
    monkeypatch.setattr(_Timer, "seconds", 91)
    assert timer.in_words() == "90 of 100 done (90 %), 91 s so far, about 10 s left"
    monkeypatch.setattr(_Timer, "seconds", 180)
    assert timer.in_words() == "90 of 100 done (90 %), 3 min so far"


def test_a_part_that_follows_a_full_share_done_is_counted_without_a_share():
    assert shown([(399, 400), (400, 400), (1, 400)])[-1] == "part 2, 1 of 400 done"


@pytest.mark.parametrize("method", ["ssa", "splitting"])
def test_an_engine_reports_its_end_only_once_it_is_there(method):
    reports = []
    vesmat.run(vesmat.Model(j=7, km=1, k=0.3), method=method, seed=1, progress=lambda *report: reports.append(report))
    *on_the_way, (done, total) = reports
    assert (done, len(on_the_way) > 1) == (total, True)
    assert all(done < total for done, total in on_the_way)

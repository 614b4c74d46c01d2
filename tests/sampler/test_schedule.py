"""The schedules' tables agree with the moves, with their traits and with the manual."""

import inspect
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spreg_mrfmfm.sampler import schedule
from spreg_mrfmfm.sampler.catalogue import MOVES
from spreg_mrfmfm.sampler.target import Step

ALL = [each for each in vars(schedule).values() if isinstance(each, schedule.Schedule)]
PAGE = (Path(__file__).parents[2] / "docs/sampler.md").read_text("utf-8")


def test_every_move_is_scheduled_and_every_trait_can_hold():
    assert {row.move for each in ALL for row in each.rows} == set(MOVES)
    known = set(re.findall(r'"(\w+)"', inspect.getsource(schedule.traits)))
    for each in ALL:
        assert set(each.vital) <= {row.move for row in each.rows}
        more = {"free", "rough"} if each is schedule.PILOT else set()
        assert {need for row in each.rows for need in row.needs.split()} <= known | more


@pytest.mark.parametrize("name", MOVES)
def test_a_move_states_its_proposal_ratio_and_source_and_is_in_the_manual(name):
    function = MOVES[name].function
    text = inspect.getdoc(function)
    assert (
        "Proposal" in text and "Ratio" in text and re.search(r"\b(19|20)\d\d\b", text)
    )
    assert re.search(rf"\| {name} \| `{function.__module__.split('.')[-1]}` \|", PAGE)


def test_the_manual_names_every_schedule():
    assert all(f"| {each.name} |" in PAGE for each in ALL)


@given(st.integers(1, 9), st.integers(1, 70), st.integers(1, 4))
def test_a_step_keeps_its_rate_and_runs_in_the_first_sweep(times, period, rounds):
    step = Step("any", None, times / period)
    assert sum(map(step.times, range(rounds * period))) == rounds * times
    assert step.times(0) > 0

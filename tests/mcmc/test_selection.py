"""The rule that chooses the number of clusters by elpd_loo, on made-up scores.

Unless a test says otherwise, a gap is clear from about 10, or two standard errors.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spreg_mrfmfm.mcmc.selection import Candidate, Selection, select
from support.made_up_runs import MadeUpRun, scores


def verdict(totals, error=5.0, **fields):
    """Return the selection among one, two, ... clusters with these scores."""
    each = (
        Candidate(str(j + 1), j + 1, scores(j, v, error)) for j, v in enumerate(totals)
    )
    return Selection(tuple(each), **fields)


def numbers(candidates):
    return [each.clusters for each in candidates]


def runs_of(totals, stuck=(), error=5.0):
    """Return runs with one, two, ... clusters; the numbers ``stuck`` never converge."""
    return [
        MadeUpRun(j + 1, scores(j, total, error), j + 1 not in stuck)
        for j, total in enumerate(totals)
    ]


def chosen(runs, abandoned=0, extend=True, **options):
    first, *rest = ((str(run.clusters), partial(run.start, extend)) for run in runs)
    return select(dict([first]), dict(rest), abandoned, **options)


@pytest.mark.parametrize(
    ("totals", "error", "best", "plausible"),
    [
        pytest.param((0, 0), 0, 1, [1, 2], id="an exact tie"),
        pytest.param((0, 9), 5, 2, [1, 2], id="within two standard errors"),
        pytest.param((0, 11), 5, 2, [2], id="beyond two standard errors"),
        pytest.param((0, 3.9), 0.1, 2, [1, 2], id="too small to matter"),
        pytest.param((0, 4.1), 0.1, 2, [2], id="large enough to matter"),
        pytest.param((0, -30), 5, 1, [1], id="a clear loss"),
        pytest.param((0, 8, 16), 5, 3, [2, 3], id="gaps are from the best"),
        pytest.param((0, -30, 5), 5, 3, [1, 3], id="a number is skipped"),
    ],
)
def test_the_simplest_plausible_model_is_reported(totals, error, best, plausible):
    selection = verdict(totals, error)
    assert selection.best.clusters == best
    assert numbers(selection.plausible) == plausible
    assert selection.reported.clusters == plausible[0] and not selection.given_up


def test_a_failed_model_gives_way_to_a_simpler_one_but_stays_plausible():
    selection = verdict((0, 30, 60, 65), failed=(2,))
    assert selection.best.clusters == selection.reported.clusters == 2
    assert numbers(selection.plausible) == [2, 3, 4]
    assert numbers(selection.given_up) == [3]


def test_a_defeat_that_another_seed_could_undo_rules_nothing_out():
    one, two, three = verdict((0, 45, 60)).candidates
    assert Selection((one, two, three)).reported is three
    selection = Selection((one, two._replace(noise=3.0), three))
    assert selection.reported.clusters == 2 and numbers(selection.plausible) == [2, 3]


def test_a_model_that_another_seed_could_report_is_plausible():
    one, two, three = verdict((0, 45, 60)).candidates
    selection = Selection((one, two._replace(noise=2.0), three))
    assert selection.reported is three and numbers(selection.plausible) == [2, 3]


def test_a_winner_that_is_beaten_from_outside_is_not_extended():
    short = runs_of((0, 30), stuck=(2,))
    short[1] = replace(short[1], longer=runs_of((0, 30))[1])
    assert chosen(short)[1]["2"].converged
    selection, runs = chosen(short, beaten=lambda run: run.clusters > 1)
    assert selection.reported.clusters == 2 and not runs["2"].converged


def test_an_abandoned_number_is_not_plausible_whatever_its_score():
    selection = verdict((50, 0, 5), abandoned=1)
    assert selection.best.clusters == 3 and numbers(selection.plausible) == [2, 3]


@pytest.mark.parametrize(
    ("totals", "stuck", "abandoned", "tried", "reported", "given_up"),
    [
        pytest.param((0, 3, 90), (), 0, 2, 1, [], id="no gain"),
        pytest.param((0, 8, 16, 17), (), 0, 4, 2, [], id="two small gains"),
        pytest.param((0, 30, 33, 90), (), 0, 3, 2, [], id="one clear gain"),
        pytest.param((0, 30, 60), (), 0, 3, 3, [], id="the most that is allowed"),
        pytest.param((0, 30, 35), (1, 3), 0, 3, 2, [], id="only the losers are stuck"),
        pytest.param((0, 30, 60, 62), (3,), 0, 4, 2, [3], id="the winner is stuck"),
        pytest.param((0, 30, 60), (2, 3), 0, 3, 1, [2, 3], id="two are stuck"),
        pytest.param((0, 30), (1, 2), 0, 2, 1, [2], id="all are stuck"),
        pytest.param((0, 2, 4, 90), (), 1, 3, 2, [], id="one is abandoned"),
        pytest.param((0, 30, 32), (2,), 1, 3, 1, [2], id="only the abandoned is left"),
    ],
)
def test_which_numbers_are_tried_and_which_is_reported(
    totals, stuck, abandoned, tried, reported, given_up
):
    selection, runs = chosen(runs_of(totals, stuck), abandoned)
    assert numbers(selection.candidates) == list(range(1, tried + 1))
    assert list(runs) == [each.name for each in selection.candidates]
    assert selection.reported.clusters == reported
    assert numbers(selection.given_up) == given_up


def test_a_model_cannot_win_by_a_cluster_of_strays():
    one, two, three, four = runs_of((0, 30, 60, 90))
    selection, runs = chosen([one, two, replace(three, strays=True), four])
    assert [each.complete for each in selection.candidates] == [True, True, False]
    assert selection.best.clusters == selection.reported.clusters == 2
    assert "4" not in runs and not selection.given_up


def test_a_run_of_the_users_own_length_is_never_given_up():
    selection, _ = chosen(runs_of((0, 30), stuck=(1, 2)), extend=False)
    assert selection.reported.clusters == 2 and not selection.failed


@pytest.mark.parametrize(("later", "extended"), [(25, ["2"]), (5, ["1", "2"])])
def test_only_a_winner_is_extended_and_the_choice_is_then_made_again(later, extended):
    short = runs_of((0, 30, -20), stuck=(1, 2, 3))
    pairs = zip(short, runs_of((0, later, -20)), strict=True)
    selection, runs = chosen([replace(run, longer=longer) for run, longer in pairs])
    assert [name for name, run in runs.items() if run.converged] == extended
    assert selection.reported.name == extended[0]
    assert selection.candidates[1].scores.elpd_loo == pytest.approx(later)


@settings(max_examples=200)
@given(
    gains=st.lists(st.floats(-20, 60), min_size=1, max_size=6),
    error=st.floats(0, 8),
    stuck=st.sets(st.integers(1, 6)),
    abandoned=st.integers(0, 2),
)
def test_the_reported_model_has_converged_and_follows_the_rule(
    gains, error, stuck, abandoned
):
    def beats(one, other):
        gaps = one.scores.loo - other.scores.loo
        return gaps.sum() > max(4, 2 * np.sqrt(len(gaps)) * gaps.std(ddof=1))

    runs = runs_of(np.cumsum(gains), stuck, error)
    selection, _ = chosen(runs, min(abandoned, len(runs) - 1))
    reported, lost = selection.reported, numbers(selection.given_up)
    assert reported.clusters == 1 or reported.clusters not in stuck
    assert set(lost) <= stuck and all(k > reported.clusters for k in lost)
    left = selection.candidates[selection.abandoned : min(lost, default=99) - 1]
    best = max(left, key=lambda each: each.scores.elpd_loo)
    assert reported.clusters in numbers(left) and not beats(best, reported)
    assert all(beats(best, c) for c in left if c.clusters < reported.clusters)

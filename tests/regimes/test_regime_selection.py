"""The finding that follows from the choice by elpd_loo, on made-up scores."""

from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spreg_mrfmfm.regimes.fitting import _by_loo
from spreg_mrfmfm.regimes.record import CONSTANT, GRADUAL
from support.made_up_runs import MadeUpRun, scores

NAMES = (CONSTANT, GRADUAL, "2 regimes", "3 regimes", "4 regimes", "5 regimes")


def outcome(totals, stuck=()):
    """Return the outcome for these scores, and the runs by name.

    A score of None leaves gradual change out, and a model without a score loses. A gap
    is clear from about 10.
    """
    runs = {
        name: MadeUpRun(max(j, 1), scores(j, total), name not in stuck)
        for j, (name, total) in enumerate(
            zip(NAMES, (*totals, -99, -99, -99), strict=False)
        )
        if total is not None
    }
    target = SimpleNamespace(surfaces=GRADUAL in runs, graph=SimpleNamespace(n=400))
    starts = SimpleNamespace(
        driver=SimpleNamespace(target=target),
        constant=runs[CONSTANT].start,
        gradual=lambda: runs[GRADUAL].start(),
        regimes=lambda count: runs[f"{count} regimes"].start(),
    )
    return _by_loo(starts), runs


@pytest.mark.parametrize(
    ("totals", "stuck", "finding", "name"),
    [
        ((0, 8, 8), (), "constant", CONSTANT),
        ((0, 30, 25), (), "gradual", GRADUAL),
        ((0, 12, 9), (), "gradual", GRADUAL),
        ((0, 8, 13), (), "either", GRADUAL),
        ((0, 30, 38), (), "either", GRADUAL),
        ((0, 30, 45), (), "regimes", "2 regimes"),
        ((0, None, 12), (), "regimes", "2 regimes"),
        ((0, 30, 45, 52), (), "regimes", "2 regimes"),
        ((0, 30, 45, 70), (), "regimes", "3 regimes"),
        ((0, 30, 45, 70), ("3 regimes",), "regimes", "2 regimes"),
        ((0, 30, 45, 70), NAMES[2:], "either", GRADUAL),
        ((0, 2, 45), ("2 regimes",), "constant", CONSTANT),
        ((0, 30, 20), (GRADUAL,), "constant", CONSTANT),
        ((0, 30, 45), NAMES, "constant", CONSTANT),
    ],
)
def test_the_simplest_model_that_is_not_clearly_beaten_is_reported(
    totals, stuck, finding, name
):
    found, runs = outcome(totals, stuck)
    assert (found.finding, found.selection.reported.name) == (finding, name)
    assert found.run is runs[name] and found.hypotheses is None
    assert found.gradual is runs.get(GRADUAL) and found.regimes.clusters > 1
    assert finding != "regimes" or found.regimes is found.run


@given(st.lists(st.floats(-20, 40), min_size=2, max_size=5))
def test_constant_slopes_give_way_only_if_the_best_model_clearly_beats_them(totals):
    selection = (found := outcome((0, *totals))[0]).selection
    gaps = selection.best.scores.loo - selection.candidates[0].scores.loo
    clear = gaps.sum() > max(4, 2 * 20 * gaps.std(ddof=1))
    assert (found.finding != "constant") == clear

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from spreg_mrfmfm.regimes.selection_by_loo import _scores, choose

from spreg_mrfmfm import ConvergenceWarning, RegimePoisson
from spreg_mrfmfm.mcmc.scores import Scores, score
from support.fits import lattice

NAMES = ("constant", "gradual", "2 regimes", "3 regimes")


def scores(totals):
    """Any two differ with a paired standard error of about 5."""
    noise = np.linalg.qr(np.random.default_rng(0).standard_normal((400, 4)))[0].T
    noise = 5 / np.sqrt(2) * (noise - noise.mean(1, keepdims=True))
    return {
        name: Scores.of_loo(own + total / 400)
        for name, own, total in zip(NAMES, noise, totals, strict=False)
        if total is not None
    }


@pytest.mark.parametrize(
    ("totals", "failed", "wanted"),
    [
        ((0, 8, 8), (), ("constant", "constant")),
        ((0, 30, 25), (), ("gradual", "gradual")),
        ((0, 8, 13), (), ("either", "2 regimes")),
        ((0, 12, 9), (), ("either", "gradual")),
        ((0, 30, 28), (), ("either", "2 regimes")),
        ((0, 30, 38), (), ("either", "2 regimes")),
        ((0, 30, 45), (), ("regimes", "2 regimes")),
        ((0, None, 12), (), ("regimes", "2 regimes")),
        ((0, 30, 45, 70), (), ("regimes", "3 regimes")),
        ((0, 30, 45, 70), ("3 regimes",), ("regimes", "2 regimes")),
        ((0, 30, 45, 70), NAMES[2:], ("either", "gradual")),
        ((0, 2, 45), ("2 regimes",), ("constant", "constant")),
        ((0, 30, 20), ("gradual",), ("constant", "constant")),
        ((0, 30, 45), NAMES, ("regimes", "2 regimes")),
    ],
)
def test_the_best_model_that_converged_is_chosen(totals, failed, wanted):
    assert choose(scores(totals), list(NAMES[2 : len(totals)]), set(failed)) == wanted


@given(st.lists(st.floats(-20, 40), min_size=2, max_size=2), st.floats(0, 5))
def test_only_a_model_that_clearly_beats_constant_slopes_replaces_them(totals, noise):
    found = scores((0, *totals))
    rough = found["gradual"].loo + noise * np.resize([0.3, -0.3], 400)
    found["gradual"] = Scores.of_loo(rough)
    finding, name = choose(found, ["2 regimes"], set())
    gaps = found[name].loo - found["constant"].loo
    assert finding == name == "constant" or gaps.sum() > max(4, 2 * 20 * gaps.std())


@pytest.fixture(scope="module")
def constant_run():
    """A short run without regimes, whose chains have not yet agreed."""
    with pytest.warns(ConvergenceWarning):
        model = RegimePoisson(**lattice(10), n_clusters=1, draws=10, chains=4, seed=0)
    run = model._fit.run
    assert max(each.r_hat for each in run.convergence.diagnostics.values()) > 1.1
    return run


def test_a_short_run_is_not_flattered_by_its_best_chain(constant_run):
    assert _scores(constant_run) is constant_run.scored[0]


def test_a_stuck_chain_is_left_out_of_any_models_score(constant_run):
    draws = constant_run.draws
    wrong = draws.coefficients.copy()
    wrong[3] += 0.5
    run = replace(constant_run, draws=replace(draws, coefficients=wrong))
    others, _ = score(run.target, draws.select(np.arange(3)).pooled())
    assert run.scored[0].elpd_loo < others.elpd_loo - 20
    assert _scores(run).elpd_loo == pytest.approx(others.elpd_loo)

"""Forks, the length of a run, and the choice of the smoothness."""

from dataclasses import replace
from functools import partial
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import lat2SW

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.mcmc import runner
from spreg_mrfmfm.mcmc.convergence import Convergence, diagnose_one
from spreg_mrfmfm.mcmc.draws import Draws
from spreg_mrfmfm.mcmc.run import Run
from spreg_mrfmfm.mcmc.runner import next_stretch
from spreg_mrfmfm.mrfmfm import printout, sweep, tuning
from spreg_mrfmfm.mrfmfm.sweep import MIXTURE
from spreg_mrfmfm.results.advice import how_to_run_longer, what_failed
from support.datasets import load
from support.exact.small_maps import assert_agree, both
from support.fits import quick_fit


def draws_of(trace):
    """Draws in which every array repeats ``trace`` (chain, draw)."""
    wide = np.stack([trace, -trace], axis=-1)
    return Draws(wide, wide[..., None], wide, trace, trace, trace, {"x": wide}, {}, {})


@given(st.integers(1, 4), st.integers(1, 5), st.integers(1, 6))
def test_folding_keeps_chains_apart_and_halves_in_order(chains, forks, half):
    fork, time = np.indices((chains * forks, 2 * half))
    draws = draws_of(100 * fork + time)
    folded = draws.folded(forks)
    fork, time = np.divmod(folded.log_likelihood, 100)
    assert (fork // forks == np.arange(chains)[:, None]).all()
    assert ((time >= half) == (np.arange(2 * half * forks) >= half * forks)).all()
    np.testing.assert_array_equal(folded.effects["x"][..., 0], folded.log_likelihood)
    np.testing.assert_equal(vars(folded.unfolded(forks)), vars(draws))


@pytest.mark.parametrize(
    ("added", "passes"),
    [
        pytest.param(0.0, True, id="mixed"),
        pytest.param(2.0 * (np.arange(20)[:, None] < 5), False, id="a chain apart"),
        pytest.param(3.0 * (np.arange(20)[:, None] % 5 < 2), False, id="forks apart"),
        pytest.param(np.linspace(0.0, 2.0, 100), False, id="a common trend"),
    ],
)
def test_forks_pass_only_if_they_mix(added, passes):
    trace = np.random.default_rng(0).standard_normal((20, 100)) + added
    assert diagnose_one(draws_of(trace).folded(5).log_likelihood).passes() == passes


@pytest.mark.parametrize(
    ("needed", "wanted", "affordable", "stretch"),
    [
        pytest.param(0.5, 0.9, 100, None, id="converged"),
        pytest.param(0.9, 1.1, 100, (1.3, False), id="nearly there"),
        pytest.param(1.2, 1.5, 100, (1.5, False), id="goes to the projected length"),
        pytest.param(2.0, 2.5, 100, (1.7, False), id="looks again on the way"),
        pytest.param(9.0, 12.0, 100, (1.7, True), id="far too short"),
        pytest.param(1.4, 2.4, 0.5, (1.5, False), id="spends what is left"),
        pytest.param(5.0, 6.0, 2.0, (1.7, False), id="cannot afford to restart"),
        pytest.param(1.1, 1.2, 0.1, None, id="budget spent"),
        pytest.param(40.0, 50.0, 8.0, None, id="far beyond the budget"),
    ],
)
def test_the_next_stretch(needed, wanted, affordable, stretch):
    assert next_stretch(needed, wanted, affordable) == stretch


def test_a_run_begins_again_when_its_sweep_improves_unless_it_is_nearly_done():
    assert next_stretch(2.0, 3.0, 100, improved=True) == (1.0, True)
    assert next_stretch(0.9, 1.1, 100, improved=True) == (1.3, False)


@given(st.floats(0, 50), st.floats(1, 3), st.floats(-5, 500))
def test_a_stretch_grows_the_run_within_the_budget(needed, room, affordable):
    if stretch := next_stretch(needed, needed * room, affordable):
        assert stretch.growth > 1
        assert stretch.growth - (not stretch.restart) <= affordable + 1e-9


def test_a_forked_restarted_and_thinned_fit_matches_enumeration(monkeypatch):
    def shortfall(run):
        return 9.0 if run.span < 2000 else 2.0 if run.span < 4000 else 0.5

    monkeypatch.setattr(Run, "shortfall", property(shortfall))
    monkeypatch.setattr(runner, "_CELLS", 0)
    model, exact = both(smoothness=0.6, run={"seed": 0, "chains": 8, "check": False})
    run = model._fit.run
    assert run.forks > 5 and run.thin > 2 and run.draws.labels.shape[1] < 1100
    assert model.acceptance["mixture jump"] > 0.1
    assert_agree(model, exact)


def test_a_hopeless_run_stops_at_once_and_says_what_it_needs(monkeypatch):
    monkeypatch.setattr(Convergence, "shortfall", lambda *_, **__: 50.0)
    monkeypatch.setattr("spreg_mrfmfm.mcmc.convergence.LIKELIHOOD_ESS", 1e6)
    monkeypatch.setattr(runner, "_LEAST_BUDGET", 0)
    monkeypatch.setattr(sweep, "MIXTURE", replace(MIXTURE, budget=2e7))
    model = quick_fit(**load("sids"), draws=None, burn=20)
    run = model._fit.run
    assert not model.converged and run.sweeps == 20 + 64
    assert "mixture jump" not in model.acceptance
    assert "log_likelihood (" in what_failed(model._fit)
    call = "chains=32, draws=125, thin=39 and burn=1300, which takes about 74 times"
    assert call in how_to_run_longer(model._fit)


def test_an_essential_move_that_is_never_accepted_is_named(monkeypatch):
    def never(_rng, _target, state):
        return state, np.zeros(len(state.labels))

    monkeypatch.setattr(sweep, "update_coefficients", never)
    advice = " ".join(quick_fit(**two_bands()).advice)
    assert 'The move "coefficients" was accepted 0.00%' in advice


def test_a_hopeless_smoothness_is_dropped_early_but_keeps_its_scores():
    model = MRFMFMPoisson(**load("tokyo"), paper=True, seed=0, check=False)
    table = model.tuning
    assert len(table) == 8 and np.isfinite(table[["elpd_loo", "lpml"]]).all(axis=None)
    assert table["draws"].iloc[-1] < 200 and model.converged
    assert model.smoothness == table["elpd_loo"].idxmax()
    assert not model._fit.run.in_warm_up


@pytest.mark.slow
def test_a_slow_run_does_not_stop_before_it_has_looked_for_other_modes():
    """St. Louis has a second mode, which a short run may never visit."""
    given = load("st_louis") | {"paper": True, "smoothness": 0.0, "check": False}
    fits = [MRFMFMPoisson(**given, seed=seed) for seed in range(10, 14)]
    for one, other in combinations(fits, 2):
        assert np.abs(one.coclustering() - other.coclustering()).mean() < 0.03


def two_bands():
    """Return counts on a lattice whose two halves have different rates."""
    rates = np.repeat([20.0, 45.0], 32)
    y = np.random.default_rng(0).poisson(rates)
    return {"y": y, "x": None, "w": lat2SW(8, 8), "smoothness": [0.0, 0.1, 1.0]}


@pytest.mark.parametrize(
    "data",
    [two_bands, pytest.param(partial(load, "tokyo"), marks=pytest.mark.slow)],
    ids=["two bands", "tokyo"],
)
def test_dropping_values_early_picks_the_same_winner(monkeypatch, data):
    options = data() | {"burn": 170, "draws": 200, "seed": 0, "check": False}
    options = {"smoothness": "auto", "chains": 4} | options
    dropped = quick_fit(**options)
    monkeypatch.setattr(tuning, "SHORTEST_BURN", np.inf)
    full = quick_fit(**options)
    assert (full.tuning["draws"] == 800).all() and dropped.tuning["draws"].min() < 200
    assert dropped.smoothness == full.smoothness
    assert dropped.tuning.loc[dropped.smoothness, "draws"] == 800


HALVES, STRIPES = np.arange(40) // 20, np.arange(40) % 2


def scored_run(score, modal, chain_means=(0, 0, 0, 0), faults=()):
    """Return a stand-in for a sampled run, whose score has a standard error of 1."""
    return SimpleNamespace(
        value=lambda _: score,
        scored=(None, {"loo": 1.0}),
        modal=modal,
        in_warm_up=False,
        draws=SimpleNamespace(log_likelihood=np.array(chain_means)[:, None]),
        convergence=SimpleNamespace(faults=lambda: faults),
    )


def test_only_a_near_tie_with_another_map_is_a_close_rival():
    runs = map(scored_run, [-2, 0, -1, -9], [STRIPES, HALVES, HALVES, STRIPES])
    assert tuning.close_rivals(list(runs), "loo") == [0]


@pytest.mark.parametrize(
    ("zero", "close"),
    [
        (scored_run(-3, STRIPES), True),
        (scored_run(-4, STRIPES), False),
        (scored_run(-3, HALVES), False),
        (scored_run(-6, STRIPES, chain_means=(0, 0, 0, -9)), False),
        (scored_run(-6, STRIPES, chain_means=(0, 0, 0, -9), faults=["R-hat"]), True),
    ],
    ids=["tie", "clear loss", "same map", "converged", "a lagging chain"],
)
def test_the_best_score_wins_however_close_its_rival(zero, close):
    runs = [zero, scored_run(0, HALVES)]
    assert tuning.leader(runs, "loo") == 1
    assert tuning.close_rivals(runs, "loo") == [0] * close


def test_the_summary_names_a_close_rival():
    fit = replace(quick_fit(**two_bands(), check=False)._fit, close_rivals=(0.25,))
    assert "A smoothness of 0.25 gives" in next(printout.on_close_rivals(fit))
    assert not list(printout.on_close_rivals(replace(fit, close_rivals=())))


@pytest.mark.slow
def test_every_seed_of_the_papers_model_finds_the_second_mode_of_st_louis():
    # Runs that miss that mode give four clusters a probability of about 0.03.
    fits = (
        MRFMFMPoisson(**load("st_louis"), paper=True, check=False, seed=seed)
        for seed in range(10)
    )
    assert all(0.09 < fit.n_clusters_posterior[4] < 0.19 for fit in fits)

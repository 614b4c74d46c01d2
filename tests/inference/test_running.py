"""Forks, and what a slow run is given next."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.inference import running
from spreg_mrfmfm.posterior.diagnostics import diagnose_one
from spreg_mrfmfm.posterior.run import Run
from spreg_mrfmfm.sampler import schedule
from spreg_mrfmfm.sampler.draws import Draws

from ..conftest import quick_fit
from ..datasets import load
from ..test_posterior_is_exact import assert_agree, both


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


def lacking(monkeypatch, until):
    """Make a run seem far too short ``until`` it meets a condition."""
    true = Run.shortfall.fget
    made = property(lambda run: true(run) if until(run) else 4.0)
    monkeypatch.setattr(Run, "shortfall", made)


@pytest.mark.parametrize("heated", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_forked_and_extended_fit_matches_enumeration(monkeypatch, heated):
    monkeypatch.setattr(running, "EXPLORATION", 3.0)
    monkeypatch.setattr(schedule, "SLOW", 0.0 if heated else np.inf)
    lacking(monkeypatch, lambda run: run.explored and run.span > 2500)
    model, exact = both(smoothness=0.6, run={"seed": 0, "chains": 8})
    run = model._fit.run
    assert run.forks > 5 and (run.rungs > 1) == heated
    assert model.acceptance["mixture jump"] > 0.1
    assert_agree(model, exact)


@pytest.mark.slow
def test_no_chain_jumps_before_all_have_explored(monkeypatch):
    lacking(monkeypatch, lambda run: run.explored)
    lengthen, made = running.Runner.lengthen, []

    def recorded(*given):
        made.extend(lengthen(*given))
        return made[-1:]

    monkeypatch.setattr(running.Runner, "lengthen", recorded)
    quick_fit(**load("st_louis"), smoothness=0.0, draws=None, burn=50, chains=2)
    first = next(j for j, run in enumerate(made) if "mixture jump" in run.tally)
    assert made[first - 1].span >= running.EXPLORATION * 500


def test_a_hopeless_smoothness_is_dropped_early_but_keeps_its_scores():
    model = MRFMFMPoisson(**load("tokyo"), seed=0)
    table = model.tuning
    assert len(table) == 8 and np.isfinite(table[["elpd_loo", "lpml"]]).all(axis=None)
    assert table["draws"].iloc[-1] < 200 and model.converged

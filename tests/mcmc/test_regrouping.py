"""Regrouping frees a chain that has a whole piece of the map in the wrong cluster."""

import numpy as np
import pytest
from libpysal.weights import lat2SW
from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.mcmc.regrouping import regrouped
from spreg_mrfmfm.mcmc.sweeps import Learned
from support.fits import BRIEF, UNCONVERGED


@pytest.mark.filterwarnings(UNCONVERGED)
@pytest.mark.parametrize("effects", ["car", None])
def test_pieces_that_belong_together_are_joined(effects):
    rng, stripe = np.random.default_rng(0), np.arange(144) // 36
    x, truth = rng.standard_normal(144), np.array([0, 1, 1, 0])[stripe]
    y = rng.poisson(40 * np.exp((0.6 * truth - 0.3) * x))
    options = {"n_clusters": 2, "check": False, "random_effects": effects, "seed": 0}
    fit = MRFMFMPoisson(y, x, lat2SW(12, 12), **options, **BRIEF)._fit
    run, arranged = fit.run, fit.posterior.arranged
    wrong = np.tile(arranged(stripe % 2), (2, 1))
    stuck = run.state.relabelled(wrong, run.state.coefficients)
    freed = regrouped(Learned(rng, run.target, run.draws), stuck, 2)
    assert [adjusted_rand_score(arranged(truth), z) for z in freed.labels] == [1, 1]
    if effects:  # The field makes up for the change.
        rates = (run.target.linear(s) + s.effects["field"] for s in (stuck, freed))
        np.testing.assert_allclose(*rates, atol=1e-9)

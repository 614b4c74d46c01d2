import numpy as np

from spreg_mrfmfm.likelihood.poisson import NegativeBinomial


def test_a_shifted_likelihood_keeps_its_law():
    law = NegativeBinomial(np.array([0.0, 7.0]), np.zeros(2), np.full((1, 1), 3.0))
    moved, eta = law.shifted(np.ones(2)), np.ones((1, 2))
    np.testing.assert_array_equal(moved.offset, law.offset + 1)
    np.testing.assert_array_equal(moved.kernel(eta), law.kernel(eta))

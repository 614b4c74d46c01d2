import esda
import numpy as np
from libpysal.weights import WSP, lat2SW
from scipy import sparse

from spreg_mrfmfm.posterior.residuals import moran


def test_moran_is_esdas_with_weights_islands_and_gaps():
    rng = np.random.default_rng(0)
    upper = np.triu(lat2SW(6, 5).toarray() * rng.uniform(0.2, 2.0, (30, 30)))
    adjacency = np.pad(upper + upper.T, (0, 2))
    residuals = rng.standard_exponential(32)
    residuals[0] = np.nan
    w = WSP(sparse.csr_matrix(adjacency[1:, 1:])).to_W(silence_warnings=True)
    peer = esda.Moran(residuals[1:], w, permutations=0)
    found = moran(residuals, sparse.csr_array(adjacency))
    np.testing.assert_allclose(found, [peer.I, peer.z_rand, peer.p_rand])

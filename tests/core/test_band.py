import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import bandwidth
from scipy.sparse import csgraph

from spreg_mrfmfm.core.band import Band
from spreg_mrfmfm.inputs import prepare
from support.datasets import load


@given(st.integers(0, 10_000), st.integers(1, 25), st.sampled_from([0.0, 0.1, 0.6]))
def test_factors_match_dense_algebra(seed, n, density):
    rng = np.random.default_rng(seed)
    w = np.triu(rng.random((n, n)) * (rng.random((n, n)) < density), 1)
    laplacian = np.diag((w + w.T).sum(1)) - w - w.T
    band = Band(sparse.csr_array(laplacian))
    assert sorted(band.order) == list(range(n))
    weight, diagonal, vectors = rng.random(3), *(0.1 + rng.random((2, 3, n)))
    dense = weight[:, None, None] * laplacian[np.ix_(band.order, band.order)]
    root = np.linalg.cholesky(dense + diagonal[:, None] * np.eye(n))
    factor = band.factor(weight, diagonal)
    np.testing.assert_allclose(factor.log_determinant, np.linalg.slogdet(root)[1])
    np.testing.assert_allclose(
        factor.times(vectors), (vectors[:, None] @ root)[:, 0], atol=1e-12
    )
    np.testing.assert_allclose(factor.solve(factor.times(vectors)), vectors)
    white = factor.whiten(vectors[:, None].copy())
    np.testing.assert_allclose(white.mT, np.linalg.solve(root, vectors[..., None]))


def test_a_real_map_gets_a_narrower_band_than_from_scipys_one_start():
    matrix = csgraph.laplacian(prepare(**load("tokyo")).areas.adjacency).tocsr()
    order = csgraph.reverse_cuthill_mckee(matrix, True)
    usual = bandwidth(matrix[order][:, order].toarray())[0] + 1
    assert Band(matrix).width < 0.8 * usual

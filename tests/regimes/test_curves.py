"""Which bends and products a design gets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spreg_mrfmfm import RegimePoisson
from spreg_mrfmfm.likelihood.curves import MOST_MULTIPLIED, Curves
from spreg_mrfmfm.regimes.departures import Departures
from support.fits import UNCONVERGED
from support.regime_fits import BRIEF, grid

A, B, C = np.random.default_rng(0).normal(3.0, 1.0, (3, 60))


def pairs(*columns):
    design = np.column_stack([np.ones(len(columns[0])), *columns])
    return set(
        zip(*Curves.of(design, [False] * design.shape[1]).pairs.tolist(), strict=True)
    )


def test_a_column_made_by_hand_gets_none_and_is_not_made_again():
    assert pairs(A, B) == {(1, 1), (2, 2), (1, 2)}
    assert pairs(A, B, 5 * A * B + 1) == {(1, 1), (2, 2)}
    assert pairs(A, A**2, B) == {(3, 3), (1, 3)}
    assert pairs(A, A**2, A**3) == set()


def test_a_category_has_products_with_others_but_not_with_itself():
    assert pairs(A, B < 2.5, B > 3.5) == {(1, 1), (1, 2), (1, 3)}


def test_many_covariates_have_bends_alone():
    columns = np.random.default_rng(0).normal(size=(MOST_MULTIPLIED + 1, 600))
    assert len(pairs(*columns)) == 31 and len(pairs(*columns[1:])) == 30 + 435


@given(st.floats(1e-4, 1e4), st.floats(-1e3, 1e3))
def test_curves_are_free_of_units(scale, shift):
    one, other = (np.column_stack([a, C]) for a in (A, scale * A + shift))
    found = (Curves.of(d, [False, False])(d)[:, 2:] for d in (one, other))
    np.testing.assert_allclose(*found, atol=1e-5)


@given(st.integers(1, 500))
def test_under_one_curve_is_expected_however_many_there_are(curves):
    prior = Departures(np.zeros((curves, 0)), np.zeros(1), np.zeros(1), curves)
    count = np.arange(curves + 1)
    chances = np.exp(
        prior.log_included + stats.binom.logpmf(count, curves, 0.5) + curves * np.log(2)
    )
    assert chances.sum() == pytest.approx(1) and chances[0] == pytest.approx(0.5)
    assert chances @ count < 1


@pytest.mark.filterwarnings(UNCONVERGED)
@pytest.mark.parametrize("term", ["a:b", "I(b**2)", "bs(b, df=4)"])
def test_a_formulas_product_power_or_spline_gets_none(term):
    given = grid()
    run = BRIEF | {"exposure": "e", "n_clusters": 1}
    model = RegimePoisson.from_formula(
        f"y ~ a + {term}", given["data"], given["w"], **run
    )
    assert model.bends.index.tolist() == ["a"] and model.products.empty

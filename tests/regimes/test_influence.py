"""Influence against refits in which the area's counts are unknown."""

import numpy as np
import pytest
from libpysal.weights import lat2SW

from spreg_mrfmfm import RegimePoisson

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::spreg_mrfmfm.InputWarning"),
    pytest.mark.filterwarnings("ignore::spreg_mrfmfm.ConvergenceWarning"),
]


@pytest.mark.parametrize("periods", [1, 3])
def test_influence_is_the_fall_in_the_log_bayes_factor(periods):
    """A corner of a 5 by 5 map has a steeper slope."""
    rng, area = np.random.default_rng(0), np.arange(25).repeat(periods)
    x = rng.normal(size=25)[area] + 0.3 * rng.normal(size=len(area))
    steeper = np.isin(area, [0, 1, 2, 5, 6, 7, 10, 11])
    y = rng.poisson(45 / periods * np.exp((0.1 + 0.55 * steeper) * x)).astype(float)
    # Gradual change would fit the corner too, and leave no area much influence.
    given = {"chains": 16, "draws": 300, "burn": 120, "gradual": False}
    given |= (
        {"ids": area, "time": np.arange(len(area)) % periods} if periods > 1 else {}
    )

    def fit(counts, seed=0):
        return RegimePoisson(counts, x, lat2SW(5, 5), **given, seed=seed)

    # In a panel, one run's error is nearly as large as the tolerance.
    seeds = range(periods)
    model, *_ = models = [fit(y, seed) for seed in seeds]
    falls = np.mean([each._fit.area_influence for each in models], axis=0)
    whole = np.mean([each.log_bayes_factor for each in models])
    assert falls.max() > 0.8
    for row in (falls.argmax(), falls.argmin()):
        left = np.where(area == area[row], np.nan, y)
        without = np.mean([fit(left, seed).log_bayes_factor for seed in seeds])
        assert falls[row] == pytest.approx(whole - without, abs=0.4)
    if periods == 1:
        np.testing.assert_array_equal(model.influence, falls)
    else:
        row = model.influence.argmax()
        without = fit(np.where(np.arange(len(y)) == row, np.nan, y)).log_bayes_factor
        fall = model.log_bayes_factor - without
        assert fall > 1.5  # and either estimate has a Monte Carlo error of about 0.2
        assert model.influence[row] == pytest.approx(fall, abs=0.6)

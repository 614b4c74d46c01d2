"""The elpd_loo of the paper's model against true refits, on real data."""

import numpy as np
import pytest
from scipy import stats

from spreg_mrfmfm import MRFMFMPoisson
from support.datasets import load

RUN = {"smoothness": 0.1, "chains": 16, "draws": 250, "burn": 150, "seed": 0}


def withheld(given, area):
    """log p(y_i | y_-i) from a fit without the count, and its Monte Carlo error."""
    data = given["data"]
    counts = data[given["y"]].astype(float)
    model = MRFMFMPoisson(**given | {"y": counts.mask(np.arange(len(data)) == area)})
    betas = model.to_arviz().posterior["local_betas"].to_numpy()[:, :, area]
    mean = data[given["exposure"]].iloc[area] * np.exp(betas @ model.x[area])
    by_chain = stats.poisson.pmf(counts.iloc[area], mean).mean(1)
    return np.log(by_chain.mean()), stats.sem(by_chain) / by_chain.mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spreg_mrfmfm.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*missing count:spreg_mrfmfm.InputWarning")
def test_elpd_loo_matches_refits_without_the_count():
    given = load("st_louis") | RUN | {"paper": True}
    scores = MRFMFMPoisson(**given)._fit.scores
    # A refit's draws seldom land near a city's count, so its estimate would be the
    # noisy one. Of the other areas, take the two most surprising and a typical one.
    trusted = np.flatnonzero(given["data"][given["y"]] < 50)
    ranked = trusted[np.argsort(scores.loo[trusted])]
    for area in ranked[[0, 1, len(ranked) // 2]]:
        value, error = withheld(given, area)
        assert scores.loo[area] == pytest.approx(value, abs=0.05 + 3 * error)
        assert error < 0.15

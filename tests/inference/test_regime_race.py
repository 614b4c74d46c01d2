import numpy as np
import pytest

from spreg_mrfmfm.inference.regime_race import choose
from spreg_mrfmfm.posterior.scores import Scores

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
def test_the_race_ends_on_the_best_entrant_that_converged(totals, failed, wanted):
    assert choose(scores(totals), list(NAMES[2 : len(totals)]), set(failed)) == wanted

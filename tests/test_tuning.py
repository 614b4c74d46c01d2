"""The rule that picks λ, on runs whose scores are given."""

from types import SimpleNamespace

import numpy as np
import pytest

from spreg_mrfmfm.tuning import Plan, Race


def race(scores, error, rungs=4, extend=True):
    made = Race.__new__(Race)
    made.plan = Plan(4, 400, 500, 1, extend, "loo", True)
    made.runs = [
        SimpleNamespace(
            value=lambda _, score=score: score,
            scored=(None, {"loo": error / np.sqrt(2)}),
            together=np.array([0.1 * j]),
            rungs=rungs,
            doublings=2,
        )
        for j, score in enumerate(scores)
    ]
    return made


@pytest.mark.parametrize(
    ("given", "chosen", "undecided"),
    [
        (race([-9, -1, 0], 2.0), 1, False),
        (race([-9, -2.8, 0], 2.0), 1, True),
        (race([-3.2, -1, 0], 2.0), 1, True),
        (race([-9, -0.1, 0], 0.5), 2, False),
        (race([-9, -1, 0], 2.0, rungs=1), 2, False),
        (race([-9, -1, 0], 2.0, extend=False), 2, False),
    ],
)
def test_only_noisy_ties_go_to_the_smallest(given, chosen, undecided):
    assert (given._leader(), given.undecided) == (chosen, undecided)

"""Stand-ins for sampled runs, with chosen scores, to test the choice by elpd_loo."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from spreg_mrfmfm.mcmc.scores import Scores

_NOISE = np.linalg.qr(np.random.default_rng(0).standard_normal((400, 8)))[0].T
_NOISE -= _NOISE.mean(1, keepdims=True)


def scores(position, total, error=5.0):
    """Return scores with this ``total``, for the model at ``position`` in a list.

    Any two models' scores differ with a paired standard error of about ``error``.
    """
    return Scores.of_loo(error / np.sqrt(2) * _NOISE[position] + total / 400)


@dataclass(frozen=True)
class MadeUpRun:
    """A run with these ``scores``, which changes into ``longer`` if it is extended."""

    clusters: int
    scores: Scores
    converged: bool = True
    longer: "MadeUpRun | None" = None
    strays: bool = False  # Whether its last cluster has too few areas on the map.

    @property
    def scored(self):
        return self.scores, {"loo": 0.0}

    @property
    def target(self):
        partition = SimpleNamespace(smallest=2)
        return SimpleNamespace(fewest=self.clusters, partition=partition)

    @property
    def modal(self):
        return np.arange(self.clusters).repeat(2)[: 2 * self.clusters - self.strays]

    @property
    def convergence(self):
        return SimpleNamespace(faults=lambda: [] if self.converged else ["R-hat"])

    def start(self, extend=True):
        """Return a runner and this run, as a function that starts a model does."""
        runner = SimpleNamespace(
            plan=SimpleNamespace(extend=extend),
            may_extend=lambda run: extend and run.longer is not None,
            settled=lambda run: run.longer,
        )
        return runner, self

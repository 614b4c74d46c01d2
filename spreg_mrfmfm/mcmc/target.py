"""The posterior that the moves leave invariant, assembled from its parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ..core.arrays import Array
from ..core.graph import Graph
from ..core.numerics import tally
from ..likelihood.area_outliers import AreaOutliers
from ..likelihood.coefficient_priors import CoefficientPrior, Separate, SmoothSlopes
from ..likelihood.outliers import Contaminated
from ..likelihood.poisson import Poisson
from ..likelihood.regression import Regression
from ..spatial.car import CAREffects
from ..spatial.effects import Effects
from ..spatial.partition_priors import PartitionPrior
from .state import State


@dataclass(frozen=True)
class Target:
    """The posterior to be sampled: the data, the likelihood and the priors.

    The areas are in the order that ``core.graph.arrange`` gives them.
    """

    regression: Regression
    graph: Graph
    partition: PartitionPrior
    effects: Effects
    smoothness_grid: Array | None = None  # the values of λ, if it is learned
    # A prior that ties the clusters' coefficients together, if the model has one.
    joint_prior: CoefficientPrior | None = None
    # A partition is impossible if its number of clusters is outside these limits.
    fewest: int = 1
    most: float = np.inf
    outliers: bool = False  # whether the likelihood allows for them
    surfaces: SmoothSlopes = SmoothSlopes()  # These make the design's last columns.

    @cached_property
    def law(self) -> Poisson:
        """Return the likelihood, before any random effects or parameters are set."""
        poisson, periods = self.regression.poisson, self.regression.periods
        if not self.outliers:
            return poisson
        rows = Contaminated.of(poisson)
        return rows if periods == 1 else AreaOutliers.of(rows, periods)

    @cached_property
    def coefficient_prior(self) -> CoefficientPrior:
        """Return the joint prior of all clusters' coefficients."""
        return self.joint_prior or Separate(self.regression.prior)

    @property
    def field(self) -> CAREffects:
        """Return the random effects, for the moves that need a CAR field."""
        assert isinstance(self.effects, CAREffects)
        return self.effects

    def allows(self, labels: Array, areas: slice, changed: Array) -> Array:
        """Return whether each chain may give ``areas`` the ``changed`` labels.

        It may if its number of clusters would stay between ``fewest`` and ``most``, and
        no component would become smaller than the prior allows. The result is
        (chain, 1).
        """
        if smallest := self.partition.smallest:
            slots = labels.max() + 1
            before = tally(labels, slots)
            after = before + tally(changed, slots) - tally(labels[:, areas], slots)
            return ((after >= smallest) | (before == 0)).all(0)[:, None]
        if self.fewest == 1 and self.most == np.inf:
            return np.ones((len(labels), 1), bool)
        if self.fewest == 2 and self.most == np.inf and areas.stop is not None:
            rest = labels[:, : areas.start] if areas.start else labels[:, areas.stop :]
            if rest.size and (rest != rest[:, :1]).any(1).all():
                return np.ones((len(labels), 1), bool)  # the other areas hold two
        trial = labels.copy()
        trial[:, areas] = changed
        clusters = np.count_nonzero(tally(trial, trial.max() + 1), axis=0)[:, None]
        return (clusters >= self.fewest) & (clusters <= self.most)

    def linear(self, state: State) -> Array:
        """Return the linear predictor x'β of each row's cluster, as (chain, row)."""
        return self.regression.own_linear(state.coefficients, state.labels)

    def likelihood(self, state: State) -> Poisson:
        """Return the likelihood, as an object, given each chain's random effects.

        It is also conditional on each chain's outliers, if the model has any.
        """
        return self.effects.likelihood(self.law, state.effects).given(state.outliers)

    def draw_outliers(self, rng: np.random.Generator, state: State) -> State:
        """Return ``state`` with a draw of which counts are outliers, if any may be."""
        if not self.outliers:
            return state
        law = self.likelihood(state)
        assert isinstance(law, Contaminated | AreaOutliers)
        eta = law.offset + self.linear(state)
        return replace(state, outliers=state.outliers | law.draw_outliers(rng, eta))

    def sum_out_outliers(self, rng: np.random.Generator, state: State) -> State:
        """Return ``state`` without its draw of which counts and areas are outliers.

        The likelihood then sums over those possibilities again. The prior probabilities
        of being an outlier are kept. In a panel, each area's log multiplier of its
        means is turned back into the Student t draw that the likelihood uses to
        integrate it out.
        """
        values = {k: v for k, v in state.outliers.items() if k != "kinds"}
        if (logs := values.pop("area_excess", None)) is not None:
            law = self.effects.likelihood(self.law, state.effects)
            assert isinstance(law, AreaOutliers)
            values["noise"] = law.noise_of(rng, logs, law.offset + self.linear(state))
        return replace(state, outliers=values)

    def log_likelihood(self, state: State) -> Array:
        """Return the log likelihood of each chain."""
        likelihood = self.likelihood(state)
        kernel = likelihood.kernel(self.linear(state) + likelihood.offset)
        return kernel.sum(-1) + likelihood.constant().sum(-1)


# A move returns the new state and each chain's share of accepted proposals.
Move = Callable[[np.random.Generator, Target, State], tuple[State, Array]]


@dataclass(frozen=True)
class Step:
    """A move, with its name and the average number of times that it runs in a sweep."""

    name: str
    move: Move
    rate: float = 1.0
    needs_outliers: bool = False  # whether it needs to know which counts are outliers

    def times(self, sweep: int) -> int:
        """Return how many times the move runs in the sweep with this number.

        Every move runs in sweep 0.
        """
        before, after = (ceil(s * self.rate - 1e-9) for s in (sweep, sweep + 1))
        return after - before

"""Start a run for each hypothesis of the regime model, and record their outcome."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..inputs import plural
from ..mcmc.driver import Driver
from ..mcmc.run import Plan, Run
from ..mcmc.selection import Selection, Started, begin
from ..mcmc.target import Target
from ..spatial.potts_table import PottsTable
from .bayes_factors import Finding, Hypotheses
from .departures import Departures
from .gradual import Surfaces
from .priors import RegimePrior
from .sweep import regime_schedule


class Outcome(NamedTuple):
    """The result of comparing the hypotheses, with the runs that it rests on."""

    finding: Finding
    run: Run  # The run whose draws are reported.
    regimes: Run | None = None  # The best run that has regimes.
    gradual: Run | None = None  # A run that has draws with gradual change.
    hypotheses: Hypotheses | None = None  # The Bayes factors, if the chains crossed.
    selection: Selection | None = None  # The models that elpd_loo compared.


@dataclass(frozen=True)
class HypothesisRuns:
    """Starts a run of chains for any of the hypotheses.

    Each method returns a runner and its run. Every run has its own stream of random
    numbers, so its draws do not depend on which other runs are made.
    """

    driver: Driver  # Its target is the model with constant slopes.
    prior: RegimePrior
    departures: Departures  # The prior of the coefficients, given regimes.
    adjacency: sparse.csr_array  # In the user's order, by which Potts tables are kept.
    plan: Plan
    seed: int

    def _begin(self, name: str, target: Target) -> Started:
        """Warm up chains for ``target``, and return their runner and a first run."""
        rng = np.random.default_rng([self.seed, *name.encode()])
        driver = replace(self.driver, target=target, rng=rng)
        return begin(driver, regime_schedule(target), self.plan, np.zeros(1), name)

    def constant(self) -> Started:
        """Start a run of the model with constant slopes; return its runner and run."""
        return self._begin("constant", self.driver.target)

    def gradual(self, constant: float = 0.0) -> Started:
        """Start a run of the model with gradual change; return its runner and run.

        ``constant`` is the prior probability that no slope changes after all.
        """
        one = self.driver.target
        assert isinstance(one.joint_prior, Departures)
        assert isinstance(one.surfaces, Surfaces)
        prior = self.prior.gradual_change(one.joint_prior, one.surfaces, constant)
        name = "no regimes" if constant else "gradual"
        return self._begin(name, replace(one, joint_prior=prior))

    def no_regimes(self) -> Started:
        """Return the runner and the finished run of the model without regimes.

        Its chains move between constant slopes and gradual change, at even prior odds.
        The run is made longer until it converges or its budget is spent.
        """
        may_change = self.driver.target.surfaces
        runner, run = self.gradual(0.5) if may_change else self.constant()
        return runner, runner.settled(run)

    def regimes(self, count: int | None = None) -> Started:
        """Start a run of the model with regimes; return its runner and run.

        It has ``count`` regimes, or by default any number from 2 to 5.
        """
        table = PottsTable(self.adjacency, 1 if count else 7)
        potts = self.prior.partition(table, count)
        target = replace(self.driver.target, joint_prior=self.departures)
        target = replace(target, partition=potts, smoothness_grid=potts.values)
        name = plural(count, "regime") if count else "2 or more regimes"
        return self._begin(name, replace(target, fewest=count or 2))

"""The moves that update every cluster's coefficients, given the labels."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.numerics import accept
from ..mcmc.field.parameterisations import parameterise
from ..mcmc.field.surrogate import Preconditioner, Surrogate
from ..mcmc.laplace import Clusters
from ..mcmc.state import State
from ..mcmc.target import Target

_REFLECTION = -0.9  # The correlation r of an over-relaxed proposal with the old value.
_SHARE_INDEPENDENT = 0.25  # The share of proposals that ignore the old value.


def cluster_posteriors(target: Target, state: State) -> Clusters:
    """Return the posterior of each cluster's coefficients, given the state's labels."""
    likelihood = target.likelihood(state)
    return Clusters(target.regression, likelihood, state.labels, len(state.sizes))


def update_coefficients(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update each cluster's β, and return the new state and the acceptance rates.

    This is a Metropolis-Hastings step. It is based on a Student t whose centre and
    scale are those of the Laplace approximation to the cluster's posterior.

    Proposal: β' = mode + r (β - mode) + √((1 - r²) v) e, where e is normal with the
    approximation's covariance, and v is the t's latent variance. A quarter of the
    proposals are independent draws from the t, with r = 0. The rest are over-relaxed
    (after Adler, 1981), with r = -0.9 and v drawn given β. They land on the far side of
    the mode, which speeds up mixing when many areas could belong to either of two
    clusters. Both kinds of proposal are reversible for the t.

    Ratio: f(β') t(β) / (f(β) t(β')), cluster by cluster. Here f is the prior times the
    likelihood of the cluster's areas.
    """
    current, filled = state.coefficients, state.sizes > 0
    clusters = cluster_posteriors(target, state)
    fit = clusters.approximate()
    freedom, p = fit.freedom, current.shape[-1]
    distance = fit.distance(current)
    independent = rng.random(filled.shape) < _SHARE_INDEPENDENT
    chi_square = rng.chisquare(freedom + np.where(independent, 0, p))
    variance = (freedom + np.where(independent, 0.0, distance)) / chi_square
    memory = np.where(independent, 0.0, _REFLECTION)
    proposal = fit.mode + memory[..., None] * (current - fit.mode)
    proposal += np.sqrt((1.0 - memory**2) * variance)[..., None] * fit.noise(rng)

    log_ratio = clusters.log_ratio(proposal, current)
    tails = (freedom + fit.distance(proposal)) / (freedom + distance)
    taken = accept(rng, log_ratio + (freedom + p) / 2 * np.log(tails))
    coefficients = np.where(taken[..., None], proposal, current)
    rate = (taken & filled).sum(0) / filled.sum(0)
    return replace(state, coefficients=coefficients), rate


def update_block(
    surrogate: Surrogate,
    preconditioner: Preconditioner | None,
    untested: bool,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """Update β and the CAR field together; return the state and which chains accepted.

    This is a block update after Knorr-Held and Rue (2002).

    Proposal: draw the coefficients from their normal conditional under the surrogate,
    and then move the field to match; see ``mcmc.field.parameterisations``.

    Ratio: w(η') / w(η), where w also has the prior of β over its normal approximation.
    If ``untested`` is set, as it may be early in warm-up, every proposal is accepted.
    """
    here = parameterise(surrogate, target, state, preconditioner)
    noise = rng.standard_normal(here.evidence.canonical.shape)
    return here.decide(rng, state, noise, untested)

"""Update the coefficients of a model with one cluster."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept
from ..state import State
from ..target import Target


def langevin(
    spread: Array, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Metropolis-adjusted Langevin (Roberts and Tweedie, 1996), preconditioned.

    The covariance is Σ = S'S, where S is ``spread``, and g is the log posterior's
    gradient.

    Proposal: q(β' | β) = N(β + l Σ g(β), l (2 - l) Σ). At l = 1 that is exact for a
    normal target. Half of the steps have a random l under 1, for targets that are far
    from normal.

    Ratio: f(β') q(β | β') / (f(β) q(β' | β)), with f the prior times the likelihood.
    """
    design, prior = target.regression.design, target.regression.prior
    likelihood, current = target.likelihood(state), state.coefficients[0]

    def expand(point: Array) -> tuple[Array, Array]:
        value, slope, _ = likelihood.expand(likelihood.offset + point @ design.T)
        slope = slope @ design + prior.slopes(point)[0]
        return value.sum(-1) + prior.logpdf(point), slope @ spread.T

    length = np.exp(np.minimum(2.0 * rng.standard_normal((len(current), 1)), 0.0))
    width = np.sqrt(length * (2.0 - length))
    noise = rng.standard_normal(current.shape)
    here, slope = expand(current)
    step = length * slope + width * noise
    proposal = current + step @ spread
    there, slope = expand(proposal)
    back = (step + length * slope) / width
    log_ratio = there - here + 0.5 * (np.vecdot(noise, noise) - np.vecdot(back, back))
    taken = accept(rng, log_ratio)
    coefficients = np.where(taken[:, None], proposal, current)
    return replace(state, coefficients=coefficients[None]), taken

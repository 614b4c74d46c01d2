"""Update the hyperparameters: λ, the gamma effects' sd, and a field's τ², ρ and α."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.band import Factor
from ...core.numerics import accept, draw_categorical
from ...spatial.car import parts_of
from ...spatial.effects import SHRINKAGE, Values
from ...spatial.field_algebra import RotatedFactor
from ..draws import Draws
from ..laplace import StudentT
from ..state import State, keep_accepted
from ..target import Target
from .surrogate import Preconditioner, Surrogate

# Each try is an independence proposal or a random walk. The walk brings back a chain
# that has strayed into the tails of the independence proposal.
_INDEPENDENT = (True, False, True)
_VARIANCE_TRIES = 3
# The field's mean is interpolated between these shares of the prior in its precision.
_LOW, _HIGH = 0.3, 0.9


def update_smoothness(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Draw λ from its conditional distribution on its grid.

    Proposal: λ in proportion to count(t, λ) exp(λ S(C)), where count is the prior's
    factor for t and holds λ's own prior; see ``spatial.partition_priors``.

    Ratio: 1.
    """
    grid = target.smoothness_grid
    assert grid is not None
    odds = target.partition.log_count(state.clusters, grid[:, None])
    odds = odds + grid[:, None] * target.graph.agreement(state.labels)
    smoothness = grid[draw_categorical(rng, odds)]
    return replace(state, smoothness=smoothness), np.ones(len(smoothness))


def walk_dispersion(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update the gamma effects' sd σ, by two steps of random-walk Metropolis.

    Proposal: a normal step in log σ, of a random length. Then one in σ itself,
    reflected at zero, where the walk on the log strays.

    Ratio: L(σ') p(σ') / (L(σ) p(σ)), with L the likelihood. The step on the log
    scale has the further factor σ' / σ.
    """
    spread, counts = state.effects["gamma_sd"], target.regression.poisson.counts
    current, rate = target.log_likelihood(state), np.zeros(len(spread))
    sharpest = np.log(min(1.0, 1.5 / np.sqrt(target.graph.rows)))
    for on_log in (True, False):
        noise = rng.standard_normal(len(spread))
        if on_log:
            log_jacobian = np.exp(rng.uniform(sharpest, 0.5, len(spread))) * noise
            moved = spread * np.exp(log_jacobian)
        else:  # These steps span the values that the counts cannot tell from zero.
            reach = 2.0 * (100.0 + np.vecdot(counts, counts)) ** -0.25
            moved, log_jacobian = np.abs(spread + reach * noise), np.zeros(1)
        proposed = target.log_likelihood(state.with_effects(gamma_sd=moved))
        log_ratio = proposed - current - SHRINKAGE * (moved - spread)
        taken = accept(rng, log_ratio + log_jacobian)
        spread, current = np.where(taken, [moved, proposed], [spread, current])
        rate += taken / 2
    return state.with_effects(gamma_sd=spread), rate


def fit_hyperparameters(
    rng: np.random.Generator, target: Target, draws: Draws, information: float
) -> StudentT:
    """Return a Student t proposal for the field's parameters, fitted to ``draws``.

    It is a little wider than the draws. Its variances have a floor, which falls as the
    counts' ``information`` on log τ² grows.
    """
    effects, values = target.field, draws.pooled().effects
    points = effects.to_unbounded(rng, values, len(values["tau2"]))
    least = 1.5 * np.array(effects.strides) / np.sqrt(1.0 + information)
    points -= (centre := points.mean(0))
    covariance = points.T @ points / (len(points) + 4)
    np.fill_diagonal(covariance, np.maximum(points.var(0), least**2))
    return StudentT(centre, np.linalg.cholesky(np.linalg.inv(1.2 * covariance)))


def walk_hyperparameters(
    surrogate: Surrogate,
    usual: StudentT,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """Update the field's parameters together with the field.

    This is a variant of the one-block update of Knorr-Held and Rue (2002). They draw
    the field afresh, and we hold its standardised noise.

    Let θ be log τ², logit ρ and any logit α, and m(θ) the surrogate's marginal
    likelihood over φ. With P + D = LL', the noise is ε = L'(φ - its mean under the
    surrogate).

    Proposal: θ' from ``usual``, with density q, or by a normal random walk of its
    shape; and the φ' that has the same ε. There are three tries.

    Ratio: p(θ') m(θ') w(η') / (p(θ) m(θ) w(η)), times q(θ) / q(θ') unless it is the
    walk; see the module ``surrogate``.
    """
    effects, chains = target.field, len(state.labels)
    parabolas, (order, place) = surrogate.parabolas(target, state), effects.order
    linear = target.linear(state)
    precision = parabolas.precision.take(order, axis=1)
    canonical = (parabolas.canonical - parabolas.precision * linear).take(order, axis=1)

    def integrated(values: Values) -> tuple[Factor | RotatedFactor, Array, Array]:
        """Return L, L' times the field's mean, and the log marginal likelihood."""
        factor = effects.factor(values, precision)
        mean = factor.whiten(canonical[:, None].copy())[:, 0]
        twice = np.vecdot(mean, mean) + effects.log_determinant(values)
        return factor, mean, twice / 2 - factor.log_determinant

    def log_rest(points: Array, field: Array) -> Array:
        """Return the terms (chain,) of the log target that the marginal leaves out.

        They are the log prior of ``points``, and log w at ``field``.
        """
        return effects.log_prior(points) + parabolas.log_weights(linear + field).sum(1)

    field, rate = state.effects["field"], np.zeros(chains)
    here = effects.to_unbounded(rng, state.effects, chains)
    factor, mean, current = integrated(state.effects)
    noise = factor.times(field.take(order, axis=1)) - mean
    current += log_rest(here, field)
    usual = StudentT(np.broadcast_to(usual.mode, here.shape), usual.root)
    for independent in _INDEPENDENT:
        if independent:
            there = usual.draw(rng)
            correction = usual.logpdf(here) - usual.logpdf(there)
        else:
            reach = 5.0 ** rng.uniform(-0.6, 0.4, (chains, 1))
            there, correction = here + reach * usual.noise(rng), np.zeros(1)
        values = effects.from_unbounded(there)
        factor, mean, proposed = integrated(values)
        field = factor.solve(mean + noise).take(place, axis=1)
        proposed += log_rest(there, field)
        taken = accept(rng, proposed - current + correction)
        state = keep_accepted(taken, state.with_effects(**values, field=field), state)
        here = np.where(taken[:, None], there, here)
        rate += taken / len(_INDEPENDENT)
        current = np.where(taken, proposed, current)
    return state, rate


def walk_variance(
    preconditioner: Preconditioner,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """Update τ² and move the field with it, without a new factorisation.

    Given the field, τ² is all but fixed on a large map. So write φ = m(τ²) + s(τ²) ε,
    with m and s near the field's mean and each effect's sd under the surrogate, and
    hold ε. This is partial non-centring (Papaspiliopoulos, Roberts and Sköld, 2007).
    Neither m nor s depends on φ, so the move is exact however rough they are.

    Proposal: a normal random walk in log τ², with φ' = m(τ'²) + s(τ'²) ε; there are
    three tries.

    Ratio: that of L(φ) p(φ | τ²) p(log τ²) ∏_i s_i(τ²), whose last factor is the
    Jacobian.
    """
    leroux, shares = target.field.leroux, preconditioner.shares
    linear = target.linear(state)
    rest = target.likelihood(state.with_effects(field=linear))
    mean, slope = preconditioner.mean_and_slope(linear)

    def mean_and_sd(variance: Array) -> tuple[Array, Array]:
        """Return roughly each spatial effect's mean and sd, given the prior variance.

        Both are (chain, area). The sd is relative to that at the preconditioner's
        variance v. If the prior has the share w of an effect's precision there, that
        effect's variance is proportional to 1 / (1 + cw), with c = v / ``variance`` -
        1.
        """
        c = preconditioner.variance / variance[:, None] - 1.0
        low, high = 1.0 / (1.0 + c * _LOW), 1.0 / (1.0 + c * _HIGH)
        rise = (high - low) / (_HIGH - _LOW)
        return (low - _LOW * rise) * mean + rise * slope, (1.0 + c * shares) ** -0.5

    def log_density(field: Array, variance: Array, sd: Array) -> Array:
        """Return the log posterior (chain,) of the spatial effects and log variance.

        It includes the log Jacobian of scaling each effect by ``sd``, and omits a
        constant.
        """
        pulled = leroux.times_precision(field.T[..., None], variance, dependence)
        total = rest.kernel(rest.offset + field) - field * pulled[..., 0].T / 2
        total = (total + np.log(sd)).sum(1) - len(shares) / 2 * np.log(variance)
        return total + leroux.prior.log_density_of_log(variance)

    field, variance, dependence = parts_of(state.effects)
    centre, sd = mean_and_sd(variance)
    noise, current = (field - centre) / sd, log_density(field, variance, sd)
    rate, size = np.zeros(len(field)), (_VARIANCE_TRIES, len(field))
    reach = 1.5 / np.sqrt(1.0 + preconditioner.information) * 3.0 ** rng.random(size)
    for step in reach * rng.standard_normal(size):
        grown = variance * np.exp(step)
        centre, sd = mean_and_sd(grown)
        moved = centre + sd * noise
        proposed = log_density(moved, grown, sd)
        taken = accept(rng, proposed - current)
        field = np.where(taken[:, None], moved, field)
        variance, current = np.where(taken, [grown, proposed], [variance, current])
        rate += taken / _VARIANCE_TRIES
    return state.with_effects(field=field, tau2=variance), rate

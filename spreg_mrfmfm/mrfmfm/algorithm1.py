"""Algorithm 1 of Zhao, Yang, Dey and Hu (2023), which ``sampler="published"`` runs.

Each iteration has two steps:

1. `update_beta` draws each cluster's coefficients β given the labels z.
2. `update_z` draws each area's label z_i given β and the other labels.

The algorithm is here for comparison, and is not the default. Step 1 is a least-squares
fit to noisy log counts, which is not a draw from the full conditional of β. The chain
therefore does not converge to the model's posterior, and the error is largest where the
counts are small.

The code differs from the printed algorithm in six ways:

- The paper writes m(y_i), the probability of a count under the prior of β, in terms of
  a normalising constant that has no closed form. We compute m(y_i) directly, by
  integrating the Poisson probability numerically over the prior of x_i'β.
- The paper prints sums over a cluster's areas in α_β and κ_β. The code has one entry
  for each area, which is the only reading that fits the shape of H_β.
- The printed κ_β ignores the prior's location μ. The code allows for any μ.
- The printed algorithm does not say how a new cluster's β is drawn. We draw it as in
  step 1, from the cluster's one area.
- The paper has no exposure. With an exposure E_i, an area's entry of κ_β is E_i, not 1.
- The code stores u in place of β, where β = mode + scale @ u; see `MLG.standardised`.
  The prior of u has location 0, V = diag(√α) and κ = α, and X and E_i are rescaled to
  match. The projection commutes with this change of units. So if the prior of β has
  μ = 0, as in the paper, then β is drawn from the same distribution as there.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.numerics import draw_categorical, solve
from ..likelihood.regression import Regression
from ..mcmc.state import State, widen
from ..mcmc.target import Target


def draw_cmlg(
    rng: np.random.Generator, regression: Regression, members: Array
) -> Array:
    """Return each cluster's coefficients, drawn by the paper's least-squares rule.

    The paper calls this a draw from the conditional multivariate log-gamma distribution
    cMLG(H_β, α_β, κ_β), and computes it as (H'H)⁻¹H'w. Below, V, α and κ are the
    prior's parameters, X is the design, y the counts and E the exposures.

    ``members`` (..., area) says which areas are in each cluster, and the result is
    (..., coefficient). With X and y restricted to a cluster's areas, as in the paper's
    Table 1,

        H_β = [V⁻¹; X],   α_β = [α; y],   κ_β = [κ; E],

    and the entries of w are the logs of independent Gamma(α_β, rate κ_β) variables.
    """
    poisson, prior = regression.poisson, regression.prior
    members = members * regression.observed.astype(float)
    y, log_e = np.where(regression.observed, poisson.counts, 1.0), poisson.offset
    v_inverse = 1.0 / np.sqrt(prior.alpha)  # The diagonal of V⁻¹.

    # A chain's clusters are disjoint, so they can share one gamma draw for each area
    # and still be independent.
    w_data = np.log(rng.standard_gamma(y, members.shape[-2:])) - log_e
    w_prior = v_inverse * prior.draw(rng, members.shape[:-1])  # V⁻¹ times an MLG draw.
    h_h = regression.precision(members, v_inverse**2)  # H'H = X'X + V⁻ᵀV⁻¹
    h_w = regression.project(members * w_data) + v_inverse * w_prior  # H'w
    return solve(h_h, h_w)


def update_beta(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Redraw each cluster's coefficients, as in step 1 of the paper's algorithm.

    The draw is a least-squares fit to noisy log counts; see `draw_cmlg`. No
    Metropolis-Hastings ratio corrects it, which is why it is not exact.
    """
    members = state.labels == np.arange(len(state.sizes))[:, None, None]
    beta = draw_cmlg(rng, target.regression, members)
    return replace(state, coefficients=beta), np.ones(len(state.labels))


def update_z(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Step 2: return the state after drawing each area's label z_i in turn.

    This is the urn of the paper's first theorem. Without area i there are t clusters,
    and cluster c has n_c areas, of which n_ic are neighbours of i. Then

        P(z_i = c)   ∝ (n_c + γ) exp(λ n_ic) Poisson(y_i | E_i exp(x_i'β_c)),
        P(z_i = new) ∝ γ V_n(t + 1) / V_n(t) m(y_i).

    A new cluster's β is drawn as in step 1, from its one area. The code multiplies both
    lines by V_n(t), and leaves out the factors of the Poisson mass that are free of β.
    """
    regression, mfm, graph = target.regression, target.partition, target.graph
    z, beta, n_c = state.labels.copy(), state.coefficients.copy(), state.sizes.copy()
    chain, lam = np.arange(len(z)), state.smoothness
    # log_predictive[0] is log m(y_i); its other rows are derivatives. constant() is
    # -log(y_i!), which kernel() omits below, so it is taken out of log m(y_i) too.
    log_m = regression.log_predictive[0] - regression.poisson.constant()
    for i in range(graph.n):
        n_c[z[:, i], chain] -= 1
        if n_c[-1].any():  # Keep an empty slot for a new cluster.
            beta, n_c = (widen(each, len(each) + 1) for each in (beta, n_c))
        t = (n_c > 0).sum(0)
        log_v_t, log_v_next = mfm.log_count(t + [[0], [1]], lam)  # V_n(t), V_n(t + 1)
        n_ic = graph.neighbours_of(np.full_like(chain, i), z, len(n_c))
        poisson = regression.poisson.of_areas(slice(i, i + 1))
        log_poisson = poisson.kernel(beta @ regression.design[i] + poisson.offset)

        # log_join(n_c) is log(n_c + γ), and so log γ for the empty slot.
        existing = log_poisson + lam * n_ic + mfm.log_join(n_c) + log_v_t
        log_p = np.where(n_c > 0, existing, -np.inf)  # (slot, chain)
        empty = n_c.argmin(0)
        log_p[empty, chain] = log_v_next + mfm.log_join(n_c[-1]) + log_m[i]
        z[:, i] = draw_categorical(rng, log_p)

        n_c[z[:, i], chain] += 1
        if (new := z[:, i] == empty).any():
            members = np.tile(np.arange(graph.n) == i, (new.sum(), 1))
            beta[empty[new], new] = draw_cmlg(rng, regression, members)
    return state.relabelled(z, beta), np.ones(len(z))

"""The paper's two priors: `MLG` for the coefficients, and `MFM` for the partition.

``model.py`` states how they fit together.
"""

# The argument V keeps the capital letter that it has in the paper.
# ruff: noqa: N803

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from ..core.arrays import Areas, Array
from ..core.numerics import logsumexp
from ..likelihood.coefficient_priors import (
    NEAR_NORMAL,
    StandardLogGamma,
    intercept_column,
    log_gamma_draws,
    prior_axes,
)
from ..likelihood.separation import anchored
from ..spatial.partition_priors import Counts, log_falling, log_k_prior

_LONGEST_SUM = 2**17  # The most terms that are summed for V_n(t).


def _numbers(name: str, value: ArrayLike) -> Array:
    """Return MLG's argument ``name`` as finite floats, or raise an error."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"MLG's `{name}` must hold numbers, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"MLG's `{name}` must be finite.")
    return array


class MLG:
    """The multivariate log-gamma distribution of Bradley, Holan and Wikle (2018).

    It is the law of ``mu + V @ log(g)``, where the ``g[j]`` are independent gamma
    variables with shape ``alpha[j]`` and rate ``kappa[j]``. As a prior, it applies to
    the coefficients in the user's units, the constant first.

    Parameters
    ----------
    mu : array_like
        Location: one number, or one for each coefficient.
    V : array_like
        An invertible ``(p, p)`` matrix, its diagonal, or one number for all of that.
    alpha : array_like
        Positive shapes: one number, or one for each coefficient.
    kappa : array_like
        Positive rates, likewise.

    Examples
    --------
    Large shapes and rates give nearly a normal, with sd ``V / sqrt(alpha)``.

    >>> from spreg_mrfmfm import MLG
    >>> prior = MLG(mu=[-5, 0], V=[200, 50], alpha=1e4, kappa=1e4)
    >>> prior.rvs(10_000, seed=0).std(axis=0).round(1).tolist()
    [2.0, 0.5]
    """

    def __init__(
        self, mu: ArrayLike, V: ArrayLike, alpha: ArrayLike, kappa: ArrayLike
    ) -> None:
        given = {"mu": mu, "V": V, "alpha": alpha, "kappa": kappa}
        arrays = {name: _numbers(name, value) for name, value in given.items()}
        p = max(len(array) if array.ndim else 1 for array in arrays.values())
        for name, array in arrays.items():
            allowed = [(), (p,), (p, p)] if name == "V" else [(), (p,)]
            if array.shape not in allowed or not array.size:
                raise ValueError(
                    f"MLG's `{name}` has shape {array.shape}, but must be a number or "
                    f"have shape {allowed[-1]} to describe {p} coefficients."
                )
            if name in ("alpha", "kappa") and (array <= 0).any():
                raise ValueError(f"MLG's `{name}` must be positive.")
        self.mu: Array = arrays["mu"] + np.zeros(p)
        self.V: Array = arrays["V"] * (np.eye(p) if arrays["V"].ndim < 2 else 1.0)
        self.alpha: Array = arrays["alpha"] + np.zeros(p)
        self.kappa: Array = arrays["kappa"] + np.zeros(p)
        rows = np.abs(self.V).max(axis=1, keepdims=True)
        if not rows.all() or np.linalg.matrix_rank(self.V / rows) < p:
            raise ValueError("MLG's `V` must be invertible.")

    @classmethod
    def paper(cls, p: int) -> "MLG":
        """Return the paper's prior for ``p`` coefficients: nearly standard normal.

        It has μ = 0 and V = 100 I. Every α and κ is ``NEAR_NORMAL``, which is 10,000.
        """
        return cls(np.zeros(p), 100.0 * np.eye(p), NEAR_NORMAL, NEAR_NORMAL)

    def standardised(self) -> tuple[Array, Array, StandardLogGamma]:
        """Return this distribution as a location, a scale and a standardised law.

        The results are the mode (coefficient,), a matrix ``scale``
        (coefficient, coefficient), and the law of a vector u of independent,
        standardised log-gamma variables. A draw from this distribution is
        ``mode + scale @ u``.
        """
        mode = self.mu + self.V @ np.log(self.alpha / self.kappa)
        return mode, self.V / np.sqrt(self.alpha), StandardLogGamma(self.alpha)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log density at ``x``, whose last axis holds the coefficients."""
        mode, scale, standard = self.standardised()
        points = np.asarray(x, dtype=float)
        if len(mode) == 1 and points.shape[-1:] != (1,):
            points = points[..., None]
        if points.shape[-1:] != mode.shape:
            raise ValueError(f"The last axis of `x` must have length {len(mode)}.")
        u = (points - mode) @ np.linalg.inv(scale).T
        return standard.logpdf(u) - np.linalg.slogdet(scale)[1]

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | None = None,
        *,
        seed: int | np.random.Generator | None = None,
    ) -> Array:
        """Return random draws from this distribution, as ``(*size, coefficient)``.

        ``random_state``, as in SciPy, and ``seed`` mean the same.
        """
        rng = np.random.default_rng(seed if random_state is None else random_state)
        shape = () if size is None else tuple(np.atleast_1d(size))
        mode, scale, standard = self.standardised()
        return mode + standard.draw(rng, shape) @ scale.T

    def __repr__(self) -> str:
        parts = (f"{name}={value.tolist()}" for name, value in vars(self).items())
        return f"MLG({', '.join(parts)})"


def default_prior(areas: Areas) -> MLG:
    """Return the default prior, which does not depend on the covariates' units.

    The intercept has an sd of 2.5 around the pooled log rate. A slope has an sd of 1
    per sd of its covariate, or more where `prior_axes` finds near collinearity.
    """
    design = areas.observed_design
    transform = prior_axes(design)
    spread = np.where(intercept_column(design), 2.5, 1.0)
    # With an intercept this is the intercept alone; without, the nearest thing to it.
    level = np.linalg.lstsq(design @ transform, np.ones(len(design)))[0]
    mu = transform @ level * areas.pooled_log_rate
    mu, scale = anchored(mu, transform * spread, areas)
    return MLG(mu, scale * np.sqrt(NEAR_NORMAL), NEAR_NORMAL, NEAR_NORMAL)


class MFM:
    """The mixture of finite mixtures of Miller and Harrison (2018), for ``n`` areas.

    The number of components K has the prior ``k_prior``, a frozen SciPy distribution.
    Given K, the weights are Dirichlet(γ, ..., γ). A partition into t clusters of sizes
    n_c then has the probability V_n(t) ∏_c Γ(n_c + γ) / Γ(γ), where, as in the paper's
    first theorem,

        V_n(t) = Σ_K p(K) · K (K - 1) ... (K - t + 1) · Γ(γK) / Γ(γK + n).

    The paper multiplies this by the MRF's factor, and normalises the product by one
    constant for all K. That constant cancels from every ratio at a fixed λ, so no
    method here depends on its argument ``smoothness``.
    """

    smallest = 0

    def __init__(self, n: int, gamma: float, k_prior: Any) -> None:
        self.n, self.gamma, self.k_prior = n, gamma, k_prior
        self.largest = float(k_prior.support()[1])
        self._log_k = np.empty(0)
        self._counts = Counts()

    def _terms(self, t: int) -> Array:
        """Return the logs of the terms in the series V_n(t), until they are negligible.

        There is one term for each K = t, t + 1, ...
        """
        length = 64
        while True:
            k = np.arange(max(t, 1), t + length)
            terms = log_k_prior(self.k_prior, k) + log_falling(k, t)
            terms += gammaln(self.gamma * k) - gammaln(self.gamma * k + self.n)
            spent = terms[-1] < terms.max() - 45 and self.k_prior.sf(k[-1]) < 1e-6
            if spent or k[-1] >= self.largest or length >= _LONGEST_SUM:
                return terms
            length *= 4

    def _row(self, t: int) -> tuple[Array, Array]:
        """Return log V_n(t), and the chances (j, 1) that j components are empty."""
        if t > self.largest:
            return np.array(-np.inf), np.ones((1, 1))
        terms = self._terms(t)
        log_v = logsumexp(terms)
        chances = np.exp(terms - log_v)
        return log_v, chances[: np.flatnonzero(chances > 1e-18)[-1] + 1, None]

    def log_count(self, clusters: Array, smoothness: Array) -> Array:  # noqa: ARG002
        """Return log V_n(t) for each t in ``clusters``."""
        return self._counts.upto(clusters.max(), self._row)[0][clusters]

    def log_components(self, components: Array, smoothness: Array) -> Array:  # noqa: ARG002
        """Return the log prior probability of each number of ``components``."""
        known = self._log_k
        if components.max() >= len(known):
            k = np.arange(2 * components.max() + 1)
            self._log_k = known = log_k_prior(self.k_prior, k)
        return known[components]

    def log_size(self, sizes: Array) -> Array:
        """Return log Γ(size + γ) - log Γ(γ) for each of the ``sizes``."""
        return gammaln(sizes + self.gamma) - gammaln(self.gamma)

    def log_join(self, sizes: Array) -> Array:
        """Return log(size + γ), the log weight of joining a cluster of each size."""
        return np.log(sizes + self.gamma)

    def components(self, clusters: int, smoothness: Array) -> Array:  # noqa: ARG002
        """Return the chances (j, 1) of j empty components, given t = ``clusters``."""
        return self._counts.upto(clusters, self._row)[1][clusters]

    def draw_log_weights(self, rng: np.random.Generator, sizes: Array) -> Array:
        """Return the logs of unnormalised mixture weights, each Gamma(size + γ)."""
        return log_gamma_draws(rng, sizes + self.gamma)

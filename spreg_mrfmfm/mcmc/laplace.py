"""Laplace approximations of the coefficients' posterior, found by Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp, solve
from ..likelihood.censored import Censored
from ..likelihood.poisson import Poisson
from ..likelihood.regression import Regression, cells_of

_MOST_STEPS = 25
_TOLERANCE = 1.0  # Newton's method stops after a step of about this many posterior sds.


class Modes(NamedTuple):
    """The maxima that Newton's method found, for a batch of problems."""

    mode: Array  # (problem, coefficient)
    precision: Array  # (problem, coefficient, coefficient); the curvature there
    found: Array  # (problem,) bools

    @property
    def spread(self) -> Array:
        """Return a square root S of the first problem's covariance matrix, S'S."""
        return np.linalg.inv(np.linalg.cholesky(self.precision[0]))


def maximise(
    expand: Callable[[Array, Array], tuple[Array, Array, Array]],
    mode: Array,
    precision: Array,
    tolerance: Array,
    most_steps: int,
) -> Modes:
    """Maximise a batch of functions by Newton's method, and return their `Modes`.

    ``mode`` and ``precision`` are first guesses, and are overwritten. ``expand(points,
    moving)`` returns the value, gradient and negative Hessian of the problems with the
    indices ``moving``. A step that lowers the value is cut to a quarter. A problem
    stops after a step whose squared length, in posterior sds, is under its
    ``tolerance``. So its result does not depend on the other problems.
    """
    step, best = np.zeros_like(mode), np.full(len(mode), -1e300)
    moving, found = np.arange(len(mode)), np.ones(len(mode), bool)
    for _ in range(most_steps):
        value, gradient, curvature = expand(trial := mode + step, moving)
        newton, least = solve(curvature, gradient), best[moving]
        # Under huge counts, the gain of a last step is lost in rounding.
        better = value >= least - 1e-13 * np.abs(least)
        if not better.all():
            step[moving] *= 0.25
        rows = moving[better]
        mode[rows], step[rows] = trial[rows], newton[better]
        best[rows], precision[rows] = value[better], curvature[better]
        moving = moving[~(better & (np.vecdot(gradient, newton) < tolerance[moving]))]
        if not len(moving):
            break
    step[moving], found[moving] = 0.0, False
    return Modes(mode + step, precision, found)


@dataclass(frozen=True)
class StudentT:
    """A batch of multivariate t distributions."""

    mode: Array  # (..., p)
    root: Array  # (..., p, p) lower Cholesky factor of the precision

    @property
    def freedom(self) -> float:
        """Return the degrees of freedom, which grow with the dimension."""
        # The t's shared scale fits a near-normal target worse as p grows.
        return 4.0 + 3.0 * self.mode.shape[-1]

    def noise(self, rng: np.random.Generator) -> Array:
        """Return normal draws with mean zero and this precision."""
        return solve(self.root.mT, rng.standard_normal(self.mode.shape))

    def draw(self, rng: np.random.Generator) -> Array:
        """Return one draw from each distribution in the batch, as (..., p)."""
        mixing = rng.chisquare(self.freedom, (*self.mode.shape[:-1], 1)) / self.freedom
        return self.mode + self.noise(rng) / np.sqrt(mixing)

    def distance(self, x: Array) -> Array:
        """Return the squared Mahalanobis distance from the mode."""
        white = np.einsum("...i,...ij->...j", x - self.mode, self.root)
        return np.vecdot(white, white)

    def logpdf(self, x: Array) -> Array:
        """Return the log density at ``x`` (..., p), as (...)."""
        p, nu = self.mode.shape[-1], self.freedom
        constant = lgamma((nu + p) / 2) - lgamma(nu / 2) - p / 2 * log(nu * pi)
        volume = np.log(self.root.diagonal(0, -2, -1)).sum(-1)
        return constant + volume - (nu + p) / 2 * np.log1p(self.distance(x) / nu)


class Clusters:
    """The conditional posteriors of all clusters' coefficients, given the labels.

    Areas whose label is ``slots`` belong to none of them.
    """

    def __init__(
        self, regression: Regression, likelihood: Poisson, labels: Array, slots: int
    ) -> None:
        self.regression, self.likelihood = regression, likelihood
        labels = regression.by_row(labels)
        self._cells = cells_of(labels)
        self._dense = np.zeros((slots + 1, *labels.shape))

    def _spread(self, values: Array) -> Array:
        """Return ``values`` (chain, row) split by cluster, as (cluster, chain, row).

        Each value is placed under its row's cluster, and the other clusters hold zero
        there. The next call overwrites the result.
        """
        self._dense.ravel()[self._cells] = values
        return self._dense[:-1]

    def _eta(self, coefficients: Array) -> Array:
        """Return each row's log mean under its cluster's coefficients: (chain, row)."""
        eta = self.regression.linear(coefficients).take(self._cells, mode="clip")
        eta += self.likelihood.offset
        return eta

    def _total(self, values: Array, coefficients: Array) -> Array:
        """Return each cluster's sum of ``values``, plus its coefficients' log prior.

        ``values`` is (chain, row), and the result is (cluster, chain).
        """
        return self._spread(values).sum(-1) + self.regression.prior.logpdf(coefficients)

    def log_density(self, coefficients: Array) -> Array:
        """Return the log density (cluster, chain) of β, up to a constant."""
        values = self.likelihood.kernel(self._eta(coefficients))
        return self._total(values, coefficients)

    def log_ratio(self, new: Array, old: Array) -> Array:
        """Return the log density ratio (cluster, chain) of ``new`` to ``old``."""
        kernel, prior = self.likelihood.kernel, self.regression.prior
        change = kernel(self._eta(new)) - kernel(self._eta(old))
        return self._total(change, new) - prior.logpdf(old)

    def _expand(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """Return each cluster's log posterior, its gradient and negative Hessian."""
        regression = self.regression
        value, slope, curvature = self.likelihood.expand(self._eta(coefficients))
        prior_slope, prior_curvature = regression.prior.slopes(coefficients)
        gradient = regression.project(self._spread(slope)) + prior_slope
        matrix = regression.precision(self._spread(curvature), prior_curvature + 1e-8)
        return self._total(value, coefficients), gradient, matrix

    def approximate(self) -> StudentT:
        """Return a Student t approximation of each cluster's posterior of β.

        Damped Newton steps start from weighted least squares on the log counts. Each
        cluster stops by its own rule, so its result depends on its own members alone.
        The acceptance ratios rely on that.
        """
        centre, weight = self.likelihood.normal_guess()
        spread = self._spread(weight)
        precision = self.regression.precision(spread, 1.0)
        # The error after a Newton step falls with the root of the cluster's count.
        tolerance = _TOLERANCE * np.maximum(0.2 * np.sqrt(spread.sum(-1)), 1.0)
        mode = solve(precision, self.regression.project(self._spread(weight * centre)))
        shape, p = mode.shape, mode.shape[-1]

        def expand(points: Array, moving: Array) -> tuple[Array, Array, Array]:
            value, gradient, curvature = self._expand(points.reshape(shape))
            gradient, curvature = gradient.reshape(-1, p), curvature.reshape(-1, p, p)
            return value.take(moving), gradient[moving], curvature[moving]

        start = mode.reshape(-1, p), precision.reshape(-1, p, p)
        fit = maximise(expand, *start, tolerance.ravel(), _MOST_STEPS)
        root = np.linalg.cholesky(fit.precision)
        return StudentT(fit.mode.reshape(shape), root.reshape(*shape, p))


def find_modes(regression: Regression, weights: Array | None = None) -> Modes:
    """Return the posterior mode and curvature of a regression without clusters.

    If case ``weights`` (problem, row) are given, there is one mode for each set of
    weights. The prior is taken to be standard normal.
    """
    design, poisson = regression.design, regression.poisson
    weights = np.ones((1, len(design))) if weights is None else weights
    centre, guess = poisson.normal_guess()
    precision = regression.precision(weights * guess, 1.0)
    mode = solve(precision, (weights * (guess * centre)) @ design)
    cases = (weights * poisson.counts) @ design

    def expand(points: Array, rows: Array) -> tuple[Array, Array, Array]:
        trial = points[rows]
        eta = trial @ design.T + poisson.offset
        if isinstance(poisson, Censored):
            value, slope, curvature = weights[rows] * np.array(poisson.expand(eta))
            value = value.sum(-1) - np.vecdot(trial, trial) / 2
            return value, slope @ design - trial, regression.precision(curvature, 1.0)
        # Plain counts enter only through ``cases``, which speeds up GWR.
        fitted = capped_exp(eta)
        fitted *= weights[rows]
        value = np.vecdot(cases[rows] - 0.5 * trial, trial) - fitted.sum(-1)
        gradient = cases[rows] - fitted @ design - trial
        return value, gradient, regression.precision(fitted, 1.0)

    return maximise(expand, mode, precision, np.full(len(mode), 1e-8), 200)

"""Laplace approximation of Poisson counts whose coefficients are Gaussian processes.

The log means are offset + Xβ + f. With variances v, one for each coefficient, and a
common range r, f has covariance K = X diag(v) X' ∘ exp(-distance / r). Working on f
keeps every matrix (area, area), however many coefficients vary. The algebra is that
of Rasmussen and Williams (2006), chapters 3 and 5, with β kept out of K because its
vague prior would swamp it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from ..core.arrays import Array
from ..core.numerics import capped_exp
from ..likelihood.coefficient_priors import VAGUE_SD
from ..likelihood.marginal_masses import log_poisson_normal
from ..likelihood.regression import Regression
from ..mcmc.laplace import find_modes

_PRIOR_PRECISION = VAGUE_SD**-2
_MOST_STEPS = 100
_LARGEST_VARIANCE = 1e3
_NUDGE = 0.02  # The step in a log hyperparameter, for finite differences.
_FLATTEST = 1e-9  # The least curvature of a count, since we divide by it.


@dataclass(frozen=True)
class Approximation:
    """The normal approximation to the posterior, at fixed variances and range."""

    beta: Array  # (coefficient,)
    covariance: Array  # (coefficient, coefficient)
    dual: Array  # (area,) K⁻¹f
    eta: Array  # (area,) log means
    root: Array  # (area,) square roots of the curvatures W
    residual: Array  # (area, area) (I + W½ Cov(Xβ + f) W½)⁻¹
    log_evidence: float
    found: bool  # Whether Newton's method converged.

    def leave_one_out(self, counts: Array) -> Array:
        """Return the log probability of each count given the others, as (area,)."""
        rest = np.clip(self.residual.diagonal(), 1e-300, 1.0 - 1e-15)
        variance = (1.0 - rest) / (rest * self.root**2)
        return log_poisson_normal(counts, self.eta - variance * self.dual, variance)


class Process:
    """The model on the areas that have a count.

    A ``point`` holds the logarithms of the hyperparameters: each coefficient's
    variance, and then the range. The "evidence" is the marginal likelihood.
    """

    def __init__(self, regression: Regression, distance: Array) -> None:
        self.poisson, self.distance = regression.poisson, distance
        # The variances are those of centred and scaled covariates' coefficients.
        self.design = regression.design / VAGUE_SD
        self._global = find_modes(regression).mode[0] * VAGUE_SD
        # Newton's method starts here, and later from the last mode that it found.
        self._eta = np.log(self.poisson.counts + 0.5)

    def _covariance(self, point: Array) -> tuple[Array, Array]:
        """Return the spatial correlation and the covariance K, both (area, area)."""
        correlation = np.exp(-np.minimum(self.distance * np.exp(-point[-1]), 60.0))
        design = self.design
        return correlation, (design * np.exp(point[:-1])) @ design.T * correlation

    def _approximate(self, covariance: Array) -> Approximation:
        """Return the approximation at the mode, where f has this ``covariance``."""
        design, counts, offset = self.design, self.poisson.counts, self.poisson.offset

        def evaluate(beta: Array, dual: Array) -> tuple[Array, float]:
            """Return the log means (area,), and the log posterior up to a constant.

            ``dual`` is K⁻¹f.
            """
            field = covariance @ dual
            eta = offset + design @ beta + field
            penalty = dual @ field + _PRIOR_PRECISION * beta @ beta
            return eta, self.poisson.kernel(eta).sum() - penalty / 2

        beta, dual = self._global, np.zeros(len(counts))
        eta, best, found = self._eta, evaluate(beta, dual)[1], False
        for _ in range(_MOST_STEPS):
            fitted = capped_exp(eta)
            root = np.sqrt(np.maximum(fitted, _FLATTEST))
            inner = covariance * root * root[:, None]
            np.einsum("ii->i", inner)[:] += 1.0
            factor = linalg.cho_factor(inner, lower=True, overwrite_a=True)
            weighted = design * root[:, None]
            solved = linalg.cho_solve(factor, weighted, check_finite=False)
            precision = weighted.T @ solved + _PRIOR_PRECISION * np.eye(len(beta))
            if found:
                break
            working = root * (eta - offset) + (counts - fitted) / root
            aim = np.linalg.solve(precision, solved.T @ working)
            working -= weighted @ aim
            rest = linalg.cho_solve(factor, working, check_finite=False)
            steps = aim - beta, root * rest - dual
            for length in 0.5 ** np.arange(40):
                trial = beta + length * steps[0], dual + length * steps[1]
                moved, value = evaluate(*trial)
                if value >= best - 1e-12 * abs(best):
                    break
            else:  # No step was an improvement, so stay at the best point so far.
                trial, (moved, value) = (beta, dual), evaluate(beta, dual)
            # Newton's error squares at each step, so the next would be about 1e-8.
            found = length == 1 and np.abs(moved - eta).max() < 1e-4
            (beta, dual), eta, best = trial, moved, value
        self._eta = eta
        volume = 2.0 * np.log(factor[0].diagonal()).sum()
        volume += np.linalg.slogdet(precision / _PRIOR_PRECISION)[1]
        evidence = best + self.poisson.constant().sum() - volume / 2
        spread = np.linalg.inv(precision)
        lower = np.tril(linalg.lapack.dpotri(factor[0], lower=True)[0])
        residual = lower + np.tril(lower, -1).T - solved @ spread @ solved.T
        return Approximation(beta, spread, dual, eta, root, residual, evidence, found)

    def at(self, point: Array) -> Approximation:
        """Return the Laplace approximation to the posterior at ``point``."""
        return self._approximate(self._covariance(point)[1])

    def evidence(self, point: Array) -> tuple[Approximation, Array]:
        """Return the approximation and the log evidence's gradient at ``point``."""
        correlation, covariance = self._covariance(point)
        fit = self._approximate(covariance)
        root, design = fit.root, self.design
        # The mode moves with K, and the curvature in the determinant moves with it.
        drift = root * (fit.residual @ ((fit.residual.diagonal() - 1.0) / root))
        slope = np.outer(fit.dual + drift, fit.dual)
        slope -= fit.residual * root * root[:, None]
        by_variance = ((slope * correlation) @ design * design).sum(axis=0)
        by_range = np.vdot(slope * covariance, self.distance)
        scale = np.exp(np.append(point[:-1], -point[-1]))
        return fit, 0.5 * scale * np.append(by_variance, by_range)

    def optimism(self, point: Array) -> Array:
        """Return the bias in each area's leave-one-out score, as (area,).

        The score is too high because the area's own count helped to choose the
        hyperparameters ``point``. The log evidence without an area is the whole log
        evidence minus that area's score. So with g the score's gradient and H the log
        evidence's curvature, leaving the area out moves the maximum by -H⁻¹g, and
        lowers the score by g'H⁻¹g.
        """

        def expand(at: Array) -> tuple[Array, Array]:
            """Return the log evidence's gradient and the areas' scores."""
            fit, gradient = self.evidence(at)
            return gradient, fit.leave_one_out(self.poisson.counts)

        slope, scores = expand(point)
        moved = [expand(at) for at in point + _NUDGE * np.eye(len(point))]
        curvature = np.array([slope - there for there, _ in moved]) / _NUDGE
        gradients = np.array([there - scores for _, there in moved]) / _NUDGE
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # Where the evidence is flat the expansion fails, so cap the sd at 2 there.
        return (1.0 / np.maximum(values, 0.25)) @ (vectors.T @ gradients) ** 2

    def maximise(self, tick: Callable[[], object]) -> tuple[Array, bool]:
        """Return the log hyperparameters that maximise the marginal likelihood.

        The second result says whether the search converged. ``tick`` is called at each
        evaluation, to advance a progress bar.
        """
        from scipy.optimize import minimize

        farthest = self.distance.max()
        p, fitted = self.design.shape[1], self.poisson.counts + 0.5
        # In the log of a variance the evidence goes flat towards zero, and traps the
        # search. So it runs on the log of the variance plus one too small to detect.
        floor = np.append(np.full(p, 1.0 / fitted.sum()), 0.0)

        def to_point(x: Array) -> Array:
            """Return the log hyperparameters for the search's coordinates ``x``.

            ``x`` is the log of each hyperparameter plus a small floor.
            """
            return np.log(np.exp(x) - floor)

        def loss(x: Array, unit: float = 1.0) -> tuple[float, Array]:
            """Return minus the log evidence and its gradient, over ``unit``."""
            fit, gradient = self.evidence(point := to_point(x))
            tick()
            return -fit.log_evidence / unit, -gradient * np.exp(x - point) / unit

        nearest = np.median(np.where(self.distance > 0, self.distance, np.inf).min(1))
        # Beyond these ranges the processes are white noise, or flat over the map.
        low = np.log(np.append(1.0001 * floor[:-1], nearest / 10.0))
        high = np.log(np.append(np.full(p, _LARGEST_VARIANCE), 10.0 * farthest))
        expected = capped_exp(self.poisson.offset + self.design @ self._global)
        excess = ((self.poisson.counts - expected) ** 2 - expected).sum()
        variance = np.clip(excess / (expected @ expected + 1.0), floor[0], 1.0) / p
        bounds = np.c_[low, high]
        descend = partial(minimize, loss, jac=True, method="L-BFGS-B", bounds=bounds)

        def search(reach: float) -> tuple[float, Array, bool]:
            """Maximise the marginal likelihood, starting from the range ``reach``.

            Returns minus its log at the end, the log hyperparameters there, and whether
            the search converged.
            """
            start = np.log(np.append(np.full(p, variance), reach) + floor)
            # L-BFGS-B's first step is the whole gradient, so keep that short.
            unit = max(1.0, np.abs(loss(start)[1]).max())
            limits = {"maxfun": 200, "ftol": 1e-10, "gtol": 0.01 / unit}
            result = descend(start, args=(unit,), options=limits)
            # Rounding can end the line search at the very top, so judge by the slope.
            free = np.clip(result.x - unit * result.jac, low, high) - result.x
            return unit * result.fun, to_point(result.x), np.abs(free).max() < 0.25

        # The evidence often has two peaks: a short range that explains overdispersion,
        # and a long one that explains a trend. So search from both.
        peaks = search(nearest), search(farthest / 3.0)
        _, point, reached = min(peaks, key=lambda peak: peak[0])
        return point, bool(reached)

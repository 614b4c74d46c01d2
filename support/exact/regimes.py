"""The regime model's posterior on a tiny map, by importance sampling from its prior.

Nothing here calls the package: the model is written out from the manual.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp, xlogy

from .enumeration import agreement, log_partition_prior, partitions


def _partition_prior(w, fixed):
    """Return all partitions, and their prior probabilities given regimes."""
    labels, total = partitions(len(w)), 0.0
    cut = 1 - agreement(labels, w) / (w.sum() / 2)
    for k in [fixed] if fixed else range(2, 6):

        def chances(smoothness, k=k):
            log_p = log_partition_prior(w, smoothness, 1, stats.randint(k, k + 1), True)
            return np.exp(log_p[:, k - 1])

        ends = [brentq(lambda v, c=c: chances(v) @ cut - c, 0, 9) for c in (0.25, 0.04)]
        values = ends[0] + np.ptp(ends) * (np.arange(12) + 0.5) / 12
        total += 0.25**k * np.mean([chances(v) for v in values], axis=0)
    total[labels.max(1) + 1 < (fixed or 2)] = 0.0
    return labels, total / total.sum()


def _curves(z):
    """Return the bends and products of the columns of ``z``, as (curve, row).

    Only a column with at least six distinct values has a bend.
    """
    many = z[:, [len(set(column)) >= 6 for column in z.T]]
    columns = [*np.where(abs(many) < 2, many**2, 4 * abs(many) - 4).T]
    columns += [a * b for a, b in combinations(z.T, 2)]
    return np.reshape(columns, (-1, len(z)))


def _curve_slopes(z, step=1e-6):
    """Return the curves' numerical derivatives, as (curve, row, column)."""
    moves = step * np.eye(z.shape[1])
    return np.stack([_curves(z + h) - _curves(z - h) for h in moves], -1) / (2 * step)


SCALES = np.array([1.0, 10.0, 100.0, 1000.0])  # of an outlier's gamma multiplier
SCALE_CHANCES = np.array([125, 25, 5, 1]) / 156


def draw_scales(rng, size):
    """Draw the scales of outliers' multipliers from their prior."""
    return rng.choice(SCALES, size, p=SCALE_CHANCES)


def _log_poisson(y, mean):
    return xlogy(y, mean) - mean - gammaln(y + 1)


def _log_gamma_poisson(y, mean, shape):
    total = gammaln(y + shape) - gammaln(shape) - gammaln(y + 1)
    return total + xlogy(y, mean / (mean + shape)) - shape * np.log1p(mean / shape)


@dataclass
class ExactRegimes:
    """The posterior of the regime model on a tiny map, as weighted prior draws.

    The rows are ordered by area, and then by ``times``. A count of NaN lies in the
    range ``censored``. Where an array has a leading axis of length 2, its first entry
    is for the model without regimes, and its second for the model with them.
    """

    y: np.ndarray
    x: np.ndarray
    exposure: np.ndarray
    w: np.ndarray
    random_effects: str | None = "car"
    outliers: bool = True
    n_clusters: int | None = None
    times: tuple = (0,)
    censored: tuple | None = None
    stationary: bool = True
    gradual: bool = True
    count: int = 400_000
    outbreak: int | None = None  # an area whose counts are far above the others'

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(0)
        count, self.area = self.count, np.arange(len(self.y)) // len(self.times)
        self.filled = np.nan_to_num(self.y, nan=np.mean(self.censored or 0))
        z = (self.x - self.x.mean(0)) / self.x.std(0)
        curves = _curves(z)
        chance = rng.beta(1, max(len(curves), 1), (count, 1))
        self.included = rng.random((count, len(curves))) < chance
        eta = np.log(self.exposure * self.filled.sum() / self.exposure.sum())
        eta = eta + self._effects() + np.zeros((count, 1))
        sizes = self.included * rng.normal(0, 0.15, self.included.shape)
        eta += sizes @ (curves - curves.mean(1, keepdims=True))
        own = np.stack([self._surfaces(z.shape[1]), self._departures(z.shape[1] + 1)])
        eta = eta + own[..., 0] + np.vecdot(own[..., 1:], z)
        self.shares, self.hot = np.tile([1.0, 0, 0], (count, 1)), np.zeros(1, bool)
        if self.outliers:
            self.shares = rng.dirichlet([28.5, 1.0, 0.5], count)
        if self.outliers and len(self.times) > 1:
            size = (count, len(self.w))
            self.hot = (rng.random(size) < rng.beta(1, 29, (count, 1)))[:, self.area]
            multipliers = rng.gamma(2, 0.5, size) * draw_scales(rng, size)
            eta += self.hot * np.log(multipliers)[:, self.area]
        # The regression is drawn near its least squares fit, and weighted for that.
        design, sds = np.insert(z, 0, 1, axis=1), np.append(2.5, np.ones(z.shape[1]))
        eta, fits = eta.clip(-30, 30), []
        # Half of the draws ignore any outbreak, as a fit does that finds it wild.
        for kept in (True, self.area != self.outbreak):
            weighted = design.T * (self.filled + 0.5) * kept
            covariance = np.linalg.inv(weighted @ design + np.diag(sds**-2.0))
            centre = (np.log(self.filled + 0.2) - eta) @ weighted.T @ covariance
            law = stats.multivariate_t(shape=1.3 * covariance, df=3, seed=rng)
            fits.append((centre, law))
        first = (np.arange(count) % 2 == 0)[:, None]
        betas = np.where(first, *(centre + law.rvs(count) for centre, law in fits))
        proposal = np.logaddexp(*(law.logpdf(betas - centre) for centre, law in fits))
        self.log_weight = -((betas / sds) ** 2).sum(2) / 2 - proposal
        self.log_weight[0] -= np.inf if self.n_clusters else 0.0
        curved = np.tensordot(sizes, _curve_slopes(z), 1)
        self.slopes = ((betas[:, :, None] + own)[..., 1:] + curved) / self.x.std(0)
        self.means = np.exp((eta + betas @ design.T).clip(-30, 30))

    def _effects(self):
        """Draw the CAR field from its prior, as (draw, row), or return 0 if none."""
        rng, count, n = self.rng, self.count, len(self.w)
        self.spread = spread = rng.exponential(1 / 3, (count, 1))
        if self.random_effects != "car":
            return 0.0
        values, vectors = np.linalg.eigh(np.diag(self.w.sum(1)) - self.w)
        spread = spread / np.sqrt(1 + rng.random((count, 1)) * (values - 1))
        self.alpha = alpha = rng.random((count, 1)) * (len(self.times) > 1)
        field = np.empty((self.times[-1] + 1, count, n))
        for t in range(len(field)):
            field[t] = (spread * rng.standard_normal((count, n))) @ vectors.T
            if t:
                field[t] += alpha * field[t - 1]
            elif self.stationary:
                field[t] /= np.sqrt(1 - alpha**2)
        return field[list(self.times)].transpose(1, 2, 0).reshape(count, -1)

    def _switched(self, p):
        """Draw which of ``p`` coefficients vary; return that, and their prior sds."""
        rng, count = self.rng, self.count
        scales = 0.1 * 1.25 ** (np.arange(16) + 0.5)
        chances = np.minimum(1.0, (scales / 0.5) ** -2)
        scale = rng.choice(scales, (count, 1, 1), p=chances / chances.sum())
        varies = rng.random((count, p)).argsort(1) < rng.integers(1, p + 1, (count, 1))
        return varies, scale * varies[:, None]

    def _surfaces(self, slopes):
        """Draw each row's gradual change in each coefficient, from the prior.

        Half of the draws have none. A map this small keeps all its eigenvectors.
        """
        values, vectors = np.linalg.eigh(np.diag(self.w.sum(1)) - self.w)
        values, vectors = values[values > 1e-9], vectors[:, values > 1e-9]
        rich = self.rng.random((self.count, 1)) < 0.05
        top = values < values[1] + 1e-9
        trend = np.where(top, 0.94 / top.sum(), 0.06 / max((~top).sum(), 1)) ** 0.5
        weights = np.where(rich, 1 / values.clip(values[1]), trend)
        weights *= np.sqrt(len(self.w) / (weights**2).sum(1, keepdims=True))
        self.changes, spreads = self._switched(slopes)
        drifts = (self.rng.random((self.count, 1)) < 0.5) & self.gradual
        self.changes &= drifts
        noise = self.rng.standard_normal((self.count, len(values), slopes))
        own = vectors[self.area] @ (noise * weights[..., None])
        own *= spreads * drifts[..., None]
        return np.insert(own, 0, 0.0, axis=2)

    def _departures(self, p):
        """Draw regimes, and return each row's departure from the common regression."""
        rng, count = self.rng, self.count
        every, chances = _partition_prior(self.w, self.n_clusters)
        self.labels = rng.choice(every, count, p=chances)
        self.varies, spreads = self._switched(p)
        own = spreads * rng.standard_normal((count, 5, p))
        return own[np.arange(count)[:, None], self.labels[:, self.area]]

    def _wild_masses(self, y, mean):
        for scale, chance in zip(SCALES, SCALE_CHANCES, strict=True):
            yield chance * np.exp(_log_gamma_poisson(y, scale * mean, self.wide))

    @cached_property
    def _masses(self):
        """Return each kind of count's share times its probability of the count.

        The result is (kind, 2, draw, row). The kinds are ordinary, outlying and false
        zero.
        """
        variance = self.spread**2 + 1e-9 if self.random_effects == "gamma" else 0.0
        self.wide = 1 / (1.5 * (1 + variance) - 1)

        def masses(y, mean):
            wild = sum(self._wild_masses(y, mean))
            ordinary = _log_poisson(y, mean)
            if self.random_effects == "gamma":
                ordinary = _log_gamma_poisson(y, mean, 1 / variance)
            return np.array([np.exp(ordinary), wild, (y == 0) + 0 * mean])

        found, hidden = masses(self.filled, self.means), np.isnan(self.y)
        if hidden.any():
            values = range(self.censored[0], self.censored[1] + 1)
            found[..., hidden] = sum(masses(v, self.means[..., hidden]) for v in values)
        return found * self.shares.T[:, None, :, None] + 1e-300

    @cached_property
    def _log_masses(self):
        return np.log(self._masses.sum(0))

    def _log_joint(self, kept=True):
        return self._log_masses @ (kept * np.ones(len(self.y))) + self.log_weight

    @cached_property
    def weights(self):
        """Return the normalised importance weights, as (2, draw)."""
        return np.exp(self._log_joint() - logsumexp(self._log_joint()))

    def mean(self, values):
        """Return the posterior mean of ``values`` (draw, ...).

        The values must not depend on whether there are regimes.
        """
        return self.weights.sum(0) @ values

    def log_bayes_factor(self, kept=True):
        """Return the log Bayes factor of regimes, from the rows that are ``kept``."""
        none, regimes = logsumexp(self._log_joint(kept), axis=1)
        return regimes - none

    def influence(self, groups):
        """Return the fall in the log Bayes factor without each row's group of rows."""
        falls = {g: self.log_bayes_factor(groups != g) for g in set(groups)}
        return self.log_bayes_factor() - np.array([falls[g] for g in groups])

    @property
    def n_clusters_posterior(self):
        """Return the posterior probabilities of 1 to 5 regimes."""
        regimes = np.bincount(self.labels.max(1), self.weights[1], 5)
        return np.append(self.weights[0].sum(), regimes[1:])

    @property
    def coclustering(self):
        same = self.labels[:, None] == self.labels[..., None]
        return self.weights[0].sum() + np.tensordot(self.weights[1], same, 1)

    @property
    def prob_varies(self):
        return self.weights[1] @ self.varies / self.weights[1].sum()

    @property
    def evidence(self):
        """Return the probabilities of constant slopes, gradual change and regimes."""
        split = np.bincount(self.changes.any(1), self.weights[0], 2)
        return np.append(split, self.weights[1].sum())

    @property
    def prob_gradual(self):
        return self.weights[0] @ self.changes / self.evidence[1]

    @property
    def local_slopes(self):
        return np.tensordot(self.weights, self.slopes, 2)

    @property
    def prob_outlier(self):
        ordinary = self._masses[0] / self._masses.sum(0) * ~self.hot
        return 1 - np.tensordot(self.weights, ordinary, 2)

    @property
    def predy(self):
        """Return the fitted means, which hold only for counts that are not censored.

        A gamma effect is included only where the count is an outlier.
        """
        wild = self._masses[1] / self._masses.sum(0)
        masses = list(self._wild_masses(self.y, self.means))
        gain = sum(
            mass * (self.wide + self.y) / (self.wide / scale + self.means)
            for scale, mass in zip(SCALES, masses, strict=True)
        )
        gain = gain / (sum(masses) + 1e-300) - 1
        return np.tensordot(self.weights, self.means * (1 + wild * gain), 2)

    @property
    def elpd_loo(self):
        whole, rows = logsumexp(self._log_joint()), np.eye(len(self.y))
        return sum(whole - logsumexp(self._log_joint(1 - row)) for row in rows)


def one_rate_in_a_panel(low, high):
    """Return posterior means by quadrature, for a constant rate and all outliers.

    The counts lie between ``low`` and ``high``, both (area, period). The results are
    the log rate, each area's chance of a multiplier, and its mean log multiplier.
    """
    rng, (grid, step) = np.random.default_rng(0), np.linspace(-7, 7, 561, retstep=True)
    means, low, high = np.exp(grid), low[..., None], high[..., None]

    def inside(law):
        return law.cdf(high) - law.cdf(low - 1)

    wild = sum(
        chance * inside(stats.nbinom(2, 2 / (2 + scale * means)))
        for scale, chance in zip(SCALES, SCALE_CHANCES, strict=True)
    )
    kinds = np.array([inside(stats.poisson(means)), wild, (low == 0) + 0 * wild])
    shares, share = rng.dirichlet([28.5, 1, 0.5], 4000), rng.beta(1, 29, (4000, 1, 1))
    plain = np.tensordot(shares, kinds, 1).prod(2)  # (draw, area, log rate)
    logs = grid[:, None] - grid  # (the area's log rate, the map's)
    density = stats.gamma.pdf(np.exp(logs)[..., None], 2, scale=SCALES / 2)
    density = density @ SCALE_CHANCES * np.exp(logs) * step
    hot = share * (plain @ density)
    each = (1 - share) * plain + hot + 1e-300
    weights = each.prod(1) * stats.norm.pdf(grid, np.log((low + high).mean() / 2), 2.5)
    weights /= weights.sum()
    return (
        weights.sum(0) @ grid,
        np.einsum("dg,dag->a", weights, hot / each),
        np.einsum("dg,dag->a", weights, share * (plain @ (density * logs)) / each),
    )

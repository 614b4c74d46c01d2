"""Summaries of one run's draws, in the user's row order and units.

The sampler reorders the areas and standardises the covariates, and this module undoes
both. A "component" is a cluster as one draw numbers it. The "reported" clusters are
those of the single partition that is shown to the user.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp, chunks
from ..likelihood.censored import Censored
from ..likelihood.poisson import Poisson
from ..likelihood.regression import Regression
from ..mcmc import outlier_draws, partitions
from ..mcmc.draws import Draws
from ..mcmc.target import Target
from ..spatial.effects import of_areas
from .covariates import Covariates


def interval(values: Array, level: float = 0.95) -> Array:
    """Return the equal-tailed interval of ``values`` (draw, ...), as (2, ...)."""
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)


def estimate(values: Array, kept: Any = True) -> Any:
    """Return the estimate (...) that is reported for the draws ``values`` (draw, ...).

    It is the mean of the ``kept`` draws. Where a few draws pull that outside the 95%
    interval, it is the median of all.
    """
    centre = np.array(values.mean(0, dtype=float, where=kept))
    beyond = np.minimum((values >= centre).sum(0), (values <= centre).sum(0))
    if (outside := beyond - 1 < 0.025 * (len(values) - 1)).any():
        centre[outside] = np.median(values[:, outside], axis=0)
    return centre[()]


def holding(bounds: Array, centre: Array) -> Array:
    """Return the interval ``bounds`` (2, ...), stretched if it leaves out ``centre``.

    That can happen to a mode, or to a mean beside an interval of less than 95%.
    """
    return np.array([np.minimum(bounds[0], centre), np.maximum(bounds[1], centre)])


def draw_counts(
    rng: np.random.Generator, likelihood: Poisson, means: Array, wild: Array
) -> Array:
    """Draw a new count for each entry of ``means``, and return them as floats.

    Any gamma effect is drawn first, except where the mask ``wild`` marks an outlier,
    whose mean already has its own multiplier.
    """
    means = np.where(wild, means, likelihood.draw_means(rng, means))
    # NumPy refuses Poisson means near 2^63.
    return rng.poisson(np.minimum(means, 1e18)).astype(float)


def level_in_constant(regression: Regression, draws: Draws) -> Draws:
    """Return the draws with any field's average moved into the constant.

    The counts identify only the sum of the two. As ρ nears 1 under Leroux's prior, the
    constant alone has such heavy tails that its sd differs from run to run. The average
    is kept in ``shared["level"]``, because predictions need the field as its prior
    describes it.
    """
    if "field" not in draws.effects:
        return draws
    field, coefficients = draws.effects["field"], draws.coefficients.copy()
    level = field.mean(-1, dtype=float, where=regression.observed, keepdims=True)
    shift = level / regression.design[0, 0]
    coefficients[..., 0] += shift
    effects = draws.effects | {"field": field - level.astype(field.dtype)}
    shared = draws.shared | {"level": level}
    if "common" in shared:  # An empty regime's coefficients are drawn around these.
        shared["common"] = shared["common"].copy()
        shared["common"][..., :1] += shift
    return replace(draws, coefficients=coefficients, effects=effects, shared=shared)


def dahl_labels(labels: Array) -> Array:
    """Return Dahl's estimate of the partition (area,), from ``labels`` (draw, area)."""
    return labels[partitions.dahl(labels)]


class Means:
    """The draws of all chains at some rows, and the mean counts that they imply.

    ``place`` (row,) gives each row's position in the sampler's order. ``basis`` takes
    the user's design matrix and appends any columns that the model adds, such as those
    of curves. Each area has ``periods`` rows, which share a cluster. ``homes`` (row,)
    gives each row's area in the sampler's order.
    """

    def __init__(
        self,
        target: Target,
        draws: Draws,
        place: Array,
        basis: Callable[[Array], Array],
        periods: int,
    ) -> None:
        self.target, self.draws, self.place, self.basis = target, draws, place, basis
        self.periods, self.homes = periods, place // periods
        self._each = np.arange(len(draws.labels))[:, None]
        # Whether each row has an exact, positive count, which bounds its multiplier.
        self.counted = np.zeros(len(place), bool)

    @cached_property
    def coefficients(self) -> Array:
        """Return the coefficients in the user's units: (draw, component, coefficient).

        They include those of any curves, but not those of surfaces.
        """
        regression = self.target.regression
        count = len(regression.scale) - len(self.target.surfaces)
        scale = regression.scale[:count, :count]
        scaled = self.draws.coefficients[..., :count] @ scale.T
        return regression.origin[:count] + scaled

    @property
    def _smooth_terms(self) -> Array:
        """Return the draws (draw, term) of the coefficients of any surfaces."""
        return self.draws.coefficients[:, 0, self.coefficients.shape[-1] :]

    def at(self, rows: Array) -> "Means":
        """Return the same draws, restricted to the user's ``rows``."""
        some = Means(
            self.target, self.draws, self.place[rows], self.basis, self.periods
        )
        some.counted = self.counted[rows]
        return some

    def _by_label(self, values: Array, rows: slice) -> Array:
        """Return, for each row, the entry of ``values`` for the row's own cluster.

        ``values`` is (draw, component, ...), and the result is (draw, row, ...).
        """
        labels = self.draws.labels.take(self.homes[rows], axis=1)
        flat = values.reshape(-1, *values.shape[2:])
        return flat.take(labels + self._each * values.shape[1], axis=0)

    @cached_property
    def _own(self) -> Array:
        """Return the coefficients (draw, component, coefficient) without curves."""
        plain = self.target.coefficient_prior.plain
        return np.ascontiguousarray(self.coefficients[..., :plain])

    def local_draws(self) -> Iterator[tuple[slice, Array]]:
        """Yield the posterior draws of each row's coefficients, a few rows at a time.

        Each item is a slice of the rows, and an array (draw, row, coefficient). A row
        has its cluster's coefficients, plus any gradual change in the slopes.
        """
        surfaces = self.target.surfaces
        for rows in chunks(len(self.place), self._own[:, 0].size):
            local = self._by_label(self._own, rows)
            local += surfaces.changes(self._smooth_terms, self.homes[rows], None)
            yield rows, local

    def mean_draws(
        self, design: Array, offset: Array
    ) -> Iterator[tuple[slice, Array, Array, Poisson]]:
        """Yield draws of the mean counts, a slice of rows at a time to save memory.

        Each item holds the slice, a mask of the draws that estimates average over, the
        mean counts (draw, row), and the likelihood given the random effects.
        """
        differing = self._own.shape[-1]
        for rows, local in self.local_draws():
            values = of_areas(self.draws.effects, self.place[rows])
            poisson = Poisson(np.zeros(1), offset[rows])
            likelihood = self.target.effects.likelihood(poisson, values)
            first, rest = np.hsplit(self.basis(design[rows]), [differing])
            eta = np.einsum("dap,ap->da", local, first) + likelihood.offset
            eta += self.coefficients[:, 0, differing:] @ rest.T
            at = self.draws, self.place[rows], self.periods
            eta += outlier_draws.excess(*at)
            kept = outlier_draws.typical(*at) | self.counted[rows]
            yield rows, kept, capped_exp(eta), likelihood

    def fitted(self, design: Array, offset: Array) -> Array:
        """Return the estimates of each count's mean and variance, as (2, row)."""
        result = np.empty((2, len(design)))
        for rows, kept, means, likelihood in self.mean_draws(design, offset):
            result[0, rows] = estimate(means, kept)
            result[1, rows] = estimate(likelihood.variance(means), kept)
        return result

    def predictions(
        self, rng: np.random.Generator, design: Array, offset: Array, level: float
    ) -> Array:
        """Return seven summaries of each row's prediction, as (7, row).

        In order, they are the estimate of the expected count, its lower and upper
        bounds, the lower and upper bounds of a new count, and the median and the mean
        of the expected count.
        """
        result = np.empty((7, len(design)))
        tails = [(1 - level) / 2, (1 + level) / 2]
        for rows, kept, means, likelihood in self.mean_draws(design, offset):
            wild = outlier_draws.is_wild(self.draws, self.place[rows])
            counts = draw_counts(rng, likelihood, means, wild)
            result[[0, 6], rows] = estimate(means, kept), means.mean(0, where=kept)
            result[[1, 2, 5], rows] = np.quantile(means, [*tails, 0.5], 0)
            result[3:5, rows] = np.quantile(counts, tails, 0, method="inverted_cdf")
        return result


class Posterior(Means):
    """The draws of all chains of a fit, with the partition that is reported.

    ``estimate`` takes the drawn labels (draw, area) and returns that partition.
    ``clusters`` (row,) holds it in the user's order.
    """

    covariates: Covariates | None = None  # If None, every coefficient is a slope.

    def __init__(
        self,
        target: Target,
        draws: Draws,
        place: Array,
        estimate: Callable[[Array], Array] = dahl_labels,
        basis: Callable[[Array], Array] = np.asarray,
    ) -> None:
        draws, self.outlying = draws.pooled(), None
        if target.outliers:
            draws, outlying = outlier_draws.draw_outliers(target, draws)
            self.outlying = outlying.take(place)
        super().__init__(target, draws, place, basis, target.graph.periods)
        law = target.regression.poisson
        exact = ~law.censored if isinstance(law, Censored) else True
        self.counted = ((law.counts > 0) & exact)[place]
        self._firsts = np.unique(self.homes, return_index=True)[1]
        labels = self.draws.labels
        if self.coefficients.shape[1] == 1:
            self.clusters = np.zeros(len(place), np.intp)
        else:
            self.clusters = self.numbered(estimate(labels))
        self._arranged = self.arranged(self.clusters)
        self._tables = partitions.contingency(labels, self._arranged)

    def with_covariates(self, covariates: Covariates) -> Self:
        """Return a copy that knows how the columns of the user's design are related."""
        other = copy(self)
        other.covariates = covariates
        return other

    def arranged(self, values: Array) -> Array:
        """Return ``values`` (row,) reduced to one value for each area, as (area,).

        Each area takes the value of its first row. The areas are in the sampler's
        order, which differs from the user's.
        """
        return values[self._firsts]

    def numbered(self, partition: Array) -> Array:
        """Return the cluster of each of the user's rows, numbered from 0 by size.

        ``partition`` (area,) is in the sampler's order. The largest cluster comes
        first.
        """
        order = np.argsort(self._firsts)
        return partitions.by_falling_size(partition[order])[order.argsort()[self.homes]]

    @property
    def sizes(self) -> Array:
        """Return the number of areas in each reported cluster."""
        return np.bincount(self._arranged)

    @property
    def labels(self) -> Array:
        """Return a copy of the drawn labels as (draw, area), in the user's order."""
        return self.draws.labels.take(np.argsort(self._firsts), axis=1)

    @property
    def cluster_coefficients(self) -> Array:
        """Return the reported clusters' coefficients, as (draw, cluster, coefficient).

        Each draw contributes its own cluster that overlaps the reported cluster most.
        """
        return self.coefficients[self._each, self._tables.argmax(1)]

    @cached_property
    def certainty(self) -> Array:
        """Return the share of draws in which each row is in its reported cluster."""
        labels = self.draws.labels
        return partitions.certainty(labels, self._arranged, self._tables)[self.homes]

    @property
    def pieces(self) -> Array:
        """Return the number of connected pieces of each reported cluster."""
        graph = self.target.graph
        _, piece = graph.patches(graph.agrees(self._arranged[None]))
        return np.bincount(self._arranged[np.unique(piece, return_index=True)[1]])

    @property
    def n_clusters(self) -> Array:
        """Return the posterior probabilities of 0, 1, 2, ... clusters."""
        return np.bincount(self.draws.clusters) / len(self.coefficients)

    @property
    def n_components(self) -> Array:
        """Return the posterior probabilities of 0, 1, 2, ... mixture components.

        Unlike clusters, components may be empty.
        """
        clusters, total = self.draws.clusters, np.zeros(0)
        for t in np.unique(clusters).tolist():
            smoothness = self.draws.smoothness[clusters == t]
            chances = self.target.partition.components(t, smoothness).mean(1)
            total = np.pad(total, (0, max(0, t + len(chances) - len(total))))
            total[t : t + len(chances)] += chances * len(smoothness) / len(clusters)
        return total

    def _as_slopes(self, local: Array, rows: Array) -> Array:
        """Return the coefficients (draw, row, coefficient) of ``rows`` as slopes."""
        return local if self.covariates is None else self.covariates.slopes(local, rows)

    def slope_draws(self, rows: Array) -> Iterator[Array]:
        """Yield the slopes (draw, row, coefficient) of ``rows``, a few rows at a time.

        A slope is that of the log rate at the row's own covariates.
        """
        for part, local in self.at(rows).local_draws():
            yield self._as_slopes(local, rows[part])

    def _of_slopes(self, summary: Callable[[Array], Array]) -> Array:
        """Return a ``summary`` of every row's slopes, as (..., row, coefficient)."""
        count, columns = len(self.place), self._own.shape[-1]
        alike = self.coefficients.shape[1] == 1 and not self._smooth_terms.any()
        alike &= self.covariates is None or self.covariates.separate
        if alike and not self.coefficients[..., columns:].any():
            return summary(self._own).repeat(count, axis=-2)
        parts = [summary(slopes) for slopes in self.slope_draws(np.arange(count))]
        return np.concatenate(parts, axis=-2)

    def local_estimates(self) -> Array:
        """Return the estimates of each row's slopes, as (row, coefficient)."""
        return self._of_slopes(estimate)

    def local_bounds(self) -> Array:
        """Return the 95% intervals of each row's slopes, as (2, row, coefficient)."""
        return self._of_slopes(interval)

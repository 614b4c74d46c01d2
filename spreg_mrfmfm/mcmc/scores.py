"""The predictive scores of any model's draws: the leave-one-out score, LPML and WAIC.

In each draw, an area's own label and effect are integrated out before Pareto-smoothed
importance sampling is applied, which keeps the weights light. The label is summed over
the clusters that the area could join. If the clusters' coefficients are independent and
their number is free, these include a new cluster, whose term is the prior predictive
probability of the count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.graph import Block
from ..core.numerics import chunks, quick_logsumexp, relative_weights
from ..likelihood.area_outliers import AreaOutliers
from ..likelihood.coefficient_priors import StandardLogGamma
from ..likelihood.outliers import LOG_SCALES, WIDE_SHAPE, Contaminated, weighted
from ..likelihood.poisson import Poisson
from ..likelihood.regression import Regression, cells_of
from ..spatial.effects import Founding, of_areas
from .draws import Draws
from .target import Target

_LARGEST_K = 0.7
_POINTWISE = ("loo", "pareto_k", "log_cpo", "deviance")
# Importance weights that never exceed this multiple of their mean have no tail to
# smooth, and a Pareto fit to them reports only noise.
_LIGHT = 8.0
_FEWEST_DRAWS = 25  # With fewer draws, a Pareto fit would have under five points.


@dataclass(frozen=True)
class Scores:
    """Each area's contribution to the predictive scores.

    Each array is (area,), and is NaN where the count is missing or the score is
    undefined. An area's "latent values" are its cluster and its random effect.
    """

    loo: Array  # log p(y_i | other counts), with the latent values integrated out.
    pareto_k: Array  # The tail shape of the importance weights; NaN if not fitted.
    log_cpo: Array  # The log conditional predictive ordinate, given the latent values.
    deviance: Array  # The area's term of WAIC.
    good_k: float = _LARGEST_K  # Above this Pareto k, ``loo`` is unreliable.

    @classmethod
    def of_draws(cls, integrated: Array, conditional: Array) -> "Scores":
        """Return the scores, from each count's log probability as (area, draw).

        In ``integrated``, the area's own cluster and effect are integrated out. In
        ``conditional``, they are held at their drawn values.
        """
        log_draws = np.log(conditional.shape[1])
        fit = quick_logsumexp(conditional, 1) - log_draws
        deviance = -2.0 * (fit - conditional.var(1))
        log_cpo = log_draws - quick_logsumexp(-conditional, 1)
        # This is ArviZ's threshold, from Vehtari and others (2024).
        good_k = min(1.0 - 1.0 / np.log10(max(integrated.shape[1], 10)), _LARGEST_K)
        return cls(*psis_loo(integrated), log_cpo, deviance, good_k)

    @classmethod
    def of_loo(cls, loo: Array) -> "Scores":
        """Return the scores of a model without draws; all but ``loo`` are NaN."""
        undefined = np.full(len(loo), np.nan)
        return cls(loo, undefined, undefined, undefined)

    @staticmethod
    def join(parts: Sequence["Scores"]) -> "Scores":
        """Return the scores of several consecutive groups of areas, concatenated."""
        joined: dict[str, Any] = {
            k: np.concatenate([vars(p)[k] for p in parts]) for k in _POINTWISE
        }
        return replace(parts[0], **joined)

    def take(self, places: Array, observed: Array) -> "Scores":
        """Return the scores of the areas at ``places``, with NaN where unobserved.

        ``observed`` is in the order of the result.
        """
        blanked: dict[str, Any] = {
            k: np.where(observed, vars(self)[k][places], np.nan) for k in _POINTWISE
        }
        return replace(self, **blanked)

    @property
    def elpd_loo(self) -> float:
        """Return the sum of the leave-one-out log scores. Higher is better."""
        return _total(self.loo)

    @property
    def lpml(self) -> float:
        """Return the log pseudo-marginal likelihood. Higher is better."""
        return _total(self.log_cpo)

    @property
    def waic(self) -> float:
        """Return WAIC on the deviance scale. Lower is better."""
        return _total(self.deviance)

    @property
    def bad_k(self) -> int:
        """Return the number of areas whose Pareto k exceeds ``good_k``."""
        return int((self.pareto_k > self.good_k).sum())


def _total(values: Array) -> float:
    """Return the sum of the values that are not NaN, or NaN if all of them are."""
    return np.nan if np.isnan(values).all() else float(np.nansum(values))


def standard_error(pointwise: Array) -> float:
    """Return the standard error of the sum of ``pointwise`` (area,), ignoring NaN."""
    values = pointwise[~np.isnan(pointwise)]
    if len(values) < 2:
        return np.nan
    return float(np.sqrt(len(values)) * values.std(ddof=1))


def psis_loo(log_mass: Array) -> tuple[Array, Array]:
    """Return each area's leave-one-out log score and Pareto k, both as (area,).

    ``log_mass`` (area, draw) is the log probability of each count, with one chain after
    another. The method is Pareto-smoothed importance sampling. k is NaN where the
    weights needed no smoothing, and infinite where smoothing failed.
    """
    from arviz_stats.base import array_stats

    draws = log_mass.shape[1]
    total = quick_logsumexp(-log_mass, 1)
    loo, shape = np.log(draws) - total, np.full(len(log_mass), np.nan)
    heavy = -log_mass.min(1) - total > np.log(_LIGHT / draws)
    for area in np.flatnonzero(heavy):
        shape[area] = np.inf
        if draws < _FEWEST_DRAWS:
            continue
        try:
            with np.errstate(all="ignore"):
                # The tail that is fitted grows with the likelihood's autocorrelation.
                mass = np.exp(log_mass[area] - log_mass[area].max())
                r_eff = array_stats.ess(mass[None], method="mean", relative=True)
                # arviz-stats takes the log likelihood, and negates it itself.
                weights, k = array_stats.psislw(log_mass[area].copy(), float(r_eff))
        except (ValueError, IndexError):  # The largest weights tie or underflow.
            continue
        if np.isfinite(k) and not np.isnan(weights).any():
            loo[area] = np.logaddexp.reduce(weights + log_mass[area])
            shape[area] = k
    return loo, shape


_BATCHES = 8
_CHUNK = 30_000  # More draws times rows than this would not fit the CPU's cache.
_HELD = 1_000_000  # The log masses of this many draws times rows are held at once.
# The regime model's draws are many and correlated, and each is slow to score.
_CELLS, _ENOUGH_DRAWS = 500_000, 2000


class _Urn:
    """The prior of an area's label given the others, if it may start a cluster."""

    def __init__(self, target: Target, draws: Draws) -> None:
        partition, sizes = target.partition, draws.sizes.T
        self.draws = draws
        self.join = np.where(sizes > 0, partition.log_join(sizes), -np.inf)
        fewer = np.maximum(sizes - 1, 0)
        self.rejoin = np.where(fewer > 0, partition.log_join(fewer), -np.inf)
        # These are the log odds of a new cluster, for an area that shares its cluster
        # and for one that is alone.
        clusters = draws.clusters + np.array([[-1], [0], [1]])
        counts = partition.log_count(clusters, draws.smoothness)
        self.found = np.diff(counts, axis=0)[::-1] + partition.log_join(np.zeros(1))

    def log_odds(self, block: Block, cells: Array) -> Array:
        """Return each area's prior log odds of joining each cluster, or a new one.

        They are conditional on all other areas' labels. The result is (cluster + 1,
        draw, area in ``block``), with the new cluster last. ``cells`` (draw, area)
        holds the flat index in it of each area's present cluster.
        """
        draws, slots = self.draws, len(self.join)
        odds = block.neighbours_by_label(draws.labels, slots + 1)
        odds = odds * draws.smoothness[:, None]
        own = self.rejoin.take(cells // cells.shape[1])
        stay = odds.take(cells) + own
        odds[:-1] += self.join[..., None]
        odds.ravel()[cells] = stay
        odds[-1] = np.where(own > -np.inf, *self.found[..., None])
        return odds


class Neighbours:
    """The prior of an area's label among the clusters in use, given its neighbours.

    An area stays in a cluster that is too small to lose it. That is a valid thing to
    condition on, because it does not involve the area's count.
    """

    def __init__(self, target: Target, draws: Draws) -> None:
        self.draws, self.sizes = draws, draws.sizes.T
        self.smallest = max(target.partition.smallest, 1)

    def log_odds(self, block: Block, cells: Array) -> Array:
        """Return each area's prior log odds of each cluster, given its neighbours.

        The result is (cluster, draw, area in ``block``). ``cells`` (draw, area) holds
        the flat index in it of each area's present cluster.
        """
        odds = block.neighbours_by_label(self.draws.labels, len(self.sizes))
        odds = odds * self.draws.smoothness[:, None]
        own, alone = (
            odds.take(cells),
            self.sizes.take(cells // cells.shape[1]) <= self.smallest,
        )
        odds[(self.sizes == 0)[..., None] | alone] = -np.inf
        odds.ravel()[cells] = own
        return odds


def _regressions_by_kind(target: Target) -> list[Regression]:
    """Return the regression of an ordinary count, then any wild count's by scale."""
    regression = target.regression
    if not target.outliers:
        return [regression]
    # A wild count's multiplier is one more log-gamma term.
    design = np.insert(regression.design, 0, WIDE_SHAPE**-0.5, axis=1)
    prior = StandardLogGamma(np.append(WIDE_SHAPE, regression.prior.alpha))
    wide = replace(regression, design=design, prior=prior)
    scaled = (regression.poisson.shifted(scale) for scale in LOG_SCALES)
    return [regression, *(replace(wide, poisson=each) for each in scaled)]


def _mixed(law: Poisson, masses: Array) -> Array:
    """Return the log mass under ``law``, from those of `_regressions_by_kind`."""
    if not isinstance(law, Contaminated):
        return masses[0]
    return law.mix(masses[0], quick_logsumexp(weighted(masses[1:])))


def _pulls(log_mass: Array) -> Array:
    """Return each draw's influence on the total leave-one-out score, as (draw,).

    ``log_mass`` (area, draw) is the log probability of each count. The score is a sum
    of log harmonic means, and its Monte Carlo error follows from the spread of these
    influences.
    """
    weights = relative_weights(-log_mass, -log_mass.min(1, keepdims=True))
    return (1.0 / weights.mean(1)) @ weights


def _batch(draws: Draws, positions: Array) -> Draws:
    """Return the draws at the rising ``positions``; consecutive ones are not copied."""
    first, last = positions[[0, -1]]
    at = slice(first, last + 1) if last - first < len(positions) else positions
    some = draws.map(lambda values: values[at])
    used = slice(some.clusters.max())
    return replace(
        some, coefficients=some.coefficients[:, used], sizes=some.sizes[:, used]
    )


def _log_masses(
    rng: np.random.Generator,
    target: Target,
    founding: Founding | None,
    draws: Draws,
    block: Block,
) -> tuple[Array, Array]:
    """Return two log probabilities of the counts in ``block``, each as (draw, row).

    The first has the area's label and effect integrated out, and the second is
    conditional on them. Without ``founding``, the area cannot start a cluster.
    """
    regression, effects, values = target.regression, target.effects, draws.effects
    rows, labels = regression.rows_of(block.areas), draws.labels[:, block.areas]
    cells = cells_of(regression.by_row(labels).astype(np.intp))
    law, own = target.law.given(draws.outliers).of_areas(rows), of_areas(values, rows)
    linear = draws.coefficients.transpose(1, 0, 2) @ regression.design[rows].T
    present, slots = linear.take(cells), len(linear)
    # The area's other rows tell its multiplier, so that is drawn and held.
    if isinstance(law, AreaOutliers):
        given = effects.likelihood(law, own)
        assert isinstance(given, AreaOutliers)
        logs = given.draw_outliers(rng, present + given.offset)["area_excess"]
        law = law.rows.shifted(regression.by_row(logs))
    if founding or (slots > 1 and regression.periods == 1):  # Sum over the label too.
        urn = _Urn(target, draws) if founding else Neighbours(target, draws)
        odds = urn.log_odds(block, cells)
        integrated = -quick_logsumexp(odds)
        odds[:slots] += effects.left_out(law, values, block, linear)
        if founding:
            odds[-1] += _mixed(law, founding(values, block))
        integrated += quick_logsumexp(odds)
    else:
        integrated = effects.left_out(law, values, block, present)
    given = effects.likelihood(law, own)
    return integrated, given.kernel(present + given.offset) + given.constant()


def score(target: Target, draws: Draws) -> tuple[Scores, dict[str, float]]:
    """Return the scores of pooled ``draws``, and each criterion's Monte Carlo error.

    In a panel one row is left out at a time, and the area keeps its label. Under a
    joint prior of the coefficients, an evenly spaced subset of a long run is scored.
    Under such a prior, or if the number of clusters is limited, an area that is left
    out can join only the clusters in use.
    """
    graph, effects, parts = target.graph, target.effects, []
    joint = not target.coefficient_prior.independent
    most = max(_CELLS // graph.rows, _ENOUGH_DRAWS) if joint else len(draws.labels)
    chosen = draws.spaced_positions(most)
    draws = replace(draws, effects=effects.for_scores(draws.effects))
    free = target.partition.largest > 1 and target.most == np.inf
    founding = None
    if free and not joint and graph.periods == 1:
        founding = effects.founding(_regressions_by_kind(target), draws.effects)
    # Draws with equally many clusters go together, so that no slot is empty.
    clusters, rng = draws.clusters[chosen], np.random.default_rng(0)
    groups = [np.flatnonzero(clusters == k) for k in np.unique(clusters)]
    count, influence = len(chosen), np.zeros((2, len(chosen)))
    for areas in chunks(graph.n, count * graph.periods, _HELD):
        block = graph.block(areas)
        rows = block.rows.shape[0] * graph.periods
        masses = np.empty((2, count, rows))
        for at in (g[part] for g in groups for part in chunks(len(g), rows, _CHUNK)):
            some = _batch(draws, chosen[at])
            masses[0, at], masses[1, at] = _log_masses(
                rng, target, founding, some, block
            )
        for part in chunks(rows, count, _CHUNK):
            both = masses[..., part].mT.copy()
            parts.append(Scores.of_draws(*both))
            influence += [_pulls(mass) for mass in both]
    batches = np.array_split(influence, min(_BATCHES, count), axis=1)
    means = np.array([batch.mean(1) for batch in batches])
    errors = means.std(0) / np.sqrt(max(len(means) - 1, 1))
    scores = Scores.join(parts).take(np.arange(graph.rows), target.regression.observed)
    return scores, dict(zip(("loo", "lpml"), errors.tolist(), strict=True))

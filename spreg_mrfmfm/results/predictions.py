"""Predict counts in fitted areas, in new areas and in later periods."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..core.arrays import Array
from ..core.checks import check_memory
from ..core.graph import Graph, greedy_colours
from ..core.numerics import chunks, draw_categorical
from ..inputs import Request, beyond_range, few, in_rows, warn
from ..mcmc.label_moves import draw_mixture
from ..mcmc.outlier_draws import in_later_periods, in_new_areas
from ..spatial.new_areas import Extension
from .estimable import core
from .fit import Clustered, Fit, Sampled
from .posterior import Means, Posterior, holding

_SWEEPS = 30  # The Gibbs scans over the labels of new areas that touch each other.
_PATCHES_EVERY = 3  # Every third scan starts with a Swendsen-Wang step.
_COLUMNS = ("predy", "lower", "upper", "count_lower", "count_upper")
_WILD = 3.0  # A mean that is so many times the median is not a useful prediction.


def draw_labels(
    rng: np.random.Generator,
    extension: Extension,
    known: Array,
    log_weights: Array,
    smoothness: Array,
) -> Array:
    """Draw the clusters of new areas, and return them as (draw, new area).

    Their distribution is proportional to ∏ π(z_i) exp(λ S), where π are the mixture
    weights and S counts the neighbours that share a cluster. ``known`` (draw, area)
    holds the clusters of the fitted areas that border on new ones.

    Gibbs steps update the areas one at a time. Swendsen-Wang steps let a group of new
    areas that is bonded to no fitted area change its cluster as a whole.
    """
    n, links = extension.among.n, extension.links[:, extension.border]
    blocks = [[extension.among.adjacency, links], [links.T, None]]
    graph = Graph(sparse.csr_array(sparse.block_array(blocks)))  # New areas come first.
    labels = np.hstack([np.zeros((len(known), n), np.intp), known])
    if known.size:  # Each new area starts with the nearest fitted area's label.
        border = np.arange(n, graph.n)
        search = {"return_predecessors": True, "unweighted": True, "min_only": True}
        nearest = dijkstra(graph.adjacency, indices=border, **search)[2]
        labels = labels[:, nearest.clip(0)]
    colours = greedy_colours(extension.among.adjacency)
    members = [np.flatnonzero(colours == colour) for colour in np.unique(colours)]
    rows = [replace(graph.whole, rows=graph.adjacency[areas]) for areas in members]
    coupled = len(members) > 1 and smoothness.any()
    for sweep in range(_SWEEPS if coupled else 1):
        if coupled and sweep % _PATCHES_EVERY == 0:
            bonds = graph.draw_bonds(rng, graph.agrees(labels), smoothness)
            count, patch = graph.patches(bonds)
            draw, free = np.empty(count, np.intp), np.ones(count, bool)
            draw[patch], free[patch[:, n:]] = np.arange(len(patch))[:, None], False
            odds = log_weights[:, draw] * np.bincount(patch.ravel())
            np.copyto(labels, draw_categorical(rng, odds)[patch], where=free[patch])
        for areas, block in zip(members, rows, strict=True):
            near = block.neighbours_by_label(labels, len(log_weights))
            odds = near * smoothness[:, None] + log_weights[..., None]
            labels[:, areas] = draw_categorical(rng, odds)
    return labels[:, :n]


def extend(
    rng: np.random.Generator, fitted: Means, neighbours: Any, times: Array | None
) -> Means:
    """Return draws of the new areas' clusters and effects, given the fitted draws.

    ``neighbours`` is a sparse (new area, area) matrix, whose columns are the fitted
    areas and then the new ones. ``fitted`` has a row for each area or, in a panel, for
    each area at each of ``times``.
    """
    target, draws, periods = fitted.target, fitted.draws, fitted.periods
    count, new, n = len(draws.labels), neighbours.shape[0], target.graph.n
    check_memory(
        26.0 * count * new * periods,
        f"{count:,} draws of {new:,} new areas",
        "Leave the new areas that you do not need out of w, or fit with fewer draws.",
    )
    links = neighbours[:, np.argsort(fitted.homes[::periods])]
    extension = Extension(Graph(neighbours[:, n:], times=times), links)
    level = draws.shared.get("level", np.zeros((count, 1)))
    effects = target.effects.extend(rng, draws.effects, level, extension)
    coefficients, labels = draws.coefficients, np.zeros((count, new), np.intp)
    if target.partition.largest > 1:
        # Draw the empty components too, so that a new area can start its own cluster.
        border = draws.labels[:, extension.border]
        state = replace(draws, labels=border, effects={}).as_state()
        mixture = draw_mixture(rng, target, state)
        coefficients = mixture.coefficients.transpose(1, 0, 2)
        for part in chunks(count, neighbours.nnz + new * len(mixture.log_weights)):
            prior = mixture.log_weights[:, part], draws.smoothness[part]
            labels[part] = draw_labels(rng, extension, border[part], *prior)
    drawn = replace(draws, labels=labels, coefficients=coefficients, effects=effects)
    drawn = replace(drawn, outliers=in_new_areas(rng, draws, new, periods))
    target = replace(target, surfaces=target.surfaces.at(extension))
    return Means(target, drawn, np.arange(new * periods), fitted.basis, periods)


def advance(
    rng: np.random.Generator, posterior: Posterior, firsts: Array, times: Array
) -> Means:
    """Return draws for a panel's fitted areas at all ``times``, past and future.

    ``firsts`` (area,) gives one fitted row of each area.
    """
    target, draws = posterior.target, posterior.draws
    later = Graph(target.graph.adjacency, times=times)
    if later.periods > posterior.periods:
        check_memory(
            30.0 * len(draws.labels) * later.rows,
            f"{len(draws.labels):,} draws of {later.periods:,} periods",
            "Predict fewer periods at a time, or fit with fewer draws.",
        )
        level = draws.shared.get("level", np.zeros((len(draws.labels), 1)))
        effects = target.effects.advance(rng, draws.effects, level, later)
        outliers = in_later_periods(rng, draws, later.n, later.periods)
        draws = replace(draws, effects=effects, outliers=outliers)
    place = posterior.homes[firsts, None] * later.periods + np.arange(later.periods)
    return Means(target, draws, place.ravel(), posterior.basis, later.periods)


def _carried(
    rng: np.random.Generator, fit: Sampled, request: Request, new: Array
) -> Iterator[tuple[Array, Means]]:
    """Yield masks of the ``new`` rows, each with posterior draws for those rows.

    The first group is the fitted areas in new periods, and the second is new areas.
    """
    known: Means = fit.posterior
    cells, times = request.areas, None
    if (panel := request.panel) is not None:
        cells, times = panel.cells, panel.times
        known = advance(rng, fit.posterior, fit.inputs.areas.firsts, times)
    beyond = cells >= len(known.place)
    if (rows := new & ~beyond).any():
        yield rows, known.at(cells[rows])
    if beyond.any():
        added = extend(rng, known, request.neighbours, times)
        yield beyond, added.at(cells[beyond] - len(known.place))


def _warn_of_extrapolation(fit: Fit, request: Request) -> None:
    """Warn of covariates that lie far outside those of the rows with a count.

    Far means by over three times their range, or by enough to put the rate a
    hundredfold beyond any fitted rate.
    """
    fitted = fit.inputs.areas.observed_design
    excess, far = beyond_range(request.design, fitted)
    # The whole linear predictor is compared, since collinear columns' effects cancel.
    moved = beyond_range(request.design @ fit.betas.T, fitted @ fit.betas.T)[0]
    far |= (excess != 0) & (np.abs(moved) > np.log(100)).any(1, keepdims=True)
    if far.any():
        warn(
            f"The values of {few(np.array(fit.inputs.name_x)[far.any(0)])} lie far "
            f"outside the fitted range {in_rows(request.names, far.sum(1) > 0)}. The "
            "predictions there are extrapolations, and may be wrong by orders of "
            "magnitude. Check the units, and look for codes for missing data."
        )


def _members(fit: Clustered, request: Request, cluster: int) -> Array:
    """Return a mask of the requested rows that are in ``cluster``, or may join it."""
    given = fit.inputs.areas
    inside, areas = fit.posterior.clusters[given.firsts] == cluster, request.areas
    if given.panel is not None:  # A request for the fitted rows has no panel.
        areas = (request.panel or given.panel).area
    if request.neighbours is not None:
        links = request.neighbours[:, : len(inside)]
        inside = np.append(inside, (links @ inside > 0) | (links.sum(1) == 0))
    return inside[areas]


def _warn_of_prior_only(fit: Clustered, request: Request) -> None:
    """Warn if a prediction rests on a coefficient that its cluster cannot estimate."""
    if not fit.prior_only.any():
        return
    given, clusters = fit.inputs.areas, fit.posterior.clusters
    sure = core(given, clusters, fit.posterior.certainty)
    # A fitted count holds the prediction at its own covariates, whatever the slope.
    rows = np.minimum(request.areas, len(clusters) - 1)
    counted = (request.areas < len(clusters)) & given.observed[rows]
    for cluster, column in np.argwhere(fit.prior_only):
        values, own = given.design[:, column], sure & (clusters == cluster)
        usual = np.median(values[own if own.any() else given.observed])
        moved = ~np.isclose(request.design[:, column], usual)
        moved &= ~(counted & np.isclose(request.design[:, column], values[rows]))
        if (moved := moved & _members(fit, request, cluster)).any():
            warn(
                f"The data say little about the effect of {fit.inputs.name_x[column]} "
                f"in {fit.group} {cluster}, and the predictions rest on it "
                f"{in_rows(request.names, moved)}, so they may be far off. To give "
                "that covariate one effect for the whole map, fit RegimePoisson and "
                "leave it out of cols2regi."
            )


def predict(fit: Fit, request: Request, level: float) -> dict[str, Array]:
    """Return the predictions for the rows in ``request``, as a dict of arrays (row,).

    "predy" is the expected count. A fit with posterior draws also gives "lower" and
    "upper", which bound it with probability ``level``, and "count_lower" and
    "count_upper", which bound a new count.
    """
    if isinstance(fit, Clustered):
        _warn_of_prior_only(fit, request)
    _warn_of_extrapolation(fit, request)
    n, areas = len(fit.predy), request.areas
    design, offset, new = request.design, request.offset, areas >= n
    if not isinstance(fit, Sampled):
        if new.any():
            raise ValueError(
                f"data has new areas {in_rows(request.names, new)}, which only a model "
                "with draws can predict. Fit again with their counts set to NaN."
            )
        return {"predy": fit.means(design, offset, areas)}
    rng, values = np.random.default_rng(fit.seed), np.empty((7, len(areas)))
    means = fit.posterior.at(areas[~new])
    values[:, ~new] = means.predictions(rng, design[~new], offset[~new], level)
    if new.any():
        # A new generator gives the same draws, whichever fitted rows were asked for.
        rng = np.random.default_rng([fit.seed, 1])
        for rows, means in _carried(rng, fit, request, new):
            values[:, rows] = means.predictions(rng, design[rows], offset[rows], level)
    columns, median = dict(zip(_COLUMNS, values[:5], strict=True)), values[5]
    if fit.beta_draws is None:  # This is a GLM, so all areas share the coefficients.
        columns["predy"] = fit.means(design, offset, np.where(new, 0, areas))
    elif (wild := new & (values[6] > _WILD * median)).any():
        columns["predy"] = np.where(wild, median, values[0])
        warn(
            f"predy is the median {in_rows(request.names, wild)}, because a few "
            "extreme draws dominate the mean. The fit says little about a new area "
            "that has no neighbours or has outlying covariates: read its interval."
        )
    columns["lower"], columns["upper"] = holding(values[1:3], columns["predy"])
    return columns

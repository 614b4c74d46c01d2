"""How far the log Bayes factor of regimes would fall without a count, or an area.

By Bayes' rule no refit is needed. With y_i what is left out,

    log B - log B_(-i) = log p(y_i | y_-i, regimes) - log p(y_i | y_-i, no regimes).
"""

import numpy as np

from ..core.arrays import Array
from ..core.graph import by_period
from ..core.numerics import chunks, logsumexp
from ..likelihood.area_outliers import log_prior_of_outliers
from ..likelihood.regression import cells_of
from ..mcmc import outlier_tables
from ..mcmc.draws import Draws
from ..mcmc.field.label_moves import SeriesFits
from ..mcmc.field.surrogate import Surrogate, log_rates
from ..mcmc.label_moves import component_kernels
from ..mcmc.run import Run
from ..mcmc.scores import Neighbours, psis_loo, score
from ..mcmc.target import Target

_FITTED = 400  # The number of draws to which the proposal for outliers is fitted.
# The number of draws that are scored is the first of these over the number of rows, but
# at least the second.
_CELLS, _FEWEST_DRAWS = 300_000, 1000


def _area_scores(target: Target, draws: Draws, surrogate: Surrogate) -> Array:
    """Return the log predictive density of each area's counts, given all other areas'.

    The result is (area,), and covers all the periods of a panel. It uses an identity
    after Gelfand and Dey (1994). For any density g of the area's own unknowns, the
    posterior mean of g over their prior times their likelihood is the inverse of the
    predictive density.

    Here g is close to the unknowns' conditional posterior. For the label and the random
    effects it comes from the normal ``surrogate``, and for the outliers from the mode
    jump's proposal.
    """
    regression, whole, masses = target.regression, target.graph.whole, []
    rng = np.random.default_rng(0)
    some = target.draw_outliers(rng, draws.spaced(_FITTED).as_state())
    tables = outlier_tables.fit(target, some, np.ones((1, len(some.labels))))
    for part in chunks(len(draws.labels), target.graph.rows, 50_000):
        state = (batch := draws.select(part)).as_state()
        if "field" in state.effects:
            state = target.draw_outliers(rng, state)
            parabolas = surrogate.parabolas(target, state)
            linear = regression.linear(state.coefficients)
            series = SeriesFits.of(target, state, parabolas, linear)
            field = by_period(state.effects["field"], regression.periods)
            fits = series.at(whole, field)[0] + series.constant(field)
            fits += regression.by_area(parabolas.log_weights(log_rates(target, state)))
            if target.outliers:
                fits += log_prior_of_outliers(state.outliers)
                fits -= outlier_tables.logpdf(*tables, state.outliers)
        else:
            fits = component_kernels(target, state, state.coefficients)
        fits += regression.by_area(target.likelihood(state).constant())
        odds = Neighbours(target, batch).log_odds(whole, cells_of(state.labels))
        masses.append(logsumexp(odds + fits) - logsumexp(odds))
    return psis_loo(np.vstack(masses).T.copy())[0]


def influence(none: Run, regimes: Run) -> tuple[Array, Array]:
    """Return how far the log Bayes factor of regimes would fall without some data.

    ``none`` and ``regimes`` are the runs of the two models. The first result leaves out
    each row's count, and the second all the counts of the row's area. Both are (row,),
    and they differ only in a panel.
    """
    by_row, by_area, regression = [], [], none.target.regression
    count = max(_CELLS // none.target.graph.rows, _FEWEST_DRAWS)
    for run in (regimes, none):
        draws = run.draws.pooled().spaced(count)
        by_row.append(score(run.target, draws)[0].loo)
        if regression.periods > 1:
            surrogate = Surrogate.around(run.target, run.draws)
            by_area.append(_area_scores(run.target, draws, surrogate))
    falls = np.where(regression.observed, by_row[0] - by_row[1], 0.0)
    return falls, regression.by_row(by_area[0] - by_area[1]) if by_area else falls

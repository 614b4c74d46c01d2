"""A field that is Leroux in space and AR(1) in time.

It follows Rushworth, Lee and Mitchell (2014), with two additions: periods may be
unevenly spaced, and the series may be stationary. Its precision matrix is Q(ρ) ⊗ R(α) /
τ², where Q is the precision in space and R the precision in time.

The field is stored as (chain, row), with each area's periods in consecutive rows. Most
computations reshape it to (chain, period, area).
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, logit

from ..core.arrays import Array
from ..core.graph import Block, Graph, by_period, by_row
from .car import SHRINKING, CAREffects, parts_of
from .effects import Shift, Values
from .field_algebra import RotatedFactor, Rotation, Series, SpatialFactor, separable
from .leroux import VariancePrior
from .new_areas import Extension

_CELLS = 500
PERSISTENCE = (np.arange(_CELLS) + 0.5) / _CELLS  # The prior of α is uniform on these.


def car_effects(
    graph: Graph, prior: VariancePrior = SHRINKING, stationary: bool = True
) -> CAREffects:
    """Return a Leroux field on ``graph``; it is AR(1) in time if there are periods."""
    if graph.times is None:
        return CAREffects(graph, prior)
    return CARInTime(graph, prior, stationary)


class CARInTime(CAREffects):
    """A Leroux field whose value at each area is an AR(1) series over the periods.

    Its ``values`` also include ``alpha``, the autocorrelation over one step of time.
    Only a ``stationary`` field can be large in the first period and then change little.
    With any other, lasting differences between areas tend to be explained by clusters
    instead.
    """

    title = "POISSON-CAR-AR(1)"
    strides = (0.7, 2.0, 1.4)

    def __init__(self, graph: Graph, prior: VariancePrior, stationary: bool) -> None:
        super().__init__(graph, prior)
        self.stationary = stationary
        assert graph.times is not None
        self.graph, self.times, self.periods = graph, graph.times, graph.periods

    def series(self, values: Values) -> Series:
        """Return the AR(1) model in time, at each chain's autocorrelation."""
        return Series.of(self.times, values["alpha"], self.stationary)

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        """Return each chain's start: a field of zeros, and a random τ², ρ and α."""
        alpha = rng.choice(PERSISTENCE[_CELLS // 4 : -_CELLS // 10], chains)
        return super().start(rng, chains, areas) | {"alpha": alpha}

    def to_unbounded(
        self, rng: np.random.Generator, values: Values, chains: int
    ) -> Array:
        """Return log τ², logit ρ and logit α as (chain, 3).

        ρ and α lie on grids, so each is drawn uniformly within its grid cell.
        """
        alpha = values["alpha"] + rng.uniform(-0.5, 0.5, chains) / _CELLS
        in_space = super().to_unbounded(rng, values, chains)
        return np.column_stack([in_space, logit(alpha)])

    def from_unbounded(self, points: Array) -> Values:
        """Return ``tau2``, ``rho`` and ``alpha`` (chain,) from unbounded points."""
        cells = (expit(points[:, 2]) * _CELLS).astype(np.intp)
        alpha = PERSISTENCE.take(cells, mode="clip")
        return super().from_unbounded(points) | {"alpha": alpha}

    def log_prior(self, points: Array) -> Array:
        """Return the log prior (chain,) at points (log τ², logit ρ, logit α)."""
        jacobian = log_expit(points[:, 2]) + log_expit(-points[:, 2])
        return super().log_prior(points) + jacobian

    def given_neighbours(
        self, block: Block, field: Array, values: Values
    ) -> tuple[Array, Array]:
        """Return the prior of each series in ``block``, given its neighbours' series.

        ``field`` is (chain, period, area). The first result is the mean, as (chain,
        period, area in block). The second is (chain, 1, area in block); multiplied by
        the AR(1) precision matrix R, it gives the precision matrix of the series.
        """
        chains, periods, _ = field.shape
        each = (values[name].repeat(periods) for name in ("tau2", "rho"))
        flat = field.reshape(chains * periods, -1)
        mean, precision = self.leroux.conditional(block, flat, *each)
        return mean.reshape(chains, periods, -1), precision[::periods, None]

    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        """Return the prior mean and precision of each row's effect in ``block``.

        Both are conditional on all other areas and periods, and have shape (chain,
        row).
        """
        grid = values["field"].reshape(len(values["field"]), -1, self.periods)
        narrow, near = block.narrowed(grid)
        mean, precision = self.given_neighbours(narrow, near.mT, values)
        series = self.series(values)
        mean = mean + series.expected(grid[:, block.areas].mT - mean)
        return by_row(mean), by_row(precision * series.diagonal[..., None])

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """Return two tables that give the field's log density at each α on the grid.

        The first is (α, 2 * periods - 1): the diagonal of the AR(1) precision matrix R,
        followed by twice its off-diagonal. The second is (α, 1): the part of the log
        normalising constant that depends on α.
        """
        series = Series.of(self.times, PERSISTENCE, self.stationary)
        entries = np.hstack([series.diagonal, 2.0 * series.beside])
        return entries, self.graph.n * series.log_determinant[:, None] / 2

    def times_precision(self, columns: Array, values: Values) -> Array:
        """Return the precision matrix times ``columns`` (row, chain, column)."""
        chains = columns.shape[1]
        grid = columns.reshape(self.graph.n, self.periods, chains, -1).swapaxes(0, 2)
        timed = self.series(values).times_precision(grid.reshape(*grid.shape[:2], -1))
        # The spatial product needs the shape (area, chain, period, column).
        timed = timed.reshape(grid.shape).transpose(2, 0, 1, 3)
        both = super().times_precision(timed.reshape(self.graph.n, chains, -1), values)
        return both.reshape(timed.shape).swapaxes(1, 2).reshape(columns.shape)

    def log_determinant(self, values: Values) -> Array:
        """Return the log determinant of the field's precision matrix, as (chain,)."""
        timed = self.graph.n * self.series(values).log_determinant
        return self.periods * super().log_determinant(values) + timed

    def factorable(self, precision: Array) -> Array:
        """Return an approximation of the likelihood's diagonal ``precision``.

        It is a product of one term for each area and one for each period, which makes
        its sum with the prior precision matrix cheap to factorise. Both are (chain,
        row).
        """
        return separable(precision, self.periods)

    def factor(self, values: Values, precision: Array) -> RotatedFactor:
        """Return a factorisation of the prior precision plus diag(``precision``).

        ``precision`` is (chain, row), and must come from `factorable`. The shorter of
        the two axes, space or time, is diagonalised, which leaves banded matrices along
        the other.
        """
        if self.periods > self.graph.n:
            order, rho = self.leroux.band.order, values["rho"][:, None, None]
            rough = self.graph.laplacian.toarray()[np.ix_(order, order)]
            space = rho * rough + (1.0 - rho) * np.eye(len(order))
            space /= values["tau2"][:, None, None]
            return SpatialFactor.of(space, self.series(values), precision)
        rotation = Rotation.of(self.series(values).precision, precision)
        variances = (values["tau2"][:, None] / rotation.values).ravel()
        rho = values["rho"].repeat(self.periods)
        areas = rotation.areas.repeat(self.periods, axis=0)
        return RotatedFactor(rotation, self.leroux.factor(variances, rho, areas))

    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        """Return a list of one function, which gives the field's `Shift`."""
        plain = design.reshape(self.graph.n, self.periods, -1)
        rough = self.graph.laplacian @ plain.reshape(self.graph.n, -1)
        sides = np.stack([rough.reshape(plain.shape), plain]).swapaxes(1, 2)
        # These are X'LX and X'X in each period: (2, period, coefficient, coefficient).
        same = sides[1].mT @ sides
        lagged = sides[1, 1:].mT @ sides[:, :-1]
        grams = np.concatenate([same, lagged + lagged.mT], axis=1)
        return [partial(self._shift, design, np.ascontiguousarray(sides), grams)]

    def _shift(
        self, design: Array, sides: Array, grams: Array, values: Values
    ) -> Shift:
        """Return the `Shift` of a space-time field, at its current ``values``.

        With X the design and L the graph Laplacian, ``sides`` holds LX and X by period.
        ``grams`` holds their products with X, within periods and between consecutive
        periods.
        """
        (field, variance, dependence), series = parts_of(values), self.series(values)
        weights = (np.array([dependence, 1.0 - dependence]) / variance)[..., None]
        timed = series.times_precision(by_period(field, self.periods))
        pulls = timed.reshape(field.shape) @ sides.reshape(2, *design.shape)
        entries = weights * np.hstack([series.diagonal, series.beside])
        precision = np.tensordot(entries, grams, ([0, 2], [0, 1]))
        return Shift((weights * pulls).sum(0), precision, {"field": design})

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Draw the field at new areas, and return it as ``{"field": (draw, row)}``.

        Each period's innovations are an independent Leroux field, so they are extended
        one period at a time. The average ``level`` (draw, 1) is subtracted from the
        result, as it was from the fitted field.
        """
        assert new.among.times is not None
        series = Series.of(new.among.times, values["alpha"], self.stationary)
        count = new.among.periods
        grid = values["field"].reshape(len(level), -1, count)
        known = series.innovations(grid[:, new.border].mT + level[..., None])
        fresh = _innovations(rng, new, known, values)
        return {"field": by_row(series.accumulate(fresh)) - level}

    def advance(
        self, rng: np.random.Generator, values: Values, level: Array, later: Graph
    ) -> Values:
        """Return ``values`` with the field simulated forward to ``later``'s periods."""
        assert later.times is not None
        series = Series.of(later.times[self.periods - 1 :], values["alpha"], False)
        whole = Extension(later, sparse.csr_array((later.n, 0)))
        none = np.empty((len(level), later.periods - self.periods, 0))
        past = by_period(values["field"], self.periods)
        start = past[:, -1:] + level[..., None]
        fresh = np.hstack([start, _innovations(rng, whole, none, values)])
        future = series.accumulate(fresh)[:, 1:] - level[..., None]
        return values | {"field": by_row(np.hstack([past, future.astype(past.dtype)]))}


def _innovations(
    rng: np.random.Generator, new: Extension, known: Array, values: Values
) -> Array:
    """Draw the AR(1) innovations of new areas, as (draw, period, new area).

    ``known`` has the innovations of their fitted neighbours, as (draw, period, area).
    """
    draws, periods, border = known.shape
    each = (values[name].repeat(periods) for name in ("tau2", "rho"))
    drawn = new.leroux(rng, known.reshape(draws * periods, border), *each)
    return drawn.reshape(draws, periods, -1)

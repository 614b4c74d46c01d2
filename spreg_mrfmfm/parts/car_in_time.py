"""The field of Rushworth, Lee and Mitchell (2014): Leroux in space, AR(1) in time.

Its precision is Q(ρ) ⊗ R(α) / τ². It is stored by row, with the periods innermost, and
worked on as (chain, period, area), where each period looks like a chain of one map.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, logit

from ..core.arrays import Array
from ..core.graph import Block, Graph, by_period, by_row
from .car import SHRINKING, CAREffects, parts_of
from .effects import Values
from .extension import Extension
from .field import Shift
from .leroux import VariancePrior
from .rotation import RotatedFactor, Rotation, SpatialFactor, separable
from .series import Series

_CELLS = 500
PERSISTENCE = (np.arange(_CELLS) + 0.5) / _CELLS  # α is uniform on these


def car_effects(
    graph: Graph, prior: VariancePrior = SHRINKING, stationary: bool = True
) -> CAREffects:
    """The Leroux field that suits ``graph``."""
    if graph.times is None:
        return CAREffects(graph, prior)
    return CARInTime(graph, prior, stationary)


class CARInTime(CAREffects):
    """The values include ``alpha``, the share of the field that lasts a step.

    Only a ``stationary`` field can be large at first and then change little. Any other
    leaves the levels that areas keep to be explained by clusters.
    """

    title = "POISSON-CAR-AR(1)"
    strides = (0.7, 2.0, 1.4)

    def __init__(self, graph: Graph, prior: VariancePrior, stationary: bool) -> None:
        super().__init__(graph, prior)
        self.stationary = stationary
        assert graph.times is not None
        self.graph, self.times, self.periods = graph, graph.times, graph.periods

    def series(self, values: Values) -> Series:
        return Series.of(self.times, values["alpha"], self.stationary)

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        alpha = rng.choice(PERSISTENCE[_CELLS // 4 : -_CELLS // 10], chains)
        return super().start(rng, chains, areas) | {"alpha": alpha}

    def to_plane(self, rng: np.random.Generator, values: Values, chains: int) -> Array:
        """Add the logit of a value that is uniform within α's cell."""
        alpha = values["alpha"] + rng.uniform(-0.5, 0.5, chains) / _CELLS
        return np.column_stack([super().to_plane(rng, values, chains), logit(alpha)])

    def from_plane(self, points: Array) -> Values:
        cells = (expit(points[:, 2]) * _CELLS).astype(np.intp)
        alpha = PERSISTENCE.take(cells, mode="clip")
        return super().from_plane(points) | {"alpha": alpha}

    def log_prior(self, points: Array) -> Array:
        jacobian = log_expit(points[:, 2]) + log_expit(-points[:, 2])
        return super().log_prior(points) + jacobian

    def given_neighbours(
        self, block: Block, field: Array, values: Values
    ) -> tuple[Array, Array]:
        """The mean of each area's series, and what multiplies R in its precision."""
        chains, periods, _ = field.shape
        each = (values[name].repeat(periods) for name in ("tau2", "rho"))
        flat = field.reshape(chains * periods, -1)
        mean, precision = self.leroux.conditional(block, flat, *each)
        return mean.reshape(chains, periods, -1), precision[::periods, None]

    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        grid = values["field"].reshape(len(values["field"]), -1, self.periods)
        narrow, near = block.narrowed(grid)
        mean, precision = self.given_neighbours(narrow, near.mT, values)
        series = self.series(values)
        mean = mean + series.expected(grid[:, block.areas].mT - mean)
        return by_row(mean), by_row(precision * series.diagonal[..., None])

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """At each α: R's distinct entries as they enter φ'Pφ, and half of log |P|."""
        series = Series.of(self.times, PERSISTENCE, self.stationary)
        entries = np.hstack([series.diagonal, 2.0 * series.beside])
        return entries, self.graph.n * series.log_determinant[:, None] / 2

    def times_precision(self, columns: Array, values: Values) -> Array:
        chains = columns.shape[1]
        grid = columns.reshape(self.graph.n, self.periods, chains, -1).transpose(
            2, 1, 0, 3
        )
        timed = self.series(values).times_precision(grid.reshape(*grid.shape[:2], -1))
        timed = timed.reshape(grid.shape).transpose(2, 0, 1, 3)  # area, chain, period
        both = super().times_precision(timed.reshape(self.graph.n, chains, -1), values)
        return both.reshape(timed.shape).swapaxes(1, 2).reshape(columns.shape)

    def log_determinant(self, values: Values) -> Array:
        timed = self.graph.n * self.series(values).log_determinant
        return self.periods * super().log_determinant(values) + timed

    def factorable(self, precision: Array) -> Array:
        return separable(precision, self.periods)

    def rotation(self, values: Values, precision: Array) -> Rotation:
        return Rotation.of(self.series(values).precision, precision)

    def factor(self, values: Values, precision: Array) -> RotatedFactor:
        if self.periods > self.graph.n:
            order, rho = self.leroux.band.order, values["rho"][:, None, None]
            rough = self.leroux.laplacian.toarray()[np.ix_(order, order)]
            space = rho * rough + (1.0 - rho) * np.eye(len(order))
            space /= values["tau2"][:, None, None]
            return SpatialFactor.of(space, self.series(values), precision)
        rotation = self.rotation(values, precision)
        modes = {
            "tau2": (values["tau2"][:, None] / rotation.values).ravel(),
            "rho": values["rho"].repeat(self.periods),
        }
        areas = rotation.areas.repeat(self.periods, axis=0)
        return RotatedFactor(rotation, self._factor(modes, areas))

    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        plain = design.reshape(self.graph.n, self.periods, -1)
        rough = self.leroux.laplacian @ plain.reshape(self.graph.n, -1)
        sides = np.stack([rough.reshape(plain.shape), plain]).swapaxes(1, 2)
        same = sides[1].mT @ sides  # (rough or plain, period, coefficient, coefficient)
        lagged = sides[1, 1:].mT @ sides[:, :-1]
        grams = np.concatenate([same, lagged + lagged.mT], axis=1)
        return [partial(self._shift, design, np.ascontiguousarray(sides), grams)]

    def _shift(
        self, design: Array, sides: Array, grams: Array, values: Values
    ) -> Shift:
        (field, variance, dependence), series = parts_of(values), self.series(values)
        weights = (
            np.array([dependence, 1.0 - dependence])[..., None] / variance[:, None]
        )
        timed = series.times_precision(by_period(field, self.periods))
        pulls = timed.reshape(field.shape) @ sides.reshape(2, *design.shape)
        entries = weights * np.hstack([series.diagonal, series.beside])
        precision = np.tensordot(entries, grams, ([0, 2], [0, 1]))
        return Shift((weights * pulls).sum(0), precision, {"field": design})

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Each period's innovations are a Leroux field of their own."""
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
    """Draw (draw, period, new area), given the border's as (draw, period, area)."""
    draws, periods, border = known.shape
    each = (values[name].repeat(periods) for name in ("tau2", "rho"))
    drawn = new.leroux(rng, known.reshape(draws * periods, border), *each)
    return drawn.reshape(draws, periods, -1)

"""Random effects that follow Leroux's conditional autoregressive (CAR) prior."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ..core.arrays import Array
from ..core.band import Factor
from ..core.graph import Block, Graph
from .effects import LOG_RANGE, SHRINKAGE, Field, Shift, Values
from .field_algebra import RotatedFactor
from .leroux import DEPENDENCE, LOGITS, Leroux, VariancePrior
from .new_areas import Extension

# The tiny scale keeps the variance above zero in floating point.
SHRINKING = VariancePrior(-0.5, 1e-14, SHRINKAGE)
_CELL = LOGITS[1] - LOGITS[0]


def parts_of(values: Values) -> tuple[Array, Array, Array]:
    """Return the field (chain, row), its variance τ² and its dependence ρ (chain,)."""
    return values["field"], values["tau2"], values["rho"]


class CAREffects(Field):
    """A Leroux CAR field, which adds a spatially smooth effect to each log mean.

    Its ``values`` are the ``field`` φ, the variance ``tau2`` and the dependence
    ``rho``. Its precision matrix P is Q(ρ) / τ².
    """

    title = "POISSON-CAR"
    strides: tuple[float, ...] = (1.0, 2.0)  # Random-walk steps for log τ², logit ρ.

    def __init__(self, graph: Graph, prior: VariancePrior = SHRINKING) -> None:
        self.leroux = Leroux(graph, prior)
        # Fill the cache now, so that each worker process need not fill its own.
        self.leroux.log_determinants  # noqa: B018

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        """Return each chain's start: a field of zeros, and a random τ² and ρ."""
        return {
            "field": np.zeros((chains, areas)),
            "tau2": np.exp(rng.uniform(-6.0, -3.0, chains)),
            "rho": DEPENDENCE[np.searchsorted(DEPENDENCE, rng.uniform(0.5, 1, chains))],
        }

    def to_unbounded(
        self, rng: np.random.Generator, values: Values, chains: int
    ) -> Array:
        """Return log τ² and logit ρ as (chain, 2).

        ρ lies on a grid, so its logit is drawn uniformly within its grid cell. A
        continuous proposal can then move it.
        """
        cells = DEPENDENCE.searchsorted(values["rho"])
        logits = LOGITS[cells] + _CELL * rng.uniform(-0.5, 0.5, chains)
        return np.column_stack([np.log(values["tau2"]), logits])

    def from_unbounded(self, points: Array) -> Values:
        """Return ``tau2`` and ``rho``, rounded to its grid, from (log τ², logit ρ)."""
        cells = np.rint((points[:, 1] - LOGITS[0]) / _CELL).astype(np.intp)
        variance = np.exp(points[:, 0].clip(*LOG_RANGE))
        return {"tau2": variance, "rho": DEPENDENCE.take(cells, mode="clip")}

    def log_prior(self, points: Array) -> Array:
        """Return the log prior density (chain,) of points (log τ², logit ρ)."""
        values = self.from_unbounded(points)
        log_prior = self.leroux.prior.log_density_of_log(values["tau2"])
        log_prior += np.log(values["rho"] * (1.0 - values["rho"]))
        low = LOG_RANGE[0], LOGITS[0] - _CELL / 2
        high = LOG_RANGE[1], LOGITS[-1] + _CELL / 2
        inside = (points[:, :2] > low) & (points[:, :2] < high)
        return np.where(inside.all(1), log_prior, -np.inf)

    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        """Return the prior mean and precision of each effect in ``block``."""
        field, variance, dependence = parts_of(values)
        return self.leroux.conditional(*block.narrowed(field), variance, dependence)

    def times_precision(self, columns: Array, values: Values) -> Array:
        """Return the precision matrix times ``columns`` (row, chain, column)."""
        return self.leroux.times_precision(columns, values["tau2"], values["rho"])

    def log_determinant(self, values: Values) -> Array:
        """Return the log determinant of the field's precision matrix, as (chain,)."""
        return self.leroux.log_determinant(values["tau2"], values["rho"])

    @cached_property
    def order(self) -> tuple[Array, Array]:
        """Return the row order that makes the precision banded, and its inverse."""
        periods, band = self.leroux.graph.periods, self.leroux.band
        rows = (band.order[:, None] * periods + np.arange(periods)).ravel()
        return rows, np.argsort(rows)

    def factorable(self, precision: Array) -> Array:
        """Return the diagonal ``precision`` (chain, row) of the likelihood, unchanged.

        A subclass for panels returns an approximation, so that its sum with the prior
        precision matrix is cheap to factorise. A single map needs none.
        """
        return precision

    def factor(self, values: Values, precision: Array) -> Factor | RotatedFactor:
        """Return each chain's Cholesky factor of P + diag(``precision``).

        ``precision`` is (chain, row), and both it and the factor have their rows in the
        banded `order`.
        """
        return self.leroux.factor(values["tau2"], values["rho"], precision)

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Draw the field at new areas, and return it as ``{"field": (draw, area)}``."""
        field, variance, dependence = parts_of(values)
        drawn = new.leroux(rng, field[:, new.border] + level, variance, dependence)
        return {"field": drawn - level}

    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        """Return a list of one function, which gives the field's `Shift`."""
        rough = self.leroux.graph.laplacian @ design
        return [partial(_shift, design, rough, (design.T @ rough, design.T @ design))]


def _shift(
    design: Array, rough: Array, grams: tuple[Array, Array], values: Values
) -> Shift:
    """Return the `Shift` of a Leroux field, at its current ``values``.

    With X the design and L the graph Laplacian, ``rough`` is LX and ``grams`` is (X'LX,
    X'X).
    """
    field, variance, dependence = parts_of(values)
    smooth = (dependence / variance)[:, None]
    plain = ((1.0 - dependence) / variance)[:, None]
    return Shift(
        smooth * (field @ rough) + plain * (field @ design),
        smooth[..., None] * grams[0] + plain[..., None] * grams[1],
        {"field": design},
    )

"""The Leroux field as a model's random effects."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ..core.arrays import Array
from ..core.band import Factor
from ..core.graph import Block, Graph
from .effects import LOG_RANGE, SHRINKAGE, Values
from .extension import Extension
from .field import Field, Shift
from .leroux import DEPENDENCE, LOGITS, Leroux, VariancePrior
from .rotation import RotatedFactor

# The tiny scale keeps the variance above zero in floating point.
SHRINKING = VariancePrior(-0.5, 1e-14, SHRINKAGE)
_CELL = LOGITS[1] - LOGITS[0]


def parts_of(values: Values) -> tuple[Array, Array, Array]:
    return values["field"], values["tau2"], values["rho"]


class CAREffects(Field):
    """The values are the ``field`` φ, its variance ``tau2`` and dependence ``rho``."""

    title = "POISSON-CAR"
    strides: tuple[float, ...] = (1.0, 2.0)  # of a walk on the plane

    def __init__(self, graph: Graph, prior: VariancePrior = SHRINKING) -> None:
        self.leroux = Leroux(graph, prior)
        self.leroux.log_determinants  # noqa: B018  (once, and not in every worker)

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        return {
            "field": np.zeros((chains, areas)),
            "tau2": np.exp(rng.uniform(-6.0, -3.0, chains)),
            "rho": DEPENDENCE[np.searchsorted(DEPENDENCE, rng.uniform(0.5, 1, chains))],
        }

    def to_plane(self, rng: np.random.Generator, values: Values, chains: int) -> Array:
        """log τ², and a logit that is uniform within ρ's cell."""
        cells = DEPENDENCE.searchsorted(values["rho"])
        logits = LOGITS[cells] + _CELL * rng.uniform(-0.5, 0.5, chains)
        return np.column_stack([np.log(values["tau2"]), logits])

    def from_plane(self, points: Array) -> Values:
        cells = np.rint((points[:, 1] - LOGITS[0]) / _CELL).astype(np.intp)
        variance = np.exp(points[:, 0].clip(*LOG_RANGE))
        return {"tau2": variance, "rho": DEPENDENCE.take(cells, mode="clip")}

    def log_prior(self, points: Array) -> Array:
        values = self.from_plane(points)
        log_prior = self.leroux.prior.log_density_of_log(values["tau2"])
        log_prior += np.log(values["rho"] * (1.0 - values["rho"]))
        low = LOG_RANGE[0], LOGITS[0] - _CELL / 2
        high = LOG_RANGE[1], LOGITS[-1] + _CELL / 2
        inside = (points[:, :2] > low) & (points[:, :2] < high)
        return np.where(inside.all(1), log_prior, -np.inf)

    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        field, variance, dependence = parts_of(values)
        return self.leroux.conditional(*block.narrowed(field), variance, dependence)

    def times_precision(self, columns: Array, values: Values) -> Array:
        """The field's precision P times ``columns``, which are (row, chain, column)."""
        return self.leroux.times_precision(columns, values["tau2"], values["rho"])

    def log_determinant(self, values: Values) -> Array:
        """log |P|."""
        return self.leroux.log_determinant(values["tau2"], values["rho"])

    @cached_property
    def order(self) -> tuple[Array, Array]:
        """The rows along the band, and the permutation that undoes that."""
        periods, band = self.leroux.graph.periods, self.leroux.band
        rows = (band.order[:, None] * periods + np.arange(periods)).ravel()
        return rows, np.argsort(rows)

    def factorable(self, precision: Array) -> Array:
        """The nearest to ``precision`` (chain, row) that ``factor`` can take."""
        return precision

    def factor(self, values: Values, precision: Array) -> Factor | RotatedFactor:
        """Of P + diag(``precision``), with the rows in ``order``."""
        return self._factor(values, precision)

    def _factor(self, values: Values, precision: Array) -> Factor:
        variance, dependence = values["tau2"], values["rho"]
        own = ((1.0 - dependence) / variance)[:, None]
        return self.leroux.band.factor(dependence / variance, precision + own)

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        field, variance, dependence = parts_of(values)
        drawn = new.leroux(rng, field[:, new.border] + level, variance, dependence)
        return {"field": drawn - level}

    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        rough = self.leroux.laplacian @ design
        return [partial(_shift, design, rough, (design.T @ rough, design.T @ design))]


def _shift(
    design: Array, rough: Array, grams: tuple[Array, Array], values: Values
) -> Shift:
    field, variance, dependence = parts_of(values)
    smooth = (dependence / variance)[:, None]
    plain = ((1.0 - dependence) / variance)[:, None]
    return Shift(
        smooth * (field @ rough) + plain * (field @ design),
        smooth[..., None] * grams[0] + plain[..., None] * grams[1],
        {"field": design},
    )

"""The random effects of Besag, York and Mollié.

An area's effect is b = φ + θ. The structured φ has precision (D - W) / τ² and sums to
zero in each component, so that it is 0 on an island; θ is independent N(0, σ²).

The constraint ties a component's areas together. To loosen it exactly, draw a level
from N(mean of b, σ² / size) for each component, and let ψ = φ + level. Then

    -2 log p(ψ, b) = ψ'(D - W)ψ / τ² + |b - ψ|² / σ² + Σ (sum of b)² / (size σ²),

which is Markov but for the last term, and φ is ψ less its mean in each component.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.graph import Block, Graph
from .effects import Values
from .extension import Extension
from .field import Field, Shift
from .leroux import VariancePrior


class ConvolutionEffects(Field):
    """The values are b as ``field``, φ as ``structured``, ``tau2`` and ``sigma2``."""

    def __init__(self, graph: Graph, prior: VariancePrior) -> None:
        self.graph, self.prior = graph, prior
        self.component = graph.components
        self.sizes = np.bincount(self.component)
        self._members = sparse.csr_array(
            (np.ones(graph.n), (self.component, np.arange(graph.n)))
        )
        self.linked = graph.degree > 0
        # An island's ψ is held at 0, which leaves b ~ N(0, σ²) and no last term.
        self.tie = (self.sizes > 1) / self.sizes
        self.share = self.linked / np.where(self.linked, graph.degree, 1.0)
        self.laplacian = (sparse.diags_array(graph.degree) - graph.adjacency).tocsr()

    def sums(self, values: Array) -> Array:
        """(chain, area) -> (chain, component)."""
        return (self._members @ values.T).T

    def centre(self, values: Array) -> Array:
        return values - (self.sums(values) / self.sizes)[:, self.component]

    def loosen(self, rng: np.random.Generator, values: Values) -> Array:
        """Draw ψ."""
        level = self.sums(values["field"]) / self.sizes
        spread = np.sqrt(values["sigma2"][:, None] / self.sizes)
        level += spread * rng.standard_normal(level.shape)
        return values["structured"] + level[:, self.component] * self.linked

    def neighbourly(
        self, block: Block, loose: Array, values: Values
    ) -> tuple[Array, Array]:
        """Mean and variance of each ψ in ``block``, given its neighbours alone."""
        share = self.share[block.areas]
        return block.neighbour_sum(loose) * share, values["tau2"][:, None] * share

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        fields = {name: np.zeros((chains, areas)) for name in ("field", "structured")}
        return fields | {
            name: start_variance(rng, chains) for name in ("tau2", "sigma2")
        }

    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        within, rough = self.centre(design.T).T, self.laplacian @ design
        between, loadings = design - within, {"field": design, "structured": within}
        grams = design.T @ rough, between.T @ between
        structured = partial(_shift_structured, rough, between, grams, loadings)
        return [partial(shift_independent, design), structured]

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        drawn = new.intrinsic(rng, values["structured"][:, new.border], values["tau2"])
        return {"field": drawn + draw_independent(rng, values, new) - level}

    def for_scores(self, values: Values) -> Values:
        """Add ψ and each component's sum of b. Any noise serves that no chain used."""
        loose = self.loosen(np.random.default_rng(0), values)
        return values | {"loose": loose, "sums": self.sums(values["field"])}

    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        """Of b, with its own ψ integrated out, given the other areas' b and ψ."""
        sigma2, component = values["sigma2"][:, None], self.component[block.areas]
        mean, variance = self.neighbourly(*block.narrowed(values["loose"]), values)
        near, tie = 1.0 / (variance + sigma2), self.tie[component] / sigma2
        others = values["sums"][:, component] - values["field"][:, block.areas]
        return (near * mean - tie * others) / (near + tie), near + tie


def _shift_structured(
    rough: Array,
    between: Array,
    grams: tuple[Array, Array],
    loadings: Values,
    values: Values,
) -> Shift:
    """φ makes up for as much of the shift as its constraint allows; θ for the rest."""
    structured, free = values["structured"], values["field"] - values["structured"]
    smooth, plain = 1.0 / values["tau2"][:, None], 1.0 / values["sigma2"][:, None]
    pull = smooth * (structured @ rough) + plain * (free @ between)
    precision = smooth[..., None] * grams[0] + plain[..., None] * grams[1]
    return Shift(pull, precision, loadings)


def start_variance(rng: np.random.Generator, chains: int) -> Array:
    return np.exp(rng.uniform(np.log(0.01), 0.0, chains))


def draw_independent(rng: np.random.Generator, values: Values, new: Extension) -> Array:
    spread = np.sqrt(values["sigma2"])[:, None]
    return spread * rng.standard_normal((len(spread), new.among.rows))


def shift_independent(design: Array, values: Values) -> Shift:
    """The independent part of the field makes up for all of the shift."""
    free = values["field"] - values.get("structured", 0.0)
    precision = 1.0 / values["sigma2"][:, None]
    gram = precision[..., None] * (design.T @ design)
    return Shift(precision * (free @ design), gram, {"field": design})

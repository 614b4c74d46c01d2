"""The random effects of Besag, York and Mollié (BYM), and the moves that update them.

An area's effect is b = φ + θ. The structured φ has precision (D - W) / τ² and sums to
zero in each component, so that it is 0 on an island; θ is independent N(0, σ²).

A sweep updates b given φ, and then divides b anew between φ and θ, which involves no
counts. On a small map ``bym_spectrum`` does that almost exactly. On a large one the
areas are scanned colour by colour.

The constraint makes all areas of a connected component depend on each other. For the
scan and for the scores, an auxiliary variable removes it without approximation. Draw a
level from N(mean of b, σ² / size) for each component, and let ψ = φ + level. Then

    -2 log p(ψ, b) = ψ'(D - W)ψ / τ² + |b - ψ|² / σ² + Σ (sum of b)² / (size σ²).

Apart from the last term, this is a Markov random field. To recover φ, subtract from ψ
its mean in each component. The code calls ψ ``loose``.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.graph import Block, Graph
from ..core.numerics import accept, capped_exp, chunks
from ..likelihood.marginal_masses import integrand_mode
from ..likelihood.poisson import Poisson
from ..mcmc.field.effect_moves import rescale, update_effects, update_values
from ..spatial.effects import Field, Shift, Values
from ..spatial.leroux import VariancePrior
from ..spatial.new_areas import Extension
from .bym_spectrum import Spectrum

_SMALL_MAP = 800  # With more areas, the dense eigenvectors cost more than they gain.
# If the mean count is small, the effects are also reflected this many times.
_SMALL_COUNT, _REFLECTIONS = 5.0, 2
_SCANS = 4  # A large map's effects are divided this many times in a sweep.


class ConvolutionEffects(Field):
    """The BYM effects: an intrinsic CAR field plus independent normal noise.

    The ``values`` are the total effect ``field``, its CAR part ``structured``, that
    part's variance ``tau2``, and the variance ``sigma2`` of the noise.
    """

    def __init__(self, graph: Graph, prior: VariancePrior) -> None:
        self.graph, self.prior = graph, prior
        self.component = graph.components
        self.sizes = np.bincount(self.component)
        entries = np.ones(graph.n), (self.component, np.arange(graph.n))
        self._members = sparse.csr_array(entries)
        self.linked = graph.degree > 0
        # An island's ψ is held at 0, which leaves b ~ N(0, σ²) and no last term.
        self.tie = (self.sizes > 1) / self.sizes
        self.share = self.linked / np.where(self.linked, graph.degree, 1.0)
        self.laplacian = graph.laplacian
        self.spectrum = Spectrum(graph, prior) if graph.n <= _SMALL_MAP else None

    def sums(self, values: Array) -> Array:
        """Return the sums of ``values`` in each connected part, as (chain, part)."""
        return (self._members @ values.T).T

    def centre(self, values: Array) -> Array:
        """Return ``values`` (chain, area) less each connected component's mean."""
        return values - (self.sums(values) / self.sizes)[:, self.component]

    def draw_levels(
        self, rng: np.random.Generator, sums: Array, sigma2: Array
    ) -> Array:
        """Draw each component's level (chain, component), given the ``sums`` of b."""
        spread = np.sqrt(sigma2[:, None] / self.sizes)
        levels = sums / self.sizes + spread * rng.standard_normal(sums.shape)
        return levels * (self.sizes > 1)

    def neighbourly(
        self, block: Block, loose: Array, values: Values
    ) -> tuple[Array, Array]:
        """Return the mean and variance (chain, area) of ψ given its neighbours."""
        share = self.share[block.areas]
        return block.neighbour_sum(loose) * share, values["tau2"][:, None] * share

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        """Return each chain's start: effects of zero, and two random variances."""
        fields = {name: np.zeros((chains, areas)) for name in ("field", "structured")}
        return fields | {k: start_variance(rng, chains) for k in ("tau2", "sigma2")}

    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        """Return two functions that say how the effects can offset a change in β.

        In the first, the independent noise takes up the change. In the second, the CAR
        part takes up as much of it as it can.
        """
        within, rough = self.centre(design.T).T, self.laplacian @ design
        between, loadings = design - within, {"field": design, "structured": within}
        grams = design.T @ rough, between.T @ between
        structured = partial(_shift_structured, rough, between, grams, loadings)
        return [partial(shift_independent, design), structured]

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Draw the total effect at new areas, as ``{"field": (draw, area)}``.

        The total is the CAR part, drawn given the fitted neighbours, plus independent
        noise. ``level``, the average effect that was moved into the constant, is
        subtracted.
        """
        drawn = new.intrinsic(rng, values["structured"][:, new.border], values["tau2"])
        return {"field": drawn + draw_independent(rng, values, new) - level}

    def for_scores(self, values: Values) -> Values:
        """Return ``values`` with the two extra arrays that `conditional` needs.

        They are each component's ``sums`` of b and its ``levels``. A fixed seed is safe
        here, since no chain used these random numbers.
        """
        field, rng = values["field"], np.random.default_rng(0)
        sums = np.vstack([self.sums(field[part]) for part in chunks(*field.shape)])
        levels = self.draw_levels(rng, sums, values["sigma2"])
        return values | {"levels": levels, "sums": sums}

    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        """Return the prior mean and precision of each total effect in ``block``.

        Both are (chain, area). They are conditional on the other areas' total effects
        and CAR parts, with the area's own CAR part integrated out.
        """
        sigma2, component = values["sigma2"][:, None], self.component[block.areas]
        mean, variance = self.neighbourly(*block.narrowed(values["structured"]), values)
        mean += values["levels"][:, component]
        near, tie = 1.0 / (variance + sigma2), self.tie[component] / sigma2
        others = values["sums"][:, component] - values["field"][:, block.areas]
        return (near * mean - tie * others) / (near + tie), near + tie


def _shift_structured(
    rough: Array, between: Array, grams: Sequence[Array], loads: Values, values: Values
) -> Shift:
    """Return the `Shift` in which φ offsets a change in β, with ``loads`` its loadings.

    The CAR part takes up the change, except that it must sum to zero in each connected
    part of the map. The independent noise takes up those parts' means of X,
    ``between``. ``rough`` is the graph Laplacian times X, and ``grams`` holds X'
    ``rough`` and ``between``' ``between``.
    """
    structured, free = values["structured"], values["field"] - values["structured"]
    smooth, plain = 1.0 / values["tau2"][:, None], 1.0 / values["sigma2"][:, None]
    pull = smooth * (structured @ rough) + plain * (free @ between)
    precision = smooth[..., None] * grams[0] + plain[..., None] * grams[1]
    return Shift(pull, precision, loads)


def start_variance(rng: np.random.Generator, chains: int) -> Array:
    """Draw a starting variance for each chain, log-uniform from 0.01 to 1."""
    return np.exp(rng.uniform(np.log(0.01), 0.0, chains))


def draw_independent(rng: np.random.Generator, values: Values, new: Extension) -> Array:
    """Draw independent N(0, ``sigma2``) effects for new areas, as (draw, row)."""
    spread = np.sqrt(values["sigma2"])[:, None]
    return spread * rng.standard_normal((len(spread), new.among.rows))


def shift_independent(design: Array, values: Values) -> Shift:
    """Return the `Shift` in which the independent effects offset a change in β."""
    free = values["field"] - values.get("structured", 0.0)
    precision = 1.0 / values["sigma2"][:, None]
    gram = precision[..., None] * (design.T @ design)
    return Shift(precision * (free @ design), gram, {"field": design})


def _stretch(
    rng: np.random.Generator,
    prior: VariancePrior,
    variance: Array,
    square: Array,
    cross: Array,
    rank: int = 0,
    held: Array | float = 0.0,
) -> tuple[Array, Array]:
    """Rescale one of two random effects at the other's expense, by one Metropolis step.

    The step multiplies a normal vector u and its prior sd by 1 + g, and subtracts g u
    from another normal vector v, so that u + v and the likelihood stay the same.
    Returns g (chain, 1), which is 0 on rejection, and u's new prior ``variance``
    (chain,). The caller applies g to u and v.

    With Q the prior precision of v, ``square`` is u'Qu and ``cross`` is u'Qv. Some
    other normal variables may have the same prior variance as u, but keep their values.
    ``rank`` is how many there are, and ``held`` is their sum of squares.

    Proposal: log(1 + g) from q, a normal with sd 2 / √(1 + u'Qu).

    Ratio: the change in the priors of v, of those other variables and of the log
    variance, times q(back) / q(there). The prior of u cancels with the Jacobian.
    """
    there = 2.0 / np.sqrt(1.0 + square)
    step = there * rng.standard_normal(len(variance))
    gain, grown = np.expm1(step), variance * np.exp(2.0 * step)
    back = 2.0 / np.sqrt(1.0 + square * np.exp(2.0 * step))
    log_ratio = gain * (cross - 0.5 * gain * square)
    log_ratio += 0.5 * held * (1.0 / variance - 1.0 / grown) - rank * step
    log_ratio += np.log(there / back) + 0.5 * step**2 * (there**-2 - back**-2)
    log_ratio += prior.log_density_of_log(grown)
    log_ratio -= prior.log_density_of_log(variance)
    taken = accept(rng, log_ratio)
    return (taken * gain)[:, None], np.where(taken, grown, variance)


def _scan(
    effects: ConvolutionEffects, rng: np.random.Generator, values: Values, mirror: bool
) -> Array:
    """Return φ (chain, area) after a Gibbs scan given the total effects b.

    With ``mirror``, each value is reflected in its conditional mean, and not redrawn.
    """
    effect, sigma2 = values["field"], values["sigma2"][:, None]
    levels = effects.draw_levels(rng, effects.sums(effect), values["sigma2"])
    loose = values["structured"] + levels[:, effects.component]
    for colour in effects.graph.colours:
        mean, variance = effects.neighbourly(colour, loose, values)
        part = variance / (variance + sigma2)
        mean += part * (effect[:, colour.areas] - mean)
        if mirror:
            mean += mean - loose[:, colour.areas]
        else:
            mean += np.sqrt(part * sigma2) * rng.standard_normal(mean.shape)
        loose[:, colour.areas] = mean
    return effects.centre(loose)


def _over_relax(
    effects: ConvolutionEffects, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:
    """Return ``values`` with b and then φ reflected (after Adler, 1981).

    Small counts leave b and φ free to move together, but each holds the other within
    about σ. Draws in turn then make a random walk, whereas reflections keep their way.

    Proposal: b' = 2m - b, area by area, where m is the mode of b given φ. Then φ is
    reflected in its normal conditionals, which needs no test.

    Ratio: f(b') / f(b), with f the likelihood times the normal prior of b given φ.
    """
    effect, mean, variance = values["field"], values["structured"], values["sigma2"]
    centre = np.maximum(rest.offset + mean, -600.0)  # keeps an unobserved area's digits
    peak, _ = integrand_mode(rest.counts, centre, variance[:, None])
    step = 2.0 * (mean + (peak - centre) - effect)
    log_ratio = step * (rest.counts - (effect + step / 2 - mean) / variance[:, None])
    eta = rest.offset + effect
    log_ratio -= capped_exp(eta + step) - capped_exp(eta)
    values = values | {"field": effect + step * accept(rng, log_ratio)}
    return values | {"structured": _scan(effects, rng, values, mirror=True)}


def _divide_locally(
    effects: ConvolutionEffects, rng: np.random.Generator, values: Values
) -> Values:
    """Return ``values`` with φ, τ² and σ² updated given the total effects b."""
    prior, n = effects.prior, effects.graph.n
    structured = _scan(effects, rng, values, mirror=False)
    free = values["field"] - structured
    rough = np.vecdot((effects.laplacian @ structured.T).T, structured)
    tau2 = prior.draw(rng, rough, n - len(effects.sizes))
    sigma2 = prior.draw(rng, np.vecdot(free, free), n)
    # Given φ the variances are all but fixed, so they need moves that trade φ for θ.
    # First θ is scaled with σ, and φ takes up the change. θ's mean in each component
    # is not scaled, because φ must sum to zero there.
    within = effects.centre(free)
    pull = (effects.laplacian @ within.T).T / tau2[:, None]
    square, cross = np.vecdot(pull, within), np.vecdot(pull, structured)
    held = len(effects.sizes), np.vecdot(free - within, free - within)
    gain, sigma2 = _stretch(rng, prior, sigma2, square, cross, *held)
    structured, free = structured - gain * within, free + gain * within
    # Then φ is scaled with τ, and θ takes up the change.
    pull = structured / sigma2[:, None]
    square, cross = np.vecdot(pull, structured), np.vecdot(pull, free)
    gain, tau2 = _stretch(rng, prior, tau2, square, cross)
    structured = structured + gain * structured
    return values | {"structured": structured, "tau2": tau2, "sigma2": sigma2}


@update_values.register
def _update(
    effects: ConvolutionEffects, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:
    """Update the BYM effects and their two variances, and return the new values."""
    if rest.counts.mean() < _SMALL_COUNT:
        for _ in range(_REFLECTIONS):
            values = _over_relax(effects, rng, rest, values)
    # Given φ the total effects are independent, so all are updated at once.
    normal = values["structured"], 1.0 / values["sigma2"][:, None]
    effect = update_effects(rng, rest.counts, rest.offset, values["field"], *normal)
    values = values | {"field": effect}
    if effects.spectrum is None:
        for _ in range(_SCANS):
            values = _divide_locally(effects, rng, values)
        structured = values["structured"]
    else:
        values = effects.spectrum.divide(rng, values)
        structured = effects.centre(values["structured"])  # This removes the rounding.
    # Where the counts are small, each part must also be scaled with its variance.
    free, prior = effect - structured, effects.prior
    given = rest.shifted(free)
    structured, tau2 = rescale(rng, given, structured, values["tau2"], prior)
    given = rest.shifted(structured)
    free, sigma2 = rescale(rng, given, free, values["sigma2"], prior)
    fields = {"field": structured + free, "structured": structured}
    return fields | {"tau2": tau2, "sigma2": sigma2}

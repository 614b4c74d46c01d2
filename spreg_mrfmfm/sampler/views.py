"""Four ways to see the coefficients as a normal regression, given the labels.

Each holds something about the field, and says what the field is for new coefficients.
With A the design of the terms v, the log rates are η = Av + φ. The field has precision
P, and the surrogate has precision D and pull h.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from .evidence import Evidence
from .smoother import Smoother
from .state import State
from .surrogate import Surrogate, log_rates
from .target import Target

_ROUNDING = 1e-12  # of a sum of squares; added so that a difference stays definite


def _design(
    target: Target, state: State, common: Array, order: Array | slice = slice(None)
) -> Array:
    """A' with the areas in ``order``, as (chain, term, area)."""
    ties, columns = target.ties, target.regression.design[order].T
    labels = target.regression.by_row(state.labels)
    (chains, n), slots = labels.shape, len(state.sizes)
    members = labels[:, None, order] == np.arange(slots)[:, None]
    own = ties.loadings.T @ columns
    design = np.empty((chains, len(common) + slots * len(own), n))
    design[:, : len(common)] = columns[common]
    by_slot = design[:, len(common) :].reshape(chains, slots, len(own), n)
    np.multiply(members[:, :, None], own, out=by_slot)
    return design


def _gram(design: Array, weighted: Array) -> Array:
    gram = weighted @ design.mT
    np.einsum("cii->ci", gram)[:] *= 1.0 + _ROUNDING
    return gram


def _times(design: Array, vectors: Array) -> Array:
    return (design @ vectors[..., None])[..., 0]


class View:
    """Hold φ, if there is one. This mixes where the field is calm.

    The terms include the coefficients ``common``, and any others stay at zero.
    """

    def __init__(
        self, surrogate: Surrogate, target: Target, state: State, common: Array
    ) -> None:
        self.target, self.state, self.common = target, state, common
        self.parabolas = surrogate.parabolas(target, state)
        self.freshness = surrogate.freshness(self.parabolas)
        self.evidence = self._regress()

    def _regress(self) -> Evidence:
        design = _design(self.target, self.state, self.common)
        precision = self.parabolas.precision
        pull = self.parabolas.pull - precision * self.held()
        gram = _gram(design, design * precision[:, None])
        return Evidence(gram, _times(design, pull), np.zeros(len(pull)))

    def held(self) -> Array:
        """What this view holds fixed."""
        return self.state.effects.get("field", np.zeros(1))

    def stirred(self, rng: np.random.Generator) -> Array:  # noqa: ARG002
        """``held``, after any step of it that is reversible for the surrogate."""
        return self.held()

    def _field(self, held: Array, terms: Array, state: State) -> Array:  # noqa: ARG002
        return held

    def spreads(self, state: State) -> Array:
        return self.target.ties.spreads(
            state.shared, self.common, *state.sizes.shape[::-1]
        )

    def terms(self) -> Array:
        return self.target.ties.terms(
            self.state.coefficients, self.state.shared, self.common
        )

    def redrawn(self, state: State, noise: Array, held: Array) -> State:
        """``state`` with the coefficients that have ``noise``, and a field to match."""
        terms = self.evidence.terms(self.spreads(state), noise)
        coefficients, shared = self.target.ties.from_terms(
            terms, state.shared, self.common, len(state.sizes)
        )
        state = replace(state, coefficients=coefficients, shared=shared)
        if "field" in state.effects:
            state = state.with_effects(field=self._field(held, terms, state))
        return state

    def log_weight(self, state: State) -> Array:
        """log w, with the skewness of the coefficients' prior, as (chain,)."""
        weights = self.parabolas.log_weights(log_rates(self.target, state))
        skew = self.target.ties.log_skew(state.coefficients, state.sizes)
        return weights.sum(1) + skew


Viewer = Callable[[Surrogate, Target, State, Array], View]


class RatesHeld(View):
    """Hold η. This mixes where large counts pin it; only the field's prior counts."""

    def _regress(self) -> Evidence:
        design = _design(self.target, self.state, self.common)
        weighted = self.target.field.times_precision(
            design.transpose(2, 0, 1), self.state.effects
        ).transpose(1, 2, 0)
        pull = _times(weighted, self.held())
        return Evidence(_gram(design, weighted), pull, np.zeros(len(pull)))

    def held(self) -> Array:
        return log_rates(self.target, self.state)

    def _field(self, held: Array, _: Array, state: State) -> Array:
        regression = self.target.regression
        return held - regression.own_linear(state.coefficients, state.labels)


class Smoothed(View):
    """Hold ψ = φ + SAv, so that the field gives way by the smoother's S.

    That mixes almost as integrating the field out does, and needs no factorisation.
    """

    def __init__(
        self,
        smoother: Smoother,
        surrogate: Surrogate,
        target: Target,
        state: State,
        common: Array,
    ) -> None:
        self._smoother = smoother
        super().__init__(surrogate, target, state, common)

    def _regress(self) -> Evidence:
        target, smoother, ties = self.target, self._smoother, self.target.ties
        left = _design(target, self.state, self.common)
        self._taken = taken = np.empty_like(left)  # (SA)'
        common = len(self.common)
        taken[:, :common] = smoother.smooth_design[self.common]
        first, *others = np.split(taken[:, common:], len(self.state.sizes), 1)
        first[:] = ties.loadings.T @ smoother.smooth_design
        columns = np.split(left[:, common:], len(self.state.sizes), 1)
        for slot, own in zip(others, columns[1:], strict=True):
            slot[:] = smoother.smooth(own)
            first -= slot  # the slots add up to the whole map, which spares its solves
        left -= taken

        held, precision = self.held(), self.parabolas.precision
        pulled = target.field.times_precision(
            taken.transpose(2, 0, 1), self.state.effects
        ).transpose(1, 2, 0)
        gram = _gram(left, left * precision[:, None]) + _gram(taken, pulled)
        pull = _times(left, self.parabolas.pull - precision * held)
        return Evidence(gram, pull + _times(pulled, held), np.zeros(len(pull)))

    def held(self) -> Array:
        return self.state.effects["field"] + _times(self._taken.mT, self.terms())

    def _field(self, held: Array, terms: Array, _: State) -> Array:
        return held - _times(self._taken.mT, terms)


class FieldIntegrated(View):
    """Integrate φ out, and hold only its noise ε.

    With P + D = LL', the surrogate has L'φ = L⁻¹(h - DAv) + ε for a standard normal ε
    that is independent of all else. So a move may hold ε while it changes the labels,
    τ² and ρ, and the field then roughens or calms to suit them. A fresh ε would do as
    well for the surrogate, but would make w vary too much on large or sparse maps.
    """

    def _regress(self) -> Evidence:
        field, ties, state = self.target.field, self.target.ties, self.state
        self._order, self._place = field.order
        precision = self.parabolas.precision.take(self._order, axis=1)
        pull = self.parabolas.pull.take(self._order, axis=1)
        self._factor = field.factor(state.effects, precision)

        design = _design(self.target, state, self.common, self._order)
        columns = np.empty((len(pull), design.shape[1] + 1, pull.shape[1]))
        columns[:, 0] = pull
        weighted = np.multiply(design, precision[:, None], out=columns[:, 1:])
        gram = _gram(design, weighted)
        used = 1 + len(self.common) + state.clusters * ties.loadings.shape[1]
        self._white = white = self._factor.whiten(columns, used)  # L⁻¹[h, DA]
        taken = white @ white.mT
        volume = field.log_determinant(state.effects) / 2
        return Evidence(
            gram - taken[:, 1:, 1:],
            _times(design, pull) - taken[:, 0, 1:],
            taken[:, 0, 0] / 2 + volume - self._factor.log_determinant,
        )

    def _mean(self, terms: Array) -> Array:
        return self._white[:, 0] - (terms[:, None] @ self._white[:, 1:])[:, 0]

    def held(self) -> Array:
        field = self.state.effects["field"].take(self._order, axis=1)
        return self._factor.times(field) - self._mean(self.terms())

    def stirred(self, rng: np.random.Generator) -> Array:
        """Refresh a part of ε, which moves the field's broad swells as no scan does."""
        noise = self.held()
        fresh = self.freshness * rng.random((len(noise), 1))
        return np.sqrt(1.0 - fresh) * noise + np.sqrt(fresh) * rng.normal(
            size=noise.shape
        )

    def _field(self, held: Array, terms: Array, _: State) -> Array:
        field = self._factor.solve(self._mean(terms) + held)
        return field.take(self._place, axis=1)


def transport(
    rng: np.random.Generator,
    surrogate: Surrogate,
    source: Target,
    state: State,
    target: Target,
    proposal: State,
) -> tuple[State, Array]:
    """Give ``proposal`` coefficients and a field that suit its labels and parameters.

    Also returns the likelihood's part of the log acceptance ratio: the change in the
    surrogate's marginal likelihood, and in w.
    """
    view = FieldIntegrated if "field" in state.effects else View
    here = view(surrogate, source, state, source.ties.common(state.shared))
    there = view(surrogate, target, proposal, target.ties.common(proposal.shared))
    noise = rng.standard_normal(there.evidence.pull.shape)
    proposal = there.redrawn(proposal, noise, here.held())

    def log_fit(seen: View, at: State) -> Array:
        constant = seen.parabolas.likelihood.constant().sum(-1)
        marginal = seen.evidence.log_marginal(seen.spreads(at))
        return marginal + seen.log_weight(at) + constant

    return proposal, log_fit(there, proposal) - log_fit(here, state)

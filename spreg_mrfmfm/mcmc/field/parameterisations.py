"""Three ways to update the coefficients as a normal regression, given the labels.

Under the surrogate likelihood, the prior's independent terms v are the coefficients of
a normal regression; see ``likelihood.coefficient_priors.CoefficientPrior``. Each class
here holds something about the field fixed, and says what the field becomes when v
changes.

With A the design matrix of v, the log rates are η = Av + φ.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept, solve
from ..state import State, keep_accepted
from ..target import Target
from .surrogate import Preconditioner, Surrogate, log_rates

# A sum of squares is raised by this share, so that a difference of two such matrices
# stays positive definite despite rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Evidence:
    """The log likelihood ``constant + canonical'v - v'(gram)v / 2`` of the terms v.

    Arguments named ``spreads`` are the prior sds of the terms, as (chain, term).
    """

    gram: Array  # (chain, term, term)
    canonical: Array  # (chain, term)
    constant: Array | float = 0.0  # (chain,)

    def whitened(self, spreads: Array) -> tuple[Array, Array]:
        """Return the normal posterior of the terms, each divided by its prior sd.

        The first result (chain, term, term) is the lower Cholesky factor R of the
        posterior precision matrix. The second (chain, term) is R' times the posterior
        mean.
        """
        chains, size = spreads.shape
        # Factorising the matrix with ``canonical`` as a border solves for it too.
        matrix = np.empty((chains, size + 1, size + 1))
        matrix[:, :-1, :-1] = self.gram * spreads[:, :, None] * spreads[:, None]
        matrix[:, -1, :-1] = matrix[:, :-1, -1] = self.canonical * spreads
        matrix[:, -1, -1] = 1e300
        np.einsum("cii->ci", matrix)[:] += 1.0
        root = np.linalg.cholesky(matrix)
        return root[:, :-1, :-1], root[:, -1, :-1]

    def log_marginal(self, spreads: Array) -> Array:
        """Return the log likelihood (chain,) with the terms integrated out."""
        root, white = self.whitened(spreads)
        volume = np.log(root.diagonal(0, 1, 2)).sum(1)
        return self.constant + np.vecdot(white, white) / 2 - volume

    def terms(self, spreads: Array, noise: Array) -> Array:
        """Return the posterior draw (chain, term) that standard normal ``noise`` gives.

        Each term depends on its own noise and on that of later ones.
        """
        root, white = self.whitened(spreads)
        return spreads * solve(root.mT, white + noise)

    def noise(self, rng: np.random.Generator, spreads: Array, terms: Array) -> Array:
        """Return the standard normal noise that gives the posterior draw ``terms``.

        This inverts the method `terms`. Where a prior sd is 0, any noise would do, so
        it is drawn at random.
        """
        root, white = self.whitened(spreads)
        scaled = rng.standard_normal(terms.shape)
        np.divide(terms, spreads, out=scaled, where=spreads > 0)
        return (scaled[:, None] @ root)[:, 0] - white

    def of_terms(self, kept: Array, spreads: Array) -> "Evidence":
        """Return the likelihood of the ``kept`` terms, the others integrated out."""
        rest = np.delete(np.arange(spreads.shape[1]), kept)
        scaled = self.gram[:, rest] * spreads[:, rest, None]
        inner = scaled[..., rest] * spreads[:, None, rest] + np.eye(len(rest))
        root = np.linalg.cholesky(inner)
        border = np.dstack([(self.canonical * spreads)[:, rest], scaled[..., kept]])
        white = np.linalg.solve(root, border)
        taken = white.mT @ white
        volume = np.log(root.diagonal(0, 1, 2)).sum(1)
        return Evidence(
            self.gram[:, kept][..., kept] - taken[:, 1:, 1:],
            self.canonical[:, kept] - taken[:, 0, 1:],
            self.constant + taken[:, 0, 0] / 2 - volume,
        )


def _design(
    target: Target, state: State, common: Array, order: Array | slice = slice(None)
) -> Array:
    """Return the transposed design matrix of the terms, as (chain, term, row).

    First come the covariates with the indices ``common``, which apply to all clusters.
    Then come each cluster's own columns, which are zero outside that cluster. The rows
    are in ``order``.
    """
    prior, columns = target.coefficient_prior, target.regression.design[order].T
    labels = target.regression.by_row(state.labels)
    (chains, n), slots = labels.shape, len(state.sizes)
    members = labels[:, None, order] == np.arange(slots)[:, None]
    own = prior.loadings.T @ columns
    design = np.empty((chains, len(common) + slots * len(own), n))
    design[:, : len(common)] = columns[common]
    by_slot = design[:, len(common) :].reshape(chains, slots, len(own), n)
    np.multiply(members[:, :, None], own, out=by_slot)
    return design


def _gram(design: Array, weighted: Array) -> Array:
    """Return ``weighted @ design'`` for each chain, with a slightly raised diagonal."""
    gram = weighted @ design.mT
    np.einsum("cii->ci", gram)[:] *= 1.0 + _ROUNDING
    return gram


def _times(design: Array, vectors: Array) -> Array:
    """Return each chain's matrix ``design`` times that chain's vector."""
    return (design @ vectors[..., None])[..., 0]


@dataclass
class Parameterisation:
    """The regression for the coefficients, with any field φ held fixed.

    This mixes well where the field is weak. The regression includes every bend or
    product of covariates that any chain includes. If ``offered`` is None, the move
    changes no discrete choice. Otherwise it lists further such columns that the move
    may switch on or off, and the move may also change which coefficients differ between
    regimes.
    """

    surrogate: Surrogate
    target: Target
    state: State
    offered: Array | None

    def __post_init__(self) -> None:
        self.prior = self.target.coefficient_prior
        self.common = self.prior.common(self.state.shared)
        if self.offered is not None and len(self.offered):
            self.common = np.union1d(self.common, self.offered)
        self.parabolas = self.surrogate.parabolas(self.target, self.state)
        self.freshness = self.surrogate.freshness(self.parabolas)
        self.evidence = self._regress()

    def _regress(self) -> Evidence:
        """Return the normal likelihood of the terms, with the field held fixed."""
        design = _design(self.target, self.state, self.common)
        precision = self.parabolas.precision
        canonical = self.parabolas.canonical - precision * self.held()
        gram = _gram(design, design * precision[:, None])
        return Evidence(gram, _times(design, canonical))

    def held(self) -> Array:
        """Return what stays fixed as β changes: the field (chain, row), or else 0."""
        return self.state.effects.get("field", np.zeros(1))

    def stirred(self, rng: np.random.Generator) -> Array:  # noqa: ARG002
        """Return the result of `held` for a proposal; a subclass may perturb it."""
        return self.held()

    def _field(self, held: Array, terms: Array) -> Array:  # noqa: ARG002
        """Return the field (chain, row) that goes with new ``terms``."""
        return held

    def spreads(self, state: State) -> Array:
        """Return the prior sd of each term in ``state``, as (chain, term)."""
        return self.prior.spreads(state.shared, self.common, *state.sizes.shape[::-1])

    def terms(self) -> Array:
        """Return the current values of the terms, as (chain, term)."""
        return self.prior.terms(self.state.coefficients, self.state.shared, self.common)

    def redrawn(self, state: State, noise: Array, held: Array) -> State:
        """Return ``state`` with the coefficients and field that ``noise`` gives."""
        terms = self.evidence.terms(self.spreads(state), noise)
        coefficients, shared = self.prior.from_terms(
            terms, state.shared, self.common, len(state.sizes)
        )
        state = replace(state, coefficients=coefficients, shared=shared)
        if "field" in state.effects:
            state = state.with_effects(field=self._field(held, terms))
        return state

    def log_weight(self, state: State) -> Array:
        """Return the log ratio (chain,) of the true posterior to its approximation.

        The approximation has a quadratic log likelihood and a normal prior for the
        coefficients. Both densities are unnormalised, and are evaluated at ``state``.
        """
        weights = self.parabolas.log_weights(log_rates(self.target, state))
        skew = self.prior.log_skew(state.coefficients, state.sizes)
        return weights.sum(1) + skew

    def decide(
        self, rng: np.random.Generator, proposal: State, noise: Array, untested: bool
    ) -> tuple[State, Array]:
        """Return the state after a Metropolis-Hastings step, and which chains moved.

        It proposes ``proposal`` with the coefficients that ``noise`` gives, and its
        ratio is that of `log_weight`. If ``untested`` is true, every proposal is
        accepted.
        """
        proposal = self.redrawn(proposal, noise, self.stirred(rng))
        if untested:
            return proposal, np.ones(len(noise), bool)
        taken = accept(rng, self.log_weight(proposal) - self.log_weight(self.state))
        return keep_accepted(taken, proposal, self.state), taken


@dataclass
class Preconditioned(Parameterisation):
    """The regression for the coefficients, with ψ = φ + SAv held fixed.

    S is the preconditioner's smoother, so the field offsets the smooth part of any
    change in Av. That mixes almost as well as integrating the field out, and needs no
    new factorisation.
    """

    preconditioner: Preconditioner

    def _regress(self) -> Evidence:
        """Return the normal likelihood of the terms, with ψ held fixed."""
        target, preconditioner = self.target, self.preconditioner
        left = _design(target, self.state, self.common)
        self._taken = taken = np.empty_like(left)  # (SA)'
        common = len(self.common)
        taken[:, :common] = preconditioner.smooth_design[self.common]
        first, *others = np.split(taken[:, common:], len(self.state.sizes), 1)
        first[:] = self.prior.loadings.T @ preconditioner.smooth_design
        columns = np.split(left[:, common:], len(self.state.sizes), 1)
        for slot, own in zip(others, columns[1:], strict=True):
            slot[:] = preconditioner.smooth(own)
            first -= slot  # the slots add up to the whole map, which spares its solves
        left -= taken

        held, precision = self.held(), self.parabolas.precision
        by_row, values = taken.transpose(2, 0, 1), self.state.effects
        pulled = target.field.times_precision(by_row, values).transpose(1, 2, 0)
        gram = _gram(left, left * precision[:, None]) + _gram(taken, pulled)
        canonical = _times(left, self.parabolas.canonical - precision * held)
        return Evidence(gram, canonical + _times(pulled, held))

    def held(self) -> Array:
        """Return ψ (chain, row), the field plus the smooth part of x'β."""
        return self.state.effects["field"] + _times(self._taken.mT, self.terms())

    def _field(self, held: Array, terms: Array) -> Array:
        """Return the field (chain, row) that goes with new ``terms``: ψ - SAv."""
        return held - _times(self._taken.mT, terms)


class FieldIntegrated(Parameterisation):
    """The regression for the coefficients, with the field φ integrated out.

    With P + D = LL', the surrogate has L'φ = L⁻¹(h - DAv) + ε, for standard normal
    noise ε that is independent of all else. So a move may hold ε fixed while it changes
    the labels, τ² and ρ, and the field then adapts to them. New noise would be valid
    too, but on large maps or with small counts it would be accepted too seldom.
    """

    def _regress(self) -> Evidence:
        """Return the normal likelihood of the terms, with the field integrated out."""
        field, state = self.target.field, self.state
        self._order, self._place = field.order
        precision = self.parabolas.precision.take(self._order, axis=1)
        canonical = self.parabolas.canonical.take(self._order, axis=1)
        self._factor = field.factor(state.effects, precision)

        design = _design(self.target, state, self.common, self._order)
        columns = np.empty((len(canonical), design.shape[1] + 1, canonical.shape[1]))
        columns[:, 0] = canonical
        weighted = np.multiply(design, precision[:, None], out=columns[:, 1:])
        gram = _gram(design, weighted)
        self._white = white = self._factor.whiten(columns, self._used())  # L⁻¹[h, DA]
        taken = white @ white.mT
        volume = field.log_determinant(state.effects) / 2
        return Evidence(
            gram - taken[:, 1:, 1:],
            _times(design, canonical) - taken[:, 0, 1:],
            taken[:, 0, 0] / 2 + volume - self._factor.log_determinant,
        )

    def _used(self) -> Array:
        """Return a mask (chain, 1 + term) of the columns that a linear solve needs.

        The first column is the likelihood's slope, and is always needed. Each other
        belongs to one term. A term is skipped if its cluster is empty, or if its prior
        sd is 0 and the move cannot change that.
        """
        sizes, common = self.state.sizes.T, len(self.common)
        used = np.ones((len(sizes), 1), bool)
        used = np.hstack([used, self.spreads(self.state) > 0])
        own = used[:, 1 + common :]
        if self.offered is not None:
            used[:, 1 + self.common.searchsorted(self.offered)] = own[:] = True
        own &= (sizes > 0).repeat(own.shape[1] // sizes.shape[1], axis=1)
        return used

    def _mean(self, terms: Array) -> Array:
        """Return L' times the field's mean given ``terms``, as (chain, row)."""
        return self._white[:, 0] - (terms[:, None] @ self._white[:, 1:])[:, 0]

    def held(self) -> Array:
        """Return the field's standardised noise ε, as (chain, row)."""
        field = self.state.effects["field"].take(self._order, axis=1)
        return self._factor.times(field) - self._mean(self.terms())

    def stirred(self, rng: np.random.Generator) -> Array:
        """Return the noise ε (chain, row), partly drawn anew.

        That moves the field's large-scale pattern, which updates of single areas change
        only slowly.
        """
        noise = self.held()
        fresh = self.freshness * rng.random((len(noise), 1))
        drawn = rng.normal(size=noise.shape)
        return np.sqrt(1.0 - fresh) * noise + np.sqrt(fresh) * drawn

    def _field(self, held: Array, terms: Array) -> Array:
        """Return the field (chain, row) for new ``terms`` and the noise ``held``."""
        field = self._factor.solve(self._mean(terms) + held)
        return field.take(self._place, axis=1)


def parameterise(
    surrogate: Surrogate,
    target: Target,
    state: State,
    preconditioner: Preconditioner | None = None,
    offered: Array | None = None,
) -> Parameterisation:
    """Return the normal regression by which the coefficients of ``state`` are updated.

    Any field is integrated out, unless there is a ``preconditioner``. ``offered``
    indexes further columns of the design that the move may switch on or off.
    """
    if preconditioner is not None:
        return Preconditioned(surrogate, target, state, offered, preconditioner)
    kind = FieldIntegrated if "field" in state.effects else Parameterisation
    return kind(surrogate, target, state, offered)

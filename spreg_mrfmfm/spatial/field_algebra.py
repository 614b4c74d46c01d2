"""Linear algebra for a field over areas and periods, whose precision matrix is Q ⊗ R.

Q is the precision matrix in space. R is that of an AR(1) series with autocorrelation α
(``persistence``), which `Series` describes. Over a gap of g steps, the series is
multiplied by α^g and gains noise of variance (1 - α^2g) / (1 - α²). Its first value has
variance 1, or 1 / (1 - α²) if the series is stationary. R is tridiagonal.

The moves must factorise Q ⊗ R plus the likelihood's precision. That is cheap if the
latter is diag(d) ⊗ diag(e), a weight for each area times a weight for each period. Let
E = diag(e), E^-½ R E^-½ = U Λ U' and V = E^-½ U. The rotated fields ψ = V⁻¹φ, which we
call modes, are independent, and mode t has the precision λ_t Q + diag(d). So the cost
is that of one map for each period.

Finding U costs the cube of the number of periods. If there are more periods than areas,
space is rotated instead, and the cost is linear in the number of periods.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf

from ..core.arrays import Array
from ..core.band import Factor, check_lapack


@dataclass(frozen=True)
class Series:
    """Each chain's AR(1) model: a value is ``carry`` times the last one, plus noise."""

    carry: Array  # (chain, period - 1): the coefficient of the previous value.
    variance: Array  # (chain, period): the variance of the noise.

    @classmethod
    def of(cls, times: Array, persistence: Array, stationary: bool) -> "Series":
        """Return the model at ``times`` (period,), for each chain's autocorrelation."""
        carry = persistence[:, None] ** np.diff(times)
        variance = np.ones((len(carry), len(times)))
        variance[:, 1:] = (1.0 - carry**2) / (1.0 - persistence[:, None] ** 2)
        if stationary:
            variance[:, 0] /= 1.0 - persistence**2
        return cls(carry, variance)

    @property
    def diagonal(self) -> Array:
        """Return the diagonal of the precision matrix, as (chain, period)."""
        diagonal = 1.0 / self.variance
        diagonal[:, :-1] += self.carry**2 / self.variance[:, 1:]
        return diagonal

    @property
    def beside(self) -> Array:
        """Return the precision matrix's off-diagonal, as (chain, period - 1)."""
        return -self.carry / self.variance[:, 1:]

    @property
    def precision(self) -> Array:
        """Return the precision matrix, as (chain, period, period)."""
        matrix = self.diagonal[..., None] * np.eye(self.variance.shape[1])
        step = np.arange(self.carry.shape[1])
        matrix[:, step, step + 1] = matrix[:, step + 1, step] = self.beside
        return matrix

    @property
    def log_determinant(self) -> Array:
        """Return the log determinant of the precision matrix, as (chain,)."""
        return -np.log(self.variance).sum(1)

    def expected(self, values: Array) -> Array:
        """Return each value's mean given the other periods: (chain, period, area)."""
        beside, total = self.beside[..., None], np.zeros(values.shape)
        total[:, 1:] -= beside * values[:, :-1]
        total[:, :-1] -= beside * values[:, 1:]
        return total / self.diagonal[..., None]

    def times_precision(self, values: Array) -> Array:
        """Return the precision matrix times ``values`` (chain, period, area)."""
        return (values - self.expected(values)) * self.diagonal[..., None]

    def innovations(self, values: Array) -> Array:
        """Return the standardised innovations of ``values`` (chain, period, area)."""
        fresh = values.copy()
        fresh[:, 1:] -= self.carry[..., None] * values[:, :-1]
        return fresh / np.sqrt(self.variance)[..., None]

    def accumulate(self, innovations: Array) -> Array:
        """Return the series (chain, period, area) that has these `innovations`."""
        values = innovations * np.sqrt(self.variance)[..., None]
        for t in range(1, values.shape[1]):
            values[:, t] += self.carry[:, t - 1, None] * values[:, t - 1]
        return values


def _weights(precision: Array, periods: int) -> tuple[Array, Array]:
    """Return weights d (chain, area) and e (chain, period) that fit ``precision``.

    Their product has the same totals by area and by period as ``precision`` (chain,
    row).
    """
    grid = precision.reshape(len(precision), -1, periods)
    totals = grid.sum(1)
    return grid.mean(2), totals / totals.mean(1, keepdims=True)


def separable(precision: Array, periods: int) -> Array:
    """Return an approximation of ``precision`` (chain, row) that is a product.

    Each entry is a positive weight for its area times a positive weight for its period.
    """
    floor = 1e-6 * precision.mean(1, keepdims=True) + 1e-12
    areas, shares = _weights(precision + floor, periods)
    return (areas[..., None] * shares[:, None]).reshape(precision.shape)


@dataclass(frozen=True)
class Rotation:
    """Each chain's change of basis in time, which makes the periods independent.

    The symbols are those of the module's docstring.
    """

    areas: Array  # (chain, area): the weights d.
    roots: Array  # (chain, period, 1): the square roots of the weights e.
    values: Array  # (chain, mode): the eigenvalues λ.
    vectors: Array  # (chain, period, mode): the eigenvectors U.

    @classmethod
    def of(cls, series: Array, precision: Array) -> "Rotation":
        """Return the rotation for the AR(1) precision matrices ``series``.

        ``series`` is (chain, period, period). ``precision`` (chain, row) is the
        likelihood's precision, as `separable` returns it.
        """
        areas, shares = _weights(precision, series.shape[1])
        roots = np.sqrt(shares)[..., None]
        return cls(areas, roots, *np.linalg.eigh(series / roots / roots.mT))

    @property
    def basis(self) -> Array:
        """Return the matrix (chain, period, mode) that turns modes into periods."""
        return self.vectors / self.roots


@dataclass(frozen=True)
class RotatedFactor:
    """A square root L of a panel's precision matrix, with the methods of `Factor`.

    The areas are in the order of the band. Standardised values are rotated back by U,
    so that they do not depend on the signs of its columns, and change smoothly with α.
    """

    rotation: Rotation
    modes: Factor  # It holds one factor for each pair of a chain and a mode.

    @property
    def log_determinant(self) -> Array:
        """Return the log determinant of each chain's root L, as (chain,)."""
        roots, n = self.rotation.roots, self.rotation.areas.shape[1]
        own = self.modes.log_determinant.reshape(len(roots), -1)
        return own.sum(1) + n * np.log(roots).sum((1, 2))

    def _into(self, matrix: Array, values: Array) -> Array:
        """Return ``values`` (chain, ..., row) rotated from periods into modes.

        The result is (chain * mode, ..., area), and ``matrix`` is (chain, period,
        mode).
        """
        chains, periods, _ = matrix.shape
        turned = matrix.mT @ values.reshape(chains, -1, periods).mT
        return turned.reshape(chains * periods, *values.shape[1:-1], -1)

    def _back(self, matrix: Array, values: Array) -> Array:
        """Return ``values`` (chain * mode, ..., area) rotated back into periods.

        The result is (chain, ..., row), and ``matrix`` is (chain, period, mode).
        """
        chains, periods, _ = matrix.shape
        turned = values.reshape(chains, periods, -1).mT @ matrix.mT
        return turned.reshape(chains, *values.shape[1:-1], -1)

    def whiten(self, columns: Array, used: Array | None = None) -> Array:
        """Return L⁻¹ times ``columns``, as (chain, column, row).

        If the mask ``used`` (chain, column) is given, the other columns are not solved
        for.
        """
        turn = self.rotation
        if used is not None:
            used = used.repeat(len(self.modes.values) // len(used), axis=0)
        white = self.modes.whiten(self._into(turn.basis, columns), used)
        return self._back(turn.vectors, white)

    def times(self, vectors: Array) -> Array:
        """Return the transposed root L' times ``vectors``, as (chain, row)."""
        turn = self.rotation
        modes = self.modes.times(self._into(turn.vectors * turn.roots, vectors))
        return self._back(turn.vectors, modes)

    def solve(self, vectors: Array) -> Array:
        """Return the solution x of L'x = ``vectors``, as (chain, row)."""
        turn = self.rotation
        modes = self.modes.solve(self._into(turn.vectors, vectors))
        return self._back(turn.basis, modes)


class SpatialFactor(RotatedFactor):
    """A `RotatedFactor` that rotates the areas, for a panel with many periods."""

    @classmethod
    def of(cls, space: Array, series: Series, precision: Array) -> "SpatialFactor":
        """Return each chain's square root of ``space`` ⊗ R + diag(``precision``).

        ``space`` (chain, area, area) is the precision matrix in space, and R is that of
        the AR(1) model ``series`` in time. ``precision`` (chain, row) must be a weight
        for each area times a weight for each period, as `separable` returns it.
        """
        areas, shares = _weights(precision, series.variance.shape[1])
        roots = np.sqrt(areas)[..., None]
        values, vectors = np.linalg.eigh(space / roots / roots.mT)
        # Each mode in space has a tridiagonal precision matrix. Laid end to end, they
        # form one band, which LAPACK factorises in a single call.
        weights = np.maximum(values, 0.0)[..., None]
        own = weights * series.diagonal[:, None] + shares[:, None]
        band = np.zeros((*own.shape, 2))
        band[..., 0], band[..., :-1, 1] = own, weights * series.beside[:, None]
        check_lapack(dpbtrf(band.reshape(-1, 2).T, lower=1, overwrite_ab=True)[1])
        modes = Factor(band.reshape(len(band), -1, 2))
        return cls(Rotation(shares, roots, values, vectors), modes)

    def _into(self, matrix: Array, values: Array) -> Array:
        """Return ``values`` (chain, ..., row) rotated from areas into modes.

        ``matrix`` is (chain, area, mode), and the result has the shape of ``values``.
        """
        return self._back(matrix.mT, values)

    def _back(self, matrix: Array, values: Array) -> Array:
        """Return ``values`` (chain, ..., row) with ``matrix`` applied over areas."""
        chains, periods = self.rotation.areas.shape
        grid = values.reshape(chains, -1, matrix.shape[1], periods)
        return (matrix[:, None] @ grid).reshape(values.shape)

"""An AR(1) series that is seen at some times, with innovations of variance 1.

It keeps the share α (``persistence``) at each step. Over a gap of g steps it keeps α^g,
and gains the variance (1 - α^2g) / (1 - α²). It starts with one innovation, or if it is
stationary with the variance 1 / (1 - α²), as after an endless gap. Its precision R(α)
is tridiagonal. Values are (chain, period, area).
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array


@dataclass(frozen=True)
class Series:
    carry: Array  # (chain, period - 1); what each period keeps of the one before
    variance: Array  # (chain, period); what it adds

    @classmethod
    def of(cls, times: Array, persistence: Array, stationary: bool) -> "Series":
        carry = persistence[:, None] ** np.diff(times)
        variance = np.ones((len(carry), len(times)))
        variance[:, 1:] = (1.0 - carry**2) / (1.0 - persistence[:, None] ** 2)
        if stationary:
            variance[:, 0] /= 1.0 - persistence**2
        return cls(carry, variance)

    @property
    def diagonal(self) -> Array:
        """Of R."""
        diagonal = 1.0 / self.variance
        diagonal[:, :-1] += self.carry**2 / self.variance[:, 1:]
        return diagonal

    @property
    def beside(self) -> Array:
        """R's entries next to the diagonal."""
        return -self.carry / self.variance[:, 1:]

    @property
    def precision(self) -> Array:
        """R as (chain, period, period)."""
        matrix = self.diagonal[..., None] * np.eye(self.variance.shape[1])
        step = np.arange(self.carry.shape[1])
        matrix[:, step, step + 1] = matrix[:, step + 1, step] = self.beside
        return matrix

    @property
    def log_determinant(self) -> Array:
        return -np.log(self.variance).sum(1)

    def expected(self, values: Array) -> Array:
        """The mean of each value, given those of the other periods."""
        beside, total = self.beside[..., None], np.zeros(values.shape)
        total[:, 1:] -= beside * values[:, :-1]
        total[:, :-1] -= beside * values[:, 1:]
        return total / self.diagonal[..., None]

    def times_precision(self, values: Array) -> Array:
        return (values - self.expected(values)) * self.diagonal[..., None]

    def innovations(self, values: Array) -> Array:
        fresh = values.copy()
        fresh[:, 1:] -= self.carry[..., None] * values[:, :-1]
        return fresh / np.sqrt(self.variance)[..., None]

    def accumulate(self, innovations: Array) -> Array:
        """The inverse of ``innovations``."""
        values = innovations * np.sqrt(self.variance)[..., None]
        for t in range(1, values.shape[1]):
            values[:, t] += self.carry[:, t - 1, None] * values[:, t - 1]
        return values

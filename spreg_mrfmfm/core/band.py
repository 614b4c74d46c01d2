"""Cholesky factors of a graph's Laplacian plus a diagonal, one for each chain.

A map's areas can be ordered so that neighbours are about √n places apart. The matrix is
then a band, which LAPACK factorises in tens of microseconds for a few hundred areas.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtbmv, dtbsv
from scipy.linalg.lapack import dpbtrf, dtbtrs
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from .arrays import Array

_STARTS = 16  # The number of areas from which an order of the areas is tried.


def check_lapack(info: int) -> None:
    """Raise an error if LAPACK's code ``info`` says that its result is not valid."""
    if info:
        raise np.linalg.LinAlgError(
            "The precision matrix of the spatial field is not positive definite in "
            f"floating point (LAPACK's code is {info}). Look for extreme counts, "
            "exposures or spatial weights, or fit the model without a field."
        )


@dataclass(frozen=True)
class Factor:
    """A lower triangular Cholesky factor L for each chain, stored as a band.

    Every array that its methods take or return has the areas in the order
    ``Band.order``.
    """

    values: Array  # (chain, area, diagonal), which is LAPACK's layout, transposed

    @property
    def log_determinant(self) -> Array:
        """Return the log determinant of each chain's factor L, as (chain,)."""
        return np.log(self.values[..., 0]).sum(1)

    def whiten(self, columns: Array, used: Array | None = None) -> Array:
        """Overwrite ``columns`` (chain, column, area) with L⁻¹ times them; return them.

        If the mask ``used`` (chain, column) is given, the columns that it leaves out
        are skipped.
        """
        for chain, (own, block) in enumerate(zip(self.values, columns, strict=True)):
            at = slice(None) if used is None else used[chain]
            solved, info = dtbtrs(own.T, block[at].T, uplo="L", overwrite_b=True)
            check_lapack(info)
            block[at] = solved.T
        return columns

    def times(self, vectors: Array) -> Array:
        """Return the transposed factor L' times ``vectors``, as (chain, area)."""
        return self._apply(dtbmv, vectors)

    def solve(self, vectors: Array) -> Array:
        """Return the solution x of L'x = ``vectors``, as (chain, area)."""
        return self._apply(dtbsv, vectors)

    def _apply(self, routine: Any, vectors: Array) -> Array:
        """Return L' times ``vectors``, or L'⁻¹ times them, by a banded BLAS routine."""
        # Laid end to end, the chains' bands form one block diagonal matrix.
        whole = self.values.reshape(vectors.size, -1).T
        result = routine(len(whole) - 1, whole, vectors.ravel(), lower=1, trans=1)
        return result.reshape(vectors.shape)


def _narrow_order(laplacian: sparse.csr_array) -> Array:
    """Return an order of the areas in which neighbours are few places apart.

    Cuthill and McKee's order is a breadth-first search. On a real map its width depends
    on where the search starts, by up to a factor of two, so several starts are tried.
    """
    usual, links = reverse_cuthill_mckee(laplacian, True), abs(laplacian)
    heads, tails = links.nonzero()
    orders = [usual]
    for start in usual[np.linspace(0, len(usual) - 1, _STARTS).astype(int)]:
        reached = breadth_first_order(links, start, return_predecessors=False)
        orders.append(np.append(reached, usual[~np.isin(usual, reached)]))
    widths = [(p[heads] - p[tails]).max(initial=0) for p in map(np.argsort, orders)]
    return orders[np.argmin(widths)].astype(np.intp)


class Band:
    """A graph Laplacian whose areas are reordered to make it a narrow band matrix.

    ``order`` lists the areas in their new order, and ``place`` gives each area's
    position in that list.
    """

    def __init__(self, laplacian: sparse.csr_array) -> None:
        self.order = _narrow_order(laplacian)
        self.place: Array = np.argsort(self.order)
        lower = sparse.tril(laplacian[self.order][:, self.order]).tocoo()
        diagonals = (lower.row - lower.col).astype(np.intp)
        self.width = int(diagonals.max(initial=0)) + 1
        self._cells = lower.col.astype(np.intp) * self.width + diagonals
        self._entries = lower.data
        # The number of multiplications in one factorisation.
        self.cost = len(self.order) * self.width**2

    def factor(self, weight: Array, diagonal: Array) -> Factor:
        """Return each chain's Cholesky factor of weight · Laplacian + diag(diagonal).

        ``weight`` is (chain,). ``diagonal`` is (chain, area), is positive, and has the
        areas in the order of the band.
        """
        values = np.zeros((*diagonal.shape, self.width))
        entries = np.outer(weight, self._entries)
        values.reshape(len(values), -1)[:, self._cells] = entries
        values[..., 0] += diagonal
        for own in values:
            check_lapack(dpbtrf(own.T, lower=1, overwrite_ab=True)[1])
        return Factor(values)

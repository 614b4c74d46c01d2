"""Read any kind of spatial weights into one symmetric sparse matrix."""

import copy
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.arrays import Array
from .ids import as_index, check_unique, match, reorder
from .limits import check_dense, check_links, check_rows
from .messages import few, plural


@dataclass(frozen=True)
class Weights:
    """The user's spatial weights, with the areas in the order that ``w`` has them."""

    adjacency: sparse.csr_array  # symmetric, no diagonal, mean weight 1
    ids: pd.Index | None  # None for a bare matrix
    resorted: bool  # libpysal sorted the ids, so they may not be in the rows' order
    symmetric: bool  # the pattern was symmetric as given
    lines: tuple[str, ...]  # what was done to it, for the summary
    cells: pd.Index | None  # ``ids`` with their level names, if from a raster's index
    graded: bool  # some area was given unequal weights for its neighbours
    directed: sparse.csr_array  # the values as given, without the diagonal

    @property
    def contiguity_like(self) -> bool:
        """Whether the graph is symmetric and sparse, as Queen or Rook contiguity is."""
        size = self.adjacency.shape[0]
        return self.symmetric and 0 < self.adjacency.nnz <= 8.5 * size

    @property
    def axes(self) -> list[Hashable]:
        """The names of the raster's coordinates that tell its cells apart."""
        if self.cells is None:
            return []
        levels = self.cells.to_frame(index=False).nunique()
        return list(levels.index[levels > 1]) if all(self.cells.names) else []

    def arranged(self, order: Array) -> sparse.csr_array:
        """Return the adjacency of the areas at the positions ``order``."""
        moved = sparse.csr_array(self.adjacency[order][:, order])
        moved.sort_indices()
        # SciPy's choice of index type depends on the format it started from.
        kind = np.int32 if moved.nnz < 2**31 else np.int64
        parts = (moved.data, moved.indices.astype(kind), moved.indptr.astype(kind))
        return sparse.csr_array(parts, shape=moved.shape)


def _from_w(w: Any) -> tuple[Any, pd.Index]:
    """Return the matrix and the ids of a libpysal W."""
    from libpysal.weights import W

    check_rows(len(w.neighbors), "w", "areas")
    check_links(sum(map(len, w.neighbors.values())))
    order = list(w.id_order)
    ids = as_index(order)
    check_unique(ids, "w")
    listed = set(order) == set(w.neighbors)
    if not listed or any(len(w.weights[i]) != len(w.neighbors[i]) for i in order):
        raise ValueError("w's ids, neighbours and weights disagree. Build w again.")
    _positions(ids, [j for i in order for j in w.neighbors[i]])
    # A new W, since w.sparse fills the user's cache, and is stale after an edit.
    fresh = W(w.neighbors, w.weights, order, silence_warnings=True)
    return sparse.coo_array(fresh.sparse), ids


def _from_graph(w: Any) -> tuple[Any, pd.Index]:
    """Return the matrix and the ids of a libpysal Graph."""
    # Graph.sparse can be in another order than unique_ids, after is_sorted=True.
    table = copy.copy(w).adjacency  # copied, so that the user's cache is not filled
    check_links(len(table))
    rows, ids = pd.factorize(table.index.get_level_values(0))
    ids = as_index(ids)
    check_unique(ids, "w")
    columns = _positions(ids, table.index.get_level_values(1))
    entries = (table.to_numpy(float), (rows, columns))
    return sparse.coo_array(entries, shape=(len(ids), len(ids))), ids


def _positions(ids: pd.Index, neighbours: Any) -> Array:
    """Return the position of each neighbour among ``ids``, and refuse unknown ones."""
    neighbours = as_index(neighbours)
    columns = ids.get_indexer(neighbours)
    if (columns < 0).any():
        raise ValueError(
            "w lists neighbours that are not among its ids: "
            f"{few(neighbours[columns < 0].unique())}. Build w again from your areas."
        )
    return columns


def _from_wsp(w: Any) -> tuple[Any, pd.Index]:
    """Return the matrix and the ids of a libpysal WSP."""
    check_links(w.sparse.nnz)
    # A copy, because reading id_order writes to the object.
    return _from_matrix(w.sparse), as_index(copy.deepcopy(w).id_order)


def _cells(w: Any, ids: pd.Index | None) -> pd.Index | None:
    """Return the coordinates of a raster's cells, or None for other weights."""
    index = getattr(w, "index", None)
    if not isinstance(index, pd.Index) or index.equals(pd.RangeIndex(len(index))):
        return None
    numbered = ids is None or ids.equals(pd.RangeIndex(len(ids)))
    return index if numbered or as_index(index).equals(ids) else None


def _from_matrix(w: Any) -> sparse.coo_array:
    """Return a sparse copy of a square matrix of numbers, and refuse anything else."""
    kind = type(w).__name__
    if not sparse.issparse(w):
        if isinstance(w, list | tuple) or getattr(w, "ndim", 0) == 2:
            check_dense(len(w))
        try:
            w = np.ma.filled(w, 0) if np.ma.isMaskedArray(w) else np.asarray(w)
            w = w.astype(float) if w.dtype.kind == "O" or w.dtype == "f2" else w
        except (TypeError, ValueError):
            w = np.asarray(None)
    if w.ndim == 0 or w.dtype.kind not in "biuf":
        raise TypeError(
            "w must be a libpysal W or Graph, or a sparse or dense matrix of numbers, "
            f"not this {kind}. Build one with libpysal.graph.Graph.build_contiguity, "
            "or read a GAL file with libpysal.graph.read_gal."
        )
    if w.ndim != 2 or w.shape[0] != w.shape[1]:
        raise ValueError(
            f"w must be a square matrix, with a row and a column for each area, but "
            f"has shape {w.shape}."
        )
    check_rows(w.shape[0], "w", "areas")
    check_links(w.nnz if sparse.issparse(w) else int(np.count_nonzero(w)))
    # Converting a sparse matrix caches flags on it, so convert a copy.
    return sparse.coo_array(w.copy() if sparse.issparse(w) else w)


def _from_frame(w: pd.DataFrame) -> tuple[Any, pd.Index | None]:
    """Return the matrix of a square DataFrame, and its labels if it has any."""
    if w.shape[0] != w.shape[1]:
        raise ValueError(
            f"w is a DataFrame of shape {w.shape}, not a square matrix. The arguments "
            "are (y, x, w, data), and (formula, data, w) for a formula. For a table "
            "of edges, use libpysal.graph.Graph.from_adjacency."
        )
    matrix = _from_matrix(w)
    numbered = [axis.equals(pd.RangeIndex(len(w))) for axis in w.axes]
    if all(numbered):
        return matrix, None
    order = match(w.index, w.columns)
    if order is None and any(numbered):  # labelled along one side only
        ids = w.columns if numbered[0] else w.index
        check_unique(ids, "w")
        return matrix, as_index(ids)
    mend = "Label both with the areas' ids."
    order = reorder(w.index, "w's rows", w.columns, "w's columns", mend)
    return matrix.tocsc()[:, order].tocoo(), as_index(w.index)


def _read(w: Any) -> tuple[Any, pd.Index | None, bool]:
    """Return the sparse matrix of ``w``, any ids, and whether libpysal sorted them."""
    if isinstance(w, pd.DataFrame):
        return *_from_frame(w), False
    if sparse.issparse(w) or isinstance(w, np.ndarray | list | tuple):
        return _from_matrix(w), None, False
    from libpysal.graph import Graph
    from libpysal.weights import WSP, W

    if isinstance(w, W):
        return *_from_w(w), not w.id_order_set and list(w.neighbors) != w.id_order
    if isinstance(w, Graph | WSP):
        return *(_from_graph(w) if isinstance(w, Graph) else _from_wsp(w)), False
    return _from_matrix(w), None, False


def read_weights(w: Any, weighted: bool) -> Weights:
    """Check ``w``, and return it symmetrised and without its diagonal."""
    given, ids, resorted = _read(w)
    if (cells := _cells(w, ids)) is not None:
        ids = as_index(cells)
    rows, columns, values = given.row, given.col, given.data.astype(float)
    own = rows == columns
    # Inverse distances are infinite on the diagonal, which is dropped anyway.
    for fault, bad in (
        ("missing (NaN)", np.isnan(values)),
        ("negative", values < 0),
        ("infinite", np.isinf(values) & ~own),
    ):
        if bad.any():
            labels = pd.RangeIndex(given.shape[0]) if ids is None else ids
            pairs = zip(labels[rows[bad]], labels[columns[bad]], strict=True)
            raise ValueError(
                f"w has {plural(int(bad.sum()), fault + ' weight')}, between "
                f"{few(pairs)}. Use a positive number for neighbours and 0 otherwise."
            )
    edge = (values > 0) & ~own  # Graph stores an island as an explicit zero
    entries = (values[edge], (rows[edge], columns[edge]))
    directed = sparse.csr_array(entries, shape=given.shape)
    adjacency = sparse.csr_array(directed + directed.T)
    lines = []
    if one_way := adjacency.nnz - directed.nnz:
        lines.append(f"w had {plural(one_way, 'one-way link')}, now made two-way.")
    if loops := len(np.unique(rows[own & (values > 0)])):
        lines.append(f"Dropped {plural(loops, 'link')} from an area to itself.")
    if weighted and adjacency.nnz:
        # Equal weights become exactly 1, and fsum does not depend on the order.
        adjacency.data /= adjacency.data.max()
        adjacency.data /= math.fsum(adjacency.data) / adjacency.nnz
        adjacency.eliminate_zeros()
        lines.append("The values of w were made symmetric and scaled to a mean of 1.")
    else:
        adjacency.data[:] = 1
    starts = directed.indptr[:-1][np.diff(directed.indptr) > 0]
    least, most = (f.reduceat(directed.data, starts) for f in (np.minimum, np.maximum))
    graded = bool((most > least * (1 + 1e-6)).any())
    done = tuple(lines)
    return Weights(adjacency, ids, resorted, not one_way, done, cells, graded, directed)

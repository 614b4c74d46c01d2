"""Extreme inputs get through, and properties that hold for any graph."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from spreg_mrfmfm.inputs import InputWarning, prepare
from support.frames import SIZE, as_w, assert_graph

quick = settings(max_examples=40, derandomize=True, database=None, deadline=None)
patterns = st.integers(2, 8).flatmap(lambda n: arrays(bool, (n, n)))


@pytest.mark.parametrize(
    "counts", [np.eye(SIZE)[0], np.full(SIZE, 10**9), np.eye(SIZE)[0] * 10**9]
)
def test_extreme_counts(data, w, counts):
    areas = prepare(counts, "income", w, data, exposure="population").areas
    np.testing.assert_array_equal(areas.counts, counts)
    assert areas.observed.all()


@pytest.mark.parametrize("weighted", [False, True])
def test_no_edges(data, w, weighted):
    inputs = prepare(
        "cases", "income", 0 * w, data, weighted=weighted, need_graph=False
    )
    assert "42 connected pieces, with 42 isolated areas" in inputs.graph_lines[-1]


def test_two_areas_and_more_coefficients_than_areas(data):
    w = [[0, 1], [1, 0]]
    assert prepare("cases", "income", w, data[:2]).areas.design.shape == (2, 2)
    with pytest.warns(InputWarning, match=r"more coefficients \(3\) than areas \(2\)"):
        inputs = prepare("cases", ["income", "age"], w, data[:2])
    assert inputs.areas.design.shape == (2, 3)


def test_one_area_is_refused():
    with pytest.raises(ValueError, match="At least 2 areas"):
        prepare([3], None, [[0]])


def test_memory_is_linear_in_the_areas():
    size = 100_000
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.poisson(3, size), "x": rng.normal(size=size)})
    data = data.sample(frac=1, random_state=0)
    w = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=300)
    tracemalloc.start()
    try:
        inputs = prepare("y", "x", w, data, ids=data.index)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert inputs.areas.adjacency.nnz == 2 * w.nnz
    assert peak < 1000 * size


@quick
@given(patterns, st.data())
def test_any_graph_follows_its_ids_through_any_order(pattern, source):
    size = len(pattern)
    order = np.array(source.draw(st.permutations(range(size))))
    ids = [f"id{i}" for i in range(size)]
    counts = pd.Series(range(size), ids).iloc[order]
    inputs = prepare(counts, None, as_w(pattern.astype(float), ids), need_graph=False)
    expected = (pattern | pattern.T) & ~np.eye(size, dtype=bool)
    assert_graph(inputs, expected[order][:, order])
    np.testing.assert_array_equal(inputs.areas.counts, order)


@quick
@given(patterns, st.integers(-100, 100))
def test_weighted_graphs_are_symmetric_and_free_of_units(pattern, power):
    w = pattern * np.random.default_rng(0).uniform(1, 9, pattern.shape)
    plain, scaled = (
        prepare([1] * len(w), None, m, weighted=True, need_graph=False).areas.adjacency
        for m in (w, w * 10.0**power)
    )
    np.testing.assert_allclose(scaled.toarray(), plain.toarray().T)
    assert plain.sum() == pytest.approx(plain.nnz)


@quick
@given(
    st.lists(st.integers(0, 10**9), min_size=2, max_size=8).filter(any),
    st.integers(-100, 100),
)
def test_any_counts_as_text_with_a_covariate_in_any_unit(counts, power):
    size = len(counts)
    x = np.arange(size) * 10.0**power
    areas = prepare(list(map(str, counts)), x, np.eye(size, k=1)).areas
    assert areas.counts.tolist() == counts
    np.testing.assert_array_equal(areas.design[:, 1], x)

"""Real maps raise no false alarm, and true alarms are raised."""

import libpysal
import numpy as np
import pytest
from libpysal.graph import Graph, read_gal
from libpysal.weights import KNN, Queen

from spreg_mrfmfm.inputs import InputWarning, prepare
from support.datasets import BORDERS, BUNDLED, EXTERNAL, data_folder, load
from support.frames import assert_graph, assert_identical, shuffled

needs_data = pytest.mark.skipif(data_folder() is None, reason="MRFMFM_DATA is not set")
PANELS = ["glasgow_panel", "ohio", "dowry"]
ALL = [*BUNDLED, *(pytest.param(name, marks=needs_data) for name in EXTERNAL)]


@needs_data
@pytest.mark.parametrize(
    "name",
    [*PANELS, *BORDERS, "germany", "england", "new_york", "midwest", "pennsylvania"],
)
def test_panels_and_other_maps_raise_no_warning(name):
    assert not prepare(**load(name)).notes


@pytest.mark.parametrize("name", ALL)
def test_no_warning_in_any_row_order(name):
    arguments = load(name)
    inputs, data = prepare(**arguments), shuffled(arguments["data"])
    assert not inputs.notes
    moved = prepare(**arguments | {"data": data}).areas
    expected = inputs.areas.take(data.index.to_numpy())
    assert not (moved.adjacency != expected.adjacency).nnz
    np.testing.assert_array_equal(moved.design, expected.design)


@pytest.mark.parametrize("name", ALL)
def test_an_offset_is_refused_only_when_it_is_not_logged(name):
    arguments = dict(load(name))
    exposure = arguments["data"][arguments.pop("exposure")]
    assert not prepare(**arguments, offset=np.log(exposure)).notes
    with pytest.raises(ValueError, match="does not look logged"):
        prepare(**arguments, offset=exposure)


@pytest.mark.parametrize("use_index", [False, True])
def test_queen_built_on_a_shuffled_frame(use_index):
    arguments = load("st_louis")
    arguments = arguments | {"data": shuffled(arguments["data"])}
    w = Queen.from_dataframe(arguments["data"], use_index=use_index)
    assert_identical(prepare(**arguments | {"w": w}), prepare(**arguments))


def test_knn_built_before_or_after_a_shuffle():
    data = load("st_louis")["data"]
    mixed = shuffled(data)
    before, after = (
        prepare("HC8893", None, KNN.from_dataframe(frame, k=5), mixed)
        for frame in (data, mixed)
    )
    assert_identical(before, after)


def test_both_gal_readers_agree():
    path = libpysal.examples.get_path("sids2.gal")
    file = libpysal.io.open(path)
    w = file.read()
    file.close()
    data = shuffled(load("sids")["data"])
    assert_identical(
        prepare("SID74", None, w, data, ids="FIPSNO"),
        prepare("SID74", None, read_gal(path), data, ids="FIPS"),
    )


def test_queen_on_tokyo_is_in_shreds():
    arguments = load("tokyo")
    w = Graph.build_contiguity(arguments["data"], rook=False)
    with pytest.warns(InputWarning, match="23 separate pieces.*fuzzy_contiguity"):
        inputs = prepare(**arguments | {"w": w})
    assert "23 connected pieces, with 10 isolated areas" in inputs.graph_lines[-1]


@pytest.mark.parametrize("kind", ["higher order", "distance band"])
def test_fifty_neighbours(kind):
    arguments = load("tokyo")
    data = arguments["data"]
    if kind == "higher order":
        w = arguments["w"].higher_order(4, lower_order=True)
    else:
        w = Graph.build_distance_band(data.centroid, 30_000)
    inputs = prepare(**arguments | {"w": w})
    assert inputs.areas.adjacency.nnz > 50 * len(data)
    assert_graph(inputs, w.sparse.toarray() != 0)
    renumbered = shuffled(data).reset_index(drop=True)
    with pytest.warns(InputWarning, match="does not match the geometry"):
        prepare(**arguments | {"w": w, "data": renumbered})


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_rings_of_one_higher_order_are_not_taken_for_a_shuffle(order):
    arguments = load("st_louis")
    assert not prepare(**arguments | {"w": arguments["w"].higher_order(order)}).notes


@needs_data
def test_real_islands_are_reported_without_a_warning():
    assert (
        "4 connected pieces, with 3 isolated areas"
        in prepare(**load("scotland")).graph_lines[-1]
    )


@needs_data
@pytest.mark.parametrize("name", PANELS)
def test_a_real_panels_running_totals_are_refused(name):
    arguments = load(name)
    data, y = arguments["data"].sort_values("year"), arguments["y"]
    data[y] = data.groupby(arguments["ids"])[y].cumsum()
    with pytest.raises(ValueError, match="looks cumulative"):
        prepare(**arguments | {"data": data})

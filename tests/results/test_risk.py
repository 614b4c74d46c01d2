"""Risks, boundaries and the web map."""

import sys
import tracemalloc

import geopandas
import numpy as np
import pytest
import shapely
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import stats

from support.fits import MODELS, UNCONVERGED, lattice, quick_fit

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)


def test_risk_summarises_each_areas_draws(st_louis):
    model, data = st_louis
    betas = model.to_arviz().posterior["local_betas"].to_numpy()
    rates = np.exp((betas * model.x).sum(-1)).reshape(-1, model.n)
    overall, found = data["HC8893"].sum() / data["PO8893"].sum(), model.risk(1.2)
    columns = "rate relative_risk lower upper exceedance geometry"
    assert list(found) == columns.split()
    assert found.index.equals(data.index) and found.crs == data.crs
    assert_allclose(found["rate"] * data["PO8893"], model.predy[:, 0])
    assert_allclose(found["relative_risk"], rates.mean(0) / overall)
    assert_allclose(found["upper"], np.quantile(rates, 0.975, axis=0) / overall)
    assert_allclose(found["exceedance"], (rates > 1.2 * overall).mean(0))
    assert_allclose(model.risk(reference=1)["relative_risk"], found["rate"])


@pytest.mark.filterwarnings("ignore::spreg_mrfmfm.InputWarning")
@pytest.mark.parametrize("name", ["glm", "car", "bym", "lgp"])
def test_areas_without_a_count_or_people_have_a_risk(name):
    given = lattice()
    given["data"].loc["id0", ["y", "pop"]] = 0
    given["data"]["y"] = given["data"]["y"].mask(given["data"].index == "id1")
    found = MODELS[name](**given, seed=0).risk()
    assert (found["lower"] > 0).all() and (found["lower"] < found["upper"]).all()


def test_risk_includes_the_areas_own_gamma_effect():
    given = lattice()
    data = given["data"]
    data.loc["id7", "y"] *= 8
    one = {"k_prior": stats.randint(1, 2), "draws": 200}
    model = quick_fit(**given, random_effects="gamma", **one)
    shape = model.to_arviz().posterior["gamma_sd"].to_numpy().reshape(-1, 1) ** -2.0
    mean = model.predy[:, 0]
    shrunk = (mean * (shape + model.y[:, 0]) / (shape + mean)).mean(0)
    assert_allclose(model.risk()["rate"] * data["pop"], shrunk, rtol=0.08)
    assert shrunk[7] > 1.5 * mean[7]


@pytest.mark.parametrize("name", ["threshold", "reference"])
@pytest.mark.parametrize("value", [0, np.nan, "1"])
def test_risk_refuses_bad_numbers(st_louis, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        st_louis[0].risk(**{name: value})


def test_boundaries_agree_with_coclustering_and_lie_on_both_outlines(st_louis):
    model, data = st_louis
    found = model.boundaries()
    one, other = (data.index.get_indexer(found[k]) for k in ("focal", "neighbor"))
    assert 2 * len(found) == Graph.build_contiguity(data, rook=False).n_edges
    assert_allclose(found["prob_differ"], 1 - model.coclustering()[one, other], 0, 1e-6)
    assert found.crs == data.crs and not found.is_empty.any()
    for side in (one, other):
        near = shapely.buffer(data.boundary.to_numpy()[side], 0.01)
        assert shapely.covers(near, found.geometry.to_numpy()).all()


def test_borders_of_slivers_corners_and_strangers():
    boxes = [(0, 0, 1, 1), (1.001, 0, 2, 1), (-1, 1, 0, 2), (5, 5, 6, 6), (0, -1, 1, 0)]
    data = geopandas.GeoDataFrame(
        {"y": [1, 50, 9, 200, 4], "key": list("abcde")},
        geometry=[shapely.box(*box) for box in boxes],
    )
    w = Graph.from_dicts({"a": list("bcde")} | {key: ["a"] for key in "bcde"})
    model = quick_fit("y", None, w, data, ids="key")
    found = model.boundaries().set_index("neighbor")
    assert_allclose(found.length, [1, 0, 0, 1], atol=0.03)
    assert 0 < found.length["c"] < 1e-9 and found.is_empty["d"]
    drawn = model.plot_boundaries().collections[-1]
    chances = found["prob_differ"].drop("c").loc[lambda p: p >= 0.05]
    assert_allclose(np.sort(drawn.get_linewidth()), 3 * np.sort(chances))


def test_neither_builds_a_matrix_of_all_pairs():
    n = 3000
    line = Graph.from_arrays(np.arange(n), (np.arange(n) + 1) % n, np.ones(n)).sparse
    model = quick_fit(np.arange(n) % 7, None, line, draws=4, burn=0)
    tracemalloc.start()
    sizes = len(model.boundaries()), len(model.risk())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sizes == (n, n) and peak < n * n / 2


def test_web_map_has_its_layers_and_keeps_names_as_text():
    given = lattice()
    name = "<b>R&D</b> {{ 6 * 7 }} `${x}` \\ 'é\"</script>"
    data = given["data"].rename(index={"id0": name}).rename_axis("<i>key")
    w = given["w"].sparse
    model = quick_fit(**given | {"data": data, "w": w}, name_y="<u>{% y")
    page = model.explore(crs=4326, tiles=None)
    layers = [v for v in page._children.values() if hasattr(v, "data")]
    titles = ["Clusters", "Relative risk", "P(risk above 1)", "Certainty"]
    assert [layer.layer_name for layer in layers] == titles
    shown = layers[0].data["features"][0]["properties"]
    assert shown["<\u2060i>\u2060key"].replace("\u2060", "") == name
    assert shown["Relative risk"].startswith(
        f"{model.risk()['relative_risk'].iloc[0]:.2f}"
    )
    text = page.get_root().render()
    for markup in ("R&D", "<i>", "u003ci", "<u>", "u003cu", "6 * 7", "`${x}"):
        assert markup not in text
    assert "tileLayer" not in text and data.crs is None


def test_web_map_says_what_it_lacks(st_louis, monkeypatch):
    model = MODELS["glm"](**lattice(), seed=0)
    with pytest.raises(ValueError, match=r"explore\(crs=4326\).*set_crs"):
        model.explore()
    with pytest.raises(ValueError, match="Leave it out"):
        st_louis[0].explore(crs=3857)
    assert "Clusters" not in model.explore(crs=4326).get_root().render()
    monkeypatch.setitem(sys.modules, "folium", None)
    with pytest.raises(ImportError, match="pip install folium"):
        model.explore(crs=4326)

"""Predictions for some of the fitted areas, and for new ones."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from spreg_mrfmfm import InputWarning, MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson
from spreg_mrfmfm.core import graph
from spreg_mrfmfm.results.predictions import draw_labels
from spreg_mrfmfm.spatial.new_areas import Extension
from support.fits import MODELS, UNCONVERGED, lattice, quick_fit

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
# Three that touch each other, one by itself, and one on the edge.
NEW = ["id18", "id19", "id27", "id45", "id60"]
MEANS = ["predy", "lower", "upper"]


def split(given, new=NEW):
    """The arguments without the areas ``new``; all the data; and the whole graph."""
    data, w = given["data"], Graph.from_W(given["w"])
    kept = data.drop(index=new)
    return given | {"data": kept, "w": w.subgraph(kept.index)}, data, w


@pytest.fixture(scope="module")
def car():
    given, data, w = split(lattice(8))
    return MODELS["car"](**given, seed=0), data, w


@pytest.fixture
def extension():
    """A chain of three that hangs from two fitted areas, a pair adrift, an island."""
    among = np.zeros((6, 6))
    among[[0, 1, 3], [1, 2, 4]] = 1.0, 2.0, 1.0
    links = np.zeros((6, 3))
    links[[0, 2], [0, 2]] = 1.0, 0.5
    among += among.T
    return Extension(graph.Graph(sparse.csr_array(among)), sparse.csr_array(links))


@pytest.mark.parametrize("rho", [0.7, 1.0])
def test_the_field_has_its_exact_conditional(extension, rho):
    rng, count, known = np.random.default_rng(0), 40_000, np.array([1.0, -2.0])
    given = rng, np.tile(known, (count, 1)), np.full(count, 0.25)
    if rho < 1:
        drawn = extension.leroux(*given, np.full(count, rho))
    else:
        drawn = extension.intrinsic(*given)
    among, links = extension.among.adjacency.toarray(), extension.links.toarray()
    laplacian = np.diag(among.sum(1) + links.sum(1)) - among
    inverse = np.linalg.pinv(rho * laplacian + (1 - rho) * np.eye(6))
    assert_allclose(drawn.mean(0), rho * inverse @ links[:, [0, 2]] @ known, atol=0.02)
    assert_allclose(np.cov(drawn.T), 0.25 * inverse, atol=0.025)


def test_labels_have_their_exact_conditional(extension):
    rng, count, smoothness = np.random.default_rng(0), 10_000, 2.0
    log_weights = np.log([0.6, 0.3, 0.1])
    prior = np.tile(log_weights[:, None], count), np.full(count, smoothness)
    drawn = draw_labels(rng, extension, np.tile([1, 2], (count, 1)), *prior)
    every = np.array(list(product(range(3), repeat=6)))
    agreement = extension.among.agreement(every)
    agreement += (every[:, 0] == 1) + 0.5 * (every[:, 2] == 2)
    mass = np.exp(log_weights[every].sum(1) + smoothness * agreement)
    for label in range(3):
        exact = mass @ (every == label) / mass.sum()
        assert_allclose((drawn == label).mean(0), exact, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fit",
    [
        partial(CARPoisson, thin=1),
        partial(CARPoisson, kind="bym", thin=1),
        MODELS["lgp"],
        partial(MRFMFMPoisson, paper=True, smoothness=0.3),
        partial(RegimePoisson, n_clusters=2, random_effects=None, thin=1),
    ],
    ids=["car", "bym", "lgp", "mrfmfm", "regimes"],
)
def test_new_areas_agree_with_a_fit_that_kept_them_without_counts(fit):
    """Bounds are compared by their level: between two clusters their value jumps."""
    whole, run = lattice(8), {"draws": 300, "burn": 80, "chains": 8, "seed": 0}
    given, data, w = split(whole)
    found = fit(**given, **run).predict(data.loc[NEW], w=w)
    blank = data.assign(y=data["y"].mask(data.index.isin(NEW)))
    with pytest.warns(InputWarning, match="missing"):
        refit = fit(**whole | {"data": blank}, **run)
    narrow, kept, wide = (refit.predict(level=v).loc[NEW] for v in (0.85, 0.95, 0.99))
    half = np.log(kept["upper"] / kept["lower"]) / 2
    assert (np.log(found["predy"] / kept["predy"]).abs() < 0.25 * half).all()
    assert found["lower"].between(wide["lower"], narrow["lower"]).all()
    assert found["upper"].between(narrow["upper"], wide["upper"]).all()


def test_the_fields_level_is_put_back_for_an_island():
    """Leroux's prior centres an island on the constant without the field's average."""
    given, data, _ = split(lattice(8), ["id0"])
    model = MODELS["car"](**given, seed=0, draws=500)
    w = Graph.from_dicts(given["w"].neighbors | {"id0": []})
    draws, row = model._fit.posterior.draws, data.loc[["id0"]]
    with pytest.warns(InputWarning, match="predy is the median in 1 row"):
        found = model.predict(row, 0.5, w=w).iloc[0]
    centre = model._fit.beta_draws @ [1, row["a"].item()] - draws.shared["level"][:, 0]
    spread = np.sqrt(draws.effects["tau2"] / (1 - draws.effects["rho"]))
    noise = np.random.default_rng(0).standard_normal((50, len(spread)))
    quartiles = np.quantile(centre + spread * noise, [0.5, 0.25, 0.75])
    logs = np.log(found[MEANS] / row["pop"].item())
    assert_allclose(logs, quartiles, atol=0.15 * (quartiles[2] - quartiles[1]))


@pytest.mark.parametrize("name", MODELS)
def test_a_subset_comes_in_its_own_order(name):
    given = lattice()
    model, some = MODELS[name](**given, seed=0), given["data"].iloc[[30, 2, 11]]
    found = model.predict(some).filter(MEANS)
    assert_frame_equal(found, model.predict().loc[some.index, found.columns])


def test_every_way_to_give_the_new_map_agrees(car):
    model, data, w = car
    expected = model.predict(data.loc[NEW], w=w)[MEANS]
    whole = model.predict(data.sample(frac=1, random_state=0), w)
    assert_frame_equal(whole.loc[NEW, MEANS], expected)
    assert_allclose(whole["predy"][model.effects.index], model.predy[:, 0])
    assert_frame_equal(model.predict(data.loc[NEW[:1]], w)[MEANS], expected[:1])
    matrix = pd.DataFrame(w.sparse.toarray(), w.unique_ids, w.unique_ids)
    stacked = [*model.effects.index, *NEW]
    for rows, order in ((NEW, stacked), (data.index, data.index)):
        found = model.predict(data.loc[rows], w=matrix.loc[order, order].to_numpy())
        assert_frame_equal(found.loc[NEW, MEANS], expected)


def test_a_formula_with_an_id_column_and_weights():
    given, data, w = split(lattice(8))
    rng = np.random.default_rng(0)
    values = w.adjacency * rng.uniform(1, 9, w.n_edges)
    w, tenfold = Graph(values), Graph(10 * values)
    data, kept = (d.reset_index(names="key") for d in (data, given["data"]))
    options = {"exposure": "pop", "ids": "key", "weighted": True}
    model = CARPoisson.from_formula(
        "y ~ center(a)", kept, w.subgraph(kept["key"]), **options, draws=30, seed=0
    )
    new = data[data["key"].isin(NEW)].reset_index(drop=True)
    found = model.predict(new, w=w)[MEANS]
    assert_frame_equal(found, model.predict(new, w=tenfold)[MEANS], rtol=1e-6)
    assert_allclose(found, model.predict(data, w=w)[MEANS][data["key"].isin(NEW)])


def test_refusals(car):
    model, data, w = car
    with pytest.raises(ValueError, match="5 areas that the fit does not.*pass a w"):
        model.predict(data)
    with pytest.raises(ValueError, match="w lacks 1 area of the fit: 'id0'"):
        model.predict(data.loc[NEW], w=w.subgraph(data.index[1:]))
    with pytest.raises(ValueError, match="w lacks 1 area of the data: 'moon'"):
        model.predict(data.loc[NEW].rename(index={"id18": "moon"}), w=w)
    with pytest.raises(TypeError, match="must be a DataFrame"):
        model.predict(w=w)
    order = np.random.default_rng(0).permutation(len(data))
    with pytest.raises(ValueError, match="ids seem to name other areas"):
        model.predict(data.loc[NEW], w=w.sparse[order][:, order])
    given = split(lattice(8))[0]
    with pytest.raises(ValueError, match="only a model with draws"):
        MODELS["gwr"](**given).predict(data, w=w)
    bare = MODELS["glm"](
        **given | {"exposure": given["data"]["pop"].to_numpy()}, seed=0
    )
    with pytest.raises(ValueError, match="exposure of new areas is unknown"):
        bare.predict(data, w=w)


def test_a_renumbered_subset_is_not_taken_for_the_first_areas():
    given = lattice()
    data = given["data"].reset_index(drop=True)
    model = quick_fit(**given | {"data": data, "w": given["w"].sparse})
    some = data[20:].reset_index(drop=True)
    with pytest.raises(ValueError, match="under other index labels"):
        model.predict(some)
    with pytest.raises(ValueError, match="in other rows"):
        model.predict(some[["a", "pop"]])
    with pytest.warns(InputWarning, match="numbered from 0"):
        model.predict(some[["a", "pop"]] + 1)

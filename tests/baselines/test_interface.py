"""What every baseline promises, whatever its model."""

import pickle
import subprocess
import sys
import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson, GWRPoisson, SVCPoisson
from spreg_mrfmfm.inputs import InputWarning, prepare
from spreg_mrfmfm.mcmc.convergence import ConvergenceWarning
from support.datasets import data_folder, load
from support.fits import BRIEF, DOUBTFUL, MODELS, UNCONVERGED, lattice

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
every_model = pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)


def assert_sound(model):
    seen = model._fit.inputs.areas.observed
    for values in (model.betas, model.vm, model.predy, model.u[seen], model.elpd_loo):
        assert np.isfinite(values).all()
    assert np.array_equal(np.isnan(model._fit.scores.loo), ~seen)
    assert model.elpd_loo < 0
    assert max(map(len, model.summary.splitlines())) == 84


@every_model
def test_attributes_pickling_and_untouched_input(build):
    arguments = lattice()
    before = pickle.dumps((arguments["data"], np.random.get_state()))
    model = build(**arguments, seed=0, name_ds="grid")
    assert pickle.dumps((arguments["data"], np.random.get_state())) == before
    assert_sound(model)
    assert model.name_x == list(model.output["var_names"]) == ["CONSTANT", "a"]
    shapes = [v.shape for v in (model.betas, model.std_err, model.vm, model.u)]
    assert shapes == [(2, 1), (2,), (2, 2), (36, 1)]
    assert model.betas[1, 0] == pytest.approx(0.3, abs=0.15)
    assert list(model.diagnostics) == ["r_hat", "ess_bulk"]
    assert isinstance(model.converged, bool) and np.isfinite(model.moran_i)
    assert "grid" in model.summary and len(repr(model)) < 80
    assert pickle.loads(pickle.dumps(model)).summary == model.summary
    assert r"\begin{tabular}" in build(**arguments, latex=True, seed=0).summary


@every_model
def test_all_ways_in_give_one_result(build):
    arguments = lattice()
    data, w = arguments["data"], arguments["w"]
    model, options = build(**arguments, seed=1), build.keywords | {"seed": 1}
    same = [
        build(**arguments, seed=1, n_jobs=2),
        build.func.from_formula("y ~ a", data, w, exposure="pop", **options),
        build.func.from_inputs(prepare(**arguments), **options),
    ]
    if build.func is not CARPoisson:
        same.append(build(**arguments | {"w": None}, seed=1))
    for other in same:
        np.testing.assert_array_equal(other.predy, model.predy)
        assert other.elpd_loo == model.elpd_loo


@every_model
def test_row_order_and_units_do_not_matter(build):
    arguments = lattice()
    model, data = build(**arguments, seed=1), arguments["data"]
    changed = data.assign(a=1e6 * data["a"] + 3e6, pop=data["pop"] * 1e3)[::-1]
    other = build(**arguments | {"data": changed}, seed=1)
    np.testing.assert_allclose(other.predy[::-1], model.predy, rtol=0.01)
    assert 1e6 * other.betas[1, 0] == pytest.approx(model.betas[1, 0], rel=0.01)


@every_model
def test_missing_counts_are_predicted_and_warned_of_once(build):
    arguments = lattice()
    data = arguments["data"]
    truth = data.loc["id14", "y"]
    data["y"] = data["y"].mask(data.index == "id14")
    data.loc["id3", ["y", "pop"]] = 0
    with pytest.warns(InputWarning):
        inputs = prepare(**arguments)
    model = build.func.from_inputs(inputs, **build.keywords, seed=0)
    assert_sound(model)
    assert model.predy[3] == 0 and np.isnan(model.u[14])
    assert abs(model.predy[14, 0] - truth) < 4 * np.sqrt(truth)
    assert "Missing counts" in model.summary


def extreme(name):
    arguments, rng = lattice(), np.random.default_rng(0)
    data = arguments["data"]
    if name == "huge":
        data["y"] = np.round(1e9 * rng.lognormal(0, 0.5, 36))
    elif name == "one huge":
        data.loc["id8", "y"] = 10**9
    elif name == "sparse":
        data["y"] = 3 * data.index.isin(["id8", "id27"])
    elif name == "separated":
        data["a"] = np.arange(36) % 5 == 0
        data["y"] *= ~data["a"]
    elif name == "no edges":
        arguments["w"] = sparse.csr_array((36, 36))
        arguments["strict"] = False
    elif name == "pieces":
        piece = np.minimum(np.arange(36), 33) // 12 + np.maximum(np.arange(36), 33)
        arguments["w"] = arguments["w"].sparse.toarray() * (piece == piece[:, None])
    elif name == "no constant":
        arguments |= {"constant": False, "exposure": None}
    elif name == "two areas":
        arguments |= {"data": data[:2], "x": None, "w": 1 - np.eye(2)}
    return arguments


@every_model
@pytest.mark.filterwarnings(DOUBTFUL)
@pytest.mark.parametrize(
    "name",
    ["huge", "one huge", "sparse", "separated", "no edges", "pieces", "no constant"]
    + ["two areas"],
)
def test_extremes_run_without_overflow(build, name):
    if build.func is GWRPoisson and name == "two areas":
        with pytest.raises(ValueError, match="needs at least 4 observed areas"):
            build(**extreme(name))
    elif build.func in (GWRPoisson, SVCPoisson) and name == "separated":
        with pytest.raises(ValueError, match="no cases"):
            build(**extreme(name))
    else:
        assert_sound(build(**extreme(name), seed=0))


@every_model
@pytest.mark.filterwarnings(DOUBTFUL)
def test_all_zeros_are_refused(build):
    arguments = lattice()
    arguments["data"]["y"] = 0
    with pytest.raises(ValueError, match="Every count in 'y' is zero"):
        build(**arguments)


@every_model
@pytest.mark.skipif(data_folder() is None, reason="needs MRFMFM_DATA")
def test_scotland_with_its_islands(build):
    assert_sound(build(**load("scotland"), seed=0))


@pytest.mark.parametrize(
    ("model", "option"),
    [
        (CARPoisson, {"kind": "icar"}),
        (CARPoisson, {"draws": 0}),
        (CARPoisson, {"thin": 1.5}),
        (GLMPoisson, {"chains": True}),
        (GLMPoisson, {"burn": -1}),
        (GLMPoisson, {"seed": "1"}),
        (SVCPoisson, {"n_jobs": 0}),
        (SVCPoisson, {"spherical": "yes"}),
        (GWRPoisson, {"bandwidth": 10.5}),
        (GWRPoisson, {"latex": 1}),
    ],
)
def test_bad_options_are_refused_before_the_data_are_read(model, option):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(option))} must"):
        model.from_formula("y ~ absent", pd.DataFrame(), **option)


def test_what_a_model_lacks_is_named():
    arguments = lattice()
    with pytest.raises(TypeError, match="needs spatial weights"):
        CARPoisson(**arguments | {"w": None})
    with pytest.raises(ValueError, match="GB of memory"):
        CARPoisson(**arguments, draws=10**11)
    data = arguments["data"]
    plain = arguments | {"data": pd.DataFrame(data.drop(columns="geometry"))}
    for model in (GWRPoisson, SVCPoisson):
        with pytest.raises(ValueError, match="no geometry"):
            model(**plain)
        given = model(**plain, coords=geopandas.GeoSeries.get_coordinates(data))
        assert given.elpd_loo == model(**arguments).elpd_loo


def test_short_chains_warn_at_the_users_line_and_in_the_summary():
    with pytest.warns(ConvergenceWarning, match="Raise thin") as caught:
        model = CARPoisson(**lattice(), **BRIEF, seed=0)
    assert [w.filename for w in caught] == [__file__]
    assert not model.converged and "have not converged" in model.summary
    with warnings.catch_warnings(action="error"):
        assert GLMPoisson(**lattice(), seed=np.random.default_rng(0)).converged


def test_heavy_imports_wait_and_leave_the_warning_filters_alone():
    script = """
import sys, warnings
import numpy as np
from spreg_mrfmfm.baselines import GWRPoisson
assert not {"mgwr", "esda", "matplotlib.pyplot"} & set(sys.modules)
import scipy.spatial
rng = np.random.default_rng(0)
before = list(warnings.filters), np.geterr()
GWRPoisson(rng.poisson(9, 20), None, coords=rng.random((20, 2)))
assert (warnings.filters, np.geterr()) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)

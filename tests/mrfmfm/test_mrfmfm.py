"""The estimator's contract."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from scipy import stats
from sklearn.metrics import adjusted_rand_score, rand_score

from spreg_mrfmfm import MLG, ConvergenceWarning, InputWarning, MRFMFMPoisson
from spreg_mrfmfm.mrfmfm import sweep
from spreg_mrfmfm.mrfmfm.sweep import MIXTURE
from spreg_mrfmfm.simulate import georgia_scenario
from support.datasets import BUNDLED, EXTERNAL, data_folder, load
from support.fits import QUICK, UNCONVERGED, quick_fit


def scenario(number):
    data = georgia_scenario(number, seed=0)
    w = Graph.build_contiguity(data, rook=False)
    return {"y": "y", "x": ["x1", "x2"], "w": w, "data": data, "constant": False}


@pytest.mark.parametrize("number", [1, 3])
def test_the_papers_model_finds_the_papers_clusters(number):
    given = scenario(number)
    model, truth = MRFMFMPoisson(**given, paper=True, seed=0), given["data"]
    assert model.nr == truth["true_cluster"].nunique()
    assert rand_score(truth["true_cluster"], model.clusters) >= 0.99
    assert ((model.local_betas["x1"] - truth["beta1"]) ** 2).mean() < 0.02
    assert model.smoothness == model.tuning["elpd_loo"].idxmax()
    assert model.tuning.loc[model.smoothness, "elpd_loo"] == pytest.approx(
        model.elpd_loo
    )
    assert model.tuning.loc[0, "draws"] < model.tuning.loc[model.smoothness, "draws"]


def test_car_effect_under_potts_keeps_strong_clusters_and_finds_the_field():
    given = scenario(2)
    options = {"partition_prior": "potts", "k_prior": stats.randint(1, 6), "burn": 150}
    model = quick_fit(**given, **options, random_effects="car", smoothness=1, draws=100)
    truth = given["data"]
    assert rand_score(truth["true_cluster"], model.clusters) >= 0.99
    assert np.corrcoef(model.to_frame()["field"], truth["effect"])[0, 1] > 0.6


def test_potts_prior_finds_a_weak_cluster():
    given, rng = scenario(1), np.random.default_rng(0)
    truth = given["data"]["true_cluster"].to_numpy()
    options = {"partition_prior": "potts", "k_prior": stats.randint(1, 6), "burn": 200}
    y = rng.poisson(20 * 1.6**truth)
    model = quick_fit(y, None, given["w"], smoothness="auto", draws=200, **options)
    assert adjusted_rand_score(truth, model.clusters) > 0.7
    assert model.tuning["smoothness"].tolist() == pytest.approx([model.smoothness])
    assert "Potts prior's normalising constant" in model.summary


def test_shapes_and_names(st_louis):
    model, data = st_louis
    k = model.nr * 3
    assert (model.n, model.kr, model.k) == (78, 3, k)
    assert (model.betas.shape, model.vm.shape, model.std_err.shape) == (
        (k, 1),
        (k, k),
        (k,),
    )
    assert model.name_x[:4] == ["0_CONSTANT", "0_RDAC90", "0_PE87", "1_CONSTANT"]
    np.testing.assert_array_equal(model.y[:, 0], data["HC8893"])
    np.testing.assert_allclose(model.u, model.y - model.predy)
    assert np.corrcoef(model.predy[:, 0], data["HC8893"])[0, 1] > 0.99
    np.testing.assert_array_equal(
        model.coefficients.to_numpy().ravel(), model.betas[:, 0]
    )
    assert model.labels.index.equals(data.index) and model.labels.name == "cluster"
    assert model.regimes == model.labels.tolist()
    assert (np.diff(np.bincount(model.clusters)) <= 0).all()
    assert model.n_clusters_posterior.sum() == pytest.approx(1)
    assert model.n_components_posterior.sum() == pytest.approx(1)
    assert (model.output["lower"] < model.output["upper"]).all()
    assert len(repr(model)) < 100


def test_same_seed_same_result_and_nothing_else_touched():
    given = load("st_louis")
    before, state = given["data"].copy(), np.random.get_state()[1].copy()
    first, again, other = (quick_fit(**given, seed=seed) for seed in (1, 1, 2))
    assert first.summary == again.summary != other.summary
    assert given["data"].equals(before)
    np.testing.assert_array_equal(np.random.get_state()[1], state)
    drawn = [quick_fit(**given, seed=np.random.default_rng(5)) for _ in range(2)]
    assert drawn[0].summary == drawn[1].summary


def test_row_order_and_kind_of_weights_change_no_draw():
    given = load("st_louis")
    model = quick_fit(**given)
    shuffled = given["data"].sample(frac=1, random_state=1)
    other = quick_fit(
        **given | {"data": shuffled, "w": given["w"].transform("r").to_W()}
    )
    pd.testing.assert_frame_equal(other.local_betas.sort_index(), model.local_betas)
    assert other.elpd_loo == pytest.approx(model.elpd_loo)


def test_units_do_not_matter():
    given = load("st_louis")
    data = given["data"].eval("PE87 = PE87 * 1e6 + 3e7").eval("PO8893 = PO8893 / 1e5")
    model, other = quick_fit(**given), quick_fit(**given | {"data": data})
    np.testing.assert_array_equal(model.clusters, other.clusters)
    np.testing.assert_allclose(other.predy, model.predy, rtol=1e-6)
    np.testing.assert_allclose(
        other.local_betas["PE87"] * 1e6, model.local_betas["PE87"], atol=1e-6
    )


def test_formula_is_the_same_model():
    given = load("st_louis")

    def same(values):
        return values

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = MRFMFMPoisson.from_formula(
            "HC8893 ~ RDAC90 + same(PE87)",
            given["data"],
            given["w"],
            exposure="PO8893",
            **QUICK,
        )
    np.testing.assert_array_equal(model.betas, quick_fit(**given).betas)
    with pytest.raises(TypeError, match="smothness"):
        MRFMFMPoisson.from_formula("HC8893 ~ 1", given["data"], given["w"], smothness=1)


@pytest.mark.filterwarnings(UNCONVERGED)
def test_a_formula_model_pickles_without_its_callers_variables():
    given, scale, _unpicklable = load("st_louis"), 10.0, (i for i in range(3))
    formula = "HC8893 ~ I(PE87 / scale)"
    with pytest.warns(ConvergenceWarning):
        model = MRFMFMPoisson.from_formula(formula, given["data"], given["w"], **QUICK)
    np.testing.assert_allclose(model.x[:, 1] * scale, given["data"]["PE87"])
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(copy.predict(given["data"])["predy"], model.predy[:, 0])


def test_lpml_can_choose():
    model = quick_fit(**load("st_louis"), smoothness=[0.5, 0, 0.1], criterion="lpml")
    assert model.tuning.index.tolist() == [0, 0.1, 0.5]
    assert model.smoothness == model.tuning["lpml"].idxmax()


def test_short_chains_warn_at_the_users_line_and_say_what_to_do():
    with pytest.warns(ConvergenceWarning, match="draws=") as caught:
        model = MRFMFMPoisson(
            **load("st_louis"), paper=True, smoothness=0, draws=20, burn=0, seed=0
        )
    assert caught[0].filename == __file__
    assert not model.converged and "have not converged" in model.summary


def test_sampling_is_extended_only_by_default_and_within_its_limit(monkeypatch):
    given = load("st_louis") | {"smoothness": 0.0, "burn": 20, "chains": 1}
    assert quick_fit(**given, draws=50).tuning["draws"].item() == 50
    monkeypatch.setattr("spreg_mrfmfm.mcmc.runner._LEAST_BUDGET", 0)
    sweeps = []
    for budget in (0, 8e6):
        monkeypatch.setattr(sweep, "MIXTURE", replace(MIXTURE, budget=budget))
        sweeps.append(quick_fit(**given, draws=None)._fit.run.sweeps)
    assert sweeps[0] == 20 + 64 < sweeps[1] < 8e6 / 15_000


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_bar(capsys, progress):
    quick_fit(**load("st_louis"), progress=progress)
    assert ("sweep" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"smoothness": -1}, ValueError, "smoothness"),
        ({"smoothness": [0, np.nan]}, ValueError, "smoothness"),
        ({"smoothness": []}, ValueError, "smoothness"),
        ({"smoothness": "best"}, ValueError, "smoothness"),
        ({"smoothness": None}, TypeError, "smoothness"),
        ({"criterion": "aic"}, ValueError, "'loo', 'lpml'"),
        ({"gamma": 0}, ValueError, "gamma"),
        ({"gamma": 2, "partition_prior": "potts"}, ValueError, "gamma has no part"),
        ({"chains": 0}, ValueError, "chains"),
        ({"draws": 2.5}, TypeError, "draws"),
        ({"draws": 10**12}, ValueError, "GB of memory.*thin"),
        ({"seed": "x"}, TypeError, "seed"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"prior": "flat"}, TypeError, "prior"),
        ({"prior": MLG.paper(2)}, ValueError, "describes 2.*has 3"),
        ({"k_prior": stats.poisson(1)}, ValueError, "loc="),
        ({"k_prior": stats.norm()}, TypeError, "discrete"),
        ({"k_prior": stats.poisson}, TypeError, "frozen"),
        ({"k_prior": stats.zipf(2), "partition_prior": "potts"}, ValueError, "tail"),
        ({"random_effects": "iid"}, ValueError, "random_effects"),
        ({"sampler": "published"}, ValueError, 'zero in 4 rows.*"exact"'),
        ({"sampler": "published", "random_effects": "car"}, ValueError, '"exact"'),
    ],
)
def test_bad_options_are_refused_before_sampling(monkeypatch, options, error, message):
    monkeypatch.delattr("spreg_mrfmfm.mrfmfm.fitting.build_model")
    with pytest.raises(error, match=message):
        MRFMFMPoisson(**load("st_louis"), **options)


@pytest.mark.parametrize("name", BUNDLED + EXTERNAL)
def test_every_data_set(name):
    if name in EXTERNAL and not data_folder():
        pytest.skip("needs MRFMFM_DATA")
    model = quick_fit(**load(name))
    assert np.isfinite([model.elpd_loo, model.lpml, model.waic, model.moran_i]).all()
    assert model.predy.sum() == pytest.approx(model.y.sum(), rel=0.05)


@pytest.mark.filterwarnings(UNCONVERGED)
@pytest.mark.parametrize("effects", [None, "gamma", "car"])
@pytest.mark.parametrize("prior", ["mfm", "potts"])
def test_options_combine_with_everything(st_louis, prior, effects):
    given = load("st_louis")
    data = given["data"].assign(HC8893=lambda d: d["HC8893"].mask(d.index % 20 == 3))
    options = {
        "partition_prior": prior,
        "random_effects": effects,
        "smoothness": "auto",
    }
    with pytest.warns(InputWarning, match="4 missing counts"):
        model = quick_fit(
            **given | {"data": data}, k_prior=stats.randint(1, 6), **options
        )
    model = pickle.loads(pickle.dumps(model))
    assert set(vars(model)) >= {n for n in vars(st_louis[0]) if not n.startswith("_")}
    assert "Missing counts        :           4" in model.summary
    frame = model.to_frame()
    assert frame["predy"].notna().all() and frame["residual"].isna().sum() == 4
    assert ("field" in frame) == (effects == "car")
    np.testing.assert_allclose(model.predict(data)["predy"], frame["predy"])
    assert model.plot_tuning().has_data() and model.plot().has_data()
    table = model.compare(["glm", "mfm"]).table
    assert np.isfinite(table["elpd_loo"]).all()
    assert table.loc["mrfmfm", "elpd_loo"] == pytest.approx(model.elpd_loo)


def test_default_comparison(monkeypatch, st_louis):
    model, _ = st_louis
    monkeypatch.delattr("spreg_mrfmfm.mrfmfm.fitting.tune")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        comparison = model.compare()
    table = comparison.table
    assert set(table.index) == {"mrfmfm", "glm", "mfm", "car", "gwr"}
    assert table["elpd_loo"].is_monotonic_decreasing
    assert table.loc["mfm", "elpd_loo"] == pytest.approx(
        model.tuning.loc[0, "elpd_loo"]
    )
    assert comparison.models["mfm"].smoothness == 0

import warnings

import numpy as np
import pytest
from libpysal.weights import lat2SW, lat2W

from spreg_mrfmfm import ConvergenceWarning, InputWarning, MRFMFMPoisson, RegimePoisson
from support.datasets import load
from support.fits import UNCONVERGED, quick_fit

N, W = 144, lat2SW(12, 12)
ROW = np.arange(N) // 12
X = np.random.default_rng(1).standard_normal(N)


def advice(y, x=X, **options):
    options = {"draws": 200, "burn": 150} | options
    return " ".join(quick_fit(y, x, W, **options).advice)


def test_layout(st_louis):
    model, _ = st_louis
    lines = model.summary.splitlines()
    assert lines[0] == "REGRESSION RESULTS" and "END OF REPORT" in lines[-1]
    assert max(map(len, lines)) == 84
    assert lines.index("ADVICE") < lines.index(
        next(v for v in lines if "0_PE87  " in v)
    )
    assert f"CLUSTER 0: {(model.clusters == 0).sum()} areas in" in model.summary
    assert f"{model.betas[1, 0]:.5f}" in next(v for v in lines if "0_RDAC90" in v)


def test_long_names_stay_whole_and_inside_the_page():
    names = ["share of households below the poverty line", "âge\nmoyen"]
    model = quick_fit(**load("st_louis"), name_x=names, name_ds="d " * 70)
    assert max(map(len, model.summary.splitlines())) == 84
    assert f"0_{names[0]}" in model.summary and "0_âge moyen" in model.summary


def test_latex_escapes_names():
    names = [r"a_b & 5%", r"\input{x}"]
    text = quick_fit(**load("st_louis"), name_x=names, name_y=r"\y", latex=True).summary
    assert r"0\_a\_b \& 5\% & " in text and r"\textbackslash{}input\{x\}" in text
    assert r"\textbackslash{}y" in text and r"\y" not in text
    assert text.count(r"\begin{tabular}") == text.count(r"\end{tabular}") > 2


def test_silent_when_all_is_well_with_pieces_and_moran():
    import esda

    y = np.random.default_rng(0).poisson(40 * np.exp(0.2 * X + (abs(ROW - 5.5) > 2)))
    model = MRFMFMPoisson(y, X, W, paper=True, smoothness=0.8, seed=0)
    assert model.advice == [] and "ADVICE" not in model.summary
    assert model.nr == 2 and len(model.summary.splitlines()) < 70
    assert "CLUSTER 0: 96 areas in 2 connected pieces" in model.summary
    pearson = model.u / np.sqrt(model.predy)
    peer = esda.Moran(pearson, lat2W(12, 12), permutations=0)
    assert model.moran_i == pytest.approx(peer.I)
    assert model.dispersion == pytest.approx((pearson**2).sum() / (N - 4))


def test_overdispersion_is_named_whether_or_not_clusters_absorb_it():
    rng = np.random.default_rng(0)
    y = rng.poisson(20 * rng.gamma(6, 1 / 6, N))
    text = advice(y, smoothness=3.0)
    assert "overdispersed" in text and 'random_effects="gamma"' in text
    assert "overdispersed" not in advice(y, random_effects="gamma")
    absorbed = quick_fit(y, X, W, smoothness=0.0, burn=150, check=True)
    assert absorbed.nr > 1 and absorbed.check.winner != "mrfmfm"
    assert "smooth variation or overdispersion" in " ".join(absorbed.summary.split())


def test_spatial_pattern_names_both_options():
    text = advice(np.random.default_rng(0).poisson(20 * 1.3 ** (ROW > 5)))
    assert "spatially correlated" in text
    assert 'partition_prior="potts"' in text and 'random_effects="car"' in text


def test_excess_zeros():
    rng = np.random.default_rng(0)
    y = rng.poisson(3, N) * (rng.random(N) > 0.15)
    assert "zero counts where the model expects" in advice(y, smoothness=3.0)


def test_an_outlier_makes_a_small_cluster():
    y = np.random.default_rng(0).poisson(20, N)
    y[5] = 900
    assert "Cluster 1 has 1 area with a count, too few" in advice(y)


def test_influential_areas_are_counted(st_louis):
    model, _ = st_louis
    count = model.tuning.loc[model.smoothness, "bad_k"]
    assert count > 0
    # ArviZ's threshold for 300 draws is 1 - 1 / log10(300).
    told = f"for {count} areas with a strong influence on the fit (Pareto k above 0.6)"
    assert told in " ".join(model.advice)


def test_top_of_the_grid():
    y = np.random.default_rng(0).poisson(20 * 3 ** (ROW > 5))
    assert "top of its grid" in advice(y, smoothness=[0, 0.2])
    assert "top of its grid" not in advice(y, smoothness=0.2)


def test_a_chosen_smoothness_of_zero_names_the_default_model():
    rng = np.random.default_rng(0)
    y = rng.poisson(20 * 3.0 ** rng.integers(2, size=N))
    text = advice(y, smoothness=[0, 2.0])
    assert "the map played no part" in text and "default model" in text
    assert "played no part" not in advice(y, smoothness=0.0)


def test_heavy_lognormal_noise_is_called_overdispersion():
    rng = np.random.default_rng(0)
    y = rng.poisson(20 * np.exp(1.2 * rng.standard_normal(400)))
    model = quick_fit(y, None, lat2SW(20, 20), smoothness=0.0, burn=200, check=True)
    assert model.nr > 4
    assert model.check.winner != "mrfmfm" and "default model" in model.advice[0]


@pytest.mark.filterwarnings(UNCONVERGED)
def test_a_covariate_that_is_constant_in_a_cluster_is_marked_and_warned_of():
    x = np.column_stack([X, (ROW > 4) & (np.arange(N) % 2 == 0)])
    y = np.random.default_rng(0).poisson(200 * 0.1 ** (ROW <= 4) * 1.2 ** x[:, 1])
    model = quick_fit(y, x, W, name_x=["a", "dummy"], smoothness=1.0, burn=150)
    marked = model.output.loc[model.output["prior_only"], "var_names"]
    assert marked.tolist() == ["1_dummy"] and "1_dummy (!)" in model.summary
    assert any("1_dummy" in v and "RegimePoisson" in v for v in model.advice)
    model.predict(x * [2.0, 0.0])  # which leaves that cluster's dummy as it is
    with pytest.warns(InputWarning, match="effect of dummy in cluster 1"):
        model.predict(np.column_stack([X, np.ones(N)]))


@pytest.mark.parametrize("effects", [None, "gamma", "car"])
def test_a_panel_without_a_field_is_told_of_lasting_differences(effects):
    y, ids, time = np.full(72, 20), np.tile(np.arange(36), 2), np.repeat([1, 2], 36)
    y[ids < 12] = 90
    given = {"y": y, "x": None, "w": lat2SW(6, 6), "ids": ids, "time": time}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = RegimePoisson(
            **given, random_effects=effects, draws=6, burn=8, chains=2, seed=0
        )
    told = "lasting differences between areas can pass for"
    assert (f"{told} regimes" in " ".join(model.advice)) == (effects != "car")
    if effects is None:
        assert f"{told} clusters" in " ".join(quick_fit(**given).advice)

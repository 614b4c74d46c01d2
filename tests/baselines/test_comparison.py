"""The comparison, with a baseline standing in for the clustered model."""

import os
import pickle
import warnings
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from matplotlib.figure import Figure

from spreg_mrfmfm.baselines import Comparison, GLMPoisson, GWRPoisson, comparison
from spreg_mrfmfm.mcmc.convergence import ConvergenceWarning
from support.fits import MODELS, UNCONVERGED, lattice

COLUMNS = "elpd_loo se elpd_diff diff_se lpml waic rmse moran_i seconds bad_k note"
COLUMNS += " n_clusters agreement"


@pytest.fixture(scope="module")
def model():
    return GLMPoisson(**lattice(), seed=0)


@pytest.fixture
def brief(monkeypatch):
    builders = {k: partial(v.func._quietly, **v.keywords) for k, v in MODELS.items()}
    monkeypatch.setattr(comparison, "_BUILDERS", builders)


def compare(model, baselines, plain, name="mrfmfm", **options):
    return comparison.compare(
        model, baselines, name=name, rivals={"mfm": plain}, **options
    )


def never():
    pytest.fail("The plain model was not asked for.")


def behind(model, terms):
    """A copy of ``model`` whose score is lower by ``terms``."""
    rival = copy(model)
    scores = replace(model._fit.scores, loo=model._fit.scores.loo - terms)
    rival._fit, rival.elpd_loo = replace(model._fit, scores=scores), scores.elpd_loo
    return rival


def prose(result):
    return " ".join(result.summary.split())


@pytest.mark.usefixtures("brief")
@pytest.mark.filterwarnings(UNCONVERGED)
def test_table_ranks_every_model_with_paired_errors(model):
    result = compare(model, ["mfm", *MODELS], plain=lambda: model, seed=0)
    table = result.table
    assert list(table) == COLUMNS.split()
    assert set(table.index) == {"mrfmfm", "mfm", *MODELS}
    assert list(table.index) == list(result.models)
    assert table["elpd_loo"].is_monotonic_decreasing
    assert table.iloc[0][["elpd_diff", "diff_se"]].tolist() == [0, 0]
    gaps = model._fit.scores.loo - result.models[table.index[0]]._fit.scores.loo
    assert table.loc["mrfmfm", "elpd_diff"] == pytest.approx(gaps.sum())
    assert table.loc["mrfmfm", "diff_se"] == pytest.approx(6 * gaps.std(ddof=1))
    assert set(table.index[table["lpml"].isna()]) == {"svc", "gwr"}
    assert f"The baseline {table.index[0]} has the highest elpd_loo" in prose(result)
    assert max(map(len, result.summary.splitlines())) == 84
    assert pickle.loads(pickle.dumps(result)).summary == result.summary
    ax = Figure().subplots()
    assert result.plot(ax) is ax and len(ax.get_yticklabels()) == 8
    alone = compare(model, "car", plain=never, seed=0, latex=True)
    assert alone.table.loc["car", "elpd_loo"] == table.loc["car", "elpd_loo"]
    assert r"elpd\_loo" in alone.summary


@pytest.mark.parametrize(
    ("gap", "words"),
    [
        (3.0, ["mrfmfm has the highest elpd_loo", "a clear difference"]),
        (1.5, ["mrfmfm has the highest elpd_loo", "may well be chance"]),
        (-3.0, ["The baseline car has the highest elpd_loo", "a clear difference"]),
    ],
)
def test_verdict_weighs_the_gap_against_its_error(model, gap, words):
    noise = np.resize([1.0, -1.0], 36)
    rival = behind(model, (noise / noise.std(ddof=1) + gap / 6) / 2)
    text = prose(Comparison({"mrfmfm": model, "car": rival}))
    assert all(phrase in text for phrase in [*words, f"by {3 * abs(gap)}", "(3.0)"])


@pytest.mark.parametrize("gap", [0.01, 3.9, 4.1])
def test_a_steady_lead_is_clear_only_if_it_matters(model, gap):
    rivals = {name: behind(model, np.full(36, gap / 36)) for name in ("car", "glm")}
    text = prose(Comparison({"mrfmfm": model} | rivals))
    assert ("a clear difference" in text) == ("clearly ahead" in text) == (gap > 4)
    assert ("treat them as tied" in text) == (gap < 4)


@pytest.mark.parametrize(
    ("baselines", "message"),
    [
        (["mfm", "cars"], "not 'cars'"),
        ("glm, car", "must be one of"),
        (["mfm", "car", "car"], "'car' more than once"),
        ([], "is empty"),
        (None, "list of names"),
    ],
)
def test_bad_names_are_refused_before_any_fit(model, baselines, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(model, baselines, plain=never, seed=0)


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (0.5, ["99% of", "mrfmfm is ahead by 17.4"]),
        (-0.5, ["all of", "gwr is ahead by 17.6"]),
        (0.0, ["with a standard error of 0.6"]),
    ],
)
def test_an_area_that_makes_the_gap_is_named_but_the_rule_is_the_same(
    model, rest, words
):
    terms = np.resize([0.1, -0.1], 36) + rest
    terms[4] = 3000.0
    rivals = {
        "car": behind(model, np.linspace(-1, 1.1, 36)),
        "gwr": behind(model, terms),
    }
    result = Comparison({"mrfmfm": model} | rivals)
    text = prose(result)
    assert all(phrase in text for phrase in ["1 area ('id4') makes", *words])
    assert "lead over gwr may be chance" in text and "a clear difference" not in text
    ax = result.plot(Figure().subplots())
    assert ax.get_xlim()[0] > -20 and "without 1 area" in ax.texts[-1].get_text()
    drawn = result.plot_map(Figure().subplots(), against="gwr").collections[0]
    assert drawn.norm(0.0) == 0.5 and drawn.norm.vmax < 1
    np.testing.assert_allclose(drawn.get_array()[5:], terms[5:])
    with pytest.raises(ValueError, match="against must be one of 'car', 'gwr'"):
        result.plot_map(against="glm")


def test_failures_keep_their_rows_and_the_others_stand(model):
    bare = copy(model)
    bare._fit = replace(model._fit, inputs=replace(model._fit.inputs, geometry=None))
    result = compare(bare, ["gwr", "mfm", "glm"], plain=lambda: 1 / 0, seed=0)
    assert list(result.table.index) == ["mrfmfm", "glm", "gwr", "mfm"]
    assert result.table.drop(columns="note")[2:].isna().all(axis=None)
    assert "ZeroDivisionError" in result.table.loc["mfm", "note"]
    assert "gwr was not fitted. This model needs the areas' locations" in prose(result)
    assert list(result.models) == ["mrfmfm", "glm"]
    result.plot(Figure().subplots())
    assert "nothing to compare" in prose(compare(bare, "svc", plain=never, seed=0))


@pytest.mark.usefixtures("brief")
def test_unconverged_baseline_is_warned_of_and_flagged(model):
    with pytest.warns(ConvergenceWarning, match="Baseline 'car'") as caught:
        result = compare(model, "car", plain=never, seed=0)
    assert [w.filename for w in caught] == [__file__]
    assert "car did not converge" in prose(result)
    with pytest.raises(ConvergenceWarning):  # and not a failed row
        compare(model, "car", plain=never, seed=0)


@pytest.mark.usefixtures("brief")
def test_any_warning_in_a_worker_is_brought_home(model, monkeypatch):
    def noisy(*arguments, **options):
        warnings.warn("odd", RuntimeWarning, stacklevel=1)
        return GWRPoisson.from_inputs(*arguments, **options)

    def elsewhere(function, tasks, _):
        return [function(*task[:-1], os.getpid() + 1) for task in tasks]

    comparison._BUILDERS["gwr"] = noisy
    monkeypatch.setattr(comparison, "spread", elsewhere)
    with pytest.warns(RuntimeWarning, match="Baseline 'gwr': odd"):
        compare(model, "gwr", plain=never, seed=0)


@pytest.mark.parametrize(
    "backend", [pytest.param("loky", marks=pytest.mark.slow), "threading"]
)
def test_workers_change_nothing(model, backend):
    one = compare(model, ["glm", "svc"], plain=never, seed=3)
    with parallel_config(backend=backend):
        two = compare(model, ["svc", "glm"], plain=never, seed=3, n_jobs=2)
    tables = [result.table.drop(columns="seconds") for result in (one, two)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_the_models_own_row_takes_any_name(model):
    result = compare(model, "mfm", plain=lambda: model, name="regimes", seed=0)
    assert list(result.table.index) == ["regimes", "mfm"]
    assert "mfm is regimes itself" in prose(result) and "mrfmfm" not in result.summary


def glm(change=lambda data: data, **options):
    given = lattice() | {"w": None}
    with warnings.catch_warnings(action="ignore"):
        return MODELS["glm"](
            **given | {"data": change(given["data"])} | options, seed=0
        )


@pytest.mark.parametrize("panel", [False, True])
def test_rows_are_matched_by_ids_under_any_keys(panel):
    def table(data):
        data = data.assign(y=data["y"].mask(data.index == "id3"))
        if panel:
            data = pd.concat([data.assign(t=1), data.assign(t=2, y=data["y"] // 2 + 3)])
        return data.reset_index(names="code")

    keys = {"ids": "code", "time": "t" if panel else None}
    full, plain = glm(table, **keys), glm(table, x=None, **keys)
    moved = glm(lambda d: table(d).sort_values("a", ignore_index=True), x=None, **keys)
    expected = Comparison({"a": full, "b": plain}).table["diff_se"].max()
    result = Comparison({1: full, ("b", 2): moved})
    assert result.table["diff_se"].max() == pytest.approx(expected, rel=0.05)
    assert "1 has the highest elpd_loo" in prose(result)
    assert "baseline" not in prose(result)
    assert result.table[["n_clusters", "agreement"]].isna().all(axis=None)
    result.plot(Figure().subplots())
    result.plot_map(Figure().subplots(), ("b", 2), 1)
    assert "elpd_loo" in result._repr_html_()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[1:], r"different rows \(36 and 35.*first has \['id0'\]"),
        (lambda d: d.assign(y=d["y"].mask(d.index == "id3")), "has a count.*'id3'"),
        (lambda d: d.assign(y=d["y"] + (d.index == "id5")), "counts differ.*'id5'"),
    ],
)
def test_fits_to_other_data_are_refused(model, change, message):
    with pytest.raises(ValueError, match=message):
        Comparison({"one": model, "other": glm(change)})


def test_agreement_is_with_the_first_clustered_fit(model):
    def clustered(fit, labels):
        fit = copy(fit)
        fit.labels = pd.Series(labels, model._fit.inputs.index)[fit._fit.inputs.index]
        return fit

    halves, thirds = np.arange(36) // 18, np.arange(36) // 12
    fits = {
        "glm": model,
        "halves": clustered(behind(model, 1.0), halves),
        "sorted": clustered(glm(lambda d: d.sort_values("a")), 1 - halves),
        "thirds": clustered(model, thirds),
    }
    result = Comparison(fits)
    table = result.table.loc[list(fits)]
    np.testing.assert_array_equal(table["n_clusters"], [np.nan, 2, 2, 3])
    # Of 630 pairs, 306 share a half, 198 share a third, and 162 share both.
    index = (162 - 306 * 198 / 630) / (252 - 306 * 198 / 630)
    np.testing.assert_allclose(table["agreement"], [np.nan, 1, 1, index])
    assert "adjusted Rand index" in prose(result)

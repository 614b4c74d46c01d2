"""What the bare call of MRFMFMPoisson is, finds and says."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import lat2SW
from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.mcmc import sweeps
from spreg_mrfmfm.mcmc.partitions import modal_labels, typical_labels
from spreg_mrfmfm.mcmc.runner import Runner
from spreg_mrfmfm.mrfmfm import car_check, fitting
from support.fits import BRIEF, UNCONVERGED, lattice

EAST, NORTH = np.divmod(np.arange(100), 10)


def counts(eta, x):
    """Return the arguments that fit a 10 by 10 lattice with noise of sd 0.15."""
    rng = np.random.default_rng(1)
    y = rng.poisson(60 * np.exp(eta + 0.15 * rng.standard_normal(100)))
    data = pd.DataFrame({"cases": y, "my x": x})
    return {"y": "cases", "x": "my x", "w": lat2SW(10, 10), "data": data, "seed": 0}


X = np.random.default_rng(0).standard_normal(100)
ONE, TWO = counts(0.3 * X, X), counts(np.where(EAST < 4, -0.5, 0.5) * X, X)


def text(model):
    return " ".join(model.summary.split())


@pytest.fixture(scope="module")
def one():
    return MRFMFMPoisson(**ONE)


def test_overdispersion_gives_one_cluster_and_a_summary_made_for_it(one):
    assert (one.nr, one.converged) == (1, True) and 1 in one.plausible_n_clusters
    assert "No groups of areas with clearly different regressions" in text(one)
    assert text(one).count("RegimePoisson") == 1 and not one.advice
    assert "smoothness" not in text(one).lower()
    assert "smoothness" not in one.diagnostics.index
    assert "smoothness" in one.to_arviz().posterior


def test_one_cluster_is_checked_only_when_asked_and_only_once(one, monkeypatch):
    calls, real = [], fitting.fit_rival
    monkeypatch.setattr(fitting, "fit_rival", lambda *a: calls.append(a) or real(*a))
    copy = pickle.loads(pickle.dumps(one))
    assert copy._fit.rival is None
    assert copy.check.winner == copy.check.winner == "tie"
    assert len(calls) == 1


def test_clear_clusters_are_found_and_beat_a_converged_car():
    model = MRFMFMPoisson(**TWO)
    assert model.converged and model.plausible_n_clusters == [2]
    assert adjusted_rand_score(EAST < 4, model.labels) > 0.85
    assert model.check.winner == "mrfmfm" and model._fit.rival.converged
    assert model.partition().equals(model.labels)
    sizes = model._fit.posterior.draws.sizes
    assert sizes[sizes > 0].min() > model.kr


@pytest.mark.filterwarnings(UNCONVERGED)
def test_a_car_run_that_has_not_converged_is_said_to_be_rough(monkeypatch):
    monkeypatch.setattr(car_check, "_PLAN", car_check.Plan(4, 5, 10, 1))
    model = MRFMFMPoisson(**TWO, n_clusters=2, **BRIEF)
    assert "CAR's own chains have not converged" in text(model)


@pytest.mark.filterwarnings(UNCONVERGED)
def test_a_curve_is_named_with_a_formula_that_fits_it():
    x = (EAST - 4.5) / 3 + 0.3 * X
    arguments = counts(0.5 * x**2, x)
    model = MRFMFMPoisson(**arguments, n_clusters=2, draws=100)
    assert model.check.winner != "mrfmfm" and "my x is curved" in text(model)
    (formula,) = re.findall(r'formula "([^"]+)"', text(model))
    given = formula, arguments["data"], arguments["w"]
    curved = MRFMFMPoisson.from_formula(*given, draws=100, seed=0)
    assert curved.nr == 1 and curved.betas[-1, 0] == pytest.approx(0.5, abs=0.1)


def test_clusters_that_only_trace_a_curve_are_withdrawn():
    x = (EAST - 4.5) / 3 + 0.3 * X
    arguments = counts(0.5 * x**2, x)
    assert MRFMFMPoisson(**arguments, check=False).nr > 1
    model = MRFMFMPoisson(**arguments)
    assert model.nr == 1 and model.converged and model.plausible_n_clusters == [1]
    assert (
        len(model.n_clusters_posterior) > 1 and model.n_clusters_posterior.isna().all()
    )
    assert model.check.winner == "car"
    bent = model._fit.rival.scores.elpd_loo
    assert model.check.difference == pytest.approx(model.elpd_loo - bent)
    assert "a curved effect explains" in text(model) and "I(`my x`**2)" in text(model)
    assert "these clusters" not in text(model)


def test_on_a_large_map_such_clusters_are_not_run_to_convergence(monkeypatch):
    monkeypatch.setattr(sweeps, "LARGEST_SMALL", 50)
    # A run of this small map converges at once, so record which runs were considered.
    extended, real = [], Runner.may_extend
    monkeypatch.setattr(
        Runner, "may_extend", lambda *a: extended.append(a[1].target.fewest) or real(*a)
    )
    x = (EAST - 4.5) / 3 + 0.3 * X
    model = MRFMFMPoisson(**counts(0.5 * x**2, x))
    assert model.nr == 1 and model.converged and model._fit.withdrawn > 1
    assert set(extended) == {1}


@pytest.mark.filterwarnings(UNCONVERGED)
def test_car_is_not_fitted_with_bends_that_cannot_help(monkeypatch):
    widths, real = [], car_check._car
    monkeypatch.setattr(
        car_check, "_car", lambda *a: widths.append(a[0].design.shape[1]) or real(*a)
    )
    for bend, fitted in ((0.0, [2]), (0.1, [2, 3])):
        widths.clear()
        arguments = counts(0.3 * X + bend * X**2, X)
        MRFMFMPoisson(**arguments, n_clusters=2, draws=200, burn=100)
        assert widths == fitted


def test_the_check_changes_no_draw_on_a_large_map(monkeypatch):
    monkeypatch.setattr(sweeps, "LARGEST_SMALL", 50)
    checked, plain = (MRFMFMPoisson(**TWO, check=check) for check in (True, False))
    assert checked.check.winner == "mrfmfm" and checked.risk().equals(plain.risk())


def test_a_large_map_is_decided_by_the_printed_rule(monkeypatch):
    monkeypatch.setattr(sweeps, "LARGEST_SMALL", 50)
    model = MRFMFMPoisson(**TWO, check=False)
    assert model.converged and model.nr == 2 and 1 not in model.plausible_n_clusters
    assert model.n_clusters_posterior.isna().all()
    pattern = r"(\* )?(\d) clusters?\D* -[\d.]+ (-?[\d.]+) ([\d.]+) ([\d.]+)"
    rows = re.findall(pattern, text(model))
    number, gap, se, noise = np.array([row[1:] for row in rows], float).T
    spare = gap + np.maximum(4, 2 * se)
    assert number[spare + 2 * noise >= 0].tolist() == model.plausible_n_clusters
    assert [int(k) for star, k, *_ in rows if star] == [number[spare >= 0][0]]
    assert len(model.plot_trace()) == 3


@pytest.mark.filterwarnings(UNCONVERGED)
@pytest.mark.parametrize(
    ("options", "parts"),
    [
        ({}, ("potts", "car", True)),
        ({"paper": True}, ("mfm", None, False)),
        ({"gamma": 2.0}, ("mfm", None, False)),
        ({"sampler": "published", "smoothness": 0.1}, ("mfm", None, False)),
        ({"paper": True, "outliers": True}, ("mfm", None, True)),
        ({"random_effects": None}, ("potts", None, True)),
    ],
)
def test_what_auto_means(options, parts):
    own = MRFMFMPoisson(**ONE, **options, **BRIEF, check=False)._options
    assert (own.partition_prior, own.random_effects, own.outliers) == parts


@pytest.mark.filterwarnings(UNCONVERGED)
@pytest.mark.parametrize("number", [1, 3, 7])
@pytest.mark.parametrize(
    "options", [{}, {"paper": True}, {"outliers": False}, {"smoothness": [0.0, 1.0]}]
)
def test_n_clusters_fixes_the_number(number, options):
    model = MRFMFMPoisson(**TWO, **options, **BRIEF, n_clusters=number, check=False)
    assert model.nr == number and model.plausible_n_clusters == [number]
    assert model.n_clusters_posterior[number] == 1 and "held to" in text(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 13}, "13 clusters of at least 3 areas"),
        ({"n_clusters": 2, "sampler": "published"}, "does not support n_clusters"),
        ({"paper": "yes"}, "paper"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MRFMFMPoisson(**lattice(), **options)


@pytest.mark.filterwarnings(UNCONVERGED)
def test_the_papers_baselines_ignore_the_fits_own_model():
    model = MRFMFMPoisson(**TWO, **BRIEF, n_clusters=2, check=False)
    fits = model.compare(["paper", "mfm"]).models
    for name, values in (("paper", 8), ("mfm", 1)):
        assert fits[name].hyperparameters.empty and len(fits[name].tuning) == values
    assert fits["mfm"].smoothness == 0
    assert fits["paper"].smoothness == fits["paper"].tuning["elpd_loo"].idxmax()


def test_a_minority_with_another_map_does_not_blur_the_estimate():
    rng = np.random.default_rng(0)
    main = np.tile(EAST < 5, (70, 1))
    main[:, 40:50] = rng.random((70, 1)) < 0.65
    labels = np.vstack([main, np.tile((EAST < 4) & (NORTH < 4), (30, 1))]).astype(int)
    assert adjusted_rand_score(modal_labels(labels), EAST < 5) < 1
    assert adjusted_rand_score(typical_labels(labels), EAST < 5) == 1


@given(st.integers(1, 39))
def test_one_cluster_is_reported_only_if_it_is_at_least_as_likely_as_not(whole):
    labels = np.outer(np.arange(40) >= whole, EAST < 3).astype(int)
    assert (len(set(typical_labels(labels))) == 1) == (whole >= 20)

"""Whole fits under each schedule, against importance sampling from the prior.

A large map's schedule is forced on to a small map. ``test_posterior_is_exact`` and
``models/test_exactness`` hold the simplest schedules to more answers still.
"""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from spreg_mrfmfm import MLG, MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson, unclustered
from spreg_mrfmfm.likelihood import coefficient_priors
from spreg_mrfmfm.mcmc import sweeps
from spreg_mrfmfm.mrfmfm import sweep as mrfmfm_sweep
from spreg_mrfmfm.regimes import sweep as regime_sweep
from spreg_mrfmfm.spatial.leroux import VariancePrior
from support.exact.enumeration import (
    Exact,
    adjacency_of,
    log_partition_prior,
    partitions,
)
from support.exact.regimes import ExactRegimes, draw_scales, one_rate_in_a_panel
from support.exact.small_maps import EDGES, distance

pytestmark = pytest.mark.filterwarnings(
    "ignore::spreg_mrfmfm.InputWarning", "ignore::spreg_mrfmfm.ConvergenceWarning"
)
slow = pytest.mark.slow
CHECKED = defaultdict(list)  # by the name of a schedule, the options of its cases


def case(name, *marks, **options):
    """A whole fit that must run the schedule ``name``."""
    CHECKED[name].append(options)
    words = (
        f"{k}={v}" if np.isscalar(v) else k for k, v in options.items() if k[0] != "w"
    )
    return pytest.param(name, options, marks=marks, id="-".join([name, *words]))


def fitted(kind, name, monkeypatch, *given, marked=False, **options):
    if name.startswith("large"):
        monkeypatch.setattr(sweeps, "LARGEST_SMALL", 0)
        monkeypatch.setattr(sweeps, "MARKED", 0.0 if marked else np.inf)
    monkeypatch.setattr(mrfmfm_sweep, "LARGEST_TINY", 0)
    model = kind(*given, **options, seed=0)
    assert model._fit.run.schedule.name == name
    return model


# The last area is an island. One count is high, one is zero, and one is censored.
MAP = {
    "y": np.array([4.0, 0, np.nan, 3, 12, 2]),
    "x": np.array([[-0.9, 0.4, 1.3, -0.2, 0.8, -1.4], [1, -0.5, 1.2, 0.3, 0.9, -1]]).T,
    "exposure": np.array([1.5, 3, 1.8, 1.5, 2, 1.2]),
    "w": adjacency_of(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)]),
    "censored": (1, 4),
}
# The third area is high in every period, and one period is skipped.
PANEL = {
    "y": np.array([1.0, 1, 0, 2, 0, 3, 5, 6, 5, 1, 1, np.nan]),
    "x": np.sin(2.0 * np.arange(12))[:, None],
    "exposure": np.ones(12),
    "w": adjacency_of(4, [(0, 1), (1, 2), (2, 3), (0, 2)]),
    "censored": (0, 2),
}
TIMES = (0, 1, 3)
LONG = {"ids": np.arange(12) // 3, "time": np.tile(TIMES, 4)}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        case("regimes"),
        case("regimes", slow, outliers=False, gradual=False),
        case("regimes", slow, random_effects="gamma"),
        case("regimes", slow, random_effects=None),
        case("regimes", slow, n_clusters=2),
        case("regimes", slow, panel=True),
        case("regimes", slow, panel=True, random_effects=None),
        case("large regimes", slow, n_clusters=2, marked=True),
        case("large regimes", slow, n_clusters=3),
        case("large regimes", slow, n_clusters=2, random_effects="gamma"),
        case("large regimes", slow, n_clusters=2, panel=True),
    ],
)
def test_regimes(name, options, monkeypatch):
    options = dict(options)
    panel, marked = options.pop("panel", False), options.pop("marked", False)
    if panel:  # Only about one draw in 200 carries weight, so many more are needed.
        exact = ExactRegimes(**PANEL, **options, times=TIMES, count=1_600_000)
    elif not options.get("outliers", True):  # Fewer draws carry weight without them.
        exact = ExactRegimes(**MAP, **options, count=1_600_000)
    else:
        exact = ExactRegimes(**MAP, **options)
    given = (PANEL | LONG if panel else MAP) | {"chains": 64, "draws": 300, "burn": 80}
    # On a tiny map, a large map's moves are slow, and so are those without a field.
    if name.startswith("large") or (not panel and "random_effects" in options):
        given |= {"draws": 600, "burn": 300}
    model = fitted(RegimePoisson, name, monkeypatch, **given, **options, marked=marked)

    def agree(found, wanted, atol=0.025):
        np.testing.assert_allclose(found, wanted, atol=atol)

    if "n_clusters" not in options:
        agree(model.log_bayes_factor, exact.log_bayes_factor(), 0.15)
        agree(model.evidence, exact.evidence, 0.035)
    if "n_clusters" not in options and exact.gradual:
        agree(model.prob_gradual, exact.prob_gradual, 0.035)
    agree(model.local_betas.iloc[:, 1:], exact.local_slopes, 0.05)
    numbers = model.n_clusters_posterior.reindex(range(1, 6), fill_value=0)
    agree(numbers, exact.n_clusters_posterior, 0.035)  # which that 0.15 allows
    agree(model.coclustering(), exact.coclustering, 0.035)
    agree(model.prob_varies, exact.prob_varies)
    agree(model.prob_outlier, exact.prob_outlier)
    agree((model._fit.curve_draws != 0).mean(0), exact.mean(exact.included))
    learned = model.hyperparameters["mean"]
    if exact.outliers:
        agree(
            learned[["share_wild", "share_zero"]], exact.mean(exact.shares)[1:], 0.004
        )
    if "alpha" in learned:
        agree(learned["alpha"], exact.mean(exact.alpha)[0])
    if exact.random_effects != "gamma":  # whose means over the effect have long tails
        seen = exact.y > 0  # the mean of a false zero has a long tail too
        np.testing.assert_allclose(model.predy[seen, 0], exact.predy[seen], rtol=0.07)


@slow
def test_an_outbreak_on_a_map(monkeypatch):
    """One area has about 25 times the others' rate."""
    given = MAP | {"y": (y := np.where(np.arange(6) == 4, 90, MAP["y"]))}
    exact = ExactRegimes(**given, outbreak=4, count=800_000)
    given |= {"chains": 64, "draws": 900, "burn": 80}
    model = fitted(RegimePoisson, "regimes", monkeypatch, **given)
    assert model.log_bayes_factor == pytest.approx(exact.log_bayes_factor(), abs=0.15)
    np.testing.assert_allclose(model.evidence, exact.evidence, atol=0.035)
    np.testing.assert_allclose(model.prob_outlier, exact.prob_outlier, atol=0.025)
    np.testing.assert_allclose(model.predy[y > 0, 0], exact.predy[y > 0], rtol=0.07)


@slow
def test_an_outbreak_in_every_period(monkeypatch):
    """The third area has 25 times the others' rate, and the second has one outbreak."""
    y = np.array([1.0, 1, 0, 2, 40, 3, 28, 35, 31, 1, 1, np.nan])
    ends = (np.nan_to_num(y, nan=end).reshape(4, 3) for end in PANEL["censored"])
    level, hot, logs = one_rate_in_a_panel(*ends)
    given = PANEL | LONG | {"y": y, "x": None, "n_clusters": 1, "random_effects": None}
    given |= {"chains": 64, "draws": 1200, "burn": 300}
    fit = fitted(RegimePoisson, "regimes", monkeypatch, **given)._fit
    drawn = fit.posterior.draws.outliers["area_excess"][
        :, fit.posterior.place[::3] // 3
    ]
    assert fit.betas[0, 0] == pytest.approx(level, abs=0.03)
    np.testing.assert_allclose((drawn != 0).mean(0), hot, atol=0.015)
    np.testing.assert_allclose(drawn.mean(0), logs, atol=0.04)


# Along a chain of areas, the first covariate's slope runs from -0.9 to 0.9.
DRIFT = {
    "y": np.array([2.0, 10, 5, 6, 7, 3, 14]),
    "x": np.array([[1.0, -1, 1, -1, 1, -1, 1], [0, 1, 1, 0, 0, 1, 0]]).T,
    "exposure": np.full(7, 6.0),
    "w": adjacency_of(7, [(j, j + 1) for j in range(6)]),
}


@slow
@pytest.mark.parametrize("draws", [900, None])
def test_evidence_where_the_data_move_it(draws, monkeypatch):
    """With ``draws=None`` the chains are forked, and stop by themselves."""
    options = DRIFT | {"outliers": False, "random_effects": None}
    exact = ExactRegimes(**options, count=1_000_000)
    assert exact.evidence[0] < 0.08 < 0.3 < exact.evidence[1]
    options |= {"chains": 64, "draws": draws, "burn": 80}
    model = fitted(RegimePoisson, "regimes", monkeypatch, **options)
    np.testing.assert_allclose(model.evidence, exact.evidence, atol=0.05)
    np.testing.assert_allclose(model.prob_gradual, exact.prob_gradual, atol=0.035)
    slopes = model.local_betas.iloc[:, 1:]
    np.testing.assert_allclose(slopes, exact.local_slopes, atol=0.03)
    frame, name = model.to_frame(), slopes.columns[0]
    for end, level in (("lower", 0.025), ("upper", 0.975)):
        below = exact.slopes[..., 0] < frame[f"{name}_{end}"].to_numpy()
        np.testing.assert_allclose(
            np.tensordot(exact.weights, below, 2), level, atol=0.012
        )


def simulate_clusters(y, w, periods, field, outliers, spread=1.0, count=600_000):
    """Labels, parameters, means and log masses from the prior of intercepts alone."""
    rng, n, area = np.random.default_rng(0), len(w), np.arange(len(y)) // periods
    chances = np.exp(logsumexp(log_partition_prior(w, 0.4), axis=1))
    labels = rng.choice(partitions(n), count, p=chances / chances.sum())
    eta = np.take_along_axis(rng.normal(0.8, spread, (count, n)), labels, 1)[:, area]
    drawn = {}
    if field:
        rho, alpha = rng.random((2, count, 1))
        tau = rng.exponential(1 / 3, (count, 1))
        values, vectors = np.linalg.eigh(np.diag(w.sum(1)) - w)
        noise = rng.standard_normal((periods, count, n))
        series = (tau / np.sqrt(1 + rho * (values - 1)) * noise) @ vectors.T
        if periods > 1:
            series[0] /= np.sqrt(1 - alpha**2)
            series[1] += alpha * series[0]
            drawn["alpha"] = alpha[:, 0]
        eta += series.transpose(1, 2, 0).reshape(count, -1)
        drawn |= {"rho": rho[:, 0], "tau2": tau[:, 0] ** 2}
    kinds = np.zeros(eta.shape, int)
    if outliers:  # every multiplier is drawn, and none summed out
        shares = rng.dirichlet([28.5, 1.0, 0.5], count).cumsum(1)
        kinds = (rng.random((*eta.shape, 1)) > shares[:, None, :2]).sum(2)
        eta += (kinds == 1) * np.log(
            rng.gamma(2, 0.5, eta.shape) * draw_scales(rng, eta.shape)
        )
    means = np.exp(eta.clip(-30, 30))
    mass = stats.poisson.logpmf(y, means * (kinds != 2) + 1e-300)
    return labels, drawn, means, kinds > 0, mass


@pytest.mark.parametrize(
    ("name", "options"),
    [
        case("mixture", outliers=True),
        case("field mixture", slow),
        case("field mixture", slow, outliers=True),
        case("field mixture", slow, periods=2),
        case("large field mixture", slow),
        case("large field mixture", slow, marked=True, outliers=True),
        case("large field mixture", slow, periods=2),
    ],
)
def test_clusters(name, options, monkeypatch):
    options, field = dict(options), "field" in name
    y, w = np.array([2, 0, 8, 4]), adjacency_of(4, [(0, 1), (1, 2), (2, 3)])
    if (periods := options.pop("periods", 1)) > 1:
        y, w = np.array([1, 0, 2, 1, 6, 4]), w[:3, :3]
        options |= {"ids": np.arange(6) // 2, "time": np.arange(6) % 2}
    outliers = options.get("outliers", False)
    labels, drawn, means, odd, mass = simulate_clusters(y, w, periods, field, outliers)
    total = mass.sum(1)
    weights = np.exp(total - logsumexp(total))
    loo = (logsumexp(total) - logsumexp(mass @ (1 - np.eye(len(y))), axis=0)).sum()

    options |= {"chains": 128, "draws": 300, "burn": 100, "smoothness": 0.4}
    options |= {"paper": True, "prior": MLG(0.8, 1000.0, 1e6, 1e6)}
    options |= {"random_effects": "car" if field else None}
    model = fitted(MRFMFMPoisson, name, monkeypatch, y, None, w, **options)
    exact = np.bincount(labels.max(1), weights)
    np.testing.assert_allclose(model.n_clusters_posterior, exact, atol=0.02)
    np.testing.assert_allclose(model.predy[:, 0], weights @ means, rtol=0.03)
    np.testing.assert_allclose(model.prob_outlier, weights @ odd, atol=0.02)
    for key, values in drawn.items():
        near = pytest.approx(weights @ values, rel=0.1 if key == "tau2" else 0.04)
        assert model.hyperparameters.loc[key, "mean"] == near
    assert model.elpd_loo == pytest.approx(loo, abs=0.1)


@pytest.mark.parametrize(("name", "options"), [case("regression")])
def test_one_regression(name, options, monkeypatch):
    monkeypatch.setattr(coefficient_priors, "VAGUE_SD", 0.5)
    monkeypatch.setattr(
        "spreg_mrfmfm.baselines.car.VARIANCE_PRIOR", VariancePrior(3, 0.8)
    )
    rng, count = np.random.default_rng(0), 400_000
    y, w = np.array([1, 0, 5, 3]), adjacency_of(4, [(0, 1), (1, 2), (2, 3)])
    values, vectors = np.linalg.eigh(np.diag(w.sum(1)) - w)
    variance = 0.8 / rng.gamma(3, size=(count, 1))
    variance = variance / (1 + rng.random((count, 1)) * (values - 1))
    eta = rng.normal(0, np.sqrt(variance)) @ vectors.T + rng.normal(0, 0.5, (count, 1))
    means = np.exp(eta.clip(-30, 30))
    weights = stats.poisson.pmf(y, means).prod(1)
    options |= {"chains": 100, "draws": 150, "burn": 30}
    model = fitted(CARPoisson, name, monkeypatch, y, None, w, **options)
    np.testing.assert_allclose(
        model.predy[:, 0], np.average(means, 0, weights), rtol=0.03
    )
    assert model.acceptance.index.tolist() == ["field", "Langevin", "shift"]


@pytest.mark.parametrize(
    ("name", "options"), [case("published", slow, sampler="published")]
)
def test_published_where_its_projection_is_right(name, options, monkeypatch):
    """Huge counts make the projection exact, which isolates the urn and m(y_i)."""
    y, exposure = np.array([400.0, 420, 385, 470, 490, 455, 430]), np.full(7, 400.0)
    w, prior = adjacency_of(7, EDGES), ([0.0], [[100.0]], [1e4], [1e4])
    options |= {"exposure": exposure, "prior": MLG(*prior), "smoothness": 0.1}
    options |= {"chains": 128, "draws": 300, "burn": 60}
    model = fitted(MRFMFMPoisson, name, monkeypatch, y, None, w, **options)
    exact = Exact(y, model.x, exposure, w, prior, 0.1, points=4001)
    assert distance(model.n_clusters_posterior, exact.n_clusters) < 0.04


def test_every_schedule_has_a_whole_fit():
    modules = (unclustered, mrfmfm_sweep, regime_sweep)
    found = [each for module in modules for each in vars(module).values()]
    assert set(CHECKED) == {s.name for s in found if isinstance(s, sweeps.Schedule)}

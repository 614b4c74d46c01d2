"""Constant, gradual or regimes, as the summary, the maps and a comparison tell it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import softmax

from spreg_mrfmfm import ConvergenceWarning
from spreg_mrfmfm.baselines import Comparison, GLMPoisson
from spreg_mrfmfm.mcmc import sweeps
from spreg_mrfmfm.mcmc.selection import Candidate, Selection
from spreg_mrfmfm.regimes import finding_plots, sentences
from spreg_mrfmfm.regimes.record import CONSTANT, GRADUAL
from support.findings import head, shown, trusted, weighed
from support.fits import UNCONVERGED
from support.made_up_runs import scores
from support.regime_fits import fit, grid, words

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
HOSTILE = "<b>$a^$ & {{ 6 * 7 }}_"
PLAIN = {"outliers": False, "curvature": False}  # which is quicker


def drifting():
    """The slope of ``a`` rises evenly to the east, and a little to the north."""
    given = grid(0.0)
    data = given["data"]
    data["slope"] = 0.15 * (data.bounds["minx"] + 0.3 * data.bounds["miny"] - 4.5)
    data["e"] = 600.0
    means = data["e"] * np.exp(data["slope"] * (data["a"] - 5) - 0.2 * data["b"])
    data["y"] = np.random.default_rng(0).poisson(means)
    return given


@pytest.fixture(scope="module")
def drift():
    given = drifting()
    given["data"].loc["id50", "y"] = 0
    return fit(given, draws=40, burn=60)


@pytest.fixture(scope="module")
def step():
    return fit(**PLAIN, draws=20, burn=40, name_x=[HOSTILE, "b"])


@pytest.fixture(scope="module")
def large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweeps, "LARGEST_SMALL", 0)
        return fit(drifting(), **PLAIN, draws=20, burn=24)


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_drift_is_named_with_its_range(drift):
    drift = shown(drift, trusted(drift._fit))
    text, slopes = words(drift), drift.local_betas["a"]
    assert drift.finding == "gradual" and "gradual change, " in repr(drift)
    assert "evidence that the effects change gradually over the map" in drift._answer[0]
    assert drift._answer[1].startswith("The effect of a changes over the map")
    ends = re.findall(r"(\S+) \(95% interval (\S+) to (\S+)\) in area '(\w+)'", text)
    assert [end[3] for end in ends] == [slopes.idxmin(), slopes.idxmax()]
    frame, rise = drift.to_frame(), drift.x[:, 1].std()
    for *figures, area in ends:
        slope = frame.loc[area, ["a", "a_lower", "a_upper"]].to_numpy(float)
        np.testing.assert_allclose(
            np.array(figures, float), np.exp(rise * slope), 0.005
        )
    row = re.search(r"Highest -+ a (\S+) (\S+) (\S+)", text).groups()
    wanted = slopes.agg(["min", "mean", "max"])
    np.testing.assert_allclose(np.array(row, float), wanted, atol=1e-5)
    assert "COEFFICIENTS, averaged over the map" in text and "effect of b" not in text
    assert "averaged over the map" in drift.plot_differences().get_xlabel()
    assert max(map(len, drift.summary.splitlines())) == 84


@pytest.mark.parametrize(
    ("factor", "gradual", "phrase", "brief"),
    [
        (0.3, 0.2, "does not show that they are constant", "no clear evidence"),
        (1.0, 0.6, "no clear evidence that the effects vary", "no clear evidence"),
        (4.0, 0.1, "no clear evidence that the effects vary", "no clear evidence"),
        (0.1, 0.95, "moderate evidence that the effects change", "gradual change, "),
        (1.0, 0.9, "but the data cannot tell whether", "change or"),
        (9.0, 0.7, "moderate evidence of regimes", "regimes, moderate"),
    ],
)
def test_the_opening_follows_the_finding(drift, factor, gradual, phrase, brief):
    record = weighed(drift._fit, factor, gradual)
    model = shown(drift, record)
    opening, odds = model._answer[0], model.evidence / [0.25, 0.25, 0.5]
    assert phrase in opening and brief in repr(model)
    assert model.bayes_factors.index.tolist() == ["gradual", "regimes"]
    np.testing.assert_allclose(model.bayes_factors, odds.iloc[1:] / odds["constant"])
    told = re.findall(r"([\d.]+) for (?:gradual|regimes)", opening)
    np.testing.assert_allclose(np.array(told, float), model.bayes_factors, rtol=0.05)
    assert ("runs from" in head(record)) == (model.finding in ("gradual", "either"))
    assert ("LOCAL SLOPES" in model.summary) == ("runs from" in head(record))
    if model.finding == "constant":
        assert "one regression is reported" in opening
        assert "No clear evidence that the effects vary" in model.plot().get_title()


def test_no_slope_is_surer_than_gradual_change_or_named_near_its_prior(drift):
    text = head(weighed(drift._fit, 0.1, 0.95, changes=np.array([0.0, 1.0, 0.8])))
    assert "a may change over the map (probability 0.86, or over 0.99 if any" in text
    assert "which other coefficients change" in text
    assert "0.80 for b. Before the data, it was 0.75" in text
    record = replace(drift._fit, changes=np.array([0.0, 0.8, 0.7]))
    assert "effect of" not in head(record)
    assert "the likeliest to vary" in shown(drift, record).plot().get_title()


def test_the_priors_that_are_quoted_are_the_models(drift):
    told = drift._fit.differing.prior, drift._fit.changing.prior
    for run, count, each in zip(drift._fit.run.parts, (3, 2), told, strict=True):
        prior = run.target.joint_prior
        subsets = np.indices([2] * count).reshape(count, -1).T[1:]
        choices = np.pad(subsets, ((0, 0), (1, prior.curves)))
        chances = softmax(prior.log_prior(choices)) @ subsets
        np.testing.assert_allclose(chances, each)


def test_a_bound_says_which_side_it_is(drift):
    for gradual, told in ((None, "is under 0.0020 for"), (1.0, "and unknown for")):
        text = words(shown(drift, weighed(drift._fit, 0.002, gradual, bounded=True)))
        assert f"{told} regimes" in text


def test_the_errors_of_the_evidence_include_the_potts_tables(drift, monkeypatch):
    assert 0 < drift._fit.potts_error < 0.2
    monkeypatch.setattr(type(drift._fit), "potts_error", 0.12)
    text = words(shown(drift, weighed(drift._fit, 2.0, 0.5)))
    regimes = 2 / 9 * np.hypot(0.05, 0.12)
    gradual = np.hypot(regimes / 2, 0.02 / 3)
    assert f"0.25 0.17 {gradual:.3f} regimes 2.0 0.50 0.67 {regimes:.3f}" in text


def test_the_trace_has_each_runs_own_chains(step):
    likelihoods, numbers, _ = step.plot_trace()
    runs = [run.draws for run in step._fit.run.parts]
    chains = [chain for draws in runs for chain in draws.log_likelihood]
    for line, chain in zip(likelihoods.lines, chains, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), chain)
    alone = [set(line.get_ydata().round() == 1) for line in numbers.lines]
    assert alone == [{False}] * 2 + [{True}] * 2 and numbers.get_ylim()[0] < 1
    assert key(likelihoods) == ["With regimes", "Without regimes"]


def test_without_gradual_change_it_is_never_mentioned():
    model = fit(**PLAIN, gradual=False)
    assert "gradual" not in f"{model.summary} {model!r} {model.plot().get_title()}"
    assert np.isnan(model.bayes_factors["gradual"])
    assert np.log(model.bayes_factors["regimes"]) == pytest.approx(
        model.log_bayes_factor
    )


def test_regimes_are_as_strong_as_their_lead_over_gradual_change(step):
    text = head(weighed(step._fit, 9.0, 0.99))
    assert text.startswith("There is moderate evidence of regimes")
    assert "factor is 99 for gradual change and 450 for regimes" in text


def test_the_modal_partition_is_the_reported_one(step, monkeypatch):
    """The draws may favour regimes although the finding reports none."""
    monkeypatch.setitem(vars(step._fit.posterior), "clusters", np.zeros(64, int))
    assert not step.partition("modal").any() and step.partition("dahl").any()


def test_either_gives_both_readings(step):
    changes, varies = np.array([0.0, 1.0, 0.1]), np.array([0.1, 1.0, 0.1])
    record = weighed(step._fit, 2.0, 0.99, changes=changes, varies=varies)
    model, text = shown(step, record), head(record)
    assert "vary over the map, but the data cannot tell whether" in model._answer[0]
    assert f"The effect of {HOSTILE} varies over the map" in text
    assert "If there is a border, the map has 2 regimes" in text
    assert "may differ between regimes (probability 0.67," in text
    assert "differs" not in text and "gradual change or 2 regimes of" in repr(model)
    ax = model.plot()
    ax.figure.draw_without_rendering()
    assert "cannot tell" in ax.get_title() and "Border, if any" in key(ax)
    assert len(ax.collections[-1].get_paths()) >= 8
    assert "if the change is not gradual" in " ".join(
        model.plot_boundaries().get_title().split()
    )
    assert "<b>$" not in model._repr_html_()
    assert "$a^$" not in shown(step, record, latex=True).summary


def test_either_names_no_slope_that_only_one_reading_needs(step):
    changes, varies = np.array([0.0, 1.0, 0.1]), np.array([1.0, 0.1, 0.1])
    text = head(weighed(step._fit, 2.0, 0.99, changes=changes, varies=varies))
    assert "that the effects vary" in text and "runs from" not in text


@pytest.mark.parametrize(
    ("factor", "gradual", "phrase", "rests"),
    [
        (100.0, 0.5, None, False),
        (10.0, 0.5, "about 2.0, and there would be no clear evidence", True),
        (10.0, 0.99, "could not tell regimes from gradual change", True),
        (2.0, 0.99, "gradual change would be reported instead", False),
        (4.0, 0.0, None, False),
        (0.1, 0.99, None, False),
    ],
)
def test_influence_follows_the_rule_of_the_finding(
    step, factor, gradual, phrase, rests
):
    falls = np.log(5.0) * (step.labels.index == "id7")
    record = weighed(step._fit, factor, gradual, area_influence=falls)
    text = " ".join(sentences.on_influence(record))
    assert phrase in text and "without area 'id7'" in text if phrase else not text
    assert ("resting on one area" in sentences.in_brief(record)) == rests


def test_a_fault_of_the_evidence_is_put_in_words(drift):
    model = shown(drift, replace(drift._fit, faults=("evidence",)))
    assert "not converged on the odds of gradual change" in model.advice[0]


def test_the_map_is_of_the_slope_and_hatches_what_may_be_average(drift):
    ax = Figure().subplots()
    assert drift.plot(ax) is ax and "Effect of a on y" in ax.get_title()
    fills, hatched, *_ = ax.collections
    truth = drifting()["data"]["slope"].to_numpy()
    red, _, blue, _ = fills.get_facecolors().T
    assert np.corrcoef(red - blue, truth)[0, 1] > 0.85 and "Low outlier" in key(ax)
    draws = drift.to_arviz().posterior["local_betas"].to_numpy()[..., 1].reshape(-1, 64)
    gaps = draws - draws.mean(1, keepdims=True)
    chances = np.maximum((gaps > 1e-9).mean(0), (gaps < -1e-9).mean(0))
    found = drift._fit.posterior.prob_apart(np.arange(64))
    np.testing.assert_allclose(found[:, 1], chances)
    assert hatched.get_hatch() and len(hatched.get_paths()) == (chances < 0.95).sum()
    assert (found[:, 2] < 0.95).all()
    with pytest.raises(ValueError, match="without time="):
        drift.plot(time=2001)


def test_several_slopes_share_one_axes(drift):
    model = shown(drift, replace(drift._fit, changes=np.array([0.0, 1.0, 0.99])))
    own = Figure().subplots()
    assert model.plot(own) is own and "effect of b changes" in words(model)
    for ax in (own, model.plot()):
        assert [inset.get_title() for inset in ax.child_axes] == ["a", "b"]


def layers(model):
    page = model.explore(crs=4326, tiles=None)
    return page, [v for v in page._children.values() if hasattr(v, "data")]


def test_the_web_map_has_the_slopes_with_their_intervals(drift, step):
    first = layers(drift)[1][0]
    row = drift.to_frame()[["a", "a_lower", "a_upper"]].iloc[0]
    told = first.data["features"][0]["properties"]["Slope of a"]
    assert first.layer_name == "Slope of a"
    assert told == "{:.3g} ({:.3g} to {:.3g})".format(*row)
    page, found = layers(step)
    names = [layer.layer_name.replace("\u2060", "") for layer in found]
    assert names[0] == "Regimes" and f"Slope of {HOSTILE}" in names
    text = page.get_root().render()
    assert not [v for v in ("<b>$", "u003cb\\u003e$", "6 * 7", "$a^") if v in text]


def test_the_web_map_keeps_the_slopes_that_vary_most(drift, monkeypatch):
    local = drift._fit.local + np.outer(np.linspace(0, 0.002, 64), [0, 0, 1])
    drift = shown(drift, replace(drift._fit, local=local))
    found = layers(drift)[1]
    assert [v.layer_name for v in found if "Slope" in v.layer_name] == ["Slope of a"]
    assert "Slope of b" in found[0].data["features"][0]["properties"]
    monkeypatch.setattr(finding_plots, "_MOST_MAPS", 1)
    assert "Slope of b" not in layers(drift)[1][0].data["features"][0]["properties"]


def test_a_choice_by_loo_names_its_candidates(large):
    text = words(large)
    assert large.finding == "gradual" and "gradual change, by elpd_loo" in repr(large)
    assert "gradually over the map predict clearly better" in large._answer[0]
    rows = (
        r"constant slopes -\S+ -\S+ \S+ \S+ \* gradual change -\S+ (0.0 ){3}2 regimes"
    )
    assert re.search(rows, text)
    assert "over 0.99 if any effect does" in text and "given up" not in text
    assert "by elpd_loo" in large.plot().get_title()


@pytest.mark.parametrize(
    ("found", "phrase"),
    [
        ("constant", "no clear evidence that the effects vary"),
        ("either", "cannot tell whether they change gradually"),
        ("regimes", "clearly better than constant slopes or gradual change"),
    ],
)
def test_a_choice_by_loo_opens_on_its_finding(step, large, found, phrase):
    record = large._fit if found == "constant" else step._fit
    record = replace(
        record, hypotheses=None, selection=large._fit.selection, finding=found
    )
    assert phrase in head(record)
    assert ("has 2 regimes" in head(record)) == (found != "constant")


@pytest.mark.parametrize(
    ("found", "totals", "lost", "gain", "phrase"),
    [
        ("either", (0, 30, 75), 2, 45, "or at a border"),
        ("constant", (0, 2, 45), 2, 45, "no evidence that it holds"),
        ("constant", (0, 30, 5), 1, 30, "no evidence that it holds"),
    ],
)
def test_a_winner_that_was_given_up_is_told(large, found, totals, lost, gain, phrase):
    names = CONSTANT, GRADUAL, "2 regimes"
    each = (Candidate(names[j], max(j, 1), scores(j, totals[j])) for j in range(3))
    selection = Selection(tuple(each), failed=(lost,))
    model = shown(large, trusted(large._fit, finding=found, selection=selection))
    first, second = model._answer[:2]
    assert f"{names[lost]} predicted clearly better, by {gain} in elpd_loo" in first
    assert "did not converge" in first and phrase in second
    assert ("n_clusters=2" in " ".join(model.advice)) == (lost == 2)
    assert f"{names[lost]} (given up)" in model.summary
    assert "given up" in repr(model) and "not converge" in model.plot().get_title()


def test_no_regimes_is_the_same_model_with_constant_slopes(drift):
    with pytest.warns(ConvergenceWarning, match="Baseline 'no regimes'"):
        result = drift.compare("no regimes")
    plain = result.models["no regimes"]
    assert result.table.index.tolist() == ["regimes", "no regimes"]
    assert plain._options == replace(
        drift._options, n_clusters=1, seed=drift._fit.seed, progress=False
    )
    assert 'ahead of "no regimes"' in words(result)
    assert 'minus "no regimes"' in result.plot_map().get_title()
    assert "is regimes itself" in words(plain.compare("no regimes"))
    rest = GLMPoisson.from_inputs(drift._fit.inputs, draws=20, burn=20, seed=0)
    result = Comparison(result.models | {"car": rest}, name="regimes")
    own, other = drift.elpd_loo - plain.elpd_loo, plain.elpd_loo - rest.elpd_loo
    assert f"regimes or gradual change brings a gain of {own:.1f}" in words(result)
    assert f"and outliers, brings a gain of {other:.1f}" in words(result)
    assert max(map(len, result.summary.splitlines())) == 84


def test_a_title_gives_the_bayes_factor_that_the_finding_rests_on(step):
    title = finding_plots.regimes_title(weighed(step._fit, 1.9))
    assert title.startswith("No clear evidence") and "P(" not in title
    assert title.endswith("Bayes factor: 1.9 for regimes")


def test_the_map_for_either_shows_the_slopes_that_the_summary_names(step, large):
    record = replace(
        step._fit,
        hypotheses=None,
        selection=large._fit.selection,
        finding="either",
        varies=np.array([0.5, 0.44, 1.0]),
        changes=np.array([0.0, 0.9, 0.1]),
    )
    assert "The effect of b may differ" in head(record)
    assert shown(step, record).plot().get_title().startswith("Effect of b on y\n")


@pytest.mark.parametrize("spread", [0.02, 0.05, 0.5])
def test_no_two_classes_of_a_slope_look_alike(drift, spread):
    local = np.outer(0.1 + np.linspace(-spread, spread, 64), np.ones(3))
    colours = finding_plots._classes(replace(drift._fit, local=local), 1, True)[2]
    assert len(colours) > 1
    assert np.linalg.norm(np.diff(colours, axis=0), axis=1).min() > 0.2


def test_a_range_far_above_the_true_departure_lowers_the_bayes_factor():
    run = PLAIN | {"gradual": False, "random_effects": None, "draws": 100, "burn": 60}
    near, far = (
        fit(grid(0.0), departure_scale=ends, **run) for ends in [(0.005, 0.01), (1, 3)]
    )
    # Departures too small to be seen leave the odds as they were.
    assert abs(near.log_bayes_factor) < 1 and far.log_bayes_factor < -1.5
    assert "departure_scale=(1, 3)" in words(shown(far, trusted(far._fit)))


@pytest.mark.parametrize("ends", [0.3, (0.5, 0.1), (0, 1), (0.1, np.inf), "ab", [1]])
def test_a_departure_scale_must_be_a_range(ends):
    with pytest.raises((TypeError, ValueError), match="departure_scale"):
        fit(departure_scale=ends)

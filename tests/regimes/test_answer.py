"""The summary's head says what its figures say, and no more."""

import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from spreg_mrfmfm.baselines import Comparison, GLMPoisson, LGPPoisson
from spreg_mrfmfm.regimes import sentences
from spreg_mrfmfm.results.phrases import figure, listed, probability, ratio
from support.findings import head, shown, trusted, weighed
from support.fits import BRIEF, UNCONVERGED, lattice, quick_fit
from support.regime_fits import fit, grid, words

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
HOSTILE = "<script>$x$ & y</script>"


@pytest.fixture(scope="module")
def found():
    return fit(draws=50, burn=60, name_y=HOSTILE)


def told(model, factor=None, varies=None):
    """The head of the summary, had the run given these figures."""
    record = model._fit
    if factor is not None:
        record = weighed(record, factor)
    if varies is not None:
        record = replace(record, varies=np.array(varies))
    return head(record)


@pytest.mark.parametrize(
    ("factor", "phrase", "value"),
    [
        (0.4, "no clear evidence", "0.40"),
        (2.97, "no clear evidence", "2.97"),
        (3.01, "moderate evidence of regimes", "3.0"),
        (19.8, "moderate evidence of regimes", "19.8"),
        (149.7, "strong evidence of regimes", "149.7"),
        (2e9, "very strong evidence of regimes", "10^9"),
    ],
)
def test_the_word_for_the_evidence_agrees_with_the_factor(found, factor, phrase, value):
    text = told(found, factor)
    assert text.startswith(f"There is {phrase}")
    assert f"the Bayes factor is {value} for regimes." in text


def test_only_what_is_sure_differs(found):
    text = told(found, 1e4, [0.54, 0.97, 0.88])
    assert "a differs between regimes (probability 0.97)" in text
    assert "b may differ between regimes (probability 0.88)" in text
    assert "cannot tell which other" in text and "0.54 for CONSTANT" in text
    assert text.count("differs") == 1


def test_probabilities_near_the_prior_single_out_nothing(found):
    text = told(found, 1e4, [0.54, 0.82, 0.7])
    assert "cannot tell which coefficients differ" in text and "effect of" not in text
    # Of three coefficients, one, two or all differ with equal chances.
    assert found._fit.differing.prior == pytest.approx(2 / 3)
    assert "it was 0.67 for each" in text


def test_nothing_is_surer_than_the_regimes(found):
    text = told(found, 4.0, [0.1, 1.0, 0.1])
    assert (
        "between regimes (probability 0.80, or over 0.99 if there are regimes)" in text
    )
    assert "differs" not in text and "cannot tell" not in text


def test_a_coefficient_that_was_made_to_differ_is_no_finding():
    options = {"cols2regi": "b", "constant_regi": "one", "draws": 60}
    model = fit(grid(0.0), n_clusters=2, **options)
    assert model.prob_varies["b"] == 1
    assert "b may differ between regimes (no other was free to)" in words(model)
    assert re.search(
        r"the evidence\. The map has 2 regimes: \d+ areas in", words(model)
    )


def test_an_interval_that_ends_at_no_difference_says_why():
    tied = np.r_[np.zeros(10), np.linspace(-0.5, -0.1, 90)]
    assert ratio(tied).endswith(" to 1)")
    assert "ends at 1 because in some draws (10%)" in sentences._ties({1: tied})
    near = np.linspace(0.001, 0.01, 100)
    assert "interval 1.001 to" in ratio(near) and not sentences._ties({1: near})


def test_the_head_gives_sizes_and_pieces(st_louis):
    model, data = st_louis
    top = words(model).partition("Data set")[0]
    w = model._fit.inputs.areas.adjacency
    for cluster in range(model.nr):
        own = model.clusters == cluster
        pieces = connected_components(w[own][:, own])[0]
        assert re.search(rf"\b{own.sum()} areas? in {pieces} piece", top)
    chance = probability(model.n_clusters_posterior[model.nr])
    assert chance in " ".join(shown(model, trusted(model._fit))._answer)
    assert not model.converged and chance not in " ".join(model._answer)
    assert model.certainty.index.equals(data.index)
    assert model.certainty.equals(model.to_frame()["certainty"])


@pytest.mark.parametrize(
    "build", [fit, lambda given, **more: quick_fit(**given, **more)]
)
def test_rates_are_at_average_covariates(build):
    given = grid()  # whose rate is 1 there in both halves, while a is near 5
    model = build(given, draws=50, burn=60)
    rates = re.findall(
        r"average covariates: (\S+) \(95%: (\S+) to (\S+)\) per", words(model)
    )
    rate, low, high = np.array(rates, float).T
    assert len(rate) == model.nr > 1 and ((low < rate) & (rate < high)).all()
    assert np.ptp(model.coefficients["CONSTANT"]) > 2
    np.testing.assert_allclose(rate[:2], 1.0, atol=0.12)


def test_each_class_uses_one_word(found, st_louis):
    def wording(model):
        axes = [model.plot(), model.plot_certainty(), *model.plot_trace()]
        labels = [(ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) for ax in axes]
        return f"{model.summary} {model!r} {model._repr_html_()} {labels}".lower()

    assert not found.converged and "cluster" not in wording(found)
    assert "regime" not in wording(st_louis[0]).replace("regimepoisson", "")


def test_repr_is_the_answer_in_a_line(found):
    sizes = np.bincount(found.clusters)
    start = f"<RegimePoisson: 2 regimes of {sizes[0]} and {sizes[1]} areas"
    assert repr(found) == f"{start}, tentative evidence, not converged>"
    assert repr(shown(found, trusted(found._fit))) == f"{start}, very strong evidence>"


def test_a_fit_that_has_not_converged_gives_no_bayes_factor(found):
    settled = shown(found, trusted(found._fit))
    for claim in ("very strong evidence", "the Bayes factor is", "EVIDENCE: THE"):
        assert claim in words(settled) and claim not in words(found)
    assert "Bayes factor" in settled.plot().get_title()
    assert "Bayes factor" not in found.plot().get_title()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_notebook_shows_the_head_with_names_as_text(found):
    plain = GLMPoisson(**lattice(), **BRIEF, name_x=[HOSTILE], seed=0)
    ranking = Comparison({HOSTILE: plain}, name=HOSTILE)
    for each in (found, plain, ranking):
        page = Page(each._repr_html_())
        assert HOSTILE in page.text and "script" not in page.tags
    text = Page(found._repr_html_()).text
    assert all(sentence in text for sentence in [*found._answer, *found.advice])
    assert "tentative evidence" in text and "NOT CONVERGED" in text


@given(st.floats(1e-3, 1e3), st.sampled_from([1.0, 3.0, 20.0]), st.floats(-1e-2, 1e-2))
def test_rounding_never_crosses_a_limit(far, limit, gap):
    for value in (far, limit * (1 + gap)):
        if abs(value / limit - 1) > 1e-6:
            printed = float(figure(value, 3, [limit]))
            assert np.sign(printed - limit) == np.sign(value - limit)
            assert printed == pytest.approx(value, rel=0.006)


def test_probabilities_and_lists():
    printed = [probability(p) for p in (0.0, 0.5, 0.948, 0.95, 0.996)]
    assert printed == ["under 0.01", "0.50", "0.948", "0.95", "over 0.99"]
    assert [listed(list("abcd")[:n], 3) for n in (1, 3, 4)] == [
        *("a", "a, b and c", "a, b and 2 more")
    ]


def test_a_comparison_names_a_panels_rows_by_id_and_period():
    ids, time = np.repeat([f"id{i}" for i in range(16)], 3), np.tile([7, 8, 9], 16)
    y = np.where((ids == "id4") & (time == 8), 200, 20)
    given = {"y": y, "x": None, "ids": ids, "time": time, "seed": 0} | BRIEF
    models = {"glm": GLMPoisson(**given), "lgp": LGPPoisson(**given)}
    assert "(('id4', 8))" in words(Comparison(models, name="glm"))

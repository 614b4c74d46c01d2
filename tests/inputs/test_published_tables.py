"""Tables as agencies publish them: suppressed, with totals, wide, or incomplete."""

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from spreg_mrfmfm import InputWarning, expected_counts
from spreg_mrfmfm.baselines import GLMPoisson
from spreg_mrfmfm.inputs import prepare, prepare_formula
from support.frames import NAMES, SIZE, as_w, frame, long_table, rook, shuffled

W = as_w(rook(), NAMES)
RATES = {"0-14": 2e-4, "15-44": 1e-3, "45-64": 6e-3, "65+": 3e-2}
DATA = frame().assign(name=NAMES)


def strata(seed=0, shares=None):
    """Counties by age, whose rates rise with income by a slope of 0.3."""
    rng = np.random.default_rng(seed)
    table = DATA[["name", "income", "population"]].merge(
        pd.Series(RATES, name="rate").rename_axis("age").reset_index(), "cross"
    )
    shares = rng.dirichlet([20] * 4, SIZE) if shares is None else [shares] * SIZE
    people = np.rint(table["population"] * np.ravel(shares))
    cases = rng.poisson(people * table["rate"] * np.exp(0.3 * table["income"]))
    return table.assign(people=people, cases=cases)[["name", "age", "people", "cases"]]


def suppressed(table):
    return table.assign(cases=table["cases"].mask(table["cases"].between(1, 9)))


def standardise(table, by="name", strata="age", **options):
    return expected_counts(table, "cases", "people", strata, by, **options)


def run(message, **names):
    """Run the line at the end of a message."""
    scope = {"pandas": pd, **names}
    exec("data =" + str(message).rpartition("data =")[2], scope)
    return scope["data"]


def test_bounds_of_totals_give_the_likelihood_of_what_was_published():
    full, table = strata(), suppressed(strata())
    totals = standardise(table, rates=RATES, censored=(1, 9))
    hidden = table["cases"].isna().groupby(table["name"]).sum()
    shown = table.groupby("name")["cases"].sum()
    assert_array_equal(
        totals[["lower", "upper"]].T, [shown + hidden, shown + 9 * hidden]
    )
    assert_array_equal(totals["observed"], shown.mask(hidden > 0))
    truth = standardise(full, rates=RATES)["observed"]
    assert truth.between(totals["lower"], totals["upper"]).all()

    data = shuffled(DATA.set_index("name")[["income"]].join(totals))
    data.loc[data["observed"].isna().idxmax(), "upper"] = np.nan
    given = {"exposure": "expected", "censored": ("lower", "upper"), "draws": 100}
    model = GLMPoisson("observed", "income", W, data, **given, seed=0)

    def loss(beta):
        law = stats.poisson(data["expected"] * np.exp(model.x @ beta))
        below, top = law.cdf(data["lower"] - 1), law.cdf(data["upper"].fillna(np.inf))
        return -np.log(top - below).sum()

    best = optimize.minimize(loss, [0.0, 0.3], method="Nelder-Mead", tol=1e-9)
    assert_allclose(model.betas[:, 0], best.x, atol=1e-5)
    assert abs(model.betas[1, 0] - 0.3) < 3 * model.std_err[1]
    imputed = model.to_frame()["imputed"]
    assert imputed.between(data["lower"], data["upper"].fillna(np.inf)).all()
    assert "Censored, by row" in model.summary


def test_pooled_rates_allow_for_the_hidden_counts():
    table = suppressed(strata()).query("age == '15-44'")
    totals = standardise(table, censored=(1, 9))

    def loss(rate):
        law = stats.poisson(table["people"] * rate / 1000)
        mass = np.where(
            table["cases"].isna(), law.cdf(9) - law.pmf(0), law.pmf(table.cases)
        )
        return -np.log(mass).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.5, 2)).x / 1000
    assert_allclose(totals["expected"] / totals["population"], best, 1e-4)


def test_bounds_apply_to_missing_counts_and_nan_is_no_bound():
    y = [np.nan] * 5 + [20.0] * (SIZE - 5)
    low, high = np.full((2, SIZE), -1.5)  # not looked at where the count is known
    low[:5], high[:5] = [np.nan, 3, 3, np.nan, 0], [np.nan, np.nan, np.inf, 9, np.inf]
    data = DATA.assign(cases=y, low=low, high=high)
    for censored in (
        ("low", "high"),
        (low, list(high)),
        (shuffled(data)["low"], "high"),
        data[["low", "high"]],
    ):
        with pytest.warns(InputWarning, match=r"2 missing counts, in 2 rows \(0, 4\)"):
            areas = prepare("cases", None, rook(), data, censored=censored).areas
        hidden = areas.censoring.censored
        assert np.flatnonzero(hidden).tolist() == [1, 2, 3]
        assert areas.censoring.low[hidden].tolist() == [3, 3, 0]
        assert areas.censoring.high[hidden].tolist() == [np.inf, np.inf, 9]
    kept = data[["cases", "income", "high"]]
    inputs = prepare_formula("cases ~ .", kept, rook(), censored=(1, "high"))
    assert inputs.name_x == ("CONSTANT", "income")


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ((9, 1), "above the upper"),
        ((-1, 5), "negative"),
        ((np.inf, np.inf), "infinite lower"),
        ((1, 4.5), "whole number"),
    ],
)
def test_bad_bounds_are_refused(ends, message):
    data = DATA.assign(cases=DATA["cases"].mask(DATA.index == 3), a=ends[0], b=ends[1])
    with pytest.raises(ValueError, match=rf"{message}.* \('area 3'\)"):
        prepare("cases", None, W, data, ids="name", censored=("a", "b"))


def test_a_range_at_odds_with_the_exposure_is_named():
    data = suppressed(DATA).set_index("name")
    prepare("cases", None, W, data, exposure="population", censored=(1, 9))
    data.loc["area 5", ["cases", "population"]] = np.nan, 2_000_000
    with pytest.warns(InputWarning, match=r"1 row \('area 5'\).*1,9\d\d.*NaN in both"):
        prepare("cases", None, W, data, exposure="population", censored=(1, 9))
    low = np.where(data.index == "area 5", 90_000, 1)
    with pytest.warns(InputWarning, match=r"1 row \('area 5'\).*90,000 or more"):
        prepare("cases", None, W, data, exposure="population", censored=(low, np.inf))


CODES = [f"{1001 + 2 * i:05}" for i in range(SIZE)]


@pytest.mark.parametrize("graph", [lambda w: w, Graph.from_W], ids=["W", "Graph"])
@pytest.mark.parametrize("codes", [CODES, list(map(int, CODES))], ids=["text", "int"])
@pytest.mark.parametrize("way", ["column", "index", "level", "panel", "indexed panel"])
def test_rows_that_were_left_out_can_be_put_back(way, codes, graph):
    panel, w = "panel" in way, graph(as_w(rook(), CODES))
    full = pd.DataFrame(long_table([1, 2] if panel else [1]))[["cases", "year"]]
    full["code"] = np.resize(codes, len(full))
    data = full[(full["cases"] > 9) & (full["code"] != codes[0])]
    options = {"censored": 9, "time": "year" if panel else None, "ids": "code"}
    if "index" in way:
        data, options["ids"] = data.set_index("code").rename_axis(None), None
    elif way == "level":
        data = data.set_index("code")
    with pytest.raises(ValueError, match="censored= found no NaN") as refusal:
        prepare("cases", None, w, data, **options)
    assert "keep only" not in str(refusal.value)
    data = data.rename_axis("code").reset_index() if "code" not in data else data
    mended = run(refusal.value, data=data, all_rows=full[["code", "year"]])
    inputs = prepare("cases", None, w, mended, **options | {"ids": "code"})
    assert inputs.areas.censored.sum() == len(full) - len(data)
    assert inputs.areas.counts[inputs.areas.exact].sum() == data["cases"].sum()


def test_censored_says_when_it_has_nothing_to_work_on():
    with pytest.warns(InputWarning, match="censored= found no NaN.*merge"):
        prepare(DATA["cases"] + 10, None, rook(), censored=9)
    full = long_table([1, 2]).eval("cases = cases + 10")
    options = {"ids": "name", "time": "year", "censored": 9}
    with pytest.warns(InputWarning, match="no row for 2 area-periods.*no NaN") as notes:
        prepare("cases", None, W, data := full.drop([3, 50]), **options)
    mended = run(notes[0].message, data=data, all_rows=full[["name", "year"]])
    assert prepare("cases", None, W, mended, **options).areas.censored.sum() == 2
    with pytest.warns(InputWarning, match="found no NaN") as notes:
        standardise(data := suppressed(strata()).dropna(), censored=(1, 9))
    all_rows = strata().drop(columns="cases")
    assert len(run(notes[0].message, data=data, all_rows=all_rows)) == 4 * SIZE


def with_sum(table, name, parts=RATES, by="name"):
    total = table[table["age"].isin(list(parts))].groupby(by)[["people", "cases"]].sum()
    return pd.concat([table, total.reset_index().assign(age=name)], ignore_index=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d,
        shuffled,
        suppressed,
        lambda d: suppressed(d).dropna(),
        lambda d: d.assign(people=d["people"].round(-1).clip(10)),
        lambda d: d.assign(cases=5 * np.rint(d["cases"] / 5)),
        lambda d: d.assign(cases=d["cases"] + 3 * (d["age"] == "99")),
        lambda d: d[d["name"] == "area 1"],
    ],
)
def test_a_total_is_found_by_its_figures(change):
    with pytest.raises(ValueError, match=r"level '99', which is the sum of"):
        standardise(change(with_sum(strata(), "99")))


def test_subtotals_and_other_totals_are_found():
    table = strata()
    with pytest.raises(ValueError, match=r"'15-64', which is the sum of '15-44', '45"):
        standardise(with_sum(table, "15-64", ["15-44", "45-64"]))
    partial = with_sum(table, "All ages").query("age != '0-14'")
    with pytest.raises(ValueError, match="'All ages', which is a total"):
        standardise(partial)
    sexes = pd.concat([table.assign(sex="f"), strata(1).assign(sex="m")])
    both = sexes.groupby(["name", "age"], as_index=False)[["people", "cases"]].sum()
    with pytest.raises(ValueError, match="column 'sex' has the level 't'"):
        standardise(pd.concat([sexes, both.assign(sex="t")]), strata=["age", "sex"])
    with pytest.raises(ValueError, match=r"level \('x', 'x'\)"):
        standardise(with_sum(sexes, "x").fillna({"sex": "x"}), strata=["age", "sex"])


@pytest.mark.parametrize("shares", [[0.25] * 4, [0.1, 0.5, 0.2, 0.2], [0.5, 0, 0.5, 0]])
def test_a_stratum_with_half_of_the_people_is_no_total(shares):
    table = strata(shares=shares)
    assert standardise(table)["observed"].sum() == table["cases"].sum()


def test_one_id_in_two_spellings_is_named():
    table = strata().assign(name=np.repeat(CODES, 4))
    named = r"spelling: \('0?1001', '0?1001'\)"
    with pytest.raises(ValueError, match=named):
        standardise(table.assign(name=table["name"].mask(table.index == 1, "1001")))
    with pytest.warns(InputWarning, match=named):
        standardise(table.replace({"name": {"01003": "1001"}}))
    data = long_table([1, 2]).assign(name=CODES + ["1001", *CODES[1:]])
    for w in (as_w(rook(), CODES), None):
        with pytest.raises(ValueError, match=named):
            prepare("cases", None, w, data, ids="name", time="year", need_graph=False)
    with pytest.raises(ValueError, match=named):
        prepare("cases", None, as_w(rook(), CODES), data[: SIZE + 1], ids="name")


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("pattern", [None, "cases_{}"])
def test_a_wide_table_gets_the_line_that_makes_it_long(pattern, indexed):
    long = long_table([2018, 2019, 2021])
    names = {y: y if pattern is None else pattern.format(y) for y in long["year"]}
    wide = long.pivot(index="name", columns="year", values="cases").rename(
        columns=names
    )
    data = long[:SIZE][["name", "population", "geometry"]].join(wide, "name")
    ids = None if indexed else "name"
    data = data.set_index("name") if indexed else data
    for call in (
        lambda: prepare("cases", None, W, data, ids=ids, time="year"),
        lambda: prepare(list(wide), None, W, data, ids=ids),
        lambda: prepare_formula("cases ~ 1", data, W, ids=ids, time="year"),
    ):
        with pytest.raises(
            ValueError, match="a row for each area and period"
        ) as refusal:
            call()
        kept = ["population", "geometry"]
        by_name = data if indexed else data.set_index("name")
        mended = run(refusal.value, data=by_name, kept=kept).set_geometry("geometry")
        mended["year"] = mended["year"].map({v: k for k, v in names.items()})
        inputs = prepare("n", None, W, mended, time="year")
        assert inputs.periods.times.tolist() == [0, 1, 3]
        assert inputs.areas.counts.sum() == long["cases"].sum()
        assert inputs.geometry is not None
    assert prepare(data[names[2018]], None, W, data, ids=ids).periods is None


def test_counts_with_a_column_for_each_period_get_the_line_too():
    y = np.random.default_rng(0).permutation(2 * SIZE).reshape(SIZE, 2)
    with pytest.raises(ValueError, match="one column, but has 2") as refusal:
        prepare(y, None, rook())
    data = run(refusal.value, data=pd.DataFrame(y), kept=[])
    areas = prepare("n", None, rook(), data, time="year").areas
    assert_array_equal(areas.counts, y[areas.panel.area, areas.panel.period])


def test_a_graph_over_all_pairs_is_remarked_on():
    places = np.column_stack(np.divmod(np.arange(SIZE), 7))
    kernel = np.exp(-np.linalg.norm(places[:, None] - places, axis=2))
    message = "nearly every area is a neighbour of every other.*weighted=True"
    for w, weighted in ((kernel, False), (as_w(kernel), False), (kernel > 0, True)):
        with pytest.warns(InputWarning, match=message):
            prepare(DATA["cases"], None, w, weighted=weighted)
    assert not prepare(DATA["cases"], None, kernel, weighted=True).notes
    assert not prepare(DATA["cases"], None, kernel * (kernel > 0.1)).notes

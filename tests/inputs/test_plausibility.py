"""An evident mistake is refused, a likely one warns, and clean input is let be."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import Graph

from benchmarks.input_checks import CLEAN, MISTAKEN, outcomes
from spreg_mrfmfm.inputs import InputWarning, prepare, prepare_formula
from support.frames import NAMES, SIZE, drawn, frame, long_table, shuffled

NO_MAP = {"w": None, "need_graph": False}


def read(data, x="income", **options):
    return prepare("cases", x, data=data, **NO_MAP, exposure="population", **options)


def refused(call, message):
    """Assert an error by default, and with strict=False a warning of the same text."""
    with pytest.raises(ValueError, match=f"(?s){message}.*strict=False") as refusal:
        call()
    with pytest.warns(InputWarning, match=message):
        inputs = call(strict=False)
    assert inputs.notes[-1] in str(refusal.value)
    return inputs


@pytest.mark.parametrize(
    ("values", "count", "code"),
    [
        ("income", 1, -999),
        ("income", 3, -666666666),
        ("income", 30, 9999),
        ("income", 30, -3.4e38),
        ("income", 2, np.float32(-99.9)),
        ("50 + 10 * income", 8, -99),
        ("50 + 10 * income", 14, [-99, -98]),
        ("50 + 10 * income", 4, [-999, 999]),
        ("50 + 10 * income", 3, 400),
        ("population", 3, -9),
        ("age / 200", 3, -1),
        ("age + 1935", 3, 0),
        ("coast * 1", 1, -99),
        ("coast * 1", 3, 100),
    ],
)
def test_a_code_is_refused_with_its_rows(data, values, count, code):
    data["a"] = data.eval(values).astype(float)
    data.loc[4 : 3 + count, "a"] = np.resize(code, count)
    message = rf"'a' is far.* {count} rows? \(4.*codes for missing data"
    inputs = refused(partial(read, data, "a"), message)
    np.testing.assert_array_equal(inputs.areas.design[:, 1], data["a"])


@pytest.mark.parametrize(
    "right", ["scale(age)", "np.log(age)", "cr(age, df=3)", "age:income", "I(age**2)"]
)
def test_a_code_is_found_behind_a_formulas_term(data, right):
    data.loc[4:20, "age"] = 999
    call = partial(prepare_formula, f"cases ~ {right}", data, **NO_MAP)
    assert len(refused(call, r"'age' is far.* 17 rows \(4").notes) == 1


@pytest.mark.parametrize(
    "right",
    ["age + I(age < 0)", "I(age.replace(-999, 40))", "np.where(age < 0, 40, age)"],
)
def test_a_code_that_the_model_deals_with_is_let_be(data, right):
    data.loc[4:8, "age"] = -999
    assert not prepare_formula(f"cases ~ {right}", data, **NO_MAP).notes


@given(st.permutations(range(SIZE)), st.integers(2, 30), st.sampled_from([-99, 9999]))
def test_codes_are_found_in_any_rows(order, count, code):
    x = frame()["age"].to_numpy(copy=True)
    x[order[:count]] = code
    with pytest.raises(ValueError, match=rf"{count} rows \({min(order[:count])},"):
        prepare(frame()["cases"].to_numpy(), x, **NO_MAP)


def test_a_code_in_the_exposure_is_refused(data):
    data.loc[4:5, "population"] = 9_999_999
    refused(partial(read, data), r"exposure column 'population' is far.* 2 rows \(4")


def test_one_areas_value_is_not_repeated_by_a_panel():
    data = long_table([1, 2, 3])
    data.loc[data["name"] == "area 4", "age"] = 2000
    with pytest.warns(InputWarning, match="3 rows.*consider a logarithm"):
        read(data, "age", ids="name", time="year")


def test_a_few_zeros_below_the_rest_warn(data):
    data["a"] = (data["age"] + 11).mask(data.index.isin([4, 5, 9]), 0)
    with pytest.warns(InputWarning, match=r"3 rows \(4, 5, 9.*interpolation"):
        read(data, "a")


@pytest.mark.parametrize("right", ["age", "cr(age, df=3)"])
def test_new_data_with_a_code_are_refused(data, right):
    fit = partial(prepare_formula, f"cases ~ {right}", data, **NO_MAP)
    new = data.assign(age=data["age"].mask(data.index == 4, -99))
    with pytest.raises(ValueError, match=r"(?s)'age'.*1 row \(4.*strict=False"):
        fit().request(new)
    with pytest.warns(InputWarning, match="codes for missing data"):
        fit(strict=False).request(new)
    assert len(fit().request(data.assign(age=99)).design) == SIZE


def test_new_data_with_the_other_kind_of_exposure_are_refused(data):
    logged = data.assign(population=np.log(data["population"]))
    with pytest.raises(ValueError, match="is the logarithm of the fitted one"):
        read(data).request(logged)
    with pytest.raises(ValueError, match="is not logged"):
        prepare("cases", None, data=logged, offset="population", **NO_MAP).request(data)
    assert not read(data).request(data.assign(population=1)).offset.any()


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_input_is_not_refused_and_seldom_warns(kind):
    found = outcomes(CLEAN[kind], 10, seed=0)
    assert "refused" not in found and found.count("warned") <= 1


@pytest.mark.parametrize("kind", MISTAKEN)
def test_mistaken_input_is_seldom_missed(kind):
    assert outcomes(MISTAKEN[kind], 10, seed=0).count("silent") <= 2


def test_polygons_with_gaps_are_refused(data):
    data = drawn(data)
    data = data.set_geometry(data.buffer(-0.01))
    w = Graph.build_contiguity(data)
    refused(partial(prepare, "cases", None, w, data), "no pair of neighbours.*fuzzy")
    assert not prepare("cases", None, w, data, need_graph=False).notes
    mended = Graph.build_fuzzy_contiguity(data, buffer=0.02)
    assert not prepare("cases", None, mended, data).notes


@pytest.mark.parametrize("standardised", [False, True])
def test_distances_as_weights_warn(data, standardised):
    data = drawn(data)
    w = Graph.build_kernel(data.centroid, kernel="identity", k=8)
    w = w.transform("r") if standardised else w
    with pytest.warns(InputWarning, match="look like distances"):
        prepare("cases", None, w, shuffled(data), weighted=True)
    assert not prepare("cases", None, w, data).notes


def test_placeholders_are_named_when_they_make_columns_collinear(data):
    data.loc[4, ["income", "age"]] = -666666666
    with pytest.raises(ValueError, match="collinear.*codes for missing data"):
        read(data, ["income", "age"])


@pytest.mark.parametrize("right", ["income + age", "scale(age)", "cr(age, df=3)"])
def test_a_row_without_a_count_leaves_the_other_rows_alone(data, right):
    expected = prepare_formula(f"cases ~ {right}", data.drop(4), **NO_MAP).areas
    data.loc[4, ["cases", "income", "age"]] = np.nan, -666666666, -666666666
    with pytest.warns(InputWarning):
        inputs = prepare_formula(f"cases ~ {right}", data, **NO_MAP)
    np.testing.assert_allclose(inputs.areas.observed_design, expected.design)
    assert "spatial join" in inputs.notes[0]
    assert "predictions for these rows cannot be trusted" in inputs.notes[1]


def test_knots_that_rest_on_a_row_without_a_count_warn(data):
    data.loc[4, ["cases", "age"]] = np.nan, -999
    with pytest.warns(InputWarning):
        inputs = prepare_formula("cases ~ bs(age, df=4)", data, **NO_MAP)
    assert "knots from the rows without a count" in inputs.notes[1]


def test_only_logarithms_are_told_to_use_offset(data):
    with pytest.raises(ValueError, match="negative.*offset="):
        read(data.assign(population=np.log(data["population"] / 9000)))
    with pytest.raises(ValueError, match="codes for missing data") as refusal:
        read(data.assign(population=data["income"].abs().mask(data.index == 4, -9)))
    assert "offset" not in str(refusal.value)


@pytest.mark.parametrize(
    "ends", [(0.05, 0.5), (0.5, 1.5), (0.3, 6), (10, 25), (99, 900)]
)
def test_expected_counts_as_an_offset_are_found_at_any_size(ends):
    rng = np.random.default_rng(0)
    expected, x = rng.uniform(*ends, 400), rng.normal(size=400)
    y = rng.poisson(expected * np.exp(0.2 * x))
    call = partial(prepare, y, x, **NO_MAP, offset=expected)
    with pytest.warns(InputWarning, match="does not look logged.*mgwr.*exposure="):
        call(strict=False)
    if ends[1] > 2:  # Nearer to 1, the counts cannot show it clearly.
        refused(call, "does not look logged")
    assert not prepare(y, x, **NO_MAP, offset=np.log(expected)).notes
    assert not prepare(y, x, **NO_MAP, exposure=expected).notes


def test_running_totals_are_refused_and_sparse_counts_are_not():
    data, keys = long_table([1, 2, 3]), {"ids": "name", "time": "year"}
    totals = data.assign(cases=data.groupby("name")["cases"].cumsum())
    refused(partial(read, shuffled(totals), **keys), "looks cumulative.*falls 0 times")
    assert not read(data.assign(cases=1 * (data.index >= 3 * SIZE - 4)), **keys).notes


def test_totals_that_restart_are_refused():
    data = long_table(range(8))
    data["cases"] = data.groupby(["name", data["year"] // 4])["cases"].cumsum()
    refused(partial(read, data, ids="name", time="year"), "looks cumulative")


AREAS = frame().assign(region=np.arange(SIZE) // 14).set_axis(NAMES)
SUMS = {"cases": "sum", "population": "sum", "income": "mean"}
REGIONS = AREAS.groupby("region", as_index=False).agg(SUMS).set_axis(["A", "B", "C"])
NATION = AREAS.agg(SUMS).to_frame("all").T


@pytest.mark.parametrize(
    ("data", "rows"),
    [
        (pd.concat([AREAS, NATION]), r"1 row \('all'\)"),
        (pd.concat([AREAS, REGIONS]), r"3 rows \('A', 'B', 'C'\)"),
        (pd.concat([AREAS, REGIONS]).drop(columns="region"), "3 rows"),
        (pd.concat([AREAS, REGIONS, NATION]), r"4 rows \('A', 'B', 'C', 'all'\)"),
    ],
)
def test_totals_are_found_by_their_figures(data, rows):
    refused(partial(read, data), f"hold totals.*{rows}")


def test_totals_that_only_nearly_add_up_warn():
    data = pd.concat([AREAS, NATION.assign(cases=NATION["cases"] + 1)])
    with pytest.warns(InputWarning, match="hold totals"):
        read(data)


def test_a_region_is_found_by_its_shape():
    region = drawn(AREAS)[:4].dissolve().set_axis(["A"])
    data = pd.concat([drawn(AREAS), region.assign(income=0, population=900)])
    refused(partial(read, data), r"hold totals.*1 row \('A'\)")


def test_the_parts_of_an_exploded_area_are_named():
    whole = drawn(frame()).assign(name=["islands", *NAMES[1:-1], "islands"])
    whole = whole.dissolve("name", sort=False, as_index=False)
    assert not read(whole).notes
    with pytest.warns(InputWarning, match=r"repeated in 2 rows \(0, 1\).*explode"):
        read(whole.explode(ignore_index=True))


def test_small_counts_and_skewed_covariates_raise_no_doubt():
    rng = np.random.default_rng(0)
    for _ in range(20):
        data = pd.DataFrame({"population": rng.integers(100, 400, 150)})
        data["cases"] = rng.poisson(data["population"] / 300)
        data["income"] = rng.lognormal(size=150).round(1)
        data["rare"] = data.index < 2
        assert not read(data, ["income", "rare"]).notes
        assert not read(data, None).notes


def test_a_polars_enum_is_categories_wherever_it_is_passed(data):
    polars = pytest.importorskip("polars")
    codes = polars.Series(np.resize(["1", "2", "5"], SIZE)).cast(polars.Enum([*"521"]))
    expected = read(data.assign(code=codes.to_pandas()), "code").areas.design
    assert expected.shape == (SIZE, 3)
    for x in (codes, [codes], polars.DataFrame({"code": codes})):
        np.testing.assert_array_equal(read(data, x).areas.design, expected)
    inputs = prepare_formula("cases ~ code", data, **NO_MAP, context={"code": codes})
    np.testing.assert_array_equal(inputs.areas.design, expected)
